"""Records of a large xarray object, which are read a batch at a time by whoever works on them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import TypeGuard

import numpy as np

from jaxfdc.io.datasets.store import Store
from jaxfdc.io.datasets.stripes import Part, Stripe, stripes_of
from jaxfdc.io.datasets.turning import TILE_BYTES, Reading
from jaxfdc.io.series.memory import assembled, warn_of_doubts
from jaxfdc.records.block import Block, Labels
from jaxfdc.records.collection import Records, blocks_of, column_of, concatenated, owning, widths_of
from jaxfdc.records.origin import Origin
from jaxfdc.records.selection import Selection
from jaxfdc.records.units import split_factor
from jaxfdc.threads import in_threads

_SMALL_BYTES = 16_000_000  # so few are read at once, and then do not depend on an open file


class StreamedRecords(Records):
    """Records that hold no flows. Any use of them as a mapping reads them all, and keeps them."""

    def __init__(self, stores: Sequence[Store], selections: Sequence[Selection] = ()) -> None:
        self._stores, self._selections = tuple(stores), tuple(selections)
        self.failures = ()

    @cached_property
    def _blocks(self) -> tuple[Block, ...]:  # type: ignore[override]
        return blocks_of(concatenated(batch for batch, _ in self._batches(math.inf)))

    def _origins(self) -> Iterator[Origin]:
        if not _is_unread(self):
            yield from super()._origins()
            return
        for store in self._stores:
            origin = reduce(lambda own, step: step.after(own), self._selections, store.origin)
            empty = Block(
                np.empty((0, store.length)), Labels.of([]), store.axis.dates, origin=origin
            )
            yield replace(empty.dated_origin, unit=split_factor(store.unit)[1])

    def _batches(self, batch_bytes: float) -> Iterator[tuple[Records, float]]:
        first, *later = self._selections or [Selection()]
        reading = Reading(selection=first, memory=2 * batch_bytes)
        stripes = [
            stripe
            for store in self._stores
            for stripe in stripes_of(store, reading, min(TILE_BYTES, batch_bytes))
        ]
        parts = [(stripe, part) for stripe in stripes for part in stripe.parts]
        sizes = [stripe.row_bytes * (stop - start) for stripe, (start, stop) in parts]

        def read(job: tuple[Stripe, Part]) -> Records:
            stripe, part = job
            if stripe.is_regular:
                return warn_of_doubts(stripe.read([part], reading))
            return first.thin(assembled(stripe.series([part], reading)[0]))

        ahead = int(min(batch_bytes / TILE_BYTES, len(parts))) + 1
        arrivals = in_threads(read, parts, 1, ahead) if len(parts) > 1 else map(read, parts)
        total, done, held, waiting = sum(sizes), 0, 0, []
        for number, (records, size) in enumerate(zip(arrivals, sizes, strict=True), 1):
            waiting.append(records)
            held += size
            if number == len(parts) or held + sizes[number] > batch_bytes:
                batch = first.finish(concatenated(waiting))
                for selection in later:
                    batch = selection.apply(batch)
                done, held, waiting = done + held, 0, []
                yield batch, done / max(total, 1)


def records_of(stores: Sequence[Store]) -> Records:
    """The records of stores that were given in Python. Only those of large ones are streamed."""
    size = sum(store.sites.size * store.length * store.dtype.itemsize for store in stores)
    if size > _SMALL_BYTES and all(store.has_unique_ids for store in stores):
        return StreamedRecords(stores)
    return concatenated(batch for batch, _ in StreamedRecords(stores)._batches(math.inf))


def batches_of(records: Records, batch_bytes: float) -> Iterator[tuple[Records, float]]:
    """One or more batches that hold the records in order, each with the share that ends there.

    Records that are in memory are one batch.
    """
    return records._batches(batch_bytes) if _is_unread(records) else iter([(records, 1.0)])


def extent_of(records: Records) -> tuple[int, int]:
    """The number of records and of their values. Streamed ones are counted as they are stored."""
    if not _is_unread(records):
        return len(records), int(widths_of(records).sum())
    sizes = [(store.sites.size, store.length) for store in records._stores]
    return sum(count for count, _ in sizes), sum(count * length for count, length in sizes)


def selected(records: Records, selection: Selection) -> Records:
    """Apply a selection, or for streamed records leave it to be applied as they are read."""
    if not _is_unread(records):
        selection.check_found(column_of(records, "gauge").tolist())
        selection.check_dated([block.dates for block in blocks_of(records)])
        return selection.apply(records)
    stores = records._stores
    if selection.gauge is not None:
        ids = [store.sites.ids(np.arange(store.sites.size)) for store in stores]
        selection.check_found(np.concatenate(ids).tolist())
    selection.check_dated([store.axis.dates for store in stores])
    if selection == Selection():
        return records
    return StreamedRecords(stores, (*records._selections, selection))


def snapshot(records: Records) -> Records:
    """Give records that no edit of the caller's flows can change in part.

    Streamed ones stay as they are, as they are read whole before an edit or after it.
    """
    return records if _is_unread(records) else owning(records)


def _is_unread(records: Records) -> TypeGuard[StreamedRecords]:
    return isinstance(records, StreamedRecords) and "_blocks" not in vars(records)
