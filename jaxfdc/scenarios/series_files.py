"""Streaming the series of scenarios to a long table, or to a NetCDF cube."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.table_netcdf import created
from jaxfdc.io.results.tables import check_path, is_netcdf, write_table
from jaxfdc.records.calendars import STANDARD, elapsed
from jaxfdc.records.clock import offset_of
from jaxfdc.records.origin import Origin, attrs_of_flows, combined
from jaxfdc.scenarios import series
from jaxfdc.scenarios.series import Gauge
from jaxfdc.study.date_tables import TimeAxis

if TYPE_CHECKING:
    import netCDF4

FORMAT_VERSION = 1


def write_gauges(gauges: Callable[[], Iterable[Gauge]], path: str | os.PathLike[str]) -> None:
    """Each call of `gauges` is a pass over them. The first learns what the file must hold."""
    check_path(path)
    times, names, count = TimeAxis(), [], 0
    origins = set()
    for gauge in gauges():
        origins.add(replace(gauge.origin, unit=gauge.record.unit))
        record, count = gauge.record, len(gauge.rows)
        names.append((record.gauge, record.group or "", record.unit or ""))
        times.add(record)
    labels = pd.DataFrame(names, columns=["gauge", "group", "unit"], dtype="str")
    labels = labels if (labels["group"] != "").any() else labels.drop(columns="group")
    origin = combined(origins)
    attrs = attrs_of_flows(origin) | ({"units": origin.unit} if origin.unit else {})
    if not is_netcdf(path):
        tables = _long_tables(gauges(), labels.drop(columns="unit"), times)
        write_table((_with_attrs(table, origin) for table in tables), path)
        return
    with atomic_path(path) as temporary, created(temporary) as dataset:
        _start_cube(dataset, labels, count, times)
        dataset["flow"].setncatts(attrs)
        for row, gauge in enumerate(gauges()):
            dataset["status"][row] = gauge.rows["status"].to_numpy(object)
            places = times.places(gauge.record)
            for chosen, flows in gauge.blocks():
                spread = np.full((len(chosen), len(times)), np.nan)
                spread[:, places] = flows
                dataset["flow"][row, chosen, :] = spread


def _with_attrs(table: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    table.attrs = {"unit": origin.unit, **attrs_of_flows(origin)}
    return table


def _long_tables(
    gauges: Iterable[Gauge], labels: pd.DataFrame, times: TimeAxis
) -> Iterator[pd.DataFrame]:
    dates = times.labels()
    for row, gauge in enumerate(gauges):
        places = times.places(gauge.record)
        nothing = (np.empty(0, np.intp), np.empty(0))  # so that a file with no series has columns
        for chosen, flows in chain([nothing], gauge.blocks()):
            owner = np.full(flows.size, row)
            columns = {name: column.array.take(owner) for name, column in labels.items()}
            columns["scenario"] = np.repeat(chosen, len(places))
            columns[dates.name or "step"] = dates.array.take(np.tile(places, len(chosen)))
            yield pd.DataFrame(columns | {"flow": flows.ravel()}, copy=False)


def _start_cube(
    dataset: "netCDF4.Dataset", labels: pd.DataFrame, count: int, times: TimeAxis
) -> None:
    """`flow(gauge, scenario, time)` over the dates of all records, as CF describes it."""
    dataset.jaxfdc_series_version = FORMAT_VERSION
    for name, size in {"gauge": len(labels), "scenario": count, "time": len(times)}.items():
        dataset.createDimension(name, size)
    for name, column in labels.items():
        dataset.createVariable(str(name), str, ("gauge",))[:] = column.to_numpy(object)
    dataset.createVariable("scenario", "i8", ("scenario",))[:] = np.arange(count)
    dataset.createVariable("status", str, ("gauge", "scenario"))
    time = dataset.createVariable("time", "i8", ("time",))
    if (clock := times.clock) is None:
        time[:] = np.arange(len(times))
    else:
        in_zone = times.are_instants
        dates = times.dates - offset_of(clock) if in_zone else times.dates
        time[:] = elapsed(dates, clock.calendar) // 1_000_000
        time.units = "seconds since 1970-01-01" + (" 00:00:00 +00:00" if in_zone else "")
        time.calendar = "proleptic_gregorian" if clock.calendar == STANDARD else clock.calendar
    chunks = (1, 1, int(np.clip(len(times), 1, series.VALUES_AT_ONCE)))
    flow = dataset.createVariable(
        "flow", "f8", ("gauge", "scenario", "time"), fill_value=np.nan, chunksizes=chunks
    )
    flow.set_var_chunk_cache(size=8 * series.VALUES_AT_ONCE)
