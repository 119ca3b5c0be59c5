"""Asking any curve for its mean flow, and for the mean flow that an intake can take."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from jaxfdc.curves.percentiles import parse_percentiles
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, listed, warn
from jaxfdc.io.attributes import match_attributes, read_attributes
from jaxfdc.io.options import Source
from jaxfdc.records.arrays import plain_flows

Size: TypeAlias = float | str | Mapping[str, float] | pd.Series
FlowsAt: TypeAlias = Callable[[Floats], Floats]  # from exceedances to gauge x flow

DESIGN = ("capacity", "reserved", "minimum")
# Normal quantiles at which a curve through points is summed: so fine that a turbine's stop is
# placed to 0.2% of the time.
_SCORES = np.linspace(-3.6, 3.6, 721)
_SHARES = np.diff(ndtr(np.concatenate([[-np.inf], (_SCORES[1:] + _SCORES[:-1]) / 2, [np.inf]])))
_OFFSET_SHARE = 1 / 200  # of a curve's mean, which gives its dry points a logarithm
_CURVES_AT_ONCE = 1024


class Intakes(NamedTuple):
    """Gauge x intake. The river's mean flow is what one takes that has no limits."""

    capacity: Floats
    reserved: Floats
    minimum: Floats  # the share of its capacity below which it takes nothing

    def of_gauges(self, rows: slice | int) -> "Intakes":
        """Pick some gauges, or one."""
        return Intakes._make(field[rows] for field in self)

    def taken(self, flows: Floats) -> Floats:
        """Give gauge x intake x day from gauge x day. A gap stays one."""
        capacity, reserved, minimum = (field[..., None] for field in self)
        taken = np.clip(flows[..., None, :] - reserved, 0, capacity)
        return np.where(taken < minimum * np.where(minimum > 0, capacity, 0), 0, taken)

    def of_records(self, flows: np.ndarray) -> Floats:
        """Give the mean flows that they take from gauge x day, which has gaps."""
        taken = self.taken(flows)
        days = np.count_nonzero(~np.isnan(taken), axis=-1)
        return np.nansum(taken, axis=-1) / np.where(days, days, np.nan)

    def of_curves(self, flows: Floats, exceedance: Floats) -> Floats:
        """Give the mean flows that they take from curves that are known at some points."""
        means = np.empty(self.capacity.shape)
        for start in range(0, len(flows), _CURVES_AT_ONCE):
            rows = slice(start, start + _CURVES_AT_ONCE)
            dense = read_curves(flows[rows], exceedance, ndtr(-_SCORES))
            means[rows] = self.of_gauges(rows).taken(dense) @ _SHARES
        return means


class _Percentile(NamedTuple):
    percent: float


class _Column(NamedTuple):
    values: pd.DataFrame  # of the attributes


@dataclass(frozen=True, eq=False)
class Volumes:
    """The checked arguments `mean`, `capacity`, `reserved` and `minimum`, of any study."""

    mean: bool = False
    capacity: object = None  # None, with `reserved`, if no intake is asked about
    reserved: object = None
    minimum: float = 0.0

    @classmethod
    def of(
        cls,
        mean: bool,
        capacity: Size | ArrayLike | None,
        reserved: Size | ArrayLike | None,
        minimum: float,
        attributes: Source | None,
    ) -> Self:
        """Check them, and look up any column of the attributes."""
        if not (isinstance(minimum, Real) and 0 <= minimum <= 1):
            raise UsageError(f"minimum is a share of the capacity, such as 0.3, not {minimum!r}.")
        if capacity is None and reserved is None and not minimum:
            return cls(bool(mean))
        limit = _checked(math.inf if capacity is None else capacity, "capacity", attributes)
        if minimum and isinstance(limit, np.ndarray) and np.isinf(limit).any():
            raise UsageError("minimum is a share of the capacity. Give a finite capacity too.")
        left = _checked(0.0 if reserved is None else reserved, "reserved", attributes)
        return cls(bool(mean), limit, left, float(minimum))

    @property
    def names(self) -> list[str]:
        """Name the answers, as columns or as rows."""
        return ["mean_flow"] * self.mean + ["intake_flow"] * (self.capacity is not None)

    def intakes(self, gauges: np.ndarray, flows_at: FlowsAt) -> Intakes:
        """Size the intakes at each gauge. Lists of capacities and reserves are paired."""
        capacity = _sizes(self.capacity, "capacity", gauges, flows_at)
        reserved = _sizes(self.reserved, "reserved", gauges, flows_at)
        if len({capacity.shape[1], reserved.shape[1]} - {1}) > 1:
            raise UsageError("capacity and reserved are paired, so give as many of each, or one.")
        minimum = np.full((len(gauges), 1), self.minimum)
        return Intakes._make(np.broadcast_arrays(capacity, reserved, minimum))

    def design(self, gauges: np.ndarray, flows_at: FlowsAt) -> Intakes:
        """Give each gauge an intake for each of the `names`."""
        unlimited = np.array([math.inf, 0, 0])[:, None, None]
        fields = np.tile(unlimited, (1, len(gauges), len(self.names)))
        if self.capacity is not None:
            intakes = self.intakes(gauges, flows_at)
            if intakes.capacity.shape[1] > 1:
                raise UsageError("The table has room for one intake. Use Fits.intake_flow().")
            fields[..., -1:] = intakes
        return Intakes._make(fields)

    def as_columns(self, intakes: Intakes, means: Floats) -> dict[str, Floats]:
        """Lay the answers out for a table with a row for each gauge."""
        columns = {"mean_flow": means[:, 0]} if self.mean else {}
        if self.capacity is not None:
            columns |= {name: own[:, -1] for name, own in self.stated(intakes).items()}
            columns["intake_flow"] = means[:, -1]
        return columns

    def beside_rows(self, intakes: Intakes, rows: int) -> dict[str, Floats]:
        """Give gauge x row: the design, in the last of so many rows, which is the intake's."""
        is_last = np.arange(rows) == rows - 1
        stated = self.stated(intakes).items()
        return {name: np.where(is_last, own[:, -1:], np.nan) for name, own in stated}

    def stated(self, intakes: Intakes) -> dict[str, Floats]:
        """Give those fields of the design that a table shows."""
        count = 0 if self.capacity is None else 2 + bool(self.minimum)
        return dict(zip(DESIGN[:count], intakes, strict=False))


def read_curves(flows: Floats, exceedance: Floats, wanted: Floats) -> Floats:
    """Read curve x point at other exceedances. A curve is level beyond the points that it has."""
    known = pd.DataFrame(flows).ffill(axis=1).bfill(axis=1).to_numpy()
    middle = known[:, abs(exceedance - 0.1).argmin(), None]  # Q10 is about twice the mean
    offset = _OFFSET_SHARE * np.where(middle > 0, middle / 2, known[:, :1])
    offset = np.maximum(offset, np.finfo(float).tiny)
    place = np.interp(ndtri(wanted), ndtri(exceedance), np.arange(len(exceedance)))
    below = place.astype(np.intp)
    high, low = known[:, below], known[:, np.minimum(below + 1, len(exceedance) - 1)]
    fall = np.expm1((place - below) * np.log((low + offset) / (high + offset)))
    return np.maximum(high + (high + offset) * fall, 0)


def _checked(given: object, name: str, attributes: Source | None) -> object:
    if isinstance(given, Mapping | pd.Series):
        by_gauge = {str(gauge): plain_flows(value, name) for gauge, value in given.items()}
        return pd.Series(_as_flows(list(by_gauge.values()), name), list(by_gauge))
    if isinstance(given, str) and np.isnan(pd.to_numeric(given, errors="coerce")):
        if re.fullmatch(r"[Qq][\d.]+", given):
            return _Percentile(np.ravel(parse_percentiles(given)).item())  # type: ignore[arg-type]
        table = pd.DataFrame() if attributes is None else read_attributes(attributes)
        if given not in table:
            raise UsageError(
                f"{name} must be a number, a percentile such as Q30, or a column of the "
                f"attributes, unlike {given!r}. The columns are {listed(table.columns) or 'none'}."
            )
        values = pd.to_numeric(table[given], errors="coerce")
        return _Column(values.where(values.between(0, math.inf, "left")).to_frame())
    if np.isnan(flows := _as_flows(plain_flows(given, name), name)).any():
        raise UsageError(f"{name} must be a number or a list of numbers.")
    return flows


def _as_flows(given: object, name: str) -> Floats:
    try:
        flows = np.asarray(given, float).ravel()
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a number or a list of numbers.") from None
    if (flows < 0).any() or (name == "reserved" and np.isinf(flows).any()):
        raise UsageError(f"{name} (--{name}) is a flow, so it must be a number of at least 0.")
    return flows


def _sizes(size: object, name: str, gauges: np.ndarray, flows_at: FlowsAt) -> Floats:
    if isinstance(size, _Percentile):
        return flows_at(np.array([size.percent / 100]))
    if isinstance(size, _Column):
        sizes = match_attributes(size.values, gauges.tolist()).table.to_numpy(float)
        if np.isnan(sizes).any():
            warn(f"Some gauges have no flow for {name} in the attributes, and get no intake_flow.")
        return sizes
    if isinstance(size, pd.Series):
        return size.reindex(gauges).to_numpy(float)[:, None]
    return np.asarray(size)[None]
