"""Moves of the regression coefficients, given a triangular root of the sufficient statistics.

Under normal priors with no truncation, the coefficients are drawn exactly from their normal
conditional. Otherwise an update has these steps:

1. Propose from that normal distribution, and accept or reject by Metropolis-Hastings.
2. Take an elliptical slice step, which moves even if the proposal was rejected. One stationary lag
   with normal priors needs none, since its proposal is exact.
3. If a prior has bounds, make the moves of ``_bounded``.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxts import variates
from jaxts._types import DType, Key, Position
from jaxts.core._coordinates import join, split
from jaxts.core._polynomial import LagCoefficients
from jaxts.mcmc._metropolis import MoveInfo, accept_or_reject
from jaxts.mcmc._slice import shrink_to_slice
from jaxts.models.autoregression._bounded import move_within_bounds
from jaxts.models.autoregression._gaussian import Gaussian, NormalPrior, condition
from jaxts.models.autoregression._priors import JointPrior
from jaxts.models.autoregression._regression import sum_of_squares
from jaxts.variates._normal import normal_and_uniform
from jaxts.variates._threefry import fold_in

ORDER_RATIOS = "order_log_ratios"


def as_vector(prior: JointPrior, params: Position, dtype: DType) -> Array:
    """Join the free coefficients into one vector, in the order of the design."""
    return join({name: params[name] for name in prior.free}, dtype)


def as_params(prior: JointPrior, vector: Array) -> Position:
    """Split a vector of the free coefficients by name, which undoes ``as_vector``."""
    return split({name: prior.parameters[name] for name in prior.free}, vector)


def draw_coefficients(
    rng_key: Key, prior: JointPrior, root: Array, position: Position
) -> tuple[Position, dict[str, Array]]:
    """Update the free coefficients together.

    An exact draw under normal priors also gives the log Bayes factor of each lower order.
    """
    dtype, phi = root.dtype, prior.parameters["phi"]
    normal_part = prior.normal_part(position, dtype)
    root = root * lax.rsqrt(position["sigma2"])
    conditional = condition(root, normal_part)
    is_truncated = isinstance(phi, LagCoefficients) and not phi.is_fixed
    size = conditional.centre.size
    if prior.is_normal and not is_truncated:
        info = {}
        if not phi.is_fixed:
            info[ORDER_RATIOS] = conditional.log_ratios(normal_part)[-phi.size :]
        return as_params(prior, conditional.at(variates.normal(rng_key, (size,), dtype))), info

    def log_excess(vector: Array) -> Array:
        log_density = prior.log_density(position | as_params(prior, vector), prior.free)
        return log_density + normal_part.squares(vector) / 2

    noise, uniform = normal_and_uniform(fold_in(rng_key, 0), 2 * size, 1, dtype)
    first = noise[:size]
    if is_truncated:
        first = _below_unit_root(fold_in(rng_key, 1), conditional, phi.size, first)
    proposed, current = conditional.at(first), as_vector(prior, position, dtype)
    log_ratio = log_excess(proposed) - log_excess(current)
    vector = accept_or_reject(uniform[0], log_ratio, proposed, current)[0]
    if phi.size > 1 or not prior.is_normal:
        mean = conditional.at(jnp.zeros(size, dtype))
        across = conditional.spread @ noise[size:]
        vector = _elliptical_slice(fold_in(rng_key, 2), log_excess, mean, vector, across)
    free = {name: prior.given(name, position) for name in prior.free}
    if not all(parameter.is_unbounded for parameter in free.values()):
        key = fold_in(rng_key, 3)
        vector = move_within_bounds(key, free, root, normal_part, conditional, log_excess, vector)
    return as_params(prior, vector), {}


def move_as_in_thesis(
    rng_key: Key, prior: JointPrior, root: Array, count: Array, position: Position
) -> tuple[Position, MoveInfo]:
    """Make one Metropolis-Hastings step of the coefficients and ``sigma2``, as Füchsl does.

    The coefficients take a random-walk step of covariance (X'X)^-1, and the precision is proposed
    independently from an exponential distribution.
    """
    dtype, current = root.dtype, as_vector(prior, position, root.dtype)
    noise, uniforms = normal_and_uniform(rng_key, current.size, 2, dtype)
    fitted = condition(root, NormalPrior(0 * current, 0 * current))
    typical = (count - 1) / fitted.misfit
    is_fixed = prior.parameters["sigma2"].is_fixed
    sigma2 = position["sigma2"] if is_fixed else -1 / (typical * jnp.log(uniforms[0]))

    def log_weight(vector: Array, sigma2: Array) -> Array:
        params = position | as_params(prior, vector) | {"sigma2": sigma2}
        log_likelihood = -(count * jnp.log(sigma2) + sum_of_squares(root, vector) / sigma2) / 2
        log_proposal = -1 / (sigma2 * typical) - 2 * jnp.log(sigma2)
        return log_likelihood + prior.log_density(params) - log_proposal

    new, old = (current + fitted.spread @ noise, sigma2), (current, position["sigma2"])
    kept, info = accept_or_reject(uniforms[1], log_weight(*new) - log_weight(*old), new, old)
    return as_params(prior, kept[0]) | {"sigma2": kept[1]}, info


def _below_unit_root(rng_key: Key, conditional: Gaussian, order: int, noise: Array) -> Array:
    """Change the noise so that the sum of the lags is one that a stationary process can have.

    Explosive data press on this constraint. The sum is drawn from its truncated normal, which works
    however far out in the tail the constraint lies.
    """
    direction = conditional.spread[-order:].sum(axis=0)
    mean, variance = direction @ conditional.centre, direction @ direction
    wanted = variates.truncated_normal(rng_key, 1 - 2.0**order, 1.0, mean, jnp.sqrt(variance))
    return noise + direction * (wanted - mean - direction @ noise) / variance


def _elliptical_slice(
    rng_key: Key,
    log_excess_fn: Callable[[Array], Array],
    mean: Array,
    current: Array,
    across: Array,
) -> Array:
    """Take one step of Murray, Adams and MacKay's elliptical slice sampler.

    ``across`` is a draw from the normal factor, less its ``mean``. The version in blackjax needs
    the covariance matrix, whereas only its root is at hand here.
    """

    def at(angle: Array) -> Array:
        return current + (jnp.cos(angle) - 1) * (current - mean) + jnp.sin(angle) * across

    return at(shrink_to_slice(rng_key, lambda x: log_excess_fn(at(x)), 2 * math.pi, current.dtype))
