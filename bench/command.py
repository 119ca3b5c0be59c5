"""``jaxfdc fit`` on MOPEX as a whole process: imports, reading, compiling, fitting and writing."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import jaxfdc
from bench.common import Row, data_folder, gauged_flows, time_once
from bench.fit_peers import plain_scipy
from bench.fitting import PLAIN_SAMPLE, quality, sample

# A child's peak memory starts from that of its parent, so a small process stands in between.
MEASURE_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Process(NamedTuple):
    table: pd.DataFrame
    seconds: float
    peak_mb: float


def fit_command(flows: Path, model: str, folder: Path) -> Process:
    """Run the command, with its compile cache and its output in ``folder``."""
    output = folder / "fits.csv"
    command = [sys.executable, "-m", "jaxfdc", "fit", flows, "--model", model, "-q", "-o", output]
    environment = os.environ | {"JAXFDC_CACHE": str(folder / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    measured = [sys.executable, "-S", "-c", MEASURE_PEAK, *command]
    peak, seconds = time_once(lambda: subprocess.check_output(measured, env=environment))
    bytes_each = 1 if sys.platform == "darwin" else 1024
    return Process(jaxfdc.read_table(output), seconds, int(peak) * bytes_each / 1e6)


def plain_mopex_loop(model: str) -> tuple[pd.Series, float]:
    """The RMSE of each sampled gauge, and the seconds a gauge."""
    flows = gauged_flows()
    gauges = sample(flows, PLAIN_SAMPLE[model])
    rmse, seconds = time_once(lambda: {g: plain_scipy(model, flows[g]) for g in gauges})
    return pd.Series(rmse), seconds / len(gauges)


def run() -> list[Row]:
    flows = data_folder() / "data/mopex/flows.parquet"
    rows = []
    for model, peer_model, targets in (
        ("kosugi3", "kosugi3", (25, 45)),
        ("all", "kosugi2", (1, None)),
    ):
        rmse, each = plain_mopex_loop(peer_model)
        peer = f"plain SciPy, {peer_model}", each * gauged_flows().shape[1]
        with tempfile.TemporaryDirectory() as folder:
            for case, target in zip(("empty cache", "second run"), targets, strict=True):
                table, seconds, peak_mb = fit_command(flows, model, Path(folder))
                reached = f"{quality(table[table['model'] == peer_model], rmse)}; {peak_mb:.0f} MB"
                rows.append(Row(f"{model}, {case}", "process", seconds, *peer, target, reached))
    return rows
