"""CF time series in NetCDF or Zarr: orthogonal, ragged, or one variable for each gauge."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jaxfdc.errors import import_extra
from jaxfdc.io.agencies.catalogue import recognise
from jaxfdc.io.columns.flows import Choice, choose_flows
from jaxfdc.io.columns.numbers import parse_numbers
from jaxfdc.io.columns.times import is_daily, without_fixed_hour
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series import labels
from jaxfdc.io.series.extraction import extract
from jaxfdc.io.tables.table import NotFlowsError, Table
from jaxfdc.io.tables.typed import typed_table
from jaxfdc.records import vocabulary
from jaxfdc.records.coercion import as_id, gauge_ids, index_dates
from jaxfdc.records.record import Record
from jaxfdc.records.units import KM2_PER_SQUARE_MILE, declared_unit

_AREA_UNITS = {"km2": 1.0, "m2": 1e-6, "mi2": KM2_PER_SQUARE_MILE, "": 1.0}


def read(
    path: Path, name: str, options: ReadOptions, *, named: bool, part: tuple[int, int] | None
) -> list[Record]:
    with _opened(path) as dataset:
        time = _time(dataset)
        if (grid := _as_long_table(dataset, time, options)) is not None:
            return extract(grid, name, options, named=named)
        variables, choice = _flows(dataset, time, options)
        dates = index_dates(time.to_index())
        dates = None if dates is None else without_fixed_hour(dates)
        daily = is_daily(dates)
        rows, stem, records = slice(*part or (None,)), labels.file_stem(name), []
        agency = recognise(" ".join(map(str, dataset.data_vars)))
        for variable in variables:
            along = variable.dims[:-1]
            ids = gauge_ids(dataset.variables, along) or _stated_ids(dataset, variable, stem)
            block = (variable[rows] if along else variable).to_numpy()
            columns = [pa.array(row) for row in np.atleast_2d(block).astype(np.float64, order="C")]
            numbers = parse_numbers(columns, Table((), (), list), options)
            for gauge, area, parsed in zip(
                ids[rows], _areas(dataset, along, len(ids))[rows], numbers, strict=True
            ):
                column = str(variable.name)
                records.append(
                    Record(
                        labels.series_id(gauge, column, stem, alone=len(variables) == 1),
                        parsed.values,
                        dates,
                        declared_unit(variable.attrs, daily=daily)
                        or labels.column_unit(column, agency, daily=daily),
                        area,
                        column=column,
                        remarks=choice.remarks + parsed.remarks(slice(None)),
                    )
                )
        return records


def measure(path: Path, options: ReadOptions) -> tuple[int, int]:
    """How many gauges can be read apart from each other, and the bytes that each takes."""
    with _opened(path) as dataset:
        variables, _ = _flows(dataset, _time(dataset), options)
        shapes = {variable.shape[:-1] for variable in variables}
        count = variables[0].shape[0] if len(shapes) == 1 and shapes != {()} else 1
        return count, 8 * sum(variable.size for variable in variables) // max(count, 1)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    xarray = import_extra("xarray", "netcdf", "NetCDF or Zarr")
    engine = "zarr"
    if not path.is_dir():
        with path.open("rb") as file:
            # Where a classic file is cut short, SciPy objects. The NetCDF library reads zeros.
            engine = "scipy" if file.read(4) in (b"CDF\x01", b"CDF\x02") else "netCDF4"
    import_extra(engine, "netcdf", "NetCDF or Zarr")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # on metadata
        dataset = xarray.open_dataset(
            path.absolute(), engine=engine.lower(), cache=False, decode_timedelta=False
        )
    with dataset:
        yield dataset


def _time(dataset: Any) -> Any:
    found = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if variable.ndim == 1
        and (variable.dtype.kind == "M" or " since " in str(variable.encoding.get("units")))
    ]
    if not found:
        raise NotFlowsError(
            "the file has no time axis. Give time units such as 'days since 1990-01-01'."
        )
    return max(found, key=lambda v: (vocabulary.is_date(str(v.name)), v.size))


def _flows(dataset: Any, time: Any, options: ReadOptions) -> tuple[list[Any], Choice]:
    """The flow variables, each with time as its last dimension."""
    bounds = time.attrs.get("bounds")
    found = [
        variable
        for name, variable in dataset.data_vars.items()
        if time.dims[0] in variable.dims and variable.dtype.kind in "fiu" and name != bounds
    ]
    names = {index: str(variable.name) for index, variable in enumerate(found)}
    if options.column is None and not any(map(vocabulary.mentions_flow, names.values())):
        for index, variable in enumerate(found):
            described = f"{variable.attrs.get('standard_name')} {variable.attrs.get('long_name')}"
            if (
                len(found) > 1
                and variable.ndim > 1
                and ("volume_transport" in described or vocabulary.mentions_flow(described))
            ):
                names[index] = f"flow {variable.name}"
    choice = choose_flows(names, names, recognise(" ".join(names.values())), options.column)
    chosen = []
    for variable in (found[index].transpose(..., time.dims[0]) for index in choice.columns):
        while variable.ndim > 2 and 1 in variable.shape[:-1]:
            variable = variable.squeeze(variable.dims[variable.shape.index(1)], drop=True)
        if variable.ndim > 2 or (
            variable.ndim == 2 and not choice.by_name and len(choice.columns) > 1
        ):
            raise NotFlowsError(
                f"{variable.name} {variable.dims} is not plainly flow by time and gauge. Save it "
                "with only those two dimensions, and name it with --column."
            )
        chosen.append(variable)
    return chosen, choice


def _as_long_table(dataset: Any, time: Any, options: ReadOptions) -> Table | None:
    """Ragged layouts, in which each row of one long dimension says whose it is."""
    ids = gauge_ids(dataset.variables, time.dims) if time.name not in dataset.dims else None
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == time.dims[0]:
            stations = gauge_ids(dataset.variables, variable.dims) or range(variable.size)
            ids = np.repeat(stations, variable.to_numpy().astype(int)).tolist()
        elif dimension := variable.attrs.get("instance_dimension"):
            stations = gauge_ids(dataset.variables, (dimension,)) or range(dataset.sizes[dimension])
            ids = np.asarray(stations)[variable.to_numpy().astype(int)].tolist()
    if ids is None:
        return None
    variables, _ = _flows(dataset, time, options)
    flows = {str(variable.name): variable.to_numpy() for variable in variables}
    table = pa.table({"gauge": ids, "date": index_dates(time.to_index())} | flows)
    grid = typed_table(table.schema, lambda columns: table.select(columns).columns)
    return replace(grid, unit=declared_unit(variables[0].attrs))


def _stated_ids(dataset: Any, variable: Any, stem: str) -> list[str | None]:
    if variable.ndim == 2 and len(variable) > 1:
        return [f"{stem}:{index}" for index in range(len(variable))]
    for other in dataset.variables.values():  # a lone station, on a dimension of its own
        if other.size == 1 and other.attrs.get("cf_role") == "timeseries_id":
            return [as_id(other.to_numpy().item())]
    names = vocabulary.gauge_columns(name for name in dataset.attrs if name != "id")
    return [as_id(dataset.attrs[names[0]]) if names else None]


def _areas(dataset: Any, along: tuple[str, ...], count: int) -> list[float | None]:
    for name in ("area_km2", "area", "drainage_area", "catchment_area"):
        if name in dataset.variables and dataset[name].dims == along:
            unit = "".join(filter(str.isalnum, str(dataset[name].attrs.get("units", ""))))
            areas = np.ravel(dataset[name]) * _AREA_UNITS.get(unit.replace("²", "2"), np.nan)
            return [area if area > 0 else None for area in areas.tolist()]
    return [None] * count
