"""What each command does."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import jaxts
from jaxts.cli._model_flags import build_model, regressor_columns
from jaxts.cli._output import check_folder, write_figure, write_table
from jaxts.cli._parser import model_class
from jaxts.io._draws import read_draws
from jaxts.workflow._diagnose import diagnose_draws, diagnosis_text
from jaxts.workflow._errors import OBSERVATION, SUSPECT_WEIGHT, weighted_errors
from jaxts.workflow._series import label_text, name_list
from jaxts.workflow._summary import summary_text

_FIT_TABLES = ("summary.csv", "states.csv", "outliers.csv", "breaks.csv")
_FIT_FILES = ("fit.nc", "states.png", "trace.png", "dynamics.png", *_FIT_TABLES)
_FORECAST_FILES = ("forecast.csv", "forecast.png")
_CHECK_FILES = ("check.csv", "residuals.csv", "residuals.png", "filtered.png")


def fit(arguments: Namespace) -> None:
    """Read, prepare, fit, and write the results."""
    folder = arguments.out
    check_folder(folder, _FIT_FILES, arguments.overwrite, arguments.file)
    table, regressors = _read(arguments)
    model = build_model(model_class(arguments.model), arguments, regressors)
    y, original = _prepare(table.iloc[:, 0] if table.shape[1] == 1 else table, arguments)
    names = ("seed", "num_chains", "num_warmup", "num_draws", "thin", "method", "num_particles")
    settings = {
        name: getattr(arguments, name) for name in (*names, "num_superchains", "keep_paths")
    }
    result = jaxts.fit(
        model, y, original=original, progress=False if arguments.quiet else None, **settings
    )

    _write_fit(folder, result)
    if not arguments.quiet:
        print(summary_text(result.summary()))
        if _has_dynamics(result):
            print(f"\n{result.dynamics()}")
        for title, weights in _weight_tables(result, SUSPECT_WEIGHT).items():
            print(f"\n{title.title()}, with weight under {SUSPECT_WEIGHT}:")
            print(weights.round(3).to_string(max_rows=30) if len(weights) else "none")
        print(f"Wrote the fit, its tables and its plots to {folder}.", file=sys.stderr)


def forecast(arguments: Namespace) -> None:
    """Load a fit, and print or write its forecast."""
    result = _load(arguments, _FORECAST_FILES)
    names = [name for table in result.model.regressors for name in table.columns]
    regressors = arguments.regressors and jaxts.read_series(
        arguments.regressors, columns=names or None
    )
    future = result.forecast(
        arguments.horizon, seed=arguments.seed, num_paths=arguments.num_paths, regressors=regressors
    )
    name = arguments.quantity or ("original" if "original" in future.paths else "y")
    table = _long_form(future.summary(name, quantiles=arguments.quantiles))
    for side, probability in [
        ("above", future.probability_above),
        ("below", future.probability_below),
    ]:
        threshold = getattr(arguments, side)
        if threshold is not None:
            shares = probability(threshold, name, cumulative=arguments.cumulative)
            table[f"p_{side}"] = shares.to_numpy().ravel(order="F")
    if arguments.out is not None:
        arguments.out.mkdir(parents=True, exist_ok=True)
        write_table(arguments.out / "forecast.csv", table)
        _use_no_screen()
        write_figure(arguments.out / "forecast.png", future.plot(name))
    print(f"Forecast of {'the original series' if name == 'original' else name}:", file=sys.stderr)
    print(table.to_string(float_format="{:.5g}".format))


def check(arguments: Namespace) -> None:
    """Load a fit, and print or write the tests of its one-step predictions."""
    result = _load(arguments, _CHECK_FILES)
    checked = result.check(seed=arguments.seed, num_particles=arguments.num_particles)
    if arguments.out is not None:
        from jaxts.plots._checks import plot_filtered

        arguments.out.mkdir(parents=True, exist_ok=True)
        columns = {"pit": checked._pit, "residual": checked._residuals}
        table = pd.concat(columns, axis="columns", names=["statistic", "series"])
        write_table(arguments.out / "check.csv", checked.summary())
        write_table(arguments.out / "residuals.csv", _long_form(table))
        _use_no_screen()
        write_figure(arguments.out / "residuals.png", checked.plot())
        if set(result._posterior.states) & set(checked._filtered):
            write_figure(arguments.out / "filtered.png", plot_filtered(result, checked, None))
    print(checked)


def diagnose(arguments: Namespace) -> None:
    """Print the convergence tests of a fit, or of other software's draws."""
    paths = [path / "fit.nc" if path.is_dir() else path for path in arguments.files]
    if arguments.out is not None:
        check_folder(arguments.out, ["diagnosis.csv"], arguments.overwrite, paths[0])
    draws = read_draws(paths)
    if arguments.discard:
        length = next(iter(draws.values())).shape[1]
        if not 0 < arguments.discard < length:
            raise ValueError(f"--discard must be under the {length:,} draws of a chain.")
        draws = {name: values[:, arguments.discard :] for name, values in draws.items()}
    table = diagnose_draws(draws, arguments.num_superchains).rename_axis("quantity")
    if arguments.out is not None:
        arguments.out.mkdir(parents=True, exist_ok=True)
        write_table(arguments.out / "diagnosis.csv", table)
    num_chains, num_draws = next(iter(draws.values())).shape
    print(f"Read {num_chains:,} chains of {num_draws:,} draws.", file=sys.stderr)
    print(diagnosis_text(table))


def _load(arguments: Namespace, outputs: tuple[str, ...]) -> jaxts.Fit:
    path = arguments.fit / "fit.nc" if arguments.fit.is_dir() else arguments.fit
    result = jaxts.load(path)
    if arguments.out is not None:
        check_folder(arguments.out, outputs, arguments.overwrite, path)
    for doubt in result.warnings:
        print(f"jaxts: warning: {doubt}", file=sys.stderr)
    return result


def _read(arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The series to fit and the regressors, over the chosen times."""
    regressors = regressor_columns(arguments)
    for name in set(regressors) & set(arguments.column or ()):
        raise ValueError(f"Column {name!r} cannot be both fitted and a regressor.")
    table = jaxts.read_series(
        arguments.file, columns=arguments.column and arguments.column + regressors
    )
    for name in set(regressors) - set(table):
        raise ValueError(f"{arguments.file} has no column {name!r}. It has {name_list(table)}.")
    ends = [arguments.first, arguments.last]
    try:
        is_dated = isinstance(table.index, pd.DatetimeIndex)
        table = table.loc[slice(*(end if end is None or is_dated else int(end) for end in ends))]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"--from and --to take times like {label_text(table.index[0])}."
        ) from error
    if table.empty:
        raise ValueError(f"{arguments.file} has no rows between --from and --to.")
    if not arguments.quiet:
        print(
            f"Read {table.shape[1]} series of {len(table):,} rows, {label_text(table.index[0])} to "
            f"{label_text(table.index[-1])}, with {table.isna().sum().sum():,} missing values.",
            file=sys.stderr,
        )
    if arguments.block_means is not None:
        table = jaxts.transforms.block_means(table, arguments.block_means)
    return table.drop(columns=regressors), table[regressors]


def _prepare(data: Any, arguments: Namespace) -> tuple[Any, Any]:
    """The series to fit, and the levels behind them if they are transformed."""
    transform: Any = {"log": jaxts.transforms.log, "log-returns": jaxts.transforms.log_returns}.get(
        arguments.transform
    )
    y = data if transform is None else transform(data)
    y = y * 100 if arguments.percent else y
    return y - y.mean() if arguments.demean else y, None if transform is None else data


def _write_fit(folder: Path, result: jaxts.Fit) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / "fit.nc")
    states = result._posterior.states
    main = {name: _long_form(result.state(name)) for name in result.model.main_states(list(states))}
    tables = {"summary.csv": result.summary()}
    if main:
        tables["states.csv"] = pd.concat(main, names=["state"])
    tables |= {f"{title}.csv": table for title, table in _weight_tables(result).items()}
    for name in _FIT_TABLES:
        if name in tables:
            write_table(folder / name, tables[name])
        else:  # It would be another model's.
            (folder / name).unlink(missing_ok=True)
    _use_no_screen()
    write_figure(folder / "trace.png", result.plot("trace"))
    for name, is_drawn, draw in [
        ("states.png", bool(main), result.plot),
        ("dynamics.png", _has_dynamics(result), lambda: result.dynamics().plot()),
    ]:
        if is_drawn:
            write_figure(folder / name, draw())
        else:
            (folder / name).unlink(missing_ok=True)


def _has_dynamics(result: jaxts.Fit) -> bool:
    return type(result.model)._lag_coefficients is not jaxts.models.Model._lag_coefficients


def _weight_tables(result: jaxts.Fit, max_weight: float | None = None) -> dict[str, pd.DataFrame]:
    """The outliers and the breaks, of a model that has them."""
    kinds = {
        "outliers" if error == OBSERVATION else "breaks"
        for error in weighted_errors(result._posterior.states)
    }
    return {
        kind: getattr(result, kind)(max_weight=max_weight) for kind in sorted(kinds, reverse=True)
    }


def _long_form(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each series and time, where the columns are (statistic, series)."""
    table = table.rename_axis(index=table.index.name or "time")
    if table.columns.nlevels == 1:
        return table
    names = table.columns.unique("series")
    parts = {name: table.xs(name, axis="columns", level="series") for name in names}
    return pd.DataFrame(pd.concat(parts, names=["series"])).rename_axis(columns=None)


def _use_no_screen() -> None:
    import matplotlib

    matplotlib.use("Agg")
