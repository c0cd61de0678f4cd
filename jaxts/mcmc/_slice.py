"""Slice sampling of a full conditional that has no closed form.

1. Map the value to its unconstrained coordinate, and draw a height under the density there.
2. Step an interval out around the coordinate, until its ends are below that height.
3. Draw points from the interval, shrinking it after each miss, until one is above that height.

The wide form starts from a long interval instead of stepping out, and tries a fixed number of
points at once. If all miss it stays in place, which is still exact.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._platform import is_wide
from jaxts._types import DType, Key
from jaxts.core._parameters import Parameter
from jaxts.variates._rejection import first_accepted
from jaxts.variates._threefry import open_uniform

_MAX_SHRINKS, _POINTS_IF_WIDE = 100, 16
_LONG_INTERVAL = 8.0


def slice_update(
    rng_key: Key, parameter: Parameter, logdensity_fn: Callable[[Array], Array], value: Array
) -> Array:
    """One slice-sampling step for a scalar, made on its unconstrained scale."""

    def unconstrained(coordinate: Array) -> Array:
        candidate, log_jacobian = parameter.from_real(coordinate.astype(value.dtype))
        log_density = logdensity_fn(candidate) + log_jacobian
        return jnp.where(jnp.isnan(log_density), -jnp.inf, log_density).astype(float)

    if is_wide():
        start = parameter.to_real(value)
        offset = shrink_to_slice(
            rng_key, lambda x: unconstrained(start + x), _LONG_INTERVAL, start.dtype
        )
        return parameter.from_real(start + offset)[0]
    from blackjax.mcmc import slice as slice_sampling  # Slow to import, and seldom needed.

    sampler = slice_sampling.as_top_level_api(
        unconstrained, interval=slice_sampling.stepping_out, max_expansions=20
    )
    # blackjax steps in the widest float that is turned on.
    state, _ = sampler.step(rng_key, sampler.init(parameter.to_real(value).astype(float)))
    return parameter.from_real(jnp.asarray(state.position, value.dtype))[0]


def shrink_to_slice(
    rng_key: Key, logdensity_fn: Callable[[Array], Array], width: float, dtype: DType
) -> Array:
    """Move from zero to a point of a random slice, within an interval of this width around zero."""
    uniforms = open_uniform(rng_key, 2 + (_POINTS_IF_WIDE if is_wide() else _MAX_SHRINKS), dtype)
    zero = jnp.zeros((), dtype)
    height = logdensity_fn(zero) + jnp.log(uniforms[0])
    first = width * (uniforms[1] - jnp.array([1, 0], dtype))

    def try_point(ends: Array, uniform: Array) -> tuple[Array, Array]:
        point = ends[0] + (ends[1] - ends[0]) * uniform
        return jnp.where((point < 0) == jnp.array([True, False]), point, ends), point

    if is_wide():
        points = lax.scan(try_point, first, uniforms[2:], unroll=True)[1]
        return first_accepted(points, jax.vmap(logdensity_fn)(points) > height, zero)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return ~(logdensity_fn(carry[2]) > height) & (carry[0] < _MAX_SHRINKS)

    start = jnp.int32(1), *try_point(first, uniforms[2])
    count, _, point = lax.while_loop(
        unfinished, lambda at: (at[0] + 1, *try_point(at[1], uniforms[2 + at[0]])), start
    )
    return jnp.where(count < _MAX_SHRINKS, point, zero)
