"""The flags that the computing commands share, and the one way in which all of them run."""

import io
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypeAlias

from cyclopts import Group, Parameter

from jaxfdc.cli.console import Activity, progress_bar, show_table, tell
from jaxfdc.cli.flags import TableFile
from jaxfdc.cli.inputs import Inputs
from jaxfdc.errors import JaxfdcError, UsageError, WriteError
from jaxfdc.text import counted

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.io.results.tables import Frames
    from jaxfdc.records.collection import Records
    from jaxfdc.study.run import Run
    from jaxfdc.study.runner import Outcome, Task, Weight
    from jaxfdc.study.source import GaugeIndex

Summary: TypeAlias = Callable[["pd.DataFrame"], None]
Files: TypeAlias = Mapping[Path | None, Callable[[Path], object]]
_RUNNING = Parameter(group=Group("Output and running", sort_key=12))


class Delivery(NamedTuple):
    """What a command has to give.

    Attributes:
        table: goes to `-o`, or to a pipe as CSV. It may be a stream of frames.
        summary: prints what a person at a terminal should see of the table instead.
        files: the writer of each further file, by the flag's value, which may be None.
        brief: what `summary` is given, where that is not the table itself.
    """

    table: "Frames | None"
    summary: Summary = show_table
    files: Files = MappingProxyType({})
    brief: "pd.DataFrame | None" = None


@dataclass
class Job:
    """How a command reads its flows. It keeps account of the files that could not be read."""

    stack: ExitStack
    activity: Activity
    restart: bool
    failures: list[str] = field(default_factory=list)

    def stream(
        self,
        task: "Task",
        flows: "Sequence[Path] | GaugeIndex",
        inputs: Inputs,
        weight: "Weight | None" = None,
    ) -> "Run":
        """Apply a per-gauge task to the selected flows, a chunk at a time."""
        from jaxfdc.study.runner import Weight, streaming

        self.activity.stage = "Reading and computing"
        selected, options = partial(_on_selection, task, inputs), inputs.read_options()
        run = streaming(
            selected,
            flows,
            options,
            gauges=inputs.gauge,
            weight=weight or Weight(),
            restart=self.restart,
        )
        finished = self.stack.enter_context(run)
        self.failures += finished.failures
        return finished

    def index(self, paths: Sequence[Path], inputs: Inputs) -> "GaugeIndex":
        """Find each gauge's files, so that a task can fetch the partners of its gauges."""
        from jaxfdc.study.source import GaugeIndex

        self.activity.stage = "Reading"
        index = GaugeIndex.of(paths, inputs.read_options())
        self.failures += index.failures
        return index

    def load(self, paths: Sequence[Path], inputs: Inputs) -> "Records":
        """All the selected flows at once, for a study that relates gauges to each other."""
        from jaxfdc.study.source import Source

        self.activity.stage = "Reading"
        records = Source.find(paths, inputs.read_options()).read_all()
        self.failures += records.failures
        inputs.check_found([str(gauge) for gauge in records])
        self.activity.stage = "Computing"
        return inputs.select(records)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Computing:
    """Where the work is done.

    Parameters
    ----------
    device
        Compute on all local devices of this kind. By default, on GPUs if JAX sees any.
    plan
        host prepares records on the host, in small batches for each core. device sends raw flows
        to the device in large batches. By default, host on a CPU and device on a GPU.
    memory
        Budget in MB for the flows in work at one time, which sets the size of the chunks. By
        default 1000, or a GPU's memory up to 8000.
    cluster
        Spread the chunks over the Dask cluster whose scheduler has this address.
    restart
        Discard the finished chunks of a killed run, which would otherwise be continued.
    quiet
        Show no progress bar, and do not say what was written. Warnings and errors still show.
    """

    device: Annotated[Literal["cpu", "gpu"] | None, _RUNNING] = None
    plan: Annotated[Literal["host", "device"] | None, _RUNNING] = None
    memory: Annotated[float | None, _RUNNING] = None
    cluster: Annotated[str | None, _RUNNING] = None
    restart: Annotated[bool, _RUNNING] = False
    quiet: Annotated[bool, _RUNNING, Parameter(alias="-q")] = False

    def __post_init__(self) -> None:
        if self.device == "cpu" and "jax" not in sys.modules:
            os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would start the GPU all the same

    def run(self, work: Callable[[Job], Delivery]) -> int:
        """Do the work, write all its files or none, sum up, and give the exit code."""
        from jaxfdc.io.results.atomic import together

        output, activity = getattr(self, "output", None), Activity()
        tally = _Tally()
        with ExitStack() as stack:
            job = Job(stack, activity, self.restart)
            with self._scope(activity):
                delivery = work(job)
                activity.stage, activity.share = "Writing", None
                with together():
                    written = list(_write_files(delivery, job.failures))
                    if output is not None and delivery.table is not None:
                        _write_table(tally.counting(delivery.table), output)
            for failure in dict.fromkeys(job.failures):
                tell(f"jaxfdc: {failure}")
            if output is None and delivery.table is not None:
                _print(delivery)
        if not self.quiet:
            tally.tell(output, written)
        return 1 if job.failures else 0

    @contextmanager
    def _scope(self, activity: Activity) -> Iterator[None]:
        """Apply the device, memory and cluster, and show progress, for the work inside."""
        from jaxfdc.batching.cluster import connect
        from jaxfdc.batching.devices import local_devices
        from jaxfdc.batching.settings import execution

        with ExitStack() as stack:
            if not self.quiet:
                stack.enter_context(progress_bar(activity))
            client = stack.enter_context(connect(self.cluster)) if self.cluster else None
            stack.enter_context(
                execution(
                    device=self.device,
                    plan=self.plan,
                    memory_mb=self.memory,
                    client=client,
                    progress=partial(setattr, activity, "share"),
                )
            )
            if client is None:
                local_devices()  # a missing device is reported before any file is read
            yield


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Running(Computing):
    """Where the work is done, and where its table goes.

    Parameters
    ----------
    output
        Write the table to this .csv, .parquet or .nc file. Without it, a terminal gets a summary
        and a pipe gets CSV.
    """

    output: Annotated[TableFile, _RUNNING, Parameter(alias="-o")] = None

    def per_gauge(
        self,
        task: "Task",
        paths: Sequence[Path],
        inputs: Inputs,
        summary: Summary = show_table,
        files: "Mapping[Path | None, Callable[[Run, Path], object]] | None" = None,
        weight: "Weight | None" = None,
    ) -> int:
        """`run`, for the usual command: one task, and further files that are made from its run."""

        def work(job: Job) -> Delivery:
            run = job.stream(task, paths, inputs, weight)
            writers = {path: partial(write, run) for path, write in (files or {}).items()}
            return Delivery(run.tables(), summary, writers)

        return self.run(work)


def with_dates(flows: "pd.DataFrame", unit: str | None) -> "pd.DataFrame":
    """A date x gauge table as it is written, with the dates as its first column."""
    if flows.index.name in flows.columns:
        raise UsageError(
            f"A site is named {flows.index.name!r}, as the first column is. Rename it."
        )
    table = flows.copy().reset_index(drop=flows.index.name is None)
    table.attrs["unit"] = unit
    return table


@dataclass
class _Tally:
    rows: int = 0
    statuses: Counter[str] = field(default_factory=Counter)

    def counting(self, frames: "Frames") -> "Iterator[pd.DataFrame]":
        for table in _each(frames):
            self.rows += len(table)
            if "status" in table and table["status"].dtype.kind != "f":  # not a gauge's flows
                self.statuses.update(table["status"].value_counts().to_dict())
            yield table

    def tell(self, output: Path | None, others: Sequence[Path]) -> None:
        from jaxfdc.views import status_lines

        if output is not None:
            counts = ", ".join(f"{n:,} {status}" for status, n in self.statuses.most_common())
            tell(f"Wrote {counted(self.rows, 'row')} to {output}{counts and ': '}{counts}.")
            for line in status_lines(self.statuses - Counter(ok=self.rows)):
                tell(line)
        if others:
            tell(f"Wrote {', '.join(map(str, others))}.")


def _on_selection(task: "Task", inputs: Inputs, records: "Records") -> "Outcome":
    return task(inputs.select(records))


def _each(frames: "Frames") -> "Iterable[pd.DataFrame]":
    import pandas as pd

    return [frames] if isinstance(frames, pd.DataFrame) else frames


def _write_table(frames: "Frames", path: Path) -> None:
    from jaxfdc.io.results.tables import write_table

    write_table(frames, path)


def _write_files(delivery: Delivery, failures: list[str]) -> Iterator[Path]:
    """A file with nothing to hold, as when no gauge has a curve, does not cost the table."""
    for path, write in delivery.files.items():
        try:
            if path is not None:
                write(path)
                yield path
        except JaxfdcError as error:
            if isinstance(error, WriteError) or delivery.table is None:
                raise
            failures.append(f"{path} was not written. {error}")


def _print(delivery: Delivery) -> None:
    import pandas as pd

    from jaxfdc.io.results.tables import write_csv

    if not sys.stdout.isatty():
        if isinstance(sys.stdout, io.TextIOWrapper):  # as in a file, whatever the console's is
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        write_csv(delivery.table, sys.stdout)
        sys.stdout.flush()
    elif delivery.brief is not None:
        delivery.summary(delivery.brief)
    else:
        delivery.summary(pd.concat(_each(delivery.table), ignore_index=True))
