"""Tuning that many chains share, by pooling what each of them learns in a sweep of warm-up.

The chains must run in step, along named axes of ``vmap`` or ``shard_map``. They start with the same
tuning and make the same updates, so they keep the same.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar

import jax.numpy as jnp
from jax import Array, lax

# The axis of ``vmap`` over chains.
LANES = "lanes"
_AXES: ContextVar[tuple[str, ...]] = ContextVar("shared_axes", default=())
_MAX_SPEED_UP = 3.0


@contextlib.contextmanager
def shared_over(*axes: str) -> Iterator[None]:
    """Trace warm-up so that the chains along these axes share their tuning."""
    token = _AXES.set(axes)
    try:
        yield
    finally:
        _AXES.reset(token)


def num_sharing() -> int:
    """How many chains share this one's tuning, including itself."""
    return math.prod(map(lax.axis_size, _AXES.get()))


def speed_up() -> float:
    """How much larger a step of the tuning may be, since pooling removes most of its noise."""
    return min(math.sqrt(num_sharing()), _MAX_SPEED_UP)


def pooled(values: Array) -> Array:
    """The mean over the sharing chains, without any chain whose value is not finite."""
    if not _AXES.get():
        return values
    is_finite = jnp.isfinite(values)
    total, count = lax.psum(
        (jnp.where(is_finite, values, 0), is_finite.astype(values.dtype)), _AXES.get()
    )
    return total / count
