"""What flows were made from: their selection, and whether they were measured or estimated."""

import math
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self, TypeVar

import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.records.periods import parse_years, spelled_months, spelled_years

ORIGIN = "flow_origin"  # the name of the column, and of the attribute of a table or a file
UNLIKE = 1.5  # the ratio of two time steps beyond which they differ
_OF_YEARS = ("years", "exclude_years")
SELECTION = (
    *("start", "end", "months", "by", "seasons", "max_missing", "water_year_start"),
    *("window", "aggregate", "zero_below", *_OF_YEARS),
)
AVERAGING = ("step_days", "window")  # flows that differ in these have curves of another kind

Labelled = TypeVar("Labelled", pd.DataFrame, pd.Series)
_WHOLE = "whole record"


@dataclass(frozen=True)
class Origin:
    """The steps that led from a record to some flows. Equal selections have equal fields.

    A block of flows shows its own unit and time step, so only the origin of a result has those.
    """

    estimated_by: str | None = None
    start: str | None = None
    end: str | None = None
    years: tuple[int, ...] = ()  # the water years that were chosen, or none if all are kept
    exclude_years: tuple[int, ...] = ()
    months: tuple[int, ...] = ()  # ascending, or none if all are kept
    seasons: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    max_missing: float | None = None
    water_year_start: int = 10
    window: tuple[int, ...] = ()  # of each moving mean that was taken
    aggregate: str | None = None
    zero_below: float | None = None
    step_days: float | None = None
    unit: str | None = None
    mixed: tuple[str, ...] = ()  # the fields in which the gauges differ

    def __str__(self) -> str:
        """The form that is stored, such as ``start=1990-01-01; months=6,7,8``."""
        return (
            "; ".join(f"{name}={_written(name, own)}" for name, own in self._stated().items())
            or _WHOLE
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the stored form. Fields of a later release are passed over."""
        pairs = (part.partition("=") for part in re.split(r";\s*(?=\w+=)", text.strip()))
        try:
            return cls(**{name: _READERS[name](own) for name, _, own in pairs if name in _READERS})
        except ValueError:
            raise UsageError(
                f"The {ORIGIN} {text[:80]!r} cannot be read. Write it as "
                "'estimated_by=a model; months=6,7,8', or remove it."
            ) from None

    @property
    def is_seasonal(self) -> bool:
        """Whether the flows are of some months only, or in groups of months."""
        return bool(self.months) or "month" in self.by or "season" in self.by

    def as_dict(self) -> dict[str, Any]:
        """The fields by their names."""
        return asdict(self)

    def of_flows(self) -> Self:
        """Leave out the unit and the time step."""
        mixed = tuple(name for name in self.mixed if name not in ("step_days", "unit"))
        return replace(self, step_days=None, unit=None, mixed=mixed)

    def estimated(self, method: str) -> Self:
        """The origin of flows that a method made of these."""
        methods = filter(None, (self.estimated_by, method))
        mixed = tuple(name for name in self.mixed if name != "estimated_by")
        return replace(self, estimated_by=" and ".join(dict.fromkeys(methods)), mixed=mixed)

    def phrase(self, names: Collection[str] | None = None) -> str:
        """Say in words what was done to the record, or tell only some of the fields."""
        stated = {n: own for n, own in self._stated().items() if names is None or n in names}
        if self.step_days == 1 or self.aggregate:
            stated.pop("step_days", None)
        return ", ".join(_PHRASES[name](own) for name, own in stated.items())

    def sentence(self) -> str:
        """Say what a result was made from, for its view."""
        unit = f" in {self.unit}" if self.unit else ""
        done = replace(self, unit=None).phrase()
        return f"From flows{unit}: {done}." if done else f"From whole records{unit}."

    def differing(self, other: "Origin", names: Iterable[str]) -> list[str]:
        """Name those of some fields in which two origins are known to differ."""
        return [name for name in names if _differ(name, self, other)]

    def contrast(self, other: "Origin", names: Iterable[str]) -> str:
        """Say how this origin differs from another in some fields, or nothing if it does not."""
        return "; ".join(
            f"{_LABELS[name]} is {_shown(name, self)} against {_shown(name, other)}"
            for name in self.differing(other, names)
        )

    def _stated(self) -> dict[str, Any]:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}


def combined(origins: Iterable[Origin]) -> Origin:
    """Give what some origins have in common, with the fields in which they differ as ``mixed``."""
    distinct = set(origins)
    if len(distinct) < 2:
        return next(iter(distinct), Origin())
    shared: dict[str, Any] = {}
    mixed = {name for origin in distinct for name in origin.mixed}
    for name in _LABELS:
        values = {getattr(origin, name) for origin in distinct}
        if name == "step_days":  # which a record of one value does not tell
            values = values - {None} or values
        if len(values) == 1:
            shared[name] = values.pop()
        else:
            mixed.add(name)
    # That some gauges are estimates must not be lost.
    methods = sorted({origin.estimated_by for origin in distinct if origin.estimated_by})
    shared["estimated_by"] = " or ".join(methods) or None
    return Origin(**shared, mixed=tuple(name for name in _LABELS if name in mixed))


def stored_step(days: float) -> float | None:
    """Round a time step as an origin has it. NaN is an unknown one."""
    return None if math.isnan(days) else float(f"{days:.3g}")


def joined_in_time(parts: Iterable[Origin]) -> Origin:
    """Give the origin of one record from those of its parts. It is estimated if any part is."""
    return replace(combined(parts), mixed=())


def origin_in(attrs: Mapping[Any, Any]) -> Origin | None:
    """Read the origin that the attributes of a table state, if they state one."""
    return Origin.parse(str(attrs[ORIGIN])) if attrs.get(ORIGIN) else None


def origin_of_flows(attrs: Mapping[Hashable, Any]) -> Origin:
    """Read the origin of flows from their attributes. With none, they count as measured."""
    return (origin_in(attrs) or Origin()).of_flows()


def attrs_of_flows(origin: Origin) -> dict[Hashable, str]:
    """Make the attributes that `origin_of_flows` reads. A whole measured record needs none."""
    return {} if origin.of_flows() == Origin() else {ORIGIN: str(origin.of_flows())}


def stamped(table: Labelled, origin: Origin | None) -> Labelled:
    """Put the origin of a result into the table's ``attrs``, and hand the table back."""
    if origin is None:
        table.attrs.pop(ORIGIN, None)
    else:
        table.attrs[ORIGIN] = str(origin)
    return table


def _differ(name: str, one: Origin, other: Origin) -> bool:
    own, theirs = getattr(one, name), getattr(other, name)
    if name in one.mixed or name in other.mixed:
        return False
    if name == "step_days":
        return bool(own and theirs and max(own / theirs, theirs / own) > UNLIKE)
    if name == "unit":
        return bool(own and theirs and own != theirs)
    if name == "seasons":  # which say no more than the months, unless they are the groups
        return "season" in one.by and "season" in other.by and own != theirs
    return bool(own != theirs)


def _written(name: str, value: Any) -> str:
    if name in _OF_YEARS:
        return spelled_years(value)
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _shown(name: str, origin: Origin) -> str:
    value = getattr(origin, name)
    if name == "months":
        return spelled_months(value) if value else "all"
    return "none" if value in (None, ()) else _written(name, value)


def _month(text: str) -> int:
    if not 1 <= int(text) <= 12:
        raise ValueError(text)
    return int(text)


def _list_of(read: Callable[[str], object]) -> Callable[[str], tuple[object, ...]]:
    return lambda text: tuple(map(read, text.split(",")))


_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("estimated_by", "start", "end", "aggregate", "unit"), str),
    **dict.fromkeys(("max_missing", "zero_below", "step_days"), float),
    **dict.fromkeys(("seasons", "by", "mixed"), _list_of(str)),
    **dict.fromkeys(_OF_YEARS, parse_years),
    "months": _list_of(_month),
    "water_year_start": _month,
    "window": _list_of(int),
}
_LABELS = {
    "estimated_by": "the method of estimation",
    "start": "the period's start (--start)",
    "end": "the period's end (--end)",
    "years": "the choice of years (--years)",
    "exclude_years": "the years left out (--exclude-years)",
    "months": "the choice of months (--months)",
    "seasons": "the choice of seasons (--seasons)",
    "by": "the grouping (--by)",
    "max_missing": "the share of a year that may be missing (--max-missing)",
    "water_year_start": "the water year's first month (--water-year-start)",
    "window": "the window in days (--window)",
    "aggregate": "the aggregation (--aggregate)",
    "zero_below": "the zero threshold (--zero-below)",
    "step_days": "the time step in days",
    "unit": "the unit",
}
_PHRASES: dict[str, Callable[[Any], str]] = {
    "estimated_by": "estimated by {}".format,
    "start": "from {}".format,
    "end": "until {}".format,
    "years": lambda years: f"water years {spelled_years(years)}",
    "exclude_years": lambda years: f"without water years {spelled_years(years)}",
    "months": spelled_months,
    "seasons": lambda names: f"seasons {' and '.join(names)}",
    "by": lambda groupings: f"by {' and '.join(groupings)}",
    "max_missing": lambda share: f"years with at most {100 * share:g}% missing",
    "water_year_start": lambda month: f"water years from {spelled_months([month])}",
    "window": lambda days: " of ".join(f"{count}-day means" for count in reversed(days)),
    "aggregate": "{} means".format,
    "zero_below": "zero below {:g}".format,
    "step_days": "a step of {:g} days".format,
    "unit": "in {}".format,
    "mixed": lambda names: f"the gauges differ in {' and '.join(names)}",
}
