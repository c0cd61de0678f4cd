"""``lax.scan`` as one native loop on a CPU.

Once a step touches over a kilobyte, JAX 0.10 calls a separate kernel for each of its operations,
which costs more than they do. Marking the loop as small prevents that, but works only for
element-wise steps: XLA may hand a reduction or a dot product to a library. Later versions of JAX
need no help.

XLA aborts the process on some marked loops, such as one whose input it finds to be constant. That
depends on the program around the loop, so loops are marked only where jaxts wrote all of it.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._backend._platform import form, is_cpu, is_wide

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr, JaxprEqn

_Result = TypeVar("_Result")

_MAX_UNROLLED = 32
_BY_LIBRARY = ("reduce_sum", "dot_general")
# It is part of the key of JAX's caches, so a trace with marks is never reused where it is off.
_MAY_FUSE = jax.make_user_context(False)


@contextlib.contextmanager
def fusing(is_safe: bool) -> Iterator[None]:
    """Trace a whole program, and mark its loops if that is safe and this backend gains by it."""
    gains = jax.__version__.startswith("0.10.") and is_cpu() and not is_wide()
    with _MAY_FUSE(is_safe and gains):
        yield


def fused_scan(
    step: Callable[..., tuple], start: object, inputs: object, *, reverse: bool = False
) -> Any:
    """Like ``lax.scan``, but as one native loop where that is possible.

    The step must do only element-wise arithmetic, and use ``total`` and ``times`` for its sums.
    """
    return as_one_kernel(functools.partial(lax.scan, step, reverse=reverse), start, inputs)


def as_one_kernel(
    function: Callable[..., _Result],
    *arguments: object,
    suits_fn: Callable[["JaxprEqn"], bool] = lambda eqn: eqn.primitive.name not in _BY_LIBRARY,
) -> _Result:
    """Call a function, and have XLA compile it as one kernel if that is safe.

    It is safe only within ``fusing``, and only if ``suits_fn`` accepts every one of its operations.
    """
    if not _MAY_FUSE.value:
        return function(*arguments)
    from jax.experimental.scheduling_groups import xla_metadata_call

    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

    def plain(constants: list[Array], leaves: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves)

    def with_spare(constants: list[Array], leaves: list[Array]) -> tuple[list[Array], object]:
        signs = (_first(array) > 0 for array in (*constants, *leaves) if jnp.size(array))
        return plain(constants, leaves), functools.reduce(operator.xor, signs, False)

    def marked(constants: list[Array], leaves: list[Array]) -> list[Array]:
        # XLA fails on such a kernel if it leaves an input unread, or has one large result, which
        # would be shared among threads. So a spare result reads every input, and is kept alive.
        kernel = xla_metadata_call(with_spare, xla_cpu_small_call="true", inlineable="false")
        results, spare = kernel(constants, leaves)
        return [lax.optimization_barrier((result, spare))[0] for result in results]

    run: Any = plain
    if _all_equations(suits_fn, traced.jaxpr):
        run = jax.custom_jvp(marked)
        run.defjvp(functools.partial(jax.jvp, plain))  # Derivatives bring reductions.
    return jax.tree.unflatten(
        jax.tree.structure(shapes), run(traced.consts, jax.tree.leaves(arguments))
    )


def total(values: Array) -> Array:
    """The sum over the first axis. For a CPU it is written out, after folding a long one."""
    if not len(values) or is_wide():
        return values.sum(axis=0)
    if len(values) > _MAX_UNROLLED:
        half = len(values) // 2
        folded = total(values[:half] + values[half : 2 * half])
        return folded + values[-1] if len(values) % 2 else folded
    return functools.reduce(operator.add, (values[row] for row in range(len(values))))


def times(matrix: Array, vector: Array) -> Array:
    """A matrix times a vector, without the dot product that would keep a loop from being fused."""
    return total(matrix.T * vector[:, None])


def transposed(linear_fn: Callable[[Array], Array], like: Array) -> Callable[[Array], Array]:
    """The transpose of a linear function of arrays such as ``like``."""
    # The transpose of a plain sum is one broadcast; that of a sum written out is a pad a term.
    with form(wide=True):
        back = jax.linear_transpose(linear_fn, like)
    return lambda values: back(values)[0]


def _first(array: Array) -> Array:
    is_key = jax.dtypes.issubdtype(jax.typeof(array).dtype, jax.dtypes.prng_key)
    return jnp.ravel(jax.random.key_data(array) if is_key else array)[0]


def _all_equations(holds_fn: Callable[["JaxprEqn"], bool], jaxpr: "Jaxpr") -> bool:
    from jax.extend.core import subjaxprs

    inner = (_all_equations(holds_fn, part) for part in subjaxprs(jaxpr))
    return all(map(holds_fn, jaxpr.eqns)) and all(inner)
