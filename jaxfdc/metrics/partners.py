"""Finding each simulation's observations, and the dates that they share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.errors import JaxfdcError, UsageError, listed, warn
from jaxfdc.io.attributes import match_attributes
from jaxfdc.records import steps
from jaxfdc.records.alignment import on_clock_of
from jaxfdc.records.calendars import DAY, Dates, Ticks, elapsed, from_elapsed, has_only_real_days
from jaxfdc.records.collection import Records, members
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record
from jaxfdc.records.units import conversion_factor
from jaxfdc.status import Status


class MismatchError(JaxfdcError):
    """Series that cannot be compared. It costs their gauge a status, and stops nothing."""

    def __init__(self, status: Status, advice: str) -> None:
        super().__init__(advice)
        self.status = status


class Shared(NamedTuple):
    """The steps at which all series have a value."""

    flows: list[NDArray[np.float64]]  # repeated, if the steps are uneven, to weigh their duration
    n: int
    notes: tuple[str, ...]
    unsimulated: int  # observed steps that the simulation has too, but with no value


def partner_ids(
    simulated: Iterable[str],
    others: Iterable[str],
    role: str,
    own_role: str = "simulated",
    *,
    report_unused: bool = True,
) -> dict[str, str]:
    """For each simulated gauge that has one, its id among ``others``.

    Ids may differ in leading zeros, and the members of an ensemble, ``gauge:member``, take their
    gauge's partner. With one gauge on each side, the ids are often just the names of two files, so
    the two are compared whatever they are called.
    """
    wanted, known = (list(dict.fromkeys(side)) for side in (simulated, others))
    table = pd.DataFrame({"id": known}, index=pd.Index(known, dtype="str"))
    sites = [gauge.partition(":")[0] for gauge in wanted]
    ids: dict[str, str] = {}
    for names in (sites, [gauge.rpartition(":")[0] or gauge for gauge in wanted], wanted):
        found = dict(zip(names, match_attributes(table, names).table["id"], strict=True))
        pairs = zip(wanted, map(found.get, names), strict=True)
        ids |= {gauge: other for gauge, other in pairs if isinstance(other, str)}
    if not ids and len(set(sites)) == len(known) == 1:
        ids = dict.fromkeys(wanted, known[0])
        if sites[0].isdecimal() and known[0].isdecimal():
            warn(f"The {own_role} gauge {sites[0]!r} is compared with the {role} {known[0]!r}.")
    elif wanted and not ids:
        raise UsageError(
            f"No {own_role} gauge ({listed(wanted, 3)}) is among the {role} ones "
            f"({listed(known, 3)}). Give both the same ids."
        )
    elif report_unused and (unused := sorted(set(known) - set(ids.values()))):
        warn(f"These {role} gauges have no {own_role} flows, and are left out: {listed(unused)}.")
    return ids


def partners(simulated: Records, others: Records, ids: Mapping[str, str]) -> list[Record | None]:
    """For each simulation, the record of its gauge and group among ``others``."""
    by_key = {(record.gauge, record.group): record for record in members(others)}
    return [
        by_key.get((ids.get(r.gauge) or ids.get(r.site, r.gauge), r.group))
        for r in members(simulated)
    ]


def common_steps(records: Sequence[Record]) -> Shared:
    """Match the observed and the simulated record, and any others, in the first unit stated.

    Times that state their zone are matched as instants.
    """
    reference = next((record for record in records if record.unit), records[0])
    flows = [record.as_logged.values * _factor(record, reference) for record in records]
    stamps: Dates | None = None
    notes: tuple[str, ...] = ()
    if all(record.dates is not None for record in records):
        zoned = next((r for r in records if r.clock.utc_offset is not None), records[0])
        aligned = [on_clock_of(record, zoned) for record in records]
        each = _stamps(aligned)
        stamps, notes = each[0], _doubts(aligned)
        for own in each[1:]:
            if not np.array_equal(stamps, own):
                stamps = np.intersect1d(stamps, own, assume_unique=True)
        flows = [
            flow if len(own) == len(stamps) else flow[own.searchsorted(stamps)]
            for flow, own in zip(flows, each, strict=True)
        ]
    elif len({len(flow) for flow in flows}) > 1:
        raise MismatchError(
            Status.NOT_COMPARABLE,
            "The series differ in length, and not all have dates. Give dates.",
        )
    rows = np.flatnonzero(~np.isnan(flows).any(axis=0))
    if not (n := len(rows)):
        raise MismatchError(
            Status.NO_DATA, "The series have no date with a value in common. Check their periods."
        )
    unsimulated = int(np.count_nonzero(~np.isnan(flows[0]) & np.isnan(flows[1])))
    if uneven := next((record.logged for record in records if record.logged is not None), None):
        ticks = uneven.ticks if stamps is None else elapsed(stamps, uneven.clock.calendar)
        if uneven.spans is not None and len(ticks) == len(uneven.spans):
            spans: Ticks | None = uneven.spans[rows]
        else:
            spans = steps.durations(ticks[rows], flows[0][rows])
        if spans is not None:
            rows = rows[steps.on_even_step(ticks[rows], spans).rows]
    return Shared([flow[rows] for flow in flows], n, notes, unsimulated)


def _factor(record: Record, reference: Record) -> float:
    if not record.unit or record.unit == reference.unit:
        return 1.0
    try:
        return conversion_factor(
            record.unit, str(reference.unit), record.area_km2 or reference.area_km2
        )
    except JaxfdcError as error:
        advice = f"The flows are in {record.unit} and {reference.unit}: {error}"
        raise MismatchError(Status.NOT_COMPARABLE, advice) from None


def _doubts(records: Sequence[Record]) -> tuple[str, ...]:
    clocks = [record.clock for record in records]
    stated = [clock for clock in clocks if clock.utc_offset is not None]
    if hours := np.ptp([clock.utc_offset or 0 for clock in stated] or [0]) / 60:
        return (f"matched by date, though the days of the two zones begin {hours:g} h apart",)
    dates = records[0].dates
    if not 0 < len(stated) < len(clocks) or dates is None or step_days(dates) > 0.9:
        return ()
    if any(clock.zone or clock.utc_offset for clock in stated):
        warn(
            "Only one of the series states its time zone, so the other is taken to keep the same "
            "standard time. If it does not, give it its zone, as with tz_localize."
        )
    return (f"times without a zone taken as UTC{(stated[0].utc_offset or 0) / 60:+g}",)


def _stamps(records: Sequence[Record]) -> list[Dates]:
    """The dates, as days or months where each series has at most one value in each.

    Programs stamp a day at midnight or at noon, and a month at either end.
    """
    logged = [record.as_logged for record in records]
    dates = [record.dates for record in logged if record.dates is not None]
    paces = [step_days(own) for own in dates if len(own) > 1] or [1.0]
    # An uneven record has no one step, but readings within a day never stand for daily means.
    is_uneven = any(record.logged is not None for record in records)
    if max(paces) > 1.5 * min(paces) and not (is_uneven and max(paces) < 1):
        raise MismatchError(
            Status.NOT_COMPARABLE,
            f"The values are {min(paces):.3g} days apart in one series and {max(paces):.3g} in "
            "another. Bring them to one step with --aggregate (jaxfdc.select).",
        )
    names = sorted({record.clock.calendar for record in records})
    if min(paces) >= 28:
        months = [own.astype("M8[M]") for own in dates]
        if all((own[1:] != own[:-1]).all() for own in months):
            return months
    if len(names) > 1 and not all(map(has_only_real_days, names)):
        raise MismatchError(
            Status.NOT_COMPARABLE,
            f"The calendars are {' and '.join(names)}, whose days do not match. Compare monthly "
            "means with --aggregate (jaxfdc.select).",
        )
    if min(paces) >= 1:
        days = [record.ticks // DAY for record in logged]
        if all((own[1:] != own[:-1]).all() for own in days):
            each = zip(days, logged, strict=True)
            return [from_elapsed(own * DAY, record.clock.calendar) for own, record in each]
    return dates
