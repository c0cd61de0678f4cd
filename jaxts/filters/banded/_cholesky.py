"""The Cholesky factor of a banded matrix, and solves with it, in one scan each.

Row t of an array of bands holds the elements ``(t, t), (t + 1, t), ..., (t + width, t)``.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxts._backend._fused_scan import fused_scan, total
from jaxts._types import TimeVector

Bands = Float[Array, "time width+1"]
_Pair = tuple[Array, Array]


def factorise(bands: Bands, right: TimeVector) -> tuple[Bands, TimeVector]:
    """Return the bands of the lower factor L of a positive definite matrix, and ``L^-1 right``."""

    def eliminate(taken: _Pair, inputs: _Pair) -> tuple[_Pair, _Pair]:
        # ``taken`` is what the earlier columns of the factor take from the next rows.
        column = inputs[0] - jnp.pad(taken[0][0], (0, 1))
        scale = lax.rsqrt(column[0])
        column, solved = scale * column, scale * (inputs[1] - taken[1][0])
        block = jnp.pad(taken[0][1:, 1:], (0, 1)) + jnp.outer(column[1:], column[1:])
        return (block, jnp.pad(taken[1][1:], (0, 1)) + column[1:] * solved), (column, solved)

    zeros = jnp.zeros_like(bands[0, 1:])
    return fused_scan(eliminate, (jnp.outer(zeros, zeros), zeros), (bands, right))[1]


def solve_transposed(factor: Bands, right: TimeVector) -> TimeVector:
    """Solve ``L' x = right``."""

    def substitute(later: Array, inputs: _Pair) -> _Pair:
        value = (inputs[1] - total(inputs[0][1:] * later)) / inputs[0][0]
        return jnp.append(value, later[:-1]), value

    return fused_scan(substitute, jnp.zeros_like(factor[0, 1:]), (factor, right), reverse=True)[1]


def lag_products(taps: Float[Array, " lag"]) -> Float[Array, "lag band"]:
    """``taps[k] * taps[k + d]`` in row k and column d, and zero where that is past the end."""
    size = taps.size
    return taps[:, None] * jnp.stack([jnp.pad(taps[d:], (0, d)) for d in range(size)], axis=1)
