"""A Gaussian approximation to the posterior of a latent AR(1) path.

The log-likelihood of each observation is replaced by a quadratic in its state: a site. Sites
only steer the samplers. Poor ones cost speed, never exactness.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts.filters import _ar1
from jaxts.mcmc._kernel import Position
from jaxts.mcmc._parameters import Parameter

_DAMPING = 0.7
_MAX_SHIFT = 1.5
# Across a long gap the variance is the prior's, over which a likelihood need not be tame.
_MAX_VARIANCE = 4.0


class LatentTarget(NamedTuple):
    """A posterior with an AR(1) path, where each observation depends on one state.

    Attributes
    ----------
    parameters
        The model's parameters.
    path_name, mean_name
        The names in a position of the path, and of the parameter that is its mean.
    law_fn
        The law of the path less its mean, given the parameters.
    site_log_likelihood_fn
        ``(params, path)`` to the log-likelihood of each observation, up to a constant. It is
        concave in the path, and zero where the observation is missing.
    guess
        Rough parameters and path, which depend on the data alone.
    """

    parameters: dict[str, Parameter]
    path_name: str
    mean_name: str
    law_fn: Callable[[Position], _ar1.AR1]
    site_log_likelihood_fn: Callable[[Position, Array], Array]
    guess: Position


class Sites(NamedTuple):
    """The quadratics ``slope * (h - centre) - precision * (h - centre)**2 / 2``."""

    centre: Array
    slope: Array
    precision: Array

    def log_likelihood(self, path: Array) -> Array:
        """The sum of the quadratics."""
        distance = path - self.centre
        return jnp.sum(distance * (self.slope - self.precision * distance / 2))

    def score(self, path: Array) -> Array:
        """The derivative of each quadratic."""
        return self.slope - self.precision * (path - self.centre)


def exact_score(target: LatentTarget, params: Position, path: Array) -> Array:
    """The derivative of each observation's log-likelihood."""
    return jax.grad(lambda h: jnp.sum(target.site_log_likelihood_fn(params, h)))(path)


def condition(target: LatentTarget, params: Position, sites: Sites) -> _ar1.Backward:
    """The approximate posterior of the path less its mean."""
    information = sites.score(params[target.mean_name])
    return _ar1.forward_filter(target.law_fn(params), sites.precision, information)


def initial_sites(target: LatentTarget, params: Position) -> Sites:
    """Sites around the guessed path."""
    centre = target.guess[target.path_name]
    return _average_over(target, params, centre, jnp.full_like(centre, 0.1))


def refine_sites(target: LatentTarget, params: Position, sites: Sites) -> tuple[Sites, Array]:
    """One damped step to the variational sites, and the largest move of a centre."""
    backward = condition(target, params, sites)
    mean = params[target.mean_name] + _ar1.backward_sample(backward, jnp.zeros_like(sites.centre))
    shift = jnp.clip(mean - sites.centre, -_MAX_SHIFT, _MAX_SHIFT)
    variance = jnp.minimum(_ar1.marginal_variance(backward), _MAX_VARIANCE)
    new = _average_over(target, params, sites.centre + shift, variance)
    slope = _DAMPING * new.slope + (1 - _DAMPING) * sites.score(new.centre)
    precision = _DAMPING * new.precision + (1 - _DAMPING) * sites.precision
    return Sites(new.centre, slope, precision), jnp.max(jnp.abs(shift))


def approximate_path(rng_key: Array, target: LatentTarget, params: Position) -> Array:
    """Draw a starting path from the approximation at these parameters."""
    sites = lax.fori_loop(
        0, 20, lambda _, old: refine_sites(target, params, old)[0], initial_sites(target, params)
    )
    noise = jax.random.normal(rng_key, sites.centre.shape, sites.centre.dtype)
    return params[target.mean_name] + _ar1.backward_sample(condition(target, params, sites), noise)


def _average_over(target: LatentTarget, params: Position, mean: Array, variance: Array) -> Sites:
    """Expected slope and curvature under N(mean, variance), by three-point Gauss-Hermite."""

    def derivatives(path: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda h: exact_score(target, params, h), (path,), (jnp.ones_like(path),))

    nodes = jnp.array([[-math.sqrt(3)], [0.0], [math.sqrt(3)]], mean.dtype)
    slopes, curvatures = jax.vmap(derivatives)(mean[None] + nodes * jnp.sqrt(variance)[None])

    def average(values: Array) -> Array:
        return (values[0] + 4 * values[1] + values[2]) / 6

    return Sites(mean, average(slopes), jnp.maximum(-average(curvatures), 0))
