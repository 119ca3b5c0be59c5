"""Flow files as a run reads them: cut into pieces, any of which can be read on its own."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Self

from jaxfdc.batching.memory import chunk_bytes
from jaxfdc.batching.settings import Extent, current_settings
from jaxfdc.errors import ReadError, UsageError, holding_warnings, warn
from jaxfdc.io.assembling import Found, read_pieces
from jaxfdc.io.attributes import absolute, files_of
from jaxfdc.io.containers.paths import url_of
from jaxfdc.io.containers.signatures import Container
from jaxfdc.io.datasets.opening import is_zarr
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.pieces import Piece, cut_into_pieces
from jaxfdc.io.results.atomic import expanded
from jaxfdc.records.collection import Records, column_of, of_gauges
from jaxfdc.records.selection import Selection
from jaxfdc.study.digests import files_digest
from jaxfdc.study.guard import current_outputs, identity
from jaxfdc.threads import core_count, in_threads

PIECE_BYTES = 16_000_000
_GAUGE_BYTES = 200_000  # of some decades of days, in a file that does not tell its gauges
PathList = Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class Source:
    pieces: Sequence[Piece]
    reading: Reading
    failures: Sequence[str]  # of the paths that gave no pieces

    @classmethod
    def find(
        cls,
        paths: PathList,
        options: ReadOptions,
        piece_bytes: int | None = None,
        selection: Selection = Selection(),
    ) -> Self:
        """The files that the paths name, but for earlier results that this run will replace."""
        if current_settings().client is not None:  # workers have working folders of their own
            paths = [path if url_of(Path(path)) else expanded(path).absolute() for path in paths]
            if files_of(options.attributes):
                options = replace(options, attributes=absolute(options.attributes))
        reading = Reading(options, selection, memory=2 * chunk_bytes())
        cut = cut_into_pieces(paths, reading, piece_bytes or default_piece_bytes())
        earlier = {identity(path) for path in current_outputs() if path.exists()}
        pieces = [p for p in cut.pieces if not earlier or identity(p.path) not in earlier]
        return cls(pieces, reading, cut.failures)

    @property
    def extent(self) -> Extent:
        """About how many gauges and values it holds, with nothing read."""
        gauges = sum(
            max(piece.size // _GAUGE_BYTES, 1) if piece.part is None else len(range(*piece.part))
            for piece in self.pieces
        )
        return Extent(gauges, sum(piece.size for piece in self.pieces) // 8)

    def lasting_form(self) -> tuple[ReadOptions, str]:
        """Give what a run knows it by: how the files are read, and a digest of their state."""
        options = self.reading.options
        each_stripe = {piece.stripe or id(piece): piece for piece in self.pieces}.values()
        names = dict.fromkeys(chain.from_iterable(piece.files for piece in each_stripe))
        files = list(map(Path, names))
        if tables := files_of(options.attributes):
            files += tables
            frames = [own for own in absolute(options.attributes) if not isinstance(own, Path)]
            options = replace(options, attributes=frames or None)
        return options, files_digest(files)

    def read(self, only: Collection[str] | None = None) -> Found:
        """All its records, or those of some gauges."""
        if only is not None:
            self.refuse_pipes()
        return read_pieces(self.pieces, self.reading, only)

    @property
    def has_netcdf(self) -> bool:
        """Whether reading it may call the NetCDF library, which an archive does not tell."""
        return any(
            piece.container in (Container.PACKED, Container.PIPE)
            or piece.member is not None
            or (piece.container is Container.DATASET and not is_zarr(piece.path))
            for piece in self.pieces
        )

    def refuse_pipes(self) -> None:
        if pipes := [piece.path for piece in self.pieces if piece.path.is_fifo()]:
            raise UsageError(f"{pipes[0]} is a pipe, and must be read twice. Save it to a file.")

    def part(self, pieces: Iterable[int]) -> "Source":
        return Source([self.pieces[index] for index in pieces], self.reading, ())


@dataclass(frozen=True)
class GaugeIndex:
    """A source with the pieces that hold each gauge, for runs that pair gauges of several."""

    paths: PathList
    source: Source
    homes: dict[str, tuple[int, ...]]
    failures: Sequence[str]
    held: Records | None = None  # all its records

    @classmethod
    def of(cls, paths: PathList, options: ReadOptions) -> Self:
        """Reads everything once, but for large stores. It is `held` if it fits in a chunk."""
        source = Source.find(paths, options)
        everything = tuple(range(len(source.pieces)))
        size = sum(piece.size for piece in source.pieces)
        parts: Iterable[tuple[tuple[int, ...], Sequence[str], Sequence[str]]]
        if size <= chunk_bytes() and not current_settings().client:
            held, gauges = source.read()
            parts = [(everything, gauges, held.failures)]
        else:
            source.refuse_pipes()
            threads, held = core_count(), None
            parts = in_threads(partial(_gauges_in, source), everything, threads, threads)
        homes: dict[str, tuple[int, ...]] = {}
        failures = list(source.failures)
        for pieces, own_gauges, own_failures in parts:
            failures += own_failures
            for gauge in own_gauges:
                homes[gauge] = homes.get(gauge, ()) + pieces
        if not homes:
            raise nothing_read(failures)
        return cls(paths, source, homes, failures, held)

    def partners(self, others: Records, ids: Mapping[str, str]) -> Records:
        """The records that `ids` pairs with some others. What cannot be read gives a warning."""
        wanted = {ids[gauge] for gauge in column_of(others, "gauge") if gauge in ids}
        if self.held is not None:
            return of_gauges(self.held, wanted)
        pieces = sorted({index for gauge in wanted for index in self.homes[gauge]})
        with holding_warnings():  # they were given when the index was made
            records = self.source.part(pieces).read(wanted).records
        for failure in records.failures:
            warn(failure)
        return records

    def lasting_form(self) -> Source:
        """Give what a run knows it by. The memory budget changes the pieces, but no result."""
        return self.source


def _gauges_in(source: Source, index: int) -> tuple[tuple[int], Sequence[str], Sequence[str]]:
    """The piece, its gauges, and any failures. A store tells its gauges unread."""
    piece = source.pieces[index]
    if piece.stripe is not None and piece.part is not None:
        return (index,), piece.stripe.ids([piece.part]), ()
    found = source.part([index]).read()
    return (index,), found.gauges, found.records.failures


def nothing_read(failures: Sequence[str]) -> ReadError:
    return ReadError("\n".join(failures) or "No flow records were found. Check the paths.")


def default_piece_bytes() -> int:
    return min(PIECE_BYTES, chunk_bytes())
