"""Records as a table, so that a result can keep the flows that it was computed from."""

import json
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from jaxfdc.records.clock import Clock
from jaxfdc.records.collection import Records, members, origin_of
from jaxfdc.records.origin import Origin, stamped
from jaxfdc.records.record import Record
from jaxfdc.study.result import Contents

_DESCRIBED = ("unit", "area_km2", "column", "group", "member", "clock")


def records_table(records: Records) -> pd.DataFrame:
    """A row for each record. The path of its file is left out, as a result travels."""

    def row(record: Record) -> tuple[object, ...]:
        about = {name: getattr(record, name) for name in _DESCRIBED} | {"remarks": record.notes}
        about["origin"] = str(record.origin)
        dates = np.zeros(0, np.int64) if record.dates is None else record.dates
        text = json.dumps(about, default=lambda number: number.item())
        logged = np.zeros(0, np.int64)
        if (own := record.logged) is not None and own.dates is not None and own.spans is not None:
            logged = np.concatenate(
                [own.values.view(np.int64), own.dates.view(np.int64), own.spans]
            )
        return record.gauge, record.values, dates.view(np.int64), dates.dtype.name, text, logged

    columns = ["gauge", "flow", "time", "time_type", "about", "logged"]
    return stamped(pd.DataFrame(map(row, members(records)), columns=columns), origin_of(records))


def records_from(table: pd.DataFrame) -> Records:
    """The inverse of ``records_table``."""

    def record(
        gauge: str, flow: np.ndarray, time: np.ndarray, kind: str, text: str, logged: np.ndarray
    ) -> Record:
        about = json.loads(text)
        about |= {"clock": Clock(*about["clock"]), "remarks": tuple(about["remarks"])}
        about["origin"] = Origin.parse(about.get("origin", ""))
        dates = time.view(kind) if kind.startswith("datetime64") else None
        whole = Record(gauge, flow, dates).with_values(flow, **about)
        if not len(logged):
            return whole
        values, times, spans = np.split(np.ascontiguousarray(logged, np.int64), 3)
        own = whole.with_values(values.view(np.float64), dates=times.view(kind), spans=spans)
        return whole.with_values(flow, logged=own)

    return Records(record(*row) for row in table.itertuples(index=False))


def converted_records(table: pd.DataFrame, factor: float, unit: str) -> pd.DataFrame:
    """Bring the flows of a ``records_table`` to another unit."""
    records = members(records_from(table))
    return records_table(
        Records(r.mapped(lambda flows: factor * flows, unit=unit) for r in records)
    )


def with_records(
    task: Callable[[Records], pd.DataFrame],
    choose: Callable[[pd.DataFrame], Iterable[str]],
    records: Records,
) -> Contents:
    """A task's table, and as `"records"` the flows of the few gauges that are chosen from it."""
    table = task(records)
    gauges = set(choose(table))
    kept = Records(record for record in members(records) if record.gauge in gauges)
    return Contents(table, {"records": records_table(kept)})
