"""One row of plain facts about each record."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxfdc.records import calendars
from jaxfdc.records.calendars import DAY, STANDARD
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record

_COLUMNS = {
    "column": object,
    "unit": object,
    "start": "M8[us]",
    "end": "M8[us]",
    "n_valid": int,
    "n_missing": int,
    "n_absent": int,
    "n_zero": int,
    "n_negative": int,
    "mean": float,
    "step_days": float,
    "area_km2": float,
    "source": object,
    "note": object,
}


def facts(records: Iterable[Record]) -> pd.DataFrame:
    """Counts are of the values as they were logged, and the mean weighs each by its duration."""
    table = pd.DataFrame(map(_facts, records), columns=list(_COLUMNS)).astype(_COLUMNS)
    for name in (name for name, kind in _COLUMNS.items() if kind is object):
        table[name] = table[name].astype("str").where(table[name].notna())
    return table


def _facts(whole: Record) -> dict[str, object]:
    record = whole.as_logged
    rows = np.flatnonzero(~np.isnan(record.values))
    valid, spans = (
        record.values[rows],
        None if record.spans is None or record is whole else record.spans[rows],
    )
    calendar = record.clock.calendar
    found: dict[str, object] = {
        "column": whole.column,
        "unit": whole.unit,
        "n_valid": len(valid),
        "n_missing": len(record.values) - len(valid),
        "n_absent": 0,
        "n_zero": np.count_nonzero(valid == 0),
        "n_negative": np.count_nonzero(valid < 0),
        "mean": np.average(valid, weights=spans) if len(valid) else np.nan,
        "area_km2": whole.area_km2,
        "source": whole.source,
        "note": "; ".join([*whole.notes, *[f"{calendar} calendar"] * (calendar != STANDARD)]),
    }
    if record.dates is None or not len(valid):
        return found
    inside, step = slice(rows[0], rows[-1] + 1), step_days(record.dates)
    if spans is None:
        skipped = np.round(np.diff(record.ticks[inside]) / (DAY * step)) - 1
    else:  # each gap is counted in the step that it interrupts
        skipped = np.round(np.diff(record.ticks[rows]) / spans[:-1]) - np.diff(rows)
    start, end = calendars.nearest_real(record.dates[rows[[0, -1]]], calendar)
    return found | {
        "start": start,
        "end": end,
        "step_days": step,
        "n_absent": skipped.clip(0).sum(),
    }
