"""Recursions as associative scans, for accelerators, on which each step of a loop is costly.

They do more arithmetic than a loop, but in only log(time) sequential stages.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._platform import is_wide, num_lanes, read_switch

_SWITCH = "JAXTS_PARALLEL_IN_TIME"
# An accelerator is taken to do this many operations in the time that one serial step takes.
_OPERATIONS_PER_STEP = 1e6
# The further operations for each time and lane, over the cube of the number of states.
_EXTRA_OPERATIONS = 40


def is_parallel(length: int, num_states: int = 1) -> bool:
    """Whether to use associative scans for a series of this length.

    A wide program does if they are the cheaper by the cost model in docs/accelerators.md. The
    environment variable ``JAXTS_PARALLEL_IN_TIME`` overrides that.
    """
    choice = read_switch(_SWITCH)
    if choice is not None or not is_wide():
        return bool(choice)
    # A scan goes up and down a tree, and each join of several states eliminates them in turn.
    stages = 2 * math.log2(max(length, 2)) * (1 + num_states)
    extra = _EXTRA_OPERATIONS * num_lanes() * length * num_states**3
    return stages + extra / _OPERATIONS_PER_STEP < length


def linear_recurrence(multiplier: Array, term: Array, reverse: bool = False) -> Array:
    """Solve ``x[t] = multiplier[t] * x[t-1] + term[t]`` from zero; ``x[t+1]`` if reversed."""

    def join(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return second[0] * first[0], second[0] * first[1] + second[1]

    return lax.associative_scan(join, (multiplier, term), reverse=reverse)[1]


def matrix_recurrence(matrices: Array, terms: Array, reverse: bool = False) -> Array:
    """Solve ``x[t] = matrices[t] @ x[t-1] + terms[t]`` from zero; ``x[t+1]`` if reversed."""

    def join(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return second[0] @ first[0], second[0] @ first[1] + second[1]

    with jax.default_matmul_precision("highest"):
        return lax.associative_scan(join, (matrices, terms[..., None]), reverse=reverse)[1][..., 0]


def filtered_precision(start: Array, phi_squared: Array, variance: Array, factor: Array) -> Array:
    """The filtered precision of each state of an AR(1) path with Gaussian factors, time first.

    A step maps the predicted precision x to ``(a x + b) / (c x + d)``. Such maps compose like
    matrices, and nothing cancels, since no entry is negative.
    """

    def join(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        (a, b, c, d), (e, f, g, h) = second, first
        product = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
        size = lax.stop_gradient(sum(product[1:], product[0]))
        return tuple(entry / size for entry in product)

    start, phi_squared, variance = (
        jnp.broadcast_to(x, factor.shape).astype(factor.dtype)
        for x in (start, phi_squared, variance)
    )
    steps = jnp.ones_like(factor), factor, variance, phi_squared + variance * factor
    a, b, c, d = lax.associative_scan(join, steps)
    return jnp.concatenate([start[:1], ((a * start + b) / (c * start + d))[:-1]]) + factor
