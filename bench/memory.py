"""The peak memory of commands on more flows than their budget, with their second files."""

import sys
import tempfile
from pathlib import Path

import jaxfdc
from bench.command import measured
from bench.common import Row

FILES, GAUGES_EACH = 20, 250  # of 30 years: 440 MB of flows
CASES = (
    "correct simulated --target observed",
    "scenarios observed --center 0.8 --series series.nc",
    "curve observed --kind summary --plot curves.png",
    "fit observed/0.parquet --starts 10000 --memory 100",
)


def make_flows(folder: Path) -> None:
    for side in ("observed", "simulated"):
        (folder / side).mkdir()
    for part in range(FILES):
        flows = jaxfdc.synthetic_flows(GAUGES_EACH, seed=part).add_suffix(f"_{part}")
        flows.to_parquet(folder / f"observed/{part}.parquet")
        (0.8 * flows**0.9).to_parquet(folder / f"simulated/{part}.parquet")


def measure(case: str, folder: Path) -> Row:
    command = [sys.executable, "-m", "jaxfdc", *case.split(), "-q", "-o", "table.parquet"]
    usage = measured(command, cwd=folder)
    return Row(case, "process", usage.seconds, quality=f"{usage.peak_mb:.0f} MB")


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        make_flows(Path(folder))
        return [measure(case, Path(folder)) for case in CASES]
