"""A Gaussian AR(1) path times one Gaussian factor per time: filter, sampler and smoother.

The path is ``x[t] = coefficient * x[t-1] + N(0, variance)``, with
``x[0] ~ N(0, initial_variance)``. The factor at time t is
``exp(information[t] * x[t] - precision[t] * x[t]**2 / 2)``; zeros mean no observation. The
product has a tridiagonal precision matrix, and the forward filter is its Cholesky factorisation.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxts.filters import _parallel


class AR1(NamedTuple):
    """The law of a zero-mean Gaussian AR(1) path."""

    coefficient: Array
    variance: Array
    initial_variance: Array


class Backward(NamedTuple):
    """The conditioned path in reverse: ``x[t] = offset[t] + gain[t] x[t+1] + scale[t] z[t]``.

    The z are independent standard normals, and the last gain is zero.
    """

    offset: Array
    gain: Array
    scale: Array


def linear_recurrence(multiplier: Array, term: Array, *, reverse: bool = False) -> Array:
    """Solve ``x[t] = multiplier[t] * x[t-1] + term[t]`` from zero; ``x[t+1]`` if reversed."""
    if _parallel.is_parallel(len(term)):
        return _parallel.linear_recurrence(multiplier, term, reverse)

    def step(previous: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        current = inputs[0] * previous + inputs[1]
        return current, current

    return lax.scan(step, jnp.zeros_like(term[0]), (multiplier, term), reverse=reverse)[1]


def follow_lags(phi: Array, lags: Array, shocks: Array) -> Array:
    """The values that follow the ``lags``, latest first. A shock includes any intercept."""

    def step(lags: Array, shock: Array) -> tuple[Array, Array]:
        value = shock + jnp.sum(phi * lags)
        return jnp.append(value, lags[:-1]), value

    return lax.scan(step, lags, shocks)[1]


def log_density(law: AR1, path: Array) -> Array:
    """Log-density of a path under the AR(1) law."""
    innovations = path[1:] - law.coefficient * path[:-1]
    return -0.5 * (
        path.size * math.log(2 * math.pi)
        + jnp.log(law.initial_variance)
        + path[0] ** 2 / law.initial_variance
        + innovations.size * jnp.log(law.variance)
        + jnp.sum(innovations**2) / law.variance
    )


def simulate(law: AR1, noise: Array) -> Array:
    """The path whose standardised innovations are ``noise``."""
    variance = jnp.where(jnp.arange(noise.size) == 0, law.initial_variance, law.variance)
    return linear_recurrence(jnp.full_like(noise, law.coefficient), jnp.sqrt(variance) * noise)


def forward_filter(law: AR1, precision: Array, information: Array) -> Backward:
    """Condition the path on the factors.

    The information form adds only positive precisions, so it stays accurate in float32 and
    as the coefficient nears 1.
    """
    if _parallel.is_parallel(len(precision)):
        return _parallel_filter(law, precision, information)
    phi, variance = law.coefficient, law.variance
    phi_squared = phi * phi

    def step(
        predicted: tuple[Array, Array], factor: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        # Grouped so that each step waits for only one multiply-add and one division.
        pivot = (phi_squared + variance * factor[0]) + variance * predicted[0]
        weight = 1 / pivot
        weighted = (phi * predicted[1] + factor[1]) * weight
        return ((predicted[0] + factor[0]) / pivot, weighted), (weight, weighted)

    start = (jnp.asarray(1 / law.initial_variance, precision.dtype), jnp.zeros_like(precision[0]))
    (last_precision, _), (weight, weighted) = lax.scan(step, start, (precision, information))
    return _reverse(law, last_precision, weight, weighted)


def varying_forward_filter(
    law: AR1, drift: Array, precision: Array, information: Array
) -> Backward:
    """The same where the step out of each time has its own coefficient, variance and drift."""
    phi, variance, pull = law.coefficient, law.variance, (drift / law.variance).at[-1].set(0)
    information += jnp.roll(pull, 1) - phi * pull
    if _parallel.is_parallel(len(precision)):
        return _parallel_filter(law, precision, information)

    def step(
        predicted: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        pivot = row[0] + row[1] * predicted[0]
        weight = 1 / pivot
        weighted = (row[2] * predicted[1] + row[4]) * weight
        return ((predicted[0] + row[3]) / pivot, weighted), (weight, weighted)

    start = (jnp.asarray(1 / law.initial_variance, precision.dtype), jnp.zeros_like(precision[0]))
    rows = phi * phi + variance * precision, variance, jnp.roll(phi, 1), precision, information
    (last_precision, _), (weight, weighted) = lax.scan(step, start, rows)
    return _reverse(law, last_precision, weight, weighted)


def _parallel_filter(law: AR1, precision: Array, information: Array) -> Backward:
    phi, variance = jnp.broadcast_to(law.coefficient, precision.shape), law.variance
    filtered = _parallel.filtered_precision(1 / law.initial_variance, phi**2, variance, precision)
    weight = 1 / (phi**2 + variance * filtered)
    weighted = _parallel.linear_recurrence(jnp.roll(phi, 1) * weight, information * weight)
    return _reverse(law, filtered[-1] * weight[-1], weight, weighted)


def _reverse(law: AR1, last_precision: Array, weight: Array, weighted: Array) -> Backward:
    # The last state has no successor, so its law is the filtered one.
    is_last = jnp.arange(weight.size) == weight.size - 1
    spread = jnp.where(is_last, 1 / last_precision, law.variance)
    gain = jnp.where(is_last, 0, law.coefficient * weight)
    return Backward(spread * weighted, gain, jnp.sqrt(spread * weight))


def backward_sample(backward: Backward, noise: Array) -> Array:
    """Map standard normal noise to a draw of the conditioned path; zeros give its mean."""
    return linear_recurrence(backward.gain, backward.offset + backward.scale * noise, reverse=True)


def whiten(backward: Backward, path: Array) -> Array:
    """The noise that ``backward_sample`` maps to this path."""
    return (path - backward.offset - backward.gain * jnp.roll(path, -1)) / backward.scale


def pull_back(backward: Backward, gradient: Array) -> Array:
    """Turn a gradient with respect to the path into one with respect to its noise."""
    if _parallel.is_parallel(len(gradient)):
        return backward.scale * _parallel.linear_recurrence(jnp.roll(backward.gain, 1), gradient)

    def step(inherited: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        total = inherited + inputs[1]
        return inputs[0] * total, total

    totals = lax.scan(step, jnp.zeros_like(gradient[0]), (backward.gain, gradient))[1]
    return backward.scale * totals


def marginal_variance(backward: Backward) -> Array:
    """Variance of each state of the conditioned path."""
    return linear_recurrence(backward.gain**2, backward.scale**2, reverse=True)


def log_jacobian(backward: Backward) -> Array:
    """Log-determinant of the map from noise to path."""
    # Logarithms are slow and products fast. Float32 has too little range for long products.
    group = 8 if backward.scale.dtype == jnp.float64 else 1
    padded = jnp.pad(backward.scale, (0, -backward.scale.size % group), constant_values=1)
    return jnp.sum(jnp.log(math.prod(padded.reshape(group, -1))))
