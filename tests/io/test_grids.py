"""Flows on a grid, and results on the dimensions that their flows came on."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxfdc
from tests.io.stores import as_files, as_zarr, model

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")


def make_grid():
    rng = np.random.default_rng(0)
    flows = rng.lognormal(rng.normal(size=(6, 8)), 0.7, (800, 6, 8)).astype("f4")
    flows[:, rng.random((6, 8)) < 0.6] = np.nan
    flows[:400, 0, 0], flows[400:, 0, 0] = np.nan, rng.lognormal(size=400)  # a river that begins
    attrs = {"units": "m3 s-1", "grid_mapping": "crs"}
    coords = {
        "time": pd.date_range("2001-01-01", periods=800),
        "lat": ("lat", np.float32(46.1 - 0.1 * np.arange(6)), {"units": "degrees_north"}),
        "lon": np.arange(-4, 4),
        "height": (("lat", "lon"), rng.random((6, 8))),
    }
    return xr.Dataset({"streamflow": (("time", "lat", "lon"), flows, attrs), "crs": 0}, coords)


GRID = make_grid()
IS_LAND = GRID.streamflow.notnull().any("time")
MEDIANS = GRID.streamflow.astype(float).to_masked_array().reshape(800, -1)
MEDIANS = np.ma.median(MEDIANS, axis=0).filled(np.nan).reshape(6, 8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_cell_with_a_value_is_a_gauge():
    records = jaxfdc.select(GRID)
    assert len(records) == IS_LAND.sum()
    assert_allclose(records["lat46.1_lon-4"], GRID.streamflow[:, 0, 0])
    assert list(jaxfdc.select(GRID.streamflow.fillna(-9999))) == list(records)


def test_results_go_back_onto_the_grid():
    fits = jaxfdc.fit(GRID.streamflow, ["kosugi2", "kosugi3"]).to_xarray(like=GRID)
    assert fits["a"].dims == ("lat", "lon", "model") and fits["a"].attrs["grid_mapping"] == "crs"
    assert_allclose(fits["a"].sel(model="kosugi2"), MEDIANS, rtol=0.1)
    assert ((fits["status"] == "") == ~IS_LAND).all()
    for name in ("lat", "lon", "height"):
        xr.testing.assert_identical(fits[name].variable, GRID[name].variable)
    points = jaxfdc.to_xarray(jaxfdc.curve(GRID, percentiles=[50, 95]), like=GRID.streamflow)
    assert_allclose(points["flow"].sel(exceedance=0.5), MEDIANS)


@pytest.mark.parametrize("chunks", [(800, 2, 3), (50, 6, 8), (100, 4, 4), "years"])
def test_the_command_writes_a_grid_that_loads_as_a_table_too(cli, folder, chunks):
    is_files = chunks == "years"
    path = (
        as_files(GRID, folder / "y", "time.year") if is_files else as_zarr(GRID, "a.zarr", chunks)
    )
    arguments = "curve", path, "--kind", "summary", "--memory", 0.2
    assert cli(*arguments, "--keep-dims", "-o", "map.nc").code == 0
    with xr.open_dataset("map.nc") as found:
        assert_allclose(found["Q50"], MEDIANS)
        assert found["lat"].attrs["units"] == "degrees_north" and "crs" in found.variables
    expected = jaxfdc.curve(GRID, kind="summary").drop(columns="note")
    assert_frame_equal(jaxfdc.read_table("map.nc").drop(columns="note"), expected)


def test_reaches_and_members_keep_their_own_coordinates(cli):
    flows = model(reaches=6).streamflow
    runs = xr.concat([flows, 2 * flows], pd.Index(["dry", "wet"], name="model"))
    runs.to_dataset().to_netcdf("runs.nc")
    assert cli("fit", "runs.nc", "--model", "kosugi2", "--keep-dims", "-o", "fits.nc").code == 0
    with xr.open_dataset("fits.nc") as fits:
        assert fits["a"].dims == ("feature_id", "model", "model_fdc")
        assert fits["feature_id"].dtype == np.int64
        assert_allclose(fits["a"].sel(model="wet"), 2 * fits["a"].sel(model="dry"))
        loaded = jaxfdc.Fits.load("fits.nc").to_xarray(like="runs.nc")
        assert_allclose(loaded["a"], fits["a"])


def test_corrected_flows_go_back_onto_the_grid():
    found = jaxfdc.correct(0.5 * GRID.streamflow, GRID).to_xarray(like=GRID)
    assert found["flow"].dims == ("date", "lat", "lon") and found["status"].dims == ("lat", "lon")
    assert_allclose(found["flow"], GRID.streamflow, rtol=1e-6)


def test_what_has_no_such_dimensions_is_refused(cli):
    jaxfdc.synthetic_flows(2, 1).to_csv("flows.csv")
    assert "Give -o with a file that ends in .nc" in cli("fit", "flows.csv", "--keep-dims").err
    assert "Write a table instead" in cli("fit", "flows.csv", "--keep-dims", "-o", "a.nc").err
    with pytest.raises(jaxfdc.JaxfdcError, match="have no place on the dimensions"):
        jaxfdc.to_xarray(jaxfdc.inspect("flows.csv"), like=GRID)
    with pytest.raises(jaxfdc.JaxfdcError, match="Several rows of the table belong in one cell"):
        jaxfdc.to_xarray(pd.concat([jaxfdc.inspect(GRID)] * 2), like=GRID)
