"""Cutting the work of reading into pieces that fit in memory, without reading the data."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from jaxfdc.io.basins import catchment_areas
from jaxfdc.io.containers import archives, paths
from jaxfdc.io.containers.signatures import Container, file_container
from jaxfdc.io.datasets import joining, netcdf
from jaxfdc.io.datasets.store import Store
from jaxfdc.io.datasets.stripes import Stripe, stripes_of
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.failures import InterruptedReadError, NotFlowsError, describe
from jaxfdc.io.formats import hydat, parquet
from jaxfdc.io.options import ReadOptions

_PACKED_RATIO = 8  # how much a compressed table typically grows
_SMALL_DATASET_BYTES = 16_000_000
_WORTH_MEASURING_BYTES = 1 << 16
_LEAST_SPOOLED_BYTES = 1 << 20
# With no budget, a table beyond this size is still read in shares, as its cells take several times
# the memory of its flows.
_LARGE_BYTES, _SHARE_BYTES = 128_000_000, 16_000_000


@dataclass(frozen=True)
class Piece:
    """A file, a member of an archive, or some whole gauges of either."""

    path: Path
    size: int  # estimated bytes in memory
    named: bool = True  # False if found in a folder or archive, where other files are passed over
    member: str | None = None
    part: tuple[int, int] | None = None  # from and to which gauge, where they can be read apart
    share: tuple[int, int] | None = None  # which of how many, where they must be sorted first
    container: Container = Container.TEXT  # that of a member shows only when it is read
    stripe: Stripe | None = None  # of a store, which may span many files; `part` counts within it

    @property
    def name(self) -> str:
        return paths.name_of(self.path) if self.member is None else f"{self.path}/{self.member}"

    @property
    def files(self) -> list[str]:
        """All files that it is read from."""
        return [str(self.path)] if self.stripe is None else self.stripe.store.files


@dataclass(frozen=True)
class Cut:
    pieces: tuple[Piece, ...]
    failures: tuple[str, ...]


def cut_into_pieces(given: paths.Paths, reading: Reading, max_bytes: int | None) -> Cut:
    """The pieces to read, in a fixed order."""
    found: list[Piece | _Stores] = []
    failures = []
    finder = _StoreFinder(reading.options)
    for file in paths.find_files(given):
        if isinstance(file, str):
            failures.append(file)
            continue
        try:
            for piece in _pieces(*file, reading.options, max_bytes):
                found += finder.stores_or(piece)
        except InterruptedReadError as error:
            raise InterruptedReadError(describe(paths.name_of(file[0]), error)) from None
        except Exception as error:  # each library has its own errors for a damaged file
            failures.append(describe(paths.name_of(file[0]), error))
    pieces = []
    for item in found:
        pieces += [item] if isinstance(item, Piece) else _store_pieces(item, reading, max_bytes)
    return Cut(tuple(pieces), tuple(failures))


@dataclass
class _Stores:
    """Stores that hold the same series, each with the piece that is all of its file."""

    members: list[tuple[Piece, Store]]


class _StoreFinder:
    """Gathers the files of many series that are of one kind, as those of a model's years are."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._kinds: dict[Hashable, _Stores] = {}
        self._folders_of_gauges: set[Path] = set()

    def stores_or(self, piece: Piece) -> list[Piece | _Stores]:
        """The new kinds of store in a file, or else the piece itself, to be read whole."""
        is_small = piece.size < _SMALL_DATASET_BYTES and piece.path.is_file()
        # Where a folder has a small file for each gauge, opening them all twice would be a waste.
        is_like_others = is_small and piece.path.parent in self._folders_of_gauges
        if piece.container is not Container.DATASET or is_like_others:
            return [piece]
        try:
            stores = netcdf.stores_in(piece.path, piece.name, self._options)
        except NotFlowsError:  # reading it will say so, or pass it over
            return [piece]
        if all(store.sites.size < 2 for store in stores):
            self._folders_of_gauges.add(piece.path.parent)
            return [piece]
        new: list[Piece | _Stores] = []
        for store in stores:
            if (kind := joining.kind_of(store)) in self._kinds:
                # A file for each step has millions of ids, which are kept only once.
                store = replace(store, sites=self._kinds[kind].members[0][1].sites)
            else:
                new.append(self._kinds.setdefault(kind, _Stores([])))
            self._kinds[kind].members.append((piece, store))
        return new


def _store_pieces(kind: _Stores, reading: Reading, max_bytes: int | None) -> list[Piece]:
    """A piece for each part of each stripe."""
    members = kind.members
    if joining.can_be_joined(stores := [store for _, store in members]):
        members = [(members[0][0], joining.joined(stores))]
    pieces = []
    for whole, store in members:
        store = _with_areas(netcdf.settled(store), reading.options)
        for stripe in stripes_of(store, reading, max_bytes or math.inf):
            for start, stop in stripe.parts:
                size = (stop - start) * stripe.row_bytes
                pieces.append(replace(whole, size=size, part=(start, stop), stripe=stripe))
    return pieces


def _with_areas(store: Store, options: ReadOptions) -> Store:
    """The store with the areas of the user's table, where they are needed, in place of its own."""
    if options.to_unit is None or options.attributes is None:
        return store
    sites = store.sites
    rows = np.arange(0, sites.size, math.prod(sites.shape[sites.places :]))
    ids = sites.place_ids(rows).tolist()
    given = pd.Series(catchment_areas(options.attributes, ids), dtype=float).reindex(ids).to_numpy()
    areas = np.where(np.isnan(given), sites.areas_of(rows), given)
    return replace(store, sites=sites._replace(areas=areas.reshape(sites.shape[: sites.places])))


def _pieces(
    path: Path, named: bool, options: ReadOptions, max_bytes: int | None
) -> Iterator[Piece]:
    if not named and paths.is_not_data(path.name):
        yield Piece(path, 0, named)
        return
    kind = file_container(path)
    size = 0 if paths.url_of(path) else path.stat().st_size
    if (members := archives.member_sizes(path, kind)) is not None:
        for member, size in members.items():
            if not paths.is_hidden(member):
                yield from _shares(Piece(path, size, False, member), max_bytes)
        return
    whole = Piece(
        path, size * (1 if kind is Container.TEXT else _PACKED_RATIO), named, container=kind
    )
    is_large = size > min(_WORTH_MEASURING_BYTES, (max_bytes or 0) // 100)
    if kind in (Container.TEXT, Container.PACKED):
        yield from _shares(whole, max_bytes)
    elif max_bytes is not None and is_large and (measured := _measure(whole, options)):
        count, each = measured
        if count == 1 and kind is Container.PARQUET:
            yield from _shares(replace(whole, size=each), max_bytes)
            return
        step = max(max_bytes // max(each, 1), 1)
        for start in range(0, max(count, 1), step):
            stop = min(start + step, count)
            yield replace(
                whole, size=each * (stop - start), part=(start, stop) if count > step else None
            )
    else:
        yield whole


def _measure(piece: Piece, options: ReadOptions) -> tuple[int, int] | None:
    """How many gauges can be read apart from each other, and the bytes that each takes."""
    kind = piece.container
    try:
        if kind is Container.PARQUET:
            return parquet.measure(piece.path, options, named=piece.named)
        return hydat.measure(piece.path) if kind is Container.DATABASE else None
    except Exception:  # reading it will say what is wrong, or pass it over
        return None


def _shares(whole: Piece, max_bytes: int | None) -> Iterator[Piece]:
    if whole.size <= max(_LARGE_BYTES if max_bytes is None else max_bytes, _LEAST_SPOOLED_BYTES):
        yield whole
        return
    count = -(-whole.size // max(max_bytes or _SHARE_BYTES, _LEAST_SPOOLED_BYTES // 8))
    for share in range(count):
        yield replace(whole, size=whole.size // count, share=(share, count))
