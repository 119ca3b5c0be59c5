"""What code that runs on NumPy and JAX arrays alike cannot say in one way for both.

Such code needs no compiling on the host, and is one more stage of a program on a device.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

AnyArray: TypeAlias = Array | np.ndarray

_ALIGNMENT = 64  # in bytes, at which XLA uses an array of the host without copying it


def namespace(array: AnyArray) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


def take(array: AnyArray, index: AnyArray) -> Array:
    """``array[index]`` for indices that are known to lie from 0 to the last."""
    if isinstance(array, np.ndarray) and isinstance(index, np.ndarray):
        return array.take(index, axis=0)  # type: ignore[return-value]
    rest, lead = array.shape[1:], np.ndim(index)
    numbers = lax.GatherDimensionNumbers(tuple(range(lead, lead + len(rest))), (0,), (0,))
    return lax.gather(array, index[..., None], numbers, (1, *rest), mode="promise_in_bounds")


def last_up_to(table: Array, values: Array, run: tuple[Array, Array] | None = None) -> Array:
    """The last place of an ascending ``table`` with at most each value, or else its first place.

    In JAX, each value may have a ``run`` of the table for itself: a first place, and a length.
    """
    if isinstance(table, np.ndarray):
        return np.maximum(table.searchsorted(values, "right") - 1, 0)
    first, length = run or (0, len(table))

    def narrow(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        place, width = carry
        tried = jnp.where(place + width < first + length, place + width, place)
        return jnp.where(take(table, tried) <= values, tried, place), width >> 1

    start = jnp.broadcast_to(jnp.asarray(first, jnp.int32), values.shape)
    widest = jnp.int32(1 << max(len(table) - 1, 1).bit_length() - 1)
    return lax.while_loop(lambda carry: carry[1] > 0, narrow, (start, widest))[0]


def sum_by(group: Array, values: Array, count: int) -> Array:
    """The sum of the 1-D ``values`` in each of ``count`` groups."""
    if isinstance(values, np.ndarray):
        return np.bincount(group, values, count)
    zeros = jnp.zeros(count, values.dtype)
    return zeros.at[group].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def joined(parts: Sequence[Array], rows: int) -> Array:
    """The parts one after the other. On the host, unset rows follow, up to ``rows`` in all."""
    if not isinstance(parts[0], np.ndarray):
        return jnp.concatenate(parts)
    used, shape = sum(map(len, parts)), parts[0].shape[1:]
    size = max(used, rows) * math.prod(shape) * parts[0].itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    array = (
        memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(parts[0].dtype).reshape(-1, *shape)
    )
    np.concatenate(parts, out=array[:used])
    return array
