"""The programs of ``fit`` as lowered for CUDA, and what can be counted in them without a GPU."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts._backend._platform import assuming
from jaxts.execution import _execution, _programs
from jaxts.models import Model
from jaxts.workflow._extension import plan_run

_DEFAULTS = {
    "seed": 0,
    "method": "auto",
    "num_chains": 4,
    "num_warmup": 500,
    "num_draws": 1000,
    "thin": 1,
}
# These only name or rearrange values, and the compiler folds them into their users.
_FREE = {"constant", "broadcast_in_dim", "reshape", "iota", "slice", "transpose", "return", "tuple"}


class Counts(NamedTuple):
    """The work of a program. A loop of unknown length counts as one report and one step."""

    reports: float = 0
    steps: float = 0
    operations: float = 0
    bytes: float = 0

    def times(self, factor: float) -> "Counts":
        """The work of doing it so many times."""
        return Counts(*(factor * x for x in self))


class FitPrograms(NamedTuple):
    """The programs that start and advance the chains, and the sweeps in one call of the latter."""

    start: jax.stages.Traced
    advance: jax.stages.Traced
    num_sweeps: int


def programs_of_fit(model: Model, y: np.ndarray, num_lanes: int, **settings: Any) -> FitPrograms:
    """Trace what a GPU would run for this many chains, four for each series like ``y``."""
    options = _execution.RunOptions(None, None, False)
    with assuming("gpu"):
        run = plan_run(model, y.reshape(len(y), -1), _DEFAULTS | settings, False, options)
        run = _execution.in_own_dtype(run)[0]
        with jax.enable_x64(run.plan.dtype == "float64"):
            model, plan, layout = _execution.plan_programs(run, num_lanes)
            programs = _programs.trace_programs(model, run.batch, plan, layout)
    return FitPrograms(*programs, plan.rounds_per_call * plan.thin)


def for_cuda(traced: jax.stages.Traced) -> jax.stages.Lowered:
    """Lower a program for CUDA, in the precision in which it was traced."""
    with assuming("gpu"), jax.enable_x64(_has_float64(traced)):
        return traced.lower(lowering_platforms=("cuda",))


def peak_bytes(traced: jax.stages.Traced) -> int:
    """Its arguments, results and working space, as XLA lays out the same program for a CPU."""
    with jax.enable_x64(_has_float64(traced)):
        usage = traced.lower().compile({"xla_backend_optimization_level": 0}).memory_analysis()
    held = usage.argument_size_in_bytes + usage.output_size_in_bytes - usage.alias_size_in_bytes
    return held + usage.temp_size_in_bytes


def count(lowered: jax.stages.Lowered) -> Counts:
    """Add up the program's operations, each as often as the loops around it repeat it."""
    module = lowered.compiler_ir("stablehlo")
    functions = {x.attributes["sym_name"].value: x for x in module.body.operations}
    known: dict[str, Counts] = {}

    def of_function(name: str) -> Counts:
        if name not in known:
            known[name] = of_regions(functions[name].operation.regions)
        return known[name]

    def of_regions(regions: Iterable[Any]) -> Counts:
        return _total(of_operation(x.operation) for region in regions for x in region.blocks[0])

    def of_operation(operation: Any) -> Counts:
        kind = operation.name.rpartition(".")[2]
        if kind == "call":
            return of_function(operation.attributes["callee"].value)
        if kind == "while":
            trips = _trip_count(operation)
            step = _total([Counts(reports=trips is None, steps=1), of_regions(operation.regions)])
            return step.times(1 if trips is None else trips)
        if kind in ("case", "if"):
            # JAX writes a choice by platform as a branch on a constant, which XLA folds away.
            is_known = _is_constant(operation.operands[0])
            return _total(
                [Counts(reports=not is_known), max(of_regions([x]) for x in operation.regions)]
            )
        return Counts() if kind in _FREE else _work(kind, operation)

    return of_function("main")


def _has_float64(traced: jax.stages.Traced) -> bool:
    return any(str(x.dtype) == "float64" for x in jax.tree.leaves(traced.out_info))


def _total(parts: Iterable[Counts]) -> Counts:
    return Counts(*map(sum, zip(Counts(), *parts, strict=True)))


def _is_constant(value: Any) -> bool:
    """Whether it comes from constants alone. An argument has a block, which has no operands."""
    operands = getattr(value.owner, "operands", None)
    return operands is not None and all(map(_is_constant, operands))


def _trip_count(loop: Any) -> int | None:
    """The steps of a loop that counts from zero up to a constant, as a scan does."""
    test = [x.operation for x in loop.regions[0].blocks[0]]
    if [x.name.rpartition(".")[2] for x in test] != ["constant", "compare", "return"]:
        return None
    return int(re.search(r"dense<(\d+)>", str(test[0].attributes["value"]))[1])


def _work(kind: str, operation: Any) -> Counts:
    """An operation reads its operands and writes its results, as if it were fused with no other."""
    given, made = ([_size(x) for x in side] for side in (operation.operands, operation.results))
    if kind in ("dynamic_slice", "gather"):
        given = made
    elif kind in ("dynamic_update_slice", "scatter"):
        given = made = given[1:2] if kind == "dynamic_update_slice" else given[-1:]
    operations = max((size for size, _ in given + made), default=0)
    if kind == "dot_general":
        text = re.search(
            r"lhs_contracting_dimensions = \[(.*?)\]",
            str(operation.attributes["dot_dimension_numbers"]),
        )
        shape = operation.operands[0].type.shape
        operations = (
            2
            * made[0][0]
            * math.prod(shape[int(k)] for k in re.findall(r"\d+", text[1] if text else ""))
        )
    return Counts(operations=operations, bytes=sum(size * width for size, width in given + made))


def _size(value: Any) -> tuple[int, int]:
    """The number of elements, and the bytes of each."""
    element = str(value.type.element_type)
    width = max(int(re.search(r"\d+", element)[0]) // 8, 1) * (1 + element.startswith("complex"))
    return math.prod(value.type.shape), width
