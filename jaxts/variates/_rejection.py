"""Rejection sampling of a whole array: one loop, or a fixed number of candidates."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxts._backend._platform import is_wide
from jaxts._types import Key
from jaxts.variates._threefry import fold_in


def broadcast_floats(shape: Sequence[int] | None, *arguments: ArrayLike) -> list[Array]:
    """Give the arguments of a distribution one float type and the shape of the draws."""
    dtype = jnp.result_type(*arguments, float)
    if shape is None:
        shape = jnp.broadcast_shapes(*(jnp.shape(argument) for argument in arguments))
    return [jnp.broadcast_to(jnp.asarray(argument, dtype), shape) for argument in arguments]


def rejection_sample(
    rng_key: Key,
    propose_fn: Callable[[Key], tuple[Array, Array]],
    like: Array,
    is_valid: Array,
    max_rounds: int = 1000,
    *,
    least_acceptance: float | None = None,
) -> Array:
    """Draw an array shaped as ``like``, keeping each element's first accepted proposal.

    ``propose_fn(key)`` returns proposals and whether each is accepted. An element that is not
    valid, or is not accepted within ``max_rounds``, comes back as NaN.

    Given the ``least_acceptance`` rate, the wide form draws all its candidates at once: so many
    that the chance of refusing them all is below the resolution of a uniform draw. In that case an
    element takes its value in ``like``.
    """
    if least_acceptance is not None and is_wide():
        count = math.ceil(math.log(jnp.finfo(like.dtype).eps / 2, 1 - least_acceptance))
        keys = jax.vmap(fold_in, (None, 0))(rng_key, jnp.arange(count))
        return jnp.where(is_valid, first_accepted(*jax.vmap(propose_fn)(keys), like), jnp.nan)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        count, _, is_pending = carry
        return jnp.any(is_pending) & (count < max_rounds)

    def try_again(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, draws, is_pending = carry
        proposal, is_accepted = propose_fn(fold_in(rng_key, count))
        draws = jnp.where(is_pending & is_accepted, proposal, draws)
        return count + 1, draws, is_pending & ~is_accepted

    start = (jnp.int32(0), jnp.full_like(like, jnp.nan), is_valid)
    return lax.while_loop(unfinished, try_again, start)[1]


def first_accepted(candidates: Array, is_accepted: Array, otherwise: Array) -> Array:
    """The first along the leading axis that is accepted, for each element."""
    first = jnp.take_along_axis(candidates, jnp.argmax(is_accepted, axis=0)[None], axis=0)[0]
    return jnp.where(is_accepted.any(axis=0), first, otherwise)
