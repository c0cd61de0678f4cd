"""Branches and loops that depend on the data, which the wide form turns into selects.

An accelerator must report to the host before it can take a branch or leave a loop, and under
``vmap`` every lane waits for the slowest anyway.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._platform import is_wide

_Tree = TypeVar("_Tree")


def select(flag: Array | bool, if_true: _Tree, if_false: _Tree) -> _Tree:
    """One of two pytrees. A leaf that both share is left as it is."""
    if flag is True:
        return if_true
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(flag, a, b), if_true, if_false)


def branch(flag: Array, true_fn: Callable[[], _Tree], false_fn: Callable[[], _Tree]) -> _Tree:
    """Like ``lax.cond``. The wide form computes both results."""
    return select(flag, true_fn(), false_fn()) if is_wide() else lax.cond(flag, true_fn, false_fn)


def repeat(
    count: Array, most: int, body_fn: Callable[[Array, _Tree], _Tree], start: _Tree
) -> _Tree:
    """Like ``lax.fori_loop`` from zero. The wide form always takes ``most`` steps."""
    if not is_wide():
        return lax.fori_loop(jnp.zeros_like(count), count, body_fn, start)

    def step(carry: _Tree, number: Array) -> tuple[_Tree, None]:
        return select(number < count, body_fn(number, carry), carry), None

    return lax.scan(step, start, jnp.arange(most, dtype=count.dtype))[0]


def bounded_while(
    cond_fn: Callable[[_Tree], Array], body_fn: Callable[[_Tree], _Tree], start: _Tree, most: int
) -> _Tree:
    """Like ``lax.while_loop``, for a loop that is known to end within ``most`` steps."""
    if not is_wide():
        return lax.while_loop(cond_fn, body_fn, start)

    def step(carry: _Tree, _: None) -> tuple[_Tree, None]:
        return branch(cond_fn(carry), partial(body_fn, carry), lambda: carry), None

    return lax.scan(step, start, length=most)[0]
