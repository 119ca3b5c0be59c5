"""The flags and the steps that the computing commands share."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from jaxfdc.cli.console import progress_bar, show_table
from jaxfdc.cli.inputs import Inputs

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.records.collection import Records

_RUNNING = Parameter(group=Group("Output and running", sort_key=12))


def _flag(text: str, alias: str | None = None) -> Parameter:
    return Parameter(help=text, alias=alias)


def _check_figure(_: type, path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError("The ending sets the format. Use .png, .pdf or .svg.")
    if path is not None and not path.expanduser().parent.is_dir():
        raise ValueError(f"There is no folder {path.parent}. Create it.")


FigurePath = Annotated[Path | None, Parameter(validator=_check_figure)]  # refused before any work


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Computing:
    """Where the work is done."""

    device: Annotated[
        Literal["cpu", "gpu"] | None,
        _RUNNING,
        _flag("Compute on all local devices of this kind. By default, on GPUs if JAX sees any."),
    ] = None
    memory: Annotated[
        float,
        _RUNNING,
        _flag("Budget in MB for the flows in work at one time, which sets the size of the chunks."),
    ] = 1000
    cluster: Annotated[
        str | None,
        _RUNNING,
        _flag("Spread the chunks over the Dask cluster whose scheduler has this address."),
    ] = None
    quiet: Annotated[
        bool,
        _RUNNING,
        _flag("Show no progress bar and no summary. Warnings and errors still show.", "-q"),
    ] = False

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Apply the device, memory and cluster, and show progress, for the work inside."""
        from jaxfdc.batching.cluster import connect
        from jaxfdc.batching.devices import local_devices
        from jaxfdc.batching.settings import execution

        with ExitStack() as stack:
            client = stack.enter_context(connect(self.cluster)) if self.cluster else None
            progress = None if self.quiet else stack.enter_context(progress_bar())
            stack.enter_context(
                execution(
                    device=self.device, memory_mb=self.memory, client=client, progress=progress
                )
            )
            if client is None:
                local_devices()  # a missing device is reported before any file is read
            yield


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Running(Computing):
    """Where the work is done, and where its table goes."""

    output: Annotated[
        Path | None,
        _RUNNING,
        _flag(
            "Write the table to this .csv, .parquet or .nc file. Without it, a terminal gets a "
            "summary and a pipe gets CSV.",
            "-o",
        ),
    ] = None
    restart: Annotated[
        bool,
        _RUNNING,
        _flag("Discard the finished chunks of a killed run, which would otherwise be continued."),
    ] = False


def run_per_gauge(
    task: "Callable[[Records], pd.DataFrame]",
    paths: Sequence[str | Path],
    inputs: Inputs,
    running: Running,
    summarise: "Callable[[pd.DataFrame], None] | None" = None,
) -> int:
    """Stream ``task`` over the files, deliver its table, and give the exit code.

    ``summarise`` prints what a person at a terminal should see of the whole table.
    """
    from jaxfdc.batching.files import stream

    options = inputs.read_options()
    with running.scope():
        run = stream(
            partial(on_selection, task, inputs), paths, options, running.output, running.restart
        )
    code = report_failures(run.failures)
    emit(run.tables(), running.output, summarise)
    if running.output is not None and not running.quiet:
        _tell_written(run.tables(), running.output)
    run.store.discard()
    return code


def emit(
    tables: "pd.DataFrame | Iterable[pd.DataFrame]",
    output: Path | None,
    summarise: "Callable[[pd.DataFrame], None] | None" = None,
) -> None:
    """Write to the file; or else a summary to a terminal, and CSV to a pipe."""
    import pandas as pd

    from jaxfdc.io.results.tables import write_csv, write_table

    if output is not None:
        write_table(tables, output)
    elif sys.stdout.isatty():
        whole = tables if isinstance(tables, pd.DataFrame) else pd.concat(tables, ignore_index=True)
        (summarise or show_table)(whole)
    else:
        write_csv(tables, sys.stdout)
        sys.stdout.flush()


def report_failures(failures: Iterable[str]) -> int:
    """Name the files that could not be read, and give the exit code."""
    code = 0
    for failure in failures:
        print(f"jaxfdc: {failure}", file=sys.stderr)
        code = 1
    return code


def on_selection(task: "Callable[[Records], Any]", inputs: Inputs, records: "Records") -> Any:
    return task(inputs.select(records))


def _tell_written(tables: "Iterable[pd.DataFrame]", output: Path) -> None:
    from collections import Counter

    rows, statuses = 0, Counter[str]()
    for table in tables:
        rows += len(table)
        if "status" in table:
            statuses.update(table["status"].value_counts().to_dict())
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    print(f"Wrote {rows} rows to {output}{f': {counts}' if counts else ''}.", file=sys.stderr)
