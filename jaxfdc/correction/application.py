"""One gauge's mapping at work on one series, and what there is to say about it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.correction import transfer
from jaxfdc.correction.targets import ANNUAL
from jaxfdc.correction.training import (
    FEWEST_IN_MONTH,
    FEWEST_VALUES,
    MONTHS,
    Settings,
    Trained,
    around,
    check_step,
    months_of,
    unit_factor,
)
from jaxfdc.curves.positions import Floats
from jaxfdc.records.alignment import days_of
from jaxfdc.records.periods import month_of, water_year
from jaxfdc.records.record import Record
from jaxfdc.status import Status, note

Days = NDArray[np.intp]  # places in a series

MUCH_EXTRAPOLATED = 0.05
_SHORT_DAYS = 330  # under a year, with room for gaps


class Corrected(NamedTuple):
    flows: Record
    extrapolated: NDArray[np.bool_]
    row: dict[str, str | int | float]


def apply_gauge(settings: Settings, trained: Trained, record: Record, *, own: bool) -> Corrected:
    """`own` says that the mapping was made from all of this series, with no training period."""
    status, logged = trained.status, record.as_logged
    factor: float | None = 1.0
    if record.unit and trained.simulated_unit not in ("", record.unit):
        factor = unit_factor(record.unit, trained.simulated_unit, record.area_km2)
        status = Status.NOT_COMPARABLE if factor is None else status
    values = logged.values * (factor or 1)
    flow, extrapolated = np.full(len(values), np.nan), np.zeros(len(values), bool)
    remarks, judged = list(record.findings), np.isfinite(values)
    if status is Status.OK:
        check_step(record, trained.step_days, "Simulated values", "those of training")
        peak = transfer.peak_of(trained.transfers.values(), trained.unit_factor, np)
        if settings.method == "delta":
            remarks += _map_changes(
                settings, trained, peak, record, factor or 1, flow, extrapolated
            )
        for month, days in _by_month(trained, logged, np.flatnonzero(judged & np.isnan(flow))):
            days = days[np.argsort(values[days])]  # searches are several times faster in order
            mapped = transfer.map_quantiles(values[days], trained.transfers[month], peak, np)
            flow[days], extrapolated[days] = mapped
            if settings.tails == "upper" and _is_held(trained.transfers[month]):
                status = Status.HELD_AT_MEDIAN
        if np.isnan(flow[judged]).any():
            status = Status.NO_TARGET
        if (later := judged & (_stretches(trained, logged) != 1)).any():
            judged = later
    if not judged.any() and status is Status.OK:
        status = Status.NO_DATA

    share = float(extrapolated[judged].mean()) if judged.any() else 0.0
    if share > MUCH_EXTRAPOLATED:
        where = " outside training" if judged.sum() < np.isfinite(values).sum() else ""
        remarks.append(f"{share:.0%} of the values{where} were extrapolated")
    if own and np.isfinite(flow).any():
        remarks.append("with no training period, any change that the simulation projects is erased")
    counts = {"n": int(np.isfinite(flow).sum()), "n_extrapolated": int(extrapolated.sum())}
    row = describe(settings, trained, status, remarks, counts | {"extrapolated_share": share})
    result = logged.with_values(flow, unit=trained.unit or None)
    return Corrected(result, extrapolated, row | {"gauge": record.gauge})


def describe(
    settings: Settings,
    trained: Trained,
    status: Status,
    remarks: list[str],
    numbers: dict[str, str | int | float],
) -> dict[str, str | int | float]:
    """A gauge's row in a table, with what its months had to do."""
    has_year = settings.by and ANNUAL in trained.transfers
    annual = [month for month in MONTHS if has_year and month not in trained.transfers]
    pooled = [month for month in MONTHS if trained.borrowed.get(month)]
    if annual and status is Status.OK:
        status = Status.ANNUAL_FALLBACK
    if pooled:
        which = "each month has" if len(pooled) == 12 else f"{len(pooled)} of the months have"
        remarks = [
            *remarks,
            f"{which} too little training to stand alone, and borrowed from up to "
            f"{max(trained.borrowed.values())} of the months on each side",
        ]
    advice = {
        Status.TOO_SHORT: (
            f"Under {FEWEST_VALUES} values to rank against, so flows were left empty.",
            "Check the column, and that both sides have values in the training period.",
        ),
        Status.NOT_COMPARABLE: (
            f"The mapping is for flows in {trained.simulated_unit}, so these were left empty.",
            "Convert them with --to-unit.",
        ),
    }.get(status, (None, None))
    return {
        "gauge": trained.gauge,
        "status": status.value,
        **numbers,
        "annual_months": " ".join(map(str, annual)),
        "pooled_months": " ".join(map(str, pooled)),
        "unit": trained.unit,
        "note": note(status, remarks, meaning=advice[0], remedy=advice[1]),
    }


def _by_month(trained: Trained, record: Record, days: Days) -> Iterator[tuple[int, Days]]:
    """The days that each transfer serves. Months with none of their own take the annual one."""
    if list(trained.transfers) == [ANNUAL]:
        keys = np.full(len(days), ANNUAL)
    else:
        own = np.array([month if month in trained.transfers else ANNUAL for month in range(13)])
        keys = own[months_of(record)[days]]
    for month in trained.transfers:
        if len(served := days[keys == month]):
            yield month, served


def _stretches(trained: Trained, record: Record) -> NDArray[np.intp]:
    """For each step, 0 before the training period, 1 within it and 2 after it."""
    if record.dates is None or not trained.start:
        return np.ones(len(record.values), np.intp)
    days = days_of(record)
    return (days >= np.datetime64(trained.start)).astype(np.intp) + (
        days > np.datetime64(trained.end)
    )


def _is_held(trained: transfer.Transfer) -> bool:
    flows = trained.baseline.flow
    median = flows[(len(flows) - 1) // 2]
    if median <= 0 or flows[-1] == median:
        return False
    next_up = flows[flows > median][:1]
    peak = transfer.peak_of([trained], 1.0, np)
    return bool(transfer.map_quantiles(next_up, trained, peak, np)[0][0] == median)


def _map_changes(
    settings: Settings,
    trained: Trained,
    peak: transfer.Peak,
    record: Record,
    factor: float,
    flow: Floats,
    extrapolated: NDArray[np.bool_],
) -> list[str]:
    """Fill in the days that have a change to keep, and give any remarks.

    Days before, within and after training are never ranked together, so that a change in one
    stretch cannot leak into another.
    """
    logged = record.as_logged
    sample, values = record.values * factor, logged.values * factor
    widest = ANNUAL if ANNUAL in trained.transfers else None
    trained_flows = np.concatenate(
        [t.baseline.flow for month, t in trained.transfers.items() if widest in (None, month)]
    )
    trained_mean, largest = transfer.mean_flow(trained_flows, np), np.nanmax(sample, initial=0)
    months = None if settings.by is None else months_of(record)
    sample_stretch, stretch = _stretches(trained, record), _stretches(trained, logged)
    exceedance, change = np.full((2, len(values)), np.nan)
    remarks = []
    for number, name in enumerate(("before", "within", "after")):
        pool = np.flatnonzero((sample_stretch == number) & np.isfinite(sample))
        days = np.flatnonzero((stretch == number) & np.isfinite(values))
        if not len(pool) or (number == 1 and _holds(sample[pool], trained_flows)):
            continue  # the training run itself has no change, and takes the plain mapping
        if len(pool) * trained.step_days < _SHORT_DAYS or len(pool) < FEWEST_IN_MONTH:
            remarks.append(
                f"the {len(pool)} values {name} training are too few to show a change of climate"
            )
        edges, spans = _windows(record, pool, settings.window_years if number != 1 else None)
        # For each sum over a window, the running total would lose a dry one among wet ones.
        means = [transfer.mean_flow(sample[first:stop], np) for first, stop in spans]
        changes = transfer.change_of(np.array(means), trained_mean, np)
        cuts = edges if logged is record else _same_times(record, logged, edges)
        for month, served in _by_month(trained, logged, days):
            near = pool
            if months is not None and month != ANNUAL:
                near = pool[around(month, trained.borrowed[month], months[pool])]
            others = sample[near]
            parts = pairwise(served.searchsorted(cuts).tolist())
            for (first, stop), part, ratio in zip(
                near.searchsorted(spans), parts, changes, strict=True
            ):
                if stop - first >= FEWEST_VALUES:
                    among = transfer.Ranked(np.sort(others[first:stop]), stop - first)
                    own = served[slice(*part)]
                    own = own[np.argsort(values[own])]
                    rank = transfer.mean_rank(values[own], among, np)
                    exceedance[own], change[own] = transfer.exceedance_at(rank, among.size), ratio
    for month, days in _by_month(trained, logged, np.flatnonzero(np.isfinite(exceedance))):
        flow[days], extrapolated[days] = transfer.map_changes(
            values[days],
            exceedance[days],
            change[days],
            largest,
            trained.transfers[month],
            peak,
            np,
        )
    return remarks


def _holds(flows: Floats, trained_flows: Floats) -> bool:
    """Whether every training flow is among these."""
    ordered = np.sort(flows)
    places = ordered.searchsorted(trained_flows).clip(max=len(ordered) - 1)
    return bool((ordered[places] == trained_flows).all())


def _windows(record: Record, pool: Days, length: int | None) -> tuple[Days, Days]:
    """The edges of runs of whole years in `pool`, and the start and stop of each run's window.

    A window is centred on its year, and slides inwards at the ends so as to keep its length.
    """
    ends = np.array([pool[0], pool[-1] + 1])
    if record.dates is None or length is None:
        return ends, ends[None]
    dates = record.dates[slice(*ends)]
    years = water_year(dates, int(month_of(dates[:1])[0]))
    count = int(years[-1] - years[0]) + 1
    if count <= length:
        return ends, ends[None]
    starts = ends[0] + years.searchsorted(years[0] + np.arange(count + 1))
    spans = np.column_stack([starts[:-length], starts[length:]])
    middles = starts[length // 2 + 1 :][: len(spans) - 1]
    return np.concatenate([ends[:1], middles, ends[1:]]), spans


def _same_times(record: Record, logged: Record, edges: Days) -> Days:
    """Places in an evened record, as places in the record as it was logged."""
    assert record.dates is not None and logged.dates is not None
    return np.concatenate(
        [[0], logged.dates.searchsorted(record.dates[edges[1:-1]]), [len(logged.dates)]]
    )
