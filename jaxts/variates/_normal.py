"""Normal draws by Box-Muller, in arithmetic that a CPU can vectorise.

In float64, ``jax.random.normal`` spends most of its time in a scalar logarithm. The two
series below are accurate to rounding and compile to SIMD loops.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._platform import compute_once, is_wide
from jaxts._types import DType, Key
from jaxts.variates._threefry import open_uniform

_NUM_TERMS = 11
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(_NUM_TERMS)]
_ATANH_SERIES = [1 / (2 * k + 1) for k in range(_NUM_TERMS)]
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52


def normal(rng_key: Key, shape: Sequence[int] = (), dtype: DType = float) -> Array:
    """Draw standard normals, like ``jax.random.normal`` but faster in float64 on a CPU.

    It uses the Box-Muller transform: for independent uniforms u and v, ``sqrt(-2 log u)`` times the
    cosine and the sine of ``2 pi v`` are independent standard normals. The same key gives different
    values here and in ``jax.random.normal``.

    Parameters
    ----------
    rng_key
        A JAX random key.
    shape
        The shape of the draws.
    dtype
        Their floating-point type. By default it is JAX's default one.

    Returns
    -------
    Array
        Independent draws, of the given shape.

    Examples
    --------
    >>> import jax
    >>> from jaxts import variates
    >>> variates.normal(jax.random.key(0), (2, 3)).shape
    (2, 3)
    """
    return normal_and_uniform(rng_key, math.prod(shape), 0, dtype)[0].reshape(shape)


def normal_and_uniform(
    rng_key: Key, num_normal: int, num_uniform: int, dtype: DType = float
) -> tuple[Array, Array]:
    """Draw a vector of standard normals and an independent one of uniforms on (0, 1).

    Every call of the generator adds to compile time, so a sweep does well to take all its
    noise at once.
    """
    num_pairs = (num_normal + 1) // 2
    uniform = compute_once(open_uniform(rng_key, 2 * num_pairs + num_uniform, dtype))
    radius = jnp.sqrt(-2 * _log(uniform[:num_pairs]))
    turn = uniform[num_pairs : 2 * num_pairs]
    # Row 0 is a cosine and row 1 a sine, each folded to the sine of an angle within 90 degrees.
    distance = jnp.abs(turn[None] - jnp.array([[0.5], [0.25]], uniform.dtype))
    angle = 2 * math.pi * (0.25 - jnp.minimum(distance, 1 - distance))
    sines = jnp.sin(angle) if is_wide() else _odd_series(_SINE_SERIES, angle)
    pairs = compute_once(radius[None] * sines)
    return pairs.reshape(-1)[:num_normal], uniform[2 * num_pairs :]


def polynomial(coefficients: Sequence[float] | Array, x: Array) -> Array:
    """Evaluate a polynomial by Horner's rule, unrolled. The constant term comes first."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _odd_series(coefficients: Sequence[float], x: Array) -> Array:
    return polynomial(coefficients, x * x) * x


def _log(x: Array) -> Array:
    """Logarithm of a positive, finite, not subnormal number."""
    if x.dtype != jnp.float64 or is_wide():
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    log_mantissa = 2 * _odd_series(_ATANH_SERIES, (mantissa - 1) / (mantissa + 1))
    return log_mantissa + exponent.astype(jnp.int32).astype(x.dtype) * math.log(2)
