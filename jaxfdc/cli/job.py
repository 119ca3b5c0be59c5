"""The one way in which every command reads its flows, writes its files and sums up."""

import io
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import pandas as pd

from jaxfdc.batching.cluster import connect
from jaxfdc.batching.devices import local_devices
from jaxfdc.batching.placing import Cost, leave_gpus_alone, placed
from jaxfdc.batching.settings import Extent, execution
from jaxfdc.cli.console import Activity, progress_bar, show, show_table, tell, telling_the_log
from jaxfdc.cli.inputs import Inputs
from jaxfdc.curves.percentiles import split_list
from jaxfdc.errors import JaxfdcError, UsageError, WriteError
from jaxfdc.io.attributes import read_attributes
from jaxfdc.io.basins import position_columns, with_attributes
from jaxfdc.io.failures import condensed
from jaxfdc.io.input_dims import InputDims, input_dims
from jaxfdc.io.options import Source
from jaxfdc.io.results.atomic import together
from jaxfdc.io.results.tables import (
    Frames,
    each_frame,
    is_for_maps,
    is_netcdf,
    write_csv,
    write_table,
    write_with_arrays,
)
from jaxfdc.records.collection import Records
from jaxfdc.records.origin import Origin, origin_in
from jaxfdc.study.dispatching import Weight
from jaxfdc.study.run import Run
from jaxfdc.study.runner import Outcome, Task, streaming
from jaxfdc.study.source import GaugeIndex
from jaxfdc.text import counted
from jaxfdc.views import status_lines

if TYPE_CHECKING:
    from jaxfdc.plot.style import Drawn

Batch = TypeVar("Batch")
Summary: TypeAlias = Callable[[pd.DataFrame], None]


class Job:
    """A command's work. What it gives is written only once all of the work has gone well."""

    def __init__(self, runs: ExitStack, restart: bool, keep_dims: bool, cost: Cost | None) -> None:
        self.activity = Activity()
        self.failures: list[str] = []  # of the files that could not be read or written
        self._runs, self._restart = runs, restart
        self._keeps_dims = keep_dims
        self._placing = None if cost is None else partial(_placed, cost)
        self._input_dims: InputDims | None = None
        self._files: dict[Path, Callable[[Path], object]] = {}
        self._table: Frames | None = None
        self._summary: Summary = show_table
        self._brief: pd.DataFrame | None = None
        self._gives_series = False
        self._series_files: list[Path] = []
        self._rows, self._statuses = 0, Counter[str]()

    @property
    def exit_code(self) -> int:
        return 1 if self.failures else 0

    def stream(
        self,
        task: Task,
        flows: Sequence[Path] | GaugeIndex,
        inputs: Inputs,
        weight: Weight | None = None,
        *,
        whole: bool = False,
    ) -> Run:
        """Apply a per-gauge task to the selected flows, a chunk at a time. See `streaming`."""
        self.activity.stage = "Reading and computing"
        if self._keeps_dims:
            paths = flows.paths if isinstance(flows, GaugeIndex) else flows
            self._input_dims = input_dims(list(paths), inputs.read_options())
        running = streaming(
            partial(_on_selection, task, inputs),
            flows,
            inputs.read_options(),
            selection=inputs.selection(),
            weight=weight or Weight(),
            whole=whole,
            restart=self._restart,
            placing=self._placing,
        )
        run = self._runs.enter_context(running)
        self.failures += run.failures
        return run

    def index(self, paths: Sequence[Path], inputs: Inputs) -> GaugeIndex:
        """Find each gauge's files, so that a task can fetch the partners of its gauges."""
        self.activity.stage = "Reading"
        index = GaugeIndex.of(paths, inputs.read_options())
        self.failures += index.failures
        return index

    def give(
        self, table: Frames, summary: Summary = show_table, brief: pd.DataFrame | None = None
    ) -> None:
        """Hand over the command's table.

        Args:
            table: goes to `-o`, or to a pipe as CSV. It may be a stream of frames.
            summary: prints what a person at a terminal should see of the table instead.
            brief: what `summary` is given, where that is not the table itself.
        """
        self._table, self._summary, self._brief = table, summary, brief

    def give_series(self, flows: Frames, summary: Summary, brief: pd.DataFrame) -> None:
        """Hand over a date x gauge table of estimated flows, as `give` takes a table."""
        self.give(flows, summary, brief)
        self._gives_series = True

    def save(self, path: Path | None, write: Callable[[Path], object]) -> None:
        """Add a further file, if its flag was given."""
        if path is not None:
            self._files[path] = write

    def save_table(self, path: Path | None, make: Callable[[], Frames]) -> None:
        self.save(path, lambda path: write_table(make(), path))

    def save_series(self, path: Path | None, make: Callable[[], Frames]) -> None:
        """Add a date x gauge table of estimated flows, as `save_table` adds a table."""
        self.save_table(path, make)
        self._series_files += [path] if path else []

    def plot(
        self, path: Path | None, draw: Callable[[Batch], "Drawn"], batches: Iterable[Batch]
    ) -> None:
        """Add the figure of the first batch that has something to draw."""
        if path is not None:
            from jaxfdc.plot.style import save_first

            self.save(path, partial(save_first, draw, batches))

    def _write(self, output: Path | None) -> None:
        self.activity.stage, self.activity.share = "Writing", None
        with together():
            for path, write in list(self._files.items()):
                try:
                    write(path)
                except JaxfdcError as error:
                    if isinstance(error, WriteError) or self._table is None:
                        raise
                    # A file with nothing to hold, as when no gauge has a curve, spares the table.
                    self.failures.append(f"{path} was not written. {error}")
                    del self._files[path]
            if output is not None and self._table is not None:
                self._write_table(map(self._counted, each_frame(self._table)), output)

    def _write_table(self, frames: Iterable[pd.DataFrame], output: Path) -> None:
        if not self._keeps_dims:
            write_table(frames, output)
            return
        if self._input_dims is None:
            raise UsageError("--keep-dims takes the dimensions of flow files. Give those.")
        table = pd.concat(frames, ignore_index=True)
        write_with_arrays(table, self._input_dims.dataset(table), output)

    def _counted(self, table: pd.DataFrame) -> pd.DataFrame:
        self._rows += len(table)
        if "status" in table and table["status"].dtype.kind != "f":  # not a gauge's flows
            self._statuses.update(table["status"].value_counts().to_dict())
        return table

    def _print(self, table: Frames) -> None:
        if not sys.stdout.isatty():
            if isinstance(sys.stdout, io.TextIOWrapper):  # as in a file, whatever the console's is
                sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
            write_csv(table, sys.stdout)
            sys.stdout.flush()
            return
        shown = (
            pd.concat(each_frame(table), ignore_index=True) if self._brief is None else self._brief
        )
        self._summary(shown)
        if (origin := origin_in(shown.attrs)) and origin.of_flows() != Origin():
            show(origin.sentence())

    def _tell_written(self, output: Path | None) -> None:
        if output is not None:
            counts = ", ".join(f"{n:,} {status}" for status, n in self._statuses.most_common())
            tell(f"Wrote {counted(self._rows, 'row')} to {output}{counts and ': '}{counts}.")
            for line in status_lines(self._statuses - Counter(ok=self._rows)):
                tell(line)
        is_csv = not sys.stdout.isatty() if output is None else output.suffix.lower() == ".csv"
        has_csv = any(path.suffix.lower() == ".csv" for path in self._series_files)
        if has_csv or (self._gives_series and is_csv):
            tell(
                "CSV loses the unit and the origin of these flows, which says that they are "
                "estimates. To keep both, write them as .parquet or .nc."
            )
        if self._files:
            tell(f"Wrote {', '.join(map(str, self._files))}.")


@contextmanager
def started(
    cost: Cost | None,
    attributes: Source | None,
    *,
    device: str | None,
    plan: str | None,
    memory: float | None,
    cluster: str | None,
    restart: bool,
    quiet: bool,
    output: Path | None = None,
    keep_dims: bool = False,
    add_attributes: str | None = None,
) -> Iterator[Job]:
    """A job under the flags of `Running`. At the end it writes all its files or none.

    Only a study with a `cost` may take a GPU unasked.
    """
    if keep_dims and (output is None or not is_netcdf(output)):
        raise UsageError("--keep-dims writes NetCDF. Give -o with a file that ends in .nc.")
    add = _adding(attributes, add_attributes, output)
    with ExitStack() as runs:
        job = Job(runs, restart, keep_dims, cost)
        with ExitStack() as scope:
            if not quiet:
                scope.enter_context(progress_bar(job.activity))
                scope.enter_context(telling_the_log())
            client = scope.enter_context(connect(cluster)) if cluster else None
            report = partial(setattr, job.activity, "share")
            scope.enter_context(
                execution(
                    device=device, plan=plan, memory_mb=memory, client=client, progress=report
                )
            )
            if cost is None or device is not None:
                leave_gpus_alone()
            if client is None and device is not None:
                local_devices()  # a missing device is reported before any file is read
            yield job
            if add and job._table is not None:
                job._table = map(add, each_frame(job._table))
            job._write(output)
        for failure in condensed(job.failures):
            tell(f"jaxfdc: {failure}")
        if output is None and job._table is not None:
            with execution(memory_mb=memory):  # a stream of frames is made only now
                job._print(job._table)
    if not quiet:
        job._tell_written(output)


def _adding(
    attributes: Source | None, names: str | None, output: Path | None
) -> Callable[[pd.DataFrame], pd.DataFrame] | None:
    """What adds any attributes to the table. Wrong ones are refused before any work."""
    is_mapped = output is not None and is_for_maps(output)
    if names is None and not is_mapped:
        return None
    table = None if attributes is None else read_attributes(attributes)
    if table is None or (is_mapped and len(position_columns(table)) < 2):
        raise UsageError("This output takes positions. Give --attributes, with lat and lon.")
    add = partial(with_attributes, source=table, columns=split_list(names) if names else ())
    add(pd.DataFrame({"gauge": []}, dtype="str"))
    return add


@contextmanager
def _placed(cost: Cost, extent: Extent) -> Iterator[None]:
    with placed(cost, extent):
        leave_gpus_alone()
        yield


def _on_selection(task: Task, inputs: Inputs, records: Records) -> Outcome:
    return task(inputs.selection().finish(records))
