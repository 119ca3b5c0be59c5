"""What a person at a terminal sees. Results go to standard output, and all else to its error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from jaxfdc.errors import LOG, listed
from jaxfdc.status import Status
from jaxfdc.text import printable, wrapped

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.views import View

SHOWN_ROWS = 40
SHOWN_NOTES = 5


@dataclass
class Activity:
    """What the progress bar shows. It looks here whenever it is drawn."""

    stage: str = "Starting"
    share: float | None = None

    def __str__(self) -> str:
        kernels = sys.modules.get("jaxfdc.batching.kernels")
        compiling = getattr(kernels, "compiling_now", int)()
        return "Compiling for this machine" if compiling else self.stage


@contextmanager
def progress_bar(activity: Activity) -> Iterator[None]:
    """Show the activity on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = "{task.description:<26}", BarColumn(30), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console)
    bar.add_task("", total=None)
    (task,) = bar.tasks

    def draw() -> Progress:
        # With no total, the bar pulses and claims no percentage.
        task.description, task.total = str(activity), 1 if activity.share else None
        task.completed = activity.share or 0
        return bar

    with Live(console=console, transient=True, redirect_stdout=False, get_renderable=draw):
        yield


@contextmanager
def telling_the_log() -> Iterator[None]:
    """Show on standard error what the library says that it is about to do."""
    handler, level = _Teller(), LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


class _Teller(logging.Handler):
    """Tells each message once."""

    def __init__(self) -> None:
        super().__init__()
        self._tell = cache(tell)

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage())


def show(text: str = "") -> None:
    """Print sentences of a result."""
    print(wrapped(text))


def tell(text: str) -> None:
    """Print a message. In a log it keeps to its lines, so that it can be searched."""
    lines = wrapped(text) if sys.stderr.isatty() else "\n".join(map(printable, text.split("\n")))
    print(lines, file=sys.stderr)


def show_table(table: "pd.DataFrame", *columns: str) -> None:
    """Print the top of a table, or of those of the `columns` that it has, most important first."""
    from jaxfdc.views import text_table

    chosen = table.filter(columns) if columns else table
    print(text_table(chosen.head(SHOWN_ROWS)) or "There are no rows.")
    if len(table) > SHOWN_ROWS:
        show(f"... and {len(table) - SHOWN_ROWS:,} more rows. Use -o FILE to get them all.")


def show_view(view: "View", table: "pd.DataFrame", *rows: str) -> None:
    """Print a result as Python shows it, with more rows and with the notes of its `table`."""
    show(view.title)
    show_table(view.table)
    show_statuses(table, *rows)
    for remark in view.remarks:
        show(remark)


def show_statuses(table: "pd.DataFrame", *rows: str) -> None:
    """Print how often each status occurs, and the commonest notes with their gauges.

    A status is counted once for each gauge and each value of the columns `rows`.
    """
    from jaxfdc.views import status_lines

    table = table.drop_duplicates(list(table.filter(("gauge", "group", *rows))))
    lines = status_lines(table["status"].value_counts().to_dict()) if "status" in table else []
    noted = table[~table["note"].isin(["", *(status.advice for status in Status)])]
    notes = sorted(noted.groupby("note", sort=False)["gauge"], key=lambda note: -len(note[1]))
    lines += [f"{listed(gauges.unique(), 2)}: {note}" for note, gauges in notes[:SHOWN_NOTES]]
    if len(notes) > SHOWN_NOTES:
        lines.append(f"... and {len(notes) - SHOWN_NOTES:,} more notes, in the table of -o FILE.")
    if lines:
        show("\n".join(["", *lines]))
