"""What depends on the device, or on how XLA arranges arithmetic for it.

A program has one of two forms. That for a CPU runs a few chains at a time, and each does only the
work that it needs. The wide form, for accelerators, runs thousands in step, with loops of fixed
length and no branches.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_WIDE_SWITCH = "JAXTS_WIDE"
# These are part of the key of JAX's caches, so a trace is never reused under other values.
_PLATFORM, _IS_WIDE = jax.make_user_context(None), jax.make_user_context(None)
_LANES = jax.make_user_context(1)


def read_switch(name: str) -> bool | None:
    """The choice that an environment variable makes, if it is set."""
    choice = os.environ.get(name, "")
    if choice not in ("", "0", "1"):
        raise ValueError(f"{name} must be 0 or 1, not {choice!r}.")
    return choice == "1" if choice else None


def is_cpu() -> bool:
    """Whether programs are compiled for a CPU."""
    chosen = _PLATFORM.value or jax.default_device.value or jax.default_backend()
    return getattr(chosen, "platform", chosen) == "cpu"


def is_wide() -> bool:
    """Whether programs take the wide form."""
    choice = read_switch(_WIDE_SWITCH) if _IS_WIDE.value is None else _IS_WIDE.value
    return not is_cpu() if choice is None else choice


@contextlib.contextmanager
def form(*, wide: bool) -> Iterator[None]:
    """Trace programs in this form."""
    with _IS_WIDE(wide):
        yield


@contextlib.contextmanager
def assuming(platform: str) -> Iterator[None]:
    """Trace programs as for a platform that need not be present, in order to inspect them."""
    with _PLATFORM(platform):
        yield


@contextlib.contextmanager
def lanes(count: int) -> Iterator[None]:
    """Trace a function that ``vmap`` applies to this many chains on each device."""
    with _LANES(count if is_wide() else 1):
        yield


def num_lanes() -> int:
    """How many chains a wide program runs in step, as far as that is known."""
    return _LANES.value


def full_precision(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Wrap a function so that its matrix products use every bit, which on a GPU they may not."""

    @functools.wraps(function)
    def precise(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return precise


def compute_once(values: Array) -> Array:
    """On a CPU, keep XLA from copying the arithmetic behind finite ``values`` into their users.

    A loop that never runs is a barrier; JAX 0.10 drops ``optimization_barrier`` on a CPU.
    """
    if values.size == 0 or is_wide():
        return values
    return lax.while_loop(lambda x: jnp.isinf(x.ravel()[0]), jnp.zeros_like, values)


@jax.custom_vjp
def differentiate_once(values: Array) -> Array:
    """The same for the gradient with respect to ``values``, which are returned unchanged."""
    return values


differentiate_once.defvjp(lambda values: (values, None), lambda _, slope: (compute_once(slope),))
