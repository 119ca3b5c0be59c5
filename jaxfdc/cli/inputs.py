"""The reading and selection flags that every command shares."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

if TYPE_CHECKING:
    from jaxfdc.io.options import ReadOptions
    from jaxfdc.records.selection import Selection

_READING = Parameter(group=Group("Reading", sort_key=10))
_SELECTION = Parameter(group=Group("Selection", sort_key=11))


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Inputs:
    """How to read the files, and which part of each record to use.

    Parameters
    ----------
    column
        The column or variable that holds the flow: its name, or its number counted from 1.
        Separate several with commas.
    time_columns
        The columns that hold the time, by name or number: one with the date, or several such as
        date,time or year=4,month=10,day=6.
    gauge_column
        The column that says which gauge a row belongs to: its name or number, or none.
    skip_rows
        How many lines stand above the header, or above the values where there is no header.
    unit
        The unit of the flows in the files: m3/s, ft3/s, L/s, ML/day or mm/day.
    to_unit
        Convert flows to this unit. To or from mm/day takes areas, from the file or --attributes.
    date_order
        How to read a date such as 03/04/2001.
    missing
        A number or text that stands for a missing value, besides the usual codes. Can be repeated.
    decimal
        The decimal mark, where a number such as 1,234 could be read in two ways.
    encoding
        The encoding of text files that are neither Unicode nor Western European, such as cp1250.
    attributes
        A table with a row for each gauge: its id, and attributes such as area_km2. It can be
        repeated, or be a folder, and the tables are joined by id.
    gauge
        The gauges to use, by id, with commas between them. Can be repeated.
    zero_below
        Count flows below this as zero, as for a model whose dry days hold 1e-15. It is in the unit
        of the flows, after any --to-unit.
    start
        The first date to use: 1990, 1990-10 or 1990-10-01.
    end
        The last year, month or day to use.
    years
        The water years to use, such as 1976,1988-1992.
    exclude_years
        The water years to leave out.
    months
        The months to use: 6,7,8 or nov-feb or DJF.
    seasons
        The seasons to use, and the groups of --by season: DJF,JJA or nov-apr,may-oct.
    water_year_start
        The month in which a water year starts. By default 10, or that which a saved series has.
    max_missing
        Use only water years with at most this share of their days missing, such as 0.05.
    window
        Use the means of this many days in a row, such as 7.
    aggregate
        Use means over these periods.
    by
        Treat each month, season or water year of a gauge on its own.
    """

    column: Annotated[str | None, _READING] = None
    time_columns: Annotated[str | None, _READING] = None
    gauge_column: Annotated[str | None, _READING] = None
    skip_rows: Annotated[int | None, _READING] = None
    unit: Annotated[str | None, _READING] = None
    to_unit: Annotated[str | None, _READING] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _READING] = None
    missing: Annotated[
        tuple[str, ...], _READING, Parameter(allow_leading_hyphen=True, show_default=False)
    ] = ()
    decimal: Annotated[Literal[".", ","] | None, _READING] = None
    encoding: Annotated[str | None, _READING] = None
    attributes: Annotated[tuple[Path, ...] | None, _READING] = None
    gauge: Annotated[tuple[str, ...], _SELECTION, Parameter(show_default=False)] = ()
    zero_below: Annotated[float | None, _SELECTION] = None
    start: Annotated[str | None, _SELECTION] = None
    end: Annotated[str | None, _SELECTION] = None
    years: Annotated[str | None, _SELECTION] = None
    exclude_years: Annotated[str | None, _SELECTION] = None
    months: Annotated[str | None, _SELECTION] = None
    seasons: Annotated[str | None, _SELECTION] = None
    water_year_start: Annotated[int | None, _SELECTION] = None
    max_missing: Annotated[float | None, _SELECTION] = None
    window: Annotated[int | None, _SELECTION] = None
    aggregate: Annotated[Literal["daily", "weekly", "monthly", "annual"] | None, _SELECTION] = None
    by: Annotated[Literal["month", "season", "water-year"] | None, _SELECTION] = None

    def read_options(self) -> "ReadOptions":
        """The reading flags. Wrong selection flags are refused here too, before any work."""
        from jaxfdc.io.options import ReadOptions

        self.selection()
        return ReadOptions(**{f.name: getattr(self, f.name) for f in fields(ReadOptions)})

    def selection(self) -> "Selection":
        from jaxfdc.records.selection import Selection

        flags = {f.name: getattr(self, f.name) for f in fields(Selection)}
        flags["gauge"] = self.gauge or None
        return Selection(**flags)
