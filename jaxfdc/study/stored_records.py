"""Records as a table, so that a result can keep the flows that it was computed from."""

import dataclasses
import json

import numpy as np
import pandas as pd

from jaxfdc.records.collection import Records, members
from jaxfdc.records.record import Record

_OWN_COLUMNS = ("gauge", "raw", "dates", "remarks", "source")


def records_table(records: Records) -> pd.DataFrame:
    """A row for each record. The path of its file is left out, as a result travels."""
    described = [f.name for f in dataclasses.fields(Record) if f.name not in _OWN_COLUMNS]

    def row(record: Record) -> tuple[str, np.ndarray, np.ndarray, str, str]:
        about = {name: getattr(record, name) for name in described} | {"remarks": record.notes}
        dates = np.zeros(0, np.int64) if record.dates is None else record.dates
        text = json.dumps(about, default=lambda number: number.item())
        return record.gauge, record.values, dates.view(np.int64), dates.dtype.name, text

    columns = ["gauge", "flow", "time", "time_type", "about"]
    return pd.DataFrame(map(row, members(records)), columns=columns)


def records_from(table: pd.DataFrame) -> Records:
    """The inverse of ``records_table``."""

    def record(gauge: str, flow: np.ndarray, time: np.ndarray, kind: str, text: str) -> Record:
        about = {k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text).items()}
        dates = time.view(kind) if kind.startswith("datetime64") else None
        return Record(gauge, flow, dates).with_values(flow, **about)

    return Records(record(*row) for row in table.itertuples(index=False))
