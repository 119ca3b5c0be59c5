"""Local times that state no zone, in which an autumn hour comes twice."""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxfdc.records.calendars import DAY, Dates

# One zone for each of the world's common rules on when the clocks change.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"),
    *("America/Mexico_City", "America/Asuncion", "Asia/Jerusalem", "Asia/Tehran", "Europe/Moscow"),
)


def without_summer_time(dates: Dates, values: np.ndarray) -> Dates | None:
    """The standard times of rows in the order of their logging, if summer time explains them.

    It does if, by some country's rule, times come twice only in the hours that were lived twice,
    and none falls in an hour that was skipped. Rows that merely repeat another may lie anywhere.
    """
    if len(dates) < 2 or not np.ptp(dates.view(np.int64) % DAY):
        return None
    rows = np.arange(len(dates))
    order = np.lexsort((rows if dates[0] <= dates[-1] else -rows, dates))
    again = np.flatnonzero(dates[order[1:]] == dates[order[:-1]])
    first, second = order[again], order[again + 1]
    clash = np.abs(values[first] - values[second]) > 0
    doubled = pd.DatetimeIndex(dates[second[clash] if clash.any() else second])
    if doubled.empty:
        return None
    is_summer = np.ones(len(dates), bool)
    is_summer[second] = False
    for zone in _RULES:
        with suppress(KeyError):  # a system without that zone
            if doubled.tz_localize(zone, "NaT", "shift_forward").isna().all():
                local = pd.DatetimeIndex(dates).tz_localize(zone, is_summer, "NaT")
                if not local.hasnans:
                    instants = local.tz_convert(None).to_numpy().astype("M8[us]")
                    return instants + (dates - instants).min()
    return None
