"""``lax.scan`` as one native loop on a CPU.

Once a step touches over a kilobyte, JAX 0.10 calls a separate kernel for each of its operations,
which costs more than they do. Marking the loop as small prevents that, but works only for
element-wise steps: XLA may hand a reduction or a dot product to a library. Later versions of JAX
need no help.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_MAX_UNROLLED = 32
_LIBRARY_PRIMITIVES = ("reduce_sum", "dot_general")


def fused_scan(
    step: Callable[[Any, Any], Any], start: Any, inputs: Any, *, reverse: bool = False
) -> Any:
    """Scan a step that does only arithmetic, with ``total`` and ``times`` for its sums."""
    return as_one_kernel(functools.partial(lax.scan, step, reverse=reverse), start, inputs)


def as_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that has such a scan. XLA then moves none of its work to the caller."""
    if not jax.__version__.startswith("0.10.") or jax.default_backend() != "cpu":
        return function(*arguments)
    from jax.experimental.scheduling_groups import xla_metadata_call

    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

    def plain(constants: list[Array], leaves: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves)

    def with_spare(constants: list[Array], leaves: list[Array]) -> tuple[list[Array], Any]:
        signs = (jnp.ravel(x)[0] > 0 for x in (*constants, *leaves) if jnp.size(x))
        return plain(constants, leaves), functools.reduce(operator.xor, signs, False)

    def marked(constants: list[Array], leaves: list[Array]) -> list[Array]:
        # XLA fails on such a kernel if it leaves an input unread, or has one large result, which
        # would be shared among threads. So a spare result reads every input, and is kept alive.
        kernel = xla_metadata_call(with_spare, xla_cpu_small_call="true", inlineable="false")
        results, spare = kernel(constants, leaves)
        return [lax.optimization_barrier((result, spare))[0] for result in results]

    run: Any = plain
    if not _may_use_a_library(traced.jaxpr):
        run = jax.custom_jvp(marked)
        run.defjvp(functools.partial(jax.jvp, plain))  # Derivatives bring reductions.
    return jax.tree.unflatten(
        jax.tree.structure(shapes), run(traced.consts, jax.tree.leaves(arguments))
    )


def total(values: Array) -> Array:
    """The sum over the first axis; a short one is written out as additions."""
    if not 0 < len(values) <= _MAX_UNROLLED:
        return values.sum(axis=0)
    return functools.reduce(operator.add, (values[row] for row in range(len(values))))


def times(matrix: Array, vector: Array) -> Array:
    """A matrix times a vector."""
    return total(matrix.T * vector[:, None])


def _may_use_a_library(jaxpr: Any) -> bool:
    from jax.extend.core import subjaxprs

    is_used = any(equation.primitive.name in _LIBRARY_PRIMITIVES for equation in jaxpr.eqns)
    return is_used or any(map(_may_use_a_library, subjaxprs(jaxpr)))
