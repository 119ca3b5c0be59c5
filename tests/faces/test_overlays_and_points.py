"""Several curves on one axis, the colours of maps, and tables for a GIS."""

import json

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray

import jaxfdc
from jaxfdc import plot

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

FLOWS = jaxfdc.synthetic_flows(3, 6).set_axis(["007", "_b", "$c$"], axis=1)
PLACES = pd.DataFrame(
    {"lat": [44, 45], "lon": [5, 359], "name": ["Rhône", "Dordogne"]}, ["007", "_b"]
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_share_an_axis_a_unit_and_a_legend():
    assert legend(plot.several_curves(FLOWS)) == ["007", "_b", r"\$c\$"]
    months = plot.several_curves(jaxfdc.select(FLOWS["007"], by="month"))
    assert legend(months)[::11] == ["January", "December"] and months.get_title() == "007"
    cubic, litres = FLOWS["007"].copy(), 1000 * FLOWS["007"]
    cubic.attrs["unit"], litres.attrs["unit"] = "m3/s", "L/s"
    ax = plot.several_curves({"Observed": cubic, "Simulated": litres}, colors=["k", "r"])
    np.testing.assert_allclose(*(line.get_ydata() for line in ax.lines))
    assert legend(ax) == ["Observed", "Simulated"] and ax.lines[1].get_color() == "r"


def test_a_second_call_adds_a_curve_that_can_be_told_apart():
    ax = plot.curves(jaxfdc.select(FLOWS, end="1992"))
    plot.curves(jaxfdc.select(FLOWS / 1000, start="1993"), ax=ax)
    assert legend(ax) == ["007, until 1992-12-31", "007, from 1993-01-01"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert (
        ax.get_ylim()[0]
        < ax.lines[1].get_ydata().min()
        < ax.lines[0].get_ydata().max()
        < ax.get_ylim()[1]
    )


def test_the_median_year_and_a_corrections_target():
    table = jaxfdc.curve(FLOWS["007"], kind="annual")
    (ax,) = plot.annual_curves(table)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table["flow"])
    ax = jaxfdc.correct(FLOWS**2, FLOWS).plot()
    assert legend(ax) == ["Observed", "Simulated", "Corrected"]
    assert ax.lines[0].get_ydata()[37] == pytest.approx(FLOWS["007"].median(), rel=1e-3)


def test_no_outlier_rules_the_colours_of_a_map():
    flows = np.append(np.random.default_rng(0).lognormal(0, 1.5, 199), [0, 1e6])
    table = pd.DataFrame({"Q95": flows, "lat": 45, "lon": np.linspace(0, 9, 201), "unit": "m3/s"})
    ax = plot.gauge_map(table, "Q95", borders=False)
    dots = ax.collections[-1]
    assert np.histogram(dots.norm(dots.get_array()), 10, (0, 1))[0].max() < 50
    assert ax.child_axes[0].get_ylabel() == "Q95 (m3/s)"
    norm = (
        plot.gauge_map(table, "Q95", center=1, limits=(0.5, 8), borders=False).collections[-1].norm
    )
    np.testing.assert_allclose(norm(np.array([0.5, 1, 8**0.5, 8])), [0, 0.5, 0.75, 1])
    with pytest.warns(jaxfdc.JaxfdcWarning, match="cannot be compared"):
        plot.gauge_map(table.assign(unit=["m3/s", "L/s", "m3/s"] * 67), "Q95", borders=False)


def test_a_grid_is_drawn_as_cells():
    coords = {"time": FLOWS.index.to_numpy(), "lat": [44.0, 45.0, 46.0], "lon": [5.0, 6.0]}
    flows = xarray.DataArray(
        FLOWS.to_numpy()[..., None] * [1, 2], coords, list(coords), name="flow"
    )
    dataset = jaxfdc.fit(flows, "kosugi2").to_xarray(like=flows)
    cells = plot.gauge_map(dataset, "a", limits=(0, 99)).collections[0]
    np.testing.assert_allclose(cells.get_array(), dataset["a"].squeeze())


@pytest.mark.parametrize("ending", ["geojson", "geoparquet"])
def test_a_gis_reads_the_points(cli, tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    FLOWS.to_parquet("flows.parquet")
    PLACES.rename_axis("gauge").to_csv("places.csv")
    words = f"curve flows.parquet --kind summary -o q.{ending}".split()
    assert "Give --attributes" in cli(*words).err
    assert cli(*words, "--attributes", "places.csv", "--add-attributes", "name").code == 0
    read = geopandas.read_file if ending == "geojson" else geopandas.read_parquet
    points = read(f"q.{ending}")
    assert points["gauge"].tolist() == list(FLOWS) and points["name"][0] == "Rhône"
    assert points.crs.equals("EPSG:4326", ignore_axis_order=True)
    assert [p and (p.x, p.y) for p in points.geometry] == [(5, 44), (-1, 45), None]
    np.testing.assert_allclose(points["Q50"], FLOWS.median())
    jaxfdc.fit(FLOWS, "kosugi2").save("fits.geojson", attributes=PLACES, columns=["all"])
    text = (tmp_path / "fits.geojson").read_text("utf-8")
    assert (
        json.loads(text, parse_constant=pytest.fail)["features"][1]["properties"]["name"]
        == "Dordogne"
    )
