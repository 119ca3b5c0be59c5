"""What code that runs on NumPy and JAX arrays alike cannot say in one way for both.

Such code needs no compiling on the host, and is one more stage of a program on a device.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

AnyArray: TypeAlias = Array | np.ndarray
Either = TypeVar("Either", Array, np.ndarray)
State = TypeVar("State")


def namespace(array: AnyArray) -> ModuleType:
    return jnp if isinstance(array, Array) else np


def while_loop(
    going: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop`, or Python's loop if the state holds no JAX array."""
    if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(state)):
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def either(choice: AnyArray, yes: Callable[[], Array], no: Callable[[], Array]) -> Array:
    """On the host, only the one that is chosen is computed."""
    if isinstance(choice, Array):
        return jnp.where(choice, yes(), no())
    return yes() if choice else no()


def take(array: AnyArray, index: AnyArray) -> Array:
    """``array[index]`` for indices that are known to lie from 0 to the last."""
    if not isinstance(array, Array) and not isinstance(index, Array):
        return array.take(index, axis=0)  # type: ignore[return-value]
    rest, lead = array.shape[1:], np.ndim(index)
    numbers = lax.GatherDimensionNumbers(tuple(range(lead, lead + len(rest))), (0,), (0,))
    return lax.gather(array, index[..., None], numbers, (1, *rest), mode="promise_in_bounds")


def in_stretches(values: Either) -> Either:
    """Stretch x 1 x place, for sums over both: XLA makes three kernels of a sum longer than 32."""
    return values.reshape(-1, 1, math.gcd(len(values), 32))


def last_up_to(
    table: Array, values: Array, run: tuple[Array, Array] | None = None, *, unroll: bool = False
) -> Array:
    """The last place of an ascending ``table`` with at most each value, or else its first place.

    Each value may have a ``run`` of the table for itself: a first place, and a length. With
    ``unroll``, the halvings are written out, and a GPU takes them in one launch.
    """
    if isinstance(table, np.ndarray) and run is None:
        return np.maximum(table.searchsorted(values, "right") - 1, 0)
    xp, (first, length) = namespace(values), run or (0, len(table))

    def narrow(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        place, width = carry
        tried = xp.where(place + width < first + length, place + width, place)
        return xp.where(take(table, tried) <= values, tried, place), width >> 1

    start = xp.broadcast_to(xp.asarray(first, np.int32), values.shape)
    halvings = max(len(table) - 1, 1).bit_length()
    carry = start, xp.asarray(1 << halvings - 1, np.int32)
    if not unroll:
        return while_loop(lambda carry: carry[1] > 0, narrow, carry)[0]
    for _ in range(halvings):
        carry = narrow(carry)
    return carry[0]


def sum_by(group: Array, values: Array, count: int) -> Array:
    """The sum of the 1-D ``values`` in each of ``count`` groups."""
    if isinstance(values, np.ndarray):
        return np.bincount(group, values, count)
    zeros = jnp.zeros(count, values.dtype)
    return zeros.at[group].add(values, mode="promise_in_bounds", wrap_negative_indices=False)
