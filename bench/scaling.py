"""``jaxfdc fit`` from one Parquet file, as days and gauges (MOPEX's, repeated) grow."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pyarrow as pa
import pyarrow.parquet as pq

from bench.command import Process, fit_command
from bench.common import Row, gauged_flows, output_folder
from jaxfdc.plot.style import COLOURS, save_figure

FULL = 20_000
SIZES = (200, 2_000, FULL)


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _fit(10, FULL, folder)  # fills the compile cache
        kernels = len(list((folder / "cache").iterdir()))
        shapes = dict.fromkeys([*((n, FULL) for n in SIZES), *((FULL, n) for n in SIZES)])
        runs = {shape: _fit(*shape, folder) for shape in shapes}
        added = len(list((folder / "cache").iterdir())) - kernels
    _draw(runs)
    return [
        Row(
            f"kosugi3, {gauges:,} gauges x {days:,} days",
            "process",
            seconds,
            quality=f"RMSE {table['rmse'].mean():.6f}; {peak_mb:.0f} MB; {added} more compilations",
        )
        for (gauges, days), (table, seconds, peak_mb) in runs.items()
    ]


def _fit(gauges: int, days: int, folder: Path) -> Process:
    flows = gauged_flows()
    middle = flows.iloc[(len(flows) - days) // 2 :][:days]
    columns = [pa.array(column) for _, column in middle.items()]
    repeated = {f"{index:08d}": columns[index % len(columns)] for index in range(gauges)}
    pq.write_table(pa.table({"date": middle.index, **repeated}), folder / "flows.parquet")
    return fit_command(folder / "flows.parquet", "kosugi3", folder)


def _draw(runs: dict[tuple[int, int], Process]) -> None:
    figure, (time, memory) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    lines = {
        f"Gauges, of {FULL:,} days": [runs[size, FULL] for size in SIZES],
        f"Days, of {FULL:,} gauges": [runs[FULL, size] for size in SIZES],
    }
    for (label, line), colour in zip(lines.items(), COLOURS, strict=False):
        time.semilogx(SIZES, [process.seconds for process in line], "o-", color=colour, label=label)
        memory.semilogx(SIZES, [process.peak_mb for process in line], "o-", color=colour)
    time.set(xlabel="Gauges or days", ylabel="Whole process (s)", ylim=(0, None))
    memory.set(xlabel="Gauges or days", ylabel="Peak memory (MB)", ylim=(0, None))
    time.legend()
    save_figure(figure, output_folder() / "scaling.png")
