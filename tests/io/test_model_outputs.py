"""Kinds of misreading that real exports and model outputs showed, on synthetic look-alikes."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray

import jaxfdc
from jaxfdc import JaxfdcWarning, ReadError


@pytest.fixture(autouse=True)
def no_stray_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", JaxfdcWarning)
        yield


def only(records):
    (series,) = records.values()
    return series


@pytest.mark.parametrize(
    "others", ["Sort", "SD CV n.missing MIN7 P10 P90", "invalid correction table", "albedo"]
)
def test_what_describes_a_series_is_no_gauge_and_no_cause_for_alarm(read_text, river, others):
    noise = {name: (name != "Sort") * river[::-1].to_numpy() / 7 for name in others.split()}
    name = {"Sort": "DAVG", "albedo": "discharge"}.get(others, "MEAN")
    table = pd.DataFrame({name: river, **noise})
    np.testing.assert_array_equal(only(read_text(table.to_csv())), river)


@pytest.mark.parametrize(
    "names", ["{}_obs {}_sim", "obs.{} mod.{}", "{} {}_simulated", "Qobs_{} Qsim_{}"]
)
def test_observed_and_simulated_columns_are_one_gauge(read_text, river, names):
    observed, simulated = names.split()
    columns = {observed.format(g): k * river for k, g in enumerate(("Exe", "0123"), 1)}
    columns |= {simulated.format(g): river**0.9 for g in ("Exe", "0123")}
    with pytest.warns(JaxfdcWarning, match="not read as flow"):
        records = read_text(pd.DataFrame(columns).to_csv())
    assert [own.iloc[0] for own in records.values()] == [river.iloc[0], 2 * river.iloc[0]]


@pytest.mark.parametrize("order", ["by time", "by reach"])
def test_reaches_with_no_dates_are_never_pooled(read_text, order):
    cells = [(reach, step) for step in range(9) for reach in range(1, 6)]
    rows = [
        f"{r} {r + 0.37 * (t % 4):.2f} {t / 3:.2f}"
        for r, t in (cells if order == "by time" else sorted(cells))
    ]
    with pytest.raises(ReadError, match="--gauge-column 1"):
        read_text("\n".join(rows), column=2)
    assert len(read_text("\n".join(rows), column=2, gauge_column=1)) == 5


def test_a_column_of_ids_needs_no_name(read_text, river):
    table = pd.concat({"Exe": river, "Wye": 2 * river}).rename("flow")
    assert list(read_text(table.to_csv())) == ["Exe", "Wye"]


def in_milliseconds(days):
    rows = [
        {"date": int(1000 * day.timestamp()), "value": 1.5 + k % 3} for k, day in enumerate(days)
    ]
    return json.dumps({"value": rows})


@pytest.mark.parametrize("zone", ["Europe/Stockholm", "America/Lima", "UTC"])
def test_a_local_midnight_in_milliseconds_begins_its_day(read_text, zone):
    days = pd.date_range("2013-03-20", periods=20, tz=zone)
    series = only(read_text(in_milliseconds(days), "flow.json"))
    assert list(series.index) == list(days.tz_localize(None))


def test_a_midnight_that_could_be_an_american_noon_is_warned_of(read_text):
    days = pd.date_range("2013-03-20", periods=20, tz="Asia/Kolkata")
    with pytest.warns(JaxfdcWarning, match="18:30 UTC was taken for the local midnight"):
        series = only(read_text(in_milliseconds(days), "flow.json"))
    assert list(series.index) == list(days.tz_localize(None))


def test_cells_and_names_tell_quantity_unit_and_id(read_text, river):
    table = pd.DataFrame({"_value": river, "_field": "flow_ls", "loc": 2206})
    records = read_text(table.to_csv())
    assert list(records) == ["2206"] and only(records).attrs["unit"] == "L/s"
    with pytest.raises(ReadError, match="height_abs"):
        read_text(table.assign(_field="height_abs").to_csv())
    for name, gauge in {
        "CAMELS_FI_hydromet_timeseries_896_19610101-20231231.csv": "896",
        "CAMELS_LUX_hydromet_timeseries_ID_01.csv": "01",
        "daily_flow_station_id_29605.csv": "29605",
        "catchment_id_5_ROSSVATN.csv": "5",
        "flows_1990.csv": "flows_1990",
    }.items():
        assert list(read_text(river.rename("flow").to_csv(), name)) == [gauge]
    assert only(read_text(river.rename("value").to_csv(), "exe_cfs.csv")).attrs["unit"] == "ft3/s"


def test_names_that_run_together_are_cut_above_their_fields(read_text):
    names = ["AREAkm2", "FLOW_OUTcms", "SED_OUTtons", "SEDCONCmg/kg", "TOT Nkg"]
    header = "       RCH      GIS   MON" + "".join(f"{name:>12}" for name in names)
    rows = [
        f"REACH{reach:5}{0:9}{step:>6}" + "".join(f"{reach + k + year / 8:12.4E}" for k in range(5))
        for year, step in enumerate(("1995", "1996", "1997", "3.0"))
        for reach in (1, 2)
    ]
    records = read_text("\n".join([header, *rows]) + "\n", "output.rch")
    assert list(records) == ["1", "2"] and records["2"].tolist() == [3, 3.125, 3.25]


def test_a_water_year_may_have_a_column_for_each_of_its_ends(read_text):
    months = "October,November,December,January,February,March,April,May,June,July,August,September"
    rows = [
        f"{y},{y + 1}," + ",".join(f"{y - 1960}.{m:02}" for m in range(12)) for y in (1965, 1966)
    ]
    series = only(read_text("\n".join([f"start,end,{months}", *rows])))
    assert (series["1965-10-01"], series["1967-01-01"]) == (5, 6.03)


def test_a_header_alone_is_refused(read_text):
    with pytest.raises(ReadError, match="before its data"):
        read_text("date,01013500,Rhine\n")


def test_one_page_of_a_reply_says_so(read_text):
    rows = [{"date": f"2020-01-0{day}", "flow": day / 2} for day in (1, 2)]
    with pytest.warns(JaxfdcWarning, match="one page.*2 of 44,733"):
        read_text(json.dumps({"count": 44733, "next": "/obs?cursor=2", "data": rows}), "a.json")
    read_text(json.dumps({"count": 2, "next": None, "data": rows}), "a.json")


def test_grdcs_monthly_columns_are_no_corrections(read_text):
    head = "# GRDC-No.: 123456\n# MEAN MONTHLY DISCHARGE (MQ)\n"
    head += "YYYY-MM-DD;hh:mm; Original; Calculated; Flag\n"
    cells = "5.0;5.5;99", "-999.0;6.5;100", "7.0;-999.0;0"
    rows = "".join(f"1990-0{month}-01;--:--;{own}\n" for month, own in enumerate(cells, 1))
    assert read_text(head + rows)["123456"].tolist() == [5, 6.5, 7]


def test_the_only_variable_in_a_unit_of_flow_is_the_flow(tmp_path, river):
    values = (("time", "seg"), np.outer(river, [1, 2]))
    variables = {"routedRunoff": (*values, {"units": "m3/s"}), "Storage2": values}
    dataset = xarray.Dataset(
        variables | {"reachID": ("seg", [77, 78])}, {"time": river.index.to_numpy()}
    )
    dataset.to_netcdf(tmp_path / "sim.nc")
    np.testing.assert_allclose(jaxfdc.read(tmp_path / "sim.nc")["78"], 2 * river)


def test_the_further_real_samples(shared):
    for row in pd.read_csv(shared / "formats/expected_more.csv", dtype={"gauge": str}).itertuples():
        found = jaxfdc.inspect(shared / "formats" / row.file).set_index("gauge")
        own = found.loc[row.gauge]
        assert len(found) == row.most_gauges and own["n_valid"] == row.n_valid
        assert own["mean"] == pytest.approx(row.mean, abs=1e-6)
        assert pd.isna(row.unit) or own["unit"] == row.unit
        assert pd.isna(row.start) or own["start"] == pd.Timestamp(row.start)
    with pytest.raises(ReadError, match="height_abs"):
        jaxfdc.read(shared / "formats/foen/export_b.csv")
