"""Laying many records' positive flows end to end in ascending order, in arrays of one shape.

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
        """Make them on the host, from arrays that begin with their slots and may go on beyond."""
        slots = slots_for(np.asarray(size))
        owner = np.repeat(np.arange(len(n)), slots // TILE)
        used = slots.sum()
        return cls._make(
            [flows[:used], below[: used + 1], owner, np.cumsum(slots) - slots, size, n]
        )

    def take(self, chosen: NDArray[np.bool_] | slice) -> "Ranked":
        """Keep some of the records, on the host."""
        is_kept = np.zeros(len(self.n), bool)
        is_kept[chosen] = True
        tiles = np.flatnonzero(is_kept[self.owner])
        left_out = np.cumsum(np.where(is_kept, 0, self.n))[self.owner[tiles], None]
        below = self.below[:-1].reshape(-1, TILE)[tiles] - left_out
        flows = self.flows.reshape(-1, TILE)[tiles].ravel()
        n = self.n[chosen]
        return Ranked.of_slots(flows, np.append(below, n.sum()), self.size[chosen], n)

    def merged(self) -> "Ranked":
        """Give these records as they are, where those of ``Days`` would have ties to merge."""
        return self

    def by_day(self) -> "Ranked":
        """Part the ties again, on the host."""
        flows = np.repeat(self.flows, np.diff(self.below))
        return in_tiles(flows, np.arange(len(flows) + 1), self.n, self.n)

    def over(self, scale: np.ndarray) -> np.ndarray:
        """Divide tile x slot by each record's ``scale``, which is a column, on the host."""
        return np.asarray(self.flows).reshape(-1, TILE) / scale[self.owner]

    def sums(self, *factors: np.ndarray) -> np.ndarray:
        """Sum the product of such arrays over each record's days, on the host."""
        days = np.diff(self.below).astype(np.float64).reshape(-1, TILE)
        by_tile = np.einsum(",".join(["ts"] * (1 + len(factors))) + "->t", days, *factors)
        return np.bincount(self.owner, by_tile, len(self.n))

    def flows_on(self, days: AnyArray) -> Array:
        """Read the flows of record x day, which are counted as for ``slot_of``."""
        return take(self.flows, self.slot_of(days))

    @property
    def before(self) -> Array:
        """The days of all records before each."""
        return take(self.below, self.first)

    def slot_of(self, day: AnyArray) -> Array:
        """Find the slots of record x day, counted upwards from 0 and held within a record."""
        xp = namespace(self.flows)
        last = self.n[:, None] - 1
        own = xp.maximum(xp.minimum(day.astype(last.dtype), last), 0)
        return last_up_to(self.below[:-1], self.before[:, None] + own)


class Census(NamedTuple):
    """What ranking finds out about each record besides its order."""

    n: NDArray[np.integer]
    n_valid: NDArray[np.integer]
    n_negative: NDArray[np.integer]
    distinct: NDArray[np.integer]  # positive values
    resolution: NDArray[np.float64]  # the least step between two flows, or from zero to the first


def slots_for(size: Sizes) -> Sizes:
    """Round a record's number of values up to whole tiles."""
    return -(-size // TILE) * TILE


def in_tiles(flows: AnyArray, below: AnyArray, size: AnyArray, n: AnyArray) -> Ranked:
    """Add the spare slots to those of one record after another, on the host."""
    slots = slots_for(np.asarray(size))
    last = np.cumsum(size)[size > 0] - 1
    copies = np.ones(len(flows), np.int64)
    copies[last] += (slots - size)[size > 0]
    return Ranked.of_slots(
        np.repeat(flows, copies), np.append(0, np.repeat(below[1:], copies)), size, n
    )


def positive(flows: Array) -> Array:
    """Make all but the positive flows infinite, so that they sort last.

    Subnormal ones go too, as XLA takes them for zero only at times.
    """
    least = jnp.finfo(flows.dtype).tiny
    return jnp.where((flows >= least) & (flows < jnp.inf), flows, jnp.inf)


def sort_block(block: Array) -> tuple[Array, Census]:
    """Sort record x day with the positive flows first, and count its values. NaN is missing."""
    ordered = jax.vmap(sort)(positive(block))
    n, distinct = jnp.stack([ordered < jnp.inf, _is_new(ordered)]).sum(axis=2, dtype=jnp.int32)
    valid, negative = jnp.stack([jnp.isfinite(block), block < 0]).sum(axis=2, dtype=jnp.int32)
    steps = jnp.diff(ordered, prepend=0)
    resolution = jnp.where(steps > 0, steps, jnp.inf).min(axis=1)
    return ordered, Census(n, valid, negative, distinct, resolution)  # type: ignore[arg-type]


def slot_for_each_day(ordered: Array, n: Array) -> Ranked:
    """Rank the rows that ``sort_block`` gave, with tied days apart."""
    flows = _in_whole_tiles(ordered)
    below = jnp.minimum(jnp.arange(flows.shape[1], dtype=jnp.int32), n[:, None])
    return _of_rows(flows, below, n, n)


def slot_for_each_flow(ordered: Array, n: Array, distinct: Array, slots: int) -> Ranked:
    """Rank the rows that ``sort_block`` gave, with their ties merged into so many ``slots``."""
    flows = _in_whole_tiles(ordered)
    below = first_days(flows, n[:, None], slots)
    return _of_rows(jnp.take_along_axis(flows, below, axis=1, mode="clip"), below, distinct, n)


def first_days(ordered: Array, n: Array, slots: int) -> Array:
    """Find record x slot: the first day of each distinct flow, and after those ``n``."""
    day = jnp.arange(ordered.shape[1], dtype=jnp.int32)
    return lax.sort(jnp.where(_is_new(ordered), day, n), is_stable=False)[:, :slots]


def _in_whole_tiles(ordered: Array) -> Array:
    spare = slots_for(ordered.shape[1]) - ordered.shape[1]
    return jnp.pad(ordered, ((0, 0), (0, spare)), constant_values=jnp.inf)


def _of_rows(flows: Array, below: Array, size: Array, n: Array) -> Ranked:
    """Lay record x slot end to end. ``below`` counts within each record."""
    row = np.arange(len(flows), dtype=np.int32)
    slots = flows.shape[1]
    ends = jnp.cumsum(n, dtype=int)
    return Ranked(
        flows=jnp.where(below < n[:, None], flows, 1).ravel(),
        below=jnp.append(below + (ends - n)[:, None], ends[-1]),
        owner=jnp.repeat(row, slots // TILE),
        first=jnp.asarray(row * slots),
        size=size,
        n=n,
    )


def _is_new(ordered: Array) -> Array:
    return (ordered > jnp.pad(ordered[:, :-1], ((0, 0), (1, 0)))) & (ordered < jnp.inf)
