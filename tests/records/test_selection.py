import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, UsageError


@pytest.fixture
def flows():
    dates = pd.date_range("2000-10-01", "2003-01-15")
    series = pd.Series(np.random.default_rng(0).lognormal(size=len(dates)), dates, name="a")
    return series.drop(pd.Timestamp("2001-05-05"))


def test_a_stub_of_a_water_year_is_left_out_and_reported(flows):
    with pytest.warns(JaxfdcWarning, match="Incomplete"):
        years = jaxfdc.select(flows, max_missing=0.05, by="water-year")
    assert {key: len(years[key]) for key in years} == {("a", "2001"): 364, ("a", "2002"): 365}
    assert jaxfdc.inspect(years)["note"][0] == "incomplete water years left out: 2003"


@pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")
def test_completeness_counts_absent_rows_the_season_and_the_time_step(flows):
    def years(series, **options):
        return [y for _, y in jaxfdc.select(series, max_missing=0, by="water-year", **options)]

    assert years(flows) == ["2002"]
    assert years(flows, months="nov-dec") == ["2001", "2002", "2003"]
    assert years(flows.resample("MS").mean()) == ["2001", "2002"]
    assert years(flows.resample("6h").ffill(), water_year_start=1) == ["2001", "2002"]
    assert years(flows[:5]) == [""]


@pytest.mark.parametrize("winter", ["nov-feb", "11-2", "NDJF", "November to February"])
def test_november_to_february_is_one_season(flows, winter):
    expected = flows[flows.index.month.isin([11, 12, 1, 2])].to_dict()
    assert jaxfdc.select(flows, months=winter)["a"].to_dict() == expected
    grouped = jaxfdc.select(flows, seasons=winter, by="season")
    assert {key: grouped[key].to_dict() for key in grouped} == {("a", winter): expected}


def test_groups_share_out_the_record(flows):
    months = jaxfdc.inspect(jaxfdc.select(flows, by="month"))
    np.testing.assert_allclose(months["mean"], flows.groupby(flows.index.month).mean())
    seasons = jaxfdc.inspect(jaxfdc.select(flows, by="season"))
    assert seasons["group"].tolist() == ["DJF", "MAM", "JJA", "SON"]
    assert seasons["n_valid"].sum() == len(flows)


@pytest.mark.parametrize(("start", "end"), [("2001", "2001"), ("2001-02", "2002-03-04")])
def test_a_date_range_includes_all_of_its_end(flows, start, end):
    hourly = flows.resample("6h").ffill()
    assert jaxfdc.select(hourly, start=start, end=end)["a"].to_dict() == hourly[start:end].to_dict()


@pytest.mark.parametrize(
    ("period", "rule"),
    [("daily", "D"), ("weekly", "W-MON"), ("monthly", "MS"), ("annual", "YS-OCT")],
)
def test_means_equal_those_of_pandas(flows, period, rule):
    hourly = flows.asfreq("D").resample("6h").ffill()
    hourly *= 1 + hourly.index.hour
    expected = hourly.resample("D").mean().resample(rule, closed="left", label="left").mean()
    found = jaxfdc.select(hourly, aggregate=period)["a"]
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected)


def test_a_season_is_not_cut_by_the_turn_of_the_water_year(flows):
    found = jaxfdc.select(flows, by="season", aggregate="annual")["a", "SON"]
    assert found["2001-09-01"] == pytest.approx(flows["2001-09":"2001-11"].mean())


@pytest.mark.parametrize(
    "options",
    [
        {"months": 13},
        {"start": "03/04/2001"},
        {"start": "2002", "end": "2001"},
        {"max_missing": 5},
        {"water_year_start": 0},
        {"by": "week"},
        {"end": "2001-02-30"},
        {"window": 0},
        {"zero_below": -1},
        {"gauge": []},
    ],
)
def test_wrong_options_are_refused(flows, options):
    with pytest.raises(UsageError):
        jaxfdc.select(flows, **options)


def test_a_gauge_without_dates_stops_no_other(flows):
    table = jaxfdc.inspect(jaxfdc.select({"a": flows, "b": [1, 2]}, months=6))
    assert table["n_valid"].tolist() == [60, 0]
    with pytest.raises(UsageError, match="needs dates"):
        jaxfdc.select([1, 2], months=6)


@pytest.mark.parametrize("gauge", ["0102,x", ["102", "x"], (102, "x"), ["USGS-0102", "x"]])
def test_gauges_are_chosen_by_id(gauge):
    flows = dict.fromkeys(["0101", "0102", "x:1", "x:2", "Thames, Kingston"], (1, 2))
    assert list(jaxfdc.select(flows, gauge=gauge)) == ["0102", "x:1", "x:2"]
    assert list(jaxfdc.select(flows, gauge="Thames, Kingston")) == ["Thames, Kingston"]
    with pytest.raises(UsageError, match=r"no gauge '0103'.*'0101'"):
        jaxfdc.select(flows, gauge=["0101", "0103"])


@pytest.mark.parametrize("zeros", [0, 10])
def test_dry_days_that_hold_a_trace_are_pointed_out_until_a_threshold_is_set(zeros):
    flows = np.r_[np.zeros(zeros), np.full(30 - zeros, 1e-15), np.linspace(0.5, 2, 70)]
    with pytest.warns(JaxfdcWarning, match="--zero-below"):
        assert "--zero-below" in jaxfdc.fit(flows, "kosugi2").to_frame()["note"][0]
    with warnings.catch_warnings(action="error"):
        row = jaxfdc.curve(jaxfdc.select(flows, zero_below=1e-6), kind="summary").iloc[0]
    assert row["p_zero"] == 0.3
    assert row["note"] == f"{30 - zeros} values below 1e-06 counted as zero"


def test_moving_means_are_those_of_pandas_and_never_span_a_gap(flows):
    expected = flows.asfreq("D").rolling(7).mean()[flows.index]
    np.testing.assert_allclose(jaxfdc.select(flows, window=7)["a"], expected)
    june = jaxfdc.select(flows.asfreq("D").resample("6h").ffill(), window=7, months=6)["a"]
    np.testing.assert_allclose(june, expected[expected.index.month == 6])
    assert jaxfdc.select([5, 1, 0, 0, 0], window=3)["0"].tolist()[2:] == [2, 1 / 3, 0]
    assert jaxfdc.select(flows[:3], window=7)["a"].isna().all()
    monthly = jaxfdc.curve(flows.resample("MS").mean(), window=7).iloc[0]
    assert (monthly["status"], "no 7-day means" in monthly["note"]) == ("no_data", True)


def test_the_command_has_the_same_selection(flows, cli, tmp_path):
    pd.DataFrame({"a": flows, "b": flows}).rename_axis("date").to_csv(path := tmp_path / "q.csv")
    options = ["--kind", "summary", "--gauge", "b", "--window", "7", "--zero-below", "2"]
    found = pd.read_csv(io.StringIO(cli("curve", path, *options).out))
    expected = flows.where(flows >= 2, 0).asfreq("D").rolling(7).mean().median()
    assert found[["gauge", "Q50"]].to_numpy().tolist() == [["b", pytest.approx(expected)]]
    outcome = cli("curve", path, "--gauge", "c")
    assert (outcome.code, "no gauge 'c'" in outcome.err) == (2, True)


def test_records_show_and_plot_themselves():
    records = jaxfdc.select(jaxfdc.synthetic_flows(12, 1).rename(columns={"snow_001": "<b>"}))
    assert repr(records).startswith("Records of 12 gauges\n")
    assert max(map(len, repr(records).splitlines())) <= 80
    assert "2 more rows" in repr(records)
    assert "&lt;b&gt;" in records._repr_html_()
    assert len(records.plot(gauges=["<b>"])[0].lines) == 1
    assert repr(jaxfdc.select({})) == "Records of 0 gauges"
