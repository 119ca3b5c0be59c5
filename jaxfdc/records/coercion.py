"""Records from a table in which every column is a gauge."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.errors import UsageError
from jaxfdc.records.arrays import bare
from jaxfdc.records.block import Block, Labels, as_flows
from jaxfdc.records.clock import read_times
from jaxfdc.records.collection import Records, blocks_of, from_blocks
from jaxfdc.records.conventions import Axis
from jaxfdc.records.dates import parse_dates
from jaxfdc.records.notes import as_objects
from jaxfdc.records.order import finished_blocks
from jaxfdc.records.origin import Origin, origin_of_flows
from jaxfdc.records.periods import step_days
from jaxfdc.records.units import declared_unit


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
) -> Records:
    """A record for each column. The flows are the caller's own memory wherever they can be."""
    if isinstance(frame.index, pd.TimedeltaIndex) and axis.dates is None:
        # The time since a start has steps to weigh by, but no dates to select by.
        axis = axis._replace(dates=frame.index.to_numpy().astype("m8[us]").view("M8[us]"))
        blocks = blocks_of(frame_records(frame, names, dtypes, axis))
        return from_blocks(replace(block, dates=None, logged=None) for block in blocks)
    by_column = frame.attrs.get("units") or frame.attrs.get("unit")
    origin = origin_of_flows(frame.attrs)
    is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in dtypes)
    if is_plain and not isinstance(by_column, Mapping):
        block = _block(names, frame.to_numpy().T, axis, stated_unit(frame.attrs, axis), origin)
        return from_blocks(finished_blocks(block))
    flows, units = np.empty((len(names), len(frame))), []
    for row, (label, column) in enumerate(frame.items()):
        values, unit = bare(column)
        flows[row] = as_floats(names[row], values)
        attrs = {"units": by_column.get(label)} if isinstance(by_column, Mapping) else frame.attrs
        units.append(unit or stated_unit(attrs, axis))
    whole = _block(names, flows, axis, as_objects(units), origin)
    parts = (whole.take(whole.labels.unit == unit) for unit in dict.fromkeys(units))
    return from_blocks(block for part in parts for block in finished_blocks(part))


def _block(
    names: list[str], numbers: np.ndarray, axis: Axis, unit: object, origin: Origin
) -> Block:
    labels = Labels.of(names, unit=unit, remarks=axis.remarks)
    return Block(as_flows(numbers), labels, axis.dates, axis.clock, spans=axis.spans, origin=origin)


def stated_unit(attrs: Mapping, axis: Axis) -> str | None:
    """The unit in some attributes. Millimetres or megalitres are a rate if values are daily."""
    if not attrs or (unit := declared_unit(attrs)) is None:
        return None
    of_days = declared_unit(attrs, daily=True)
    if of_days != unit and axis.dates is not None and len(axis.dates) > 1:
        return of_days if step_days(np.sort(axis.dates[:400])) == 1 else unit
    return unit


def as_floats(name: str, column: pd.Series | np.ndarray) -> NDArray[np.float64]:
    """A gauge's flows from a column of any type. Text is refused."""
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
