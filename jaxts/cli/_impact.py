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
    y, controls = _read_series(arguments, output)
    result = jaxts.causal_impact(
        y,
        controls,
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


def _read_series(arguments: Namespace, output: Output) -> tuple[pd.Series, pd.DataFrame | None]:
    """The treated series and its controls: by default the first column and all the others."""
    treated, names = arguments.column, arguments.control
    is_all_named = bool(treated and names)
    table = read_file(
        arguments.file, [treated, *names] if is_all_named else None, arguments, output
    )
    if is_all_named or not treated:
        treated = table.columns[0]
    if is_all_named or not names:
        names = list(table.columns)
    if absent := [name for name in (treated, *names) if name not in table]:
        raise ValueError(
            f"{arguments.file} has no column {absent[0]!r}. It has {name_list(table)}."
        )
    names = [] if arguments.no_controls else [name for name in names if name != treated]
    output.say(f"Treated: {treated!r}. Controls: {name_list(names, 5) if names else 'none'}.")
    return table[treated], table[names] if names else None


def _read_model(text: str | None) -> Model | None:
    model = None if text is None else parse_expression(text)
    if not isinstance(model, Model | None):
        raise ValueError(f"--model takes a model, such as 'DGLM(Level())', and not {text!r}.")
    return model
