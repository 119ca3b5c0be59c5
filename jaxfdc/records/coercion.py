"""Records from a table or an array in which every column is a gauge."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.errors import UsageError, warn
from jaxfdc.records import conventions
from jaxfdc.records.arrays import bare
from jaxfdc.records.clock import read_times
from jaxfdc.records.conventions import Axis
from jaxfdc.records.dates import parse_dates
from jaxfdc.records.order import finished, is_finished
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record
from jaxfdc.records.units import declared_unit

if TYPE_CHECKING:
    from xarray import DataArray


Column = NDArray[np.number]


class NotNumbersError(UsageError):
    """A column that holds something else than flows."""


def frame_axis(frame: pd.DataFrame) -> tuple[Axis, int | None]:
    """A table's dates, and the place of the column that holds them unless the index does."""
    index = frame.index
    if isinstance(index, pd.IntervalIndex) and (left := read_times(index.left)) is not None:
        return Axis(*left, index.length.to_numpy().astype("m8[us]").view(np.int64)), None
    if (times := read_times(index, frame.attrs)) is not None:
        return Axis(*times), None
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "iu" and re.fullmatch("(?i)date(time)?", str(frame.columns[place])):
            return Axis(parse_dates(pa.array(frame.iloc[:, place]).cast(pa.string()))), place
        if dtype.kind in "MO" and (
            times := read_times(pd.Index(frame.iloc[:, place]), frame.attrs)
        ):
            return Axis(*times), place
    return Axis(None), None


def frame_records(
    frame: pd.DataFrame, names: list[str], dtypes: Collection[object], axis: Axis
) -> list[Record]:
    """A record for each column. The flows are the caller's own memory wherever they can be."""
    if isinstance(frame.index, pd.TimedeltaIndex) and axis.dates is None:
        # The time since a start has steps to weigh by, but no dates to select by.
        axis = axis._replace(dates=frame.index.to_numpy().astype("m8[us]").view("M8[us]"))
        return [
            replace(r, dates=None, logged=None) for r in frame_records(frame, names, dtypes, axis)
        ]
    attrs = frame.attrs
    by_column = attrs.get("units") or attrs.get("unit")
    is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in dtypes)
    if is_plain and not isinstance(by_column, Mapping):
        return _records(names, _views(frame), axis, _unit(attrs, axis))
    records = []
    for name, (label, column) in zip(names, frame.items(), strict=True):
        values, unit = bare(column)
        own = {"units": by_column.get(label)} if isinstance(by_column, Mapping) else attrs
        records += _records([name], [_as_floats(name, values)], axis, unit or _unit(own, axis))
    return records


def array_records(array: "DataArray") -> list[Record]:
    """A record for each gauge of a DataArray, and for each member if it holds an ensemble."""
    array = conventions.decoded(array)
    if (along := conventions.time_dimension(array)) is not None:
        array = array.transpose(along, ...)
    while array.ndim > 2 and 1 in array.shape[1:]:
        array = array.squeeze(array.dims[array.shape.index(1, 1)])
    ensemble = tuple(filter(conventions.is_member, array.dims[1:]))
    places = tuple(dim for dim in array.dims[1:] if dim not in ensemble)
    if not array.ndim or len(places) > 1:
        raise UsageError(
            f"Flows have the dimensions {array.dims}. Keep only time, gauge and any that is "
            "named member."
        )
    array = array.transpose(array.dims[0], *places, *ensemble)
    time = conventions.time_coordinate(array)
    axis = Axis(None) if time is None else conventions.time_axis(time)
    values, unit = bare(array.data)
    values = np.asarray(values).reshape(len(array), int(np.prod(array.shape[1:])))

    sites, labels = conventions.gauge_ids(array.coords, places), None
    if ensemble and (places or conventions.gauge_ids(array.coords, ())):
        labels = conventions.member_labels(array, ensemble)
    elif ensemble:  # with no gauge named, the members are all that tells the series apart
        sites, labels = [""], conventions.member_labels(array, ensemble)
    if sites is None:
        lone = "0" if array.name is None else str(array.name)
        sites = [*map(str, range(array.shape[1]))] if places else [lone]
    names = sites if labels is None else [f"{s}:{m}" if s else m for s in sites for m in labels]
    columns: list[Column] = list(values.T)
    if values.dtype.kind not in "fiu":
        columns = [_as_floats(n, pd.Series(c)) for n, c in zip(names, columns, strict=True)]
    lost = np.zeros(len(names), int)
    if (missing := conventions.stated_missing(np.asarray(columns), array)) is not None:
        columns, lost = list(np.where(missing, np.nan, columns)), missing.sum(axis=1)
        if lost.sum() > missing.size / 100:
            warn(
                f"{lost.sum()} flows lie outside the valid range in the attributes, or were never "
                "written, and count as missing. If the range is out of date, delete it from attrs."
            )
    first = _template(axis, unit or _unit(array.attrs, axis))
    records = first.for_each(names, columns)
    for place in range(len(records)) if labels else np.flatnonzero(lost):
        remarks = axis.remarks + conventions.missing_note(lost[place])
        member = labels[place % len(labels)] if labels else None
        records[place] = replace(records[place], remarks=remarks, member=member)
    return records if is_finished(first) else [*map(finished, records)]


def _records(
    names: Sequence[str], columns: Sequence[Column], axis: Axis, unit: str | None
) -> list[Record]:
    first = _template(axis, unit)
    records = first.for_each(names, columns)
    return records if is_finished(first) else [*map(finished, records)]


def _template(axis: Axis, unit: str | None) -> Record:
    return Record(
        "", np.empty(0), axis.dates, unit, remarks=axis.remarks, clock=axis.clock, spans=axis.spans
    )


def _unit(attrs: Mapping, axis: Axis) -> str | None:
    """Millimetres or megalitres are a rate where each value is a day's."""
    if not attrs or (unit := declared_unit(attrs)) is None:
        return None
    of_days = declared_unit(attrs, daily=True)
    if of_days != unit and axis.dates is not None and len(axis.dates) > 1:
        return of_days if step_days(np.sort(axis.dates[:400])) == 1 else unit
    return unit


def _views(frame: pd.DataFrame) -> list[Column]:
    # A table built column by column is in many blocks, which to_numpy would copy into one.
    if len(frame) < 1000 or np.may_share_memory(*(frame.iloc[:1].to_numpy() for _ in range(2))):
        return list(frame.to_numpy().T)
    return [column.to_numpy() for _, column in frame.items()]


def _as_floats(name: str, column: pd.Series | np.ndarray) -> Column:
    column = pd.Series(column)
    try:
        if column.dtype.kind not in "fiuOUS":
            raise TypeError(f"they are {column.dtype}")
        return column.astype(object if column.dtype.kind == "O" else column.dtype).to_numpy(
            np.float64, na_value=np.nan
        )
    except (TypeError, ValueError) as error:
        raise NotNumbersError(
            f"The flows of gauge {name!r} are not all numbers ({error}). Drop that column, or make "
            "its text missing with pandas.to_numeric(..., errors='coerce')."
        ) from None
