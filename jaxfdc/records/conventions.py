"""What an xarray variable says of itself by the CF conventions, in a file or in memory."""

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.errors import JaxfdcError, warn
from jaxfdc.records import calendars, vocabulary
from jaxfdc.records.block import TEXT
from jaxfdc.records.calendars import DAY, Dates, Ticks
from jaxfdc.records.clock import Clock, offset_of, read_times

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable

_MEMBERS = re.compile(
    r"(ens(emble)?_?)?(members?|mem)(_?(id|no))?|ens(embles?)?|reali[sz]ations?|number|runs?"
    r"|models?|gcm|rcm|scenarios?|experiments?|traces?|simulations?"
)
INVALID = "values outside the valid range or never written counted as missing"
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_SINCE_A_MONTH = re.compile(r"(?P<unit>month|year)s? since (?P<year>\d{1,4})-(?P<month>\d\d?)")
_ZONE = re.compile(r" since .*\d:\d\d(?:\.\d*)? ?(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?$")
# What the NetCDF library leaves in cells that were never written. Bytes have no such value.
_DEFAULT_FILLS = {
    **{"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295},
    **{"i8": -9223372036854775806, "u8": 18446744073709551614},
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
}


class Axis(NamedTuple):
    """A time coordinate, understood."""

    dates: Dates | None
    clock: Clock = Clock()
    spans: Ticks | None = None
    remarks: tuple[str, ...] = ()


def is_encoded(variable: "Variable") -> bool:
    attrs = variable.attrs
    is_time = variable.dtype.kind in "fiu" and " since " in str(attrs.get("units"))
    return is_time or any(name in attrs and name not in variable.encoding for name in _PACKING)


def decoded(array: "DataArray") -> "DataArray":
    """With its packing and its times decoded, if it was opened without."""
    if not any(map(is_encoded, (array.variable, *array.coords.variables.values()))):
        return array
    return decoded_dataset(array.to_dataset(name="__flow"))["__flow"].rename(array.name)


def decoded_dataset(dataset: "Dataset") -> "Dataset":
    """As xarray decodes it, but also with times in months or years, which it refuses."""
    import xarray  # it is loaded, since the Dataset is one of its own

    for name, variable in dict(dataset.variables).items():
        if since := _SINCE_A_MONTH.match(str(variable.attrs.get("units"))):
            for own in {name, variable.attrs.get("bounds")} & {*dataset.variables}:
                calendar = variable.attrs.get("calendar", "standard")
                dataset = dataset.assign({own: _in_days(dataset.variables[own], since, calendar)})
    try:
        return xarray.decode_cf(dataset, decode_timedelta=False)
    except (ValueError, OverflowError) as error:
        raise JaxfdcError(
            f"the times cannot be read ({str(error).partition('. ')[0]}). Give them units such as "
            "'days since 1990-01-01', and a calendar of the CF conventions."
        ) from None


def holds_dates(variable: "DataArray") -> bool:
    """Text does only under a name for time, as ids may look like dates."""
    if variable.dtype.kind in "Mfiubm" or not variable.size:
        return variable.dtype.kind == "M"
    first = variable[:1].to_index()
    if isinstance(first[0], str | bytes) and not _is_time(variable.name):
        return False
    return read_times(first) is not None


def bounds_names(time: "DataArray") -> tuple[str | None, str, str]:
    """The variable that the time names as its bounds, and the usual names for it."""
    stated = time.attrs.get("bounds") or time.encoding.get("bounds")
    return stated, f"{time.name}_bnds", f"{time.name}_bounds"


def time_coordinate(array: "DataArray") -> "DataArray | None":
    """The coordinate that holds the dates. Its dimension may have another name."""
    dated = [c for c in array.coords.values() if c.ndim == 1 and holds_dates(c)]
    return max(dated, key=lambda c: (c.size > 1, _is_time(c.name), c.name in c.dims), default=None)


def time_dimension(array: "DataArray") -> Hashable | None:
    """The dimension along which time runs, if its coordinate, its name or the other's says so."""
    if (time := time_coordinate(array)) is not None:
        return time.dims[0]
    named = [d for d in array.dims if _is_time(d) or array[d].attrs.get("axis") == "T"]
    others = [d for d in array.dims if not (_is_place(d) or is_member(d))]
    return named[0] if named else others[0] if len(others) == 1 else None


def is_member(dimension: Hashable) -> bool:
    """Whether a dimension runs over the members of an ensemble."""
    return _MEMBERS.fullmatch(str(dimension).lower()) is not None


def time_axis(time: "DataArray", dataset: "Dataset | None" = None) -> Axis:
    """The dates of a coordinate. A mean over a period is dated at the start of its bounds."""
    if (times := read_times(time.to_index(), time.encoding)) is None:
        return Axis(None)
    dates, clock = times
    if np.isnat(dates).any():
        return Axis(dates, clock)
    ticks, spans = calendars.elapsed(dates, clock.calendar), None
    stated, *_ = names = bounds_names(time)
    bounds = next((dataset[n] for n in names if dataset is not None and n in dataset), None)
    if bounds is not None and (edges := _edges(bounds, time, clock)) is not None:
        ticks, spans = edges.min(axis=0), np.ptp(edges, axis=0)

    # xarray has turned the times into UTC, which CF also takes for granted where no zone is named.
    units = str(time.encoding.get("units"))
    if zone := _ZONE.search(units):
        minutes = int(f"{zone[1]}1") * (60 * int(zone[2]) + int(zone[3] or 0))
        clock = clock._replace(utc_offset=minutes)
        ticks = ticks + offset_of(clock).astype("m8[us]").view(np.int64)
    elif " since " in units and clock.utc_offset is None and len(ticks) and np.ptp(ticks % DAY):
        clock = clock._replace(utc_offset=0)
    if spans is not None:
        ticks = _period_starts(ticks, spans, clock.calendar)
    dates = calendars.from_elapsed(ticks, clock.calendar)
    unsure = stated and bounds is None and len(ticks) and not (ticks % DAY).any()
    return Axis(dates, clock, spans, _lost_bounds(str(stated)) if unsure else ())


def stated_missing(
    values: np.ndarray, variable: "DataArray | Variable"
) -> NDArray[np.bool_] | None:
    """Which decoded values lie outside the valid range, or were never written. None if no rule."""
    attrs, encoding = variable.attrs, variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale, offset = (
        np.ravel(encoding.get(name, plain))[0]
        for name, plain in (("scale_factor", 1), ("add_offset", 0))
    )
    both = _numbers(attrs.get("valid_range"))
    each = [_numbers(attrs.get(name))[:1] for name in ("valid_min", "valid_max")]
    limits = np.split(both, 2) if len(both) == 2 else each
    is_packed = scale != 1 or offset != 0
    declares_fill = encoding.get("_FillValue") is not None
    # Screening knows the fills of floats that are not packed.
    has_default = not declares_fill and "dtype" in encoding and (is_packed or stored.kind in "iu")
    fill = _DEFAULT_FILLS.get(stored.str[1:]) if has_default else None
    if fill is None and not any(map(len, limits)):
        return None
    if fill is not None and not any(map(len, limits)):
        # Two passes that copy nothing, as most files have no such cell.
        ends = [extreme.reduce(values, None, initial=0) for extreme in (np.fmin, np.fmax)]
        low, high = np.sort((np.array(ends, np.float64) - offset) / scale)
        if not low - abs(fill) / 100 < fill < high + abs(fill) / 100:
            return np.zeros(values.shape, bool)
    packed = (np.asarray(values, np.float64) - offset) / scale if is_packed else values
    packed = np.round(packed) if is_packed and stored.kind in "iu" else packed
    missing = np.zeros(values.shape, bool)
    if fill is not None:
        missing |= np.isclose(packed, fill, rtol=1e-6 if stored.itemsize > 2 else 0, atol=0)
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if len(limit):
            # Limits are in packed numbers, unless they are floats and those are integers.
            in_flows = limit.dtype.kind == "f" and stored.kind in "iu"
            own = limit.astype(stored) if stored.kind == "f" else limit
            missing |= beyond(values if in_flows else packed, own[0])
    return missing


def gauge_ids(variables: Mapping, dims: tuple[Hashable, ...]) -> np.ndarray | None:
    """The ids, if any of these xarray variables gives them, of the gauges along ``dims``."""
    along = {str(name): v for name, v in variables.items() if v.dims == dims}
    names = [name for name, v in along.items() if v.attrs.get("cf_role") == "timeseries_id"]
    names += [*vocabulary.gauge_columns(along), *(str(d) for d in dims if d in along)]
    if not names:
        return None
    # A dimension's own coordinate is the id, unless it only counts the gauges.
    if dims and dims[0] in along and along[str(dims[0])].dtype.kind in "OSUT":
        names.insert(along[names[0]].attrs.get("cf_role") == "timeseries_id", str(dims[0]))
    return as_ids(np.ravel(along[names[0]].to_numpy()))


def as_ids(labels: np.ndarray) -> np.ndarray:
    """``as_id`` of each label, as an array of text."""
    if labels.dtype.kind == "f":
        is_whole = (labels == np.round(labels)) & (abs(labels) < 2**63)
        whole = np.where(is_whole, labels, 0).astype(np.int64)
        return np.where(is_whole, whole.astype(TEXT), labels.astype(TEXT))
    if labels.dtype.kind in "iuUT" or pd.api.types.infer_dtype(labels, skipna=False) == "string":
        return np.strings.strip(labels.astype(TEXT))
    if labels.dtype.kind == "S":
        return np.strings.strip(np.strings.decode(labels, errors="replace").astype(TEXT))
    return np.array([as_id(label) for label in labels.tolist()], TEXT)


def as_id(label: object) -> str:
    """A gauge id as text, whatever it was stored as."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _in_days(time: "Variable", since: re.Match[str], calendar: str) -> "Variable":
    """A count of months is taken to mean calendar months, and a fraction to lie within one."""
    counts = time.to_numpy() * (12 if since["unit"] == "year" else 1)
    months = np.floor(counts + 1e-6).astype(np.int64) + 12 * (int(since["year"]) - 1970)
    name = calendars.calendar_name(calendar)
    days = time.copy(data=calendars.first_day(months + int(since["month"]) - 1, name))
    stored = "proleptic_gregorian" if name == calendars.STANDARD else name
    days.attrs = {k: v for k, v in time.attrs.items() if k != "_FillValue"}
    days.attrs |= {"units": "days since 1970-01-01", "calendar": stored}
    return days


def _edges(bounds: "DataArray", time: "DataArray", clock: Clock) -> Ticks | None:
    """Both ends of each period, as 2 x time. None for instants, whose bounds have no width."""
    problem = f"The time bounds {bounds.name!r} are not two dates for each time"
    if bounds.ndim != 2 or time.dims[0] not in bounds.dims or bounds.size != 2 * time.size:
        raise JaxfdcError(f"{problem}. Correct or drop that variable.")
    ends = read_times(pd.Index(bounds.transpose(..., time.dims[0]).to_numpy().ravel()))
    if ends is None or np.isnat(ends.dates).any():
        raise JaxfdcError(f"{problem}. Give it the units of the time, or drop it.")
    edges = calendars.elapsed(ends.dates, clock.calendar).reshape(2, -1)
    return edges if np.ptp(edges, axis=0).all() else None


def _period_starts(starts: Ticks, spans: Ticks, calendar: str) -> Ticks:
    """A day or a month that begins on another clock's evening is the one that holds most of it."""
    if not len(spans) or spans.min() < 0.95 * DAY:
        return starts
    days = (starts + DAY // 2 - 1) // DAY
    month, within = calendars.parts(calendars.from_elapsed(days * DAY, calendar), calendar)
    if spans.min() > 27 * DAY:
        early = within == (calendars.month_length(month, calendar) - 1) * DAY
        days = days + early
    return days * DAY


def _lost_bounds(name: str) -> tuple[str, ...]:
    warn(
        f"The time bounds {name!r} are not with the flows, so each value is taken to start at its "
        "stamp. If it ends there, give the whole Dataset or file, which has the bounds."
    )
    return (f"time bounds {name!r} not given",)


def _numbers(attribute: object) -> np.ndarray:
    """An attribute's numbers. Some programs write them as text."""
    found = np.ravel(np.asarray([] if attribute is None else attribute))
    if found.dtype.kind in "fiu":
        return found
    return np.array(
        re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", " ".join(map(str, found))), float
    )


def _is_time(name: Hashable) -> bool:
    return vocabulary.is_date(str(name)) or str(name).lower() in ("t", "valid_time", "times")


def _is_place(name: Hashable) -> bool:
    return bool(vocabulary.gauge_columns([str(name).removesuffix("s")]))
