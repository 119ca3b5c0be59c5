import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, UsageError
from jaxfdc.scenarios.multipliers import design

TARGETS = ["center", "spread", "low"]
ACHIEVED = [f"achieved_{name}" for name in TARGETS]
RANGES = {"center": (0.7, 1.1), "spread": (0.8, 1.5), "low": (0.5, 1.1), "samples": 12}
both_cases = pytest.mark.parametrize("case", ["mean", "median"])


@pytest.fixture(scope="module")
def flows():
    return jaxfdc.synthetic_flows(3, 10, seed=3)


def statistics(values, case="mean", percentile=1):
    values = np.asarray(pd.DataFrame(values).dropna())
    low = np.percentile(values, percentile, axis=0, method="hazen")
    if case == "mean":
        return np.column_stack([values.mean(0), values.std(0), low])
    return np.column_stack([np.median(values, 0), values.std(0) / values.mean(0), low])


def quiet_series(result, gauge):
    with warnings.catch_warnings(action="ignore", category=JaxfdcWarning):
        return result.series(gauge)


@both_cases
@pytest.mark.parametrize("percentile", [1, 5, 12.5])
def test_series_have_their_targets_or_what_is_reported(flows, case, percentile):
    result = jaxfdc.make_scenarios(flows, **RANGES, case=case, low_percentile=percentile)
    table = result.to_frame()
    assert set(table.status) == {"ok", "floored"}
    for gauge, rows in table.groupby("gauge"):
        series = quiet_series(result, gauge)
        found, ok = statistics(series, case, percentile), (rows.status == "ok").to_numpy()
        scaled = statistics(flows[gauge], case, percentile) * rows.filter(like="_factor").values
        np.testing.assert_allclose(rows[TARGETS], scaled, rtol=1e-12)
        np.testing.assert_allclose(found[ok], scaled[ok], rtol=1e-9)
        np.testing.assert_allclose(found, rows[ACHIEVED], rtol=1e-9, atol=1e-14)
        np.testing.assert_allclose((series.dropna() == 0).mean(), rows.achieved_p_zero)


@both_cases
@pytest.mark.parametrize("days", [10, 11, 128, 129, 130, 1000, 100_001])
def test_multipliers_of_one_give_back_the_statistics_at_any_length(case, days):
    record = 1 + np.random.default_rng(days).lognormal(0, 1.5, days)
    result = jaxfdc.make_scenarios({"g": record}, case=case)
    np.testing.assert_allclose(
        statistics(result.series("g"), case), statistics(record, case), rtol=1e-9
    )


def test_parameters_match_scipy_and_the_continuous_inversion(flows):
    row = jaxfdc.make_scenarios(flows, center=0.7, spread=1.5, low=0.5).to_frame().iloc[0]
    z = stats.norm.ppf((np.arange(row.n_valid) + 0.5) / row.n_valid)

    def miss(b):
        mean, std, low = statistics(np.exp(b * z))[0]
        return std / (mean - low) - row.spread / (row.center - row.low)

    assert row.b == pytest.approx(optimize.brentq(miss, 0.01, 10), rel=1e-10)
    curve = stats.lognorm(row.continuous_b, row.continuous_c, row.continuous_a - row.continuous_c)
    assert [curve.mean(), curve.std(), curve.ppf(0.01)] == pytest.approx(list(row[TARGETS]))


def test_series_keep_dates_gaps_and_rank_order(flows):
    record = flows.iloc[:, 0].round(1) + 0.1
    record.iloc[100:130] = np.nan
    series = jaxfdc.make_scenarios(record, spread=1.3).series(record.name)[0]
    assert series.index.equals(record.index) and series.isna().equals(record.isna())
    by_level = series.groupby(record).agg(["min", "max"])
    assert (by_level["max"].values[:-1] < by_level["min"].values[1:]).all()


def test_tied_days_get_no_trend():
    record = np.tile([1.0, 1, 1, 1, 2, 9], 500) * np.random.default_rng(0).integers(1, 3, 3000)
    series = jaxfdc.make_scenarios({"g": record}).series("g")[0][record == 1]
    assert abs(stats.spearmanr(series.index, series).statistic) < 0.2


def test_an_intermittent_gauge_is_floored_and_warned_of(flows):
    result = jaxfdc.make_scenarios(flows["intermittent_002"])
    row = result.to_frame().iloc[0]
    assert (row.status, row.low) == ("floored", 0) and row.achieved_center > row.center
    with pytest.warns(JaxfdcWarning, match="most dry days get a small flow"):
        assert result.series("intermittent_002")[0].min() == 0


def test_infeasible_scenarios_are_listed_with_the_condition_and_the_shortfall(flows):
    record = flows.iloc[:, 0]
    result = jaxfdc.make_scenarios(record, spread=[1, 0.05, 1, 1e3], low=[1, 1, 1e3, 1])
    table = result.to_frame()
    assert table.status.tolist() == ["ok"] + ["infeasible"] * 3
    ratio = table.spread / (table.center - table.low)
    expected = [0.4299 - ratio[1], table.low[2] - table.center[2], ratio[3] - record.count() ** 0.5]
    np.testing.assert_allclose(table.shortfall[1:], expected, rtol=2e-3)
    for note, words in zip(table.note[1:], ["be over 0.4", "under the mean", "Lower"], strict=True):
        assert words in note
    with pytest.warns(JaxfdcWarning, match="3 of 4 series are left out"):
        assert result.series(record.name).count().tolist() == [record.count(), 0, 0, 0]


def test_bad_gauges_get_a_status_and_change_nothing(flows):
    healthy = flows.iloc[:, 0].to_numpy()
    gauges = {"none": [np.nan] * 20, "dry": [0] * 20, "short": [1, 2], "flat": [1] * 20}
    gauges |= {"mostly dry": [0] * 60 + list(range(1, 41)), "healthy": healthy}
    table = jaxfdc.make_scenarios(gauges, case="median").to_frame()
    statuses = ["no_data", "all_zero", "too_short", "constant", "infeasible", "ok"]
    assert table.status.tolist() == statuses and "Use the mean case" in table.note[4]
    alone = jaxfdc.make_scenarios({"healthy": healthy}, case="median").to_frame()
    pd.testing.assert_frame_equal(table[5:].reset_index(drop=True), alone, check_exact=True)
    assert jaxfdc.make_scenarios({}).to_frame().columns.equals(table.columns)


def test_the_unit_only_scales_the_result(flows):
    first, second = (jaxfdc.make_scenarios(flows * k, **RANGES).to_frame() for k in (1, 35.3147))
    scale = [35.3147, 1, 35.3147]
    np.testing.assert_allclose(first[["a", "b", "c"]] * scale, second[["a", "b", "c"]], rtol=1e-9)


def test_the_hypercube_fills_each_stratum_once_and_follows_its_seed():
    drawn = design((0.5, 1.5), 2, (0, 1), samples=50, seed=4)
    assert sorted(((drawn[0] - 0.5) * 50).astype(int)) == list(range(50))
    assert sorted((drawn[2] * 50).astype(int)) == list(range(50)) and (drawn[1] == 2).all()
    assert (drawn == design((0.5, 1.5), 2, (0, 1), 50, 4)).all()
    assert (drawn != design((0.5, 1.5), 2, (0, 1), 50, 5)).any()


@pytest.mark.parametrize(
    "options",
    [
        {"center": -0.3},
        {"spread": np.nan},
        {"low": "half"},
        {"center": [1, 2], "low": [1, 2, 3]},
        {"center": (1, 0.5), "samples": 5},
        {"samples": 5},
        {"low_percentile": 95},
    ],
)
def test_wrong_options_are_refused(flows, options):
    with pytest.raises(UsageError):
        jaxfdc.make_scenarios(flows, **options)


@pytest.mark.parametrize("case", ["mean", "median"])
def test_floods_that_move_against_the_center_are_told_and_scale_moves_all_alike(case, recwarn):
    flows = jaxfdc.synthetic_flows(3, 10)
    with pytest.warns(jaxfdc.JaxfdcWarning, match=r"against the center.*--scale"):
        jaxfdc.make_scenarios(flows, center=0.8, shape="record")
    recwarn.clear()
    scaled = jaxfdc.make_scenarios(flows, scale=[0.8, 1.3], case=case)
    for gauge, flow in flows.items():
        np.testing.assert_allclose(scaled.series(gauge), np.outer(flow, [0.8, 1.3]), rtol=1e-6)
    assert not recwarn.list


def test_the_command_scales_all_flows_with_one_flag(cli, tmp_path):
    jaxfdc.synthetic_flows(3, 10).to_parquet(flows := tmp_path / "flows.parquet")
    assert "--scale" in cli("scenarios", flows, "--center", 0.8).err
    outcome = cli(
        "scenarios", flows, "--scale", "0.7:0.9", "--samples", 4, "-o", tmp_path / "a.csv"
    )
    table = jaxfdc.read_table(tmp_path / "a.csv")
    assert "warning" not in outcome.err and table["center_factor"].nunique() == 4
    np.testing.assert_allclose(table["peak_ratio"], table["center_factor"], rtol=1e-6)
