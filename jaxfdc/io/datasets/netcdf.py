"""What a NetCDF file or a Zarr store holds, by the CF conventions.

That is flows by gauge or on a grid, ragged series, or one variable for each gauge.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from jaxfdc.errors import JaxfdcError, ReadError, UsageError
from jaxfdc.io.agencies.catalogue import recognise
from jaxfdc.io.columns.flows import Choice, choose_flows, may_be_gauge
from jaxfdc.io.columns.times import is_daily, without_fixed_hour
from jaxfdc.io.datasets import variables
from jaxfdc.io.datasets.opening import FileVariable, is_zarr, opened
from jaxfdc.io.datasets.store import Sites, Store, as_words
from jaxfdc.io.datasets.stripes import stripes_of
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.datasets.variables import Dimensions
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series import labels
from jaxfdc.io.series.extraction import extract
from jaxfdc.io.series.memory import without_flags
from jaxfdc.io.tables.typed import from_arrow
from jaxfdc.records import calendars, conventions, vocabulary
from jaxfdc.records.arrays import bare
from jaxfdc.records.conventions import Axis, as_id, gauge_ids
from jaxfdc.records.origin import origin_of_flows
from jaxfdc.records.record import Record
from jaxfdc.records.units import KM2_PER_SQUARE_MILE, declared_unit, is_depth

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_AREA_UNITS = {"km2": 1.0, "m2": 1e-6, "mi2": KM2_PER_SQUARE_MILE, "ha": 0.01, "": 1.0}


class Understood(NamedTuple):
    """The flows of a dataset: a store for each variable, or else its ragged series."""

    stores: Sequence[Store] = ()
    series: list[Record] = []  # noqa: RUF012 (it is never changed)


def read(path: Path, name: str, options: ReadOptions, *, named: bool) -> list[Record]:
    """All series of a file, as it has them."""
    with opened(path) as dataset:
        found, reading = _understood(dataset, name, options, named), Reading(options)
        series = list(found.series)
        for store in map(settled, found.stores):
            for stripe in stripes_of(store, reading, np.inf):
                own, failures = stripe.series(stripe.parts, reading)
                if failures:
                    raise ReadError(failures[0].removeprefix(f"{name}: "))
                series += own
        return series


def stores_in(path: Path, name: str, options: ReadOptions) -> Sequence[Store]:
    """A store for each variable of flows, with no flow read. A file of ragged series has none.

    They are yet to be ``settled``.
    """
    with opened(path) as dataset:
        dataset = _with_time_dimension(dataset)
        if _owners(dataset, _time(dataset)) is not None:
            return []
        return _stores(dataset, name, options, None if is_zarr(path) else path)


def understood_in_python(dataset: "Dataset") -> Understood:
    """The flows of a Dataset, which is read as its file would be."""
    options = ReadOptions()
    if any(map(conventions.is_encoded, dataset.variables.values())):
        dataset = conventions.decoded_dataset(dataset)
    try:
        dataset = _with_time_dimension(dataset)
        name = str(_flows(dataset, _time(dataset), options)[0][0].name)
        found = _understood(dataset, f"{name}.nc", options, True)
    except JaxfdcError as error:
        raise UsageError(
            f"The Dataset cannot be read, as {without_flags(str(error))}. Give one variable. "
            f"Choose from: {', '.join(map(str, dataset.data_vars))}."
        ) from None
    stores = [replace(s, periods=(s.periods[0]._replace(file=None),)) for s in found.stores]
    return found._replace(stores=list(map(settled, stores)))


def settled(store: Store) -> Store:
    """The store with what only all of its times can tell: whether its values are those of days."""
    axis = _without_fixed_hour(store.axis)
    return replace(store, axis=axis, unit=store.daily_unit if is_daily(axis.dates) else store.unit)


def _understood(dataset: "Dataset", name: str, options: ReadOptions, named: bool) -> Understood:
    dataset = _with_time_dimension(dataset)
    time = _time(dataset)
    if (owners := _owners(dataset, time)) is None:
        return Understood(stores=_stores(dataset, name, options, None))
    axis, flows = conventions.time_axis(time, dataset), _flows(dataset, time, options)[0]
    return Understood(series=_ragged(owners, axis, flows, name, options, named))


def _stores(dataset: "Dataset", name: str, options: ReadOptions, path: Path | None) -> list[Store]:
    """With a ``path``, the stores open that file again whenever they are read."""
    time = _time(dataset)
    axis = conventions.time_axis(time, dataset)
    arrays, choice = _flows(dataset, time, options)
    stem, agency, stores = labels.file_stem(name), recognise(" ".join(map(str, dataset))), []
    for array in arrays:
        column, dims = str(array.name), variables.dimensions_of(array, time.dims[0])
        sites = _sites(dataset, array, dims, stem, alone=len(arrays) == 1)
        others = tuple(str(other) for other in dataset.variables if path and other != column)
        readable = None if path is None else FileVariable(path, column, others)
        unit, daily_unit = (
            variables.attached_unit(array.variable)
            or declared_unit(array.attrs, daily=daily)
            or labels.column_unit(column, agency, daily=daily)
            for daily in (False, True)
        )
        store = variables.store_of(array.variable, dims, sites, axis, name, readable)
        remarks = choice.remarks + axis.remarks
        stores.append(
            replace(store, unit=unit, daily_unit=daily_unit, column=column, remarks=remarks)
        )
    return stores


def _with_time_dimension(dataset: "Dataset") -> "Dataset":
    """A file for one time step may have its date as a scalar. That gets a dimension."""
    lone = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if not variable.ndim and vocabulary.is_date(str(name)) and variable.dtype.kind in "MO"
    ]
    if not lone:
        return dataset
    time, bounds = lone[0], conventions.bounds_names(lone[0])
    if _dated(dataset.drop_vars([name for name in bounds if name], errors="ignore")):
        return dataset
    own = [name for name in (time.name, *bounds) if name in dataset.variables]
    wider = {n: dataset.variables[n].set_dims((time.name, *dataset[n].dims)) for n in own}
    return dataset.drop_vars(own).assign_coords(wider)


def _dated(dataset: "Dataset") -> list["DataArray"]:
    arrays = (dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 1)
    return [array for array in arrays if conventions.holds_dates(array)]


def _time(dataset: "Dataset") -> "DataArray":
    if not (found := _dated(dataset)):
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
    """The variables that hold flows."""
    numbers = [
        variable
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiu" and name not in conventions.bounds_names(time)
    ]
    found = [variable for variable in numbers if time.dims[0] in variable.dims]
    if not found and time.size == 1:  # a file for one time step
        found = [variable for variable in numbers if variable.ndim]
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
    # Where the names leave it open, a unit that only flow has settles it.
    rates = [k for k, own in enumerate(found) if is_depth(declared_unit(own.attrs)) is False]
    is_named = any(vocabulary.mentions_flow(n) and not may_be_gauge(n) for n in names.values())
    if options.column is None and not is_named and len(rates) == 1 < found[rates[0]].ndim:
        names = {rates[0]: "flow"}
    choice = choose_flows(names, names, recognise(" ".join(names.values())), options.column)
    chosen = [found[index] for index in choice.columns]
    for array in chosen:
        dims = variables.dimensions_of(array, time.dims[0])
        is_unnamed = not choice.by_name and (len(chosen) > 1 or dims.time is None)
        if not variables.has_plain_places(array, dims) or (dims.places and is_unnamed):
            raise NotFlowsError(
                f"{array.name} {array.dims} is not plainly flow by time and gauge, or by time, y "
                "and x. Save it with only those dimensions and any named member, and name it with "
                "--column."
            )
    return chosen, choice


def _sites(
    dataset: "Dataset", array: "DataArray", dims: Dimensions, stem: str, *, alone: bool
) -> Sites:
    """The series of a variable. Unless that is ``alone``, their ids end in its name."""
    column, areas = str(array.name), _areas(dataset, dims.places)
    suffix = "" if alone else f":{column}"
    if len(dims.places) > 1:
        rows, columns = variables.cell_words(array, dims)
        return variables.sites_of(array, dims, [rows, columns + suffix], areas)
    if (ids := _stated_ids(dataset, array, dims, stem)) is not None:
        return variables.sites_of(array, dims, [ids + suffix], areas)
    if not dims.places and dims.ensemble and all(dim in array.coords for dim in dims.ensemble):
        sites = variables.sites_of(array, dims, [as_words([""])], areas)
        return sites._replace(words=(*sites.words[:-1], sites.words[-1] + suffix))
    lone = labels.series_id(None, column, stem, alone=alone)
    return variables.sites_of(array, dims, [as_words([lone])], areas)


def _owners(dataset: "Dataset", time: "DataArray") -> list[str] | None:
    """In a ragged layout, the gauge of each row of the one long dimension."""
    ids = gauge_ids(dataset.variables, time.dims) if time.name not in dataset.dims else None

    def stations(dim: Hashable) -> np.ndarray:
        stated = gauge_ids(dataset.variables, (dim,))
        return np.arange(dataset.sizes[dim]) if stated is None else stated

    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == time.dims[0]:
            ids = np.repeat(stations(variable.dims[0]), variable.to_numpy().astype(int))
        elif dimension := variable.attrs.get("instance_dimension"):
            ids = stations(dimension)[variable.to_numpy().astype(int)]
    return None if ids is None else ids.tolist()


def _ragged(
    owners: list[str],
    axis: Axis,
    arrays: list["DataArray"],
    name: str,
    options: ReadOptions,
    named: bool,
) -> list[Record]:
    flows = {str(array.name): _ragged_values(array) for array in arrays}
    table = pa.table({"gauge": owners, "date": axis.dates} | flows)
    units = {str(array.name): declared_unit(array.attrs) for array in arrays}
    origin = origin_of_flows(arrays[0].attrs)
    return [
        replace(
            record,
            unit=units.get(str(record.column)) or record.unit,
            clock=axis.clock,
            origin=origin,
        )
        for record in extract(from_arrow(table), name, options, named=named)
    ]


def _ragged_values(array: "DataArray") -> np.ndarray:
    values = np.ravel(bare(array.data).values)
    missing = conventions.stated_missing(values, array)
    return np.where(False if missing is None else missing, np.nan, values.astype(np.float64))


def _stated_ids(
    dataset: "Dataset", array: "DataArray", dims: Dimensions, stem: str
) -> np.ndarray | None:
    """The id of each gauge, or None for a lone one that nothing names."""
    ids = gauge_ids(dataset.variables, dims.places)
    if ids is None and not dims.places:
        ids = gauge_ids(variables.labels_along(array, dims), ())
    if ids is not None:
        return ids
    if dims.places and (count := array.sizes[dims.places[0]]) != 1:
        return f"{stem}:" + as_words(np.arange(count))
    for other in dataset.variables.values():  # a lone station, on a dimension of its own
        if other.size == 1 and other.attrs.get("cf_role") == "timeseries_id":
            return as_words([as_id(other.to_numpy().item())])
    names = vocabulary.gauge_columns(name for name in dataset.attrs if name != "id")
    return as_words([as_id(dataset.attrs[names[0]])]) if names else None


def _areas(dataset: "Dataset", places: tuple[Hashable, ...]) -> np.ndarray | None:
    """The catchment areas in km2. On a grid, a plain `area` is that of the cell itself."""
    names = "area_km2", "area", "drainage_area", "catchment_area"
    for name in names[2:] if len(places) > 1 else names:
        if name in dataset.variables and dataset[name].dims == places:
            unit = "".join(filter(str.isalnum, str(dataset[name].attrs.get("units", ""))))
            areas = np.atleast_1d(dataset[name]).astype(np.float64)
            return areas * _AREA_UNITS.get(unit.replace("²", "2"), np.nan)
    return None
