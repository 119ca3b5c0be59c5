"""What is learnt at one gauge: a transfer for the year, and one for each month that can have it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.correction.settings import Period, Settings, ends_of
from jaxfdc.correction.targets import ANNUAL, Curves, Target
from jaxfdc.correction.transfer import Transfer, learn
from jaxfdc.curves.knots import Knots, flow_at, record_knots, record_scores
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, warn
from jaxfdc.records.alignment import days_of, on_clock_of
from jaxfdc.records.date_range import When, date_range
from jaxfdc.records.origin import AVERAGING, Origin, stored_step
from jaxfdc.records.periods import month_of, step_days
from jaxfdc.records.record import Record
from jaxfdc.records.units import known_factor
from jaxfdc.status import Status

MONTHS = range(1, 13)
FEWEST_VALUES = 10
FEWEST_IN_MONTH = 28
_DAYS_TO_STAND_ALONE = 280  # ten years of a month. `python -m bench.correction` compares others.
_MOST_BORROWED = 3  # months on each side: more would leave nothing of the season

_date_range = lru_cache(maxsize=8)(date_range)  # parsing would take as long as training


class Trained(NamedTuple):
    """One gauge's mapping."""

    gauge: str
    transfers: dict[int, Transfer]  # by month, and `ANNUAL`
    borrowed: dict[int, int]  # for each of those, the months on each side that it draws on
    n: int  # training values
    start: str = ""  # the first and last day of training, where there are dates
    end: str = ""
    step_days: float = np.nan
    simulated_unit: str = ""
    unit: str = ""
    unit_factor: float = 1.0
    matched: bool = True

    @property
    def status(self) -> Status:
        if self.matched and self.n < FEWEST_VALUES:
            return Status.TOO_SHORT
        return Status.OK if self.transfers else Status.NO_TARGET


def train_gauge(
    settings: Settings, record: Record, target: Target | None, period: Period | None
) -> Trained:
    """With no `period`, the mapping is for this very series: all of it counts, and none borrows."""
    if target is None:
        return unmatched(record)
    step = _step(record)
    if isinstance(target, Record):
        check_step(target, step, "The target's values", "the simulation's")
    if target.origin is not None:
        own = replace(record.origin, step_days=stored_step(step))
        warn_if_unlike([own], [target.origin], "The simulation and its target")
    baseline, (start, end) = record, ("", "")
    if period is not None:
        baseline, target, (start, end) = _training_days(record, target, period)
    n = int(np.isfinite(baseline.values).sum())
    curves = _monthly(baseline, target, step, period is not None) if settings.by else {}
    if annual := _annual_knots(target):
        curves[ANNUAL] = baseline.values, annual, 0
    curves = curves if n >= FEWEST_VALUES else {}
    transfers = {
        month: learn(flows[np.isfinite(flows)], knots, settings.offset, settings.tails, np)
        for month, (flows, knots, _) in curves.items()
    }
    borrowed = {month: reach for month, (*_, reach) in curves.items()}
    units = record.unit or "", target.unit or "", _unit_factor(record, target, settings.tails)
    return Trained(record.gauge, transfers, borrowed, n, start, end, step, *units)


def unmatched(record: Record) -> Trained:
    return Trained(record.gauge, {}, {}, 0, matched=False)


def months_of(record: Record) -> NDArray[np.int64]:
    if record.dates is None:
        raise UsageError(f"Correcting by month needs dates, and {record.gauge} has none.")
    return month_of(record.dates)


def around(month: int, reach: int, months: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which of `months` are within `reach` of `month`, across the turn of the year too."""
    return (abs((np.arange(13) - month + 6) % 12 - 6) <= reach)[months]


def check_step(record: Record, step: float, ours: str, theirs: str) -> None:
    own = _step(record)
    if own > 1.5 * step or step > 1.5 * own:
        warn(
            f"{ours} are {own:.3g} days apart and {theirs} {step:.3g}, so their curves are not "
            "alike. Bring them to one step with --aggregate (jaxfdc.select)."
        )


def warn_if_unlike(ours: Iterable[Origin], theirs: Iterable[Origin], subjects: str) -> None:
    """Warn where one side's flows are means over other periods than the other's."""
    for one, other in product(ours, theirs):
        if contrast := one.contrast(other, AVERAGING):
            warn(f"{subjects} have curves that are not alike: {contrast}. Select both alike.")


def _step(record: Record) -> float:
    """In days. A record's step is even, so its start will do."""
    return np.nan if record.dates is None else step_days(record.dates[:400])


def _training_days(
    record: Record, target: Target, period: Period
) -> tuple[Record, Target, tuple[str, str]]:
    """Both sides within the period, and its ends. An open end is where the shared days stop."""
    first, last = ends_of(period)
    baseline = _during(record, first, last)
    if isinstance(target, Record):
        target = _during(target, first, last)
        # A wet year that only one of the two has would otherwise count as bias.
        baseline, target = _on_days_of(baseline, target), _on_days_of(target, baseline)
    if baseline.dates is None or not np.isfinite(baseline.values).any():
        return baseline, target, ("", "")
    used = baseline.dates[np.isfinite(baseline.values)]
    start = (used if first is None else baseline.dates)[0]
    end = (used if last is None else baseline.dates)[-1]
    return baseline, target, (str(start.astype("M8[D]")), str(end.astype("M8[D]")))


def _during(record: Record, first: When, last: When) -> Record:
    if first is None and last is None:
        return record
    if record.dates is None:
        raise UsageError(f"A training period needs dates, and {record.gauge} has none.")
    return record.during(_date_range(first, last, record.clock).rows)


def _on_days_of(record: Record, other: Record) -> Record:
    if record.dates is None or other.dates is None:
        return record
    other = on_clock_of(other, record)
    assert other.dates is not None
    shared = np.isfinite(other.values)
    if not np.array_equal(record.dates, other.dates) or _step(record) < 1:
        # Programs stamp a month's mean at either end, or in the middle.
        unit = "M8[M]" if min(_step(record), _step(other)) >= 28 else "M8[D]"
        own, theirs = (days_of(one).astype(unit).view(int) for one in (record, other))
        shared = np.isin(own, theirs[shared])
    return record.with_values(np.where(shared, record.values, np.nan))


def _annual_knots(target: Target) -> Knots | None:
    if isinstance(target, Curves):
        return target.by_month.get(ANNUAL)
    knots = record_knots(target.values)
    return knots if knots.size >= FEWEST_VALUES else None


def _monthly(
    baseline: Record, target: Target, step: float, borrow: bool
) -> dict[int, tuple[Floats, Knots, int]]:
    """The simulated flows, the target and the months borrowed, of each month with enough values."""
    valid = np.isfinite(baseline.values)
    flows, months = baseline.values[valid], months_of(baseline)[valid]
    counts = np.bincount(months, minlength=13)
    wanted, wanted_months = _target_days(target, counts)
    enough = np.minimum(counts, np.bincount(wanted_months, minlength=13)) >= FEWEST_IN_MONTH
    lent = np.isin(months, wanted_months) if isinstance(target, Curves) else True
    found = {}
    for month in np.flatnonzero(enough).tolist():
        reach = _reach(month, step * counts[1:]) if borrow else 0
        if isinstance(target, Curves) and not reach:
            knots = target.by_month[month]
        else:
            knots = record_knots(wanted[around(month, reach, wanted_months)])
        found[month] = flows[around(month, reach, months) & lent], knots, reach
    return found


def _reach(month: int, days: NDArray[np.floating]) -> int:
    """How many months on each side a month borrows from, given the days that each has."""
    for reach in range(_MOST_BORROWED):
        if days[around(month, reach, np.array(MONTHS))].sum() >= _DAYS_TO_STAND_ALONE:
            return reach
    return _MOST_BORROWED


def _target_days(target: Target, counts: NDArray[np.intp]) -> tuple[Floats, NDArray[np.int64]]:
    """Flows with their months. A month's curve gives as many as the simulation has in it."""
    if isinstance(target, Record):
        if target.dates is None:
            return np.empty(0), np.empty(0, np.int64)
        valid = np.isfinite(target.values)
        return target.values[valid], month_of(target.dates)[valid]
    months = [month for month in MONTHS if month in target.by_month and counts[month]]
    flows = [flow_at(record_scores(counts[m]), target.by_month[m], 0.0, np) for m in months]
    return np.concatenate([np.empty(0), *flows]), np.repeat(
        np.array(months, np.int64), counts[months]
    )


def _unit_factor(record: Record, target: Target, tails: str) -> float:
    """What turns simulated flows into the target's unit: 1 unless both are known to differ."""
    if not record.unit or not target.unit or record.unit == target.unit:
        return 1.0
    if tails == "upper":
        raise UsageError(
            f"{record.gauge} is in {record.unit} and its target in {target.unit}, so one tail "
            "alone cannot be replaced. Convert them with --to-unit."
        )
    area = record.area_km2 or (target.area_km2 if isinstance(target, Record) else None)
    return known_factor(record.unit, target.unit, area) or 1.0
