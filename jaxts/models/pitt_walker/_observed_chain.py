"""A stationary process that is observed directly, at fixed parameters."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution

from jaxts._backend._control import repeat
from jaxts._types import Key, Position, PyTree, Scalar
from jaxts.filters.particle._form import ParticleForm
from jaxts.models._distributions import Scaled, bracket
from jaxts.models._shared import FILLED
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates._threefry import fold_in, open_uniform

LATENT = "latent"
Times: TypeAlias = Array | int | slice
_EARLIER, _LATER = slice(-1), slice(1, None)


class ObservedChain(NamedTuple):
    """A process with its marginal and transition log-densities and its lag-1 correlation.

    ``log_transition_fn(previous, value, steps)`` is the log-density of a value that comes ``steps``
    times after another. It ignores ``steps`` unless the chain ``spans_gaps``. If the auxiliary
    variable is a state of interest, as in a model of ARCH type, ``hidden`` describes it.

    With regressors, each time has one of the ``factors``. ``between_fn(before, after)`` then gives
    the chain of a step between two factors, whose marginal distribution is that before the step.
    """

    process: StationaryProcess
    log_marginal_fn: Callable[[Array], Array]
    log_transition_fn: Callable[[Array, Array, Array | int], Array]
    correlation: Scalar
    spans_gaps: bool = False
    hidden: HiddenChain | None = None
    factors: Array | None = None
    between_fn: Callable[[Array, Array], "ObservedChain"] | None = None

    def between(self, before: Times, after: Times) -> "ObservedChain":
        """Return the chain of the step from one time to another, or of several such steps."""
        if self.factors is None or self.between_fn is None:
            return self
        return self.between_fn(self.factors[before], self.factors[after])

    def scaled(self, before: Array, after: Array) -> "ObservedChain":
        """Return the chain of a step whose two values are multiplied by these factors."""
        marginal, auxiliary_fn, successor_fn = self.process

        def log_transition(previous: Array, value: Array, steps: Array | int) -> Array:
            return self.log_transition_fn(previous / before, value / after, steps) - jnp.log(after)

        return self._replace(
            process=StationaryProcess(
                Scaled(before, marginal),
                lambda y: auxiliary_fn(y / before),
                lambda x: Scaled(after, successor_fn(x)),
            ),
            log_marginal_fn=lambda value: self.log_marginal_fn(value / before) - jnp.log(before),
            log_transition_fn=log_transition,
        )

    def draw_marginals(self, rng_key: Key, length: int) -> Array:
        """Draw a value for each time, independently of the others."""
        if self.factors is None:
            return self.process.marginal.sample(rng_key, (length,))
        return jax.vmap(
            lambda time: self.between(time, time).process.marginal.sample(fold_in(rng_key, time))
        )(jnp.arange(length))

    def simulate(self, rng_key: Key, length: int, previous: Array) -> Array:
        """Draw the values that follow one. Any factors begin with that of this value."""

        def advance(value: Array, time: Array) -> tuple[Array, Array]:
            value = self.between(time, time + 1).process.step(fold_in(rng_key, time), value)
            return value, value

        return lax.scan(advance, previous, jnp.arange(length))[1]

    def log_likelihood(self, y: Array) -> Array:
        """Return the log-likelihood, or NaN if there is a gap that the chain cannot span."""
        times, is_observed = jnp.arange(y.size), ~jnp.isnan(y)
        latest = lax.cummax(jnp.where(is_observed, times, -1))[:-1]
        is_linked, steps = is_observed[1:] & (latest >= 0), times[1:] - latest
        links = self.between(latest, _LATER)
        terms = links._log_steps(y[latest], y[1:], is_linked, steps.astype(y.dtype))
        total = self._log_first(y, is_observed) + terms.sum()
        return jnp.where(self.spans_gaps | ~jnp.any(is_linked & (steps > 1)), total, jnp.nan)

    def log_density(self, values: Array, is_used: Array) -> Array:
        """Return the log-density of the one unbroken stretch of values that ``is_used``."""
        links = self.between(_EARLIER, _LATER)
        terms = links._log_steps(values[:-1], values[1:], is_used[:-1] & is_used[1:], 1)
        return self._log_first(values, is_used) + terms.sum()

    def fill_gaps(self, rng_key: Key, y: Array, filled: Array, most: int) -> Array:
        """Update the missing values, of which there are at ``most`` so many.

        It goes forwards and then backwards, as the process is reversible.
        """

        def one_way(series: PyTree, number: Array) -> tuple[PyTree, None]:
            y, filled, factors = series
            chain = self._replace(factors=factors)
            filled = chain._fill_forward(fold_in(rng_key, number), y, filled, most)
            return jax.tree.map(jnp.flip, (y, filled, factors)), None

        return lax.scan(one_way, (y, filled, self.factors), jnp.arange(2))[0][1]

    def particle_form(self, y: Array) -> ParticleForm:
        """Return the state space in which a particle is an auxiliary variable and its value.

        The value is drawn only where the observation is missing.
        """

        def into(time: Array | int) -> ObservedChain:
            return self.between(jnp.maximum(time - 1, 0), time)

        def observation(at: Position, time: Array) -> Distribution:
            return into(time).process.successor_fn(at[LATENT])

        def follow(rng_key: Key, previous: Array, time: Array | int) -> Position:
            process = into(time).process
            auxiliary = process.auxiliary_fn(previous).sample(fold_in(rng_key, 0))
            value = lax.cond(
                jnp.isnan(y[time]),
                lambda: process.successor_fn(auxiliary).sample(fold_in(rng_key, 1)).astype(y.dtype),
                lambda: jnp.full(previous.shape, y[time]),
            )
            return {LATENT: auxiliary.astype(y.dtype), FILLED: value}

        def initial(rng_key: Key, count: int) -> Position:
            before = into(0).process.marginal.sample(fold_in(rng_key, 2), (count,))
            return follow(rng_key, before.astype(y.dtype), 0)

        return ParticleForm(
            initial,
            lambda key, previous, time: follow(key, previous[FILLED], time),
            lambda at, value, time: observation(at, time).log_prob(value),
            lambda at, previous, time: (
                into(time).process.auxiliary_fn(previous[FILLED]).log_prob(at[LATENT])
            ),
            lambda previous, value, time: into(time).log_transition_fn(previous[FILLED], value, 1),
            lambda at, value, time: bracket(observation(at, time), value),
            lambda at, time: into(time).readouts(at),
            lambda _, path: {FILLED: path[FILLED]} if self.hidden is None else dict(path),
        )

    def readouts(self, position: Position) -> Position:
        """Return the hidden state if there is one, or else the series with its gaps filled."""
        if self.hidden is None:
            return {FILLED: position[FILLED]}
        family = self.hidden.family
        return {family.state_name: family.readout(position[LATENT], self.hidden.size)}

    def _log_first(self, values: Array, is_used: Array) -> Array:
        time = jnp.argmax(is_used)
        first = jnp.where(is_used.any(), values[time], 1)
        return jnp.where(is_used.any(), self.between(time, time).log_marginal_fn(first), 0)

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
            process = self.between(time - 1, time).process
            return values.at[time].set(process.step(fold_in(rng_key, time), values[time - 1]))

        proposed = repeat(is_open.sum(), most, extend, filled)
        closes = is_open[:-1] & is_observed[1:]
        new, old = lax.map(
            lambda values: self.between(_EARLIER, _LATER)._log_steps(values[:-1], y[1:], closes, 1),
            jnp.stack([proposed, filled]),
        )
        uniforms = open_uniform(fold_in(rng_key, 0), y.size - 1, y.dtype)
        # A gap at the end has no value after it, and its draw is exact.
        is_accepted = jnp.append(jnp.log(uniforms) < new - old, True)
        ends = lax.cummin(jnp.where(is_observed, times, y.size), reverse=True) - 1
        return jnp.where(is_open & is_accepted[ends], proposed, filled)
