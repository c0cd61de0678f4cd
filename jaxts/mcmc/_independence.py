"""Independence Metropolis-Hastings, with all the candidates scored at once.

A candidate does not depend on the chain's state, so the costly densities are one array operation.
Only the decisions, which compare their importance weights, are made in turn.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._types import Key
from jaxts.mcmc import _proposal
from jaxts.mcmc._metropolis import accept_or_reject
from jaxts.variates._normal import normal_and_uniform

_NUM_CANDIDATES = 5


def independence_moves(
    rng_key: Key,
    logdensity_fn: Callable[[Array], Array],
    proposal: _proposal.Proposal,
    start: Array,
) -> tuple[Array, Array]:
    """Make several moves from the fitted proposal, and return the end with its log-density."""
    count = _NUM_CANDIDATES * _proposal.num_normals(start.size)
    normals, uniforms = normal_and_uniform(rng_key, count, _NUM_CANDIDATES, start.dtype)
    draw = jax.vmap(_proposal.draw_independent, (None, 0))
    points = jnp.vstack([start, draw(proposal, normals.reshape(_NUM_CANDIDATES, -1))])
    values = jax.vmap(logdensity_fn)(points)
    values = jnp.where(jnp.isnan(values), -jnp.inf, values)
    log_weights = values - jax.vmap(_proposal.log_density, (None, 0))(proposal, points)

    def decide(current: Array, number: Array) -> tuple[Array, None]:
        log_ratio = log_weights[number] - log_weights[current]
        return accept_or_reject(uniforms[number - 1], log_ratio, number, current)[0], None

    numbers = jnp.arange(len(points))
    end = lax.scan(decide, numbers[0], numbers[1:], unroll=True)[0]
    return points[end], values[end]
