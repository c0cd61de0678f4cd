"""What a run needs, and the widest layout that fits a budget. docs/scale.md has the model."""

import math
import numbers
import re
from typing import NamedTuple

import jax

from jaxts._types import PyTree
from jaxts.diagnostics._statistics import CHUNK_SIZE, STATE_QUANTILES
from jaxts.execution._devices import Layout, agreed, is_key, usable_devices
from jaxts.execution._group import with_whole_reservoir
from jaxts.execution._resources import free_memory
from jaxts.mcmc._chain import Chain, Plan

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_SHARE_OF_FREE = 0.8
# Copies that exist at once: of the results, of a series' records, and of the draws being diagnosed.
_RESULT_COPIES, _RECORD_COPIES, _DIAGNOSTIC_COPIES = 2, 3, 30
# A thread's group is on the device, on its way to the host, and waiting there.
_GROUP_COPIES = 3
_MAX_SHARE_OF_ENDS = 1 / 8


class Needs(NamedTuple):
    """The bytes that a run needs: whatever its layout, for each running chain, and for its ends.

    ``on_device`` is the part of a running chain that its device holds. The ends are the last
    states of all the chains, from which a fit is extended.
    """

    fixed: int
    per_chain: int
    on_device: int
    ends: int

    def has_room_for_ends(self, budget: int) -> bool:
        """Whether the budget allows the chains' last states to be kept."""
        room = min(_MAX_SHARE_OF_ENDS * budget, (budget - self.fixed) / 2)
        return _RESULT_COPIES * self.ends <= room


def read_budget(max_memory: object) -> int:
    """Bytes, from a number, from text such as ``"4GB"``, or by default from what is free."""
    if max_memory is None:
        return agreed(max(1, int(_SHARE_OF_FREE * free_memory())))
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *([kmgt]?)(i?)b?", str(max_memory).lower())
    if not found or not isinstance(max_memory, str | numbers.Real) or float(found[1]) <= 0:
        raise ValueError(f"max_memory takes bytes, or a size such as '4GB', not {max_memory!r}.")
    unit = 1024 ** list(_UNITS).index(found[2]) if found[3] else _UNITS[found[2]]
    return int(float(found[1]) * unit)


def find_needs(group: Chain, plan: Plan, num_series: int, num_earlier: int) -> Needs:
    """Estimate the memory that a run needs, from the shapes of one group of chains."""
    count, whole = len(group.rng_key), with_whole_reservoir(group, plan)
    record = whole.record

    def size(tree: PyTree) -> int:
        leaves = jax.tree.leaves(tree)
        total = sum(math.prod(x.shape) * (8 if is_key(x) else x.dtype.itemsize) for x in leaves)
        return total // count

    growth = 1 + num_earlier / plan.num_draws
    kept = record.draws, record.origins, record.info, record.reservoir if plan.keep_paths else ()
    per_draw = growth * plan.num_chains * size(kept)
    results = num_series * (per_draw + (2 + len(STATE_QUANTILES)) * size(record.path_means))
    draws = growth * plan.num_chains * size(record.draws) * num_series
    diagnosed = min(draws, 8 * max(CHUNK_SIZE, growth * plan.num_chains * plan.num_draws))
    passing = max(_RECORD_COPIES * plan.num_chains * size(record), _DIAGNOSTIC_COPIES * diagnosed)
    ends = num_series * plan.num_chains * size(group.state)
    fixed = int(_RESULT_COPIES * results + passing)
    return Needs(fixed, _GROUP_COPIES * size(whole[1:]), size(group), ends)


def narrow(layout: Layout, needs: Needs, scratch: float, budget: int, plan: Plan) -> Layout:
    """Narrow the layout until it fits the budget, or raise ``ValueError`` if nothing does.

    ``scratch`` is XLA's working memory for each chain, in bytes.
    """
    local = next(one for one in usable_devices() if one.process_index == jax.process_index())
    device_limit = (local.memory_stats() or {}).get("bytes_limit")
    per_chain = needs.per_chain + (0 if device_limit else scratch)
    room = budget - needs.fixed - _RESULT_COPIES * needs.ends * needs.has_room_for_ends(budget)
    most = int(room // (per_chain * layout.num_devices))
    if most < 1:
        least = needs.fixed + per_chain * layout.num_devices
        remedy = "leave keep_paths off, " if plan.keep_paths else ""
        raise ValueError(
            f"This run needs about {_text(least)} of memory, and the budget is {_text(budget)}. "
            f"Fit fewer series or chains in one call, {remedy}"
            "keep fewer draws with a lower num_draws and a higher thin, or raise max_memory."
        )
    if device_limit:
        on_device = needs.on_device + scratch
        most = min(most, int(_SHARE_OF_FREE * device_limit // on_device))
        if most < 1:
            raise ValueError(
                f"One chain needs {_text(on_device)}, and a device has {_text(device_limit)}. "
                "Lower num_draws, or run on the CPU with JAX_PLATFORMS=cpu."
            )
    most = agreed(most)
    if plan.share_tuning and most < layout.width:
        raise ValueError(
            f"Chains that share their tuning run together, and the memory has room for "
            f"{most * layout.num_devices:,} of them. Lower num_chains or num_draws, leave "
            "share_tuning off, or raise max_memory."
        )
    num_threads = min(layout.num_threads, most)
    return Layout(num_threads, layout.num_devices, min(layout.width, most // num_threads))


def _text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
