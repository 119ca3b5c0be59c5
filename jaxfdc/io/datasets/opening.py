"""Opening NetCDF files and Zarr stores, and reading a part of one of their variables."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxfdc.errors import import_extra
from jaxfdc.io import netcdf_lock
from jaxfdc.io.containers.paths import url_of
from jaxfdc.io.datasets.store import Cuts
from jaxfdc.records import conventions

if TYPE_CHECKING:
    from xarray import Dataset, Variable

_PURPOSE = "NetCDF or Zarr"


class FileVariable(NamedTuple):
    """A variable of a NetCDF file, which is open only while a part of it is read.

    Each open file would keep megabytes of chunks that are never needed again.
    """

    path: Path
    name: str
    others: tuple[str, ...]  # the file's other variables, which are left unread

    def isel(self, indexers: Cuts) -> "Variable":
        with _stored(self.path, self.others) as dataset:
            packed = dataset.variables[self.name].isel(indexers).load()
        alone = type(dataset)({self.name: packed})
        return conventions.decoded_dataset(alone).variables[self.name]


@contextmanager
def opened(path: Path) -> Iterator["Dataset"]:
    """The decoded dataset. No other thread may open one meanwhile."""
    with _stored(path) as dataset:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # on metadata
            decoded = conventions.decoded_dataset(dataset)
        yield decoded


def is_zarr(path: Path) -> bool:
    """Whether a dataset is a Zarr store, whose variables can be read after it is closed."""
    return url_of(path) is not None or path.is_dir()


@contextmanager
def _stored(path: Path, without: Sequence[str] = ()) -> Iterator["Dataset"]:
    xarray = import_extra("xarray", "netcdf", _PURPOSE)
    import_extra(engine := _engine(path), "netcdf", _PURPOSE)
    options = {"cache": False, "decode_cf": False, "drop_variables": without}
    with netcdf_lock.alone():  # warning filters are not thread-safe either
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if (url := url_of(path)) is not None:
                from jaxfdc.io.datasets.remote import open_remote  # it imports zarr and fsspec

                dataset = open_remote(url, **options)
            else:
                dataset = xarray.open_dataset(path.absolute(), engine=engine.lower(), **options)
        with dataset:
            yield dataset


def _engine(path: Path) -> str:
    if is_zarr(path):
        return "zarr"
    with path.open("rb") as file:
        # Where a classic file is cut short, SciPy objects. The NetCDF library reads zeros.
        return "scipy" if file.read(4) in (b"CDF\x01", b"CDF\x02") else "netCDF4"
