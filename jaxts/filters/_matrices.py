"""Factorisations of small matrices, which may be singular, written as scans.

Most avoid LAPACK on purpose. jaxlib splits a batched LAPACK call over its thread pool and waits for
it, so under ``vmap`` a few independent calls can hold every thread and hang for good. The three
that do call it take one matrix at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._fused_scan import fused_scan
from jaxts._backend._platform import is_cpu


def covariance_root(covariance: Array) -> Array:
    """A Cholesky factor, with a zero column for each direction that has no variance.

    A matrix that is clearly not positive semi-definite gives NaN.
    """
    size, eps = covariance.shape[-1], jnp.finfo(covariance.dtype).eps
    diagonal = jnp.abs(diagonal_of(covariance))
    lowest = -jnp.sqrt(eps) * diagonal.max()

    def eliminate(rest: Array, place: Array) -> tuple[Array, Array]:
        pivot = rest[place][place]
        has_variance = pivot > 4 * size * eps * diagonal[place]
        column = rest[place] * lax.rsqrt(jnp.where(has_variance, pivot, 1))
        column = jnp.where(has_variance & (jnp.arange(size) >= place), column, 0)
        column = jnp.where(pivot >= lowest, column, jnp.nan)
        return rest - jnp.outer(column, column), column

    return fused_scan(eliminate, covariance, jnp.arange(size))[1].T


def cholesky(matrix: Array) -> Array:
    """The Cholesky factor. It holds a zero or NaN if the matrix is not positive definite."""
    return jnp.sqrt(matrix) if len(matrix) == 1 else covariance_root(matrix)


def solve_lower(root: Array, right: Array) -> Array:
    """Solve a lower-triangular system for a matrix of right-hand sides."""
    if len(root) == 1:
        return right / root

    def substitute(rest: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        place, column = inputs
        row = rest[place] / column[place]
        return rest - jnp.outer(column, row), row

    return fused_scan(substitute, right, (jnp.arange(len(root)), root.T))[1]


def invert_lower(root: Array) -> Array:
    """The inverse of a lower-triangular matrix."""
    return solve_lower(root, jnp.eye(len(root), dtype=root.dtype))


def invert(matrix: Array) -> Array:
    """The inverse, by Gauss-Jordan elimination with partial pivoting."""
    size = len(matrix)

    def eliminate(carry: tuple[Array, Array], place: Array) -> tuple[tuple[Array, Array], Array]:
        rows, is_used = carry
        chosen = jnp.argmax(jnp.where(is_used, -1, jnp.abs(rows[:, place])))
        is_chosen, pivot_row = jnp.arange(size) == chosen, rows[chosen] / rows[chosen, place]
        rows = jnp.where(
            is_chosen[:, None], pivot_row[None], rows - jnp.outer(rows[:, place], pivot_row)
        )
        return (rows, is_used | is_chosen), chosen

    start = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]), jnp.zeros(size, bool)
    (rows, _), order = lax.scan(eliminate, start, jnp.arange(size))
    return rows[order, size:]


def triangular_root(factor: Array) -> Array:
    """The lower-triangular L with ``L L' = factor factor'``, by modified Gram-Schmidt."""

    def orthogonalise(rows: Array, place: Array) -> tuple[Array, Array]:
        square = jnp.sum(rows[place] ** 2)
        direction = rows[place] * lax.rsqrt(jnp.where(square > 0, square, 1))
        column = jnp.where(jnp.arange(len(rows)) >= place, rows @ direction, 0)
        return rows - jnp.outer(column, direction), column

    return lax.scan(orthogonalise, factor, jnp.arange(len(factor)))[1].T


def condition_on(own: Array, known: Array) -> tuple[Array, Array]:
    """Condition one linear function of standard normal noise z on another.

    The result is ``(gain, rest)``: given ``k = known @ z``, the vector ``own @ z`` is distributed
    as ``gain @ k + rest @ z`` with fresh noise z.

    A row of ``known`` is skipped if the earlier rows determine it. That is judged relative to the
    row's own size, so a tiny variance beside a huge one is not taken for zero.
    """
    size, width = known.shape
    floors = float(jnp.finfo(known.dtype).eps) ** 1.5 * jnp.sum(known**2, axis=1)
    # The extra columns record which combination of the known values each row has become.
    rows = jnp.hstack([jnp.vstack([known, own]), jnp.eye(size + len(own), size, dtype=own.dtype)])

    def project_out(rows: Array, place: Array) -> tuple[Array, None]:
        overlaps = rows[:, :width] @ rows[place, :width]
        is_new = overlaps[place] > floors[place]
        shares = jnp.where(is_new, overlaps / jnp.where(is_new, overlaps[place], 1), 0)
        return rows - jnp.outer(shares, rows[place]), None

    rows = lax.scan(project_out, rows, jnp.arange(size))[0]
    return -rows[size:, width:], rows[size:, :width]


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, by LAPACK."""
    return _unbatched(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(matrix)


def blocked_cholesky(matrix: Array) -> Array:
    """The Cholesky factor by LAPACK, which is faster than a scan. It has no reverse derivative."""
    return _unbatched(partial(lax.linalg.cholesky, symmetrize_input=False))(matrix)


def solve_transposed(root: Array, right: Array) -> Array:
    """Solve ``root.T @ x = right`` for a lower-triangular matrix and one vector, by LAPACK."""
    solve = partial(lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=True)
    return _unbatched(solve)(root, right[:, None])[:, 0]


def _unbatched(function: Callable[..., Any]) -> Callable[..., Any]:
    if not is_cpu():
        return function
    return jax.custom_batching.sequential_vmap(lambda *arrays: function(*arrays))


def diagonal_of(matrix: Array) -> Array:
    """Like ``jnp.diagonal``, which has a branch by platform that stays behind in a gradient."""
    return matrix.ravel()[:: len(matrix) + 1]


def symmetrize(matrix: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return (matrix + matrix.mT) / 2


def stationary_covariance(transition: Array, covariance: Array) -> Array:
    """Solve ``S = G S G' + W`` for the stationary covariance S, by the doubling algorithm.

    It converges for eigenvalues of G as close as 1e-9 to the unit circle.
    """

    def double(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = pair
        return power @ power, total + power @ total @ power.T

    return symmetrize(lax.fori_loop(0, 36, double, (transition, covariance))[1])
