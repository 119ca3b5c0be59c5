"""Reading flow files: all at once, or piece by piece."""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import cast

import pandas as pd

from jaxfdc.errors import ReadError, warn
from jaxfdc.io.containers.paths import Paths
from jaxfdc.io.dispatch import read_piece, release
from jaxfdc.io.failures import Doubt, NotFlowsError, describe
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import ColumnName, ReadOptions
from jaxfdc.io.pace import map_pieces
from jaxfdc.io.pieces import Piece, plan
from jaxfdc.io.series.assembly import assemble
from jaxfdc.io.series.checks import alike_ids
from jaxfdc.records.collection import Records, members, summarise
from jaxfdc.records.record import Record

_MAX_LISTED = 10


def read(
    paths: Paths,
    *,
    column: ColumnName | Iterable[ColumnName] | None = None,
    unit: str | None = None,
    to_unit: str | None = None,
    date_order: str | None = None,
    missing: float | str | Iterable[float | str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    attributes: str | os.PathLike[str] | pd.DataFrame | None = None,
    time_columns: ColumnName | Iterable[ColumnName] | None = None,
    gauge_column: ColumnName | None = None,
    skip_rows: int | None = None,
) -> Records:
    """Read flow records from files, folders, patterns and archives, recognising them by content.

    A file that cannot be read is named in a warning and in the result's `failures`. A reading that
    is in doubt gives a warning that names the option which settles it. Each option overrides what
    the reader would find for itself.

    Args:
        paths: One path or several.
        column: The column or variable that holds the flow: its name, or its number from 1. Give a
            list to read several.
        unit: The unit of the flows in the files, such as m3/s, ft3/s, L/s, ML/day or mm/day.
        to_unit: The unit to convert to. To or from mm/day this takes each catchment's area.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 03/04/2001.
        missing: Numbers or text that stand for a gap, besides the usual codes.
        decimal: `"."` or `","`, for numbers such as 1,234.
        encoding: For text that is neither Unicode nor Western European, such as `"cp1250"`.
        attributes: A table with `gauge` and `area_km2`. Its areas override the files' own.
        time_columns: The column of dates, or several such as `"date,time"` or
            `"year=4,month=2,day=3"`. With `"none"` the table is read without dates.
        gauge_column: The column that says which gauge a row belongs to, or `"none"`.
        skip_rows: How many lines stand above the header, or above the values if there is no header.

    Returns:
        The records, as a mapping of gauge id to Series.

    Raises:
        ReadError: If nothing can be read.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.synthetic_flows(3, years=5).to_csv("flows.csv")
        >>> records = jaxfdc.read("flows.csv", unit="ft3/s", to_unit="m3/s")
        >>> len(records), next(iter(records.values())).attrs["unit"]
        (3, 'm3/s')
    """
    options = ReadOptions(
        column,
        unit,
        to_unit,
        date_order,
        missing,
        decimal,
        encoding,
        attributes,
        time_columns,
        gauge_column,
        skip_rows,
    )
    records = read_all(paths, options)
    for record in members(records):
        _ = record.values  # screen now, so that its warnings come from this call
    if records.failures:
        warn(f"Not everything could be read:\n{_lines(records.failures)}")
    return records


def inspect(flows: "Paths | Flows") -> pd.DataFrame:
    """What was understood of each gauge: its column, unit, period, counts and mean.

    Args:
        flows: A path or a list of them, what `read` or `select` returns, or any other form that
            `fit` takes. To give a file's layout or unit, call `read` first.

    Returns:
        A row for each gauge, with the `column`, `unit`, `area_km2` and `source` that were read; the
        `start` and `end` of its values and their usual `step_days`; `n_valid`, `n_zero`,
        `n_negative` and `mean`; `n_missing`, the rows with no value; `n_absent`, the time steps
        between `start` and `end` that have no row; and a `note` on what was masked or left out.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.synthetic_flows(3, years=5).to_csv("flows.csv")
        >>> jaxfdc.inspect("flows.csv")["step_days"].tolist()
        [1.0, 1.0, 1.0]
    """
    first = flows[0] if isinstance(flows, list | tuple) and flows else flows
    return summarise(
        read(cast(Paths, flows))
        if isinstance(first, str | os.PathLike)
        else as_records(cast("Flows", flows))
    )


def read_all(paths: Paths, options: ReadOptions) -> Records:
    """Everything at once. Bad files are listed in ``failures``, unless there is no good one."""
    try:
        planned = plan(paths, options, None)
        records = read_pieces(planned.pieces, options)
    finally:
        release()
    failures = planned.failures + records.failures
    if not records:
        raise ReadError(_lines(failures) or "No flow records were found. Check the paths.")
    return Records(members(records), failures)


def read_pieces(
    pieces: Sequence[Piece], options: ReadOptions, only: Collection[str] | None = None
) -> Records:
    """The records in these pieces. A bad file is listed in ``failures``, and stops no other.

    With ``only``, all other gauges are dropped as each piece is read.
    """

    def attempt(piece: Piece) -> list[Record] | Exception:
        try:
            found = read_piece(piece, options)
        except Exception as error:  # each library has its own errors for a damaged file
            return error.with_traceback(None)
        if only is not None:  # copied, as a column would keep its whole piece in memory
            found = [_copied(record) for record in found if record.gauge in only]
        return [replace(record, source=piece.name) for record in found]

    outcomes = list(map_pieces(attempt, pieces))
    series, failures, passed_over = [], [], []
    for piece, outcome in zip(pieces, outcomes, strict=True):
        if isinstance(outcome, NotFlowsError) and not piece.named:
            passed_over.append(f"{piece.name}: {outcome}")
        elif isinstance(outcome, Exception):
            failures.append(describe(piece.name, outcome))
        else:
            series += outcome
    if passed_over:
        warn(f"Passed over, as not flow records:\n{_lines([*dict.fromkeys(passed_over)])}")
    doubts: dict[str, str] = {}
    for record in series:
        for remark in record.remarks:
            if isinstance(remark, Doubt):
                doubts.setdefault(remark, f"{record.source}: {remark}")
    if doubts:
        warn(_lines(list(doubts.values())))
    records, rejected = assemble(series, options)
    if pairs := alike_ids(record.gauge for record in records):
        warn(
            f"The ids {pairs[0][0]!r} and {pairs[0][1]!r} are read as two gauges"
            + (f", as are {len(pairs) - 1} more such pairs" if pairs[1:] else "")
            + ". If they are one, spell them alike."
        )
    return Records(records, [*dict.fromkeys(failures), *rejected])


def _copied(record: Record) -> Record:
    dates = None if record.dates is None else record.dates.copy()
    return replace(record, raw=record.raw.copy(), dates=dates)


def _lines(messages: Sequence[str]) -> str:
    more = len(messages) - _MAX_LISTED
    return "\n".join([*messages[:_MAX_LISTED], *[f"and {more} more"] * (more > 0)])
