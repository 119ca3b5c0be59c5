"""Bringing records into ranked batches, which is the one step that depends on the device."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.resident import as_block, source_of
from jaxfdc.curves.bins import least_days
from jaxfdc.curves.ranked import Census, Ranked, census_of, pack, rank_sorted, slots_for, sort_block
from jaxfdc.curves.ties import Distinct
from jaxfdc.fitting.targets import FINE_PANELS, FINE_POINTS
from jaxfdc.records.record import Record

# The shape of a call under the host plan. A longer record takes 8 times the slots, or 64 times...
HOST_GAUGES, HOST_SLOTS = 72, 1 << 17
_LEAST_DAYS = 1 << 10  # in a block
_BYTES_A_SLOT = 200  # with the working arrays of every stage, which the tests hold against XLA's


class Batch(NamedTuple):
    rows: NDArray[np.intp]  # of the records that it starts with. The rest of it is empty.
    ranked: Ranked
    census: Census
    exact: bool  # the final curves have every slot, and are not condensed


def host_batches(
    records: Sequence[Distinct], rows: Sequence[int], space: str, every_day: bool, gauge_bytes: int
) -> Iterator[Batch]:
    """Records whose ties the host has merged. Long ones are condensed in the flow spaces."""
    by_value = space == "exceedance"
    short = [
        r for r in rows if not by_value and (every_day or records[r].n < least_days(FINE_PANELS))
    ]
    for chosen, by_day in ((sorted(set(rows) - set(short)), False), (short, True)):
        sizes = [slots_for(records[r].n if by_day else len(records[r].flows)) for r in chosen]
        for call, gauges, slots in _calls(sizes, gauge_bytes):
            own = [records[row] for row in chosen[call]]
            ranked = pack([record.by_day() for record in own] if by_day else own, gauges, slots)
            yield Batch(np.array(chosen[call]), ranked, census_of(own, gauges), by_value or by_day)


def device_batches(records: Sequence[Record], gauge_bytes: int) -> Iterator[Callable[[str], Batch]]:
    """Each block of flows goes to the device once. A batch for any space is made from it there."""
    for rows, days in _similar_lengths(records):
        size = batch_size(_BYTES_A_SLOT * days + gauge_bytes, len(rows), host=HOST_GAUGES)
        for start in range(0, len(rows), size):
            own = rows[start : start + size]
            ordered, census = compiled(sort_block)(as_block([records[r] for r in own], size, days))
            yield partial(_ranked_batch, own, ordered, census, jax.device_get(census))


def _ranked_batch(
    rows: NDArray[np.intp], ordered: jax.Array, census: Census, on_host: Census, space: str
) -> Batch:
    ranked = compiled(rank_sorted, space == "exceedance", "float64")(ordered, census.n)
    return Batch(rows, ranked, on_host, True)


def _similar_lengths(records: Sequence[Record]) -> Iterator[tuple[NDArray[np.intp], int]]:
    """Groups with their padded length, so that one long record does not pad all the others."""
    lengths = np.array([max(len(record.raw), _LEAST_DAYS) for record in records])
    sources = np.array([id(source_of(record)) for record in records])
    left = np.ones(len(records), bool)
    while left.any():
        longest = np.where(left, lengths, 0).argmax()
        alike = left & (8 * lengths > lengths[longest]) & (sources == sources[longest])
        yield np.flatnonzero(alike), 1 << int(lengths[longest] - 1).bit_length()
        left &= ~alike


def _calls(sizes: Sequence[int], gauge_bytes: int) -> Iterator[tuple[slice, int, int]]:
    """For records that take so many slots: those of each call, and its gauges and slots."""
    start = 0
    while start < len(sizes):
        gauges, slots = HOST_GAUGES, HOST_SLOTS
        if on_accelerator():
            each = 1 << (max(sum(sizes) // len(sizes), FINE_POINTS) - 1).bit_length()
            gauges = batch_size(_BYTES_A_SLOT * each + gauge_bytes, len(sizes), host=gauges)
            slots = gauges * each
        while slots < sizes[start]:
            slots *= 8
        stop = start + int(np.cumsum(sizes[start : start + gauges]).searchsorted(slots, "right"))
        yield slice(start, stop), gauges, slots
        start = stop
