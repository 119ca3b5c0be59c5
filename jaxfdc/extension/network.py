"""The long gauges, as one table of logarithms on the days that any of them has."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.curves import quantities_of_series, tabulated, to_logs
from jaxfdc.records.block import Mask
from jaxfdc.records.calendars import Dates
from jaxfdc.records.collection import Records, blocks_of, column_of
from jaxfdc.records.notes import Objects
from jaxfdc.records.periods import month_of

_OFFSET_SHARE = 1 / 200  # of a series' mean, so that no unit matters
_NO_OFFSET = 1e-9  # of it, for a method that prescribes plain logarithms
_LONG = 0.5  # of the values that the longest tenth of the gauges have
_LEAST_VALUES = 24


class Network(NamedTuple):
    """Each array has the gauges along its first axis."""

    gauges: Objects
    days: Dates  # that of each column
    logs: NDArray[np.float32]  # in a gap, the gauge's median for the month
    reports: Mask
    offset: Floats
    curves: Floats  # of the logarithms, at `SCORES`
    quantities: Floats  # as flows

    @classmethod
    def of(cls, donors: Records, exceedance: Floats, *, has_plain_logs: bool) -> Self:
        """Take the donors that are long and vary. They have at most one value a day."""
        gauges = column_of(donors, "gauge")
        days, flows = _on_shared_days(donors)
        n = np.count_nonzero(~np.isnan(flows), axis=1)
        least = max(_LONG * np.quantile(n, 0.9), _LEAST_VALUES) if len(n) else 0
        varies = np.fmax.reduce(flows, axis=1, initial=0) > np.fmin.reduce(
            flows, axis=1, initial=np.inf
        )
        rows = np.flatnonzero((n >= least) & varies)
        rows = rows[np.argsort(gauges[rows])]  # so that the order of the files cannot matter
        flows = flows[rows]
        has_value = ~np.isnan(flows).all(axis=0)
        flows = flows.compress(has_value, axis=1)
        offset = offsets_of(flows, has_plain_logs=has_plain_logs)
        logs = to_logs(flows, offset.astype(np.float32))
        return cls(
            gauges=gauges[rows],
            days=days[has_value],
            logs=_filled(logs, days[has_value]),
            reports=~np.isnan(flows),
            offset=offset,
            curves=tabulated(logs),
            quantities=quantities_of_series(flows, exceedance),
        )


def offsets_of(flows: Floats, *, has_plain_logs: bool) -> Floats:
    """Choose the small flow that gives each series' dry days a logarithm."""
    mean = np.nansum(flows, axis=1, dtype=float) / np.maximum((~np.isnan(flows)).sum(axis=1), 1)
    needs_none = has_plain_logs & ~(flows == 0).any(axis=1)
    return np.where(needs_none, _NO_OFFSET, _OFFSET_SHARE) * np.where(mean > 0, mean, 1)


def _on_shared_days(donors: Records) -> tuple[Dates, np.ndarray]:
    blocks = [(block, np.asarray(block.dates, "M8[D]")) for block in blocks_of(donors)]
    days = np.unique(np.concatenate([np.empty(0, "M8[D]"), *(own for _, own in blocks)]))
    flows = np.full((len(donors), len(days)), np.nan, np.float32)
    for block, own in blocks:
        flows[np.ix_(block.labels.place, days.searchsorted(own))] = np.maximum(block.flows, 0)
    return days, flows


def _filled(logs: np.ndarray, days: Dates) -> NDArray[np.float32]:
    filled = logs.copy()
    month = month_of(days)
    overall = _medians(logs)
    for columns in (month == own for own in np.unique(month)):
        some = logs[:, columns]
        usual = _medians(some)
        filled[:, columns] = np.where(
            np.isnan(some), np.where(np.isnan(usual), overall, usual), some
        )
    return filled


def _medians(logs: NDArray[np.float32]) -> NDArray[np.float32]:
    """A column of each row's upper median, which is NaN if it has no value."""
    middle = np.count_nonzero(~np.isnan(logs), axis=1)[:, None] // 2
    return np.take_along_axis(np.sort(logs), middle, axis=1)
