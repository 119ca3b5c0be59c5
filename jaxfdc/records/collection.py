"""Many gauges' records."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.records.alignment import common_clock, on_clock_of
from jaxfdc.records.calendars import Dates
from jaxfdc.records.clock import time_index
from jaxfdc.records.record import Record
from jaxfdc.records.summary import facts
from jaxfdc.views import SHOWN_ROWS, Shown, View, counted

Key = str | tuple[str, str]
_SHOWN = ["unit", "start", "end", "n_valid", "mean", "note"]


class Records(Shown, Mapping[Key, pd.Series]):
    """Flow records, as a read-only mapping from gauge id to Series.

    `read` and `select` give these, and every study takes them. Records that `select` split into
    groups are keyed by `(gauge, group)`. Each Series has its unit in `attrs["unit"]`. Printing the
    records shows the first ten, and `plot()` draws their duration curves.

    Attributes:
        failures: One message for each file that could not be read.

    Example:
        >>> import jaxfdc
        >>> records = jaxfdc.select(jaxfdc.synthetic_flows(3, years=5), start="1992")
        >>> list(records)
        ['perennial_000', 'snow_001', 'intermittent_002']
        >>> records["snow_001"].attrs["unit"]
        'mm/day'
        >>> records.to_frame().shape
        (1369, 3)
        >>> axes = records.plot()
    """

    _figure = "jaxfdc.plot.duration:small_multiples"

    def __init__(self, members: Iterable[Record], failures: Iterable[str] = ()) -> None:
        self._members = tuple(members)
        self.failures = tuple(failures)

    @cached_property
    def _by_key(self) -> dict[Key, Record]:
        return {r.gauge if r.group is None else (r.gauge, r.group): r for r in self._members}

    def __getitem__(self, key: Key) -> pd.Series:
        record = self._by_key[key].as_logged
        series = pd.Series(record.values, index=record.index, name=key, copy=True)
        series.attrs = {"unit": record.unit, **record.clock.attrs}
        return series

    def __contains__(self, key: object) -> bool:
        return key in self._by_key

    def __iter__(self) -> Iterator[Key]:
        return iter(self._by_key)

    def __len__(self) -> int:
        return len(self._members)

    def to_frame(self) -> pd.DataFrame:
        """The flows as one table. Times of different zones are lined up by their instants.

        Returns:
            A date x gauge table. A calendar with days that no real year has gives a `CFTimeIndex`.
        """
        records = {key: record.as_logged for key, record in self._by_key.items()}
        dated = [record for record in records.values() if record.dates is not None]
        if not dated:
            return pd.DataFrame(dict(self))
        if len(dated) < len(records):
            raise UsageError("Some records have dates and others have none. Select one kind.")
        reference = next((r for r in dated if r.clock.utc_offset is not None), dated[0])
        aligned = {key: on_clock_of(record, reference) for key, record in records.items()}
        clock = common_clock(aligned.values())
        each = [record.dates for record in aligned.values() if record.dates is not None]
        if all(own is each[0] or np.array_equal(own, each[0]) for own in each):
            dates, table = each[0], np.stack([record.values for record in aligned.values()])
        else:
            dates = reduce(_union, each)
            table = np.full((len(each), len(dates)), np.nan)
            for row, own, record in zip(table, each, aligned.values(), strict=True):
                row[dates.searchsorted(own)] = record.values
        frame = pd.DataFrame(table.T, time_index(dates, clock), pd.Index(list(aligned)), copy=False)
        frame.attrs = clock.attrs
        return frame

    def _view(self) -> View:
        # Only the rows that are shown are computed, as there may be thousands.
        table = labels(self).join(facts(self._members[:SHOWN_ROWS])[_SHOWN])
        gauges = len({record.gauge for record in self._members})
        title = f"Records of {counted(gauges, 'gauge')}"
        title += f", in {len(self):,} series" if len(self) > gauges else ""
        lost = f"{counted(len(self.failures), 'input')} could not be read: see failures."
        return View(title, table, remarks=[lost] if self.failures else [])


def _union(dates: Dates, more: Dates) -> Dates:
    known = np.append(dates, np.datetime64("NaT", "us"))[dates.searchsorted(more)] == more
    return dates if known.all() else np.sort(np.concatenate([dates, more[~known]]), kind="stable")


def members(records: Records) -> tuple[Record, ...]:
    """The records themselves. A function, because ``Record`` is no part of the public interface."""
    return records._members


def labels(records: Records) -> pd.DataFrame:
    """The first columns of a result table, one row a record: gauge, and group if there are any."""
    columns = {"gauge": [r.gauge for r in members(records)]}
    if any(r.group is not None for r in members(records)):
        columns["group"] = [r.group or "" for r in members(records)]
    return pd.DataFrame(columns, dtype="str")


def summarise(records: Records) -> pd.DataFrame:
    """The table of ``inspect``."""
    return labels(records).join(facts(members(records)))
