"""A posterior's draws as the NetCDF file that ArviZ opens, written a gauge at a time."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

import jaxfdc
from jaxfdc.errors import JaxfdcError
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.table_netcdf import created
from jaxfdc.io.results.tables import check_path
from jaxfdc.uncertainty.result import Gauge, Uncertainty

if TYPE_CHECKING:
    from netCDF4 import Dataset

DRAWS_VERSION = 1


def write_draws(posteriors: Iterable[Uncertainty], path: str | os.PathLike[str]) -> None:
    """Write the gauges that have draws, from the chunks of one run."""
    check_path(path, (".nc",))
    gauges = (gauge for posterior in posteriors for gauge in posterior._with_draws())
    with atomic_path(path) as temporary, created(temporary) as file:
        for index, gauge in enumerate(gauges):
            for name, variables in _groups(gauge).items():
                group = file[name] if index else _create(file, name, variables)
                group["gauge"][index] = gauge.name
                for key, values in variables.items():
                    where = (slice(None), slice(None), index) if np.ndim(values) else index
                    group[key][where] = values
            if not index:
                file["posterior"].setncatts(_attributes(gauge))
        if not file.groups:
            raise JaxfdcError(f"No gauge has draws to write to {path}. The statuses say why.")


def _groups(gauge: Gauge) -> dict[str, dict[str, np.ndarray | str | float]]:
    arrays, row = gauge.arrays, gauge.rows.iloc[0]
    parameters = np.moveaxis(arrays["draws"], -1, 0)
    return {
        "posterior": dict(zip(gauge.rows["parameter"], parameters, strict=True)),
        "sample_stats": {"lp": arrays["log_density"], "diverging": arrays["divergent"].view("i1")},
        "constant_data": {
            "status": row["status"],
            "p_zero": arrays["fit"][-1],
            "unit": row["unit"],
        },
    }


def _attributes(gauge: Gauge) -> dict[str, object]:
    return {
        "inference_library": "jaxfdc",
        "inference_library_version": jaxfdc.__version__,
        "format_version": DRAWS_VERSION,
        **gauge.rows[["model", "space", "sampler"]].iloc[0].to_dict(),
        **gauge.rows.attrs,
    }


def _create(
    file: "Dataset", name: str, variables: dict[str, np.ndarray | str | float]
) -> "Dataset":
    group, shape = file.createGroup(name), np.shape(next(iter(variables.values())))
    axes = dict(zip(("chain", "draw"), shape, strict=False))
    for axis, size in axes.items():
        group.createVariable(axis, "i8", (group.createDimension(axis, size),))[:] = np.arange(size)
    group.createVariable("gauge", str, (group.createDimension("gauge", None),))
    for key, values in variables.items():
        kind = str if isinstance(values, str) else np.asarray(values).dtype
        chunks = (*shape, 1) if shape else None
        group.createVariable(key, kind, (*axes, "gauge"), chunksizes=chunks)
    if "diverging" in variables:
        group["diverging"].setncattr("dtype", "bool")  # which xarray turns it back into
    return group
