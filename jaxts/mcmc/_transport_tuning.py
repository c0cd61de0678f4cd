"""Tuning the transport sampler: a fit to the data before the first sweep, refined in warm-up."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts.filters import _ar1
from jaxts.mcmc._parameters import constrain, free_names, nearest_coordinates
from jaxts.mcmc._proposal import (
    Proposal,
    bend_towards,
    initial_proposal,
    learn_from_draw,
    newton_step,
)
from jaxts.mcmc._sites import LatentTarget, Sites, condition, initial_sites, refine_sites
from jaxts.mcmc._transport_coordinates import Anchor, anchor_of, to_coordinates, to_params

_TARGET_ACCEPTANCE = 0.83
# Of parameter proposals. Each of the lower rates that a chain falls under adds a cycle.
_USUAL_ACCEPTANCE = 0.75
_HARD_ACCEPTANCE_RATES = (0.71, 0.62, 0.5)
_STEP_SIZE_RANGE = (0.02, 1.2)
_MAX_ROUNDS = 50
_TOLERANCE = 0.15


class Tuning(NamedTuple):
    """Everything that steers the sampler. Any values leave the posterior invariant."""

    sites: Sites
    anchor: Anchor
    proposal: Proposal
    proposal_acceptance: Array
    step_size: Array


def fit_tuning(target: LatentTarget) -> Tuning:
    """Alternate between fitting the sites and a Newton step for the parameters.

    The result depends on the data and priors alone, never on a chain's position. So ``init``
    followed by ``step`` is itself an exact move.
    """
    path = target.guess[target.path_name]
    coordinates = nearest_coordinates(target.parameters, target.guess, path.dtype)
    params = constrain(target.parameters, coordinates)[0]
    sites = initial_sites(target, params)
    anchor = anchor_of(sites)
    # The energy error grows with the length, and the best step shrinks to match.
    step_size = jnp.asarray(min(1.0, 2.5 * path.size ** (-1 / 6)), path.dtype)
    proposal = initial_proposal(to_coordinates(target, anchor, params))
    start = Tuning(sites, anchor, proposal, jnp.asarray(_USUAL_ACCEPTANCE, path.dtype), step_size)

    def improve(carry: tuple[Array, Array, Tuning]) -> tuple[Array, Array, Tuning]:
        count, _, (sites, anchor, proposal, *_) = carry
        params = to_params(target, anchor, proposal.loc)[0]
        sites, distance = lax.fori_loop(
            0, 3, lambda _, old: refine_sites(target, params, old[0]), (sites, carry[1])
        )
        anchor = anchor_of(sites)
        if coordinates.size:
            proposal, moved = newton_step(
                proposal, lambda at: _approximate_log_posterior(target, sites, anchor, at)
            )
            distance = jnp.maximum(distance, moved)
        return count + 1, distance, start._replace(sites=sites, anchor=anchor, proposal=proposal)

    def unfinished(carry: tuple[Array, Array, Tuning]) -> Array:
        return (carry[0] < _MAX_ROUNDS) & (carry[1] > _TOLERANCE)

    far = jnp.asarray(jnp.inf, path.dtype)
    tuning = lax.while_loop(unfinished, improve, (jnp.int32(0), far, start))[2]
    sides = [
        target.parameters[name].bound_side(tuning.proposal.loc[slot])
        for slot, name in enumerate(free_names(target.parameters))
    ]
    return tuning._replace(proposal=bend_towards(tuning.proposal, jnp.array(sides, path.dtype)))


def adapt_step_size(tuning: Tuning, acceptance_rate: Array, iteration: Array) -> Tuning:
    """Steer the noise move towards its target acceptance rate."""
    gain = (iteration + 5).astype(acceptance_rate.dtype) ** -0.65
    step_size = tuning.step_size * jnp.exp(gain * (acceptance_rate - _TARGET_ACCEPTANCE))
    return tuning._replace(step_size=jnp.clip(step_size, *_STEP_SIZE_RANGE))


def adapt_proposal(
    tuning: Tuning, coordinates: Array, acceptance_rate: Array, iteration: Array, num_warmup: int
) -> Tuning:
    """Steer the proposal towards the chain's moments, and track how often it is accepted."""
    # The first draws still carry the dispersed start.
    count = iteration + 1 - max(num_warmup // 10, 20)
    old = tuning.proposal, tuning.proposal_acceptance
    new = (
        learn_from_draw(tuning.proposal, coordinates, jnp.maximum(count, 1)),
        old[1] + (acceptance_rate - old[1]) / jnp.maximum(count + 30, 1).astype(coordinates.dtype),
    )
    proposal, acceptance = jax.tree.map(partial(jnp.where, count > 0), new, old)
    return tuning._replace(proposal=proposal, proposal_acceptance=acceptance)


def num_cycles(tuning: Tuning) -> Array:
    """Cycles in a sweep: more on a hard series, so that the default run length still suffices."""
    return 1 + jnp.sum(
        tuning.proposal_acceptance < jnp.array(_HARD_ACCEPTANCE_RATES), dtype=jnp.int32
    )


def _approximate_log_posterior(
    target: LatentTarget, sites: Sites, anchor: Anchor, coordinates: Array
) -> Array:
    """The parameters' posterior with the sites for the likelihood and the path integrated out."""
    params, log_prior = to_params(target, anchor, coordinates)
    backward = condition(target, params, sites)
    deviation = _ar1.backward_sample(backward, jnp.zeros_like(sites.centre))
    return (
        log_prior
        + _ar1.log_jacobian(backward)
        + _ar1.log_density(target.law_fn(params), deviation)
        + sites.log_likelihood(params[target.mean_name] + deviation)
    )
