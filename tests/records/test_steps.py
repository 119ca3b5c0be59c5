"""Each value weighs its duration, and a gap stays a gap."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxfdc
from jaxfdc import losses, metrics
from jaxfdc.io.flows import as_records
from jaxfdc.records.collection import members
from jaxfdc.study.stored_records import records_from, records_table

START = pd.Timestamp("2001-01-01")


def logged(*spells):
    """From (step, count, flow) for each spell of a logger."""
    steps = np.concatenate([[pd.Timedelta(step)] * count for step, count, _ in spells])
    times = pd.DatetimeIndex(START + pd.to_timedelta(np.cumsum(steps) - steps))
    return pd.Series(np.concatenate([np.full(n, q, float) for _, n, q in spells]), times, name="a")


FLOOD = logged(("1h", 240, 3), ("1min", 720, 90))


def mean(flows):
    """As the studies see it."""
    return np.nanmean(members(as_records(flows))[0].values)


@pytest.mark.parametrize("in_file", [False, True])
def test_a_flood_that_is_logged_every_minute_weighs_its_duration(in_file, tmp_path):
    FLOOD.rename_axis("date").to_csv(tmp_path / "a.csv")
    flows = jaxfdc.read(tmp_path / "a.csv") if in_file else jaxfdc.select(FLOOD)
    row = jaxfdc.curve(flows, kind="summary", percentiles=[4, 10], at_flow=90).iloc[0]
    assert row[["Q4", "Q10", "n_valid"]].tolist() == [90, 3, 960]
    assert row["exceedance_90"] == pytest.approx(1 / 21, abs=1e-4)
    facts = jaxfdc.inspect(flows).iloc[0]
    assert facts[["mean", "n_valid", "n_absent"]].tolist() == [pytest.approx(150 / 21), 960, 0]
    assert "weighs its duration" in facts["note"]
    assert flows["a"].to_dict() == FLOOD.to_dict()


@pytest.mark.parametrize(
    "spells",
    [
        [("1min", 720, 90), ("1h", 240, 3)],
        [("1D", 10, 3), ("1h", 12, 90), ("1D", 10, 2)],
        [("1h", 5000, 1), ("15min", 20000, 2), ("5min", 300, 40), ("15min", 900, 3)],
        [("7D", 200, 1), ("1D", 1000, 5)],
        [("15min", 500, 1), ("10min", 500, 4)],
    ],
)
def test_any_change_of_step_is_weighted_exactly(spells):
    times = [pd.Timedelta(step).total_seconds() * count for step, count, _ in spells]
    assert mean(logged(*spells)) == pytest.approx(np.average([s[2] for s in spells], weights=times))


@pytest.mark.parametrize("seed", range(5))
def test_a_logger_that_keeps_no_step(seed):
    rng = np.random.default_rng(seed)
    flow = np.exp(np.sin(np.arange(3000) / 40) * 2)
    seconds = np.ceil(rng.exponential(3600 / flow))
    outage = 90 * 86400 * (np.arange(3000) > 1500)
    series = pd.Series(flow, START + pd.to_timedelta(seconds.cumsum() - seconds + outage, "s"))
    assert mean(series) == pytest.approx(np.average(flow, weights=seconds), rel=0.003)


@pytest.mark.parametrize("change", [0.01, 0.03, 0.1])
def test_a_logger_that_leaves_out_unchanged_values(change):
    rng = np.random.default_rng(0)
    flow = 1 + lfilter([1], [1, -0.97], rng.exponential(20, 9000) * (rng.random(9000) < 0.005))
    rows = [0]
    for row in range(1, len(flow)):
        if abs(flow[row] / flow[rows[-1]] - 1) > change or row - rows[-1] == 24:
            rows.append(row)
    series = pd.Series(flow, pd.date_range(START, periods=len(flow), freq="h")).iloc[rows]
    assert mean(series) == pytest.approx(series.asfreq("h").ffill().mean(), rel=0.01)


@pytest.mark.parametrize("freq", ["15min", "h", "D", "B", "W", "MS", "ME", "YS"])
@pytest.mark.parametrize("absent", [0, 0.02, 0.3, 0.6])
def test_gaps_in_an_even_record_stay_gaps(freq, absent):
    rng = np.random.default_rng(1)
    times = pd.date_range("1800", periods=400 if freq == "YS" else 4000, freq=freq)
    series = pd.Series(rng.lognormal(size=len(times)), times).drop(times[100:160])
    series = series[rng.random(len(series)) >= absent]
    np.testing.assert_array_equal(members(as_records(series))[0].values, series)


@pytest.mark.parametrize(("freq", "seconds"), [("15min", 20), ("D", 4 * 3600)])
def test_jitter_is_no_change_of_step(freq, seconds):
    rng = np.random.default_rng(2)
    times = pd.date_range(START, periods=3000, freq=freq).delete(slice(50, 90))
    times += pd.to_timedelta(rng.integers(seconds, size=len(times)), "s")
    assert members(as_records(pd.Series(1.0, times)))[0].logged is None


def test_the_time_since_a_start_weighs_too():
    elapsed = FLOOD.set_axis(FLOOD.index - START)
    assert mean(elapsed) == pytest.approx(150 / 21)
    assert losses.empirical_fdc(elapsed, 0.1) == 3


def test_a_gap_in_an_uneven_record_is_not_filled():
    series = logged(("1h", 480, 3), ("1min", 720, 90))
    series.iloc[99] = 1000
    expected = (1000 + 3 * 239 + 90 * 12) / 252
    assert mean(series.drop(series.index[100:340])) == pytest.approx(expected)
    series.iloc[100:340] = np.nan
    assert mean(series) == pytest.approx(expected)


def test_one_gauges_burst_does_not_change_its_neighbour():
    hourly = logged(("1h", 240, 3), ("1h", 12, 50))
    table = jaxfdc.inspect(pd.concat({"a": FLOOD, "b": hourly}, axis=1, sort=True))
    np.testing.assert_allclose(table["mean"], [150 / 21, hourly.mean()])


def test_very_many_gaps_are_pointed_out():
    series = logged(("15min", 1000, 1))[np.random.default_rng(0).random(1000) < 0.5]
    assert "count as gaps" in jaxfdc.inspect(series)["note"][0]


def test_selections_and_means_keep_the_weights():
    series = logged(("1h", 252, 3), ("1min", 720, 90), ("1h", 48, 1))
    assert jaxfdc.select(series, aggregate="daily")["a"]["2001-01-11"] == 46.5
    day = jaxfdc.select(series, start="2001-01-11", end="2001-01-11", zero_below=4, by="month")
    assert jaxfdc.inspect(day)[["mean", "n_valid", "n_zero"]].iloc[0].tolist() == [45, 732, 12]
    assert jaxfdc.curve(day, kind="summary")["p_zero"][0] == 0.5


def test_scores_and_losses_weigh_durations():
    simulated = FLOOD.where(FLOOD < 50, 69)
    assert jaxfdc.evaluate(simulated, FLOOD)[["mae", "n"]].iloc[0].tolist() == [1, 960]
    hourly = simulated.asfreq("h")
    assert jaxfdc.evaluate(hourly, FLOOD)[["mae", "n"]].iloc[0].tolist() == [1, 252]
    assert metrics.mae(simulated.to_numpy(), FLOOD) == pytest.approx(1)
    assert losses.empirical_fdc(FLOOD, 0.1) == 3


def test_a_fit_is_that_of_the_filled_record():
    series = FLOOD * np.random.default_rng(0).lognormal(size=len(FLOOD))
    fits = jaxfdc.fit({"a": series, "b": series.resample("min").ffill()}, "kosugi2").to_frame()
    np.testing.assert_allclose(*fits[["a", "b"]].to_numpy())


def test_a_stored_record_keeps_its_stamps_and_its_zone():
    records = as_records(FLOOD.tz_localize("Europe/Paris"))
    restored = records_from(records_table(records))
    pd.testing.assert_series_equal(restored["a"], records["a"])
    assert mean(restored) == pytest.approx(150 / 21)


@pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")
def test_a_real_hourly_record_keeps_its_mean_however_it_is_thinned(shared):
    (hourly,) = jaxfdc.read(shared / "formats/wiski").values()
    hourly = hourly.dropna()
    in_flood = hourly.groupby(hourly.index.date).transform("max") > hourly.quantile(0.8)
    changes = np.log(hourly.clip(1e-3)).floordiv(0.05).diff() != 0
    for kept in (in_flood | (hourly.index.hour % 6 == 0), changes):
        assert hourly[kept].mean() > 1.1 * hourly.mean()
        assert mean(hourly[kept]) == pytest.approx(hourly.mean(), rel=0.01)
