"""CF time series in NetCDF or Zarr: orthogonal, ragged, or one variable for each gauge."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from jaxfdc.errors import JaxfdcError, UsageError, import_extra
from jaxfdc.io.agencies.catalogue import recognise
from jaxfdc.io.columns.flows import Choice, choose_flows
from jaxfdc.io.columns.numbers import parse_numbers
from jaxfdc.io.columns.times import is_daily, without_fixed_hour
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series import labels
from jaxfdc.io.series.checks import suspect_codes
from jaxfdc.io.series.extraction import extract
from jaxfdc.io.series.memory import assembled, without_flags
from jaxfdc.io.tables.table import Table
from jaxfdc.io.tables.typed import from_arrow
from jaxfdc.records import calendars, conventions, vocabulary
from jaxfdc.records.arrays import bare
from jaxfdc.records.conventions import Axis, as_id, gauge_ids
from jaxfdc.records.record import Record
from jaxfdc.records.units import KM2_PER_SQUARE_MILE, declared_unit

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_AREA_UNITS = {"km2": 1.0, "m2": 1e-6, "mi2": KM2_PER_SQUARE_MILE, "ha": 0.01, "": 1.0}


def read(
    path: Path, name: str, options: ReadOptions, *, named: bool, part: tuple[int, int] | None
) -> list[Record]:
    with _opened(path) as dataset:
        return _series(dataset, name, options, named, slice(*part or (None,)))


def measure(path: Path, options: ReadOptions) -> tuple[int, int]:
    """How many gauges can be read apart from each other, and the bytes that each takes."""
    with _opened(path) as dataset:
        variables, _ = _flows(dataset, _time(dataset), options)
        shapes = {variable.shape[:-1] for variable in variables}
        count = variables[0].shape[0] if len(shapes) == 1 and shapes != {()} else 1
        return count, 8 * sum(variable.size for variable in variables) // max(count, 1)


def dataset_records(dataset: "Dataset") -> list[Record]:
    """The flows of a Dataset in memory, which is read as its file would be."""
    options = ReadOptions()
    if any(map(conventions.is_encoded, dataset.variables.values())):
        dataset = conventions.decoded_dataset(dataset)
    try:
        name = str(_flows(dataset, _time(dataset), options)[0][0].name)
        series = _series(dataset, f"{name}.nc", options, True, slice(None))
    except JaxfdcError as error:
        raise UsageError(
            f"The Dataset cannot be read, as {without_flags(str(error))}. Give one variable. "
            f"Choose from: {', '.join(map(str, dataset.data_vars))}."
        ) from None
    return assembled(series)


def _series(
    dataset: "Dataset", name: str, options: ReadOptions, named: bool, rows: slice
) -> list[Record]:
    time = _time(dataset)
    axis = conventions.time_axis(time, dataset)
    variables, choice = _flows(dataset, time, options)
    if (owners := _owners(dataset, time)) is not None:
        return _ragged(owners, axis, variables, name, options, named)
    axis = _without_fixed_hour(axis)
    daily = is_daily(axis.dates)
    stem, agency, records = labels.file_stem(name), recognise(" ".join(map(str, dataset))), []
    for variable in variables:
        column = str(variable.name)
        block, lost, unit = _values(_loaded(dataset, variable, rows))
        unit = unit or declared_unit(variable.attrs, daily=daily)
        numbers = parse_numbers(list(map(pa.array, block)), Table((), (), list), options)
        each = np.arange(np.prod(variable.shape[:-1], dtype=int)).reshape(variable.shape[:-1] or -1)
        series = _labelled(dataset, variable, stem)
        for place, parsed, count in zip(each[rows].ravel(), numbers, lost, strict=True):
            site, member, area = series[place]
            gauge = labels.series_id(site, column, stem, alone=len(variables) == 1)
            remarks = choice.remarks + axis.remarks + conventions.missing_note(count)
            records.append(
                Record(
                    gauge if member in (None, site) else f"{gauge}:{member}",
                    parsed.values,
                    axis.dates,
                    unit or labels.column_unit(column, agency, daily=daily),
                    area,
                    column=column,
                    remarks=remarks + parsed.remarks(slice(None)) + suspect_codes(parsed.values),
                    clock=axis.clock,
                    member=member,
                    spans=axis.spans,
                )
            )
    return records


@contextmanager
def _opened(path: Path) -> Iterator["Dataset"]:
    xarray = import_extra("xarray", "netcdf", "NetCDF or Zarr")
    engine = "zarr"
    if not path.is_dir():
        with path.open("rb") as file:
            # Where a classic file is cut short, SciPy objects. The NetCDF library reads zeros.
            engine = "scipy" if file.read(4) in (b"CDF\x01", b"CDF\x02") else "netCDF4"
    import_extra(engine, "netcdf", "NetCDF or Zarr")
    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # on metadata
            stored = xarray.open_dataset(
                path.absolute(), engine=engine.lower(), cache=False, decode_cf=False
            )
            dataset = conventions.decoded_dataset(stack.enter_context(stored))
        yield dataset


def _time(dataset: "Dataset") -> "DataArray":
    arrays = (dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 1)
    if not (found := [array for array in arrays if conventions.holds_dates(array)]):
        raise NotFlowsError("it has no time axis. Give time units such as 'days since 1990-01-01'.")
    return max(found, key=lambda v: (vocabulary.is_date(str(v.name)), v.size))


def _without_fixed_hour(axis: Axis) -> Axis:
    """Daily values stamped at noon belong to their day, like any others."""
    if axis.dates is None or not len(axis.dates) or np.isnat(axis.dates).any():
        return axis
    calendar = axis.clock.calendar
    days = without_fixed_hour(calendars.elapsed(axis.dates, calendar).view("M8[us]"))
    return axis._replace(dates=calendars.from_elapsed(days.view(np.int64), calendar))


def _flows(
    dataset: "Dataset", time: "DataArray", options: ReadOptions
) -> tuple[list["DataArray"], Choice]:
    """The flow variables, with the dimensions gauge, any members, and time."""
    found = [
        variable
        for name, variable in dataset.data_vars.items()
        if time.dims[0] in variable.dims
        and variable.dtype.kind in "fiu"
        and name not in conventions.bounds_names(time)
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
            variable = variable.squeeze(variable.dims[variable.shape.index(1)])
        places, ensemble = _dimensions(variable)
        if len(places) > 1 or (places and not choice.by_name and len(choice.columns) > 1):
            raise NotFlowsError(
                f"{variable.name} {variable.dims} is not plainly flow by time and gauge. Save it "
                "with only those two dimensions and any named member, and name it with --column."
            )
        chosen.append(variable.transpose(*places, *ensemble, ...))
    return chosen, choice


def _dimensions(variable: "DataArray") -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
    """Those of the gauges, and those of an ensemble's members. Time is the last."""
    ensemble = tuple(filter(conventions.is_member, variable.dims[:-1]))
    return tuple(dim for dim in variable.dims[:-1] if dim not in ensemble), ensemble


def _loaded(dataset: "Dataset", variable: "DataArray", rows: slice) -> "DataArray":
    """Read as stored, and turned afterwards: xarray reads a turned variable cell by cell."""
    stored = dataset[variable.name]
    cuts: dict[Hashable, int | slice] = {d: 0 for d in stored.dims if d not in variable.dims}
    if variable.ndim > 1:
        cuts[variable.dims[0]] = rows
    return stored.isel(cuts).compute().transpose(*variable.dims)


def _values(variable: "DataArray") -> tuple[np.ndarray, np.ndarray, str | None]:
    """Series x time, how many values of each the attributes rule out, and any attached unit."""
    numbers, unit = bare(variable.data)
    block = np.asarray(numbers).reshape(-1, variable.shape[-1])
    missing = conventions.stated_missing(block, variable)
    block = block.astype(np.float64, order="C")
    if missing is None:
        return block, np.zeros(len(block), int), unit
    block[missing] = np.nan
    return block, missing.sum(axis=1), unit


def _labelled(
    dataset: "Dataset", variable: "DataArray", stem: str
) -> list[tuple[str | None, str | None, float | None]]:
    """The site, member and area of each series of a variable."""
    places, ensemble = _dimensions(variable)
    stated = gauge_ids(dataset.variables, places)
    stated = stated or (None if places else gauge_ids(variable.coords, ()))
    sites: list[str | None] = [*stated] if stated else _stated_ids(dataset, variable, places, stem)
    areas = _areas(dataset, places, len(sites))
    if not ensemble:
        return [(site, None, area) for site, area in zip(sites, areas, strict=True)]
    members = conventions.member_labels(variable, ensemble)
    if sites == [None] and all(dim in variable.coords for dim in ensemble):
        return [(member, member, areas[0]) for member in members]
    return [(s, member, area) for s, area in zip(sites, areas, strict=True) for member in members]


def _owners(dataset: "Dataset", time: "DataArray") -> list[str] | None:
    """In a ragged layout, the gauge of each row of the one long dimension."""
    ids = gauge_ids(dataset.variables, time.dims) if time.name not in dataset.dims else None
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == time.dims[0]:
            stations = gauge_ids(dataset.variables, variable.dims) or range(variable.size)
            ids = np.repeat(stations, variable.to_numpy().astype(int)).tolist()
        elif dimension := variable.attrs.get("instance_dimension"):
            stations = gauge_ids(dataset.variables, (dimension,)) or range(dataset.sizes[dimension])
            ids = np.asarray(stations)[variable.to_numpy().astype(int)].tolist()
    return ids


def _ragged(
    owners: list[str],
    axis: Axis,
    variables: list["DataArray"],
    name: str,
    options: ReadOptions,
    named: bool,
) -> list[Record]:
    flows = {str(variable.name): _values(variable)[0][0] for variable in variables}
    table = pa.table({"gauge": owners, "date": axis.dates} | flows)
    units = {str(variable.name): declared_unit(variable.attrs) for variable in variables}
    return [
        replace(record, unit=units.get(str(record.column)) or record.unit, clock=axis.clock)
        for record in extract(from_arrow(table), name, options, named=named)
    ]


def _stated_ids(
    dataset: "Dataset", variable: "DataArray", places: tuple[Hashable, ...], stem: str
) -> list[str | None]:
    if places and len(variable) > 1:
        return [f"{stem}:{index}" for index in range(len(variable))]
    for other in dataset.variables.values():  # a lone station, on a dimension of its own
        if other.size == 1 and other.attrs.get("cf_role") == "timeseries_id":
            return [as_id(other.to_numpy().item())]
    names = vocabulary.gauge_columns(name for name in dataset.attrs if name != "id")
    return [as_id(dataset.attrs[names[0]]) if names else None]


def _areas(dataset: "Dataset", along: tuple[Hashable, ...], count: int) -> list[float | None]:
    for name in ("area_km2", "area", "drainage_area", "catchment_area"):
        if name in dataset.variables and dataset[name].dims == along:
            unit = "".join(filter(str.isalnum, str(dataset[name].attrs.get("units", ""))))
            areas = np.ravel(dataset[name]) * _AREA_UNITS.get(unit.replace("²", "2"), np.nan)
            return [area if area > 0 else None for area in areas.tolist()]
    return [None] * count
