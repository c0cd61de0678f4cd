"""A group of running chains, and the paths that they have handed over to the host."""

import jax
import numpy as np
from jax.sharding import Mesh

from jaxts.execution import _programs
from jaxts.execution._devices import to_host
from jaxts.mcmc._chain import Chain, Plan


class Group:
    """The chains on the devices. If those hold only their latest paths, the host has the others."""

    def __init__(self, chains: Chain, plan: Plan, mesh: Mesh | None) -> None:
        self.chains, self._plan, self._mesh = chains, plan, mesh
        whole = with_whole_reservoir(chains, plan).record.reservoir.values()
        is_on_host = plan.num_paths_held < plan.num_paths
        self._reservoir = [np.zeros(x.shape, x.dtype) for x in whole if is_on_host]

    def take_paths(self, start: int, stop: int) -> None:
        """Copy to the host the paths that the rounds from ``start`` up to ``stop`` settled."""
        plan = self._plan

        def num_settled(rounds: int) -> int:
            counted = max(rounds - plan.num_warmup, 0) // plan.path_stride
            return plan.num_paths if rounds == plan.num_rounds else counted

        slots = np.arange(num_settled(start), num_settled(stop))
        if self._reservoir and slots.size:
            latest = to_host(list(self.chains.record.reservoir.values()))
            for whole, held in zip(self._reservoir, latest, strict=True):
                whole[:, slots] = held[:, slots % plan.num_paths_held]

    def leaves(self) -> list[np.ndarray]:
        """The leaves of the chains' states, and then of their whole records."""
        return to_host(self._device_leaves()) + self._reservoir

    def restore(self, is_restored: np.ndarray, leaves: list[np.ndarray]) -> None:
        """Put into some lanes the leaves of their states, and perhaps of their records too."""
        count = len(self._device_leaves())
        self.chains = _programs.restore_lanes(self.chains, is_restored, leaves[:count], self._mesh)
        for whole, given in zip(self._reservoir, leaves[count:], strict=False):
            whole[is_restored] = given[is_restored]

    def _device_leaves(self) -> list[jax.Array]:
        leaves = jax.tree.leaves((self.chains.state, self.chains.record))
        return leaves[: len(leaves) - len(self._reservoir)]


def with_whole_reservoir(chains: Chain, plan: Plan) -> Chain:
    """The chains, with the shapes of all the paths that they keep in place of those they hold."""
    reservoir = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((len(x), plan.num_paths, *x.shape[2:]), x.dtype),
        chains.record.reservoir,
    )
    return chains._replace(record=chains.record._replace(reservoir=reservoir))
