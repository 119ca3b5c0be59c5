"""``select``: the part of each record that a study works on."""

import datetime
from collections.abc import Iterable, Sequence

from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.streamed import selected, snapshot
from jaxfdc.records.collection import Records
from jaxfdc.records.periods import Months
from jaxfdc.records.selection import Selection


def select(
    flows: Flows,
    *,
    gauge: str | int | Iterable[str | int] | None = None,
    zero_below: float | None = None,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    years: int | str | Iterable[int | str] | None = None,
    exclude_years: int | str | Iterable[int | str] | None = None,
    months: Months | None = None,
    seasons: str | Sequence[str] | None = None,
    water_year_start: int | None = None,
    max_missing: float | None = None,
    window: int | None = None,
    aggregate: str | None = None,
    by: str | None = None,
) -> Records:
    """Keep part of each record, split it into groups, or average it.

    Args:
        flows: Flows in any form that `fit` takes. All but `gauge`, `zero_below` and `window` need
            their dates.
        gauge: The id of the gauge to keep, or several, as a list or with commas between them.
            Leading zeros may differ. An id that no gauge has is an error.
        zero_below: Flows below this count as zero. It is in the unit of the flows, and negative
            flows stay as they are.
        start: The first date, as `"1990"`, `"1990-10"` or `"1990-10-01"`.
        end: The last date. All of that year, month or day is kept.
        years: The water years to keep, such as `"1976,1988-1992"` or `range(1981, 2011)`.
        exclude_years: The water years to leave out, written alike.
        months: The months to keep, such as `[6, 7, 8]`, `"nov-feb"` or `"DJF"`.
        seasons: The seasons to keep, each written like `months`. They are the groups of
            `by="season"`, which are otherwise DJF, MAM, JJA and SON.
        water_year_start: The first month of a water year, which is named for the year of its end.
            By default it is that of an earlier selection, or else October. Every later study
            keeps to it.
        max_missing: Keep only water years in which at most this share of the chosen days is
            missing. The others are named in each record's notes.
        window: Use the means of this many days in a row, each dated at its last day. They are
            taken between `start` and `end`, before months are chosen. A window with a missing day
            has no mean.
        aggregate: `"daily"`, `"weekly"`, `"monthly"` or `"annual"` means, taken last.
        by: `"month"`, `"season"` or `"water-year"`: one record for each gauge and group.

    Returns:
        A copy of the chosen records, which carries the selection as its `origin`. With `by`,
        their keys are `(gauge, group)`.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(3, years=5)
        >>> seasonal = jaxfdc.select(flows, gauge="snow_001", window=7, by="season")
        >>> list(seasonal)
        [('snow_001', 'DJF'), ('snow_001', 'MAM'), ('snow_001', 'JJA'), ('snow_001', 'SON')]
    """
    selection = Selection(
        gauge=gauge,
        zero_below=zero_below,
        start=start,
        end=end,
        years=years,
        exclude_years=exclude_years,
        months=months,
        seasons=seasons,
        water_year_start=water_year_start,
        max_missing=max_missing,
        window=window,
        aggregate=aggregate,
        by=by,
    )
    chosen = selected(as_records(flows), selection)
    return chosen if isinstance(flows, Records) else snapshot(chosen)
