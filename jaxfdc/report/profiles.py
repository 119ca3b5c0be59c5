"""What the page needs of each record, which is little enough to keep for a whole country."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxfdc.curves.interpolation import flow_within
from jaxfdc.curves.positions import duration_points
from jaxfdc.fitting.misfit import PERCENTILES, READINGS
from jaxfdc.records.collection import Records, labels, members, notes_of, origin_column
from jaxfdc.records.notes import as_text
from jaxfdc.study.coverage import coverage_notes

# Exceedances among the days with flow: even in the middle, and ever closer in the tails.
_TAIL = ndtr(np.linspace(-3.9, -1.9, 11))
LEVELS = np.concatenate([_TAIL, np.linspace(0.05, 0.95, 31), 1 - _TAIL[::-1]])
OBSERVED = [f"observed_{index}" for index in range(len(LEVELS))]
RECORDED = [f"observed_{name}" for name in READINGS]  # of the whole record, dry days included
_TRACE = 1e-9
COUNTS = ["positive", "zero", "negative", "missing"]


def profiles(records: Records, alpha: float) -> pd.DataFrame:
    """A row for each record: its counts of days, notes, flows at `LEVELS`, and `RECORDED`.

    The last are read at the plotting position of the fits, which has this ``alpha``.
    """
    counts = np.zeros((len(records), len(COUNTS)), int)
    observed = np.full((len(records), len(LEVELS)), np.nan, np.float32)
    readings = np.full((len(records), len(RECORDED)), np.nan)
    ends = np.full((len(records), 2), "", object)
    for row, record in enumerate(members(records)):
        values = record.values
        if record.dates is not None and len(dates := record.dates[~np.isnan(values)]):
            ends[row] = dates[[0, -1]].astype("M8[D]").astype(str)
        counts[row] = [
            days.sum() for days in (values > 0, values == 0, values < 0, np.isnan(values))
        ]
        ordered = duration_points(values)[1][::-1]
        observed[row] = flow_within(ordered[ordered > 0], LEVELS)
        if ordered.size:
            readings[row] = (
                *flow_within(ordered, np.array(PERCENTILES) / 100, alpha),
                ordered.mean(),
            )
            # A percentile that falls on the last dry day may take a trace of the next.
            readings[row, readings[row] < _TRACE * ordered.min(where=ordered > 0, initial=1)] = 0
    about = labels(records).assign(
        record_unit=[record.unit or "" for record in members(records)],
        record_note=as_text(notes_of(records) + coverage_notes(records)).tolist(),
        record_source=[record.source or "" for record in members(records)],
        first_day=ends[:, 0].tolist(),
        last_day=ends[:, 1].tolist(),
        record_origin=origin_column(records).tolist(),
    )
    parts = zip((counts, observed, readings), (COUNTS, OBSERVED, RECORDED), strict=True)
    return pd.concat([about, *(pd.DataFrame(part, columns=names) for part, names in parts)], axis=1)
