"""The command that estimates the effect of an intervention."""

from argparse import Namespace

import pandas as pd

import jaxts
from jaxts.cli._data import read_file
from jaxts.cli._flags import given_options
from jaxts.cli._output import Output
from jaxts.core._model import Model
from jaxts.data._messages import name_list
from jaxts.results._effects import KINDS
from jaxts.storage._expressions import parse_expression

_FILES = ("impact.csv", "effects.csv", "placebos.csv", "impact.png", "report.html")


def impact(arguments: Namespace, output: Output) -> None:
    """Read a file, fit the period before the start, and write the effects and the report."""
    output.default_folder(arguments.file, "impact")
    output.claim(_FILES, arguments.file)
    chosen = (
        [arguments.column, *arguments.control] if arguments.column and arguments.control else None
    )
    table = read_file(arguments.file, chosen, arguments, output)
    name = table.columns[0] if chosen else arguments.column or table.columns[0]
    for wanted in (x for x in [name, *([] if chosen else arguments.control)] if x not in table):
        raise ValueError(f"{arguments.file} has no column {wanted!r}. It has {name_list(table)}.")
    controls = table[arguments.control] if arguments.control and not chosen else table
    controls = controls.drop(columns=name, errors="ignore")
    has_controls = len(controls.columns) and not arguments.no_controls
    output.say(
        f"Treated: {name!r}. Controls: {name_list(controls, 5) if has_controls else 'none'}."
    )
    result = jaxts.causal_impact(
        table[name],
        controls if has_controls else None,
        arguments.start,
        end=arguments.end,
        model=_read_model(arguments.model),
        placebos=not arguments.no_placebos,
        **given_options(arguments, jaxts.fit),
    )
    output.write_table("impact.csv", result.summary())
    effects = {kind: result.effects(kind) for kind in KINDS}
    output.write_table("effects.csv", pd.concat(effects, names=["kind"]))
    output.write_table("placebos.csv", result.placebos)
    output.write_figure("impact.png", result.plot())
    output.write("report.html", result.report().encode())
    output.show("impact", result.summary(), str(result).partition("\nWarning: ")[0])
    output.show("p_value", result.p_value)
    output.say(f"Wrote the effects and the report to {output.folder}.")


def _read_model(text: str | None) -> Model | None:
    model = None if text is None else parse_expression(text)
    if not isinstance(model, Model | None):
        raise ValueError(f"--model takes a model, such as 'DGLM(Level())', and not {text!r}.")
    return model
