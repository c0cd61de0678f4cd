"""What every model that is a sum of components does with them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._types import Position
from jaxts.components._component import Component, Sum
from jaxts.components._holidays import Holidays
from jaxts.components._regression import INCLUSION, Regression, selected_part
from jaxts.core._capabilities import Season
from jaxts.core._model import Model, Traits
from jaxts.core._parameters import Parameter, check_names
from jaxts.core._regressors import Regressors, blank_absent
from jaxts.filters.kalman import _structural
from jaxts.models.dlm._assembly import assemble, readouts, state_slices


@dataclass(frozen=True, eq=False, repr=False)
class ComponentModel(Model):
    """A model whose signal is a sum of components, which hold its regressors and seasons."""

    components: Any  # Given as a Component or a Sum, and kept as a Sum.

    def __post_init__(self) -> None:
        given = self.components
        if not isinstance(given, Component | Sum):
            raise ValueError(
                f"Expected components, such as Trend() + Seasonal(12), but got {given!r:.80}."
            )
        total = given if isinstance(given, Sum) else Sum((given,))
        object.__setattr__(self, "components", total.with_distinct_names())
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """Missing values at the end change nothing, and regressors keep their dates."""
        return Traits(ignores_missing_end=True, takes_labelled_regressors=True)

    @property
    def regressors(self) -> list[Regressors]:
        """The table of each component that has one."""
        tables = (part.regressors for part in self.components.parts)
        return [table for table in tables if table is not None]

    def with_regressors(self, tables: Sequence[Any]) -> Self:
        """The model with other values in each table, such as those of the future."""
        remaining = iter(tables)
        parts = tuple(
            part if part.regressors is None else part.with_regressors(next(remaining))
            for part in self.components.parts
        )
        return self._with(components=Sum(parts))

    def with_priors(self, **priors: Any) -> Self:
        """The model with other priors, or fixed values, for the parameters named."""
        check_names(self.parameters | self._parameters_of_parts(), priors)
        parts = []
        for part in self.components.parts:
            keywords = [keyword for keyword in part.parameters if part.full_name(keyword) in priors]
            changes = {keyword: priors.pop(part.full_name(keyword)) for keyword in keywords}
            parts.append(part.with_priors(**changes))
        return dataclasses.replace(self, components=Sum(tuple(parts)), **priors)

    def split_state(self, state: ArrayLike) -> list[Float[Array, "*batch _"]]:
        """Split a state into one block for each component.

        Parameters
        ----------
        state
            An array of shape ``(..., state)``, such as a path from ``DLM.draw_states``.

        Returns
        -------
        list of Array
            One array of shape ``(..., size)`` for each component, in the order of the sum.
        """
        return [jnp.asarray(state)[..., block] for block in state_slices(self.components)]

    def main_states(self, names: Sequence[str]) -> list[str]:
        """The signal and the components."""
        return list(names)

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """The state at the last observation."""
        return {"state": position["state"][time]}

    def constants(self, origins: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Read the draws of the constant regression coefficients.

        Parameters
        ----------
        origins
            What ``origin`` returned for each draw, under any leading axes.

        Returns
        -------
        dict of ndarray
            The draws of each ``<column>_coefficient``, with those axes.
        """
        return {
            part.full_name(name): origins["state"][..., rows.start + place]
            for part, rows in zip(self.components.parts, state_slices(self.components), strict=True)
            if isinstance(part, Regression) and not part.shocks
            for place, name in enumerate(part._state_names())
        }

    def selected_columns(self) -> dict[str, tuple[str, ...]]:
        """List the covariates among which the model selects.

        Returns
        -------
        dict
            Their names, under that of the parameter ``inclusion``; or nothing.
        """
        part = selected_part(self.components)
        return {} if part is None else {part.full_name(INCLUSION): part.regressors.columns}

    @property
    def needs_dates(self) -> bool:
        """Whether it has holidays, which only dated data can place."""
        return any(isinstance(part, Holidays) for part in self.components.parts)

    def on_days(self, first: np.ndarray, last: np.ndarray) -> Self:
        """Return the model with its holidays placed on some rows.

        Parameters
        ----------
        first, last
            The first and the last day of each row, as NumPy dates.

        Returns
        -------
        Model
            A copy. ``fit`` and ``forecast`` call this themselves.
        """
        parts = self.components.parts
        placed = (x.on_days(first, last) if isinstance(x, Holidays) else x for x in parts)
        return self._with(components=Sum(tuple(placed)))

    def seasons(self) -> list[Season]:
        """Return the pattern of each seasonal component."""
        return [season for part in self.components.parts if (season := part.season())]

    def with_seasons(self, seasons: Sequence[Season]) -> Self:
        """Return the model with these patterns in place of those of its seasonal components."""
        remaining = iter(seasons)
        parts = tuple(
            part.with_season(next(remaining)) if part.season() else part
            for part in self.components.parts
        )
        return self._with(components=Sum(parts))

    def _parameters_of_parts(self) -> dict[str, Parameter]:
        return {
            part.full_name(keyword): parameter
            for part in self.components.parts
            for keyword, parameter in part.parameters.items()
        }

    def _component_paths(self, params: Position, state: Array) -> dict[str, Array]:
        structure = assemble(self.components, params, len(state), state.dtype)
        signal = blank_absent(self.regressors, _structural.signal(structure, state))
        return {"signal": signal, **readouts(self.components, state)}

    def _readers(self, params: Position, y: Array) -> dict[str, Array]:
        """Return, for each reported path, its ``(time, state)`` coefficients on the state."""
        size = sum(part.size for part in self.components.parts)
        units = jnp.broadcast_to(jnp.eye(size, dtype=y.dtype), (y.size, size, size))
        return jax.vmap(lambda state: self._component_paths(params, state), 2, 1)(units)

    def _rough_parameters(self) -> Position:
        """A value of each parameter from which to search, where the data suggest none."""
        return {
            name: jnp.full(one.shape, 0.8 if name.endswith("damping") else 0.1)
            for name, one in self.parameters.items()
        }

    def _part_names(self) -> str:
        return ", ".join(type(part).__name__ for part in self.components.parts)

    def _shock_meanings(self, measure: str) -> dict[str, str]:
        meaning = f"the {measure} of a shock to the "
        meanings: dict[str, str] = {}
        for part in self.components.parts:
            own = {shock.variance: meaning + shock.name.replace("_", " ") for shock in part.shocks}
            own |= {
                part.start_key: f"the prior variance of each {part._start_name} term",
                "drift_variance": "the prior variance of the steady drift",
                "damping": "the share of the slope that is left after a period",
                INCLUSION: "whether each covariate is in the model",
            }
            meanings |= {part.full_name(key): own[key] for key in part.parameters if key in own}
        return meanings

    def _component_units(self, step: Array, start: Array) -> dict[str, Array]:
        """The size of each variance, given those of a step and of the start of the signal."""
        return {
            part.full_name(key): start
            if key == part.start_key
            else step * jnp.asarray(part.variance_unit(), step.dtype)
            for part in self.components.parts
            for key, parameter in part.parameters.items()
            if key in {"drift_variance", part.start_key, *(x.variance for x in part.shocks)}
            or parameter.prior is None
        }
