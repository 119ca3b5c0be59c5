"""Empirical flow duration curves, and the numbers that are read off them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.curves.positions import PLOTTING_POSITIONS, duration_points
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.records import periods
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import labels, members
from jaxfdc.records.record import Record

Floats = NDArray[np.float64]
_PERCENTILES = {"points": None, "summary": (5, 50, 95), "annual": range(1, 100)}
_SLOPE_FROM, _SLOPE_TO = 0.33, 0.66


def curve(
    flows: Any,
    *,
    kind: str = "points",
    percentiles: float | str | Iterable[float | str] | None = None,
    plotting_position: str = "hazen",
    water_year_start: int = 10,
    max_missing: float = 0.1,
    level: float = 0.95,
) -> pd.DataFrame:
    """The empirical flow duration curve of each gauge, as a table.

    The i-th largest of the n valid flows is equalled or exceeded with probability
    ``(i - alpha) / (n + 1 - 2 alpha)``, and the curve is linear in between. Negative flows count as
    zero. A percentile beyond the first or last point is NaN, and the note says so.

    Args:
        flows: Flows in any form that ``fit`` takes.
        kind: ``"points"`` gives ``exceedance`` and ``flow``. ``"summary"`` gives a row a gauge,
            with ``p_zero``, ``Q5``, ``Q50``, ``Q95`` and ``log_slope``, which is
            ``log(Q33 / Q66) / 0.33`` (Sawicz et al. 2011). ``"annual"`` gives the median of the
            water years' curves (Vogel and Fennessey 1994), with ``lower`` and ``upper``.
        percentiles: Exceedances in percent, such as ``[5, 50, "Q95"]``. By default every point,
            or 5, 50 and 95, or 1 to 99, as ``kind`` has it.
        plotting_position: ``"hazen"``, ``"weibull"``, ``"gringorten"`` or ``"cunnane"``.
        water_year_start: For ``"annual"``: the first month of a water year.
        max_missing: For ``"annual"``: the largest share of a year's days that may be missing.
        level: For ``"annual"``: the share of years between ``lower`` and ``upper``.

    Example:
        >>> table = curve(range(1, 100), percentiles=20, plotting_position="weibull")
        >>> table["flow"].item()
        80.0
    """
    check_choice("kind of curve", kind, _PERCENTILES)
    check_choice("plotting position", plotting_position, PLOTTING_POSITIONS)
    periods.check_water_years(water_year_start, max_missing)
    if not 0 < level <= 1:
        raise UsageError(f"level is a share above 0 and up to 1, such as 0.9, not {level!r}.")
    percent = parse_percentiles(_PERCENTILES[kind] if percentiles is None else percentiles)
    curves = _Curves(
        percent, PLOTTING_POSITIONS[plotting_position], water_year_start, max_missing, level
    )
    records = as_records(flows)
    nothing = Record("", np.empty(0))  # gives the columns, should there be no records
    found = [getattr(curves, kind)(record) for record in members(records) or [nothing]]

    def each_gauge(values: Iterable[str | None]) -> pd.Series:
        return pd.Series(list(values), dtype="str")

    about = labels(records)
    about["status"] = each_gauge(result.status for result in found[: len(records)])
    numbers = {name: np.concatenate([r.columns[name] for r in found]) for name in found[0].columns}
    at = about.shape[1]
    about["unit"] = each_gauge(record.unit for record in members(records))
    about["note"] = each_gauge(
        "; ".join((*record.notes, *result.notes))
        for record, result in zip(members(records), found, strict=False)
    )
    rows = np.repeat(np.arange(len(records)), [result.length for result in found[: len(records)]])
    about = about.take(rows).reset_index(drop=True)
    middle = pd.DataFrame(numbers)[: len(rows)]
    return pd.concat([about.iloc[:, :at], middle, about.iloc[:, at:]], axis=1)


@dataclass(frozen=True)
class _Result:
    columns: dict[str, Any]
    status: str
    notes: tuple[str, ...]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass(frozen=True)
class _Curves:
    percent: Floats | None
    alpha: float
    year_start: int
    max_missing: float
    level: float

    def points(self, record: Record) -> _Result:
        exceedance, flow = duration_points(record.values, self.alpha)
        status, notes = _status(flow), ()
        if self.percent is not None:
            exceedance, flow = self.percent / 100, self._read_off(exceedance, flow)
            return _Result({"exceedance": exceedance, "flow": flow}, status, self._beyond(flow))
        if not flow.size:
            exceedance = flow = np.full(1, np.nan)
        return _Result({"exceedance": exceedance, "flow": flow}, status, notes)

    def summary(self, record: Record) -> _Result:
        exceedance, flow = duration_points(record.values, self.alpha)
        named = self._read_off(exceedance, flow)
        slope, reason = _log_slope(flow)
        row = {
            "n_valid": len(flow),
            "n_negative": np.count_nonzero(record.values < 0),
            "p_zero": np.mean(flow == 0) if flow.size else np.nan,
            **dict(zip(self._names(), named, strict=True)),
            "log_slope": slope,
        }
        notes = self._beyond(named) + reason
        return _Result({name: [value] for name, value in row.items()}, _status(flow), notes)

    def annual(self, record: Record) -> _Result:
        assert self.percent is not None
        years, notes = self._whole_years(record)
        curves = [self._read_off(*duration_points(values, self.alpha)) for values in years]
        shares = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        bands = np.quantile(curves or [self.percent * np.nan], shares, axis=0)
        status = _status(record.values[~np.isnan(record.values)])
        if len(years) < 2 and status != "no_data":
            status, bands[1:] = "too_short", np.nan
            notes += ("needs two complete water years, with dates: see --max-missing",)
        columns = dict(zip(("flow", "lower", "upper"), bands, strict=True))
        columns = {"exceedance": self.percent / 100, **columns}
        columns["n_years"] = np.full(len(self.percent), len(years))
        return _Result(columns, status, notes + (self._beyond(bands[0]) if years else ()))

    def _whole_years(self, record: Record) -> tuple[list[Floats], tuple[str, ...]]:
        if record.dates is None:
            return [], ()
        # A record that was cut down to a season is complete if the season is.
        months = np.unique(periods.month_of(record.dates)).tolist()
        whole, notes = periods.complete_years(
            record.dates, record.values, self.max_missing, self.year_start, months
        )
        year = periods.water_year(record.dates, self.year_start)
        return [record.values[slice(*year.searchsorted([y, y + 1]))] for y in whole], notes

    def _read_off(self, exceedance: Floats, flow: Floats) -> Floats:
        assert self.percent is not None
        wanted = self.percent / 100
        if not flow.size:
            return wanted * np.nan
        # Below a zero there is only zero. The margin allows for the rounding of percentages.
        last = 1 if flow[-1] == 0 else exceedance[-1]
        within = (wanted > exceedance[0] - 1e-12) & (wanted < last + 1e-12)
        return np.where(within, np.interp(wanted, exceedance, flow), np.nan)

    def _names(self) -> list[str]:
        return [] if self.percent is None else [f"Q{percent:.12g}" for percent in self.percent]

    def _beyond(self, flow: Floats) -> tuple[str, ...]:
        lacking = np.array(self._names())[np.isnan(flow)].tolist()
        shown = ", ".join(lacking if len(lacking) < 5 else [lacking[0], "...", lacking[-1]])
        return (f"too few values to reach {shown}",) if lacking else ()


def _status(valid: Floats) -> str:
    return "no_data" if not valid.size else "ok" if valid.max() > 0 else "all_zero"


def _log_slope(flow: Floats) -> tuple[float, tuple[str, ...]]:
    """By the usual sample quantiles, not the plotting position, so as to match published slopes."""
    if len(flow) < 4:
        return np.nan, ("log slope undefined: it needs four values",)
    high, low = np.quantile(flow, [1 - _SLOPE_FROM, 1 - _SLOPE_TO])
    if low == 0:
        return np.nan, ("log slope undefined: Q66 is zero",)
    return np.log(high / low) / (_SLOPE_TO - _SLOPE_FROM), ()


def parse_percentiles(given: Any) -> Floats | None:
    if given is None:
        return None
    items = given.split(",") if isinstance(given, str) else np.ravel(given)
    try:
        percent = np.unique([float(str(item).strip().lstrip("Qq")) for item in items])
    except ValueError:
        percent = np.empty(0)
    if not percent.size or not ((percent > 0) & (percent < 100)).all():
        raise UsageError(f"Percentiles lie between 0 and 100, as in 5,50,95. Got {given!r}.")
    return percent
