"""Runs in float32: the units in which the chains work, and the data that it cannot serve.

Float32 has seven digits and a range of 1e38. So a model that knows how its quantities depend on
the units of the data is given each series centred and scaled, and its results are converted back.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxts._types import PyTree
from jaxts.core._capabilities import HasUnits, Units
from jaxts.core._model import Model, for_series
from jaxts.mcmc._runner import PathSummary, Samples

# Fourth powers of the data occur, as in the variance of a variance.
_RANGE = (1e-8, 1e8)
# Rounding may be at most this share of the typical change from one value to the next.
_MAX_ROUNDING = 1e-3
_REMEDY = "Use dtype='float64', or change the origin and the unit of the series."


class Standardisation(NamedTuple):
    """The chains see ``(y - shift) / scale``, which changes the model's quantities by ``units``."""

    units: Units
    shift: float
    scale: float

    def apply(self, y: np.ndarray) -> np.ndarray:
        """The data as the chains see them."""
        return (y - self.shift) / self.scale

    def to_chains(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Named quantities in the units of the chains."""
        return {k: (x - self._offset(k, x)) / self._factor(k) for k, x in values.items()}

    def from_chains(self, samples: Samples) -> Samples:
        """Samples in the units of the data."""

        def convert(name: str, x: PyTree) -> PyTree:
            return self._offset(name, x) + self._factor(name) * x

        return samples._replace(
            draws={name: convert(name, x) for name, x in samples.draws.items()},
            origins={name: convert(name, x) for name, x in samples.origins.items()},
            states={
                name: PathSummary(
                    convert(name, mean), self._factor(name) * sd, convert(name, paths)
                )
                for name, (mean, sd, paths) in samples.states.items()
            },
        )

    def _factor(self, name: str) -> float:
        return self.scale ** self.units.powers.get(name, 0)

    def _offset(self, name: str, like: np.ndarray) -> np.ndarray:
        return self.shift * np.asarray(self.units.locations.get(name, 0), like.dtype)


def standardisation(model: Model, y: np.ndarray) -> Standardisation:
    """Centre and scale one data set, as far as that leaves the model as it is."""
    units = model.units() if isinstance(model, HasUnits) else Units({}, {})
    given = {name for name, parameter in model.parameters.items() if parameter.prior is not None}
    may_shift = units.locations and given.isdisjoint(units.locations)
    may_scale = units.powers and given.isdisjoint(units.powers)
    observed = y[np.isfinite(y)]
    shift = float(np.median(observed)) if may_shift and observed.size else 0.0
    # A power of two adds no rounding.
    scale = 2.0 ** np.frexp(_typical_change(y))[1] if may_scale else 1.0
    return Standardisation(units, shift, scale)


def check_dtype(model: Model, table: pd.DataFrame, dtype: str) -> None:
    """Raise ``ValueError`` if this dtype cannot give the posterior of every series."""
    for place, (name, column) in enumerate(table.items() if dtype == "float32" else ()):
        try:
            _check_float32(for_series(model, place), column.to_numpy())
        except ValueError as error:
            raise ValueError(f"Series {name!r}: {error}") from error


def _check_float32(model: Model, y: Float[np.ndarray, " time"]) -> None:
    if np.isnan(y).all():
        return
    y = standardisation(model, y).apply(y)
    change, largest = _typical_change(y), np.nanmax(np.abs(y))
    if change < _RANGE[0] or largest > _RANGE[1]:
        size = largest if largest > _RANGE[1] else change
        raise ValueError(f"Its size, about {size:.1g}, is beyond what float32 can serve. {_REMEDY}")
    if np.finfo(np.float32).eps * largest > _MAX_ROUNDING * change:
        raise ValueError(
            f"Its values reach {largest / change:.1g} times their typical change, so float32 has "
            f"too few digits for it. {_REMEDY}"
        )
    for is_bad, complaint in model.check_values(y.astype(np.float32)):
        if is_bad.any():
            raise ValueError(f"In float32 the value {y[is_bad][0]:g} {complaint}")
    model.check_series(y.astype(np.float32))


def cast_floats(tree: PyTree, dtype: type) -> PyTree:
    """Give every array of floats this dtype."""

    def cast(leaf: PyTree) -> PyTree:
        is_float = isinstance(leaf, np.ndarray | jax.Array) and leaf.dtype.kind == "f"
        return np.asarray(leaf, dtype) if is_float else leaf

    return jax.tree.map(cast, tree)


def _typical_change(y: np.ndarray) -> float:
    """The median size of the changes that are not zero, which no outlier can sway."""
    changes = np.abs(np.diff(y[np.isfinite(y)]))
    return float(np.median(changes[changes > 0])) if changes.any() else 1.0
