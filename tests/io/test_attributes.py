"""Tables of attributes, as they really come."""

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from jaxfdc.io.attributes import match_attributes, read_attributes
from jaxfdc.io.basins import areas_in, names_in, positions_in


def table_of(text, tmp_path):
    (tmp_path / "about.csv").write_text(text, "utf-8")
    return read_attributes(tmp_path / "about.csv")


@pytest.mark.parametrize(
    ("theirs", "ours", "matched"),
    [
        (["camelsbr_17345000", "camelsbr_2"], ["17345000", "3"], [0, -1]),
        (["1013500", "2"], ["camels_01013500", "camels_2"], [0, 1]),
        (["USGS-01013500"], ["1013500"], [0]),
        (["camelsbr_10002", "camelsgb_10003"], ["10002"], [-1]),
        (["camelsbr_10002"], ["camelsgb_10002"], [-1]),
        (["x_007", "x_7"], ["07"], [-1]),
    ],
)
def test_ids_match_across_a_prefix_only_where_that_leaves_no_doubt(theirs, ours, matched):
    found = match_attributes(pd.DataFrame({"row": range(len(theirs))}, theirs), ours).table
    assert found["row"].fillna(-1).tolist() == matched


@pytest.mark.parametrize(
    ("name", "km2"),
    [
        *((name, 1) for name in ("cwc_area", "sit_area_topo", "uparea", "area_estreams", "AREA")),
        *((name, 1) for name in ("Gross Drainage Area (km2)", "DRAIN_SQKM", "catchmentArea [km²]")),
        *((name, 2.59) for name in ("drain_area_va", "Drainage area (sq. mi.)", "area_mi2")),
        ("area_ha", 0.01),
        ("Area (m2)", 1e-6),
        *((name, np.nan) for name in ("forest_area", "lake_area_frac", "Urban area (%)", "mare")),
    ],
)
def test_an_area_is_known_by_its_words_and_its_unit(name, km2):
    table = pd.DataFrame({"glacier_area": 9.0, name: [1.0]})
    np.testing.assert_allclose(areas_in(table), km2, rtol=1e-3)


@pytest.mark.parametrize(
    "names",
    ["lat_outlet lon_outlet", "cwc_lat cwc_lon", "sta_y_w84 sta_x_w84", "Latitude_WGS84 Long"],
)
def test_a_position_is_known_by_its_words(names):
    others = {"lat_va": 471415, "lat_centroid": 1, "long_term_mean": 2}
    table = pd.DataFrame(others | dict(zip(names.split(), ([47.2], [-99]), strict=True)))
    assert positions_in(table).to_numpy().tolist() == [[47.2, -99]]


@pytest.mark.parametrize(
    "text",
    [
        'gauge,lat,area\n007,"45,42",2.5\n008,"46,1",3.5\n',
        "site_no\tlat\tarea\n15s\t16s\t8s\n007\t45.42\t2.5\n",
        "gauge;lat;area\n-;deg;ha\n007;45,42;250\n",
        "gauge_id,007,the gauge's code\ngauge_lat,45.42,in degrees\narea_km2,2.5,of the basin\n",
        "gauge_id,007,008\ngauge_lat,45.42,46\narea,2.5,3\n",
    ],
)
def test_layouts(text, tmp_path):
    table = table_of(text, tmp_path)
    assert table.index[0] == "007" and set(table.index) <= {"007", "008"}
    assert (positions_in(table)["lat"].iloc[0], areas_in(table).iloc[0]) == (45.42, 2.5)


def test_the_real_tables(shared):
    folder = shared / "formats/attributes"
    together = read_attributes([folder / "camels_clim.txt", folder / "camels_topo.txt"])
    assert together.loc["01013500", "p_mean"] == pytest.approx(3.1267, abs=1e-4)
    table = read_attributes(folder)
    assert "15s" not in table.index and len(table) < 800
    areas = {"01AA002": 598, "5722002": 637.9595, "01013500": 2252.7, "camelsbr_17345000": 495.2821}
    np.testing.assert_allclose(areas_in(table)[list(areas)], list(areas.values()), rtol=1e-6)
    assert positions_in(table).notna().all(axis=None)
    assert names_in(table)["5722002"] == "Rio Mapocho En Los Almendros"


def test_the_command_joins_tables_and_counts_the_gauges_with_no_row(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = [str(1000 + k) for k in range(12)]
    jaxfdc.synthetic_flows(12, 2).set_axis(ids, axis=1).to_csv("flows.csv")
    (tmp_path / "about").mkdir()
    areas = pd.DataFrame({"gauge_id": ["camelsgb_1000", "camelsgb_1001"], "area": [86.4, 864]})
    areas.to_csv("about/areas.csv", index=False)
    pd.DataFrame({"gauge": ["1000"], "area": 1, "lat": 50, "lon": 1}).to_csv(
        "about/more.csv", index=False
    )
    (tmp_path / "about/readme.txt").write_text("These are the attributes.\n")
    words = "inspect flows.csv --unit mm/day --to-unit m3/s --add-attributes lat -o out.csv"
    for given in ("about", "about/areas.csv --attributes about/more.csv"):
        err = cli(*f"{words} --attributes {given}".split()).err
        (line,) = (line for line in err.splitlines() if line.startswith("jaxfdc:"))
        assert all(part in line for part in ("10 gauges", "'1002'", "'camelsgb_1000'"))
        table = pd.read_csv("out.csv")
        assert table["area_km2"].tolist() == [86.4, 864] and table["lat"][0] == 50
    assert (
        "one of the inputs"
        in cli("inspect", "flows.csv", "--attributes", "about", "-o", "about/more.csv").err
    )
