"""What the arguments of a pure function say of themselves: axes, dates, masks and units.

Labels are concrete even where the numbers are traced, so all this happens before any tracing.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from jaxfdc.errors import JaxfdcError, UsageError, warn
from jaxfdc.records import calendars, conventions, steps
from jaxfdc.records.arrays import Numbers, bare
from jaxfdc.records.clock import read_times
from jaxfdc.records.units import conversion_factor, declared_unit

if TYPE_CHECKING:
    from xarray import DataArray

_NO_UNITS = {"unknown", "none", "None", "-", "1", "n/a"}
_MISPLACED = 0.01  # the share of the time that common weights may put on the wrong values


class Labelled(NamedTuple):
    values: Numbers
    unit: str | None = None
    times: pd.Index | None = None
    unit_is_attribute: bool = False  # which arithmetic does not keep up to date
    has_time_last: bool = False  # as its labels say, whatever the axis was


def unlabelled(series: Sequence[object], axis: int | str | None = None) -> list[Labelled]:
    """The series with their axes lined up, NaN where masked, and in the unit of the last."""
    if any(getattr(type(one), "columns", None) is not None or _is_dataset(one) for one in series):
        raise UsageError(
            "This takes arrays with time along the last axis, not a table. Use jaxfdc.evaluate, "
            "or table.to_numpy().T."
        )
    named = iter(_lined_up([one for one in series if _is_data_array(one)], axis))
    found = [
        _from_xarray(next(named)) if _is_data_array(one) else _from_other(one) for one in series
    ]
    indexes = [one.times for one in found if one.times is not None]
    if not all(_same_times(index, indexes[0]) for index in indexes[1:]):
        raise UsageError("The Series have different indexes. Align them, or use jaxfdc.evaluate.")
    return [_converted(one, found[-1]) for one in found]


def repeats(series: Sequence[Labelled]) -> np.ndarray | None:
    """If the dates have uneven steps: the rows, each repeated in proportion to its duration."""
    dated = [one for one in series if one.times is not None]
    index = dated[0].times if dated else None
    if isinstance(index, pd.TimedeltaIndex):
        index = pd.Timestamp(0) + index
    if index is None or (times := read_times(index)) is None or np.isnat(times.dates).any():
        return None
    ticks = calendars.elapsed(times.dates, times.clock.calendar)
    order = np.argsort(ticks, kind="stable")
    if not np.diff(ticks := ticks[order]).all() or not steps.may_be_uneven(ticks):
        return None
    *others, flows = np.broadcast_arrays(*(np.asarray(one.values, float) for one in dated))
    flows = np.where(np.isnan(sum(others)), np.nan, flows).reshape(-1, len(order))[:, order]
    spans = steps.durations(ticks, np.fmax.reduce(flows))
    for one in flows[~np.isnan(flows).all(axis=1)] if len(flows) > 1 else ():
        own, shared = (_weights(s, ~np.isnan(one)) for s in (steps.durations(ticks, one), spans))
        if np.abs(own - shared).sum() / 2 > _MISPLACED:
            raise UsageError(
                "The series were logged at different, uneven time steps, so they need different "
                "weights. Give them one at a time, or use jaxfdc.evaluate."
            )
    return None if spans is None else order[steps.on_even_step(ticks, spans).rows]


def _weights(spans: np.ndarray | None, valid: np.ndarray) -> np.ndarray:
    weights = np.ones(valid.sum()) if spans is None else spans[valid]
    return weights / weights.sum()


def _lined_up(arrays: list["DataArray"], axis: int | str | None) -> list["DataArray"]:
    """With time last, and the other dimensions in one order, which is that of the first."""
    arrays = [conventions.decoded(array) for array in arrays]
    ends = [_time_of(a, arrays) if axis is None else _dimension(a, axis) for a in arrays]
    others = [[d for d in a.dims if d != end] for a, end in zip(arrays, ends, strict=True)]
    order = list(dict.fromkeys(dim for dims in others for dim in dims))
    # Gauges by two names are one axis. Members against gauges are two.
    if all(len(dims) == 1 for dims in others) and not any(map(conventions.is_member, order)):
        arrays = [a.rename({d[0]: order[0]}) for a, d in zip(arrays, others, strict=True)]
        order = order[:1]
    for dim in order:
        holders = [place for place, array in enumerate(arrays) if dim in array.indexes]
        for place in holders[1:]:
            arrays[place] = _in_order_of(arrays[place], dim, arrays[holders[0]].indexes[dim])
    return [
        array.expand_dims([dim for dim in order if dim not in array.dims]).transpose(*order, end)
        for array, end in zip(arrays, ends, strict=True)
    ]


def _dimension(array: "DataArray", axis: int | str) -> Hashable:
    if array.ndim == 1 or axis in array.dims:
        return axis if axis in array.dims else array.dims[0]
    if isinstance(axis, str) or not -array.ndim <= axis < array.ndim:
        raise UsageError(f"Flows with the dimensions {array.dims} have no axis {axis!r}.")
    return array.dims[axis]


def _time_of(array: "DataArray", arrays: list["DataArray"]) -> Hashable:
    if not array.ndim:
        raise UsageError("Flows need a dimension of time, and this DataArray has none.")
    known = [conventions.time_dimension(one) for one in (array, *arrays)]
    found = next((dim for dim in known if dim in array.dims), None)
    if found is not None or array.ndim == 1:
        return array.dims[0] if found is None else found
    if all(str(dim).startswith("dim_") for dim in array.dims):  # xarray's own, which say nothing
        return array.dims[-1]
    raise UsageError(f"None of the dimensions {array.dims} is known as time. Name one 'time'.")


def _in_order_of(array: "DataArray", dim: Hashable, wanted: pd.Index) -> "DataArray":
    own = array.indexes[dim]
    if own.equals(wanted):
        return array
    if not own.is_unique or len(own) != len(wanted) or not wanted.isin(own).all():
        raise UsageError(
            f"The DataArrays have different labels along {dim!r}. Align them, or use "
            "jaxfdc.evaluate."
        )
    return array.isel({dim: own.get_indexer(wanted)})


def _from_xarray(array: "DataArray") -> Labelled:
    values, unit = bare(array.data)
    time, along = conventions.time_coordinate(array), array.dims[-1]
    index = array.indexes.get(along) if time is None or time.dims != (along,) else time.to_index()
    values = np.asarray(values)
    if (missing := conventions.stated_missing(values, array)) is not None:
        values = np.where(missing, np.nan, values)
    return Labelled(values, unit or declared_unit(array.attrs), index, unit is None, True)


def _from_other(series: object) -> Labelled:
    try:
        values, unit = bare(series)
    except ValueError as error:
        raise UsageError(f"The flows cannot be used, as {error}. Convert them to one.") from None
    if isinstance(series, pd.Series):
        if isinstance(values, pd.Series):
            is_numpy = isinstance(values.dtype, np.dtype) and values.dtype.kind != "O"
            values = values.to_numpy() if is_numpy else values.to_numpy(float, na_value=np.nan)
        return Labelled(values, unit or declared_unit(series.attrs), series.index, unit is None)
    is_arrow = any(hasattr(type(values), f"__arrow_c_{kind}__") for kind in ("stream", "array"))
    return Labelled(np.asarray(values) if is_arrow else values, unit)


def _same_times(one: pd.Index, other: pd.Index) -> bool:
    """Instants are the same whatever zone they are shown in."""
    if getattr(one, "tz", None) is not None and getattr(other, "tz", None) is not None:
        one, other = one.tz_convert(None), other.tz_convert(None)
    if isinstance(one, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        one, other = one.as_unit("us"), other.as_unit("us")
    try:
        return one.equals(other)
    except TypeError:  # the dates of two calendars
        return False


def _converted(series: Labelled, reference: Labelled) -> Labelled:
    # Both have the same steps, so mm beside mm/day is the total of a day.
    units = {declared_unit({"units": one.unit}, daily=True) for one in (series, reference)}
    if not series.unit or not reference.unit or len(units) == 1 or units & _NO_UNITS:
        return series
    try:
        factor = conversion_factor(series.unit, reference.unit)
    except JaxfdcError:
        raise UsageError(
            f"The flows are in {series.unit} and {reference.unit}, and cannot be converted here. "
            "Bring them to one unit, or use jaxfdc.evaluate."
        ) from None
    if factor != 1 and (series.unit_is_attribute or reference.unit_is_attribute):
        warn(f"Flows were converted from {series.unit} to {reference.unit}, as their attrs state.")
    values = np.asarray(series.values) if isinstance(series.values, list) else series.values
    return series._replace(values=values * factor, unit=reference.unit)


def _is_data_array(series: object) -> TypeGuard["DataArray"]:
    return hasattr(type(series), "dims") and hasattr(type(series), "coords")


def _is_dataset(series: object) -> bool:
    return hasattr(type(series), "data_vars")
