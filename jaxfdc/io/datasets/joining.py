"""One store from the files that hold the same series at different times, as one for each year."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow as pa

from jaxfdc.io.datasets.store import Store
from jaxfdc.records import calendars
from jaxfdc.records.calendars import DAY
from jaxfdc.records.conventions import Axis
from jaxfdc.records.origin import joined_in_time
from jaxfdc.records.periods import step_days


def kind_of(store: Store) -> Hashable:
    """What the stores that can be joined have in common. Others are joined gauge by gauge."""
    digest = hashlib.blake2b()
    for words in store.sites.words:
        for buffer in pa.array(words.astype(object), pa.large_string()).buffers()[1:]:
            digest.update(buffer or b"")
    clock = store.axis.clock
    times = clock.calendar, clock.utc_offset or 0, store.axis.spans is None
    return store.sites.dims, digest.digest(), store.unit, store.daily_unit, store.column, times


def can_be_joined(stores: Sequence[Store]) -> bool:
    """Whether stores of one kind have dates that mix: days and hours do not."""
    dates = [store.axis.dates for store in stores]
    if any(own is None or not len(own) for own in dates):
        return False
    steps = [step_days(np.unique(own)) for own in dates if own is not None and len(own) > 2]
    return not steps or max(steps) < 1 or max(steps) <= 2 * min(steps)


def joined(stores: Sequence[Store]) -> Store:
    """The stores of one kind, in order of time."""
    if len(stores) == 1:
        return stores[0]
    stores = sorted(stores, key=lambda store: np.min(np.asarray(store.axis.dates)))
    remarks = dict.fromkeys(remark for store in stores for remark in store.remarks)
    each_dimension = zip(*(store.chunk_starts for store in stores), strict=True)
    return replace(
        stores[0],
        axis=_joined_axis([store.axis for store in stores]),
        periods=tuple(period for store in stores for period in store.periods),
        chunk_starts=tuple(reduce(_shared_starts, starts) for starts in each_dimension),
        dtype=np.result_type(*{store.dtype for store in stores}),
        origin=joined_in_time([store.origin for store in stores]),
        remarks=(*remarks, f"joined from {len(stores)} files"),
    )


def _joined_axis(axes: Sequence[Axis]) -> Axis:
    dates = np.concatenate([np.asarray(axis.dates) for axis in axes])
    clock = axes[0].clock
    if clock.utc_offset is None and np.ptp(calendars.elapsed(dates, clock.calendar) % DAY):
        clock = clock._replace(utc_offset=0)  # as for one file with times of day
    spans = [axis.spans for axis in axes if axis.spans is not None]
    return Axis(dates, clock, np.concatenate(spans) if spans else None)


def _shared_starts(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one if np.array_equal(one, other) else np.intersect1d(one, other)
