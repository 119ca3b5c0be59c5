"""The peak memory of a command on a long CSV table of 300 MB, sorted by gauge and by date."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from bench.common import Row
from bench.memory import measure

GAUGES, DAYS = 1080, 10_957
CASES = (
    "inspect small.csv",  # what the process takes with next to no flows
    "inspect by_gauge.csv --memory 200",
    "inspect by_date.csv --memory 200",
    "inspect by_date.csv",
)


def write_tables(folder: Path) -> None:
    """The flows are synthetic."""
    flows = np.random.default_rng(0).lognormal(2, 1, (GAUGES, DAYS)).round(2)
    gauges = pa.array([f"0{1_000_000 + gauge}" for gauge in range(GAUGES)])
    days = pa.array(pd.date_range("1981-01-01", periods=DAYS).strftime("%Y-%m-%d"))
    schema = pa.schema({"gauge": gauges.type, "date": days.type, "flow": pa.float64()})
    cells = np.arange(flows.size, dtype=np.int32).reshape(flows.shape)
    orders = {"small": cells[0], "by_gauge": cells.ravel(), "by_date": cells.T.ravel()}
    for name, order in orders.items():
        options = csv.WriteOptions(quoting_style="none")
        with csv.CSVWriter(folder / f"{name}.csv", schema, write_options=options) as writer:
            for block in np.array_split(order, 20):
                gauge, day = np.divmod(block, DAYS)
                columns = [gauges.take(gauge), days.take(day), pa.array(flows[gauge, day])]
                writer.write(pa.table(columns, schema=schema))


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder))
        return [measure(case, Path(folder)) for case in CASES]
