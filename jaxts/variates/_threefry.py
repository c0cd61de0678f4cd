"""JAX's default generator, in forms that suit a CPU.

On a CPU ``jax.random`` runs Threefry as a loop of some seventy small kernels, which is slow
to compile and to call once per sweep. Here it is one kernel, and gives the same bits.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxts._backend._platform import is_wide
from jaxts._types import DType, Key

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)


def as_typed_key(rng_key: Key) -> Key:
    """Return a typed key, given either that or a raw key from ``jax.random.PRNGKey``."""
    is_typed = jnp.issubdtype(rng_key.dtype, jax.dtypes.prng_key)
    return rng_key if is_typed else jax.random.wrap_key_data(rng_key)


def fold_in(rng_key: Key, number: ArrayLike) -> Key:
    """The same key as ``jax.random.fold_in``."""
    rng_key = as_typed_key(rng_key)
    if is_wide() or not _is_threefry(rng_key):
        return jax.random.fold_in(rng_key, number)
    words = _traced_once(jax.random.key_data(rng_key), jnp.full((), number, jnp.uint32))
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def open_uniform(rng_key: Key, size: int, dtype: DType) -> Array:
    """Draw uniforms as ``jax.random.uniform`` does, but moved half a step, so never 0 or 1."""
    rng_key, dtype = as_typed_key(rng_key), jnp.result_type(dtype)
    half_cell = float(jnp.finfo(dtype).eps) / 2
    if not _is_threefry(rng_key) or dtype not in (jnp.float32, jnp.float64):
        return jax.random.uniform(rng_key, (size,), dtype) + half_cell
    high, low = _hash(jax.random.key_data(rng_key), lax.iota(jnp.uint32, size))
    if dtype == jnp.float32:
        bits = ((high ^ low) >> 9) | np.float32(1).view(np.uint32)
    else:
        wide = (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)
        bits = (wide >> 12) | np.float64(1).view(np.uint64)
    return lax.bitcast_convert_type(bits, dtype) - (1 - half_cell)


def _is_threefry(rng_key: Key) -> bool:
    return str(jax.random.key_impl(rng_key)) == "threefry2x32"


@jax.custom_batching.custom_vmap
def _new_key(key_words: Array, counter: Array) -> Array:
    """``_hash`` as a loop, which XLA makes one small kernel and cannot copy into its users."""

    def advance(group: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        rotations = jnp.asarray(_ROTATIONS, jnp.uint32)[group & 1]
        high, low = _mix(*block, rotations)
        return high + schedule[(group + 1) % 3], low + schedule[(group + 2) % 3] + (group + 1)

    schedule = jnp.stack(_schedule(key_words))
    start = schedule[0], counter + schedule[1]
    return jnp.stack(lax.fori_loop(np.uint32(0), np.uint32(5), advance, start))


@_new_key.def_vmap
def _new_keys(size: int, is_batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
    """The rule for ``_new_key`` under ``vmap``, which uses the unrolled hash."""

    def unrolled(key_words: Array, counter: Array) -> Array:
        high, low = _hash(key_words, jnp.full(2, counter))
        return jnp.where(jnp.arange(2) == 0, high, low)

    return jax.vmap(unrolled, tuple(0 if flag else None for flag in is_batched))(*arguments), True


_traced_once = jax.jit(_new_key)


@jax.jit
def _hash(key_words: Array, counter: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon et al., 2011) on the blocks (0, counter)."""
    schedule = _schedule(key_words)
    high, low = schedule[0], counter + schedule[1]
    for group in range(1, 6):
        high, low = _mix(high, low, _ROTATIONS[(group - 1) % 2])
        high = high + schedule[group % 3]
        low = low + (schedule[(group + 1) % 3] + np.uint32(group))
    return high, low


def _schedule(key_words: Array) -> tuple[Array, Array, Array]:
    return key_words[0], key_words[1], key_words[0] ^ key_words[1] ^ _KEY_PARITY


def _mix(high: Array, low: Array, rotations: Sequence[int] | Array) -> tuple[Array, Array]:
    for rotation in rotations:
        high = high + low
        low = ((low << rotation) | (low >> (32 - rotation))) ^ high
    return high, low
