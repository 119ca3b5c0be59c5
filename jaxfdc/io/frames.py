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
from jaxfdc.io.agencies.catalogue import UNKNOWN
from jaxfdc.io.columns.evidence import IDS, objection, summary_of
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.extraction import read_arrow
from jaxfdc.io.series.labels import column_unit
from jaxfdc.io.series.memory import assembled, without_flags
from jaxfdc.records import vocabulary
from jaxfdc.records.clock import Clock, read_times
from jaxfdc.records.coercion import NotNumbersError, frame_axis, frame_records
from jaxfdc.records.collection import Records
from jaxfdc.records.conventions import Axis
from jaxfdc.records.order import is_ordered
from jaxfdc.records.origin import origin_of_flows
from jaxfdc.records.record import Record
from jaxfdc.records.units import declared_unit
from jaxfdc.records.vocabulary import Meaning

_STEM = "table"  # stands where a file's name would
_NUMBERED = re.compile(r"\d+|[\w-]*\d{3}")
_EDGE = 8  # in a table of many gauges, other columns stand first or last
_ROWS_SUMMED = 500
_USGS = re.compile(r"(?:\d+_)?(000\d\d)_.+")  # a parameter's code, as in 00060_Mean


def read_frame(frame: pd.DataFrame) -> Records:
    """The gauges of a wide or a long table."""
    if isinstance(frame.columns, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.T
    if isinstance(frame.index, pd.MultiIndex):
        return _like_a_file(frame)
    axis, place = frame_axis(frame)
    numbers = frame if place is None else frame.iloc[:, np.arange(frame.shape[1]) != place]
    names = list(map(str, numbers.columns.tolist()))
    edges = sorted({*range(len(names))[:_EDGE], *range(len(names))[-_EDGE:]})
    telling = [place for place in edges if _says_something(names[place])]
    if place is not None and vocabulary.gauge_columns([str(frame.index.name)]):
        return _like_a_file(frame)
    dtypes = {*numbers.dtypes.tolist()}
    mixed = edges if len(dtypes) > 1 else []
    if len(names) > 1 and (telling or mixed) and _is_long(numbers, axis, telling, mixed):
        return _like_a_file(frame)
    if len(names) > 1 and (unused := _not_flows(numbers, names, telling)):
        note = f"{listed([names[place] for place in unused], 4)} not read as flow"
        warn(f"{note}. To make each column a gauge, give dict(table.items()).")
        kept = [place for place in range(len(names)) if place not in unused]
        numbers, names = numbers.iloc[:, kept], [names[place] for place in kept]
        axis, dtypes = axis._replace(remarks=(note,)), {*numbers.dtypes.tolist()}
    if telling and not declared_unit(frame.attrs) and any(units := [*map(_unit_in, names)]):
        numbers = numbers.copy(deep=False)
        numbers.attrs["units"] = dict(zip(numbers.columns, units, strict=True))
    try:
        return frame_records(numbers, names, dtypes, axis)
    except NotNumbersError:
        if axis.dates is None and len(names) == 1:
            raise
        return _like_a_file(frame)


@lru_cache(maxsize=4096)
def _says_something(name: str) -> bool:
    """Whether a column's name is more than a gauge's."""
    if _NUMBERED.fullmatch(name):
        return bool(_USGS.fullmatch(name))
    return bool(
        vocabulary.meaning(name) is not Meaning.UNKNOWN
        or vocabulary.gauge_columns([name])
        or vocabulary.is_summary(name)
        or vocabulary.is_date(name)
        or _USGS.fullmatch(name)
        or _unit_in(name)
    )


@lru_cache(maxsize=4096)
def _unit_in(name: str) -> str | None:
    return "ft3/s" if _is_usgs_flow(name) else column_unit(name, UNKNOWN, daily=False)


def _is_usgs_flow(name: str) -> bool:
    return bool((code := _USGS.fullmatch(name)) and code[1] == "00060")


def _is_long(numbers: pd.DataFrame, axis: Axis, telling: list[int], edges: list[int]) -> bool:
    """Whether rows say which gauge they belong to, or give their time in parts."""
    columns = {str(numbers.columns[place]): numbers.iloc[:, place] for place in telling}
    parts = {*map(vocabulary.date_part, columns)}
    if axis.dates is None and "year" in parts and parts & {"month", "day of year"}:
        return True
    named = [columns[name] for name in vocabulary.gauge_columns(columns)] if columns else []
    kinds = [dtype.kind for dtype in numbers.dtypes.iloc[edges]]
    whole = [p for p, kind in zip(edges, kinds, strict=True) if kind in "iu" and "f" in kinds]
    if not (named or whole or "hour" in parts):
        return False
    if axis.dates is not None and not is_ordered(axis.dates) and _mostly_repeat(axis.dates):
        return True
    # A gauge may be called River or Basin, but its flows then change from one day to the next.
    if any(column.dtype.kind not in "fiu" or _comes_in_runs(column) for column in named):
        return True
    unnamed = (numbers.iloc[:, place] for place in whole if place not in telling)
    return any(vocabulary.meaning(name) < Meaning.UNKNOWN for name in columns) and any(
        objection(column.to_numpy(float, na_value=np.nan)) == IDS for column in unnamed
    )


def _mostly_repeat(dates: np.ndarray) -> bool:
    return len(np.unique(dates)) < 0.9 * len(dates)


def _comes_in_runs(column: pd.Series) -> bool:
    """As ids do: whole numbers, each of which fills one stretch of rows."""
    runs = (column != column.shift()).sum()
    return _is_whole(column) and bool(runs == column.nunique() <= len(column) / 2)


def _not_flows(numbers: pd.DataFrame, names: list[str], telling: list[int]) -> list[int]:
    """The columns that both their name and their values, or their neighbours, mark as no gauge."""
    if not telling or not all(dtype.kind in "fiu" for dtype in numbers.dtypes):
        return []
    beside_flow = any(
        vocabulary.mentions_flow(names[p]) or _is_usgs_flow(names[p]) for p in telling
    )
    unused = [p for p in telling if _is_no_gauge(names[p], numbers.iloc[:, p], beside_flow)]
    if summaries := [place for place in telling if vocabulary.is_summary(names[place])]:
        others = [place for place in range(len(names)) if place not in summaries + unused]
        last = numbers.iloc[-_ROWS_SUMMED:].to_numpy(float, na_value=np.nan)
        reasons = {p: summary_of(names[p], last[:, p], last[:, others]) for p in summaries}
        # Lying among the others is no proof here: an ensemble's median may be wanted beside it.
        unused += [place for place, why in reasons.items() if why and why.startswith("is the")]
    return sorted({*unused}) if len({*unused}) < len(names) else []


def _is_no_gauge(name: str, column: pd.Series, beside_flow: bool) -> bool:
    meaning = vocabulary.meaning(name)
    if _USGS.fullmatch(name) or meaning is Meaning.OTHER_QUANTITY:
        return beside_flow and not _is_usgs_flow(name)
    if vocabulary.is_date(name) and column.is_monotonic_increasing:
        return True
    return meaning is Meaning.BOOKKEEPING and (_is_whole(column) or column.nunique() == 1)


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" or bool((column.dropna() % 1 == 0).all())


def _like_a_file(frame: pd.DataFrame) -> Records:
    table, clock = _as_arrow(frame)
    try:
        series = read_arrow(table, _STEM, ReadOptions())
    except JaxfdcError as error:
        raise UsageError(
            f"The table cannot be read: {without_flags(str(error))}. Keep only its dates, its "
            "flows and any ids, as the columns date, flow and gauge."
        ) from None
    stated = frame.attrs.get("units") or frame.attrs.get("unit")
    origin = origin_of_flows(frame.attrs)

    def labelled(record: Record) -> Record:
        unit = stated.get(record.column) if isinstance(stated, dict) else stated
        gauge = record.column if record.gauge == _STEM else record.gauge.removeprefix(f"{_STEM}:")
        unit = record.unit or declared_unit({"units": unit})
        own = record.clock if clock == Clock() else clock
        return replace(record, gauge=str(gauge), unit=unit, clock=own, origin=origin)

    return assembled(_with_values(list(map(labelled, series))))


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
