"""Samplers under a mesh with explicit axes, such as ``jax.make_mesh`` gives.

There an array's sharding is part of its type, and every gather and loop would have to state one. So
a sampler runs with those axes left to the compiler, and only the axis that it is mapped over is
given its sharding back.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import AbstractMesh, PartitionSpec


def on_any_mesh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a way that allows explicit sharding, also of a caller's ``vmap``."""
    mesh = _explicit_mesh(arguments)
    if mesh is None:
        return function(*arguments)

    @jax.custom_batching.custom_vmap
    def call(*given: Any) -> Any:
        return _with_automatic_axes(function, mesh, PartitionSpec(), given)

    @call.def_vmap
    def call_mapped(size: int, is_mapped: list[Any], *given: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(is_mapped))
        results = map_rows(function, axes, *given)
        return results, jax.tree.map(lambda _: True, results)

    return call(*arguments)


def map_rows(function: Callable[..., Any], in_axes: Any, *arguments: Any) -> Any:
    """``vmap`` over first axes. The results are sharded as the first sharded one of those is."""
    mapped, mesh = jax.vmap(function, in_axes), _explicit_mesh(arguments)
    if mesh is None:
        return mapped(*arguments)
    is_mapped = jax.tree.map(lambda axis: axis is not None, in_axes, is_leaf=lambda x: x is None)
    pairs = zip(
        *map(jax.tree.leaves, (jax.tree.broadcast(is_mapped, arguments), arguments)), strict=True
    )
    names = (name for flag, x in pairs if flag for name in jax.typeof(x).sharding.spec[:1])
    return _with_automatic_axes(
        mapped, mesh, PartitionSpec(next(filter(None, names), None)), arguments
    )


def _with_automatic_axes(
    function: Callable[..., Any], mesh: AbstractMesh, spec: PartitionSpec, arguments: tuple
) -> Any:
    with jax.sharding.use_abstract_mesh(mesh):
        return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=spec)(
            *arguments
        )


def _explicit_mesh(arguments: tuple) -> AbstractMesh | None:
    """The mesh of the context, or else of the arguments, if it has explicit axes."""
    mesh = jax.sharding.get_abstract_mesh()
    arrays = (x for x in jax.tree.leaves(arguments) if isinstance(x, jax.Array))
    meshes = (jax.typeof(x).sharding.mesh for x in arrays) if mesh.empty else [mesh]
    return next((one for one in meshes if one.explicit_axes), None)
