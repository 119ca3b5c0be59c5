"""Cutting the work of reading into pieces that fit in memory, without reading the data."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxfdc.io import parquet
from jaxfdc.io.containers import sources
from jaxfdc.io.datasets import netcdf
from jaxfdc.io.failures import describe
from jaxfdc.io.options import ReadOptions

_PACKED_RATIO = 8  # how much a compressed table typically grows
_WORTH_MEASURING_BYTES = 1 << 16


@dataclass(frozen=True)
class Piece:
    """A file, a member of an archive, or the gauges ``part[0]`` to ``part[1]`` of a wide file."""

    path: Path
    size: int  # estimated bytes in memory
    named: bool = True  # False if found in a folder or archive, where other files are passed over
    member: str | None = None
    part: tuple[int, int] | None = None

    @property
    def name(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}/{self.member}"


@dataclass(frozen=True)
class Plan:
    pieces: tuple[Piece, ...]
    failures: tuple[str, ...]


def plan(paths: sources.Paths, options: ReadOptions, max_bytes: int | None) -> Plan:
    """The pieces to read, in a fixed order. With no ``max_bytes``, no file is divided."""
    pieces: list[Piece] = []
    failures = []
    for found in sources.find_files(paths):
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
    if not named and sources.is_not_data(path.name):
        yield Piece(path, 0, named)
        return
    kind, size = sources.file_kind(path), path.stat().st_size
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            if not sources.is_workbook(archive):
                sources.check_archive(archive, size)
                for member in sorted(archive.infolist(), key=lambda member: member.filename):
                    if not member.is_dir() and not sources.is_hidden(member.filename):
                        yield Piece(path, member.file_size, False, member.filename)
                return
    is_large = path.is_dir() or size > min(_WORTH_MEASURING_BYTES, (max_bytes or 0) // 100)
    if max_bytes is not None and kind in ("parquet", "netcdf") and is_large:
        try:
            count, each = (parquet if kind == "parquet" else netcdf).measure(path, options)
        except Exception:  # reading it will say what is wrong, or pass it over
            count, each = 1, size
        step = max(max_bytes // max(each, 1), 1)
        for start in range(0, max(count, 1), step):
            stop = min(start + step, count)
            yield Piece(
                path, each * (stop - start), named, part=(start, stop) if count > step else None
            )
    else:
        yield Piece(path, size * (1 if kind == "text" else _PACKED_RATIO), named)
