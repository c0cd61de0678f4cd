"""The sampler of a process whose transition density has no closed form.

Given the auxiliary variables alone, the parameters could hardly move. So this is ensemble MCMC
(Neal, 2011), which is exact however coarse its grids are:

1. Draw each auxiliary variable a few times, given the value before or after it, at parameters from
   the proposal that warm-up has fitted.
2. Lay an even grid through each variable, over the range of those draws.
3. Move the parameters on the sum over each grid, which is close to the transition density.
4. Draw each variable from its grid, and then from among itself and some fresh candidates.
5. Propose each missing value from the variable before it, and accept it on the one after it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution

from jaxts._types import Key, Position, PyTree, Scalar, TimeVector
from jaxts.core._coordinates import constrain, free_names, unconstrain
from jaxts.core._kernel import Kernel
from jaxts.core._parameters import Parameter
from jaxts.filters._resampling import choose
from jaxts.mcmc._marginal import MarginalState, marginal_metropolis
from jaxts.mcmc._proposal import Proposal, draw_independent, initial_proposal, num_normals
from jaxts.models._shared import FILLED, carried_forward, is_inside
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates import normal
from jaxts.variates._threefry import fold_in, open_uniform

AUXILIARY = "auxiliary"
NUM_NODES, _NUM_RANGE_DRAWS, _NUM_CANDIDATES = 32, 10, 3
# A grid reaches this share of the draws' range beyond each end of it.
_MARGIN = 0.3
_TUNING_ROUNDS = 6
ProcessFn = Callable[[Position], StationaryProcess]


class _Ensemble(NamedTuple):
    """Values of each variable, ``(member, time - 1)``, and the log-density of proposing them."""

    members: Array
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
        terms = log_density(process_fn(params).marginal, carried_forward(y, ~jnp.isnan(y)))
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
        return log_steps(process_fn(params), values, ensemble.members) - ensemble.log_proposal

    def given(values: Array, ensemble: _Ensemble, guess: Position) -> Kernel:
        def log_likelihood(params: Position) -> Scalar:
            steps = jax.nn.logsumexp(log_weights(params, values, ensemble), axis=0)
            return log_series(process_fn(params), y, values, steps)

        return marginal_metropolis(parameters, log_likelihood, guess, y.dtype, is_stale=True)

    def pick(rng_key: Key, position: Position, ensemble: _Ensemble) -> Array:
        weights = jax.nn.softmax(log_weights(position, position[FILLED], ensemble), axis=0)
        places = jax.vmap(choose, (0, 1))(open_uniform(rng_key, y.size - 1, y.dtype), weights)
        return ensemble.members[places, jnp.arange(y.size - 1)]

    def grid_of(
        rng_key: Key, proposal: Proposal, values: Array, through: Array | None
    ) -> _Ensemble:
        def draw_one(key: Key) -> Array:
            noise = normal(fold_in(key, 0), (num_normals(proposal.loc.size),), y.dtype)
            coordinates = draw_independent(proposal, noise)
            params = constrain(
                parameters, jnp.where(jnp.isnan(coordinates), proposal.loc, coordinates)
            )
            return _draw_candidates(fold_in(key, 1), process_fn(params[0]), values, 1)[0]

        drawn = jax.vmap(draw_one)(jax.random.split(rng_key, _NUM_RANGE_DRAWS))
        process = process_fn(constrain(parameters, proposal.loc)[0])
        through = _weigh(process, values, drawn).members[0] if through is None else through
        return _grid(process, values, drawn, through)

    def init(position: Position, rng_key: Key | None = None) -> MarginalState:
        values = carried_forward(y, ~jnp.isnan(y))

        # A grid from poor parameters pulls the mode towards those, so it is found in rounds.
        def tune(proposal: Proposal, key: Key) -> tuple[Proposal, PyTree]:
            grid, guess = (
                grid_of(key, proposal, values, None),
                constrain(parameters, proposal.loc)[0],
            )
            state = given(values, grid, guess).init(guess)
            return state.proposal, (state, grid)

        keys = jax.random.split(jax.random.key(0), _TUNING_ROUNDS)
        start = unconstrain(parameters, fit_marginal(parameters, process_fn, y), y.dtype)
        state, grid = jax.tree.map(
            lambda x: x[-1], lax.scan(tune, initial_proposal(start), keys)[1]
        )
        if AUXILIARY not in position:
            position = position | {FILLED: values}
            position[AUXILIARY] = pick(keys[0], state.position | {FILLED: values}, grid)
        return refresh(keys[0], state, position)

    def refresh(rng_key: Key, state: MarginalState, position: Position) -> MarginalState:
        position = position | {FILLED: jnp.where(jnp.isnan(y), position[FILLED], y)}
        return unbound.refresh(rng_key, state, position)  # type: ignore[misc]

    def step(rng_key: Key, state: MarginalState) -> tuple[MarginalState, PyTree]:
        keys, values = jax.random.split(rng_key, 6), state.position[FILLED]
        grid = grid_of(keys[0], state.proposal, values, state.position[AUXILIARY])
        state, info = given(values, grid, {}).step(keys[1], state)
        process = process_fn(state.position)
        fresh = _draw_candidates(keys[2], process, values, _NUM_CANDIDATES)
        members = jnp.vstack([pick(keys[3], state.position, grid), fresh])
        auxiliaries = pick(keys[4], state.position, _weigh(process, values, members))
        values = _fill_gaps(keys[5], process, y, values, auxiliaries)
        position = state.position | {AUXILIARY: auxiliaries, FILLED: values}
        return state._replace(position=position), info

    # Neither the tuning nor a change of position reads the likelihood.
    unbound = marginal_metropolis(parameters, lambda _: jnp.zeros(()), {}, y.dtype)
    return Kernel(init, step, unbound.adapt, refresh)


def draw(rng_key: Key, distribution: Distribution, like: Array) -> Array:
    """Draw an array of this shape and dtype."""
    return distribution.expand(like.shape).sample(rng_key).astype(like.dtype)


def _draw_candidates(rng_key: Key, process: StationaryProcess, values: Array, count: int) -> Array:
    shape = count, values.size - 1
    uniforms = open_uniform(fold_in(rng_key, 0), shape[0] * shape[1], values.dtype).reshape(shape)
    given = jnp.where(uniforms < 0.5, values[None, :-1], values[None, 1:])
    return draw(fold_in(rng_key, 1), process.auxiliary_fn(given), given)


def _weigh(process: StationaryProcess, values: Array, members: Array) -> _Ensemble:
    """The ensemble of these candidates."""
    sides = (jnp.broadcast_to(x, members.shape) for x in (values[:-1], values[1:]))
    log_proposal = jnp.logaddexp(*(log_density(process.auxiliary_fn(x), members) for x in sides))
    return _without_impossible(process, values, _Ensemble(members, log_proposal))


def _grid(
    process: StationaryProcess, values: Array, candidates: Array, through: Array
) -> _Ensemble:
    """Every node of a grid gives the same grid. A variable beyond the range is left by itself."""
    low, high = candidates.min(axis=0), candidates.max(axis=0)
    low, step = low - _MARGIN * (high - low), (1 + 2 * _MARGIN) * (high - low) / NUM_NODES
    if process.auxiliary_fn(values).is_discrete:
        spare = NUM_NODES * (jnp.maximum(jnp.ceil(step), 1) - step)
        low, step = jnp.floor(low - spare / 2), jnp.maximum(jnp.ceil(step), 1)
    place = jnp.floor((through - low) / step)
    offsets = (jnp.arange(NUM_NODES)[:, None] - place[None]) * step[None]
    nodes = through[None] + jnp.where(((place >= 0) & (place < NUM_NODES))[None], offsets, 0)
    return _without_impossible(process, values, _Ensemble(nodes, jnp.zeros_like(nodes)))


def _without_impossible(process: StationaryProcess, values: Array, given: _Ensemble) -> _Ensemble:
    """Give each member that cannot link its two values no weight, and a harmless value."""
    is_possible = jnp.isfinite(log_steps(process, values, given.members))
    harmless = jnp.take_along_axis(given.members, jnp.argmax(is_possible, axis=0)[None], axis=0)
    members = jnp.where(is_possible, given.members, harmless)
    return _Ensemble(members, jnp.where(is_possible, given.log_proposal, jnp.inf))


def _fill_gaps(
    rng_key: Key, process: StationaryProcess, y: TimeVector, values: Array, auxiliaries: Array
) -> Array:
    old = values[1:-1]
    new = draw(fold_in(rng_key, 0), process.successor_fn(auxiliaries[:-1]), old)
    after, before = (log_density(process.auxiliary_fn(x), auxiliaries[1:]) for x in (new, old))
    is_accepted = jnp.log(open_uniform(fold_in(rng_key, 1), old.size, y.dtype)) < after - before
    is_gap = (jnp.isnan(y) & is_inside(y))[1:-1]
    return values.at[1:-1].set(jnp.where(is_gap & is_accepted, new, old))
