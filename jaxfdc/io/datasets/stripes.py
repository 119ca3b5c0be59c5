"""Cutting a store into stripes: the series that share their stored chunks, over all times."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxfdc.io.datasets.store import Store, coarsened
from jaxfdc.io.datasets.turning import Reading, Spread, Times, Turned, kept_dtypes
from jaxfdc.io.options import ReadOptions
from jaxfdc.records.collection import Records, from_blocks
from jaxfdc.records.record import Record
from jaxfdc.records.selection import Selection

Part = tuple[int, int]  # from and to which row of a stripe

_LABEL_BYTES = 1000  # what a series takes beside its flows, with its row of a result


class _Latest:
    """The one stripe of a store that is kept turned. Another machine gets it empty."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.key: object = None
        self.turned: Turned | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Latest, ()


@dataclass(frozen=True, eq=False)
class Stripe:
    """Series that are read together. A wide stripe is then handed out in several ``parts``."""

    store: Store  # of these series alone
    parts: tuple[Part, ...]
    row_bytes: int  # that a series takes in memory
    # Whether its series can stay in blocks. Otherwise each needs its own times put in order.
    is_regular: bool
    _latest: _Latest

    @property
    def is_wide(self) -> bool:
        return len(self.parts) > 1

    def turned(
        self,
        reading: Reading,
        spread: Spread | None = None,
        report: Callable[[float], None] = lambda share: None,
    ) -> Turned:
        """Read the stripe. A wide one is kept for its other parts, until the next is read."""
        reading = reading if self.is_regular else as_stored(reading)
        if not self.is_wide:
            return Turned(self.store, reading, spread, report)
        latest = self._latest
        with latest.lock:
            key = self.store.offset, reading.selection, reading.options.conversion
            if latest.turned is None or latest.key != key:
                latest.turned = None  # first, to free its room
                latest.key, latest.turned = key, Turned(self.store, reading, spread, report)
            return latest.turned

    def release(self) -> None:
        """Give back the memory or the disk of the stripe that is kept turned."""
        self._latest.turned = None

    def ids(self, parts: Sequence[Part]) -> list[str]:
        """The ids of all series of some parts, which takes no reading."""
        return self.store.sites.ids(np.concatenate([np.arange(*part) for part in parts])).tolist()

    def read(self, parts: Sequence[Part], reading: Reading) -> Records:
        """The thinned records of some parts of a regular stripe."""
        turned = self.turned(reading)
        return from_blocks([turned.block(*part) for part in parts], turned.failures)

    def series(self, parts: Sequence[Part], reading: Reading) -> tuple[list[Record], list[str]]:
        """Each series of some parts as it is stored, yet to be assembled, and any failures."""
        turned = self.turned(as_stored(reading))
        blocks = (replace(turned.block(*part), spans=self.store.axis.spans) for part in parts)
        return [record for block in blocks for record in block.records()], turned.failures


def stripes_of(store: Store, reading: Reading, part_bytes: float) -> list[Stripe]:
    """Stripes with parts of about this size in memory, as they will be once they are thinned."""
    is_regular = store.has_regular_times and store.has_unique_ids
    times = Times.of(store, reading.selection if is_regular else Selection())
    dtype = kept_dtypes(store, times, reading.options.to_unit is not None)[0]
    row_bytes = times.width * dtype.itemsize + _LABEL_BYTES
    if not store.sites.size:
        return []
    length, across = store.sites.shape[0], math.prod(store.sites.shape[1:])
    most_rows = int(max(min(part_bytes / row_bytes, store.sites.size), 1))
    starts = coarsened(store.chunk_starts[0], most_rows // across).tolist()
    stripes, latest = [], _Latest()
    for start, stop in pairwise([*starts, length]):
        rows = (stop - start) * across
        borders = np.linspace(0, rows, max(round(rows / most_rows), 1) + 1).astype(int).tolist()
        parts = tuple(pairwise(borders))
        stripes.append(Stripe(store.cut(start, stop), parts, row_bytes, is_regular, latest))
    return stripes


def as_stored(reading: Reading) -> Reading:
    """The reading that leaves units and times as they are."""
    return Reading(ReadOptions(missing=reading.options.missing), memory=reading.memory)
