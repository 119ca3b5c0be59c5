"""``jaxfdc fit`` on MOPEX as a whole process: imports, reading, compiling, fitting and writing."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import pandas as pd

import jaxfdc
from bench.common import Row, data_folder, gauged_flows, time_once
from bench.fit_peers import plain_scipy
from bench.fitting import PLAIN_SAMPLE, quality, sample

# A child's peak memory starts from that of its parent, so a small process stands in between.
_MEASURE_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
# What a user who knows SciPy would run instead, from the file to a table.
_EXPERT = """
import runpy, sys, pandas as pd
fit = runpy.run_path(sys.argv[1])["fit"]
flows = pd.read_parquet(sys.argv[2]).dropna(axis=1, how="all")
pd.DataFrame({gauge: fit(own.to_numpy()) for gauge, own in flows.items()}).T.to_csv(sys.argv[3])
"""
_TURNS = 5


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


class Process(NamedTuple):
    table: pd.DataFrame
    seconds: float
    peak_mb: float


def measured(command: Sequence[str | Path], **options: Any) -> Usage:
    """Run a process to its end, with these options of `subprocess`."""
    line = [sys.executable, "-S", "-c", _MEASURE_PEAK, *command]
    printed, seconds = time_once(lambda: subprocess.check_output(line, **options))
    return Usage(seconds, int(printed) * (1 if sys.platform == "darwin" else 1024) / 1e6)


def command_line(command: str, flows: Path, output: Path) -> list[str | Path]:
    return [sys.executable, "-m", "jaxfdc", *command.split(), flows, "-q", "-o", output]


def fit_command(flows: Path, model: str, folder: Path) -> Process:
    """Run the command, with its compile cache and its output in ``folder``."""
    output = folder / "fits.csv"
    environment = os.environ | {"JAXFDC_CACHE": str(folder / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    usage = measured(command_line(f"fit --model {model}", flows, output), env=environment)
    return Process(jaxfdc.read_table(output), *usage)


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
    return [*rows, _against_expert(flows)]


def _against_expert(flows: Path) -> Row:
    script = data_folder() / "reference/expert_scipy.py"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expert = [sys.executable, "-c", _EXPERT, script, flows, folder / "expert.csv"]
        fit_command(flows, "kosugi3", folder)
        turns = [(fit_command(flows, "kosugi3", folder), measured(expert)) for _ in range(_TURNS)]
    own, peer = (median(turn[side].seconds for turn in turns) for side in (0, 1))
    return Row("kosugi3, second run", "process", own, "an expert's SciPy script, one start", peer)
