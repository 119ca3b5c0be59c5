"""Letting the pure functions run on arrays whose sharding is part of their type."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array
from jax.sharding import PartitionSpec

Result = TypeVar("Result")


def sharded_by_xla(
    function: Callable[..., Result], *arrays: Array, like: Array | None = None
) -> Result:
    """Call a function that says nothing of sharding, also on explicitly sharded arrays.

    Its results are sharded ``like`` that array, or else only along the axes of an outer ``vmap``.
    """
    meshes = [jax.typeof(array).sharding.mesh for array in arrays]
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(*arrays)
    layout = PartitionSpec() if like is None else jax.typeof(like).sharding.spec
    with jax.sharding.use_abstract_mesh(mesh):
        automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=layout)
        return automatic(*arrays)
