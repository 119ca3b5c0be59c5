"""Counting the gauges whose records cannot bear their answers, for one warning in a run."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum

import pandas as pd

from jaxfdc.errors import listed, warn
from jaxfdc.text import counted

Flagged = dict[str, list[str]]  # gauges, by the name of their caveat

_collected: ContextVar[Flagged | None] = ContextVar("jaxfdc_caveats", default=None)


class Caveat(Enum):
    """The words that mark a kind of note, and those that sum it up in the warning."""

    FEW = "too few to be a record", "too few values to be a record"
    STUB = "which is a stub of a year", "only a stub of a year"
    SEASONS = "part of the year is missing", "seasons missing"
    ROUNDING = "rounding sets the width", "an interval whose width is set by rounding"
    ESTIMATED = "leaves out the error of the estimate", "estimated flows, whose error is left out"
    UNSIMULATED = "the scores leave out observed days", "a simulation that lacks many observed days"

    def __init__(self, mark: str, summary: str) -> None:
        self.mark = mark
        self.summary = summary


def warn_of_caveats(table: pd.DataFrame) -> None:
    """Warn once for a study's table, going by its notes, unless a run is collecting them."""
    notes = pd.Series(table["note"].unique(), dtype="str")
    flagged: Flagged = {}
    for caveat in Caveat if notes.any() else ():
        if len(marked := notes[notes.str.contains(caveat.mark, regex=False, na=False)]):
            flagged[caveat.name] = table["gauge"][table["note"].isin(marked)].unique().tolist()
    if (collected := _collected.get()) is not None:
        for name, gauges in flagged.items():
            collected.setdefault(name, []).extend(gauges)
    elif flagged:
        warn_of_flagged(flagged, table["gauge"].nunique())


def warn_of_flagged(flagged: Mapping[str, Collection[str]], gauges: int) -> None:
    """Give the warning, if any of so many gauges is flagged."""
    found = {caveat: own for caveat in Caveat if (own := flagged.get(caveat.name))}
    if not found:
        return
    kinds = (f"{len(own):,} with {kind.summary} ({listed(own, 2)})" for kind, own in found.items())
    count = len(set().union(*found.values()))
    warn(
        f"At {count:,} of {counted(gauges, 'gauge')}, the record cannot bear all that is asked of "
        f"it: {', '.join(kinds)}. See the notes."
    )


@contextmanager
def collecting_caveats() -> Iterator[Flagged]:
    """Gather the flagged gauges of one part of a run, in place of a warning."""
    flagged: Flagged = {}
    token = _collected.set(flagged)
    try:
        yield flagged
    finally:
        _collected.reset(token)
