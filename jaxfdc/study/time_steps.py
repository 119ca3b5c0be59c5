"""How far apart a record's values are, for the studies whose results depend on it."""

import numpy as np
import pandas as pd

from jaxfdc.errors import listed
from jaxfdc.records.calendars import Dates
from jaxfdc.records.origin import UNLIKE
from jaxfdc.records.record import Record
from jaxfdc.records.screen import Floats, Flows

MONTH_DAYS = 30.0
STEP_SHARE = 0.1  # of the steps that are shorter, as many gaps must not pass for a long step


def value_step(record: Record) -> float:
    """The ``value_steps`` of one record, which is NaN if it has no dates."""
    return np.nan if record.dates is None else value_steps(record.values[None], record.dates)[0]


def value_steps(flows: Flows, dates: Dates) -> Floats:
    """The days between the values of each row, or NaN if it has fewer than three.

    A monthly gauge in a table of days has daily dates, so only values count.
    """
    if len(dates) < 3:
        return np.full(len(flows), np.nan)
    is_valid = np.isfinite(flows)
    latest = np.maximum.accumulate(np.where(is_valid, np.arange(len(dates)), -1), axis=1)[:, :-1]
    is_step = is_valid[:, 1:] & (latest >= 0)
    steps = np.where(is_step, (dates[1:] - dates[latest]) / np.timedelta64(1, "D"), np.inf)
    count = np.count_nonzero(is_step, axis=1)
    rank = (STEP_SHARE * np.maximum(count - 1, 0)).astype(int)
    step = np.sort(steps)[np.arange(len(flows)), rank]
    return np.where(count < 2, np.nan, np.where((step >= 28) & (step <= 31), MONTH_DAYS, step))


def mixed_steps(steps: pd.Series, effect: str) -> str:
    """A remark that names the gauges whose step is not the usual one, or nothing if none is."""
    usual = steps.quantile(0.5, interpolation="lower")
    if (odd := steps[(steps > UNLIKE * usual) | (usual > UNLIKE * steps)]).empty:
        return ""
    return (
        f"The gauges differ in time step: values are {usual:.3g} days apart at most of them and "
        f"{' or '.join(f'{step:.3g}' for step in odd.unique()[:3])} at {listed(odd.index, 5)}, so "
        f"{effect}. Bring them to one step with --aggregate (jaxfdc.select), or leave those out."
    )
