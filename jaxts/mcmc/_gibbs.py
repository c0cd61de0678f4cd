"""A Gibbs sweep from named blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxts.mcmc._kernel import Kernel, Position
from jaxts.variates._threefry import fold_in


class Block(NamedTuple):
    """One step of a Gibbs sweep.

    ``update(rng_key, position)`` returns a dict of the entries that it changes, and its info:
    None, or a pytree of scalars. It must leave the joint distribution invariant.
    """

    name: str
    update: Callable[[Array, Position], tuple[Position, Any]]


class GibbsState(NamedTuple):
    """The state of a Gibbs sampler."""

    position: Position


def gibbs(*blocks: Block) -> Kernel:
    """Compose blocks into a kernel that updates them in the order given.

    Each block sees the values that the blocks before it have just drawn. The kernel's info is
    a dict of the blocks' infos, by name.
    """
    names = [block.name for block in blocks]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise ValueError(f"Each block needs a name of its own, but {repeated} occur twice.")

    def init(position: Position, rng_key: Array | None = None) -> GibbsState:
        return GibbsState({name: jnp.asarray(value) for name, value in position.items()})

    def step(rng_key: Array, state: GibbsState) -> tuple[GibbsState, dict[str, Any]]:
        position, info = dict(state.position), {}
        for number, block in enumerate(blocks):
            changes, info[block.name] = block.update(fold_in(rng_key, number), dict(position))
            for name, value in changes.items():
                if name not in position:
                    raise ValueError(
                        f"Block {block.name!r} returned {name!r}, which is not in the position "
                        f"{sorted(position)}."
                    )
                position[name] = jnp.asarray(value, position[name].dtype)
        return GibbsState(position), info

    return Kernel(init, step)
