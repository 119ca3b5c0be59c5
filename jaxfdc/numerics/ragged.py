"""Sums over series of unequal length, in one compiled shape and with no idle lanes.

The series are cut into tiles of equal length. A sum visits only the tiles of the lanes that are
still at work, a block at a time, so its cost follows the work left and not the slowest lane. A
lane's tiles are added in their own order, so its sum does not depend on the other lanes.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.numerics.arrays import in_stretches, last_up_to, take

Data = TypeVar("Data")

_FEW_LANES = 512  # up to here, comparing all with all is quicker than a search, and to compile


class Tiles(NamedTuple, Generic[Data]):
    """``data`` is a pytree of tile x point arrays. A lane has ``length`` tiles from ``first``."""

    data: Data
    first: Array
    length: Array


def ragged_sum(
    terms: Callable[[Array, Data], Sequence[Array] | Array],
    x: Array,
    tiles: Tiles[Data],
    active: Array,
    block: int,
) -> Array:
    """Each active lane's sums of ``terms`` over its points, as a term x lane array.

    ``x`` is parameter x lane. ``terms`` takes a column for each parameter and ``block`` tiles of
    the data. It gives a list of terms with one value a point, which must be 0 on padding, or their
    sums as term x tile. The loop has no fixed length, so differentiate inside ``terms``.
    """
    count, lanes = jnp.where(active, tiles.length, 0), len(active)
    count = count.astype(jnp.int32)
    if lanes <= _FEW_LANES:
        places = np.arange(lanes + 1, dtype=np.int32)
        earlier = in_stretches(places[:-1]) < places[:, None]
        before = jnp.where(earlier, in_stretches(count), 0).sum(axis=(0, 2), dtype=count.dtype)
    else:
        before = jnp.cumulative_sum(count, include_initial=True, dtype=count.dtype)

    def sums_of(start: Array) -> tuple[Array, Array]:
        item = start + jnp.arange(block, dtype=count.dtype)
        # Past the last item this lane does not exist: reading clips it, and adding drops it.
        if lanes <= _FEW_LANES:
            lane = (in_stretches(before[1:]) <= item[:, None]).sum(axis=(0, 2), dtype=count.dtype)
        else:
            lane = last_up_to(before, item, unroll=True)
        read = jnp.minimum(lane, lanes - 1)
        tile = jnp.where(lane < lanes, take(tiles.first - before[:-1], read) + item, 0)
        data = jax.tree.map(lambda array: take(array, tile), tiles.data)
        found = traced_once(take(x.T, read).T[..., None], data)
        if isinstance(found, Sequence):
            return lane, jnp.stack([term.sum(axis=-1) for term in found])
        return lane, found

    def add_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        start, totals = carry
        lane, sums = sums_of(start)
        return start + block, totals.at[lane].add(sums.T, mode="drop", wrap_negative_indices=False)

    traced_once = jax.jit(terms, inline=True)
    sums = jax.eval_shape(sums_of, before[0])[1]
    first = jnp.zeros((), count.dtype), jnp.zeros((lanes, len(sums)), sums.dtype)
    return lax.while_loop(lambda carry: carry[0] < before[-1], add_block, first)[1].T
