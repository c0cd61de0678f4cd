"""The sampler of a process whose transition density has no closed form.

Given the auxiliary variables alone, the parameters could hardly move. So this is ensemble MCMC
(Neal, 2011), which is exact for any number of candidates:

1. Put each auxiliary variable among candidates, drawn given the value before or after it at the
   parameters that warm-up has settled on.
2. Move the parameters on the average importance weight of each step's candidates, which is close
   to the transition density.
3. Draw each auxiliary variable from among its candidates.
4. Propose each missing value from the variable before it, and accept it on the one after it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution

from jaxts._types import Key, Position, PyTree, Scalar, TimeVector
from jaxts.core._coordinates import constrain, free_names
from jaxts.core._kernel import Kernel
from jaxts.core._parameters import Parameter
from jaxts.filters._resampling import choose
from jaxts.mcmc._marginal import MarginalState, marginal_metropolis
from jaxts.models._shared import FILLED, is_inside
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates._threefry import fold_in, open_uniform

AUXILIARY = "auxiliary"
NUM_CANDIDATES = 16
_TUNING_ROUNDS = 8
ProcessFn = Callable[[Position], StationaryProcess]


class _Ensemble(NamedTuple):
    """The candidates, ``(candidate, time - 1)``, and the log-density that they were drawn from."""

    candidates: Array
    log_proposal: Array


def log_density(distribution: Distribution, value: Array) -> Array:
    """Return the log-density, with minus infinity wherever the value cannot occur."""
    terms = distribution.log_prob(value)
    return jnp.where(distribution.support(value) & ~jnp.isnan(terms), terms, -jnp.inf)


def log_steps(process: StationaryProcess, values: Array, auxiliaries: Array) -> Array:
    """Return the log-density of each auxiliary variable, and of the value that follows it."""
    before, after = (jnp.broadcast_to(x, auxiliaries.shape) for x in (values[:-1], values[1:]))
    into = log_density(process.auxiliary_fn(before), auxiliaries)
    return into + log_density(process.successor_fn(auxiliaries), after)


def log_series(process: StationaryProcess, y: TimeVector, values: Array, steps: Array) -> Scalar:
    """Add the first observation's log-density to those of the steps up to the last one."""
    is_used = is_inside(y)
    first = log_density(process.marginal, values[jnp.argmax(is_used)])
    return first + jnp.where(is_used[:-1] & is_used[1:], steps, 0).sum()


def fit_marginal(parameters: dict[str, Parameter], process_fn: ProcessFn, y: Array) -> Position:
    """Return the posterior mode if the values were independent, which locates most parameters."""

    def log_likelihood(params: Position) -> Scalar:
        terms = log_density(process_fn(params).marginal, _carried_forward(y))
        return jnp.where(jnp.isnan(y), 0, terms).sum()

    count = sum(parameters[name].size for name in free_names(parameters))
    guess = constrain(parameters, jnp.zeros(count, y.dtype))[0]
    state = marginal_metropolis(parameters, log_likelihood, guess, y.dtype).init(guess)
    return constrain(parameters, state.proposal.loc)[0]


def ensemble_kernel(
    parameters: dict[str, Parameter], process_fn: ProcessFn, y: TimeVector
) -> Kernel:
    """Build the sampler for one series."""

    def log_weights(params: Position, values: Array, ensemble: _Ensemble) -> Array:
        return log_steps(process_fn(params), values, ensemble.candidates) - ensemble.log_proposal

    def given(values: Array, ensemble: _Ensemble, guess: Position) -> Kernel:
        def log_likelihood(params: Position) -> Scalar:
            steps = jax.nn.logsumexp(log_weights(params, values, ensemble), axis=0)
            return log_series(process_fn(params), y, values, steps)

        return marginal_metropolis(parameters, log_likelihood, guess, y.dtype, is_stale=True)

    def pick(rng_key: Key, position: Position, ensemble: _Ensemble) -> Array:
        weights = jax.nn.softmax(log_weights(position, position[FILLED], ensemble), axis=0)
        places = jax.vmap(choose, (0, 1))(open_uniform(rng_key, y.size - 1, y.dtype), weights)
        return ensemble.candidates[places, jnp.arange(y.size - 1)]

    def init(position: Position, rng_key: Key | None = None) -> MarginalState:
        values = _carried_forward(y)

        # Candidates from poor parameters pull the mode towards those, so it is found in rounds.
        def tune(guess: Position, key: Key) -> tuple[Position, PyTree]:
            ensemble = _draw_ensemble(key, process_fn(guess), values)
            state = given(values, ensemble, guess).init(guess)
            return constrain(parameters, state.proposal.loc)[0], (state, ensemble)

        keys = jax.random.split(jax.random.key(0), _TUNING_ROUNDS)
        rounds = lax.scan(tune, fit_marginal(parameters, process_fn, y), keys)[1]
        state, ensemble = jax.tree.map(lambda x: x[-1], rounds)
        if AUXILIARY not in position:
            position = position | {FILLED: values}
            position[AUXILIARY] = pick(keys[0], state.position | {FILLED: values}, ensemble)
        return refresh(keys[0], state, position)

    def refresh(rng_key: Key, state: MarginalState, position: Position) -> MarginalState:
        position = position | {FILLED: jnp.where(jnp.isnan(y), position[FILLED], y)}
        return unbound.refresh(rng_key, state, position)  # type: ignore[misc]

    def step(rng_key: Key, state: MarginalState) -> tuple[MarginalState, PyTree]:
        values, centre = state.position[FILLED], constrain(parameters, state.proposal.loc)[0]
        current = state.position[AUXILIARY]
        ensemble = _draw_ensemble(fold_in(rng_key, 0), process_fn(centre), values, current)
        state, info = given(values, ensemble, centre).step(fold_in(rng_key, 1), state)
        auxiliaries = pick(fold_in(rng_key, 2), state.position, ensemble)
        values = _fill_gaps(fold_in(rng_key, 3), process_fn(state.position), y, values, auxiliaries)
        position = state.position | {AUXILIARY: auxiliaries, FILLED: values}
        return state._replace(position=position), info

    # Neither the tuning nor a change of position reads the likelihood.
    unbound = marginal_metropolis(parameters, lambda _: jnp.zeros(()), {}, y.dtype)
    return Kernel(init, step, unbound.adapt, refresh)


def draw(rng_key: Key, distribution: Distribution, like: Array) -> Array:
    """Draw an array of this shape and dtype."""
    return distribution.expand(like.shape).sample(rng_key).astype(like.dtype)


def _draw_ensemble(
    rng_key: Key, process: StationaryProcess, values: Array, current: Array | None = None
) -> _Ensemble:
    shape = NUM_CANDIDATES, values.size - 1
    sides = [jnp.broadcast_to(x, shape) for x in (values[:-1], values[1:])]
    is_before = open_uniform(fold_in(rng_key, 0), sides[0].size, values.dtype).reshape(shape) < 0.5
    drawn = draw(fold_in(rng_key, 1), process.auxiliary_fn(jnp.where(is_before, sides[0], sides[1])), sides[0])
    drawn = drawn if current is None else drawn.at[0].set(current)
    log_proposal = jnp.logaddexp(*(log_density(process.auxiliary_fn(x), drawn) for x in sides))
    # A candidate that cannot link its two values gets no weight, and a harmless value.
    is_possible = jnp.isfinite(log_steps(process, values, drawn))
    harmless = drawn[jnp.argmax(is_possible, axis=0), jnp.arange(shape[1])]
    return _Ensemble(
        jnp.where(is_possible, drawn, harmless[None]), jnp.where(is_possible, log_proposal, jnp.inf)
    )


def _fill_gaps(
    rng_key: Key, process: StationaryProcess, y: TimeVector, values: Array, auxiliaries: Array
) -> Array:
    old = values[1:-1]
    new = draw(fold_in(rng_key, 0), process.successor_fn(auxiliaries[:-1]), old)
    after, before = (log_density(process.auxiliary_fn(x), auxiliaries[1:]) for x in (new, old))
    is_accepted = jnp.log(open_uniform(fold_in(rng_key, 1), old.size, y.dtype)) < after - before
    is_gap = (jnp.isnan(y) & is_inside(y))[1:-1]
    return values.at[1:-1].set(jnp.where(is_gap & is_accepted, new, old))


def _carried_forward(y: TimeVector) -> TimeVector:
    is_seen = ~jnp.isnan(y)
    return y[lax.cummax(jnp.where(is_seen, jnp.arange(y.size), jnp.argmax(is_seen)))]
