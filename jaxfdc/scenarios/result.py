"""The result of `make_scenarios`."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.errors import UsageError, warn
from jaxfdc.records.collection import Key, Records, members
from jaxfdc.records.origin import attrs_of_flows
from jaxfdc.scenarios.series import SOLVED, Gauge
from jaxfdc.scenarios.series_files import write_gauges
from jaxfdc.study.result import Contents, Result
from jaxfdc.study.stored_records import converted_records, records_from, records_table
from jaxfdc.views import View, counted

SHOWN = r"^(gauge|group|scenario|status|.*_factor|a|b|c|power|achieved_p_zero|peak_ratio)$"
_FLOWS = r"^((achieved_)?(center|low)|(continuous_)?[ac]|pivot)$"  # the columns in its unit


class Scenarios(Result):
    """A curve for each gauge and scenario. Series are made when they are asked for.

    A series has the record's dates, gaps and rank order, and no flow under 0. A `.nc` file from
    `save` keeps the records too, so that a loaded result can still make its series.

    Example:
        >>> import jaxfdc
        >>> futures = jaxfdc.make_scenarios(jaxfdc.synthetic_flows(2, years=5), center=[0.8, 1.1])
        >>> futures.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok', 'ok']
        >>> futures.series("perennial_000").columns.tolist()
        [0, 1]
        >>> futures.save_series("futures.parquet")
    """

    _dimensions = ("gauge", "group", "scenario")
    _figure = "jaxfdc.plot.scenarios:overview"

    def __init__(self, table: pd.DataFrame, records: Records) -> None:
        self._table = table
        self._records = records
        self._count = len(table) // max(len(records), 1)

    def to_frame(self) -> pd.DataFrame:
        """The curves.

        Returns:
            One row for each gauge and scenario: status, targets, parameters, statistics achieved.
        """
        return self._table.copy()

    def series(self, gauge: Key, scenarios: ArrayLike | None = None) -> pd.DataFrame:
        """One gauge's flows.

        Args:
            gauge: its id, or `(gauge, group)` for grouped records.
            scenarios: the numbers of the scenarios, by default all.

        Returns:
            A date x scenario table. A scenario with no curve is NaN, and brings a warning.
        """
        own = gauge_of(self, gauge, scenarios)
        _warn_of_limits([own.rows])
        columns = pd.Index(own.rows["scenario"])
        series = pd.DataFrame(own.flows(own.rows).T, own.index, columns, copy=False)
        series.attrs.update(own.record.clock.attrs, unit=own.record.unit)
        series.attrs.update(attrs_of_flows(own.origin))
        return series

    def save_series(self, path: str | os.PathLike[str]) -> None:
        """Write all series, a few at a time. Scenarios with no curve bring a warning.

        Args:
            path: a `.parquet` or `.csv` file gets the columns gauge, scenario, date and flow.
                A `.nc` file gets the variable `flow(gauge, scenario, time)`.
        """
        write_series(lambda: [self], path)

    def __len__(self) -> int:
        return len(self._table)

    def _contents(self) -> Contents:
        # In the settings, they keep `concat` from joining results that do not share them.
        shared = self._table.head(1).filter(["shape", "case", "low_percentile"]).to_dict("list")
        records = {"records": records_table(self._records)}
        return Contents(self._table, records, shared | {"scenarios": self._count})

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        return cls(contents.table, records_from(contents.extras["records"]))

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents:
        table = contents.table.copy()
        table[list(table.filter(regex=_FLOWS))] *= factor
        table.loc[table["case"] == "mean", ["spread", "achieved_spread"]] *= factor
        records = converted_records(contents.extras["records"], factor, unit)
        return replace(contents, table=table, extras={"records": records})

    def _view(self) -> View:
        title = f"{counted(self._count, 'scenario')} at {counted(len(self._records), 'gauge')}"
        return View(title, self._table.filter(regex=SHOWN), self._table["status"])


def write_series(results: Callable[[], Iterable[Scenarios]], path: str | os.PathLike[str]) -> None:
    """Write the series of chunks of gauges. Each call of `results` is a pass over them."""

    def gauges() -> Iterator[Gauge]:
        for result in results():
            for place, record in enumerate(members(result._records)):
                first = place * result._count
                yield Gauge(record, result._table.iloc[first : first + result._count])

    write_gauges(gauges, path)
    _warn_of_limits(result._table for result in results())


def gauge_of(result: Scenarios, gauge: Key | None, scenarios: ArrayLike | None = None) -> Gauge:
    """With no gauge named, it is the first that has a curve."""
    keys, count = list(result._records), result._count
    if gauge is None and keys:
        gauge = keys[int(result._table["status"].isin(SOLVED).argmax()) // count]
    if gauge not in keys:
        examples = ", ".join(map(repr, keys[:3]))
        raise UsageError(f"There are no scenarios for gauge {gauge!r}. The first are: {examples}.")
    chosen = np.arange(count) if scenarios is None else np.ravel(scenarios)
    if chosen.dtype.kind not in "iu" or not ((chosen >= 0) & (chosen < count)).all():
        raise UsageError(f"Scenarios are numbered from 0 to {count - 1}; got {scenarios!r}.")
    place = keys.index(gauge)
    return Gauge(members(result._records)[place], result._table.iloc[place * count + chosen])


def _warn_of_limits(tables: Iterable[pd.DataFrame]) -> None:
    total, left_out, example, wetted = 0, 0, "", []
    for rows in tables:
        solved = rows["status"].isin(SOLVED)
        total, left_out = total + len(rows), left_out + (~solved).sum()
        if not example and not solved.all():
            example = "Gauge {gauge}, scenario {scenario}: {note}".format(**rows[~solved].iloc[0])
        dry = (rows["shape"] == "kosugi") & (100 * rows["p_zero"] > 2 * rows["low_percentile"])
        wetted += rows.loc[solved & dry, "gauge"].unique().tolist()
    if left_out:
        warn(
            f"{left_out} of {total} series are left out, as they have no curve; the table lists "
            f"them. {example}"
        )
    if wetted:
        others = f" and {len(wetted) - 1} more" if len(wetted) > 1 else ""
        warn(
            f"Gauge {wetted[0]}{others}: most dry days get a small flow, as a Kosugi curve reaches "
            '0 only at the low percentile. To keep them dry, use shape="record" (--shape record).'
        )
