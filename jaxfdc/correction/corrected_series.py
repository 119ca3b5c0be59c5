"""One gauge's mapping at work on one series, and what there is to say about it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.correction import transfer
from jaxfdc.correction.gauge_mapping import FEWEST_VALUES, MONTHS, Trained, check_step
from jaxfdc.correction.projection import Steps, map_projection
from jaxfdc.correction.settings import Settings
from jaxfdc.correction.targets import ANNUAL
from jaxfdc.curves.positions import Floats
from jaxfdc.records.record import Record
from jaxfdc.records.units import known_factor
from jaxfdc.status import Status, Verdict

METHOD = "bias correction"
MUCH_EXTRAPOLATED = 0.05
_TOO_SHORT = Verdict(
    Status.TOO_SHORT,
    f"Under {FEWEST_VALUES} values to rank against, so flows were left empty.",
    "Check the column, and that both sides have values in the training period.",
)


class Corrected(NamedTuple):
    flows: Record
    extrapolated: NDArray[np.bool_]
    row: dict[str, str | int | float]
    annual: transfer.Transfer | None  # that which holds the target of the whole year


def apply_gauge(settings: Settings, trained: Trained, record: Record, *, own: bool) -> Corrected:
    """`own` says that the mapping was made from all of this series, with no training period."""
    status, logged = trained.status, record.as_logged
    factor: float | None = 1.0
    if record.unit and trained.simulated_unit not in ("", record.unit):
        factor = known_factor(record.unit, trained.simulated_unit, record.area_km2)
        status = Status.NOT_COMPARABLE if factor is None else status
    sample = Steps.of(record, factor or 1, trained)
    steps = sample if logged is record else Steps.of(logged, factor or 1, trained)
    values = steps.values
    flow, extrapolated = np.full(len(values), np.nan), np.zeros(len(values), bool)
    remarks, judged = list(record.findings), np.isfinite(values)
    if status is Status.OK:
        check_step(record, trained.step_days, "Simulated values", "those of training")
        peak = transfer.peak_of(trained.transfers.values(), trained.unit_factor, np)
        if settings.method == "delta":
            remarks += map_projection(
                trained, peak, settings.window_years, sample, steps, flow, extrapolated
            )
        for month, days in steps.by_month(np.flatnonzero(judged & np.isnan(flow))):
            days = days[np.argsort(values[days])]
            flow[days], extrapolated[days] = _map_quantiles(
                values[days], trained.transfers[month], peak
            )
        if np.isnan(flow[judged]).any():
            status = Status.NO_TARGET
        elif settings.tails == "upper" and any(
            _is_held(trained.transfers[m]) for m, _ in steps.by_month(np.flatnonzero(judged))
        ):
            status = Status.HELD_AT_MEDIAN
        if judged[steps.stretches["within"]].sum() < judged.sum():
            judged[steps.stretches["within"]] = False
    if not judged.any() and status is Status.OK:
        status = Status.NO_DATA

    share = float(extrapolated[judged].mean()) if judged.any() else 0.0
    if share > MUCH_EXTRAPOLATED:
        where = " outside training" if judged.sum() < np.isfinite(values).sum() else ""
        remarks.append(f"{share:.0%} of the values{where} were extrapolated")
    units = trained.simulated_unit, trained.unit
    if share and not own and all(units) and units[0] != units[1] and trained.unit_factor == 1:
        remarks.append(f"{units[0]} could not be converted, so extrapolated flows may be far off")
    if own and np.isfinite(flow).any():
        remarks.append("with no training period, any change that the simulation projects is erased")
    counts = {"n": int(np.isfinite(flow).sum()), "n_extrapolated": int(extrapolated.sum())}
    row = describe(settings, trained, status, remarks, counts | {"extrapolated_share": share})
    result = logged.with_values(
        flow, unit=trained.unit or None, origin=record.origin.estimated(METHOD)
    )
    return Corrected(
        result, extrapolated, row | {"gauge": record.gauge}, trained.transfers.get(ANNUAL)
    )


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
    if trained.transfers and max(t.baseline.flow[-1] for t in trained.transfers.values()) <= 0:
        remarks = [*remarks, "the simulation never flowed in training, so it has no ranks to map"]
    if annual and status is Status.OK:
        status = Status.ANNUAL_FALLBACK
    if pooled:
        which = "each month has" if len(pooled) == 12 else f"{len(pooled)} of the months have"
        remarks = [
            *remarks,
            f"{which} too little training to stand alone, and borrowed from up to "
            f"{max(trained.borrowed.values())} of the months on each side",
        ]
    verdict = _TOO_SHORT if status is Status.TOO_SHORT else Verdict(status)
    if status is Status.NOT_COMPARABLE:
        meaning = f"The mapping is for flows in {trained.simulated_unit}, so these were left empty."
        verdict = Verdict(status, meaning, "Convert them with --to-unit.")
    return {
        "gauge": trained.gauge,
        "status": status.value,
        **numbers,
        "annual_months": " ".join(map(str, annual)),
        "pooled_months": " ".join(map(str, pooled)),
        "unit": trained.unit,
        "note": verdict.note(remarks),
    }


def _map_quantiles(
    flows: Floats, learnt: transfer.Transfer, peak: transfer.Peak
) -> tuple[Floats, NDArray[np.bool_]]:
    """The training flows are corrected already. Searches are fastest for ascending `flows`."""
    known = np.asarray(learnt.baseline.flow)
    places = np.minimum(known.searchsorted(flows), len(known) - 1)
    corrected, outside = np.asarray(learnt.corrected)[places], np.asarray(learnt.outside)[places]
    if (new := known[places] != flows).any():
        corrected[new], outside[new] = transfer.map_quantiles(flows[new], learnt, peak, np)
    return corrected, outside


def _is_held(learnt: transfer.Transfer) -> bool:
    flows = learnt.baseline.flow
    median = flows[(len(flows) - 1) // 2]
    return bool(median > 0 and (learnt.corrected[flows > median] == median).any())
