"""Valid ranges, default fills, masks and named dimensions."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxfdc

DAYS = pd.date_range("2001-01-01", periods=200)


@pytest.mark.parametrize(
    ("kind", "attributes", "odd"),
    [
        ("f4", {"valid_range": np.float32([0, 5000])}, 77777),
        ("f8", {"valid_max": 5000.0}, 77777),
        ("f4", {"valid_min": np.float32(0.1)}, -3),
        ("i2", {"scale_factor": 0.1}, None),
        ("i2", {"scale_factor": np.float32(0.013), "add_offset": np.float32(400)}, None),
        ("u2", {}, None),
        ("i4", {"scale_factor": 0.001}, None),
        ("f4", {"scale_factor": 1e-30}, None),
        ("i2", {"scale_factor": 0.1, "valid_range": np.int16([0, 3000])}, 777),
        ("i2", {"scale_factor": 0.1, "missing_value": np.int16(-1)}, None),
    ],
)
def test_cells_are_missing_as_netcdf4_reads_them(kind, attributes, odd, tmp_path):
    path = tmp_path / "q.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 200)
        time = file.createVariable("time", "i4", "time")
        time[:], time.units = np.arange(200), "days since 2001-01-01"
        flow = file.createVariable("q", kind, "time")
        flow.setncatts(attributes)
        flow[:199] = np.arange(0.1, 199)
        if odd is not None:
            flow[199] = odd
    with netCDF4.Dataset(path) as file:
        expected = file["q"][:].astype(float).filled(np.nan)
        found = [jaxfdc.select({"q": file["q"]}), jaxfdc.read(path)]
    assert np.isnan(expected).sum() == 1
    for decode in (True, False):
        dataset = xr.load_dataset(path, decode_cf=decode)
        found += [jaxfdc.select(dataset), jaxfdc.select(dataset["q"])]
    for records in found:
        np.testing.assert_allclose(records["q"], expected, rtol=1e-6, atol=1e-4)


def test_masks_are_kept_inside_lists():
    rows = [np.ma.masked_equal(row, 7) for row in ([1, 7], [7, 4], [3, 6])]
    assert jaxfdc.inspect(rows)["mean"].tolist() == [2, 5]


@pytest.mark.parametrize(
    "array",
    [
        xr.DataArray(np.ones((3, 200)), dims=("station", "step")),
        xr.DataArray(np.ones((3, 200)), dims=("x", "t")),
        xr.DataArray(np.ones((3, 200)), {"when": ("obs", DAYS)}, ("x", "obs")),
    ],
)
def test_time_is_found_along_any_dimension(array):
    assert jaxfdc.inspect(array)["n_valid"].tolist() == [200] * 3


@pytest.mark.parametrize("in_file", [False, True])
def test_each_member_of_an_ensemble_is_scored_against_its_gauge(in_file, tmp_path):
    observed = pd.DataFrame(np.random.default_rng(0).lognormal(size=(200, 2)), DAYS, ["01", "02"])
    scale = xr.DataArray([1.0, 2.0, 3.0], {"member": ["r1", "r2", "r3"]})
    runs = (scale * xr.DataArray(observed, dims=("time", "station"))).rename("q")
    if in_file:
        runs.to_netcdf(tmp_path / "q.nc")
    table = jaxfdc.evaluate(jaxfdc.read(tmp_path / "q.nc") if in_file else runs, observed)
    assert table["gauge"].tolist() == [f"{g}:r{m}" for g in observed for m in (1, 2, 3)]
    np.testing.assert_allclose(table["kge_beta"], [1, 2, 3] * 2)
    lone = jaxfdc.evaluate(runs.sel(station="02", drop=True), observed["02"])
    np.testing.assert_allclose(lone["kge_beta"], [1, 2, 3])


def test_two_dimensions_that_are_no_map_are_refused():
    with pytest.raises(jaxfdc.JaxfdcError, match="'time', 'station', 'depth'"):
        jaxfdc.inspect(xr.DataArray(np.ones((5, 2, 2)), dims=("time", "station", "depth")))
