"""What every benchmark shares: the data, the clock and the form of a result."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

import jaxfdc

Value = TypeVar("Value")
Other = TypeVar("Other")
Part = TypeVar("Part")
Either = TypeVar("Either")

FAILED = "FAILED"  # in the quality of a row, it makes the command fail


class MissingDataError(Exception):
    """The benchmark needs the real records, and is skipped without them."""


@dataclass(frozen=True)
class Row:
    """One comparison. Times are seconds per ``unit`` of work."""

    case: str
    unit: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    target: float | None = None  # the least ratio of the peer's time to ours that is wanted
    quality: str = ""  # what both reached, such as their RMSE
    compile_seconds: float | None = None
    most: float | None = None  # in place of `target`: the greatest ratio of our time to the peer's


@dataclass(frozen=True)
class Timing(Generic[Value]):
    value: Value
    seconds: float
    compile_seconds: float  # what the first call took beyond a later one


def data_folder() -> Path:
    folder = Path(os.environ.get("JAXFDC_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        raise MissingDataError("needs the real records: set JAXFDC_DATA to their folder")
    return folder


def output_folder() -> Path:
    folder = Path("bench-output")
    folder.mkdir(exist_ok=True)
    return folder


def mopex_flows() -> pd.DataFrame:
    return pd.read_parquet(data_folder() / "data/mopex/flows.parquet")


@cache
def gauged_flows() -> pd.DataFrame:
    """MOPEX without its empty gauges, which would flatter a time per gauge."""
    return mopex_flows().dropna(axis=1, how="all")


def synthetic_gauges(gauges: int) -> pd.DataFrame:
    """Synthetic flows of MOPEX's 56 years, rounded as a gauge's are."""
    return jaxfdc.synthetic_flows(gauges, years=56)


def untied(flows: pd.DataFrame) -> pd.DataFrame:
    """With a jitter below the gauges' rounding, which parts all ties and keeps the shape."""
    return flows * np.random.default_rng(0).uniform(0.999, 1.001, flows.shape)


def in_new_process(program: str, *arguments: str, cache: Path, package: Path | None = None) -> Any:
    """The JSON that a Python program prints, run with this kernel cache and this checkout."""
    environment = os.environ | {"JAXFDC_CACHE": str(cache), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-c", program, *arguments]
    return json.loads(subprocess.check_output(command, env=environment, cwd=package))


def time_once(work: Callable[[], Value]) -> tuple[Value, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def time_compiled(work: Callable[[], Value], repeats: int = 5) -> Timing[Value]:
    """The median of ``repeats`` calls after a first one. ``work`` must wait for its result."""
    value, first = time_once(work)
    median = sorted(time_once(work)[1] for _ in range(repeats))[repeats // 2]
    return Timing(value, median, max(first - median, 0.0))


def time_in_turns(
    ours: Callable[[], Value], peer: Callable[[Part], Other], parts: Iterable[Part]
) -> tuple[Timing[Value], Timing[list[Other]]]:
    """The mean times of ``ours`` and of the peer on one part, taken in turns.

    A shared machine changes its pace from one second to the next, and this way both feel it alike.
    """

    def alone(work: Callable[[], Either]) -> tuple[Either, float]:
        _wait_until_idle()
        return time_once(work)

    value, first = time_once(ours)
    turns = [(alone(partial(peer, part)), alone(ours)[1]) for part in parts]
    own, other = fmean(t[1] for t in turns), fmean(t[0][1] for t in turns)
    return Timing(value, own, max(first - own, 0.0)), Timing([t[0][0] for t in turns], other, 0.0)


def _wait_until_idle() -> None:
    """OpenBLAS's threads spin for a while after their work, and would take a core from the next."""
    for _ in range(50):
        before = time.process_time()
        time.sleep(0.02)
        if time.process_time() - before < 0.005:
            return
