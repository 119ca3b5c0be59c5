"""A small synthetic model, and the layouts in which models are stored."""

import numpy as np
import pandas as pd
import xarray as xr

REACHES = 60
SMALL = "--memory", 0.4  # MB: ten daily reaches a chunk, and a scratch file for all of them


def model(times=None, reaches=REACHES):
    times = pd.date_range("2001-01-01", "2003-12-31") if times is None else times
    rng = np.random.default_rng(0)
    flows = rng.lognormal(rng.normal(size=reaches), 0.8, (len(times), reaches)).astype("f4")
    flows[100:130, 3], flows[:, 4], flows[::7, 5] = np.nan, np.nan, 0
    variables = {"streamflow": (("time", "feature_id"), flows, {"units": "m3 s-1"})}
    return xr.Dataset(variables, {"time": times, "feature_id": 1000 + np.arange(reaches)})


def hourly():
    """It starts at 01:00, so that chunks of whole days cut through days."""
    return model(pd.date_range("2001-01-01 01:00", periods=24 * 70, freq="h"))


def as_zarr(dataset, path, chunks, **encoding):
    dataset.to_zarr(path, encoding={"streamflow": {"chunks": chunks, **encoding}}, zarr_format=2)
    return path


def as_files(dataset, folder, groups):
    folder.mkdir()
    for name, part in dataset.groupby(groups):
        chunks = (1, *part.streamflow.shape[1:])
        encoding = {"streamflow": {"zlib": True, "chunksizes": chunks}}
        part.to_netcdf(folder / f"{name}.nc", encoding=encoding)
    return folder


def as_netcdf(dataset, path, **options):
    dataset.to_netcdf(path, **options)
    return path


LAYOUTS = {
    "by reach": lambda d, f: as_zarr(d, f / "a.zarr", (d.sizes["time"], 4)),
    "in time": lambda d, f: as_zarr(d, f / "a.zarr", (96, REACHES)),
    "in both": lambda d, f: as_zarr(d, f / "a.zarr", (96, 25)),
    "turned": lambda d, f: as_zarr(d.transpose("feature_id", "time"), f / "a.zarr", (25, 96)),
    "by month": lambda d, f: as_files(d, f / "months", d.time.dt.strftime("%m-%Y")),
    "unchunked": lambda d, f: as_netcdf(d, f / "a.nc"),
    "classic": lambda d, f: as_netcdf(d, f / "a.nc", format="NETCDF3_64BIT"),
}
