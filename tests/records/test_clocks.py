"""Time zones, summer time, model calendars and time bounds."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxfdc
from jaxfdc import JaxfdcError, JaxfdcWarning
from jaxfdc.records import calendars
from jaxfdc.records.clock import read_times, time_index

CALENDARS = ["360_day", "noleap", "all_leap", "julian"]


def river(index, seed=0):
    return pd.Series(np.random.default_rng(seed).lognormal(size=len(index)), index, name="a")


def model_run(calendar, periods=1500, freq="D", start="1899-10-01"):
    time = xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)
    return xr.DataArray(river(time).to_numpy(), {"time": time}, name="q")


def saved(data, tmp_path, **encoding):
    data.to_netcdf(tmp_path / "q.nc", encoding=encoding)
    return jaxfdc.read(tmp_path / "q.nc")


@pytest.mark.parametrize("zone", ["America/Denver", "Australia/Sydney", "Asia/Kolkata"])
@pytest.mark.parametrize("start", ["2020-03-01", "2020-06-01", "2020-10-01"])
@pytest.mark.parametrize("freq", ["h", "D"])
def test_instants_are_matched_and_not_clock_readings(zone, start, freq):
    utc = river(pd.date_range(start, periods=1000, freq=freq, tz="UTC"))
    local = utc.tz_convert(zone)
    for pair in ((utc, local), (local, utc), (jaxfdc.select(local).to_frame(), utc)):
        assert jaxfdc.evaluate(*pair)[["nse", "n"]].iloc[0].tolist() == [1, 1000]


@pytest.mark.parametrize("zone", ["America/Denver", "Australia/Sydney"])
def test_a_local_day_is_the_same_day_in_any_zone(zone):
    days = river(pd.date_range("2020-01-01", periods=400))
    local = days.tz_localize(zone)
    for other in (days, days.tz_localize("UTC"), local.tz_convert("UTC")):
        assert jaxfdc.evaluate(other, local)[["nse", "n"]].iloc[0].tolist() == [1, 400]


def test_daily_means_of_different_zones_are_pointed_out():
    utc = river(pd.date_range("2020-01-01", periods=200, freq="h", tz="UTC"))
    days = (jaxfdc.select(s, aggregate="daily") for s in (utc, utc.tz_convert("America/Denver")))
    assert "begin 7 h apart" in jaxfdc.evaluate(*days)["note"][0]


def test_times_come_back_in_their_zone_and_line_up_in_one_table():
    local = river(pd.date_range("2020-10-24", periods=72, freq="h", tz="Europe/Paris", unit="us"))
    records = jaxfdc.select({"paris": local, "utc": local.tz_convert("UTC")})
    assert records["paris"].index.equals(local.index)
    np.testing.assert_array_equal(records.to_frame().T, [local, local])


@pytest.mark.parametrize("spelled", [pd.Timestamp.isoformat, pd.Timestamp.to_pydatetime])
def test_offsets_in_text_are_a_zone_too(spelled):
    local = river(pd.date_range("2020-10-24", periods=72, freq="h", tz="Europe/Paris"))
    written = local.set_axis(pd.Index([spelled(time) for time in local.index], dtype=object))
    assert jaxfdc.evaluate(written, local.tz_convert("UTC"))["nse"][0] == 1


def test_a_zone_on_one_side_only_is_pointed_out():
    local = river(pd.date_range("2020-01-01", periods=72, freq="h", tz="America/Denver"))
    with pytest.warns(JaxfdcWarning, match="Only one of the series states its time zone"):
        table = jaxfdc.evaluate(local.tz_localize(None), local)
    assert "taken as UTC-7" in table["note"][0]


def test_a_period_may_be_given_in_any_zone():
    local = river(pd.date_range("2020-01-01", "2020-08-01", freq="h", tz="America/Denver"))
    for start in ("2020-07-01 12:00-06:00", pd.Timestamp("2020-07-01 18:00", tz="UTC")):
        assert jaxfdc.select(local, start=start)["a"].iloc[0] == local["2020-07-01 12:00"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize(
    "arrange", [lambda s: s, lambda s: s[::-1], lambda s: s.sort_index(kind="stable")]
)
def test_both_of_the_repeated_autumn_hours_count(zone, arrange):
    zoned = river(pd.date_range("2019-01-01", "2021-01-01", freq="30min", tz=zone))
    found = jaxfdc.select(arrange(zoned.tz_localize(None)))
    np.testing.assert_array_equal(found["a"], zoned)
    assert found["a"].index.to_series().diff().nunique() == 1
    assert "summer time" in jaxfdc.inspect(found)["note"][0]


def test_the_repeated_hour_counts_in_a_file(tmp_path):
    hours = pd.date_range("2020-10-24", periods=48, freq="h", tz="Europe/Berlin", name="date")
    river(hours.tz_localize(None)).to_csv(tmp_path / "flow.csv")
    assert jaxfdc.inspect(tmp_path / "flow.csv")["n_valid"][0] == 48


@pytest.mark.parametrize("twice", ["2020-10-18 02:00", "2020-10-25 14:00"])
def test_any_other_repeated_hour_is_refused(twice):
    hours = river(pd.date_range("2020-10-01", "2020-11-01", freq="h"))
    with pytest.raises(JaxfdcError, match=f"different values for {twice[:10]}"):
        jaxfdc.select(pd.concat([hours, hours[[twice]] + 1]).sort_index())


@pytest.mark.parametrize("calendar", CALENDARS)
def test_calendars_agree_with_cftime(calendar):
    seconds = np.sort(np.random.default_rng(0).integers(-(10**10), 10**10, 5000))
    days = pd.Index(cftime.num2date(seconds, "seconds since 1970-01-01", calendar))
    dates, clock = read_times(days)
    np.testing.assert_array_equal(calendars.elapsed(dates, calendar), seconds * 10**6)
    np.testing.assert_array_equal(calendars.from_elapsed(seconds * 10**6, calendar), dates)
    assert [str(day) for day in time_index(dates, clock)] == [str(day) for day in days]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.filterwarnings("ignore:Incomplete water years")
def test_months_and_water_years_follow_the_calendar(calendar, in_file, tmp_path):
    run = model_run(calendar)
    records = saved(run, tmp_path) if in_file else jaxfdc.select(run)
    assert list(map(str, records["q"].index)) == list(map(str, run.indexes["time"]))
    assert jaxfdc.inspect(records)[["n_absent", "step_days"]].iloc[0].tolist() == [0, 1]
    months = jaxfdc.inspect(jaxfdc.select(records, by="month"))
    np.testing.assert_allclose(months["mean"], run.groupby("time.month").mean())
    years = jaxfdc.select(records, max_missing=0, by="water-year")
    whole = run.resample(time="YS-OCT").count().to_numpy()[:4].tolist()
    assert [len(series) for series in years.values()] == whole
    for period, rule in (("daily", "D"), ("monthly", "MS"), ("annual", "YS-OCT")):
        means = jaxfdc.select(records, aggregate=period)["q"]
        np.testing.assert_allclose(means, run.resample(time=rule).mean())
    np.testing.assert_allclose(jaxfdc.select(records, window=7)["q"], run.rolling(time=7).mean())


@pytest.mark.parametrize(("end", "days"), [("1900-02", 30), ("1900-02-30", 30), ("1900-02-28", 28)])
def test_a_february_of_thirty_days_can_be_selected(end, days):
    run = model_run("360_day", freq="6h", periods=2000)
    assert len(jaxfdc.select(run, start="1900-02", end=end)["q"]) == 4 * days
    assert len(jaxfdc.select(run, start="1900-02", end=end, aggregate="daily")["q"]) == days


def test_days_at_noon_belong_to_their_day(tmp_path):
    found = saved(model_run("360_day", start="2000-02-28 12:00", periods=9), tmp_path)["q"]
    assert str(found.index[2]) == "2000-02-30 00:00:00"


def test_a_model_calendar_survives_text():
    series = model_run("360_day", 400).to_series()
    written = series.set_axis(series.index.strftime("%Y-%m-%d"))
    assert jaxfdc.select(written)["q"].index.equals(series.index)


def test_days_of_different_calendars_are_not_matched_but_their_months_are():
    run, real = model_run("360_day", start="2000-01-01"), river(pd.date_range("2000", "2003"))
    table = jaxfdc.evaluate(run, real)
    assert (table["status"][0], "360_day" in table["note"][0]) == ("not_comparable", True)
    monthly = (jaxfdc.select(flows, aggregate="monthly") for flows in (run, real))
    assert jaxfdc.evaluate(*monthly)["n"][0] == 37
    assert jaxfdc.evaluate(run, run)[["nse", "n"]].iloc[0].tolist() == [1, 1500]


def bounded(edges, values, stamps):
    time = ("time", stamps, {"bounds": "time_bnds"})
    bounds = (("time", "nv"), np.column_stack([edges[:-1], edges[1:]]))
    dataset = xr.Dataset({"q": ("time", values), "time_bnds": bounds}, {"time": time})
    dataset["time"].encoding["units"] = "hours since 2000-01-01"
    return dataset


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
@pytest.mark.parametrize("in_file", [False, True])
def test_a_mean_stamped_at_its_end_belongs_to_its_bounds(calendar, in_file, tmp_path):
    edges = xr.date_range("2001-01-01", periods=13, freq="MS", calendar=calendar)
    dataset = bounded(edges, np.arange(1.0, 13), edges[1:])
    records = saved(dataset, tmp_path) if in_file else dataset
    assert jaxfdc.inspect(jaxfdc.select(records, by="month"))["mean"].tolist() == [*range(1, 13)]
    assert jaxfdc.inspect(records)["mean"][0] == 6.5


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("stamp", [0, 0.5])
def test_times_that_are_counted_in_months(calendar, stamp, tmp_path):
    attrs = {"units": "months since 1900-01-01", "calendar": calendar}
    run = xr.DataArray(
        np.arange(1.0, 13), {"time": ("time", np.arange(12) + 1200 + stamp, attrs)}, name="q"
    )
    for flows in (run, saved(run, tmp_path)):
        assert jaxfdc.select(flows, start="2000-03", end="2000-03")["q"].item() == 3
    run["time"].attrs["units"] = "fortnights since 1900-01-01"
    with pytest.raises(JaxfdcError, match="fortnights"):
        jaxfdc.select(run)


def test_months_that_begin_on_another_clocks_evening():
    edges = pd.date_range("2001-01-01", periods=13, freq="MS") - pd.Timedelta("1h")
    assert jaxfdc.select(bounded(edges, np.arange(1.0, 13), edges[1:]), months=1)["q"].item() == 1


def test_bounds_state_how_long_each_value_lasts(tmp_path):
    edges = pd.Timestamp("2001-01-01") + pd.to_timedelta([0, 1, 4, 10], "h")
    records = saved(bounded(edges, [10.0, 2.0, 1.0], edges[1:]), tmp_path)
    assert jaxfdc.inspect(records)[["mean", "n_valid"]].iloc[0].tolist() == [2.2, 3]


def test_bounds_that_were_left_behind_are_named():
    edges = pd.date_range("2001-01-01", periods=13, freq="MS")
    with pytest.warns(JaxfdcWarning, match="time_bnds.*whole Dataset"):
        jaxfdc.select(bounded(edges, np.arange(1.0, 13), edges[1:])["q"], months=1)


@pytest.mark.parametrize(("unit", "freq"), [("hours", "h"), ("days", "D")])
def test_the_zone_in_cf_units_is_kept(unit, freq, tmp_path):
    local = river(pd.date_range("2001-01-01", periods=50, freq=freq, tz="Etc/GMT-10"))
    time = ("time", np.arange(50), {"units": f"{unit} since 2001-01-01 00:00:00 +10:00"})
    records = saved(xr.DataArray(local.to_numpy(), {"time": time}, name="q"), tmp_path)
    assert records["q"].index[0] == pd.Timestamp("2001-01-01")
    assert jaxfdc.evaluate(records, local.tz_convert("UTC"))["nse"][0] == 1


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
def test_a_correction_comes_back_in_its_calendar(calendar, cli, tmp_path):
    run, observed = model_run(calendar, start="1999-10-01"), river(pd.date_range("1999", "2005"))
    days = list(map(str, run.indexes["time"]))
    flows = jaxfdc.correct(run, observed, by="month", train=("2000", "2002")).flows
    assert (list(map(str, flows.index)), flows.attrs["calendar"]) == (days, calendar)

    run.to_netcdf(tmp_path / "run.nc")
    observed.rename_axis("date").to_csv(target := tmp_path / "a.csv")
    for path in (tmp_path / "out.nc", tmp_path / "out.csv", tmp_path / "out.parquet"):
        assert cli("correct", tmp_path / "run.nc", "--target", target, "-o", path).code == 0
        assert [str(day)[:10] for day in jaxfdc.read_table(path)["date"]] == [d[:10] for d in days]
        assert list(map(str, jaxfdc.read(path).to_frame().index)) == days
    written = xr.load_dataset(tmp_path / "out.nc")["date"].to_numpy()
    assert written.tolist() == run.indexes["time"].tolist()
