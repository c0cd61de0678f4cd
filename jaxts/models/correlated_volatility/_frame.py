"""Fit the sampler's coordinates to the data, and refine them in warm-up."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxts._types import Position
from jaxts.core._coordinates import free_names, nearest_coordinates, split
from jaxts.filters._matrices import cholesky, invert_lower
from jaxts.filters.banded import _ar1
from jaxts.mcmc._sharing import pooled, speed_up
from jaxts.models.correlated_volatility._coordinates import (
    SHAPE_NAMES,
    Frame,
    straighten,
    transport_map,
)
from jaxts.models.correlated_volatility._correlation import CORRELATION, as_correlation
from jaxts.models.correlated_volatility._problem import Problem
from jaxts.models.stochastic_volatility._densities import PATH

_GUESS = {"phi": 0.9, "sigma2": 0.05}
# A draw has a weight of this over its number, so that the first ones are soon forgotten.
_FORGETTING = 2.0
_PRIOR_DRAWS = 10


def guess_shape_params(problem: Problem) -> Position:
    """Rough values of ``phi`` and ``sigma2``."""
    size, dtype = problem.unit.size, problem.values.dtype
    return {name: jnp.full(size, value, dtype) for name, value in _GUESS.items()}


def rough_covariance(problem: Problem) -> Array:
    """Estimate the covariance of the clipped returns, shrunk so that it is positive definite."""
    values = jnp.clip(problem.values, -4, 4)
    counts = problem.is_observed.sum(axis=1).astype(values.dtype)
    scaled = values / jnp.sqrt(1 + counts)[:, None]
    return scaled @ scaled.T + jnp.diag(1 / (1 + counts))


def fit_frame(problem: Problem) -> Frame:
    """A first frame, which depends on the data alone."""
    root, whitener = _roots(problem, rough_covariance(problem))
    parameters = {name: problem.parameters[name] for name in SHAPE_NAMES}
    guess = guess_shape_params(problem)
    loc = split(parameters, nearest_coordinates(parameters, guess, root.dtype))
    scale = {
        name: jnp.abs(straighten(name, x + 0.7) - straighten(name, x)) for name, x in loc.items()
    }
    loc = {name: straighten(name, x) for name, x in loc.items()}
    precision, score = _sites(problem, whitener, jnp.clip(problem.values, -4, 4), 0.0)
    return Frame(root, whitener, precision, score / 2, loc, scale)


def rough_path(problem: Problem, frame: Frame, params: Position, noise: Array) -> Array:
    """Draw log-variances, ``(time, series)``, from which a chain can start."""
    drawn = _ar1.backward_sample(transport_map(problem, frame, params), noise)
    level = jnp.log(jnp.sum(frame.root**2, axis=1)) + 2 * jnp.log(problem.unit)
    return (drawn + (level - problem.average(drawn))[:, None]).T


def learn_frame(
    problem: Problem, frame: Frame, position: Position, filled: Array, iteration: Array
) -> Frame:
    """Fold a warm-up draw into the running averages."""
    path = position[PATH].T - 2 * jnp.log(problem.unit)[:, None]
    weight = speed_up() * _FORGETTING / (iteration + _PRIOR_DRAWS).astype(path.dtype)

    def blend(old: Array, new: Array) -> Array:
        return old + weight * (pooled(new) - old)

    level = problem.average(path)
    shape, sd = jnp.where(problem.is_observed, path - level[:, None], 0), jnp.exp(level / 2)
    covariance = position[CORRELATION] * jnp.outer(sd, sd)
    factor = jnp.exp(-shape / 2)
    whitener = invert_lower(cholesky(covariance))
    precision, score = _sites(problem, whitener, problem.values * factor + filled, factor)
    loc, scale = dict(frame.loc), dict(frame.scale)
    for name in set(SHAPE_NAMES) & set(free_names(problem.parameters)):
        real = straighten(name, problem.parameters[name].to_real(position[name]))
        scale[name] = jnp.sqrt(blend(scale[name] ** 2, (real - loc[name]) ** 2))
        loc[name] = blend(loc[name], real)
    learnt = Frame(
        *_roots(problem, blend(frame.root @ frame.root.T, covariance)),
        blend(frame.precision, precision),
        blend(frame.information, score + precision * shape),
        loc,
        scale,
    )
    is_finite = jnp.isfinite(sum(map(jnp.sum, jax.tree.leaves(learnt))))
    return jax.tree.map(partial(jnp.where, is_finite), learnt, frame)


def _roots(problem: Problem, covariance: Array) -> tuple[Array, Array]:
    """Return a covariance's Cholesky factor and its inverse, keeping any fixed correlations."""
    parameter, dtype = problem.parameters[CORRELATION], covariance.dtype
    correlation = parameter.fixed_value(dtype) if parameter.is_fixed else as_correlation(covariance)
    root = jnp.sqrt(jnp.diag(covariance))[:, None] * cholesky(correlation)
    return root, invert_lower(root)


def _sites(
    problem: Problem, whitener: Array, values: Array, factor: Array | float
) -> tuple[Array, Array]:
    """Return the log-likelihood's curvature and slope in each state, given the other states."""
    precision = whitener.T @ whitener
    diagonal = jnp.diag(precision)[:, None]
    cross = values * (precision @ values) + diagonal * (problem.zero_sd * factor) ** 2
    curvature = jnp.maximum(cross + diagonal * values**2, 0) / 4
    slope = (cross - 1) / 2
    return jnp.where(problem.is_observed, curvature, 0), jnp.where(problem.is_observed, slope, 0)
