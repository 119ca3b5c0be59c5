"""A finished run, read back a batch of gauges at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, filterfalse
from typing import Self, TypeVar

import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.records.collection import Records
from jaxfdc.records.origin import Origin, combined, stamped
from jaxfdc.study.caveats import Flagged, warn_of_flagged
from jaxfdc.study.checkpoints import Checkpoints, Chunk
from jaxfdc.study.result import Contents, Result
from jaxfdc.study.stored_records import records_from

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass(frozen=True)
class Run:
    """Each method makes a new pass over the gauges, in the order of the input."""

    checkpoints: Checkpoints
    chunks: Sequence[Chunk]
    joined: Sequence[Chunk]  # the gauges that lay in several chunks, each from all its files
    failures: Sequence[str]

    @cached_property
    def origin(self) -> Origin | None:
        """What all its tables were made from, if they say."""
        split = set(split_gauges(self.chunks))
        kept = [chunk for chunk in self.chunks if not split.issuperset(chunk.gauges)]
        texts = {text for chunk in (*kept, *self.joined) for text in chunk.origins}
        return combined(map(Origin.parse, texts)) if texts else None

    def warn_of_caveats(self) -> None:
        """Give one warning for all chunks. What was found in a part of a record does not count."""
        split = set(split_gauges(self.chunks))
        flagged: Flagged = {}
        for chunks, partial in ((self.chunks, split), (self.joined, set())):
            for name, gauges in chain.from_iterable(chunk.flagged.items() for chunk in chunks):
                flagged.setdefault(name, []).extend(filterfalse(partial.__contains__, gauges))
        distinct = {name: list(dict.fromkeys(gauges)) for name, gauges in flagged.items()}
        warn_of_flagged(distinct, len(set().union(*(chunk.gauges for chunk in self.chunks))))

    @contextmanager
    def dropped_if_refused(self) -> Iterator[Self]:
        """For checks that need all gauges, or the chunks would block the corrected command."""
        try:
            yield self
        except UsageError:
            self.checkpoints.discard()
            raise

    def tables(self) -> Iterator[pd.DataFrame]:
        return (contents.table for contents in self.contents(extras=False))

    def tables_of_one_type(self) -> Iterator[pd.DataFrame]:
        """For a task whose columns change type with its gauges, as from whole numbers to any."""
        firsts = (table.dropna(axis=1, how="all").head(1) for table in self.tables())
        types = pd.concat(firsts).dtypes
        return (table.astype(types.filter(list(table))) for table in self.tables())

    def table(self) -> pd.DataFrame:
        return stamped(pd.concat(self.tables(), ignore_index=True), self.origin)

    def extra(self, name: str) -> Iterator[pd.DataFrame]:
        """One of the further tables, where the task gave `Contents`."""
        return (contents.extras[name] for contents in self.contents())

    def records(self, name: str) -> Iterator[Records]:
        """One of the further tables, which holds records."""
        return map(records_from, self.extra(name))

    def results(self, kind: type[AnyResult]) -> Iterator[AnyResult]:
        """The results themselves, where they were kept `whole`."""
        return map(kind._restore, self.contents())

    def contents(self, *, extras: bool = True) -> Iterator[Contents]:
        split = set(split_gauges(self.chunks))
        unplaced, redone = set(split), self._batches(self.joined, extras)
        waiting: list[tuple[set[str], Contents]] = []
        # A batch that the selection left empty may lack columns, so it stands only for want of any.
        last, found = None, False
        for gauges, last in self._batches(self.chunks, extras):
            if not split.isdisjoint(gauges):  # a joined gauge goes where it was first seen
                due = unplaced.intersection(gauges)
                while due.difference(*(w[0] for w in waiting)) and (more := next(redone, None)):
                    waiting.append((set(more[0]), more[1]))
                parts = [(set(gauges) - split, last), *((due, w[1]) for w in waiting)]
                last = _gathered(parts, gauges)
                unplaced -= due
                waiting = [batch for batch in waiting if batch[0] & unplaced]
            if len(last.table):
                found = True
                stamped(last.table, self.origin)
                yield last
        if last is not None and not found:
            yield last

    def _batches(
        self, chunks: Sequence[Chunk], extras: bool
    ) -> Iterator[tuple[list[str], Contents]]:
        for chunk in chunks:
            contents = self.checkpoints.contents(chunk, extras=extras)
            yield from zip(chunk.batches, contents, strict=True)


def split_gauges(chunks: Sequence[Chunk]) -> list[str]:
    counts = Counter(chain.from_iterable(chunk.gauges for chunk in chunks))
    return [gauge for gauge, count in counts.items() if count > 1]


def _gathered(parts: Sequence[tuple[set[str], Contents]], order: Sequence[str]) -> Contents:
    """The rows of some gauges from each part, in one order."""
    places = {gauge: place for place, gauge in enumerate(order)}

    def gather(tables: list[pd.DataFrame]) -> pd.DataFrame:
        rows = [t[t["gauge"].isin(own)] for t, (own, _) in zip(tables, parts, strict=True)]
        table = pd.concat([some for some in rows if len(some)] or rows[:1])
        return table.iloc[table["gauge"].map(places).argsort(kind="stable")].reset_index(drop=True)

    first = parts[0][1]
    extras = {name: gather([c.extras[name] for _, c in parts]) for name in first.extras}
    return replace(first, table=gather([c.table for _, c in parts]), extras=extras)
