"""Truncated normal draws that stay exact far into the tails (after Robert, 1995).

1. Standardise the interval, and measure from the bound that is nearer the mean.
2. If the interval is wide and holds the mean, draw normals until one falls inside it.
3. Otherwise draw by rejection, from an exponential distribution truncated to the interval.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxts._types import Key
from jaxts.variates._normal import normal_and_uniform
from jaxts.variates._rejection import broadcast_floats, rejection_sample


def truncated_normal(
    rng_key: Key,
    lower: ArrayLike,
    upper: ArrayLike,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """Draw from N(loc, scale**2) truncated to [lower, upper].

    Parameters
    ----------
    rng_key
        A JAX random key.
    lower, upper
        The bounds, in the units of the draws. Either may be infinite.
    loc, scale
        The mean and standard deviation before truncation.
    shape
        The shape of the draws. By default it is the broadcast shape of the parameters.

    Returns
    -------
    Array
        The draws, of the given shape; NaN where the interval is empty or a parameter is not valid.

    References
    ----------
    Robert, C. P. (1995). Simulation of truncated normal variables. Statistics and Computing 5,
    121-125.

    Examples
    --------
    Even 40 standard deviations out, the draws are exact:

    >>> import jax
    >>> from jaxts import variates
    >>> draws = variates.truncated_normal(jax.random.key(0), 40.0, float("inf"), shape=(3,))
    >>> print(draws.round())
    [40. 40. 40.]
    """
    lower, upper, loc, scale = broadcast_floats(shape, lower, upper, loc, scale)
    size, shape = loc.size, loc.shape
    # Measure from the bound nearer the mean, so that a far tail loses no digits.
    is_mirrored = upper - loc < loc - lower
    edge = jnp.where(is_mirrored, upper, lower)
    step = jnp.where(is_mirrored, -scale, scale)
    near = (edge - loc) / step
    width = (upper - lower) / scale
    # The normal envelope serves wide intervals around the mean, an exponential all the others.
    is_central = (near < 0) & (width > 2)
    rate = jnp.maximum((near + jnp.hypot(near, 2)) / 2, 0.5)
    peak = jnp.minimum(rate - near, width)

    def propose(key: Key) -> tuple[Array, Array]:
        noise, uniform = normal_and_uniform(key, size, 2 * size, loc.dtype)
        position, test = uniform.reshape(2, *shape)
        central = loc + scale * noise.reshape(shape)
        excess = -jnp.log1p(position * jnp.expm1(-rate * width)) / rate
        log_ratio = (excess - peak) * (rate - near - (excess + peak) / 2)
        is_inside = (central >= lower) & (central <= upper)
        return (
            jnp.where(is_central, central, jnp.clip(edge + step * excess, lower, upper)),
            jnp.where(is_central, is_inside, jnp.log(test) < log_ratio),
        )

    is_valid = (lower < upper) & (scale > 0) & jnp.isfinite(loc + scale)
    return rejection_sample(
        rng_key, propose, jnp.clip(loc, lower, upper), is_valid, least_acceptance=0.45
    )
