"""Updating variances and degrees of freedom given the errors."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxts._types import Key, Position
from jaxts.core._errors import ErrorDistribution
from jaxts.core._parameters import Parameter
from jaxts.mcmc._random_walk import varied_lengths, walk
from jaxts.models._shared import draw_conjugate_variance
from jaxts.models.dlm._problem import Problem
from jaxts.variates._normal import normal_and_uniform
from jaxts.variates._threefry import fold_in

_WALK_STEPS = 4


def draw_variances(rng_key: Key, problem: Problem, position: Position) -> Position:
    """The Gibbs step for the plain variances, given the errors and any weights."""
    squares = problem.errors(position) ** 2 * position.get("weights", 1)
    drawn = {}
    for number, (name, columns) in enumerate(problem.plain_variances.items()):
        parameter = problem.parameters[name]
        count, total = (
            _sum_for(parameter, part[:, columns])
            for part in (problem.is_real.astype(squares.dtype), squares)
        )
        drawn[name] = draw_variance(
            fold_in(rng_key, number), parameter, position[name], count, total
        )
    return drawn


def move_df(rng_key: Key, problem: Problem, position: Position) -> Position:
    """Move the degrees of freedom given the errors, with the weights integrated out."""
    if problem.parameters["df"].is_fixed:
        return {}
    squares, is_real = problem.standard_squares(position), problem.is_real

    def log_likelihood(df: Array) -> Array:
        return jnp.sum(jnp.where(is_real, ErrorDistribution(df).log_density(squares), 0))

    spread = jnp.asarray(3 * is_real.size**-0.5, squares.dtype)
    return {"df": _walk(rng_key, problem.parameters["df"], log_likelihood, position["df"], spread)}


def draw_variance(
    rng_key: Key, parameter: Parameter, value: Array, count: Array, total: Array
) -> Array:
    """Update a variance, given ``count`` normal errors with this sum of squares."""
    drawn = draw_conjugate_variance(rng_key, parameter.prior, value, count, total)
    if drawn is not None:
        return drawn

    def log_likelihood(variance: Array) -> Array:
        return -(count * jnp.log(variance) + total / variance) / 2

    return _walk(rng_key, parameter, log_likelihood, value, jnp.sqrt(2 / (count + 1)))


def _walk(
    rng_key: Key,
    parameter: Parameter,
    log_likelihood_fn: Callable[[Array], Array],
    value: Array,
    spread: Array,
) -> Array:
    """A few random-walk steps for each element of a positive parameter, on its unconstrained scale.

    ``spread`` is about the posterior sd of its log. The steps vary, in case the prior is tighter.
    """

    def log_density(coordinate: Array) -> Array:
        candidate, log_slopes = parameter.from_real(coordinate)
        return log_likelihood_fn(candidate) + parameter.log_prior_terms(candidate) + log_slopes

    # Steps of a unit size also suit a prior with a narrow support, and cross its gaps.
    spreads = [spread] if parameter.fills_domain else [jnp.ones_like(spread), spread]
    sizes = jnp.stack([jnp.broadcast_to(x, value.shape) for x in spreads]).repeat(_WALK_STEPS, 0)
    normals, uniforms = normal_and_uniform(rng_key, 2 * sizes.size, sizes.size, value.dtype)
    steps = 2 * sizes * varied_lengths(normals).reshape(sizes.shape)
    end = walk(log_density, parameter.to_real(value), steps, uniforms.reshape(sizes.shape))[0]
    return parameter.from_real(end)[0]


def _sum_for(parameter: Parameter, values: Array) -> Array:
    """Sum over time, and over the columns too where they share one variance."""
    return values.sum(axis=0 if parameter.shape else None)
