"""The sampler of the correlated volatility model.

A sweep has these steps:

1. Draw the returns that are missing from rows in which others are observed.
2. Move the parameters and the paths together by Hamiltonian dynamics, in coordinates that are
   nearly standard normal.

On a short series they are repeated, with shorter steps of the dynamics.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxts._backend._platform import is_wide
from jaxts._types import DType, Key, Position, PyTree
from jaxts.core._coordinates import as_position, complete
from jaxts.core._kernel import Kernel
from jaxts.mcmc._gibbs import require_key
from jaxts.mcmc._metropolis import MoveInfo, accept_or_reject
from jaxts.mcmc._split_hamiltonian import trajectory
from jaxts.mcmc._step_size import step_factor
from jaxts.models.correlated_volatility._coordinates import (
    Coordinates,
    Frame,
    log_likelihood,
    to_coordinates,
    to_point,
)
from jaxts.models.correlated_volatility._correlation import CORRELATION, fill_missing
from jaxts.models.correlated_volatility._frame import fit_frame, learn_frame, rough_path
from jaxts.models.correlated_volatility._problem import Problem
from jaxts.models.stochastic_volatility._densities import PATH
from jaxts.variates._normal import normal, normal_and_uniform
from jaxts.variates._threefry import fold_in

# A half turn would negate a standard normal. The slowest directions are wider, and need it.
_DURATION = 3.6
_MAX_STEPS, _STEPS_IF_WIDE = 200, 32
_TARGET_ACCEPTANCE = 0.82
_STEP_SIZE_RANGE = (1e-3, 0.9)
_FIRST_STEP_SIZE = 0.15
# The posterior of a short series can have a funnel, which only short steps enter and leave. Its
# trajectories are cheap, so a sweep has one for each of these multiples of the tuned step.
_SHRINKAGES, _SHORT_LENGTH = (1, 1 / 2, 1 / 5), 128
_MOVE = "trajectory"
_Unravel = Callable[[Array], Coordinates]


class Place(NamedTuple):
    """A position with its coordinates and their log-density."""

    position: Position
    coordinates: Array
    log_density: Array


class CorrelatedState(NamedTuple):
    """The chain and its tuning.

    ``filled`` has the last draw of the missing returns. If the state ``is_stale``, a step works
    out the rest of ``place`` from its position.
    """

    place: Place
    is_stale: Array
    filled: Array
    frame: Frame
    step_size: Array

    @property
    def position(self) -> Position:
        """The parameters and the log-variances."""
        return self.place.position


def correlated_kernel(problem: Problem) -> Kernel:
    """Draw any missing returns, and then move the rest given them."""
    values = problem.values
    size, dtype, is_long = len(values), values.dtype, values.shape[1] > _SHORT_LENGTH

    def init(position: Position, rng_key: Key | None = None) -> CorrelatedState:
        frame, params = fit_frame(problem), _params(problem, position)
        if PATH in position:
            params[PATH] = jnp.asarray(position[PATH], dtype)
        else:
            noise = normal(require_key(rng_key, PATH), values.shape, dtype)
            params[PATH] = rough_path(problem, frame, params, noise)
        zeros = jnp.zeros_like(_layout(problem, frame, params)[0])
        place, step_size = Place(params, zeros, zeros[0]), jnp.asarray(_FIRST_STEP_SIZE, dtype)
        return CorrelatedState(place, jnp.bool_(True), 0 * values, frame, step_size)

    def move(
        rng_key: Key, state: CorrelatedState, shrinkage: Array
    ) -> tuple[CorrelatedState, MoveInfo]:
        is_used, unravel = _layout(problem, state.frame, state.position)
        normals, uniforms = normal_and_uniform(fold_in(rng_key, 0), is_used.size + size, 3, dtype)
        filled, is_stale = jnp.zeros_like(values), state.is_stale | problem.may_have_gaps
        if problem.may_have_gaps:
            filled = _fill(fold_in(rng_key, 1), problem, state.position)

        place_at = partial(_place_at, problem, state.frame, filled, unravel)

        def locate() -> Array:
            at = to_coordinates(problem, state.frame, state.position, normals[-size:])
            return ravel_pytree(at)[0]

        step_size, num_steps = _steps(shrinkage * state.step_size, uniforms[:2])
        start = (
            locate() if is_wide() else lax.cond(is_stale, locate, lambda: state.place.coordinates)
        )
        end, kinetic_gain = trajectory(
            _residual_score(
                problem, state.frame, filled, unravel, jnp.float32 if is_long else dtype
            ),
            start,
            is_used * normals[:-size],
            step_size,
            num_steps,
            # A long series starts far out in the tails, where rejections would shrink the step.
            kicks_first=is_long,
        )
        # One compiled copy of the density serves the end and, if it is stale, the start.
        first, last = lax.fori_loop(
            0 if is_wide() else 1 - is_stale.astype(jnp.int32),
            2,
            lambda number, pair: (pair[1], place_at(jnp.where(number == 0, start, end))),
            (state.place, state.place),
        )
        first = first._replace(position=state.position)
        log_ratio = last.log_density - first.log_density - kinetic_gain
        place, info = accept_or_reject(uniforms[2], log_ratio, last, first)
        return state._replace(place=place, is_stale=jnp.bool_(False), filled=filled), info

    def step(rng_key: Key, state: CorrelatedState) -> tuple[CorrelatedState, dict[str, MoveInfo]]:
        shrinkages = jnp.array((1,) if is_long else _SHRINKAGES, dtype)
        state, infos = lax.scan(
            lambda last, number: move(fold_in(rng_key, number), last, shrinkages[number]),
            state,
            jnp.arange(shrinkages.size),
        )
        return state, {_MOVE: MoveInfo(infos.acceptance_rate[0])}

    def adapt(
        state: CorrelatedState, info: dict[str, MoveInfo], iteration: Array, num_warmup: int
    ) -> CorrelatedState:
        # Steps that settle late in warm-up leave the chains with much the same size.
        speed = jnp.where(iteration < 0.6 * num_warmup, 8.0, 1.0)
        factor = step_factor(info[_MOVE].acceptance_rate, _TARGET_ACCEPTANCE, iteration, speed)
        return state._replace(
            is_stale=jnp.bool_(True),
            frame=learn_frame(problem, state.frame, state.position, state.filled, iteration),
            step_size=jnp.clip(state.step_size * factor, *_STEP_SIZE_RANGE),
        )

    def refresh(rng_key: Key, state: CorrelatedState, position: Position) -> CorrelatedState:
        place = state.place._replace(position=_params(problem, position) | {PATH: position[PATH]})
        return state._replace(place=place, is_stale=jnp.bool_(True))

    return Kernel(init, step, adapt, refresh)


def _steps(usual_step: Array, uniforms: Array) -> tuple[Array, Array | int]:
    """The size and the number of a trajectory's steps. Both its size and its duration vary."""
    duration, share = _DURATION * (0.6 + 0.8 * uniforms[1]), 1.15 * jnp.sqrt(jnp.sqrt(uniforms[0]))
    if is_wide():
        return jnp.minimum(share * usual_step, duration / _STEPS_IF_WIDE), _STEPS_IF_WIDE
    return share * usual_step, jnp.minimum(jnp.ceil(duration / usual_step), _MAX_STEPS).astype(
        jnp.int32
    )


def _place_at(
    problem: Problem, frame: Frame, filled: Array, unravel: _Unravel, coordinates: Array
) -> Place:
    point = to_point(problem, frame, unravel(coordinates))
    total = point.log_weight + log_likelihood(problem, point.whitener, point.shape, filled)
    return Place(point.position, coordinates, total)


def _residual_score(
    problem: Problem, frame: Frame, filled: Array, unravel: _Unravel, dtype: DType
) -> Callable[[Array], Array]:
    """The gradient of the log-density less that of a standard normal, computed in this dtype.

    A trajectory is reversible under any gradient. So float32 serves, and is a third faster, as long
    as the end is judged in the chain's own dtype.
    """

    def cast(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda x: x.astype(dtype), tree)

    data = cast({name: getattr(problem, name) for name in ("values", "zero_sd", "unit")})
    place_at = partial(_place_at, problem._replace(**data), cast(frame), cast(filled), unravel)
    return lambda at: at + jax.grad(lambda x: place_at(x).log_density)(cast(at))


def _params(problem: Problem, position: Position) -> Position:
    parameters, dtype = problem.parameters, problem.values.dtype
    return complete(parameters, as_position(parameters, position, dtype), dtype)


def _layout(problem: Problem, frame: Frame, position: Position) -> tuple[Array, _Unravel]:
    """One for each coordinate that is used, and the function that unpacks a vector of them."""
    shapes = jax.eval_shape(lambda: to_coordinates(problem, frame, position, problem.unit))
    ones = {name: jnp.ones(x.shape, x.dtype) for name, x in shapes.items()}
    return ravel_pytree({k: jnp.tril(x) if k == "covariance" else x for k, x in ones.items()})


def _fill(rng_key: Key, problem: Problem, position: Position) -> Array:
    """The missing returns in rows that have others, with their shapes divided out."""
    path = position[PATH].T - 2 * jnp.log(problem.unit)[:, None]
    errors = problem.values * jnp.exp(-jnp.where(problem.is_observed, path, 0) / 2)
    noise = normal(rng_key, errors.T.shape, errors.dtype)
    errors = fill_missing(position[CORRELATION], errors.T, problem.is_observed.T, noise).T
    scale = jnp.exp(problem.average(path) / 2)
    return jnp.where(problem.is_observed, 0, problem.row_weight * scale[:, None] * errors)
