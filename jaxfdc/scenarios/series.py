"""Series from scenarios: each day takes the flow that the curve has at its rank in the record."""

import os
from collections.abc import Iterator
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.errors import UsageError, import_extra
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.tables import check_table_path, write_table
from jaxfdc.records.collection import Records, labels, members
from jaxfdc.records.record import Record
from jaxfdc.scenarios.finite import normal_scores
from jaxfdc.scenarios.flooring import flows_at

FORMAT_VERSION = 1
_VALUES_AT_ONCE = 2**19
_NEIGHBOURS = 15  # days on each side that decide between equal flows


def day_scores(record: Record) -> NDArray[np.float64]:
    """Each day's z, NaN where it is missing.

    Equal flows each need a rank of their own. The day among wetter days ranks higher, and then the
    earlier one, as in a recession. Date order alone would give a rounded record a false trend.
    """
    valid = np.flatnonzero(~np.isnan(record.values))
    scores = np.full(len(record.values), np.nan)
    if len(valid):
        level = np.unique(record.values[valid], return_inverse=True)[1]
        window = np.ones(2 * _NEIGHBOURS + 1, level.dtype)
        around = np.convolve(np.pad(level, _NEIGHBOURS, "edge"), window, "valid")
        order = np.lexsort((-valid, around, level))
        scores[valid[order]] = normal_scores(np.arange(len(valid)), len(valid))
    return scores


def time_index(record: Record) -> pd.Index:
    if record.dates is None:
        return pd.RangeIndex(len(record.values), name="step")
    return pd.DatetimeIndex(record.dates, name="date")


def write_series(
    records: Records, params: NDArray[np.float64], status: np.ndarray, path: str | os.PathLike[str]
) -> None:
    """Stream all series to a file. ``params`` and ``status`` start with record x scenario."""
    check_table_path(path)
    if len({record.dates is None for record in members(records)}) > 1:
        raise UsageError("Some records have dates and others have none. Write them separately.")
    if Path(path).suffix.lower() != ".nc":
        write_table(_long_tables(records, params), path)
        return
    netcdf = import_extra("netCDF4", "netcdf", f"Writing {path}")
    with atomic_path(path) as temporary:
        try:
            with netcdf.Dataset(temporary, "w") as dataset:
                _fill_cube(dataset, records, params, status)
        except RuntimeError as error:  # how the NetCDF library reports a full disk
            raise OSError(str(error)) from error


def _blocks(
    params: NDArray[np.float64], z: NDArray[np.float64]
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.float64]]]:
    """The scenarios that have a curve, a few at a time, with their flows."""
    solved = np.flatnonzero(~np.isnan(params[:, 0]))
    size = max(_VALUES_AT_ONCE // max(len(z), 1), 1)
    for start in range(0, len(solved), size):
        chosen = solved[start : start + size]
        yield chosen, flows_at(params[chosen], z)


def _long_tables(records: Records, params: NDArray[np.float64]) -> Iterator[pd.DataFrame]:
    names = labels(records)
    for row, record in enumerate(members(records)):
        times = time_index(record)
        nothing = (np.empty(0, np.intp), np.empty(0))  # so that a file with no series has columns
        for chosen, flows in chain([nothing], _blocks(params[row], day_scores(record))):
            owner = np.full(flows.size, row)
            columns = {name: column.array.take(owner) for name, column in names.items()}
            columns["scenario"] = np.repeat(chosen, len(times))
            columns[times.name] = np.tile(times.to_numpy(), len(chosen))
            yield pd.DataFrame(columns | {"flow": flows.ravel()}, copy=False)


def _fill_cube(
    dataset: Any, records: Records, params: NDArray[np.float64], status: np.ndarray
) -> None:
    """``flow(gauge, scenario, time)`` over the dates of all records, as CF describes it."""
    indexes = [time_index(record) for record in members(records)]
    times = reduce(pd.Index.union, indexes) if indexes else pd.RangeIndex(0)
    dataset.jaxfdc_series_version = FORMAT_VERSION
    for name, size in zip(("gauge", "scenario", "time"), (*status.shape, len(times)), strict=True):
        dataset.createDimension(name, size)
    units = [record.unit or "" for record in members(records)]
    for name, column in labels(records).assign(unit=units).items():
        dataset.createVariable(name, str, ("gauge",))[:] = column.to_numpy(object)
    dataset.createVariable("scenario", "i8", ("scenario",))[:] = np.arange(status.shape[1])
    dataset.createVariable("status", str, ("gauge", "scenario"))[:] = status
    time = dataset.createVariable("time", "i8", ("time",))
    if isinstance(times, pd.DatetimeIndex):
        time.setncatts({"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"})
    time[:] = times.as_unit("s").asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    chunks = (1, 1, int(np.clip(len(times), 1, _VALUES_AT_ONCE)))
    flow = dataset.createVariable(
        "flow", "f8", ("gauge", "scenario", "time"), fill_value=np.nan, chunksizes=chunks
    )
    flow.set_var_chunk_cache(size=8 * _VALUES_AT_ONCE)
    if len(set(units)) == 1 and units[0]:
        flow.units = units[0]
    for row, record in enumerate(members(records)):
        z = pd.Series(day_scores(record), indexes[row]).reindex(times).to_numpy()
        for chosen, flows in _blocks(params[row], z):
            flow[row, chosen, :] = flows
