"""Run a fit's chains on every core, in pieces short enough for a progress bar and Ctrl-C.

XLA runs a scan on one core. So the chains are cut into groups, and threads call one compiled
program on a group each.
"""

import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from tqdm.auto import tqdm

from jaxts._compile import top_level_jit
from jaxts.mcmc._chain import Chain, Plan, Record, advance_chain, start_chain
from jaxts.mcmc._protocol import Model
from jaxts.mcmc._runner import Samples, pool_chains

# Observations in one group of chains. On a CPU vmap pays only for short series, and only when
# there are enough chains to repay its longer compilation.
_CPU_GROUP_SIZE = 2048
_MIN_CHAINS_TO_VECTORISE = 16
_ACCELERATOR_GROUP_SIZE = 2**20
# Observations times sweeps in one piece: a fraction of a second.
_PIECE_SIZE = 2**21


class Batch(NamedTuple):
    """Data sets of one shape, stacked on the first axis, that are fitted separately.

    Each may have its own tables of ``regressors``. Its draws follow from the seed and its
    ``number``, which is by default its place.
    """

    values: np.ndarray
    regressors: tuple[np.ndarray, ...] = ()
    numbers: np.ndarray | None = None

    def take(self, places: Any) -> "Batch":
        """The data sets at some places, with their numbers."""
        numbers = np.arange(len(self.values)) if self.numbers is None else self.numbers
        return jax.tree.map(lambda x: x[places], self._replace(numbers=numbers))

    def model_for(self, model: Model) -> Model:
        """The model, told what all the data sets have in common."""
        values = self.values
        is_joint = model.is_multivariate
        return model._for_data(values.reshape(-1, values.shape[-1]) if is_joint else values.T)


def run_chains(
    seed: int, model: Model, batch: Batch, plan: Plan, progress: bool | None
) -> Generator[Samples, None, None]:
    """Yield the samples of each data set in turn, as float64 NumPy arrays."""
    model, num_series = batch.model_for(model), len(batch.values)
    length = model._sweep_size(batch.values.shape[1])
    num_chains = num_series * plan.num_chains
    num_workers, width = _layout(num_chains, length)
    piece = max(1, _PIECE_SIZE // (length * width * plan.thin))
    is_cancelled, bar_lock = threading.Event(), threading.Lock()
    bar = tqdm(
        total=num_chains * plan.num_rounds,
        desc="compiling",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        disable=None if progress is None else not progress,
    )

    def run_group(first: int, num_rounds: int = plan.num_rounds) -> list[Record]:
        count = min(width, num_chains - first)
        # A last group that falls short repeats a chain, so that it needs no program of its own.
        series, chain = np.divmod(first + np.minimum(np.arange(width), count - 1), plan.num_chains)
        data = batch.take(series)
        with jax.enable_x64(True):  # The setting belongs to the thread.
            chains = _start(np.uint64(seed), chain, model, data, plan)
            for start in range(0, max(num_rounds, 1), piece):
                if is_cancelled.is_set():
                    return []
                stop = min(start + piece, num_rounds)
                chains = jax.block_until_ready(_advance(chains, model, data, plan, start, stop))
                with bar_lock:
                    bar.update(count * (stop - start))
            record = jax.device_get(chains.record)
        return [jax.tree.map(lambda x, lane=lane: x[lane], record) for lane in range(count)]

    with bar, ThreadPoolExecutor(num_workers) as pool:
        try:
            run_group(0, num_rounds=0)  # Compile once, before the threads would each do so.
            bar.set_description("sampling")
            bar.reset()
            records: list[Record] = []
            for group in pool.map(run_group, range(0, num_chains, width)):
                records += group
                while len(records) >= plan.num_chains:
                    finished, records = records[: plan.num_chains], records[plan.num_chains :]
                    yield pool_chains(jax.tree.map(lambda *x: np.stack(x), *finished))
        finally:
            is_cancelled.set()
            pool.shutdown(cancel_futures=True)


def _layout(num_chains: int, length: int) -> tuple[int, int]:
    """How many threads to use, and how many chains to give each at a time."""
    if jax.default_backend() != "cpu":
        return 1, min(num_chains, max(1, _ACCELERATOR_GROUP_SIZE // length))
    has_affinity = hasattr(os, "sched_getaffinity")
    num_workers = min(
        num_chains, len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    )
    if num_chains < _MIN_CHAINS_TO_VECTORISE * num_workers:
        return num_workers, 1
    return num_workers, min(num_chains // num_workers, max(1, _CPU_GROUP_SIZE // length))


def _over_group(function: Callable[..., Chain], *arguments: Any) -> Chain:
    """``vmap``, except that a lone chain keeps its scalar loops, which are faster."""
    if jax.tree.leaves(arguments)[0].shape[0] > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arguments)))


def _start_group(seed: Array, chain: Array, model: Model, data: Batch, plan: Plan) -> Chain:
    def start(chain: Array, one: Any) -> Chain:
        own = model.with_regressors(one.regressors) if one.regressors else model
        return start_chain(jax.random.key(seed), one.numbers, chain, own, one.values, plan)

    return _over_group(start, chain, data)


def _advance_group(
    chains: Chain, model: Model, data: Batch, plan: Plan, start: int, stop: int
) -> Chain:
    def advance(chain: Chain, one: Any) -> Chain:
        own = model.with_regressors(one.regressors) if one.regressors else model
        return advance_chain(chain, own, one.values, plan, start, stop)

    return _over_group(advance, chains, data)


_start = top_level_jit(_start_group, runs_briefly=True, static_argnames="plan")
_advance = top_level_jit(
    _advance_group, runs_briefly=False, static_argnames="plan", donate_argnames="chains"
)
