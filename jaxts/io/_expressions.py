"""Read a model or prior from an expression such as ``Normal(0, 10)``, without running it.

Only literals and the constructors listed here are allowed, so a file or a flag can name a prior
but cannot execute code.
"""

import ast
import inspect
import math
from typing import Any

import numpy as np
from numpyro import distributions
from numpyro.distributions import constraints, transforms

from jaxts import components, models, priors

_MAX_LENGTH = 100_000_000  # A model's regressors are part of it.
_FACTORIES = ("TruncatedCauchy", "TruncatedDistribution", "TruncatedNormal")


def parse_expression(text: str) -> Any:
    """The value that ``describe`` wrote, or that a person typed; else ``ValueError``."""
    try:
        if len(text) > _MAX_LENGTH:
            raise ValueError("it is too long")
        return _evaluate(ast.parse(text.strip(), mode="eval").body, _vocabulary())
    except (
        SyntaxError,
        RecursionError,
        TypeError,
        ValueError,
        AssertionError,
        AttributeError,
    ) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise ValueError(f"Cannot read {text!r:.200}: {reason}") from error


def _vocabulary() -> dict[str, Any]:
    words: dict[str, Any] = {"inf": math.inf, "nan": math.nan}
    words |= {name: getattr(distributions, name) for name in _FACTORIES}
    words |= _component_words()
    for module, base in [
        (constraints, constraints.Constraint),
        (transforms, transforms.Transform),
        (distributions, distributions.Distribution),
        (priors, distributions.Distribution),
        (models, models.Model),
    ]:
        for name, value in vars(module).items():
            is_known = (
                issubclass(value, base) if inspect.isclass(value) else isinstance(value, base)
            )
            if is_known and not name.startswith("_"):
                words[name] = value
    return words


def _component_words() -> dict[str, Any]:
    return {name: getattr(components, name) for name in components.__all__}


def _evaluate(node: ast.expr, words: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(ast.USub(), operand):
            return -_evaluate(operand, words)
        case ast.BinOp(left, ast.Add(), right):
            return _evaluate(left, words) + _evaluate(right, words)
        case ast.Tuple(items):
            return tuple(_evaluate(item, words) for item in items)
        case ast.List(items):
            values = [_evaluate(item, words) for item in items]
            is_numeric = all(isinstance(value, int | float | np.ndarray) for value in values)
            return np.array(values) if is_numeric else values
        case ast.Name(name) if name in words:
            return words[name]
        case ast.Call(ast.Name(name), arguments, keywords) if _is_constructor(words.get(name)):
            # AR and ARMA name components inside a model that takes them, and models elsewhere.
            takes_components = "components" in getattr(words[name], "__dataclass_fields__", ())
            inner = words | _component_words() if takes_components else words
            return words[name](
                *(_evaluate(argument, inner) for argument in arguments),
                **{str(keyword.arg): _evaluate(keyword.value, inner) for keyword in keywords},
            )
    unknown = node.func if isinstance(node, ast.Call) else node
    raise ValueError(
        f"{ast.unparse(unknown):.80} is not a number, a NumPyro prior, a component or a model."
    )


def _is_constructor(word: Any) -> bool:
    return inspect.isclass(word) or inspect.isfunction(word)
