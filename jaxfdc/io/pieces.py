"""Cutting the work of reading into pieces that fit in memory, without reading the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from jaxfdc.io.containers import archives, paths
from jaxfdc.io.containers.signatures import Container, file_container
from jaxfdc.io.datasets import netcdf
from jaxfdc.io.failures import describe
from jaxfdc.io.formats import hydat, parquet
from jaxfdc.io.options import ReadOptions

_PACKED_RATIO = 8  # how much a compressed table typically grows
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

    @property
    def name(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}/{self.member}"


@dataclass(frozen=True)
class Plan:
    pieces: tuple[Piece, ...]
    failures: tuple[str, ...]


def plan(given: paths.Paths, options: ReadOptions, max_bytes: int | None) -> Plan:
    """The pieces to read, in a fixed order."""
    pieces: list[Piece] = []
    failures = []
    for found in paths.find_files(given):
        if isinstance(found, str):
            failures.append(found)
            continue
        try:
            pieces += _pieces(*found, options, max_bytes)
        except Exception as error:  # each library has its own errors for a damaged file
            failures.append(describe(str(found[0]), error))
    return Plan(tuple(pieces), tuple(failures))


def _pieces(
    path: Path, named: bool, options: ReadOptions, max_bytes: int | None
) -> Iterator[Piece]:
    if not named and paths.is_not_data(path.name):
        yield Piece(path, 0, named)
        return
    kind, size = file_container(path), path.stat().st_size
    if (members := archives.member_sizes(path, kind)) is not None:
        for member, size in members.items():
            if not paths.is_hidden(member):
                yield from _shares(Piece(path, size, False, member), max_bytes)
        return
    whole = Piece(
        path, size * (1 if kind is Container.TEXT else _PACKED_RATIO), named, container=kind
    )
    is_large = path.is_dir() or size > min(_WORTH_MEASURING_BYTES, (max_bytes or 0) // 100)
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
        if kind is Container.DATASET:
            return netcdf.measure(piece.path, options)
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
