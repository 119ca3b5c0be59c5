"""Finding the files that paths, folders and patterns name, and unpacking them within limits."""

import glob
import gzip
import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from jaxfdc.errors import ReadError, UsageError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

MAX_UNPACKED_BYTES = 2 << 30
MAX_PACKING_RATIO = 200
_ALWAYS_UNPACKED_BYTES = 64 << 20
_SIGNATURES = {
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\x1f\x8b": "gzip",
    b"\xd0\xcf\x11\xe0": "xls",
}
_NOT_DATA = re.compile(
    r"(read_?me|licen[cs]e|citation|changelog|lisez_?moi|liesmich).*|_(success|(common_)?metadata)"
    r"|thumbs\.db|.*\.(md|rst|pdf|docx?|pptx?|odt|rtf|html?|xml|(geo)?json|ya?ml|toml|ini|log|bib"
    r"|png|jpe?g|gif|svg|tiff?|shp|shx|dbf|prj|cpg|gpkg|km[lz]|py|pyc|r|m|sh|ipynb)",
    re.IGNORECASE,
)


def content_kind(head: bytes) -> str:
    return next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), "text")


def file_kind(path: Path) -> str:
    """What a file is, by its first bytes. A pipe, which can be read only once, is a stream."""
    if not path.is_file() and path.exists():
        return "netcdf" if path.is_dir() else "stream"
    with path.open("rb") as file:
        return content_kind(file.read(4))


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def is_hidden(name: str) -> bool:
    """Whether an archive member or a file is a system's own, such as a lock or a resource fork."""
    parts = PurePath(name).parts
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in parts)


def is_not_data(name: str) -> bool:
    return _NOT_DATA.fullmatch(PurePath(name).name) is not None


def find_files(paths: Paths) -> Iterator[tuple[Path, bool] | str]:
    """Each file once, with whether it was named outright; or a message for a path with none."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(given, Iterable) or not (given := list(given)):
        raise UsageError(
            "No file to read. Give a file, a folder or a pattern such as 'data/*.csv'."
        )
    seen: set[str] = set()
    for item in given:
        if not isinstance(item, str | os.PathLike) or not os.fspath(item):
            raise UsageError(f"{item!r} is not a path. Give a file, a folder or a pattern.")
        path = Path(os.path.expanduser(item))  # noqa: PTH111 (pathlib's raises for ~unknown)
        named = os.path.lexists(path)
        roots = [path] if named else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        files = [file for root in roots for file in _walk(root, set())]
        if not files:
            cause = "the folder is empty" if roots else "no such file or folder"
            yield f"{item}: {cause}. Check the path."
        for file in files:
            if (real := os.path.realpath(file)) not in seen:
                seen.add(real)
                yield file, named and file == path


def _walk(path: Path, visited: set[Path]) -> Iterator[Path]:
    if not path.is_dir() or not os.access(path, os.R_OK | os.X_OK) or _is_zarr(path):
        yield path
    elif path.resolve() not in visited:  # links can form a loop
        visited.add(path.resolve())
        for child in sorted(path.iterdir()):
            if not is_hidden(child.name) and not (child.is_fifo() or child.is_socket()):
                yield from _walk(child, visited)


def _is_zarr(folder: Path) -> bool:
    return (folder / "zarr.json").exists() or (folder / ".zgroup").exists()


def check_archive(archive: zipfile.ZipFile, packed: int) -> None:
    """Refuse from the stated sizes alone. The zip library never unpacks more than is stated."""
    sizes = [member.file_size for member in archive.infolist()]
    _check_unpacked(max(sizes, default=0), sum(sizes), packed)


def gunzip(packed: bytes) -> bytes:
    chunks, size = [], 0
    with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
        while chunk := file.read(1 << 24):
            size += len(chunk)
            _check_unpacked(size, size, len(packed))
            chunks.append(chunk)
    return b"".join(chunks)


def _check_unpacked(largest: int, total: int, packed: int) -> None:
    too_dense = total > max(_ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed)
    if largest > MAX_UNPACKED_BYTES or too_dense:
        raise ReadError(
            f"the archive unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB a file, "
            f"or {MAX_PACKING_RATIO} times its own size. If you trust it, unpack it yourself."
        )
