"""Zip and tar archives and compressed files, unpacked within limits and never by members' names."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

import pyarrow as pa

from jaxfdc.errors import ReadError
from jaxfdc.io.containers.scratch import PerFile, Scratch
from jaxfdc.io.containers.signatures import HEAD_BYTES, Container, container_of, file_container

MAX_UNPACKED_BYTES = 2 << 30
MAX_PACKING_RATIO = 200
_ALWAYS_UNPACKED_BYTES = 64 << 20
_BLOCK_BYTES = 1 << 22


class _Tar(NamedTuple):
    """Its members one after another, since a compressed archive cannot be entered midway."""

    scratch: Scratch
    places: dict[str, slice]


_opened: PerFile[zipfile.ZipFile | _Tar] = PerFile()


def member_sizes(path: Path, container: Container) -> dict[str, int] | None:
    """The files in an archive, or None if this is no archive."""
    if container is Container.PACKED:
        with path.open("rb") as file:
            container = container_of(unpacking(file, path.stat().st_size).read(HEAD_BYTES))
        if container is not Container.TAR:
            return None
    if container not in (Container.ZIP, Container.TAR):
        return None
    archive = _archive(path)
    if isinstance(archive, _Tar):
        return {name: place.stop - place.start for name, place in sorted(archive.places.items())}
    if is_workbook(archive):
        return None
    members = (member for member in archive.infolist() if not member.is_dir())
    return dict(sorted((member.filename, member.file_size) for member in members))


@contextmanager
def opened(path: Path, member: str | None = None) -> Iterator[IO[bytes]]:
    """The bytes of a file or of an archive's member, unpacked as they are read."""
    file: IO[bytes]
    if member is None and path.is_file():
        file, size = path.open("rb"), path.stat().st_size
    elif member is None:  # a pipe
        file = io.BytesIO(data := path.read_bytes())
        size = len(data)
    elif isinstance(archive := _archive(path), _Tar):
        view = archive.scratch.view(archive.places[member])
        file, size = pa.BufferReader(view), len(view)
    else:
        file, size = archive.open(member), archive.getinfo(member).file_size
    with file:
        yield unpacking(file, size)


def close_archives() -> None:
    _opened.clear()


def unpacking(file: IO[bytes], size: int) -> IO[bytes]:
    """``file``, or if its ``size`` bytes are compressed, what they unpack to."""
    head = file.read(10)
    file.seek(0)
    if container_of(head) is not Container.PACKED:
        return file
    library = {b"\x1f": gzip, b"B": bz2, b"\xfd": lzma}[head[:1]]
    return cast(IO[bytes], io.BufferedReader(_Limited(library.open(file), size), _BLOCK_BYTES))


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def check_zip(archive: zipfile.ZipFile, packed: int) -> None:
    """Refuse from the stated sizes alone. The zip library never unpacks more than is stated."""
    sizes = [member.file_size for member in archive.infolist()]
    _check_unpacked(max(sizes, default=0), sum(sizes), packed)


class _Limited(io.RawIOBase):
    def __init__(self, source: io.BufferedIOBase, packed: int) -> None:
        self._source, self._packed, self._given = source, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        count = self._source.readinto1(buffer)
        self._given += count
        _check_unpacked(0, self._given, self._packed)
        return count

    def readall(self) -> bytes:
        blocks = []
        while block := self._source.read(_BLOCK_BYTES):
            self._given += len(block)
            _check_unpacked(self._given, self._given, self._packed)
            blocks.append(block)
        return b"".join(blocks)


def _archive(path: Path) -> zipfile.ZipFile | _Tar:
    return _opened.get(path, None, lambda: _open_archive(path))


def _open_archive(path: Path) -> zipfile.ZipFile | _Tar:
    size = path.stat().st_size
    if file_container(path) is Container.ZIP:
        check_zip(zipped := zipfile.ZipFile(path), size)
        return zipped
    tar = _Tar(Scratch(), {})
    with opened(path) as file, tarfile.open(fileobj=file, mode="r|") as archive:
        for member in archive:
            if member.isfile() and (content := archive.extractfile(member)):  # never a link
                start = tar.scratch.file.tell()
                _check_unpacked(member.size, start + member.size, size)
                while block := content.read(_BLOCK_BYTES):
                    tar.scratch.append(block)
                tar.places[member.name.removeprefix("./")] = slice(start, start + member.size)
        # The library takes a missing header for the end. A whole archive ends in zeros.
        if archive.fileobj.tell() < archive.offset + tarfile.BLOCKSIZE:
            raise ReadError("the archive is truncated. Fetch it again.")
        while file.read(_BLOCK_BYTES):  # to the checksum of a compressed one
            pass
    return tar


def _check_unpacked(largest: int, total: int, packed: int) -> None:
    too_dense = total > max(_ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed)
    if largest > MAX_UNPACKED_BYTES or too_dense:
        raise ReadError(
            f"the archive unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB a file, "
            f"or {MAX_PACKING_RATIO} times its own size. If you trust it, unpack it yourself."
        )
