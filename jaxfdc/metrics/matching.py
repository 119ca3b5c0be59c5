"""Finding each simulation's observations, and the dates that they share."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.errors import JaxfdcError, UsageError, listed, warn
from jaxfdc.io.attributes import match_attributes
from jaxfdc.records.collection import Records, members
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record
from jaxfdc.records.units import conversion_factor


class MismatchError(JaxfdcError):
    """Series that cannot be compared. It costs their gauge a status, and stops nothing."""

    def __init__(self, status: str, advice: str) -> None:
        super().__init__(advice)
        self.status = status


def partner_ids(simulated: Iterable[str], others: Iterable[str], role: str) -> dict[str, str]:
    """For each simulated gauge that has one, its id among ``others``.

    Ids may differ in leading zeros. With one gauge on each side, the ids are often just the names
    of two files, so the two are compared whatever they are called.
    """
    wanted, known = (list(dict.fromkeys(side)) for side in (simulated, others))
    table = pd.DataFrame({"id": known}, index=pd.Index(known, dtype="str"))
    found = match_attributes(table, wanted)
    ids = dict(zip(wanted, found.table["id"], strict=True))
    if found.unmatched and len(wanted) == len(known) == 1:
        ids = {wanted[0]: known[0]}
        if wanted[0].isdecimal() and known[0].isdecimal():
            warn(f"The simulation of gauge {wanted[0]!r} is compared with the {role} {known[0]!r}.")
    elif wanted and len(found.unmatched) == len(wanted):
        raise UsageError(
            f"No simulated gauge ({listed(wanted, 3)}) is among the {role} ones "
            f"({listed(known, 3)}). Give both the same ids."
        )
    elif unused := sorted(set(known) - set(ids.values())):
        warn(f"These {role} gauges have no simulation, and are left out: {listed(unused)}.")
    return {gauge: other for gauge, other in ids.items() if isinstance(other, str)}


def partners(simulated: Records, others: Records, ids: Mapping[str, str]) -> list[Record | None]:
    """For each simulation, the record of its gauge and group among ``others``."""
    by_key = {(record.gauge, record.group): record for record in members(others)}
    return [by_key.get((ids.get(r.gauge, r.gauge), r.group)) for r in members(simulated)]


def common_steps(records: Sequence[Record]) -> list[NDArray[np.float64]]:
    """The flows of the steps at which all have a value, in the first unit that is stated."""
    reference = next((record for record in records if record.unit), records[0])
    flows = [record.values * _factor(record, reference) for record in records]
    if all(record.dates is not None for record in records):
        stamps = _stamps(records)
        shared = stamps[0]
        for own in stamps[1:]:
            if not np.array_equal(shared, own):
                shared = np.intersect1d(shared, own, assume_unique=True)
        flows = [
            flow if len(own) == len(shared) else flow[own.searchsorted(shared)]
            for flow, own in zip(flows, stamps, strict=True)
        ]
    elif len({len(flow) for flow in flows}) > 1:
        raise MismatchError(
            "not_comparable", "The series differ in length, and not all have dates. Give dates."
        )
    valid = ~np.isnan(flows).any(axis=0)
    if not valid.any():
        raise MismatchError(
            "no_data", "The series have no date with a value in common. Check their periods."
        )
    return [flow[valid] for flow in flows]


def _factor(record: Record, reference: Record) -> float:
    if not record.unit or record.unit == reference.unit:
        return 1.0
    area = record.area_km2 or reference.area_km2
    try:
        conversion_factor(reference.unit, "m3/s", 1.0)  # refuses a unit that is not known
        return conversion_factor(record.unit, str(reference.unit), area)
    except JaxfdcError as error:
        advice = f"The flows are in {record.unit} and {reference.unit}: {error}"
        raise MismatchError("not_comparable", advice) from None


def _stamps(records: Sequence[Record]) -> list[NDArray[np.datetime64]]:
    """The dates, as days or months where each series has at most one value in each.

    Programs stamp a day at midnight or at noon, and a month at either end.
    """
    dates = [record.dates for record in records if record.dates is not None]
    steps = [step_days(own) for own in dates if len(own) > 1] or [1.0]
    if max(steps) > 1.5 * min(steps):
        raise MismatchError(
            "not_comparable",
            f"The values are {min(steps):.3g} days apart in one series and {max(steps):.3g} in "
            "another. Bring them to one step with --aggregate (jaxfdc.select).",
        )
    if min(steps) >= 1:
        coarse = [own.astype("M8[M]" if min(steps) >= 28 else "M8[D]") for own in dates]
        if all((own[1:] != own[:-1]).all() for own in coarse):
            return coarse
    return [own.astype("M8[us]") for own in dates]
