"""Series from scenarios: each day takes the flow that the curve has at its rank in the record."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats
from jaxfdc.records.origin import Origin
from jaxfdc.records.record import Record
from jaxfdc.scenarios import record_shape
from jaxfdc.scenarios.finite import normal_scores
from jaxfdc.scenarios.floor import flows_at
from jaxfdc.status import Status

SOLVED = (Status.OK.value, Status.FLOORED.value)
VALUES_AT_ONCE = 2**19
_NEIGHBOURS = 15  # days on each side that decide between equal flows


class Gauge:
    """One record, with its rows of the table of scenarios."""

    def __init__(self, record: Record, rows: pd.DataFrame) -> None:
        self.record, self.rows = record, rows

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """The valid days, from the lowest flow to the highest.

        Equal flows each need a rank of their own. The day among wetter days ranks higher, and then
        the earlier one, as in a recession. Date order alone would give a rounded record a trend.
        """
        valid = np.flatnonzero(~np.isnan(self.record.values))
        if not len(valid):
            return valid
        level = np.unique(self.record.values[valid], return_inverse=True)[1]
        window = np.ones(2 * _NEIGHBOURS + 1, level.dtype)
        around = np.convolve(np.pad(level, _NEIGHBOURS, "edge"), window, "valid")
        return valid[np.lexsort((-valid, around, level))]

    @cached_property
    def ordered(self) -> Floats:
        return np.maximum(self.record.values[self.order], 0)

    @property
    def origin(self) -> Origin:
        """That of its series."""
        return self.record.origin.estimated("a scenario")

    @property
    def index(self) -> pd.Index:
        return self.record.index.rename("step" if self.record.dates is None else "date")

    def curves(self, rows: pd.DataFrame, ranks: NDArray[np.intp]) -> Floats:
        """Scenario x rank flows, for ranks counted from 0 at the lowest. No curve gives NaN."""
        n = len(self.order)
        if "a" in rows:
            return flows_at(rows[["a", "b", "c"]].to_numpy(), normal_scores(ranks, n))
        flows = np.full((len(rows), len(ranks)), np.nan)
        params = rows[record_shape.PARAMETERS].to_numpy()
        dry = np.round(n * rows["achieved_p_zero"].to_numpy())
        for count in np.unique(dry[~np.isnan(dry)]):
            curve = record_shape.with_dry_days(self.ordered, int(count))
            flows[dry == count] = record_shape.reshape(curve[ranks], params[dry == count])
        return flows

    def flows(self, rows: pd.DataFrame, days: NDArray[np.intp] | slice = slice(None)) -> Floats:
        """Scenario x day flows, NaN where the record has a gap."""
        ranks = np.full(len(self.record.values), -1)
        ranks[self.order] = np.arange(len(self.order))
        ranks = ranks[days]
        if not len(self.order):
            return np.full((len(rows), len(ranks)), np.nan)
        flows = self.curves(rows, ranks.clip(0))
        flows[:, ranks < 0] = np.nan
        return flows

    def blocks(self) -> Iterator[tuple[NDArray[np.intp], Floats]]:
        """The scenarios that have a curve, a few at a time, with their flows."""
        solved = self.rows[self.rows["status"].isin(SOLVED)]
        size = max(VALUES_AT_ONCE // max(len(self.record.values), 1), 1)
        for start in range(0, len(solved), size):
            rows = solved.iloc[start : start + size]
            yield rows["scenario"].to_numpy(), self.flows(rows)
