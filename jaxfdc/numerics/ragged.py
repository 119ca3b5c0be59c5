"""Summing over series of unequal length, in one compiled shape and with no idle lanes.

The series are cut into tiles of equal length. A sum visits only the tiles of the lanes that are
still at work, some at a time, so its cost follows the work left and not the slowest lane. On a CPU
a lane's tiles are added in their own order, so its sum does not depend on the other lanes.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.numerics.arrays import bisect, folded, take

Data = TypeVar("Data")

_FEW_LANES = 512  # up to here, comparing all with all is quicker than a search, and to compile


class Tiles(NamedTuple, Generic[Data]):
    """The series of some lanes. A lane has ``length`` tiles from its ``first``."""

    data: Data  # a pytree of tile x point arrays
    first: Array
    length: Array


class _Totals(NamedTuple):
    visits: Array  # to tiles, so far
    sums: Array  # lane x term


def ragged_sum(
    terms: Callable[[Array, Data], Sequence[Array] | Array],
    x: Array,
    tiles: Tiles[Data],
    active: Array,
    at_once: int,
) -> Array:
    """Sum ``terms`` over the points of each active lane, to term x lane.

    ``x`` is parameter x lane. ``terms`` takes a column for each parameter and ``at_once`` tiles of
    the data. It gives a list of terms with one value a point, which must be 0 on padding, or their
    sums as term x tile. The loop has no fixed length, so differentiate inside ``terms``.
    """
    lanes = len(active)
    before = _running_total(jnp.where(active, tiles.length, 0).astype(jnp.int32))
    traced_once = jax.jit(terms, inline=True)

    def visit(first_visit: Array) -> tuple[Array, Array]:
        visits = first_visit + jnp.arange(at_once, dtype=jnp.int32)
        # Past the last visit this lane does not exist: reading clips it, and adding drops it.
        lane = _lane_of(visits, before)
        read = jnp.minimum(lane, lanes - 1)
        tile = jnp.where(lane < lanes, take(tiles.first - before[:-1], read) + visits, 0)
        data = jax.tree.map(lambda array: take(array, tile), tiles.data)
        found = traced_once(take(x.T, read).T[..., None], data)
        if isinstance(found, Sequence):
            return lane, jnp.stack([term.sum(axis=-1) for term in found])
        return lane, found

    def add_some(totals: _Totals) -> _Totals:
        lane, sums = visit(totals.visits)
        added = totals.sums.at[lane].add(sums.T, mode="drop", wrap_negative_indices=False)
        return _Totals(totals.visits + at_once, added)

    _, sums = jax.eval_shape(visit, before[0])
    nothing = _Totals(jnp.int32(0), jnp.zeros((lanes, len(sums)), sums.dtype))
    return lax.while_loop(lambda totals: totals.visits < before[-1], add_some, nothing).sums.T


def _running_total(counts: Array) -> Array:
    """Count the tiles before each lane, and last those of all lanes."""
    if len(counts) > _FEW_LANES:
        return jnp.cumulative_sum(counts, include_initial=True, dtype=counts.dtype)
    places = np.arange(len(counts) + 1, dtype=np.int32)
    is_earlier = folded(places[:-1]) < places[:, None]
    return jnp.where(is_earlier, folded(counts), 0).sum(axis=(0, 2), dtype=counts.dtype)


def _lane_of(visits: Array, before: Array) -> Array:
    if len(before) - 1 > _FEW_LANES:
        return bisect(before, visits, 0, len(before), unroll=True)
    return (folded(before[1:]) <= visits[:, None]).sum(axis=(0, 2), dtype=before.dtype)
