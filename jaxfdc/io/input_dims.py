"""Laying a table of results out on the dimensions and coordinates that its flows came on."""

import math
import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxfdc.errors import JaxfdcError, UsageError, import_extra, listed
from jaxfdc.io import netcdf_lock
from jaxfdc.io.containers.paths import Paths, find_files, name_of
from jaxfdc.io.containers.signatures import Container, file_container
from jaxfdc.io.datasets import netcdf
from jaxfdc.io.datasets.arrays import array_store
from jaxfdc.io.datasets.opening import opened
from jaxfdc.io.datasets.store import Sites, Store
from jaxfdc.io.failures import NotFlowsError, describe
from jaxfdc.io.options import ReadOptions
from jaxfdc.records.origin import ORIGIN

if TYPE_CHECKING:
    import xarray

Like: TypeAlias = "xarray.DataArray | xarray.Dataset | Paths"

_ALWAYS_LABELS = ("group", "model", "parameter", "scenario")
_FURTHER_LABELS = ("series", "exceedance")  # where the others leave several rows in one cell
_MOST_SPARSE = 20  # cells of a gauge for each of its rows
_WANTED = "flows in a DataArray, a Dataset, NetCDF or Zarr"


class InputDims(NamedTuple):
    """The series of a variable of flows, and all coordinates along their dimensions."""

    sites: Sites
    coords: dict[Hashable, "xarray.Variable"]
    grid_mapping: str | None  # the coordinate that states a map's projection

    @property
    def sizes(self) -> dict[Hashable, int]:
        pairs = zip(self.sites.dims, self.sites.shape, strict=True)
        return {dim: size for dim, size in pairs if dim is not None}

    def series(self, table: pd.DataFrame, blank: float | bool) -> np.ndarray:
        """A date x gauge table as an array with time first, and ``blank`` at all other places."""
        values = np.full((len(table), self.sites.size), blank)
        values[:, self._rows(table.columns.to_series())] = table.to_numpy()
        return values.reshape(len(table), *self.sizes.values())

    def dataset(self, table: pd.DataFrame, labels: Sequence[str] | None = None) -> "xarray.Dataset":
        """A variable for each column, with a further dimension for each of the other ``labels``."""
        xarray = import_extra("xarray", "netcdf", "to_xarray")
        if "gauge" not in table:
            raise UsageError("The table has no column gauge. Give a result of jaxfdc.")
        labels = _labels_of(table) if labels is None else [n for n in labels[1:] if n in table]
        coded = [pd.factorize(table[name], use_na_sentinel=False) for name in labels]
        sizes = [len(values) for _, values in coded]
        if table["gauge"].nunique() * math.prod(sizes) > _MOST_SPARSE * len(table):
            raise UsageError("The gauges do not share their points. Ask for certain percentiles.")
        shape = self.sites.size, *sizes
        cells = np.ravel_multi_index([self._rows(table["gauge"]), *(c for c, _ in coded)], shape)
        if len(np.unique(cells)) < len(cells):
            raise UsageError("Several rows of the table belong in one cell. Keep one of each.")

        dims = self.sizes | dict(zip(map(self._free_name, labels), sizes, strict=True))
        attrs = {"grid_mapping": self.grid_mapping} if self.grid_mapping else {}
        variables = {
            self._free_name(name): (list(dims), _spread(column, cells, [*dims.values()]), attrs)
            for name, column in table.drop(columns=["gauge", *labels]).items()
        }
        coords = {
            self._free_name(name): np.asarray(values)
            for name, (_, values) in zip(labels, coded, strict=True)
        }
        origin = {ORIGIN: table.attrs[ORIGIN]} if ORIGIN in table.attrs else {}
        return xarray.Dataset(variables, self.coords | coords, origin)

    def _rows(self, gauges: pd.Series) -> np.ndarray:
        ids = pd.Index(self.sites.ids(np.arange(self.sites.size)).astype(object), dtype=object)
        if not ids.is_unique:
            raise UsageError("The flows have one id at several places. Give each its own.")
        rows = ids.get_indexer(gauges.to_numpy(object))
        if (rows < 0).any():
            absent = listed(gauges[rows < 0].unique().tolist(), 3)
            raise UsageError(
                f"The gauges {absent} have no place on the dimensions {self.sites.dims}. The "
                "results must be of these flows, and all their files must hold the same gauges."
            )
        return rows

    def _free_name(self, name: Hashable) -> Hashable:
        """An ensemble may have a dimension `model`, for one. Ours then gives way."""
        return f"{name}_fdc" if name in self.coords or name in self.sites.dims else name


def to_xarray(table: pd.DataFrame, like: Like) -> "xarray.Dataset":
    """Lay a table of results out on the dimensions and coordinates of its flows, such as a grid.

    Args:
        table: What `curve`, `inspect` or any other study gave, with a column `gauge`.
        like: The flows: a DataArray, a Dataset, or the path of their NetCDF files or Zarr store.

    Returns:
        A variable for each column, on the dimensions of the flows but for time. Columns such as
        `model` and `exceedance` that tell a gauge's rows apart become further dimensions. A place
        with no row holds NaN, or empty text.

    Example:
        >>> import jaxfdc, numpy as np, xarray as xr
        >>> flows = np.random.default_rng(0).lognormal(size=(999, 2, 3))
        >>> grid = xr.DataArray(flows, dims=("time", "y", "x"))
        >>> jaxfdc.to_xarray(jaxfdc.curve(grid, kind="summary"), like=grid)["Q95"].dims
        ('y', 'x')
    """
    return input_dims(like).dataset(table)


def input_dims(like: Like, options: ReadOptions = ReadOptions()) -> InputDims:
    """The dimensions of flows in Python, or of the first of their files."""
    if hasattr(type(like), "data_vars"):
        with netcdf_lock.through_xarray():
            return _of_stores(netcdf.understood_in_python(like).stores, like)  # type: ignore[arg-type]
    if hasattr(like, "dims") and hasattr(like, "coords"):
        with netcdf_lock.through_xarray():
            return _of_stores([array_store(like)], like)  # type: ignore[arg-type]
    if not isinstance(like, str | os.PathLike | list | tuple):
        raise UsageError(f"like takes {_WANTED}, not {type(like).__name__}.")
    for path, _ in (found for found in find_files(like) if not isinstance(found, str)):
        try:
            if file_container(path) is Container.DATASET:
                stores = netcdf.stores_in(path, name_of(path), options)
                with opened(path) as dataset:
                    return _of_stores(stores, dataset)
        except NotFlowsError:
            continue
        except UsageError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise JaxfdcError(describe(name_of(path), error)) from None
    raise UsageError(f"Keeping the input's dimensions takes {_WANTED}. Write a table instead.")


def _of_stores(stores: Sequence[Store], flows: "xarray.DataArray | xarray.Dataset") -> InputDims:
    if len(stores) != 1:
        raise UsageError(f"Keeping the input's dimensions takes one variable of {_WANTED}.")
    (store,) = stores
    array = flows if store.column is None else flows[store.column]
    mapping = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    variables = getattr(flows, "variables", flows.coords.variables)
    along = set(store.sites.dims)
    names = [name for name, own in flows.coords.items() if own.dims and set(own.dims) <= along]
    names += [mapping] if mapping in variables else []
    # Bounds are left behind, so no coordinate may point to them.
    coords = {name: variables[name].compute().drop_encoding() for name in names}
    for variable in coords.values():
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    return InputDims(store.sites, coords, mapping if mapping in variables else None)


def _labels_of(table: pd.DataFrame) -> list[str]:
    """The columns that tell the rows of one gauge apart."""
    labels = [name for name in _ALWAYS_LABELS if name in table]
    for name in _FURTHER_LABELS:
        if name in table and table.duplicated(["gauge", *labels]).any():
            labels.append(name)
    return labels


def _spread(column: pd.Series, cells: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    size = math.prod(shape)
    if column.dtype.kind == "M":
        values, blank = column.to_numpy("M8[us]"), np.full(size, np.datetime64("NaT", "us"))
    elif column.dtype.kind not in "fiub":
        values, blank = column.to_numpy(object, na_value=""), np.full(size, "", object)
    elif len(cells) < size or column.hasnans:
        values, blank = column.to_numpy(float, na_value=np.nan), np.full(size, np.nan)
    else:
        values = column.to_numpy()
        blank = np.empty(size, values.dtype)
    blank[cells] = values
    return blank.reshape(shape)
