"""Spelling in one way what NumPy and JAX spell differently, with the same result from both.

Code that keeps to these and to ``namespace`` needs no compiling on the host, and is one more stage
of a program on a device.
"""

import math
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

AnyArray: TypeAlias = Array | np.ndarray
Either = TypeVar("Either", Array, np.ndarray)

LONGEST_FUSED_SUM = 32  # terms along one axis. XLA makes three kernels of a longer sum.


class _Bisection(NamedTuple):
    place: Array
    stride: Array


def namespace(array: AnyArray) -> ModuleType:
    """Give the module whose functions suit an array."""
    return jnp if isinstance(array, Array) else np


def take(array: AnyArray, index: AnyArray) -> Array:
    """Give ``array[index]``, for indices that are known to lie from 0 to the last."""
    if not isinstance(array, Array) and not isinstance(index, Array):
        return array.take(index, axis=0)  # type: ignore[return-value]
    rest = array.shape[1:]
    kept_axes = tuple(range(np.ndim(index), np.ndim(index) + len(rest)))
    numbers = lax.GatherDimensionNumbers(kept_axes, (0,), (0,))
    return lax.gather(array, index[..., None], numbers, (1, *rest), mode="promise_in_bounds")


def sum_by(group: Array, values: Array, count: int) -> Array:
    """Sum the 1-D ``values`` in each of ``count`` groups."""
    if isinstance(values, np.ndarray):
        return np.bincount(group, values, count)
    zeros = jnp.zeros(count, values.dtype)
    return zeros.at[group].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def last_up_to(table: Array, values: Array) -> Array:
    """Find the last place of an ascending ``table`` with at most each value, or else the first."""
    if isinstance(table, np.ndarray):
        return np.maximum(table.searchsorted(values, "right") - 1, 0)
    return bisect(table, values, 0, len(table), unroll=False)


def bisect(
    table: Array, values: Array, first: Array | int, length: Array | int, *, unroll: bool
) -> Array:
    """Search as ``last_up_to`` does, with each value in the ``length`` places from its ``first``.

    With ``unroll`` the halvings are written out, which NumPy needs, and a GPU takes in one launch.
    """
    xp = namespace(values)

    def halve(search: _Bisection) -> _Bisection:
        further = search.place + search.stride
        tried = xp.where(further < first + length, further, search.place)
        place = xp.where(take(table, tried) <= values, tried, search.place)
        return _Bisection(place, search.stride >> 1)

    halvings = max(len(table) - 1, 1).bit_length()
    start = xp.zeros_like(values, np.int32) + xp.asarray(first, np.int32)
    search = _Bisection(start, xp.asarray(1 << halvings - 1, np.int32))
    if not unroll:
        return lax.while_loop(lambda search: search.stride > 0, halve, search).place
    for _ in range(halvings):
        search = halve(search)
    return search.place


def folded(values: Either) -> Either:
    """Reshape to fold x 1 x place, so that a sum over the outer axes is one kernel."""
    return values.reshape(-1, 1, math.gcd(len(values), LONGEST_FUSED_SUM))
