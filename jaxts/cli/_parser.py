"""The arguments of each command."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxts
from jaxts._registry import MODELS


def build_parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    """The parser. Only the model named in ``argv`` gets its flags, since they need JAX."""
    parser = argparse.ArgumentParser(
        prog="jaxts", description="Bayesian time series on JAX.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"jaxts {jaxts.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    fit = commands.add_parser("fit", help="fit a model to the series in a CSV file")
    models = fit.add_subparsers(dest="model", required=True, metavar="MODEL")
    for name, entry in MODELS.items():
        model = models.add_parser(
            name,
            help=entry.description,
            description=f"Fit {entry.description}. Writes the fit, tables and plots.",
            allow_abbrev=False,
        )
        if list(argv[:2]) == ["fit", name]:
            _add_fit_arguments(model, model_class(name))
    _add_forecast_arguments(
        commands.add_parser("forecast", help="forecast from a saved fit", allow_abbrev=False)
    )
    _add_check_arguments(
        commands.add_parser("check", help="test a saved fit's predictions", allow_abbrev=False)
    )
    _add_diagnose_arguments(
        commands.add_parser("diagnose", help="test the convergence of draws", allow_abbrev=False)
    )
    return parser


def model_class(name: str) -> Any:
    """The class of the model with this command-line name."""
    return getattr(jaxts.models, MODELS[name].class_name)


def _add_fit_arguments(parser: argparse.ArgumentParser, model: Any) -> None:
    from jaxts.cli._model_flags import add_model_flags

    parser.add_argument(
        "file", type=Path, metavar="FILE", help="CSV with a header and time in the first column"
    )
    _add_output_arguments(parser, is_required=True)
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    data = parser.add_argument_group("data", "The steps apply in this order.")
    data.add_argument(
        "--column",
        action="append",
        metavar="NAME",
        help="a series to fit; repeat for more (default: all)",
    )
    data.add_argument(
        "--from", dest="first", metavar="TIME", help="the first time to use, such as 1990-06"
    )
    data.add_argument("--to", dest="last", metavar="TIME", help="the last time to use")
    data.add_argument("--block-means", type=int, metavar="N", help="average each N periods")
    data.add_argument(
        "--transform",
        choices=["none", "log", "log-returns"],
        default="none",
        help="(default: none)",
    )
    data.add_argument("--percent", action="store_true", help="multiply by 100")
    data.add_argument("--demean", action="store_true", help="subtract each series' mean")

    add_model_flags(parser, model)

    sampler = parser.add_argument_group("sampler")
    sampler.add_argument(
        "--method", choices=model._all_methods(), default="auto", help="(default: auto)"
    )
    sampler.add_argument(
        "--num-particles", type=int, metavar="N", help="for pmmh and particle-gibbs"
    )
    for flag, default, meaning in [
        ("--num-chains", 4, "chains per series"),
        ("--num-warmup", 500, "sweeps to tune and discard"),
        ("--num-draws", 1000, "draws kept from each chain"),
        ("--thin", 1, "sweeps for each kept draw"),
        ("--seed", 0, "the same seed gives the same draws"),
    ]:
        sampler.add_argument(
            flag, type=int, default=default, metavar="N", help=f"{meaning} (default: {default})"
        )
    _add_superchains(sampler)
    sampler.add_argument(
        "--keep-paths", action="store_true", help="save every draw of the latent paths"
    )


def _add_forecast_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Print a forecast. With --out, also write forecast.csv and forecast.png."
    _add_saved_fit(parser)
    parser.add_argument(
        "--horizon", type=int, default=20, metavar="N", help="periods ahead (default: 20)"
    )
    parser.add_argument(
        "--quantity",
        metavar="NAME",
        help="y, original, or a state such as volatility (default: original if known, else y)",
    )
    parser.add_argument(
        "--quantiles",
        type=float,
        nargs="+",
        default=[0.025, 0.5, 0.975],
        metavar="P",
        help="(default: 0.025 0.5 0.975)",
    )
    parser.add_argument(
        "--above", type=float, metavar="X", help="add the probability of being above X"
    )
    parser.add_argument(
        "--below", type=float, metavar="X", help="add the probability of being below X"
    )
    parser.add_argument(
        "--cumulative",
        action="store_true",
        help="give those probabilities for at least once by each date",
    )
    parser.add_argument(
        "--num-paths",
        type=int,
        metavar="N",
        help="paths to draw (default: one for each posterior draw)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    parser.add_argument(
        "--regressors", type=Path, metavar="FILE", help="CSV with the regressors' future values"
    )
    _add_output_arguments(parser, is_required=False)


def _add_check_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Test the one-step predictions. A small chi_square_p says that they have the wrong shape, "
        "and a small portmanteau_p that dependence is left. With --out, also write the residuals "
        "and plots."
    )
    _add_saved_fit(parser)
    parser.add_argument(
        "--num-particles", type=int, default=5000, metavar="N", help="(default: 5000)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    _add_output_arguments(parser, is_required=False)


def _add_diagnose_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Test convergence, and say what to do. With --out, also write a table."
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="a saved fit or its folder; netCDF with chain and draw dimensions; or CSV with a "
        "column for each quantity, and either a chain column or a file for each chain",
    )
    parser.add_argument("--discard", type=int, metavar="N", help="drop each chain's first N draws")
    _add_superchains(parser)
    _add_output_arguments(parser, is_required=False)


def _add_superchains(parser: Any) -> None:
    parser.add_argument(
        "--num-superchains",
        type=int,
        metavar="N",
        help="groups of chains that share a start, for the nested R-hat of many short chains",
    )


def _add_saved_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fit", type=Path, metavar="FIT", help="a fit.nc file, or the folder that holds it"
    )


def _add_output_arguments(parser: argparse.ArgumentParser, is_required: bool) -> None:
    parser.add_argument(
        "--out", type=Path, required=is_required, metavar="DIR", help="the folder to write to"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")
