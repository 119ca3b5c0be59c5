"""``correct``: from simulations and target curves to corrected flows."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.batching.devices import parallel
from jaxfdc.correction.kernel import TAILS, Knots, rescale
from jaxfdc.correction.targets import (
    ANNUAL,
    EVERY_GAUGE,
    Curves,
    as_targets,
    record_knots,
    ungrouped,
)
from jaxfdc.errors import UsageError, check_choice, listed, warn
from jaxfdc.io.attributes import match_attributes
from jaxfdc.records.collection import Records, members
from jaxfdc.records.periods import month_of, step_days
from jaxfdc.records.record import Record
from jaxfdc.records.selection import select

_FEWEST_VALUES = 10
_FEWEST_IN_MONTH = 28
ADVICE = {
    "ok": "",
    "annual_fallback": "Some months had too few values and took the annual curve. Add years.",
    "held_at_median": (
        "The target's upper tail is below the simulated median, and was held there to keep the "
        "order. Correct both tails."
    ),
    "no_target": "No target curve, so flows were left empty. Check the ids and the target.",
    "too_short": (
        f"Under {_FEWEST_VALUES} values to rank against, so flows were left empty. Check the "
        "column and the training period."
    ),
}


@dataclass(frozen=True, eq=False)
class Correction:
    """What ``correct`` gives.

    Attributes:
        flows: the corrected flows as a date x gauge table, in the unit of the target.
        extrapolated: whether each of those lies beyond the target curve or the training flows.
        summary: for each gauge, its status, ``n``, ``n_extrapolated`` and ``annual_months``.
    """

    flows: pd.DataFrame
    extrapolated: pd.DataFrame
    summary: pd.DataFrame


class Settings(NamedTuple):
    by: str | None
    tails: str
    train: tuple[Any, Any] | None
    offset: float


class _Job(NamedTuple):
    record: Record
    baseline: Record
    target: Record | Curves | None


def correct(
    simulated: Any,
    target: Any,
    *,
    by: str | None = None,
    tails: str = "both",
    train: tuple[Any, Any] | None = None,
    offset: float = 0.0,
) -> Correction:
    """Rescale simulated flows to target curves, and keep their dates, gaps and order.

    Each day takes the target's flow at its own Weibull exceedance: see ``correct_flows``.

    Args:
        simulated: flows in any form that ``fit`` takes.
        target: observed flows in such a form; ``Fits`` of one model; a table with ``exceedance``
            and ``flow``, as ``RegionalModel.predict`` gives; or the rows of one scenario. Gauges
            are matched by id. A lone simulation takes a lone target whatever its id.
        by: ``"month"`` ranks and rescales each calendar month on its own.
        tails: ``"upper"`` leaves the flows up to the median as they are.
        train: the first and last date, such as ``("1981", "1997")``. Ranks and an observed target
            then come from that period alone, and the mapping is applied to all days.
        offset: added to the target's flows before taking logarithms, and taken off again.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(2, years=4)
        >>> result = jaxfdc.correct(observed**0.5, observed, train=("1990", "1992"))
        >>> result.summary["status"].tolist()
        ['ok', 'ok']

    Reference: Farmer, Over and Kiang (2018).
    """
    settings = make_settings(by, tails, train, offset)
    records = members(ungrouped(simulated, 'to correct each month, use by="month"'))
    if not records:
        raise UsageError("There are no simulated flows. Check what was read.")
    known = as_targets(target)
    ids = target_ids([record.gauge for record in records], known)
    targets = [known[ids[r.gauge]] if r.gauge in ids else None for r in records]
    check_annual(targets, by)
    corrected, extrapolated, summary = correct_each(settings, records, targets)
    flows = Records(corrected).to_frame()
    flows.attrs["unit"], summary = conclude(summary)
    return Correction(flows, Records(extrapolated).to_frame() == 1, summary)


def make_settings(
    by: str | None, tails: str, train: tuple[Any, Any] | None, offset: float
) -> Settings:
    check_choice("tails", tails, TAILS)
    if by is not None:
        check_choice("grouping", by, ["month"])
    if not 0 <= offset < np.inf:
        raise UsageError(f"The offset must be zero or a small positive flow, not {offset}.")
    return Settings(by, tails, train, offset)


def target_ids(gauges: Sequence[str], targets: Collection[str]) -> dict[str, str]:
    """For each simulated gauge that has one, the id of its target."""
    if len(targets) == 1 and (len(gauges) == 1 or EVERY_GAUGE in targets):
        ids = {gauge.lstrip("0") for gauge in (gauges[0], *targets)}
        if len(ids) > 1 and all(gauge.isdecimal() for gauge in ids):
            warn(f"Gauge {gauges[0]!r} is corrected with the target of {listed(targets)}.")
        return dict.fromkeys(gauges, next(iter(targets)))
    table = pd.DataFrame({"id": list(targets)}, index=list(targets))
    pairs = zip(gauges, match_attributes(table, gauges).table["id"], strict=True)
    if not (found := {gauge: own for gauge, own in pairs if isinstance(own, str)}):
        raise UsageError(
            f"No simulated gauge ({listed(gauges, 3)}) is in the target ({listed(targets, 3)}). "
            "Give both the same ids."
        )
    return found


def check_annual(targets: Iterable[Record | Curves | None], by: str | None) -> None:
    if by is None and not any(
        isinstance(t, Record) or (t and ANNUAL in t.by_month) for t in targets
    ):
        raise UsageError(
            "The target has no curve for the whole year. Correct by month, or add one."
        )


def correct_each(
    settings: Settings, records: Sequence[Record], targets: Sequence[Record | Curves | None]
) -> tuple[list[Record], list[Record], pd.DataFrame]:
    """The corrected flows, their marks of extrapolation, and the rows for ``conclude``."""
    by, tails, train, offset = settings
    jobs = [_job(*pair, train) for pair in zip(records, targets, strict=True)]
    units = [_unit(job, tails) or "" for job in jobs]
    results = list(parallel(lambda job: _correct_one(job, by, tails, offset), jobs))
    flows, marks, rows = zip(*results, strict=True)
    return (
        list(map(Record.with_values, records, flows)),
        list(map(Record.with_values, records, marks)),
        pd.DataFrame(rows).assign(unit=units, matched=[job.target is not None for job in jobs]),
    )


def conclude(rows: pd.DataFrame) -> tuple[str | None, pd.DataFrame]:
    """Warn of the statuses, and give the common unit and the summary."""
    for status, gauges in rows[rows["status"] != "ok"].groupby("status")["gauge"]:
        warn(f"{status} ({listed(gauges)}): {ADVICE[status]}")
    units = set(rows["unit"][rows["matched"]])
    unit = units.pop() if len(units) == 1 else None
    return unit or None, rows.drop(columns=["unit", "matched"])


def _unit(job: _Job, tails: str) -> str | None:
    own, wanted = job.record.unit, job.target.unit if job.target else None
    if tails == "upper" and own and wanted and own != wanted:
        raise UsageError(
            f"{job.record.gauge} is in {own} and its target in {wanted}, so one tail alone cannot "
            "be replaced. Convert them with --to-unit."
        )
    return wanted


def _job(record: Record, target: Record | Curves | None, train: tuple[Any, Any] | None) -> _Job:
    if isinstance(target, Record) and record.dates is not None and target.dates is not None:
        own, other = step_days(record.dates), step_days(target.dates)
        if max(own, other) > 1.5 * min(own, other):
            warn(
                f"Simulated values are {own:.3g} days apart and the target's {other:.3g}, so their "
                "curves are not alike. Bring them to one step with --aggregate (jaxfdc.select)."
            )
    if train is None:
        return _Job(record, record, target)
    if not isinstance(train, tuple | list) or len(train) != 2:
        raise UsageError(
            f'train takes a first and a last date, as ("1981", "1997"), not {train!r}.'
        )

    def period(whole: Record) -> Record:
        first, last = (str(end) if isinstance(end, int) else end for end in train)
        return members(select(Records([whole]), start=first, end=last))[0]

    baseline = period(record)
    if not isinstance(target, Record):
        return _Job(record, baseline, target)
    # A wet year that only one of the two has would otherwise count as bias.
    target = period(target)
    return _Job(record, _on_days_of(baseline, target), _on_days_of(target, baseline))


def _on_days_of(record: Record, other: Record) -> Record:
    if record.dates is None or other.dates is None:
        return record
    days = other.dates[np.isfinite(other.values)].astype("M8[D]")
    return record.with_values(
        np.where(np.isin(record.dates.astype("M8[D]"), days), record.values, np.nan)
    )


def _months(record: Record) -> NDArray[np.int64]:
    if record.dates is None:
        raise UsageError(f"Correcting by month needs dates, and {record.gauge} has none.")
    return month_of(record.dates)


def _curves(target: Record | Curves | None, by: str | None) -> dict[int, Knots]:
    if not isinstance(target, Record):
        return target.by_month if target else {}
    curves = {ANNUAL: record_knots(target.values)}
    if by and target.dates is not None:
        months = _months(target)
        curves |= {month: record_knots(target.values[months == month]) for month in range(1, 13)}
    return {
        m: k for m, k in curves.items() if k.count >= (_FEWEST_IN_MONTH if m else _FEWEST_VALUES)
    }


def _correct_one(job: _Job, by: str | None, tails: str, offset: float) -> tuple[Any, Any, Any]:
    record, curves = job.record, _curves(job.target, by)
    flow, extrapolated = np.full(len(record.values), np.nan), np.zeros(len(record.values))
    pending, held, annual_months = np.isfinite(record.values), False, []

    def apply(days: NDArray[np.bool_], baseline: NDArray[np.float64], knots: Knots) -> None:
        nonlocal held
        values = record.values[days]
        flow[days], extrapolated[days] = rescale(values, baseline, knots, offset, tails, np)
        pending[days] = False
        if tails == "upper":
            median = np.nanquantile(baseline, 0.5, method="lower")
            held |= bool(median > 0 and (flow[days][values > median] == median).any())

    if by:
        months, baseline_months = _months(record), _months(job.baseline)
        for month in range(1, 13):
            baseline = job.baseline.values[baseline_months == month]
            if month in curves and np.isfinite(baseline).sum() >= _FEWEST_IN_MONTH:
                apply(pending & (months == month), baseline, curves[month])
            else:
                annual_months.append(month)
    status = "annual_fallback" if annual_months else "ok"
    if np.isfinite(job.baseline.values).sum() < _FEWEST_VALUES:
        status, annual_months = "too_short", []
    elif ANNUAL in curves:
        apply(pending.copy(), job.baseline.values, curves[ANNUAL])
    elif pending.any():
        status, annual_months = "no_target", []
    status = "held_at_median" if held and status != "no_target" else status
    row = {
        "gauge": record.gauge,
        "status": status,
        "n": int(np.isfinite(flow).sum()),
        "n_extrapolated": int(extrapolated.sum()),
        "annual_months": " ".join(map(str, annual_months)),
        "note": ADVICE[status],
    }
    return flow, extrapolated, row
