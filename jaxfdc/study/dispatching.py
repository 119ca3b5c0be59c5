"""Computing a run's chunks in order, here or on a cluster, reading each stripe once."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxfdc.batching.cluster import on_cluster, worker_threads
from jaxfdc.batching.settings import current_settings, using
from jaxfdc.curves.runs import runs
from jaxfdc.errors import holding_warnings, warn
from jaxfdc.io.assembling import Found
from jaxfdc.io.datasets.stripes import Stripe
from jaxfdc.io.pieces import Piece
from jaxfdc.records.collection import Records, column_of, lengths_of, part_of
from jaxfdc.records.origin import ORIGIN
from jaxfdc.study.caveats import collecting_caveats
from jaxfdc.study.checkpoints import Checkpoints, Chunk
from jaxfdc.study.result import Contents
from jaxfdc.study.source import Source
from jaxfdc.threads import in_threads

ContentsTask = Callable[[Records], Contents]
_Outcome = tuple[Chunk, Iterable[Contents]]


class Weight(NamedTuple):
    """The bytes that a task's result takes, where they are many. A chunk then goes in batches."""

    per_gauge: float = 0
    per_value: float = 0  # of its record


class Work(NamedTuple):
    chunk: Chunk
    source: Source | Found
    only: frozenset[str] | None = None

    @property
    def stripe(self) -> Stripe | None:
        """The wide stripe that it is a part of, and that its neighbours may need too."""
        is_planned = isinstance(self.source, Source) and self.only is None
        return wide_stripe(self.source.pieces[0]) if is_planned else None  # type: ignore[union-attr]


@dataclass(frozen=True)
class Computation:
    """What is done with each chunk, on whichever machine."""

    task: ContentsTask
    weight: Weight
    batch_bytes: int
    reads_ahead: bool

    def run(self, works: Sequence[Work], checkpoints: Checkpoints, *, alone: bool) -> list[Chunk]:
        """Compute and keep the chunks. They are ``alone`` if the run has no others."""
        settings, chunks = current_settings(), []
        progress = _Progress(settings.report, works)
        is_local = settings.client is None
        for chunk, contents in (self._here if is_local else self._on_cluster)(works, progress):
            # A run that is done in one go has nothing to resume, and is spared the disk.
            hold = alone and len(works) == 1 and len(chunk.batches) <= 1
            with using(replace(settings, progress=partial(progress.set, chunk.name, 1))):
                checkpoints.add(chunk, contents, hold=hold)
            for message in chunk.warnings:
                warn(message)
            pa.default_memory_pool().release_unused()  # or it keeps what NumPy will need next
            progress.set(chunk.name, 1, 1)
            chunks.append(chunk)
        for stripe in {work.stripe for work in works} - {None}:
            stripe.release()  # type: ignore[union-attr]
        return chunks

    def _here(self, works: Sequence[Work], progress: "_Progress") -> Iterator[_Outcome]:
        """The next chunk is read while this one is computed, if it ``reads_ahead``."""

        def read(work: Work) -> tuple[Chunk, list[Records]]:
            return self._batches(_read(work, progress))

        for chunk, batches in in_threads(read, works, threads=1, ahead=int(self.reads_ahead)):
            yield chunk, self._apply(chunk, batches)

    def _on_cluster(self, works: Sequence[Work], progress: "_Progress") -> Iterator[_Outcome]:
        """A worker takes a whole stripe, unless they are too few, and are shared out from here."""
        if not works:
            return iter(())
        groups: Iterable[list[Work]]
        if are_shared_out([work.stripe for work in works]):
            groups = ([_read(work, progress) if work.stripe else work] for work in works)
        else:
            groups = (list(own) for _, own in groupby(works, lambda w: w.stripe or id(w)))
        return chain.from_iterable(on_cluster(self._on_worker, groups))

    def _on_worker(self, works: Sequence[Work]) -> list[_Outcome]:
        read = (self._batches(_read(work, None)) for work in works)
        return [(chunk, list(self._apply(chunk, batches))) for chunk, batches in read]

    def _batches(self, work: Work) -> tuple[Chunk, list[Records]]:
        """The chunk's records, cut so that the result of each batch fits in memory."""
        assert isinstance(work.source, Found)
        records = work.source.records
        sizes = self.weight.per_gauge + self.weight.per_value * lengths_of(records)
        batches = [part_of(records, cut) for cut in runs(sizes.astype(np.int64), self.batch_bytes)]
        gauges = [column_of(batch, "gauge").tolist() for batch in batches]
        about = {"found": work.source.gauges, "failures": list(records.failures)}
        return replace(work.chunk, batches=gauges, **about), batches  # type: ignore[arg-type]

    def _apply(self, chunk: Chunk, batches: list[Records]) -> Iterator[Contents]:
        settings, count = current_settings(), len(batches)

        def report(done: int, share: float) -> None:
            settings.report((done + share) / count)

        for done in range(count):
            reporting = using(replace(settings, progress=partial(report, done)))
            with reporting, holding_warnings() as held, collecting_caveats() as flagged:
                contents = self.task(batches.pop(0))  # so that its flows are freed
            chunk.warnings += held
            for name, gauges in flagged.items():
                chunk.flagged.setdefault(name, []).extend(gauges)
            if len(contents.table) and ORIGIN in contents.table.attrs:
                chunk.origins.append(str(contents.table.attrs[ORIGIN]))
            yield contents


def wide_stripe(piece: Piece) -> Stripe | None:
    return piece.stripe if piece.stripe is not None and piece.stripe.is_wide else None


def are_shared_out(stripes: Iterable[Stripe | None]) -> bool:
    """Whether a cluster has more workers than there are wide stripes to give each one its own."""
    client, count = current_settings().client, len(set(stripes) - {None})
    return client is not None and 0 < count < worker_threads(client)


def _read(work: Work, progress: "_Progress | None") -> Work:
    """The work with its records read. On a cluster, the workers read the tiles of a wide stripe."""
    if not isinstance(work.source, Source):
        return work
    with holding_warnings() as messages:
        if work.stripe is not None and progress is not None:
            spread = None if current_settings().client is None else on_cluster
            work.stripe.turned(work.source.reading, spread, progress.of_turning(work.stripe))
        found = work.source.read(work.only)
    return Work(replace(work.chunk, warnings=messages), found)


class _Progress:
    """The share of a run that is done. Turning a wide stripe counts as much as its chunks do."""

    def __init__(self, report: Callable[[float], None], works: Sequence[Work]) -> None:
        self._report, self._lock = report, threading.Lock()
        stripes = [work.stripe for work in works]
        turns_here = current_settings().client is None or are_shared_out(stripes)
        self._turnings = Counter(stripe for stripe in stripes if stripe and turns_here)
        self._total, self._done = len(works) + self._turnings.total(), 0.0
        self._shares: dict[object, float] = {}

    def of_turning(self, stripe: Stripe) -> Callable[[float], None]:
        return partial(self.set, stripe, self._turnings[stripe])

    def set(self, step: object, weight: int, share: float) -> None:
        """Report that this share of one step is done."""
        with self._lock:
            before = self._shares.get(step, 0)
            self._shares[step] = max(share, before)
            self._done += weight * (self._shares[step] - before)
            self._report(min(round(self._done / self._total, 9), 1.0))
