"""The sampler of a DLM in which a regression has a spike-and-slab prior.

1. Move the subset of columns, with every state and coefficient integrated out.
2. Make a sweep of the model's own sampler, in which that subset has plain normal priors. It moves
   the parameters, and then draws the states.
3. Draw the variance of the slab, given the coefficients that are in.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array, lax

from jaxts._types import Key, Position
from jaxts.components._component import Sum
from jaxts.components._regression import INCLUSION, Regression, selected_part
from jaxts.core._kernel import Kernel
from jaxts.mcmc._gibbs import Block, gibbs, nested, with_start
from jaxts.mcmc._subsets import move_subset
from jaxts.models.dlm._assembly import state_slices
from jaxts.models.dlm._variances import draw_variance
from jaxts.variates._threefry import fold_in

if TYPE_CHECKING:
    from jaxts.models.dlm._linear import LinearModel

_STARTING_SWEEPS = 5


class Selection:
    """A model with a selected regression, and one series."""

    def __init__(self, model: "LinearModel", y: Array) -> None:
        part = selected_part(model.components)
        assert part is not None
        self._model, self._part, self._problem = model, part, model._problem(y)
        self._rows = state_slices(model.components)[model.components.parts.index(part)]
        self._inclusion, self._slab = part.full_name(INCLUSION), part.full_name(part.start_key)

    def kernel(self, kernel_fn: Callable[["LinearModel"], Kernel]) -> Kernel:
        """Build the sampler, from a function that builds that of a model with no selection."""
        blocks = [nested("model", lambda at: kernel_fn(self._given(at)))]
        if not self._problem.parameters[self._inclusion].is_fixed:
            blocks.insert(0, Block(INCLUSION, lambda key, at: (self._move(key, at), None)))  # type: ignore[arg-type]
        if self._part.learns_start:
            blocks.append(Block("slab", self._draw_slab))  # type: ignore[arg-type]
        return with_start(gibbs(*blocks), lambda at, _: self._problem.with_empty_path(at))

    def start(self, rng_key: Key, params: Position) -> Position:
        """Add a plausible subset to some parameters, since the sampler is tuned at its start."""
        params = self._problem.as_position({self._inclusion: jnp.zeros(self._part.size)} | params)
        if self._problem.parameters[self._inclusion].is_fixed:
            return params
        products, log_odds = self._products(params), self._log_odds()

        def sweep(number: Array, is_in: Array) -> Array:
            return move_subset(fold_in(rng_key, number), products, log_odds, is_in)

        is_in = lax.fori_loop(0, _STARTING_SWEEPS, sweep, params[self._inclusion] > 0)
        return params | {self._inclusion: is_in.astype(products.dtype)}

    def _given(self, position: Position) -> "LinearModel":
        """The model in which the coefficients have the variances that this position implies."""
        own = {key: position[self._part.full_name(key)] for key in self._part.parameters}
        variances = self._part.start_variances(own)
        plain = self._part._with(
            select=False, inclusion=None, scale=None, initial_variance=variances
        )
        parts = tuple(plain if x is self._part else x for x in self._model.components.parts)
        return self._model._with(components=Sum(parts))

    def _products(self, position: Position) -> Array:
        everything = position | {self._inclusion: jnp.ones_like(position[self._inclusion])}
        return self._given(everything)._regression_products(self._problem.y, position, self._rows)

    def _log_odds(self) -> Array:
        chances = jnp.asarray(self._problem.parameters[self._inclusion].prior.probs)
        log_odds = jnp.log(chances / (1 - chances)).astype(self._problem.y.dtype)
        return jnp.broadcast_to(log_odds, self._part.size)

    def _move(self, rng_key: Key, position: Position) -> Position:
        is_in = position[self._inclusion] > 0
        moved = move_subset(rng_key, self._products(position), self._log_odds(), is_in)
        return {self._inclusion: moved}

    def _draw_slab(self, rng_key: Key, position: Position) -> tuple[Position, None]:
        part: Regression = self._part
        coefficients, is_in = position["initial_state"][self._rows], position[self._inclusion]
        squares = jnp.sum(is_in * (coefficients * jnp.asarray(part.scale, is_in.dtype)) ** 2)
        given = self._problem.parameters[self._slab], position[self._slab], is_in.sum(), squares
        return {self._slab: draw_variance(rng_key, *given)}, None
