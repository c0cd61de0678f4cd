"""Moves of the robust model's parameters, given the weights and with the states integrated out.

1. Take a random-walk step in each coordinate. These steps reach far, and need little tuning.
2. Make some moves from a Student-t proposal, which warm-up fits to the draws. These follow the
   trade-offs between the scales.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._types import DType, Key, Position
from jaxts.core._coordinates import bound_sides, constrain, log_posterior, unconstrain
from jaxts.core._parameters import Parameter
from jaxts.mcmc import _proposal
from jaxts.mcmc._metropolis import accept_or_reject
from jaxts.mcmc._random_walk import varied_lengths
from jaxts.mcmc._sharing import pooled
from jaxts.mcmc._step_size import step_factor
from jaxts.models.dlm._problem import Problem
from jaxts.variates._normal import normal_and_uniform

_NUM_FITTED = 4
# The proposal fits the marginal posterior, which is wider than that given the weights.
_CORRELATION = 0.3
_TARGET_ACCEPTANCE = 0.4
_BEND_SHARE = 0.6
# Until warm-up begins to count its draws, the proposal moves this share of the way to each.
_PURSUIT = 0.2


class Tuning(NamedTuple):
    """Each coordinate's step size and latest acceptance rate, and the fitted proposal."""

    step_sizes: Array
    acceptance_rates: Array
    proposal: _proposal.Proposal


def initial_tuning(parameters: Mapping[str, Parameter], dtype: DType) -> Tuning:
    """Steps of unit size, and a proposal that has yet to find the posterior."""
    zeros = jnp.zeros(sum(parameter.size for parameter in parameters.values()), dtype)
    return Tuning(zeros + 1, zeros, _proposal.initial_proposal(zeros, 1.0))


def move_parameters(
    rng_key: Key,
    problem: Problem,
    parameters: Mapping[str, Parameter],
    position: Position,
    tuning: Tuning,
) -> tuple[Position, Array]:
    """Make the moves, and return these parameters and the acceptance rate of each step."""
    dtype, size = problem.y.dtype, tuning.step_sizes.size
    likelihood_fn = problem.likelihood_given(position["weights"])
    count = 1 + size + _NUM_FITTED
    normals, uniforms = normal_and_uniform(
        rng_key, count * _proposal.num_normals(size), 2 * count, dtype
    )

    def move(current: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
        # Move -1 stays in place, to find the density with no second copy of the likelihood.
        number, noise, (choice, uniform) = inputs
        step = (jnp.arange(size) == number) * tuning.step_sizes * varied_lengths(noise[:2])
        fitted, log_ratio = _proposal.propose(
            tuning.proposal, current[0], noise, choice, jnp.asarray(_CORRELATION, dtype)
        )
        candidate = jnp.where(number < size, current[0] + step, fitted)
        value = log_posterior(parameters, lambda at: likelihood_fn(position | at), candidate)
        log_ratio = jnp.where(number < size, 0, log_ratio) + value - current[1]
        current, info = accept_or_reject(uniform, log_ratio, (candidate, value), current)
        return current, info.acceptance_rate

    start = unconstrain(parameters, position, dtype), jnp.full((), -jnp.inf, dtype)
    inputs = jnp.arange(count) - 1, normals.reshape(count, -1), uniforms.reshape(count, 2)
    (end, _), rates = lax.scan(move, start, inputs)
    return constrain(parameters, end)[0], rates[1 : 1 + size]


def adapt_tuning(
    tuning: Tuning,
    parameters: Mapping[str, Parameter],
    position: Position,
    iteration: Array,
    num_warmup: int,
) -> Tuning:
    """Steer the steps towards their target acceptance rate, and the proposal towards the draws."""
    proposal, draw = tuning.proposal, unconstrain(parameters, position, tuning.step_sizes.dtype)
    centre = proposal.loc + _PURSUIT * (pooled(draw) - proposal.loc)
    sides = _BEND_SHARE * bound_sides(parameters, centre)
    pursuing = _proposal.bend_towards(proposal._replace(loc=centre), sides)
    count = _proposal.num_counted(iteration, num_warmup)
    learnt = _proposal.learn_from_draw(proposal, draw, jnp.maximum(count, 1))
    factor = step_factor(tuning.acceptance_rates, _TARGET_ACCEPTANCE, iteration)
    return tuning._replace(
        step_sizes=tuning.step_sizes * factor,
        proposal=jax.tree.map(partial(jnp.where, count > 0), learnt, pursuing),
    )
