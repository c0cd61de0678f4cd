"""The commands that judge models: ``compare``, ``backtest``, ``study`` and ``calibrate``."""

from argparse import Namespace

import pandas as pd

import jaxts
from jaxts.assessment._compare import check_same_data
from jaxts.cli._flags import given_options, model_class
from jaxts.cli._model_flags import build_model, regressor_columns
from jaxts.cli._output import Output
from jaxts.cli._saved import load_fit
from jaxts.core._model import Model
from jaxts.storage._expressions import parse_expression

_BACKTEST_ONLY = ("window", "expanding", "step", "horizon")


def compare(arguments: Namespace, output: Output) -> None:
    """Rank saved fits."""
    fits = {str(path): load_fit(path, output, ["comparison.csv"]) for path in arguments.fits}
    if len(fits) < 2:
        raise ValueError("compare needs two or more different fits.")
    check_same_data(fits)
    if arguments.backtest:
        if arguments.min_length is not None:
            raise ValueError("With --backtest, the first fit's length is --window.")
        results = {name: _backtest(fit, arguments) for name, fit in fits.items()}
        table = jaxts.compare(results, score=arguments.score)
    else:
        for name in (name for name in _BACKTEST_ONLY if getattr(arguments, name)):
            raise ValueError(f"--{name} needs --backtest.")
        options = given_options(arguments, jaxts.leave_future_out)
        table = jaxts.compare(fits, score=arguments.score, **options)
    output.write_table("comparison.csv", table)
    output.show("comparison", table, table.to_string(float_format="{:.2f}".format))


def backtest(arguments: Namespace, output: Output) -> None:
    """Backtest a saved fit's model on its data."""
    names = ["backtest.csv", "backtest_forecasts.csv", "backtest.png"]
    result = _backtest(load_fit(arguments.fit, output, names), arguments)
    output.write_table(names[0], result.summary())
    output.write_table(names[1], result.forecasts)
    if output.folder is not None:
        output.write_figure(names[2], result.plot())
    _show(output, "backtest", result.summary())


def study(arguments: Namespace, output: Output) -> None:
    """Run a simulation study."""
    output.claim(["study.csv", "estimates.csv"], arguments.checkpoint)
    params = {}
    for name, text in arguments.truth:
        value = parse_expression(text)
        params[name] = list(value) if isinstance(value, tuple) else value
    options = given_options(arguments, jaxts.study)
    result = jaxts.study(_model(arguments), params, arguments.length, **options)
    output.write_table("study.csv", result.summary())
    output.write_table("estimates.csv", result.estimates)
    _show(output, "study", result.summary())


def calibrate(arguments: Namespace, output: Output) -> None:
    """Run simulation-based calibration."""
    output.claim(["calibration.csv", "ranks.csv", "ranks.png"], arguments.checkpoint)
    result = jaxts.calibrate(_model(arguments), **given_options(arguments, jaxts.calibrate))
    output.write_table("calibration.csv", result.summary())
    output.write_table("ranks.csv", result.ranks)
    if output.folder is not None:
        output.write_figure("ranks.png", result.plot())
    _show(output, "calibration", result.summary())


def _backtest(fit: jaxts.Fit, arguments: Namespace) -> jaxts.Backtest:
    kept = {
        name: x for name, x in fit.settings.items() if name in ("seed", "method", "thin", "dtype")
    }
    return jaxts.backtest(fit.model, fit.y, **(kept | given_options(arguments, jaxts.backtest)))


def _model(arguments: Namespace) -> Model:
    if regressor_columns(arguments):
        raise ValueError("There is no file to take regressors from. Run this study in Python.")
    return build_model(model_class(arguments.model), arguments, pd.DataFrame())


def _show(output: Output, name: str, table: pd.DataFrame) -> None:
    output.show(name, table, table.to_string(float_format="{:.4g}".format))
