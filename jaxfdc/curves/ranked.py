"""Many records' positive flows in ascending order, end to end in arrays of one shape.

This is where the plans meet: the host tallies a block of flows, and a device sorts
it. All that follows is the same for both.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxfdc.numerics.arrays import AnyArray, last_up_to, namespace, take
from jaxfdc.numerics.sort import sort

Sizes = TypeVar("Sizes", int, np.ndarray)

TILE = 32  # slots that are worked on together. A record starts on a tile.


class Ranked(NamedTuple):
    """Slots that each hold a flow on some days. Spare ones, with no days, fill a record's tiles."""

    flows: Array
    below: Array  # the days in all slots before each, and last in all of them
    owner: Array  # the record of each tile
    first: Array  # the first slot of each record
    size: Array  # its slots in use
    n: Array  # its days

    @classmethod
    def of_slots(cls, flows: AnyArray, below: AnyArray, size: AnyArray, n: AnyArray) -> "Ranked":
        """On the host, from arrays that begin with the records' slots and may go on beyond."""
        slots = slots_for(np.asarray(size))
        owner, used = np.repeat(np.arange(len(n)), slots // TILE), slots.sum()
        return cls._make(
            [flows[:used], below[: used + 1], owner, np.cumsum(slots) - slots, size, n]
        )

    def take(self, chosen: NDArray[np.bool_] | slice) -> "Ranked":
        """On the host, some of the records."""
        is_kept = np.zeros(len(self.n), bool)
        is_kept[chosen] = True
        tiles = np.flatnonzero(is_kept[self.owner])
        left_out = np.cumsum(np.where(is_kept, 0, self.n))[self.owner[tiles], None]
        below = self.below[:-1].reshape(-1, TILE)[tiles] - left_out
        flows, n = self.flows.reshape(-1, TILE)[tiles].ravel(), self.n[chosen]
        return Ranked.of_slots(flows, np.append(below, n.sum()), self.size[chosen], n)

    def by_day(self) -> "Ranked":
        """On the host, the same records with their ties parted again."""
        flows = np.repeat(self.flows, np.diff(self.below))
        return in_tiles(flows, np.arange(len(flows) + 1), self.n, self.n)

    def over(self, scale: np.ndarray) -> np.ndarray:
        """On the host, tile x slot: each flow over its record's ``scale``, which is a column."""
        return np.asarray(self.flows).reshape(-1, TILE) / scale[self.owner]

    def sums(self, *factors: np.ndarray) -> np.ndarray:
        """On the host, each record's sum over its days of the product of such arrays."""
        days = np.diff(self.below).astype(np.float64).reshape(-1, TILE)
        by_tile = np.einsum(",".join(["ts"] * (1 + len(factors))) + "->t", days, *factors)
        return np.bincount(self.owner, by_tile, len(self.n))

    def flows_on(self, days: AnyArray) -> Array:
        """Record x anything: the flows of days, which are counted as for ``slot_of``."""
        return take(self.flows, self.slot_of(days))

    @property
    def before(self) -> Array:
        """The days of all records before each."""
        return take(self.below, self.first)

    def slot_of(self, day: AnyArray) -> Array:
        """Record x anything: the slots of days, counted upwards from 0 and held within a record."""
        xp, last = namespace(self.flows), self.n[:, None] - 1
        own = xp.maximum(xp.minimum(day.astype(last.dtype), last), 0)
        return last_up_to(self.below[:-1], self.before[:, None] + own)


class Sorted(NamedTuple):
    """Records within a program whose ties the compiled helper is to merge."""

    flows: Array  # as ``sort_block`` gives them, in whole tiles
    n: Array
    size: Array  # the distinct flows


class Census(NamedTuple):
    """What ranking finds out about each record besides its order."""

    n: NDArray[np.integer]
    n_valid: NDArray[np.integer]
    n_negative: NDArray[np.integer]
    distinct: NDArray[np.integer]  # positive values
    resolution: NDArray[np.float64]  # the least step between two flows, or from zero to the first


def slots_for(size: Sizes) -> Sizes:
    """The slots that a record takes, if it has so many values."""
    return -(-size // TILE) * TILE


def in_tiles(flows: AnyArray, below: AnyArray, size: AnyArray, n: AnyArray) -> Ranked:
    """On the host, from the slots in use of one record after another, with none to spare."""
    slots, last = slots_for(np.asarray(size)), np.cumsum(size)[size > 0] - 1
    copies = np.ones(len(flows), np.int64)
    copies[last] += (slots - size)[size > 0]
    return Ranked.of_slots(
        np.repeat(flows, copies), np.append(0, np.repeat(below[1:], copies)), size, n
    )


def positive(flows: Array) -> Array:
    """All others are infinite, and so sort last. XLA takes a subnormal for zero only at times."""
    least = jnp.finfo(flows.dtype).tiny
    return jnp.where((flows >= least) & (flows < jnp.inf), flows, jnp.inf)


def sort_block(block: Array) -> tuple[Array, Census]:
    """Record x day with the positive flows first, in ascending order. NaN is missing."""
    ordered = jax.vmap(sort)(positive(block))
    n, distinct = jnp.stack([ordered < jnp.inf, _is_new(ordered)]).sum(axis=2, dtype=jnp.int32)
    valid, negative = jnp.stack([jnp.isfinite(block), block < 0]).sum(axis=2, dtype=jnp.int32)
    steps = jnp.diff(ordered, prepend=0)
    resolution = jnp.where(steps > 0, steps, jnp.inf).min(axis=1)
    return ordered, Census(n, valid, negative, distinct, resolution)  # type: ignore[arg-type]


def rank_sorted(
    merge: bool, dtype: str, ordered: Array, n: Array, distinct: Array, slots: int | None = None
) -> Ranked:
    """From what ``sort_block`` gives. With ``merge``, equal flows share a slot.

    Each record gets so many ``slots``, which by default are enough for all days.
    """
    count, width = len(ordered), slots_for(ordered.shape[1])
    flows = jnp.pad(ordered, ((0, 0), (0, width - ordered.shape[1])), constant_values=jnp.inf)
    row, size = np.arange(count, dtype=np.int32), distinct if merge else n
    below = jnp.minimum(jnp.arange(width, dtype=jnp.int32), n[:, None])
    if merge:
        width = slots or width
        below = first_days(flows, n[:, None], width)
        flows = jnp.take_along_axis(flows, below, axis=1, mode="clip")
    flows = jnp.where(below < n[:, None], flows, 1).astype(dtype)
    ends = jnp.cumsum(n, dtype=int)
    below = jnp.append(below + (ends - n)[:, None], ends[-1])
    owner = jnp.repeat(row, width // TILE)
    return Ranked(flows.ravel(), below, owner, jnp.asarray(row * width), size, n)


def first_days(ordered: Array, n: Array, slots: int) -> Array:
    """Record x slot: the first day of each distinct flow, and after those the column ``n``."""
    day = jnp.arange(ordered.shape[1], dtype=jnp.int32)
    return lax.sort(jnp.where(_is_new(ordered), day, n), is_stable=False)[:, :slots]


def _is_new(ordered: Array) -> Array:
    return (ordered > jnp.pad(ordered[:, :-1], ((0, 0), (1, 0)))) & (ordered < jnp.inf)
