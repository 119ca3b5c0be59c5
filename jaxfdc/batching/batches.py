"""Batching gauges of similar length, with their flows where the plan wants them.

A study that works on batches is the same code under both plans. Under the device plan the flows
cross the bus once, and all that is made of them stays on the device until it is a result.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.chunks import map_chunks
from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import gauges_a_call
from jaxfdc.batching.sending import send
from jaxfdc.curves.merged import Merged, merged_of_ranked, merged_of_sorted
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ranked import Census, Ranked, sort_block
from jaxfdc.curves.tally import ranked_rows
from jaxfdc.numerics.arrays import AnyArray, take
from jaxfdc.records.block import Block
from jaxfdc.records.collection import Records, blocks_of, from_blocks, notes_of, screened, stacked
from jaxfdc.records.notes import Objects

Found = TypeVar("Found")
Rows = NDArray[np.intp]

# Slots that hold the distinct flows of nearly any gauge, as gauges report three or four digits.
TIED_SLOTS = 1 << 12
_LEAST_DAYS = 1 << 10  # of a padded record. Shorter ones gain nothing from a shape of their own.
_UNLIKE_LENGTHS = 8  # the ratio from which a short record is not padded to a long one's length
_COPIES = 4  # of a batch's flows on the device, at the most: as sent, padded, and being sorted


class Call(NamedTuple):
    """The gauges of a batch that one call of a kernel takes."""

    rows: Rows
    size: int  # the rows of the call, of which the spare ones repeat the last gauge
    slots: int  # enough for the distinct flows of each

    @property
    def padded(self) -> Rows:
        return self.rows[np.minimum(np.arange(self.size), len(self.rows) - 1)]

    def fetch(self, found: Found) -> Found:
        """Bring a kernel's results to the host, without those of the spare rows."""
        return jax.tree.map(lambda array: array[: len(self.rows)], jax.device_get(found))


class Batch(ABC):
    """Some gauges of a chunk. Rows count them in the order of ``records``."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.days = padded_days(max((b.flows.shape[1] for b in blocks_of(records)), default=0))

    def __len__(self) -> int:
        return len(self.records)

    @property
    @abstractmethod
    def census(self) -> Census:
        """The counts of each gauge's values, on the host."""

    @property
    @abstractmethod
    def notes(self) -> Objects:
        """All that the user should be told about each gauge, as a tuple of texts."""

    @abstractmethod
    def calls(self, rows: Rows, row_bytes: Callable[[int], int], host: int) -> Iterator[Call]:
        """Cut some gauges into calls of few shapes.

        Args:
            rows: the gauges.
            row_bytes: what a gauge with so many slots takes on a device, with all working arrays.
            host: the gauges of a call under the host plan, if they have ``TIED_SLOTS``.
        """

    @abstractmethod
    def flows(self, call: Call) -> AnyArray:
        """Give gauge x day: the screened flows in the order of their dates, padded with NaN."""

    @abstractmethod
    def merged(self, call: Call) -> Merged:
        """Give gauge x slot: the distinct positive flows."""

    @abstractmethod
    def _positive_flows_on(self, days: NDArray[np.int32]) -> Floats:
        """Gauge x anything: the flows of days, counted upwards from the lowest positive flow."""

    def flows_on(self, days: NDArray[np.integer]) -> Floats:
        """Read gauge x valid day, counted upwards from 0 and held within a record.

        Negative flows count as 0. A record with no valid day has NaN.
        """
        n = self.census.n[:, None]
        n_valid = self.census.n_valid[:, None]
        wet_day = np.clip(days, 0, n_valid - 1) - (n_valid - n)
        flows = self._positive_flows_on(np.maximum(wet_day, 0).astype(np.int32))
        return np.where(n_valid == 0, np.nan, np.where(wet_day < 0, 0, flows))

    def ascending(self, rows: Rows) -> Objects:
        """Give some gauges' valid flows in ascending order, with negative ones as 0."""
        found = np.empty(len(self), object)
        for call in self.calls(rows, lambda slots: 16 * (slots + self.days), host=64):
            merged = call.fetch(self.merged(call))
            n_valid = self.census.n_valid[call.rows]
            days = np.column_stack([n_valid - merged.n, merged.days])
            flows = np.repeat(np.pad(merged.flows, ((0, 0), (1, 0))), days.ravel())
            for row, end, count in zip(call.rows, n_valid.cumsum(), n_valid, strict=True):
                found[row] = flows[end - count : end]
        return found[rows]


class HostBatch(Batch):
    """Flows that stay on the host, which ranks them."""

    @cached_property
    def stacked(self) -> NDArray[np.floating]:
        """Gauge x time: the screened flows."""
        return stacked(self.records)

    @cached_property
    def _ranking(self) -> tuple[Ranked, Census]:
        return ranked_rows(self.stacked)

    @property
    def census(self) -> Census:
        return self._ranking[1]

    @cached_property
    def notes(self) -> Objects:
        return notes_of(self.records)

    def calls(self, rows: Rows, row_bytes: Callable[[int], int], host: int) -> Iterator[Call]:
        """Group the gauges by their own slots."""
        # A gauge's shape is its own, so that not even its rounding depends on the others.
        bits = np.ceil(np.log2(np.maximum(self.census.distinct[rows], TIED_SLOTS))).astype(int)
        for slots in np.unique(1 << bits).tolist():
            size = gauges_a_call(
                row_bytes(slots), len(rows), host=max(host * TIED_SLOTS // slots, 1)
            )
            yield from _in_calls(rows[1 << bits == slots], size, slots)

    def flows(self, call: Call) -> AnyArray:
        """Pad the rows of a call."""
        flows = np.full((call.size, self.days), np.nan, self.stacked.dtype)
        flows[:, : self.stacked.shape[1]] = self.stacked[call.padded]
        return flows

    def merged(self, call: Call) -> Merged:
        """Lay the host's ranking out as rows."""
        return merged_of_ranked(self._ranking[0], call.padded, call.slots)

    def _positive_flows_on(self, days: NDArray[np.int32]) -> Floats:
        ranked = self._ranking[0]
        return np.asarray(ranked.flows_on(days)) if len(ranked.flows) else np.zeros(days.shape)


class DeviceBatch(Batch):
    """Flows that were sent to the device, which screens and sorts them."""

    def __init__(self, records: Records, size: int) -> None:
        super().__init__(records)
        self.size = size
        self._flows, self._notes = send(blocks_of(records), size, self.days)
        self.ordered, census = compiled(sort_block)(self._flows)
        self._census = Call(np.arange(len(self)), size, 0).fetch(census)

    @property
    def census(self) -> Census:
        return self._census

    @property
    def notes(self) -> Objects:
        return self._notes

    @property
    def slots(self) -> int:
        """Enough for the distinct flows of each gauge, as one of two numbers."""
        return min(TIED_SLOTS, self.days) if self.census.distinct.max() <= TIED_SLOTS else self.days

    def calls(self, rows: Rows, row_bytes: Callable[[int], int], host: int = 1) -> Iterator[Call]:
        """Cut the gauges into calls of one shape."""
        held = self._flows.nbytes + self.ordered.nbytes
        # The shape is that for the whole batch, whichever of its gauges are at work.
        size = gauges_a_call(row_bytes(self.slots), self.size, host=host, held=held)
        return _in_calls(rows, size, self.slots)

    def flows(self, call: Call) -> AnyArray:
        """Pick the rows of a call, on the device."""
        return compiled(take)(self._flows, call.padded)

    def merged(self, call: Call) -> Merged:
        """Merge the ties of the sorted rows, on the device."""
        return compiled(merged_of_sorted, call.slots)(self.ordered, call.padded)

    def _positive_flows_on(self, days: NDArray[np.int32]) -> Floats:
        everyone = Call(np.arange(len(self)), self.size, 0)
        found = compiled(_along_rows)(self.ordered, days[everyone.padded])
        return np.asarray(everyone.fetch(found), np.float64)


def map_batches(task: Callable[[Batch], Found], records: Records, gauges: int = 64) -> Found:
    """Run ``task`` on all records, and join its results in their order.

    The task gives a pytree of NumPy arrays with the batch's gauges along their first axis. See
    ``map_chunks`` for where it runs, and for ``gauges``.
    """
    return _joined(list(map_chunks(partial(_of_chunk, task), records, gauges)))


def padded_days(days: int) -> int:
    """Round up to 2, 3, 4, 6, 8 ... times a power of two: few shapes, and under a third spare."""
    power = 1 << (max(days, _LEAST_DAYS) - 1).bit_length()
    return 3 * power // 4 if _LEAST_DAYS < days <= 3 * power // 4 else power


def _of_chunk(task: Callable[[Batch], Found], chunk: Records) -> Found:
    if not (chunk and on_accelerator()):
        return task(HostBatch(screened(chunk)))
    places = []
    results = []
    for blocks in _alike(blocks_of(chunk)):
        days = padded_days(max(block.flows.shape[1] for block in blocks))
        count = sum(map(len, blocks))
        size = gauges_a_call(_COPIES * blocks[0].flows.dtype.itemsize * days, count, host=count)
        for some in _cut(blocks, size):
            places += [block.labels.place for block in some]
            # Equal places keep the order of the blocks, in which their flows are sent.
            records = from_blocks(b.labelled(place=np.zeros(len(b), int)) for b in some)
            results.append(task(DeviceBatch(records, size)))
    order = np.concatenate(places).argsort()
    return jax.tree.map(lambda column: column[order], _joined(results))


def _alike(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    """Groups of one dtype, in which no long record pads many short ones."""
    groups: dict[np.dtype, list[list[Block]]] = {}
    for block in sorted(blocks, key=lambda block: -block.flows.shape[1]):
        own = groups.setdefault(block.flows.dtype, [])
        days = max(block.flows.shape[1], _LEAST_DAYS)
        if not own or _UNLIKE_LENGTHS * days <= own[-1][0].flows.shape[1]:
            own.append([])
        own[-1].append(block)
    return (group for own in groups.values() for group in own)


def _cut(blocks: Sequence[Block], size: int) -> Iterator[list[Block]]:
    """The gauges of the blocks, ``size`` at a time."""
    ends = np.cumsum([len(block) for block in blocks]).tolist()
    for start in range(0, ends[-1], size):
        yield [
            block.take(slice(max(start - end + len(block), 0), start + size - end + len(block)))
            for block, end in zip(blocks, ends, strict=True)
            if start < end and end - len(block) < start + size
        ]


def _in_calls(rows: Rows, size: int, slots: int) -> Iterator[Call]:
    return (Call(rows[start : start + size], size, slots) for start in range(0, len(rows), size))


def _joined(parts: Sequence[Found]) -> Found:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *own: np.concatenate(own), *parts)


def _along_rows(table: Array, columns: Array) -> Array:
    return jax.numpy.take_along_axis(table, columns, axis=1, mode="clip")
