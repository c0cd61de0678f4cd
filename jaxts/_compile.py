"""``jax.jit`` with options that suit a CPU, set for one program and never globally."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

# JAX 0.10's fusion emitters leave in-place loops scalar. Later versions drop the option.
_FAST_RUN = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
_FAST_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


class Program:
    """A jitted function whose options are chosen at its first use, when the backend is known."""

    def __init__(
        self, function: Callable[..., Any], wanted: Mapping[str, Any], jit_options: dict[str, Any]
    ) -> None:
        self._function, self._wanted, self._jit_options = function, wanted, jit_options

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.jitted(*args, **kwargs)

    @functools.cached_property
    def jitted(self) -> Any:
        """The result of ``jax.jit``."""
        options = {name: value for name, value in self._wanted.items() if _is_accepted(name, value)}
        return jax.jit(self._function, compiler_options=options, **self._jit_options)


def top_level_jit(
    function: Callable[..., Any], *, runs_briefly: bool, **jit_options: Any
) -> Program:
    """Compile a function that is never called under another transformation.

    A program that ``runs_briefly`` is left unoptimised, which halves its compile time.
    """
    return Program(function, _FAST_COMPILE if runs_briefly else _FAST_RUN, jit_options)


@functools.cache
def _is_accepted(name: str, value: object) -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})  # type: ignore[dict-item]
    except jax.errors.JaxRuntimeError:
        return False
    return True
