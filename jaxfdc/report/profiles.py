"""What the page needs of each record, which is little enough to keep for a whole country."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxfdc.curves.positions import duration_points
from jaxfdc.records.collection import Records, labels, members

# Exceedances among the days with flow: even in the middle, and ever closer in the tails.
_TAIL = ndtr(np.linspace(-3.9, -1.9, 11))
LEVELS = np.concatenate([_TAIL, np.linspace(0.05, 0.95, 31), 1 - _TAIL[::-1]])
OBSERVED = [f"observed_{index}" for index in range(len(LEVELS))]
COUNTS = ["positive", "zero", "negative", "missing"]


def profiles(records: Records) -> pd.DataFrame:
    """A row for each record: its counts of days, notes, and observed flows at ``LEVELS``."""
    counts = np.zeros((len(records), len(COUNTS)), int)
    observed = np.full((len(records), len(LEVELS)), np.nan)
    for row, record in enumerate(members(records)):
        values = record.values
        counts[row] = [
            days.sum() for days in (values > 0, values == 0, values < 0, np.isnan(values))
        ]
        if counts[row, 0]:
            exceedance, flow = duration_points(values[values > 0])
            observed[row] = np.interp(LEVELS, exceedance, flow, left=np.nan, right=np.nan)
    about = labels(records).assign(
        record_unit=[record.unit or "" for record in members(records)],
        record_note=["; ".join(record.notes) for record in members(records)],
    )
    numbers = pd.DataFrame(counts, columns=COUNTS), pd.DataFrame(observed, columns=OBSERVED)
    return pd.concat([about, *numbers], axis=1)
