"""Coordinates in which the correlated model's posterior is close to standard normal.

Each path of log-variances is split into its average over time, called the level, and the deviations
from that average, called the shape.

- The levels and the correlations together make the covariance matrix that the returns have once
  their shapes are divided out. Its inverse is ``W'W`` with ``W = A W0``, where W0 is a fitted
  guess. The elements of the triangular A are nearly independent, however high the correlations.
- Each shape comes from standard normal noise by the transport map of one series, which depends on
  ``phi`` and ``sigma2``. The map's output has an average of its own, the surplus, which the model
  does not use. It is an auxiliary variable with a normal distribution.
- ``mu`` is standardised by its conditional distribution given the path.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._backend._platform import differentiate_once, is_wide
from jaxts._types import Position, Scalar
from jaxts.core._coordinates import free_names
from jaxts.filters._matrices import cholesky, invert_lower
from jaxts.filters.banded import _ar1
from jaxts.mcmc.transport._coordinates import combine_with_prior
from jaxts.models.correlated_volatility._correlation import CORRELATION, as_correlation
from jaxts.models.correlated_volatility._problem import Problem
from jaxts.models.stochastic_volatility._densities import PATH
from jaxts.variates._special import fast_log

Coordinates = dict[str, Array]
SHAPE_NAMES = ("phi", "sigma2")
# The softplus turns at a root of sigma2 this many times below its mean.
_SHARPNESS = 2.5
_FEW_SERIES, _SMALL_MATRIX = 8, 256


class Frame(NamedTuple):
    """The tuning that defines the coordinates. Any values leave the posterior invariant.

    ``root`` is the inverse of ``whitener``, W0. ``precision`` and ``information`` are the sites: a
    normal approximation to the likelihood of each state. ``loc`` and ``scale`` standardise the
    unconstrained ``phi`` and ``sigma2``.
    """

    root: Float[Array, "series series"]
    whitener: Float[Array, "series series"]
    precision: Float[Array, "series time"]
    information: Float[Array, "series time"]
    loc: Coordinates
    scale: Coordinates


class Point(NamedTuple):
    """The parameters and paths that some coordinates map to.

    ``level`` is in the problem's units. ``log_weight`` is the prior log-density of the coordinates,
    with the Jacobian of the map.
    """

    position: Position
    level: Float[Array, " series"]
    shape: Float[Array, "series time"]
    whitener: Float[Array, "series series"]
    log_weight: Scalar


def to_point(problem: Problem, frame: Frame, coordinates: Coordinates) -> Point:
    """Map coordinates to parameters and paths."""
    parameters, dtype = problem.parameters, problem.values.dtype
    level, correlation, whitener, log_weight = _to_covariance(problem, frame, coordinates)
    params = {CORRELATION: correlation}
    for name in SHAPE_NAMES:
        if parameters[name].is_fixed:
            params[name] = parameters[name].fixed_value(dtype)
        else:
            real, log_slopes = _bend(frame, name, coordinates[name])
            log_weight += log_slopes.sum()
            params[name], log_slopes = parameters[name].from_real(real)
            log_weight += log_slopes.sum() + parameters[name].log_prior(params[name])

    backward = transport_map(problem, frame, params)
    drawn = _ar1.backward_sample(backward, coordinates["noise"])
    surplus, surplus_precision = problem.average(drawn), _surplus_precision(problem, frame, params)
    shape = differentiate_once(drawn - surplus[:, None])
    log_weight += jnp.sum(fast_log(backward.scale))
    log_weight += jnp.sum(jnp.log(surplus_precision) - surplus_precision * surplus**2) / 2

    average, mu = level + 2 * jnp.log(problem.unit), parameters["mu"]
    if mu.is_fixed:
        params["mu"] = mu.fixed_value(dtype)
    else:
        loc, scale = _moments_of_mu(problem, params, average, shape)
        params["mu"], log_slopes = mu.from_real(loc + scale * coordinates["mu"])
        log_weight += jnp.sum(log_slopes + jnp.log(scale)) + mu.log_prior(params["mu"])
    log_weight += problem.log_path_density(params, shape + (average - params["mu"])[:, None])
    return Point(params | {PATH: (average[:, None] + shape).T}, level, shape, whitener, log_weight)


def to_coordinates(problem: Problem, frame: Frame, position: Position, noise: Array) -> Coordinates:
    """The inverse of ``to_point``. The surplus averages come from a standard normal ``noise``."""
    parameters, average = problem.parameters, problem.average(position[PATH].T)
    shape, level = position[PATH].T - average[:, None], average - 2 * jnp.log(problem.unit)
    coordinates = _from_covariance(problem, frame, level, position[CORRELATION])
    for name in set(SHAPE_NAMES) & set(free_names(parameters)):
        coordinates[name] = _unbend(frame, name, parameters[name].to_real(position[name]))
    if not parameters["mu"].is_fixed:
        loc, scale = _moments_of_mu(problem, position, average, shape)
        coordinates["mu"] = (parameters["mu"].to_real(position["mu"]) - loc) / scale
    drawn = shape + (noise / jnp.sqrt(_surplus_precision(problem, frame, position)))[:, None]
    backward = transport_map(problem, frame, position)
    return coordinates | {"noise": jax.vmap(_ar1.whiten)(backward, drawn)}


def log_likelihood(problem: Problem, whitener: Array, shape: Array, filled: Array) -> Array:
    """Return the log-density of the returns, with the missing ones taken from ``filled``.

    ``filled`` has draws of the missing returns with their shapes divided out, and zeros elsewhere.
    """
    shape = jnp.where(problem.is_observed, shape, 0) if problem.may_have_gaps else shape
    factor = jnp.exp(-shape / 2)
    white = _product(whitener, problem.values * factor + filled)
    rounding = jnp.sum(whitener**2, axis=0)[:, None] * (problem.zero_sd * factor) ** 2
    log_determinant = problem.row_weight.sum() * jnp.sum(jnp.log(jnp.einsum("ii->i", whitener)))
    # The observed shapes sum to zero, so their Jacobian adds nothing.
    return log_determinant - jnp.sum(white**2 + rounding, axis=1).sum() / 2


def transport_map(problem: Problem, frame: Frame, params: Position) -> _ar1.Backward:
    """Each series' map from noise to its shape."""
    ar1 = problem.path_prior(params)
    return _ar1.forward_filter(ar1, frame.precision, frame.information)


def _product(left: Array, right: Array) -> Array:
    """A matrix product. For a few series, calling a library costs more than the arithmetic."""
    if is_wide() or (len(right) > _FEW_SERIES and right.size > _SMALL_MATRIX):
        return left @ right
    return jnp.sum(left[:, :, None] * right[None], axis=1)


def _bend(frame: Frame, name: str, coordinate: Array) -> tuple[Array, Array]:
    """Map a coordinate to an unconstrained value, and give the log-Jacobian less a constant.

    The posterior of the root of ``sigma2`` is nearly normal except close to zero, so that root is a
    softplus of the coordinate.
    """
    loc, linear = frame.loc[name], frame.loc[name] + frame.scale[name] * coordinate
    if name != "sigma2":
        return linear, jnp.zeros_like(linear)
    bent = _SHARPNESS * linear / loc
    root = jax.nn.softplus(bent)
    return 2 * jnp.log(root * loc / _SHARPNESS), bent - root - jnp.log(root)


def _unbend(frame: Frame, name: str, real: Array) -> Array:
    """Map an unconstrained value to its coordinate, which undoes ``_bend``."""
    loc = frame.loc[name]
    if name == "sigma2":
        root = _SHARPNESS * jnp.exp(real / 2) / loc
        real = (root + jnp.log(-jnp.expm1(-root))) * loc / _SHARPNESS
    return (real - loc) / frame.scale[name]


def straighten(name: str, real: Array) -> Array:
    """Transform an unconstrained value to the scale on which ``loc`` and ``scale`` are fitted."""
    return jnp.exp(real / 2) if name == "sigma2" else real


def _precision_of_mean(problem: Problem, params: Position) -> Array:
    return _ar1.precision_of_mean(problem.path_prior(params), problem.values.shape[1])


def _surplus_precision(problem: Problem, frame: Frame, params: Position) -> Array:
    return _precision_of_mean(problem, params) + frame.precision.sum(axis=1)


def _moments_of_mu(
    problem: Problem, params: Position, average: Array, shape: Array
) -> tuple[Array, Array]:
    """Return the rough mean and standard deviation of the unconstrained ``mu`` given the path."""
    ar1, precision = problem.path_prior(params), _precision_of_mean(problem, params)
    if not problem.parameters["mu"].is_unbounded:
        return jnp.zeros_like(average), jnp.ones_like(average)
    phi, total = ar1.coefficient, shape.sum(axis=1)
    steps = total - shape[:, 0] - phi * (total - shape[:, -1])
    information = shape[:, 0] / ar1.initial_variance + (1 - phi) * steps / ar1.variance
    loc = average + information / precision
    return combine_with_prior(problem.parameters["mu"].prior, loc, precision)


def _level_scale(problem: Problem, frame: Frame) -> Array:
    return 1 / jnp.sqrt(1 + frame.precision.sum(axis=1))


def _step_scale(problem: Problem) -> Array:
    """The standard deviation of each element of A, with the diagonal in logs."""
    size = problem.unit.size
    count = size + problem.row_weight.sum()
    return 1 / jnp.sqrt(count * (1 + jnp.eye(size, dtype=count.dtype)))


def _to_covariance(
    problem: Problem, frame: Frame, coordinates: Coordinates
) -> tuple[Array, Array, Array, Array]:
    """The levels, the correlations, W, and the log-density that the correlations' prior gives."""
    parameter, size = problem.parameters[CORRELATION], len(frame.root)
    identity = jnp.eye(size, dtype=frame.root.dtype)
    if parameter.is_fixed:
        change = _level_scale(problem, frame) * coordinates["level"]
        level = jnp.log(jnp.sum(frame.root**2, axis=1)) + change
        whitener = frame.whitener * jnp.exp(-change / 2)[None]
        return level, parameter.fixed_value(level.dtype), whitener, jnp.zeros((), level.dtype)
    steps = _step_scale(problem) * coordinates["covariance"]  # Its upper triangle is unused.
    log_diagonal, below = jnp.einsum("ii->i", steps), jnp.tril(steps, -1)
    whitener = _product(below + identity * jnp.exp(log_diagonal)[None], frame.whitener)
    # The powers of a strictly triangular matrix vanish, so a few products invert A.
    power = -below * jnp.exp(-log_diagonal)[:, None]
    inverse = identity + power
    for _ in range((size - 1).bit_length() - 1):
        power = _product(power, power)
        inverse += _product(inverse, power)
    root = _product(frame.root, inverse * jnp.exp(-log_diagonal)[None])
    level = jnp.log(jnp.sum(root**2, axis=1))
    log_determinant = -2 * log_diagonal.sum()
    log_weight = (parameter.concentration - 1) * (log_determinant - level.sum())  # type: ignore[attr-defined]
    log_weight += (size + 1) * (log_determinant - level.sum() / 2)
    log_weight += jnp.sum(jnp.arange(2, size + 2, dtype=level.dtype) * log_diagonal)
    return level, as_correlation(_product(root, root.T)), whitener, log_weight.astype(level.dtype)


def _from_covariance(
    problem: Problem, frame: Frame, level: Array, correlation: Array
) -> Coordinates:
    if problem.parameters[CORRELATION].is_fixed:
        change = level - jnp.log(jnp.sum(frame.root**2, axis=1))
        return {"level": change / _level_scale(problem, frame)}
    factor = invert_lower(jnp.exp(level / 2)[:, None] * cholesky(correlation)) @ frame.root
    steps = jnp.tril(factor, -1) + jnp.diag(jnp.log(jnp.diag(factor)))
    return {"covariance": steps / _step_scale(problem)}
