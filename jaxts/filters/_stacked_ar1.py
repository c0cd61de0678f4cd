"""The AR(1) filter and sampler for several paths at once, with cheap derivatives.

Arrays are ``(series, time)``. The paths are laid end to end, since a CPU runs a scan of scalars
as one native loop, and one of short vectors as many calls. Automatic differentiation would make
a step too large for that, so each recursion has a rule of its own, which is again a recurrence.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts.filters._ar1 import AR1, Backward, linear_recurrence


def forward_filter(law: AR1, precision: Array, information: Array) -> Backward:
    """Condition each path on its factors. The law has one element for each series."""
    is_last = (jnp.arange(precision.shape[1]) == precision.shape[1] - 1)[None]
    phi = jnp.where(is_last, 0, law.coefficient[:, None])
    # With no memory, the step out of one series' last state starts the next series.
    first_variance = jnp.roll(law.initial_variance, -1)
    variance = jnp.where(is_last, first_variance[:, None], law.variance[:, None])
    start = 1 / law.initial_variance[0]
    filtered = _filtered_precision(start, *map(jnp.ravel, (phi**2, variance, precision)))
    weight = 1 / (phi**2 + variance * filtered.reshape(phi.shape))
    gain, spread = phi * weight, variance * weight
    carried = _recurrence(_previous(gain.ravel()), information.ravel(), False)
    return Backward(spread * carried.reshape(phi.shape), gain, jnp.sqrt(spread))


def backward_sample(backward: Backward, noise: Array) -> Array:
    """Map standard normal noise to a draw of the conditioned paths."""
    terms = backward.offset + backward.scale * noise
    return _recurrence(backward.gain.ravel(), terms.ravel(), True).reshape(noise.shape)


def _previous(values: Array, reverse: bool = False) -> Array:
    return jnp.pad(values[1:], (0, 1)) if reverse else jnp.pad(values[:-1], (1, 0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _recurrence(multiplier: Array, term: Array, reverse: bool) -> Array:
    return linear_recurrence(multiplier, term, reverse=reverse)


@_recurrence.defjvp
def _recurrence_change(
    reverse: bool, given: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array]:
    values = _recurrence(*given, reverse)
    terms = changes[0] * _previous(values, reverse) + changes[1]
    return values, linear_recurrence(given[0], terms, reverse=reverse)


@jax.custom_jvp
def _filtered_precision(start: Array, phi_squared: Array, variance: Array, factor: Array) -> Array:
    def step(predicted: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        filtered = predicted + row[2]
        return filtered / (row[0] + row[1] * predicted), filtered

    return lax.scan(step, start, (phi_squared + variance * factor, variance, factor))[1]


@_filtered_precision.defjvp
def _precision_change(given: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    filtered = _filtered_precision(*given)
    weight = (given[1] + given[2] * filtered) ** -2
    terms = _previous(-weight * filtered * (changes[1] + filtered * changes[2])) + changes[3]
    terms += jnp.pad(changes[0][None], (0, terms.size - 1))
    return filtered, linear_recurrence(_previous(given[1] * weight), terms)
