"""Public names, signatures and flags are promises. `python tests/test_public_names.py` lists them.

Add a line to public_names.txt for a new one. Changing or removing a line breaks users' programs.
"""

import argparse
import dataclasses
import inspect
from pathlib import Path

import jaxts
from jaxts._registry import MODELS
from jaxts.cli._parser import COMMANDS, build_parser


def signature(function):
    def text(parameter):
        default = parameter.default
        if default is not parameter.empty:
            is_plain = isinstance(default, int | float | str | tuple | None)
            default = default if is_plain else ...
        return parameter.replace(annotation=parameter.empty, default=default)

    return str(inspect.Signature(list(map(text, inspect.signature(function).parameters.values()))))


def own_members(kind):
    """Those that jaxts defines, less what a model has from the protocol."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("jaxts")]
    names = {name for base in bases for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if kind is not jaxts.models.Model and issubclass(kind, jaxts.models.Model):
        names -= {*dir(jaxts.models.Model), *inspect.signature(kind).parameters}
    return sorted(name for name in names if not name.startswith("_"))


def python_lines(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from python_lines(value)
        elif not inspect.isclass(value):
            yield path + signature(value)
        else:
            # The results at the top level are made by jaxts alone.
            yield path + ("" if module is jaxts else signature(value))
            is_component = module is jaxts.components
            for member in () if is_component else own_members(value):
                method = getattr(value, member, None)
                yield f"{path}.{member}{signature(method) if inspect.isfunction(method) else ''}"


def flags(*words):
    parser = build_parser(words)
    for word in words:
        (choice,) = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
        parser = choice.choices[word]
    return {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}


def command_lines():
    for name, command in COMMANDS.items():
        own = {model: flags(name, model) for model in MODELS} if command.takes_model else {}
        common = set.intersection(*own.values()) if own else flags(name)
        yield " ".join(["jaxts", name, *sorted(common)])
        for model in own if name == "fit" else ():
            yield " ".join(["jaxts fit", model, *sorted(own[model] - common)])


def test_the_public_names_are_those_promised():
    promised = Path(__file__).with_name("public_names.txt").read_text().splitlines()
    assert [*python_lines(jaxts), *command_lines()] == promised


if __name__ == "__main__":
    print(*python_lines(jaxts), *command_lines(), sep="\n")
