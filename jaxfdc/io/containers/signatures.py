"""What kind of container some bytes are, whatever the file is called."""

from enum import Enum
from pathlib import Path

from jaxfdc.io.containers.paths import url_of

HEAD_BYTES = 512


class Container(Enum):
    TEXT = "text"
    PARQUET = "Parquet"
    DATASET = "NetCDF or Zarr"
    ZIP = "zip"
    TAR = "tar"
    PACKED = "gzip, bzip2 or xz"
    OLD_WORKBOOK = "xls"
    DATABASE = "SQLite"
    PIPE = "pipe"


_SIGNATURES = {
    (b"PAR1",): Container.PARQUET,
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): Container.DATASET,
    (b"PK\x03\x04", b"PK\x05\x06"): Container.ZIP,
    (b"\x1f\x8b", b"\xfd7zXZ\0", *(b"BZh%d1AY" % level for level in range(10))): Container.PACKED,
    (b"\xd0\xcf\x11\xe0",): Container.OLD_WORKBOOK,
    (b"SQLite format 3\0",): Container.DATABASE,
}


def container_of(head: bytes) -> Container:
    if head[257:263] in (b"ustar\0", b"ustar "):
        return Container.TAR
    found = (kind for marks, kind in _SIGNATURES.items() if head.startswith(marks))
    return next(found, Container.TEXT)


def file_container(path: Path) -> Container:
    """A pipe can be read only once, so it is not looked into."""
    if url_of(path) is not None:
        return Container.DATASET
    if not path.is_file() and path.exists():
        return Container.DATASET if path.is_dir() else Container.PIPE
    with path.open("rb") as file:
        return container_of(file.read(HEAD_BYTES))
