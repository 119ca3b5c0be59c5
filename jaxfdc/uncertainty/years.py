"""The water years of each gauge, and how often each of its replicates has each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, stdtrit

from jaxfdc.batching.batches import Batch
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ranked import positive
from jaxfdc.records.block import Block
from jaxfdc.records.collection import blocks_of
from jaxfdc.records.periods import water_year
from jaxfdc.uncertainty.draws import as_key

_LEAST_SLOTS = 64  # for years. Most records have fewer, and so share one compiled shape.


class Years(NamedTuple):
    """The water years in which a gauge has any value, along the last axis, and then spare slots."""

    start: Array  # the year's first column among the gauge's flows, or else the number of columns
    valid: Array  # its days with a value
    wet: Array  # its days with flow

    @property
    def number(self) -> Array:
        """How many there are."""
        return (self.valid > 0).sum(axis=-1)

    def of_days(self, days: int) -> Array:
        """For one gauge, the year of each of its columns."""
        begins = jnp.zeros(days, jnp.int32).at[self.start[1:]].set(1, mode="drop")
        return jnp.cumsum(begins, dtype=jnp.int32)


def water_years(batch: Batch) -> Years:
    """Gauge x year, on the host. A gauge with no dates has no years."""
    blocks = blocks_of(batch.records)
    starts = list(map(_year_starts, blocks))
    slots = year_slots(max(map(len, starts), default=0))
    borders = np.full((len(batch), slots + 1), batch.days, np.int32)
    for block, own in zip(blocks, starts, strict=True):
        borders[block.labels.place, : len(own)] = own
    counts = np.zeros((len(batch), 2, slots), np.int32)
    for call in batch.calls(np.arange(len(batch)), lambda _: 24 * batch.days, host=16):
        counts[call.rows] = call.fetch(compiled(_days)(batch.flows(call), borders[call.padded]))
    valid, wet = counts[:, 0], counts[:, 1]
    start = np.where(valid > 0, borders[:, :-1], batch.days)
    order = start.argsort(axis=1, kind="stable")
    return Years._make(np.take_along_axis(column, order, 1) for column in (start, valid, wet))


def year_slots(years: int) -> int:
    """The slots for so many years."""
    return 1 << (max(years, _LEAST_SLOTS) - 1).bit_length()


def effective_years(years: Years) -> Floats:
    """Kish's effective number, in which a stub of a year counts for little. It is at least 2."""
    days = np.asarray(years.valid, float)
    return np.maximum(days.sum(axis=1) ** 2 / np.maximum((days**2).sum(axis=1), 1), 2)


def expanded_tail(years: Floats, level: float) -> Floats:
    """The share of the replicates that an interval leaves out on each side."""
    return ndtr(np.sqrt(years / (years - 1)) * stdtrit(years - 1, (1 - level) / 2))


def draw_years(replicates: int, years: Years, seed: Array) -> Array:
    """Replicate x year: how often each of one gauge's replicates has each year."""
    slots, number = len(years.valid), years.number
    # With the years as the first axis, the draws do not depend on the number of spare slots.
    bits = jax.random.bits(as_key(seed), (slots, replicates), jnp.uint32)
    picks = (bits.astype(jnp.int64) * number >> 32).astype(jnp.int32)
    is_drawn = (jnp.arange(slots)[:, None] < number).astype(jnp.int32)
    repeats = jnp.zeros((replicates, slots), jnp.int32)
    return repeats.at[jnp.arange(replicates), picks].add(is_drawn, mode="promise_in_bounds")


def dry_share(years: Years, repeats: Array) -> Array:
    """The ``p_zero`` of each of one gauge's replicates."""
    wet, valid = ((repeats * days).sum(axis=-1, dtype=int) for days in (years.wet, years.valid))
    return 1 - wet / valid


def _year_starts(block: Block) -> np.ndarray:
    if block.dates is None or not len(block.dates):
        return np.zeros(0, np.intp)
    year = water_year(block.dates, block.origin.water_year_start)
    return np.flatnonzero(np.diff(year, prepend=year[0] - 1))


def _days(flows: Array, borders: Array) -> Array:
    """Gauge x (valid, wet) x year."""
    kinds = jnp.stack([~jnp.isnan(flows), positive(flows) < jnp.inf], axis=1)
    before = jnp.cumulative_sum(kinds, axis=2, dtype=jnp.int32, include_initial=True)
    return jnp.diff(jnp.take_along_axis(before, borders[:, None], axis=2))
