"""``jax.jit`` with options that suit a CPU, set for one program and never globally."""

import functools
import inspect
import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxts._backend._collector import collector_paused
from jaxts._backend._foreign_code import has_foreign_code
from jaxts._backend._fused_scan import fusing
from jaxts._backend._platform import form, is_cpu, is_wide

if TYPE_CHECKING:
    from jaxts._backend._program_cache import CachedProgram

# JAX 0.10's fusion emitters leave in-place loops scalar. Later versions drop the option.
_FAST_RUN = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
_FAST_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
_NO_LIBRARIES = {"xla_cpu_experimental_ynn_fusion_type": ""}


class Staged(NamedTuple):
    """A traced program: the shapes of what it returns, and a function that compiles it.

    ``compile_fn`` releases Python's global lock, so it may run in a thread beside other work.
    """

    out_info: Any
    compile_fn: Callable[[], Any]


class Program:
    """A jitted function whose options are chosen at its first use, when the backend is known.

    Its arguments are positional. If ``JAXTS_CACHE_DIR`` names a folder, the compiled program is
    kept there.
    """

    def __init__(
        self,
        function: Callable[..., object],
        wanted: Mapping[str, object],
        static: tuple[str, ...],
        donated: tuple[str, ...],
    ) -> None:
        self._function, self._wanted = _as_whole_program(function), wanted
        self._static, self._donated = static, donated
        self._names = list(inspect.signature(function).parameters)
        self._kept: dict[tuple[str, str], CachedProgram] = {}
        self._by_platform: dict[bool, jax.stages.Wrapped] = {}

    def __call__(self, *arguments: object) -> Any:
        with form(wide=is_wide()):
            staged = self._stage_for_cache(arguments)
            if staged is None:
                return self._jitted(*arguments)
        return staged.compile_fn()(*self._traced(arguments).values())

    @collector_paused()
    def stage(self, *arguments: object) -> Staged:
        """Trace the function. The compiled program takes only the arguments that are not static."""
        with form(wide=is_wide()):
            staged = self._stage_for_cache(arguments)
        if staged is not None:
            return staged
        lowered = self.trace(*arguments).lower()
        return Staged(lowered.out_info, lowered.compile)

    def trace(self, *arguments: object) -> jax.stages.Traced:
        """Trace the function, so that it can be lowered for any platform."""
        with form(wide=is_wide()):
            return self._jitted.trace(*arguments)

    @property
    def _jitted(self) -> jax.stages.Wrapped:
        if is_cpu() not in self._by_platform:
            self._by_platform[is_cpu()] = self._jit(
                self._function, static_argnames=self._static, donate_argnames=self._donated
            )
        return self._by_platform[is_cpu()]

    def _jit(self, function: Callable[..., object], **settings: Any) -> jax.stages.Wrapped:
        options = {
            name: x for name, x in self._wanted.items() if is_cpu() and _is_accepted(name, x)
        }
        return jax.jit(function, compiler_options=options, **settings)

    def _traced(self, arguments: tuple[object, ...]) -> dict[str, object]:
        named = zip(self._names, arguments, strict=True)
        return {name: value for name, value in named if name not in self._static}

    def _stage_for_cache(self, arguments: tuple[object, ...]) -> Staged | None:
        """The program by way of the cache on disk, or None if that cache cannot be used for it."""
        folder = os.environ.get("JAXTS_CACHE_DIR")
        if not folder or not is_cpu() or jax.device_count() > 1:
            return None
        from jaxts._backend import _program_cache

        given, traced = dict(zip(self._names, arguments, strict=True)), self._traced(arguments)
        static = {name: given[name] for name in self._static}
        name = f"{self._function.__module__}.{self._function.__name__}{self._wanted}{is_wide()}"
        found = _program_cache.find_key(name, static, tuple(traced.values()))
        if found is None or not _program_cache.is_usable(folder):
            return None
        key, order = found
        leaves, structure = jax.tree.flatten(tuple(traced.values()))
        if (folder, key) not in self._kept:
            owners = [name for name, value in traced.items() for _ in jax.tree.leaves(value)]
            donated = [place for place, leaf in enumerate(order) if owners[leaf] in self._donated]
            lower_fn = functools.partial(self._lower_flat, static, structure, order, donated)
            flat = [leaves[place] for place in order]
            self._kept[folder, key] = _program_cache.CachedProgram(
                folder, key, lower_fn, flat, donated
            )
        program = self._kept[folder, key]
        return Staged(program.out_info, lambda: _Reordered(program.compile(), order))

    def _lower_flat(
        self,
        static: dict[str, object],
        structure: jax.tree_util.PyTreeDef,
        order: list[int],
        donated: list[int],
        flat: Sequence[object],
    ) -> jax.stages.Lowered:
        """Lower the function as one that takes the leaves of its arguments, in the given order."""

        def of_leaves(*flat: object) -> object:
            traced = iter(structure.unflatten([flat[place] for place in np.argsort(order)]))
            return self._function(
                *(static[name] if name in static else next(traced) for name in self._names)
            )

        # A program that comes out of JAX's own cache loses its machine code when it is stored
        # again. The name is part of the key there, so a new name gets it compiled afresh.
        of_leaves.__name__ = f"{self._function.__name__}_{secrets.token_hex(8)}"
        return self._jit(of_leaves, donate_argnums=donated).lower(*flat)


class _Reordered:
    """A compiled function of leaves, called with the arguments that hold them."""

    def __init__(self, program: "CachedProgram", order: list[int]) -> None:
        self._program, self._order = program, order
        self.memory_analysis = program.memory_analysis

    def __call__(self, *arguments: object) -> Any:
        leaves = jax.tree.leaves(arguments)
        return self._program(*(leaves[place] for place in self._order))


def _as_whole_program(function: Callable[..., object]) -> Callable[..., object]:
    """Wrap a function so that it is traced with fused kernels, unless it is given user code."""

    @functools.wraps(function)
    def whole(*arguments: object) -> object:
        with fusing(is_safe=not has_foreign_code(arguments)):
            return function(*arguments)

    return whole


def top_level_jit(
    function: Callable[..., object],
    *,
    runs_briefly: bool,
    static: tuple[str, ...] = (),
    donated: tuple[str, ...] = (),
    omits_libraries: bool = False,
) -> Program:
    """Compile a function that is never called under another transformation.

    A program that ``runs_briefly`` is left unoptimised, which halves its compile time. One that
    ``omits_libraries`` gets XLA's own code for sums, which can then be part of a larger kernel.
    ``static`` and ``donated`` name arguments, as for ``jax.jit``.

    Kernels are fused nowhere but here, and only if no argument brings code of the user's own.
    """
    options = _FAST_COMPILE if runs_briefly else _FAST_RUN
    wanted = options | _NO_LIBRARIES if omits_libraries else options
    return Program(function, wanted, static, donated)


def can_omit_libraries() -> bool:
    """Whether this backend accepts the options of a program that ``omits_libraries``."""
    return is_cpu() and all(_is_accepted(*pair) for pair in (_FAST_RUN | _NO_LIBRARIES).items())


@functools.cache
def _is_accepted(name: str, value: object) -> bool:
    """Whether XLA accepts an option for a CPU, which is tried on a trivial program."""
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})  # type: ignore[dict-item]
    except jax.errors.JaxRuntimeError:
        return False
    return True
