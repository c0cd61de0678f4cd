"""A stationary process that is observed directly, at fixed parameters."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._control import repeat
from jaxts._types import Key, Position, Scalar
from jaxts.filters.particle._form import ParticleForm
from jaxts.models._shared import FILLED
from jaxts.models.pitt_walker._distributions import bracket
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates._threefry import fold_in, open_uniform

LATENT = "latent"


class ObservedChain(NamedTuple):
    """A process with its marginal and transition log-densities and its lag-1 correlation.

    ``log_transition_fn(previous, value, steps)`` is the log-density of a value that comes ``steps``
    times after another. It ignores ``steps`` unless the chain ``spans_gaps``. If the auxiliary
    variable is a state of interest, as in a model of ARCH type, ``hidden`` describes it.
    """

    process: StationaryProcess
    log_marginal_fn: Callable[[Array], Array]
    log_transition_fn: Callable[[Array, Array, Array | int], Array]
    correlation: Scalar
    spans_gaps: bool = False
    hidden: HiddenChain | None = None

    def log_likelihood(self, y: Array) -> Array:
        """Return the log-likelihood, or NaN if there is a gap that the chain cannot span."""
        times, is_observed = jnp.arange(y.size), ~jnp.isnan(y)
        latest = lax.cummax(jnp.where(is_observed, times, -1))[:-1]
        is_linked, steps = is_observed[1:] & (latest >= 0), times[1:] - latest
        terms = self._log_steps(y[latest], y[1:], is_linked, steps.astype(y.dtype))
        total = self._log_first(y, is_observed) + terms.sum()
        return jnp.where(self.spans_gaps | ~jnp.any(is_linked & (steps > 1)), total, jnp.nan)

    def log_density(self, values: Array, is_used: Array) -> Array:
        """Return the log-density of the one unbroken stretch of values that ``is_used``."""
        terms = self._log_steps(values[:-1], values[1:], is_used[:-1] & is_used[1:], 1)
        return self._log_first(values, is_used) + terms.sum()

    def fill_gaps(self, rng_key: Key, y: Array, filled: Array, most: int) -> Array:
        """Update the missing values, of which there are at ``most`` so many.

        It goes forwards and then backwards, as the process is reversible.
        """

        def one_way(pair: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
            return (
                pair[0][::-1],
                self._fill_forward(fold_in(rng_key, number), *pair, most)[::-1],
            ), None

        return lax.scan(one_way, (y, filled), jnp.arange(2))[0][1]

    def particle_form(self, y: Array) -> ParticleForm:
        """Return the state space in which a particle is an auxiliary variable and its value.

        The value is drawn only where the observation is missing.
        """
        process, hidden = self.process, self.hidden

        def follow(rng_key: Key, previous: Array, time: Array | int) -> Position:
            auxiliary = process.auxiliary_fn(previous).sample(fold_in(rng_key, 0))
            value = lax.cond(
                jnp.isnan(y[time]),
                lambda: process.successor_fn(auxiliary).sample(fold_in(rng_key, 1)).astype(y.dtype),
                lambda: jnp.full(previous.shape, y[time]),
            )
            return {LATENT: auxiliary.astype(y.dtype), FILLED: value}

        def initial(rng_key: Key, count: int) -> Position:
            before = process.marginal.sample(fold_in(rng_key, 2), (count,))
            return follow(rng_key, before.astype(y.dtype), 0)

        return ParticleForm(
            initial,
            lambda key, previous, time: follow(key, previous[FILLED], time),
            lambda at, value, _: process.successor_fn(at[LATENT]).log_prob(value),
            lambda at, previous, _: process.auxiliary_fn(previous[FILLED]).log_prob(at[LATENT]),
            lambda previous, value, _: self.log_transition_fn(previous[FILLED], value, 1),
            lambda at, value, _: bracket(process.successor_fn(at[LATENT]), value),
            lambda at, _: self.readouts(at),
            lambda _, path: {FILLED: path[FILLED]} if hidden is None else dict(path),
        )

    def readouts(self, position: Position) -> Position:
        """Return the hidden state if there is one, or else the series with its gaps filled."""
        if self.hidden is None:
            return {FILLED: position[FILLED]}
        family = self.hidden.family
        return {family.state_name: family.readout(position[LATENT], self.hidden.size)}

    def _log_first(self, values: Array, is_used: Array) -> Array:
        first = jnp.where(is_used.any(), values[jnp.argmax(is_used)], 1)
        return jnp.where(is_used.any(), self.log_marginal_fn(first), 0)

    def _log_steps(
        self, previous: Array, values: Array, is_used: Array, steps: Array | int
    ) -> Array:
        # Placeholders keep NaN out of the derivatives. They differ, since a tie can be singular.
        previous, values = jnp.where(is_used, previous, 1), jnp.where(is_used, values, 2)
        return jnp.where(is_used, self.log_transition_fn(previous, values, steps), 0)

    def _fill_forward(self, rng_key: Key, y: Array, filled: Array, most: int) -> Array:
        """Propose each gap from the value before it, and accept it on the value after it."""
        times, is_observed = jnp.arange(y.size), ~jnp.isnan(y)
        is_open = ~is_observed & (jnp.cumsum(is_observed) > 0)
        places = jnp.nonzero(is_open, size=y.size)[0]

        def extend(number: Array, values: Array) -> Array:
            time = places[number]
            return values.at[time].set(self.process.step(fold_in(rng_key, time), values[time - 1]))

        proposed = repeat(is_open.sum(), most, extend, filled)
        closes = is_open[:-1] & is_observed[1:]
        new, old = lax.map(
            lambda values: self._log_steps(values[:-1], y[1:], closes, 1),
            jnp.stack([proposed, filled]),
        )
        uniforms = open_uniform(fold_in(rng_key, 0), y.size - 1, y.dtype)
        # A gap at the end has no value after it, and its draw is exact.
        is_accepted = jnp.append(jnp.log(uniforms) < new - old, True)
        ends = lax.cummin(jnp.where(is_observed, times, y.size), reverse=True) - 1
        return jnp.where(is_open & is_accepted[ends], proposed, filled)
