"""How the national model's commands scale: in reaches, in Python's calls, in hours and on Dask."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import zarr

import jaxfdc
from bench.command import command_line, measured
from bench.common import Row
from bench.national import REACHES, stores

# The US National Water Model's retrospective run, and the chunks of its Zarr store.
NWM_REACHES, NWM_HOURS, NWM_CHUNK = 2_800_000, 367_000, (672, 30_000)

_LAZY = """
import sys, xarray, jaxfdc
flows = xarray.open_zarr(sys.argv[1], chunks=eval(sys.argv[2])).streamflow
with jaxfdc.execution(memory_mb=200):
    jaxfdc.fit(flows)
"""
_CALLS = """
import sys
from bench.replay import count_calls
from jaxfdc.cli.app import run
print(count_calls(lambda: run(sys.argv[1:])))
"""


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as name, stores(REACHES) as national:
        folder = Path(name)
        for command in ("fit", "fit --model spline7"):  # to fill the kernel cache
            measured(command_line(command, national / "by_reach.zarr", folder / "t.parquet"))
        return [
            *_ten_times(national, folder),
            _million(national, folder),
            *_lazy(national),
            *_calls(national, folder),
            _two_workers(national, folder),
            *_hourly(national, folder),
        ]


def _timed(case: str, command: str, store: Path, folder: Path) -> Row:
    usage = measured(command_line(command, store, folder / "t.parquet"))
    return Row(case, "process", usage.seconds, quality=f"{usage.peak_mb:.0f} MB")


def _ten_times(national: Path, folder: Path) -> list[Row]:
    rows = []
    for layout in ("by_reach", "by_time"):
        store = national / f"{layout}.zarr"
        before = _timed("", "fit", store, folder)
        large = _timed("", "fit", _repeated(store, 10, folder / f"{layout}.zarr"), folder)
        after = _timed("", "fit", store, folder)
        case, small = f"fit, ten times the reaches, {layout}", (before.seconds + after.seconds) / 2
        peaks = f"{large.quality}, against {after.quality}"
        rows.append(Row(case, "process", large.seconds, "a tenth", small, quality=peaks, most=11))
    return rows


def _repeated(store: Path, times: int, copy: Path) -> Path:
    """A store with the reaches of another many times over, whose chunks are links."""
    model = xr.open_zarr(store)
    wide = xr.concat([model] * times, "feature_id")
    wide = wide.assign_coords(feature_id=np.arange(wide.sizes["feature_id"]))
    wide.to_zarr(copy, compute=False)
    chunks = list((store / "streamflow/c").glob("*/*"))
    across = len({chunk.name for chunk in chunks})
    for chunk in chunks:
        (row := copy / "streamflow/c" / chunk.parent.name).mkdir(parents=True, exist_ok=True)
        for turn in range(times):
            (row / str(turn * across + int(chunk.name))).symlink_to(chunk.resolve())
    return copy


def _million(national: Path, folder: Path) -> Row:
    year = xr.open_zarr(national / "by_time.zarr").isel(time=slice(365)).drop_encoding()
    year.chunk(-1).to_zarr(folder / "year.zarr")
    million = _repeated(folder / "year.zarr", 1_000_000 // REACHES, folder / "million.zarr")
    return _timed("fit, a million reaches of one year", "fit", million, folder)


def _lazy(national: Path) -> list[Row]:
    rows = []
    for layout in ("by_reach", "by_time"):
        for kind, chunks in (("without Dask", "None"), ("with Dask", "{}")):
            usage = measured([sys.executable, "-c", _LAZY, national / f"{layout}.zarr", chunks])
            case = f"a lazy DataArray on 200 MB, {layout}, {kind}"
            rows.append(Row(case, "process", usage.seconds, quality=f"{usage.peak_mb:.0f} MB"))
    return rows


def _calls(national: Path, folder: Path) -> list[Row]:
    def count(command: str, store: Path) -> int:
        arguments = command_line(command, store, folder / "t.parquet")[3:]
        return json.loads(subprocess.check_output([sys.executable, "-c", _CALLS, *arguments]))

    rows = []
    with stores(1000) as small:
        for command in ("fit", "curve --kind summary"):
            for name in ("by_reach.zarr", "by_time.zarr", "years"):
                each = (count(command, national / name) - count(command, small / name)) / (
                    REACHES - 1000
                )
                rows.append(
                    Row(f"{command}, {name}", "", 0, quality=f"{each:.1f} calls a further reach")
                )
    return rows


def _two_workers(national: Path, folder: Path) -> Row:
    from distributed import LocalCluster

    store = national / "by_time.zarr"
    alone = _timed("", "fit", store, folder)
    expected = jaxfdc.read_table(folder / "t.parquet")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster:
        spread = _timed("", f"fit --cluster {cluster.scheduler_address}", store, folder)
    is_same = jaxfdc.read_table(folder / "t.parquet").equals(expected)
    quality = f"{spread.quality} in the command; {'the same' if is_same else 'ANOTHER'} table"
    case = "fit on two Dask workers, by_time"
    return Row(case, "process", spread.seconds, "one process", alone.seconds, quality=quality)


def _hourly(national: Path, folder: Path) -> list[Row]:
    """One stripe of the National Water Model's shape, with a year of hours over and over."""
    (hours, reaches), own_chunks = NWM_CHUNK, 13
    days = xr.open_zarr(national / "by_time.zarr").streamflow[: own_chunks * 28 + 1].to_numpy()
    days = np.resize(days.T, (reaches, len(days))).T
    times = pd.date_range("1979-02-01 01:00", periods=NWM_HOURS // hours * hours, freq="h")
    store = folder / "hourly.zarr"
    xr.Dataset(coords={"time": times, "feature_id": np.arange(reaches)}).to_zarr(store)
    flows = zarr.open_group(store, use_consolidated=False).create_array(
        "streamflow",
        shape=(len(times), reaches),
        chunks=NWM_CHUNK,
        dtype="i4",
        dimension_names=("time", "feature_id"),
        attributes={"units": "m3 s-1", "scale_factor": 0.01, "missing_value": -999900},
    )
    for number in range(own_chunks):
        day, share = np.divmod(np.arange(number * hours, (number + 1) * hours) / 24, 1)
        today, tomorrow = days[day.astype(int)], days[day.astype(int) + 1]
        flows[number * hours : (number + 1) * hours] = 100 * (
            today + share[:, None] * (tomorrow - today)
        )
    for number in range(own_chunks, len(times) // hours):
        (store / f"streamflow/c/{number}").symlink_to(str(number % own_chunks))
    zarr.consolidate_metadata(store)
    stripe = _timed(
        "fit --aggregate daily, 30,000 reaches of 42 years of hours",
        "fit --aggregate daily",
        store,
        folder,
    )
    shutil.rmtree(store)
    whole = stripe.seconds * NWM_REACHES / reaches
    return [stripe, Row("a projection of that to 2.8 million reaches", "run", whole)]
