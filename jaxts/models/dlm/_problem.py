"""A dynamic linear model bound to one series: what all its samplers work with."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxts._types import Key, Position, TimeVector
from jaxts.components._component import Sum
from jaxts.core._coordinates import as_position, free_names
from jaxts.core._parameters import Parameter
from jaxts.filters.kalman import _structural
from jaxts.filters.kalman._structural import Structure, Variances
from jaxts.models._shared import error_distribution
from jaxts.models.dlm._assembly import OBSERVATION_VARIANCE, assemble, error_columns, error_scales
from jaxts.models.dlm._differences import Taps, likelihood_of_scales


@dataclass(frozen=True)
class Problem:
    """The components, the parameters with every prior settled, and the data.

    Errors and their weights have a column for the observation, then one for each shock. An
    error's variance is its column's scale over its weight. ``taps`` are given if the likelihood may
    come from the differences of the series.
    """

    components: Sum
    parameters: dict[str, Parameter]
    y: TimeVector
    taps: Taps | None = None

    @property
    def is_real(self) -> Array:
        """Which errors and shocks exist. An observation that is missing or exact has no error."""
        num_shocks = sum(len(part.shocks) for part in self.components.parts)
        has_error = ~jnp.isnan(self.y) & (OBSERVATION_VARIANCE in self.parameters)
        return jnp.pad(has_error[:, None], ((0, 0), (0, num_shocks)), constant_values=True)

    @property
    def plain_variances(self) -> dict[str, slice]:
        """The free variances that govern only their own errors, each with those errors' columns.

        A stationary component's variance also sets the distribution of its initial state, so it is
        not among them.
        """
        parts, free = self.components.parts, free_names(self.parameters)
        tied = [part.full_name(name) for part in parts for name in part._tied_variances()]
        columns = error_columns(self.components)
        return {name: columns[name] for name in columns if name in free and name not in tied}

    def structure(self, params: Position) -> Structure:
        """The model's matrices."""
        return assemble(self.components, params, self.y.size, self.y.dtype)

    def scales(self, params: Position) -> Array:
        """The squared scale of each column of errors."""
        return error_scales(self.components, params, self.y.dtype)

    def log_likelihood(self, params: Position, weights: Array | None = None) -> Array:
        """Return the log-likelihood given any weights, with the states integrated out."""
        structure = self.structure(params)
        return _structural.log_likelihood(structure, self.variances(params, weights), self.y)

    def likelihood_given(self, weights: Array | None = None) -> Callable[[Position], Array]:
        """Return that, less a constant, as the fastest function of the parameters alone."""
        if self.taps is None or self.y.dtype != jnp.float64:
            return lambda params: self.log_likelihood(params, weights)
        of_scales = likelihood_of_scales(self.taps, self.y, weights)
        return lambda params: of_scales(self.scales(params))

    def draw_path(self, rng_key: Key, params: Position, weights: Array | None = None) -> Position:
        """Draw ``initial_state``, ``shocks`` and ``state`` from their joint conditional."""
        variances = self.variances(params, weights)
        return _structural.draw_path(rng_key, self.structure(params), variances, self.y)._asdict()

    def with_empty_path(self, position: Position) -> Position:
        """Make room for the path, for a kernel that draws it before reading it."""
        parts, length = self.components.parts, self.y.size
        size, num_shocks = sum(part.size for part in parts), self.is_real.shape[1] - 1
        shapes = {"initial_state": (size,), "shocks": (length, num_shocks), "state": (length, size)}
        empty = {name: jnp.zeros(shape) for name, shape in shapes.items()}
        return self.as_position(empty | position)

    def as_position(self, position: Position) -> Position:
        """The position in the dtype of the data; a robust one gets unit weights if it has none."""
        weights = {"weights": jnp.ones(self.is_real.shape)} if "df" in self.parameters else {}
        return as_position(self.parameters, weights | position, self.y.dtype)

    def draw_weights(self, rng_key: Key, position: Position) -> Position:
        """Draw any weights given their errors, and from the prior where there is no error."""
        if "df" not in position:
            return {}
        errors, squares = error_distribution(position), self.standard_squares(position)
        return {"weights": errors.draw_weights_given(rng_key, squares, self.is_real)}

    def errors(self, position: Position) -> Array:
        """Return a column of residuals and one for each shock, with zeros where none exists."""
        residuals = self.y - _structural.signal(self.structure(position), position["state"])
        return jnp.where(self.is_real, jnp.column_stack([residuals, position["shocks"]]), 0)

    def standard_squares(self, position: Position) -> Array:
        """Each squared error over its column's scale."""
        return jnp.where(self.is_real, self.errors(position) ** 2 / self.scales(position)[None], 0)

    def variances(self, params: Position, weights: Array | None = None) -> Variances:
        """The variances of the errors and shocks: each column's scale, over any weights."""
        scales = self.scales(params)
        variances = scales if weights is None else scales[None] / weights
        has_error = OBSERVATION_VARIANCE in self.parameters
        return Variances(variances[..., 0], variances[..., 1:], has_error)
