"""A DataFrame's columns, judged by the same evidence as a file's.

A table of numbers by date takes a quick way, on which every column is a gauge unless it is plainly
something else. Any other table goes through the reader of files.
"""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxfdc.errors import JaxfdcError, UsageError, listed, warn
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.assembly import assemble
from jaxfdc.io.series.extraction import extract
from jaxfdc.io.tables.typed import typed_table
from jaxfdc.records import vocabulary
from jaxfdc.records.clock import Clock, read_times
from jaxfdc.records.coercion import NotNumbersError, frame_axis, frame_records
from jaxfdc.records.ordering import finished
from jaxfdc.records.record import Record
from jaxfdc.records.units import declared_unit, find_unit
from jaxfdc.records.vocabulary import BRACKETS, Meaning

_STEM = "table"  # stands where a file's name would
_NUMBERED = re.compile(r"\d+|[\w-]*\d{3}")
_EDGE = 8  # in a table of many gauges, other columns stand first or last
_SUMMARIES = {"mean": np.nanmean, "average": np.nanmean, "avg": np.nanmean}
_SUMMARIES |= {"total": np.nansum, "sum": np.nansum}
_USGS_FLOW = re.compile(r"(\d+_)?00060(_.*)?")


def read_frame(frame: pd.DataFrame) -> list[Record]:
    """The gauges of a wide or a long table."""
    if isinstance(frame.columns, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.T
    if isinstance(frame.index, pd.MultiIndex):
        return _like_a_file(frame)
    axis, place = frame_axis(frame)
    numbers = frame if place is None else frame.iloc[:, np.arange(frame.shape[1]) != place]
    names = [str(name) for name in numbers.columns.tolist()]
    edges = {*range(min(_EDGE, len(names))), *range(max(len(names) - _EDGE, 0), len(names))}
    telling = [place for place in sorted(edges) if _says_something(names[place])]
    if _is_long(frame, numbers, telling, is_dated=axis.dates is not None):
        return _like_a_file(frame)
    unused = _not_flows(numbers, names, telling) if len(names) > 1 else []
    if unused:
        note = f"{listed([names[place] for place in unused], 4)} not read as flow"
        warn(f"The columns {note}. To make each column a gauge, give dict(table.items()).")
        kept = [place for place in range(len(names)) if place not in unused]
        numbers, names = numbers.iloc[:, kept], [names[place] for place in kept]
        axis = axis._replace(remarks=(note,))
    if telling and not declared_unit(frame.attrs) and any(units := [*map(_unit_in, names)]):
        numbers = numbers.copy(deep=False)
        numbers.attrs["units"] = dict(zip(numbers.columns, units, strict=True))
    try:
        return frame_records(numbers, names, axis)
    except NotNumbersError:
        if axis.dates is None and len(names) == 1:
            raise
        return _like_a_file(frame)


@lru_cache(maxsize=4096)
def _says_something(name: str) -> bool:
    """Whether a column's name is more than a gauge's."""
    if _NUMBERED.fullmatch(name):
        return bool(_USGS_FLOW.fullmatch(name))
    known = vocabulary.meaning(name) is not Meaning.UNKNOWN or vocabulary.gauge_columns([name])
    return bool(known or name.lower() in _SUMMARIES or _unit_in(name))


@lru_cache(maxsize=4096)
def _unit_in(name: str) -> str | None:
    if _USGS_FLOW.fullmatch(name):
        return "ft3/s"
    # In a gauge's id, such as ML_3 or CMS 2, letters are not a unit.
    if vocabulary.mentions_flow(name):
        return find_unit(name)
    return find_unit(bracket[0]) if (bracket := BRACKETS.search(name)) else None


def _is_long(
    frame: pd.DataFrame, numbers: pd.DataFrame, telling: list[int], is_dated: bool
) -> bool:
    """Whether rows say which gauge they belong to, or give their date in parts."""
    if (
        vocabulary.gauge_columns([str(frame.index.name)])
        and is_dated
        and frame.index.dtype.kind != "M"
    ):
        return True
    columns = {str(numbers.columns[place]): numbers.iloc[:, place] for place in telling}
    if not is_dated and {"year", "month"} <= {*map(vocabulary.date_part, columns)}:
        return True
    # A gauge may be called River or Basin, but its flows then change from one day to the next.
    return numbers.shape[1] > 1 and any(
        column.dtype.kind not in "fiu" or (_is_whole(column) and _marks_rows(column, frame))
        for column in map(columns.get, vocabulary.gauge_columns(columns))
        if column is not None
    )


def _marks_rows(column: pd.Series, frame: pd.DataFrame) -> bool:
    """Ids come in one run each, or else on dates that repeat."""
    in_runs = (column != column.shift()).sum() == column.nunique() <= len(column) / 2
    dates = frame_axis(frame)[0].dates
    return bool(in_runs or (dates is not None and len(np.unique(dates)) < len(dates)))


def _not_flows(numbers: pd.DataFrame, names: list[str], telling: list[int]) -> list[int]:
    """The columns that both their name and their values, or their neighbours, mark as no gauge."""
    meanings = {place: vocabulary.meaning(names[place]) for place in telling}
    names_flow = any(vocabulary.mentions_flow(names[place]) for place in telling)
    unused = []
    for place, meaning in meanings.items():
        column = numbers.iloc[:, place]
        if column.dtype.kind not in "fiu":
            continue
        if (meaning is Meaning.BOOKKEEPING and (_is_whole(column) or column.nunique() == 1)) or (
            meaning is Meaning.OTHER_QUANTITY and names_flow
        ):
            unused.append(place)
    summaries = [place for place in telling if names[place].lower() in _SUMMARIES]
    if summaries:
        others = numbers.iloc[:, [p for p in range(len(names)) if p not in summaries + unused]]
        unused += [place for place in summaries if _sums_up(numbers.iloc[:, place], others)]
    return sorted(unused) if len(unused) < len(names) else []


def _sums_up(column: pd.Series, others: pd.DataFrame) -> bool:
    others = others.select_dtypes("number")
    if others.shape[1] < 2 or column.dtype.kind not in "fiu":
        return False
    summary = _SUMMARIES[str(column.name).lower()]
    rows = (column.notna() & others.notna().any(axis=1)).to_numpy()
    expected = summary(others.to_numpy(float, na_value=np.nan)[rows], axis=1)
    return bool(rows.any() and np.isclose(column[rows], expected, 0.02, 0.006).mean() > 0.9)


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" or bool((column.dropna() % 1 == 0).all())


def _like_a_file(frame: pd.DataFrame) -> list[Record]:
    table, clock = _as_arrow(frame)
    try:
        grid = typed_table(table.schema, lambda columns: table.select(columns).columns)
        series = extract(grid, _STEM, ReadOptions(), named=True)
    except JaxfdcError as error:
        cause = re.sub(r"(?:[^.]|\.\S)*--\w.*$", "", str(error)).strip() or str(error)
        raise UsageError(
            f"The table cannot be read: {cause} Keep only its dates, its flows and any ids, as the "
            "columns date, flow and gauge."
        ) from None
    stated = frame.attrs.get("units") or frame.attrs.get("unit")

    def labelled(record: Record) -> Record:
        unit = stated.get(record.column) if isinstance(stated, dict) else stated
        gauge = record.column if record.gauge == _STEM else record.gauge.removeprefix(f"{_STEM}:")
        unit = record.unit or declared_unit({"units": unit})
        own = record.clock if clock == Clock() else clock
        return replace(record, gauge=str(gauge), unit=unit, clock=own)

    records, failures = assemble(_with_values(list(map(labelled, series))), ReadOptions())
    if failures:
        raise JaxfdcError(failures[0].partition(": ")[2])
    if doubts := {note for record in records for note in record.remarks if "not read as" in note}:
        warn("; ".join(sorted(doubts)))
    return [*map(finished, records)]


def _with_values(series: list[Record]) -> list[Record]:
    """Where sites were joined side by side, each has empty columns that are another's."""
    by_site: dict[str, list[Record]] = {}
    for record in series:
        by_site.setdefault(record.gauge.removesuffix(f":{record.column}"), []).append(record)
    kept = []
    for site, own in by_site.items():
        filled = [record for record in own if not np.isnan(record.values).all()] or own[:1]
        is_alone = len({record.gauge for record in filled}) == 1
        kept += [replace(record, gauge=site) for record in filled] if is_alone else filled
    return kept


def _as_arrow(frame: pd.DataFrame) -> tuple[pa.Table, Clock]:
    """The index and the columns as a typed table, and the clock of its first times."""
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    columns: dict[str, pd.Index | pd.Series] = {}
    for level in levels:
        if read_times(level[:1]) is not None:
            columns[str(level.name or "date")] = level
        elif level.name is not None and (len(levels) == 1 or vocabulary.date_part(str(level.name))):
            columns[str(level.name)] = level
        elif len(levels) > 1 and (
            level.name is not None or level.dtype.kind not in "iu" or not level.is_unique
        ):
            is_known = vocabulary.gauge_columns([str(level.name)]) or "gauge" in columns
            columns[str(level.name) if is_known else "gauge"] = level
    if not frame.columns.is_unique:
        raise UsageError("The table has two columns of one name. Give each its own.")
    is_lone = len(levels) > 1 and frame.columns.tolist() == ["0"]  # a Series with no name
    columns |= {"flow" if is_lone else str(n): c for n, c in frame.items() if n != "geometry"}
    arrays, clocks = {}, []
    for name, column in columns.items():
        first = column.dropna().array[:1]
        is_dated = column.dtype.kind == "M" or any(hasattr(cell, "timetuple") for cell in first)
        if is_dated and (times := read_times(pd.Index(column), frame.attrs)) is not None:
            arrays[name] = pa.array(times.dates, from_pandas=True)
            clocks.append((not vocabulary.is_date(name), times.clock))
        else:
            arrays[name] = _cells(column)
    return pa.table(arrays), min(clocks, key=lambda c: c[0], default=(True, Clock()))[1]


def _cells(column: pd.Index | pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    try:
        cells = pa.array(column, from_pandas=True)
        if pa.types.is_null(cells.type):
            return cells.cast(pa.string())
        if not pa.types.is_nested(cells.type):
            return cells
    except (pa.ArrowException, TypeError):  # numbers among text
        pass
    return pa.array(list(map(_text, column)), pa.string())


def _text(cell: object) -> str | None:
    if isinstance(cell, list | tuple | np.ndarray):  # as the qualifiers of the USGS are
        return ", ".join(map(str, cell)) or None
    return None if pd.isna(cell) else str(cell)
