"""The commands that read a saved fit, or other software's draws."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

import jaxts
from jaxts.cli._data import read_file
from jaxts.cli._flags import fit_path, given_options
from jaxts.cli._output import Output, long_form
from jaxts.data._covariates import regressor_names
from jaxts.results._diagnose import diagnose_draws, diagnosis_text
from jaxts.storage._draws import read_draws


def report(arguments: Namespace, output: Output) -> None:
    """Write a fit's page."""
    result = load_fit(arguments.fit, output, ["report.html"])
    regressors = future_regressors(result, arguments, output)
    page = result.report(horizon=arguments.horizon, regressors=regressors)
    output.write("report.html", page.encode())
    output.say(f"Wrote report.html to {output.folder}.")


def check(arguments: Namespace, output: Output) -> None:
    """Print or write the tests of a fit's one-step predictions, and of its replicates."""
    names = ["check.csv", "residuals.csv", "residuals.png", "filtered.png"]
    names += ["replicates.csv", "replicates.png"] * bool(arguments.predictive)
    result = load_fit(arguments.fit, output, names)
    checked = result.check(**given_options(arguments, result.check))
    columns = {"pit": checked._pit, "residual": checked._residuals}
    output.write_table("check.csv", checked.summary())
    residuals = pd.concat(columns, axis="columns", names=["statistic", "series"])
    output.write_table("residuals.csv", long_form(residuals))
    if output.folder is not None:
        from jaxts.plots._checks import plot_filtered

        output.write_figure("residuals.png", checked.plot())
        if set(result._posterior.states) & set(checked._filtered):
            figure = plot_filtered(result._record, checked._filtered, None)
            output.write_figure("filtered.png", figure)
    output.show("check", checked.summary(), checked)
    if arguments.predictive:
        if arguments.predictive == "prior":
            replicates = jaxts.prior_predictive(result.model, result.y, seed=arguments.seed)
        else:
            replicates = result.posterior_predictive(seed=arguments.seed)
        output.write_table("replicates.csv", replicates.summary())
        if output.folder is not None:
            output.write_figure("replicates.png", replicates.plot())
        output.show("replicates", replicates.summary(), f"\n{replicates}")


def diagnose(arguments: Namespace, output: Output) -> None:
    """Print the convergence tests of a fit, or of other software's draws."""
    paths = list(map(fit_path, arguments.files))
    output.claim(["diagnosis.csv"], *paths)
    draws = read_draws(paths)
    if arguments.discard:
        length = next(iter(draws.values())).shape[1]
        if not 0 < arguments.discard < length:
            raise ValueError(f"--discard must be under the {length:,} draws of a chain.")
        draws = {name: values[:, arguments.discard :] for name, values in draws.items()}
    table = diagnose_draws(draws, arguments.num_superchains).rename_axis("quantity")
    output.write_table("diagnosis.csv", table)
    num_chains, num_draws = next(iter(draws.values())).shape
    output.say(f"Read {num_chains:,} chains of {num_draws:,} draws.")
    output.show("diagnosis", table, diagnosis_text(table))


def load_fit(path: Path, output: Output, outputs: list[str]) -> jaxts.Fit:
    """Open it, make sure of the files to come, and repeat its warnings."""
    result = jaxts.load(fit_path(path))
    output.claim(outputs, fit_path(path))
    for message in result.warnings:
        output.warn(message)
    return result


def future_regressors(
    result: jaxts.Fit, arguments: Namespace, output: Output
) -> pd.DataFrame | None:
    """The table that ``--regressors`` names, if any."""
    names = regressor_names(result.model)
    return arguments.regressors and read_file(
        arguments.regressors, names or None, arguments, output, names
    )
