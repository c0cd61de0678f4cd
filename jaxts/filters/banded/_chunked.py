"""Scalar recursions as scans over chunks of eight times, for a CPU.

XLA keeps a scan's carry in memory, so each step waits several times as long as its arithmetic
takes. Here the steps of a chunk are composed before the carry is needed, and applied to it at once.
The chunks never leave their kernel: a loop that read them beside a vector would not be vectorised.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxts._backend._fused_scan import as_one_kernel
from jaxts._backend._platform import is_wide

_SIZE = ContextVar("chunk_size", default=8)


@contextlib.contextmanager
def single_steps() -> Iterator[None]:
    """Use chunks of one time, which compile sooner, for work that is done only once."""
    token = _SIZE.set(1)
    try:
        yield
    finally:
        _SIZE.reset(token)


def linear_recurrence(multiplier: Array, term: Array, reverse: bool = False) -> Array:
    """Solve ``x[t] = multiplier[t] * x[t-1] + term[t]`` from zero; ``x[t+1]`` if reversed."""
    return _run(_solve, (_chunk_size(), reverse), multiplier, term)


def filtered_precision(start: Array, phi_squared: Array, variance: Array, factor: Array) -> Array:
    """The filtered precision of each state of an AR(1) path with Gaussian factors.

    ``phi_squared`` and ``variance`` are each a scalar, or have one value for each time.
    """
    # Float32 has too little range for the product of several steps.
    size = _chunk_size() if factor.dtype == jnp.float64 else 1
    return _run(_predicted_precision, (size,), start, factor, phi_squared, variance) + factor


def _chunk_size() -> int:
    return 1 if is_wide() else _SIZE.get()


@partial(jax.jit, static_argnums=(0, 1))  # Traced once, however often a sweep calls it.
def _run(function: Callable[..., Array], settings: tuple[int, ...], *arrays: Array) -> Array:
    return as_one_kernel(partial(function, *settings), *arrays)


def _solve(size: int, reverse: bool, multiplier: Array, term: Array) -> Array:
    places = np.arange(size)
    order = places[::-1] if reverse else places

    def step(before: Array, chunk: list[Array]) -> tuple[Array, Array]:
        slope, offset = (part[order[0]] for part in chunk)
        for place in order[1:]:
            is_reached = place >= places if reverse else place <= places
            gain, own = (part[place] for part in chunk)
            slope = jnp.where(is_reached, gain * slope, slope)
            offset = jnp.where(is_reached, gain * offset + own, offset)
        values = jnp.reshape(slope * before[order[-1]] + offset, size)
        return values, values

    chunks = [_in_chunks(part, size) for part in (multiplier, term)]
    values = lax.scan(step, jnp.zeros(size, term.dtype), chunks, reverse=reverse)[1]
    return values.ravel()[: term.size]


def _predicted_precision(size: int, start: Array, *given: Array) -> Array:
    """The precision of each state before its own factor is applied.

    A step maps the precision x to ``(a x + b) / (c x + d)``, and such maps compose like matrices.
    """
    length, dtype, places = given[0].size, given[0].dtype, np.arange(size)

    def step(before: Array, chunk: list[Array | None]) -> tuple[Array, Array]:
        def at(place: int) -> list[Array]:
            pairs = zip(given, chunk, strict=True)
            return [whole if part is None else part[place] for whole, part in pairs]

        factor, phi_squared, variance = at(0)
        a, b, c, d = jnp.ones_like(factor), factor, variance, variance * factor + phi_squared
        for place in places[1:]:
            (factor, phi_squared, variance), is_reached = at(place), place <= places
            a = jnp.where(is_reached, a + factor * c, a)
            b = jnp.where(is_reached, b + factor * d, b)
            c = jnp.where(is_reached, variance * a + phi_squared * c, c)
            d = jnp.where(is_reached, variance * b + phi_squared * d, d)
        predicted = jnp.reshape((a * before[-1] + b) / (c * before[-1] + d), size)
        return predicted, predicted

    first = jnp.full(size, start, dtype)
    chunks = [_in_chunks(part, size) if part.ndim else None for part in given]
    return jnp.append(first[0], lax.scan(step, first, chunks)[1].ravel()[: length - 1])


def _in_chunks(values: Array, size: int) -> Array:
    return jnp.pad(values, (0, -values.size % size)).reshape(-1, size)
