"""Whole commands on a synthetic national model, against the xarray scripts that people run on it.

`JAXFDC_BENCH_STORES` names a folder in which the stores, of 2.6 GB, are kept between runs.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from bench.command import Usage, command_line, measured
from bench.common import Row, data_folder

REACHES, TURNS = 20_000, 3
LAYOUTS = {"by reach": "by_reach.zarr", "in time": "by_time.zarr", "by year": "years"}
# Each command with its peer, and the most of the peer's time that it should take.
COMMANDS = {
    "fit": ("xarray", 1.25),
    "fit --model spline7": ("xarray", 1.5),
    "curve --kind summary": ("sort", 1.25),
}


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder, stores(REACHES) as national:
        output = Path(folder, "table.parquet")
        for command in COMMANDS:  # to fill the kernel cache
            measured(command_line(command, national / "by_reach.zarr", output))
        with stores(1000) as small:
            rows = _compare("1,000 reaches", small / "by_reach.zarr", output, has_target=False)
        for layout, name in LAYOUTS.items():
            rows += _compare(layout, national / name, output, has_target=True)
        return rows


@contextmanager
def stores(reaches: int) -> Iterator[Path]:
    """A folder with the model in all three layouts."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("JAXFDC_BENCH_STORES", temporary), str(reaches))
        if not (folder / "years").is_dir():
            subprocess.run([*_script(), "make", folder, str(reaches)], check=True)
        yield folder


def _compare(layout: str, store: Path, output: Path, *, has_target: bool) -> list[Row]:
    """All take turns, as a shared machine changes its pace."""
    lines = {peer: [*_script(), peer, store] for peer, _ in COMMANDS.values()}
    lines |= {command: command_line(command, store, output) for command in COMMANDS}
    turns: dict[str, list[Usage]] = {name: [] for name in lines}
    for _ in range(TURNS):
        for name, line in lines.items():
            turns[name].append(measured(line))
    seconds = {name: median(usage.seconds for usage in own) for name, own in turns.items()}
    peak = {name: max(usage.peak_mb for usage in own) for name, own in turns.items()}
    return [
        Row(
            f"{command}, {layout}",
            "process",
            seconds[command],
            f"the {peer} script",
            seconds[peer],
            quality=f"{peak[command]:.0f} MB, peer {peak[peer]:.0f} MB",
            most=most if has_target else None,
        )
        for command, (peer, most) in COMMANDS.items()
    ]


def _script() -> list[str | Path]:
    return [sys.executable, data_folder() / "reference/national_model.py"]
