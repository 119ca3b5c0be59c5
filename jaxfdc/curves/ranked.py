"""Many records' positive flows in ascending order, end to end in arrays of one shape.

This is where the plans meet: the host packs records whose ties it has merged, and a device ranks a
block of raw flows. All that follows is the same for both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.curves.ties import Distinct
from jaxfdc.numerics.sorting import last_up_to, sort

TILE = 32  # slots that are worked on together. A record starts on a tile.


class Ranked(NamedTuple):
    """A slot holds a flow and counts the days below it. A spare slot closes each record."""

    flows: Array
    below: Array
    owner: Array  # the record of each tile
    first: Array  # the first slot of each record
    size: Array  # its slots in use
    n: Array  # its positive days

    def days(self) -> Array:
        """The days in each slot, as tile x slot."""
        return jnp.maximum(jnp.roll(self.below, -1) - self.below, 0).reshape(-1, TILE)

    def slot_of(self, day: Array) -> Array:
        """Record x anything: the slots of days, which are counted upwards from 0."""
        first, size = self.first[:, None], self.size[:, None]
        return last_up_to(self.below, first, size, day.astype(jnp.int32), len(self.below))


class Census(NamedTuple):
    """What ranking finds out about each record besides its order."""

    n: NDArray[np.integer]
    n_valid: NDArray[np.integer]
    n_negative: NDArray[np.integer]
    distinct: NDArray[np.integer]  # positive values


def slots_for(size: int) -> int:
    """The slots that a record takes, if it has so many values."""
    return (size // TILE + 1) * TILE


def pack(records: Sequence[Distinct], count: int, slots: int) -> Ranked:
    """On the host, with room for ``count`` records and so many slots."""
    flows, below = np.ones(slots), np.zeros(slots, np.int32)
    owner, first = np.zeros(slots // TILE, np.int32), np.zeros(count, np.int32)
    size, start = np.zeros_like(first), 0
    for row, record in enumerate(records):
        end, stop = start + len(record.flows), start + slots_for(len(record.flows))
        flows[start:end], below[start : end + 1] = record.flows, record.borders
        below[end:stop], owner[start // TILE : stop // TILE] = below[end], row
        first[row], size[row], start = start, end - start, stop
    return Ranked(flows, below, owner, first, size, below[first + size])  # type: ignore[arg-type]


def census_of(records: Sequence[Distinct], count: int = 0) -> Census:
    """With rows of zeros after the records, up to ``count``."""
    counts = [(r.n, r.n_valid, r.n_negative, len(r.flows)) for r in records]
    return Census(*np.array(counts + [(0,) * 4] * (count - len(counts)), np.int64).reshape(-1, 4).T)


def sort_block(block: Array) -> tuple[Array, Census]:
    """Record x day with the positive flows first, in ascending order. NaN is missing."""
    flowing = (block > 0) & (block < jnp.inf)
    ordered = jax.vmap(sort)(jnp.where(flowing, block, jnp.inf))
    counted = flowing, jnp.isfinite(block), block < 0, _is_new(ordered)
    census = Census(*(days.sum(axis=1, dtype=jnp.int32) for days in counted))  # type: ignore[arg-type]
    return ordered, census


def rank_sorted(merge: bool, dtype: str, ordered: Array, n: Array) -> Ranked:
    """From what ``sort_block`` gives. With ``merge``, equal flows share a slot."""
    count, width = len(ordered), slots_for(ordered.shape[1])
    flows = jnp.pad(ordered, ((0, 0), (0, width - ordered.shape[1])), constant_values=jnp.inf)
    row, size = np.arange(count, dtype=np.int32), n
    below = jnp.minimum(jnp.arange(width, dtype=jnp.int32), n[:, None])
    if merge:
        is_new = _is_new(flows)
        so_far = jnp.cumsum(is_new, axis=1, dtype=jnp.int32)
        slot, size = jnp.where(is_new, so_far - 1, width), so_far[:, -1]
        spare = jnp.broadcast_to(n[:, None], flows.shape)
        below = spare.at[row[:, None], slot].set(below, mode="drop")
        flows = jnp.take_along_axis(flows, below, axis=1, mode="promise_in_bounds")
    flows = jnp.where(below < n[:, None], flows, 1).astype(dtype)
    owner = jnp.repeat(row, width // TILE)
    return Ranked(flows.ravel(), below.ravel(), owner, jnp.asarray(row * width), size, n)


def _is_new(ordered: Array) -> Array:
    return (ordered > jnp.pad(ordered[:, :-1], ((0, 0), (1, 0)))) & (ordered < jnp.inf)
