"""What each command does."""

import dataclasses
import sys
from argparse import Namespace
from typing import Any

import pandas as pd

import jaxts
from jaxts.cli._output import check_folder, write_figure, write_table
from jaxts.cli._parser import model_class
from jaxts.io._expressions import parse_expression
from jaxts.workflow._series import label_text
from jaxts.workflow._summary import summary_text

_FIT_FILES = ("fit.nc", "summary.csv", "state.csv", "state.png", "trace.png")
_FORECAST_FILES = ("forecast.csv", "forecast.png")


def fit(arguments: Namespace) -> None:
    """Read, prepare, fit, and write the results."""
    folder = arguments.out
    model = _build_model(arguments)
    table = jaxts.read_series(arguments.file, columns=arguments.column)
    check_folder(folder, _FIT_FILES, arguments.overwrite, arguments.file)
    if not arguments.quiet:
        print(
            f"Read {table.shape[1]} series of {len(table):,} rows, {label_text(table.index[0])} to "
            f"{label_text(table.index[-1])}, with {table.isna().sum().sum():,} missing values.",
            file=sys.stderr,
        )
    y, original = _prepare(table.iloc[:, 0] if table.shape[1] == 1 else table, arguments)
    names = ("seed", "num_chains", "num_warmup", "num_draws", "thin", "method", "keep_paths")
    settings = {name: getattr(arguments, name) for name in names}
    result = jaxts.fit(
        model, y, original=original, progress=False if arguments.quiet else None, **settings
    )

    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / "fit.nc")
    write_table(folder / "summary.csv", result.summary())
    _use_no_screen()
    write_figure(folder / "trace.png", result.plot("trace"))
    for name in list(result._posterior.states)[:1]:
        write_table(folder / "state.csv", _long_form(result.state(name)))
        write_figure(folder / "state.png", result.plot(name))
    if not arguments.quiet:
        print(summary_text(result.summary()))
        print(f"Wrote the fit, its tables and its plots to {folder}.", file=sys.stderr)


def forecast(arguments: Namespace) -> None:
    """Load a fit, and print or write its forecast."""
    path = arguments.fit / "fit.nc" if arguments.fit.is_dir() else arguments.fit
    result = jaxts.load(path)
    if arguments.out is not None:
        check_folder(arguments.out, _FORECAST_FILES, arguments.overwrite, path)
    for doubt in result.warnings:
        print(f"jaxts: warning: {doubt}", file=sys.stderr)
    future = result.forecast(arguments.horizon, seed=arguments.seed, num_paths=arguments.num_paths)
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


def _build_model(arguments: Namespace) -> Any:
    kind, options = model_class(arguments.model), {}
    for field in dataclasses.fields(kind):
        text = getattr(arguments, f"model_{field.name}")
        if text is not None:
            options[field.name] = text if isinstance(field.default, str) else parse_expression(text)
    return kind(**options)


def _prepare(data: Any, arguments: Namespace) -> tuple[Any, Any]:
    """The series to fit, and the levels behind them if they are log returns."""
    if arguments.block_means is not None:
        data = jaxts.transforms.block_means(data, arguments.block_means)
    original = data if arguments.transform == "log-returns" else None
    y = data if original is None else jaxts.transforms.log_returns(original)
    y = y * 100 if arguments.percent else y
    return y - y.mean() if arguments.demean else y, original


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
