"""Metropolis-Hastings for a few parameters whose likelihood can be computed exactly."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxts.mcmc import _proposal
from jaxts.mcmc._coordinates import (
    bound_sides,
    constrain,
    log_prior,
    nearest_coordinates,
    unconstrain,
)
from jaxts.mcmc._kernel import Kernel, Position
from jaxts.mcmc._metropolis import MoveInfo, accept_or_reject
from jaxts.mcmc._parameters import Parameter
from jaxts.variates._normal import normal_and_uniform
from jaxts.variates._threefry import fold_in

# A move of one coordinate, this many times its usual step, can reach another mode or a long arm.
_WIDE_STEP = 2.5


class MarginalState(NamedTuple):
    """The chain, where ``log_density`` is the posterior's at the unconstrained coordinates."""

    position: Position
    coordinates: Array
    log_density: Array
    proposal: _proposal.Proposal


def marginal_metropolis(
    parameters: Mapping[str, Parameter],
    log_likelihood_fn: Callable[[Position], Array],
    guess: Position,
    dtype: Any,
) -> Kernel:
    """Update the parameters with a Student-t proposal, fitted first and refined in warm-up.

    Other entries of the position are left alone. ``guess`` must depend on the data only.
    """

    def log_density(coordinates: Array) -> Array:
        params, log_jacobian = constrain(parameters, coordinates)
        return log_likelihood_fn(params) + log_prior(parameters, params) + log_jacobian

    def init(position: Position, rng_key: Array | None = None) -> MarginalState:
        proposal = _proposal.initial_proposal(nearest_coordinates(parameters, guess, dtype))
        coordinates, value = unconstrain(parameters, position, dtype), jnp.zeros((), dtype)
        if coordinates.size:
            proposal = _proposal.converge(
                lambda old: _proposal.newton_step(old, log_density), proposal, dtype
            )
            proposal = _proposal.bend_towards(proposal, bound_sides(parameters, proposal.loc))
            value = log_density(coordinates)
        position = {**position, **constrain(parameters, coordinates)[0]}
        return MarginalState(position, coordinates, jnp.nan_to_num(value, nan=-jnp.inf), proposal)

    def step(rng_key: Array, state: MarginalState) -> tuple[MarginalState, dict[str, MoveInfo]]:
        dimension, proposal = state.coordinates.size, state.proposal
        if not dimension:
            return state, {}
        moves_per_cycle = len(_proposal.CORRELATIONS) + 1

        def move(
            number: Array, carry: tuple[tuple[Array, Array], Array]
        ) -> tuple[tuple[Array, Array], Array]:
            current, total_rate = carry
            noise, uniforms = normal_and_uniform(
                fold_in(rng_key, number), _proposal.num_normals(dimension), 2, dtype
            )
            # Each cycle opens with the wide move.
            is_wide = number % moves_per_cycle == 0
            correlation = jnp.array([0, *_proposal.CORRELATIONS], dtype)[number % moves_per_cycle]
            candidate, log_ratio = _proposal.propose(
                proposal, current[0], noise, uniforms[0], correlation
            )
            is_chosen = jnp.arange(dimension) == jnp.floor(uniforms[0] * dimension)
            spread = jnp.sqrt(jnp.sum(proposal.root**2, axis=1))
            candidate = jnp.where(
                is_wide, current[0] + is_chosen * _WIDE_STEP * spread * noise[0], candidate
            )
            value = log_density(candidate)
            log_ratio = jnp.where(is_wide, 0, log_ratio) + value - current[1]
            current, info = accept_or_reject(uniforms[1], log_ratio, (candidate, value), current)
            return current, total_rate + jnp.where(is_wide, 0, info.acceptance_rate)

        cycles = _proposal.num_cycles(proposal)
        start = (state.coordinates, state.log_density), jnp.zeros((), dtype)
        (coordinates, value), total_rate = lax.fori_loop(
            jnp.int32(0), cycles * moves_per_cycle, move, start
        )
        position = {**state.position, **constrain(parameters, coordinates)[0]}
        rate = total_rate / (cycles * (moves_per_cycle - 1)).astype(dtype)
        return MarginalState(position, coordinates, value, proposal), {"parameters": MoveInfo(rate)}

    def adapt(
        state: MarginalState, info: dict[str, MoveInfo], iteration: Array, num_warmup: int
    ) -> MarginalState:
        if not info:
            return state
        rate = info["parameters"].acceptance_rate
        return state._replace(
            proposal=_proposal.adapt(state.proposal, state.coordinates, rate, iteration, num_warmup)
        )

    return Kernel(init, step, adapt)
