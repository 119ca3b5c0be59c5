"""A result table as NetCDF: one variable a column, along an unlimited dimension ``row``."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jaxfdc.errors import import_extra

_VERSION = 1
_NO_TEXT = "\N{SYMBOL FOR NULL}"
_NO_INTEGER = np.iinfo(np.int64).min
_TIME_UNITS = "microseconds since 1970-01-01"
_CHUNK_ROWS = 4096


def write(tables: Iterable[pa.Table], path: Path) -> None:
    netcdf = import_extra("netCDF4", "netcdf", "Writing NetCDF")
    dataset = netcdf.Dataset(path, "w")
    try:
        dataset.jaxfdc_table_version = _VERSION
        rows = dataset.createDimension("row", None)
        for table in tables:
            with _as_os_error():
                start = len(rows)
                variables = list(dataset.variables.values()) or [
                    _create(dataset, field, table[field.name].null_count) for field in table.schema
                ]
                for variable, column in zip(variables, table.columns, strict=True):
                    if len(column):
                        variable[start : start + len(column)] = _stored(column, variable)
    finally:
        with _as_os_error():
            dataset.close()


def read(path: Path) -> pa.Table:
    with import_extra("netCDF4", "netcdf", f"Reading {path}").Dataset(path) as dataset:
        if getattr(dataset, "jaxfdc_table_version", None) != _VERSION:
            raise ValueError("this version of jaxfdc did not write it")
        dataset.set_auto_mask(False)
        return pa.table({v.long_name: _loaded(v) for v in dataset.variables.values()})


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        raise OSError(str(error)) from error


def _create(dataset: Any, field: pa.Field, gaps: int) -> Any:
    name = re.sub(r"[^\w.+-]|^[.+-]", "_", field.name, flags=re.ASCII)[:200] or "_"
    while name in dataset.variables:
        name += "_"
    attributes = {"long_name": field.name}
    storage: Any
    fill: Any
    if pa.types.is_floating(field.type):
        storage, fill = "f8", np.nan
    elif pa.types.is_boolean(field.type):
        storage, fill = "i1", -1 if gaps else None
        attributes["dtype"] = "bool"
    elif pa.types.is_integer(field.type):
        storage, fill = "i8", _NO_INTEGER if gaps else None  # xarray makes floats of filled ones
    elif pa.types.is_temporal(field.type):
        storage, fill = "i8", _NO_INTEGER
        attributes |= {"units": _TIME_UNITS, "calendar": "proleptic_gregorian"}
    else:
        storage, fill = str, _NO_TEXT
    variable = dataset.createVariable(
        name, storage, ("row",), fill_value=fill, chunksizes=(_CHUNK_ROWS,)
    )
    variable.set_var_chunk_cache(size=32 * _CHUNK_ROWS)
    variable.setncatts(attributes)
    return variable


def _stored(column: pa.ChunkedArray, variable: Any) -> Any:
    if variable.dtype is str:
        return column.cast(pa.large_string()).fill_null(_NO_TEXT).to_numpy()
    if variable.dtype == np.float64:
        return column.cast(pa.float64()).to_numpy()
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.timestamp("us"), safe=False)
    fill = -1 if variable.dtype == np.int8 else _NO_INTEGER
    return column.cast(pa.int64()).fill_null(fill).to_numpy()


def _loaded(variable: Any) -> pa.Array:
    values = variable[:]
    if variable.dtype is str:
        return pa.array(values, pa.large_string(), mask=values == _NO_TEXT)
    if variable.dtype == np.int8:
        return pa.array(values > 0, mask=values < 0)
    if variable.dtype == np.float64:
        return pa.array(values)
    integers = pa.array(values, mask=values == _NO_INTEGER)
    return integers.cast(pa.timestamp("us")) if "units" in variable.ncattrs() else integers
