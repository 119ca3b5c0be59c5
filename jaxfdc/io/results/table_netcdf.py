"""Result tables as NetCDF: one variable a column, along the dimension ``row``.

The main table is in the root, and any others are in groups, along ``GROUP_row``: xarray wants a
dimension to be as long in a group as in the root. A column of arrays is stored end to end along a
dimension of its own, beside a variable with the shape of each.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from jaxfdc.errors import import_extra
from jaxfdc.io import netcdf_lock
from jaxfdc.io.results import array_cells, model_dates
from jaxfdc.io.results.table_attrs import KEPT_ATTRS, attrs_of, with_attrs

if TYPE_CHECKING:
    import xarray
    from netCDF4 import Dataset, Dimension, Variable

_VERSION = 1
_IN_A_GROUP, _TABLE = 2, "table"  # the version of a file whose table is in a group of this name
_NO_TEXT = "\N{SYMBOL FOR NULL}"
_NO_INTEGER = np.iinfo(np.int64).min
_TIME_UNITS = "microseconds since 1970-01-01"
_CALENDAR = "proleptic_gregorian"
_CHUNK_ROWS = 4096
_CHUNK_VALUES = 65536


@contextmanager
def created(path: Path, mode: str = "w") -> Iterator["Dataset"]:
    """A NetCDF file to write, whose failures are ``OSError`` like those of any other."""
    library = import_extra("netCDF4", "netcdf", "Writing NetCDF")
    with netcdf_lock.alone(), _as_os_errors(), library.Dataset(path, mode) as dataset:
        yield dataset


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(str(error)) from error


def write(
    tables: Iterable[pa.Table],
    path: Path,
    extras: Mapping[str, Iterable[pa.Table]],
    about: Mapping[str, Any],
) -> None:
    with created(path) as dataset:
        dataset.jaxfdc_table_version = _VERSION
        if about:
            dataset.jaxfdc_result = json.dumps(about)
        _write_group(dataset, "row", iter(tables))
        for name, extra in extras.items():
            _write_group(dataset.createGroup(name), f"{name}_row", iter(extra))


def write_beside(arrays: "xarray.Dataset", tables: Iterable[pa.Table], path: Path) -> None:
    """Results on their input's dimensions in the root, and as a table in a group, to be loaded."""
    numbers = [name for name, own in arrays.data_vars.items() if own.dtype.kind in "fi"]
    with netcdf_lock.alone(), _as_os_errors():
        arrays.to_netcdf(path, encoding={name: {"zlib": True, "complevel": 1} for name in numbers})
    with created(path, "a") as dataset:
        dataset.jaxfdc_table_version = _IN_A_GROUP
        _write_group(dataset.createGroup(_TABLE), f"{_TABLE}_row", iter(tables))


def read(path: Path, whole: bool) -> tuple[pa.Table, dict[str, pa.Table], dict[str, Any]]:
    """The main table, the others if the ``whole`` is wanted, and what the file says of itself."""
    library = import_extra("netCDF4", "netcdf", f"Reading {path}")
    with netcdf_lock.alone(), library.Dataset(path) as dataset:
        if (version := getattr(dataset, "jaxfdc_table_version", None)) not in (
            _VERSION,
            _IN_A_GROUP,
        ):
            raise ValueError("this version of jaxfdc did not write it")
        dataset.set_auto_mask(False)
        if version == _IN_A_GROUP:
            return _read_group(dataset.groups[_TABLE]), {}, {}
        extras = {name: _read_group(group) for name, group in dataset.groups.items() if whole}
        return _read_group(dataset), extras, json.loads(getattr(dataset, "jaxfdc_result", "{}"))


def _write_group(group: "Dataset", along: str, tables: Iterator[pa.Table]) -> None:
    first = list(islice(tables, 2))
    # A dimension that can grow costs each variable a chunk and an index, which dwarf a small table.
    group.createDimension(along, len(first[0]) if len(first) == 1 else None)
    chunk = min(max(len(first[0]), 64), _CHUNK_ROWS)
    schema = first[0].schema
    attrs = attrs_of(schema)
    calendar = attrs.pop("calendar", None)
    variables = [_create(group, f, first[0][f.name].null_count, chunk, calendar) for f in schema]
    group.setncatts(attrs)
    if "gauge" not in schema.names:  # a table of flows, of which each column may be taken alone
        stated = {"units" if name == "unit" else name: value for name, value in attrs.items()}
        for variable in (own for own in variables if own.dtype == np.float64):
            variable.setncatts(stated)
    start = 0
    for table in filter(len, chain(first, tables)):
        rows = slice(start, start := start + len(table))
        for variable, column in zip(variables, table.columns, strict=True):
            if pa.types.is_struct(column.type):
                values, variable[rows] = array_cells.to_flat(column)
                _append_values(group, variable, values)
            else:
                variable[rows] = _stored(column, variable)


def _append_values(group: "Dataset", shapes: "Variable", values: np.ndarray) -> None:
    name = f"{shapes.name}_values"
    if name not in group.variables:
        shapes.setncatts({"shapes_of": name, "value_type": values.dtype.name})
        along = group.createDimension(f"{shapes.name}_value", None)
        storage = np.dtype("i1") if values.dtype == bool else values.dtype
        group.createVariable(
            name, storage, (along,), "zlib", complevel=1, chunksizes=(_CHUNK_VALUES,)
        )
    variable = group.variables[name]
    if len(values):
        variable[len(variable) : len(variable) + len(values)] = values.astype(variable.dtype)


def _rows(group: "Dataset") -> "Dimension":
    """It is made first. Some files name it ``row`` in every group."""
    return next(iter(group.dimensions.values()))


def _read_group(group: "Dataset") -> pa.Table:
    columns = {}
    for variable in (v for v in group.variables.values() if v.dimensions == (_rows(group).name,)):
        if "shapes_of" in variable.ncattrs():
            values = group.variables[variable.shapes_of][:].astype(variable.value_type)
            columns[variable.long_name] = array_cells.from_flat(values, variable[:])
        else:
            columns[variable.long_name] = _loaded(variable)
    attrs = {name: group.getncattr(name) for name in KEPT_ATTRS if name in group.ncattrs()}
    return with_attrs(pa.table(columns), attrs)


def _create(
    group: "Dataset", field: pa.Field, gaps: int, chunk: int, calendar: str | None
) -> "Variable":
    name = re.sub(r"[^\w.+-]|^[.+-]", "_", field.name, flags=re.ASCII)[:200] or "_"
    while name in group.variables:
        name += "_"
    attributes = {"long_name": field.name}
    storage: str | type[str]
    fill: float | str | None
    if calendar and field.name == "date" and getattr(field.type, "tz", None) is None:
        storage, fill = "i8", _NO_INTEGER
        attributes |= {"units": _TIME_UNITS, "calendar": calendar}
    elif pa.types.is_floating(field.type):
        storage, fill = "f8", np.nan
    elif pa.types.is_boolean(field.type):
        storage, fill = "i1", -1 if gaps else None
        attributes["dtype"] = "bool"
    elif pa.types.is_integer(field.type):
        storage, fill = "i8", _NO_INTEGER if gaps else None  # xarray makes floats of filled ones
    elif pa.types.is_temporal(field.type):
        storage, fill = "i8", _NO_INTEGER
        attributes |= {"units": _TIME_UNITS, "calendar": _CALENDAR}
        if zone := getattr(field.type, "tz", None):
            attributes["time_zone"] = zone  # to show them in; the numbers count from UTC
    else:
        storage, fill = str, _NO_TEXT
    chunks = (chunk,) if _rows(group).isunlimited() else None
    variable = group.createVariable(
        name, storage, (_rows(group),), fill_value=fill, chunksizes=chunks
    )
    variable.set_var_chunk_cache(size=32 * chunk)
    variable.setncatts(attributes)
    return variable


def _stored(column: pa.ChunkedArray, variable: "Variable") -> np.ndarray:
    if (calendar := getattr(variable, "calendar", _CALENDAR)) != _CALENDAR:
        return model_dates.to_ticks(column, calendar)
    if variable.dtype is str:
        return column.cast(pa.large_string()).fill_null(_NO_TEXT).to_numpy()
    if variable.dtype == np.float64:
        return column.cast(pa.float64()).to_numpy()
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.timestamp("us"), safe=False)
    fill = -1 if variable.dtype == np.int8 else _NO_INTEGER
    return column.cast(pa.int64()).fill_null(fill).to_numpy()


def _loaded(variable: "Variable") -> pa.Array:
    values = variable[:]
    if (calendar := getattr(variable, "calendar", _CALENDAR)) != _CALENDAR:
        return model_dates.from_ticks(values, calendar)
    if variable.dtype is str:
        return pa.array(values, pa.large_string(), mask=values == _NO_TEXT)
    if variable.dtype == np.int8:
        return pa.array(values > 0, mask=values < 0)
    if variable.dtype == np.float64:
        return pa.array(values)
    integers = pa.array(values, mask=values == _NO_INTEGER)
    time = pa.timestamp("us", getattr(variable, "time_zone", None))
    return integers.cast(time) if "units" in variable.ncattrs() else integers
