import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxfdc
from jaxfdc import JaxfdcError, JaxfdcWarning

DATES = pd.date_range("2000-01-01", "2002-12-31", name="date")


def river(seed, spread=1.0):
    season = np.cos(2 * np.pi * DATES.day_of_year / 365)
    return pd.Series(
        np.exp(season + np.random.default_rng(seed).normal(0, spread, len(DATES))), DATES
    )


OBSERVED = pd.DataFrame({"007": river(1), "b": 5 * river(2)})
SIMULATED = pd.DataFrame({"007": river(3, 0.5), "b": river(4, 0.5)})
CURVE = pd.DataFrame({"exceedance": [0.1, 0.5, 0.9], "flow": [10.0, 2.0, 0.5]})


def test_takes_the_observed_distribution_in_the_simulated_order():
    result = jaxfdc.correct(SIMULATED, OBSERVED[["b", "007"]].rename(columns={"007": "7"}))
    np.testing.assert_allclose(np.sort(result.flows, axis=0), np.sort(OBSERVED, axis=0), rtol=1e-12)
    pd.testing.assert_frame_equal(result.flows.rank(), SIMULATED.rank(), check_freq=False)
    assert result.summary["status"].tolist() == ["ok", "ok"]
    assert result.summary["n_extrapolated"].tolist() == [0, 0]


def test_agrees_with_the_pure_function_and_counts_extrapolated_days(x64):
    gappy = SIMULATED.mask(SIMULATED.rank() % 10 == 0)
    result = jaxfdc.correct(gappy, CURVE)
    flow, beyond = jaxfdc.correct_flows(gappy["b"].to_numpy(), *CURVE.to_numpy().T)
    np.testing.assert_allclose(result.flows["b"], flow, rtol=1e-12)
    np.testing.assert_array_equal(result.extrapolated["b"], beyond)
    count = gappy["b"].count()
    assert result.summary.loc[1, ["n", "n_extrapolated"]].tolist() == [
        count,
        2 * ((count + 1) // 10),
    ]


def test_each_month_takes_its_own_distribution():
    flows = jaxfdc.correct(SIMULATED, OBSERVED, by="month").flows
    for month in range(1, 13):
        days = DATES.month == month
        np.testing.assert_allclose(np.sort(flows["b"][days]), np.sort(OBSERVED["b"][days]))


def test_months_missing_from_the_target_use_the_annual_curve():
    winter = DATES.month.isin([11, 12, 1, 2, 3])
    with pytest.warns(JaxfdcWarning, match="annual curve"):
        result = jaxfdc.correct(SIMULATED, OBSERVED[~winter], by="month")
    annual = jaxfdc.correct(SIMULATED, OBSERVED[~winter]).flows
    assert result.summary["status"].tolist() == ["annual_fallback"] * 2
    assert result.summary["annual_months"].tolist() == ["1 2 3 11 12"] * 2
    np.testing.assert_array_equal(result.flows[winter], annual[winter])
    assert not np.allclose(result.flows[~winter], annual[~winter])


def test_monthly_curve_tables_equal_the_records_they_came_from():
    curves = jaxfdc.curve(jaxfdc.select(OBSERVED, by="month"), plotting_position="weibull")
    np.testing.assert_allclose(
        jaxfdc.correct(SIMULATED, curves, by="month").flows,
        jaxfdc.correct(SIMULATED, OBSERVED, by="month").flows,
    )


def test_training_years_alone_set_the_mapping():
    simulated = 0.3 * OBSERVED**0.5
    later = DATES.year == 2002
    changed = OBSERVED.mul(np.where(later, 100, 1), axis=0)
    changed.iloc[100:300] = np.nan  # the simulation's days in this gap must not count either
    result = jaxfdc.correct(simulated, changed, train=(2000, 2001))
    error = np.log(result.flows / OBSERVED)[later & ~result.extrapolated.any(axis=1)]
    assert len(error) > 350
    assert error.abs().max().max() < 0.05


def test_a_short_record_with_one_great_flood_is_not_blown_up():
    short = OBSERVED["b"][:100].copy()
    short.iloc[0] = 10 * short.max()
    result = jaxfdc.correct(SIMULATED["b"], short)
    assert short.max() < result.flows["b"].max() < 30 * short.max()


@pytest.mark.parametrize("columns", [{}, {"model": "kosugi3", "p_zero": 0.3}])
def test_scenarios_and_fits_are_targets(columns):
    target = pd.DataFrame([{"gauge": "b", "a": 2.0, "b": 1.2, "c": 0.5} | columns])
    flow = jaxfdc.correct(SIMULATED["b"], target).flows["b"]
    level = stats.rankdata(-SIMULATED["b"]) / (len(DATES) + 1) / (1 - columns.get("p_zero", 0))
    expected = np.where(level < 1, 0.5 + 1.5 * np.exp(1.2 * stats.norm.isf(level)), 0)
    np.testing.assert_allclose(flow, expected, rtol=1e-5)


def test_bad_gauges_get_a_status_and_change_nothing():
    simulated = SIMULATED.assign(empty=np.nan, stranger=SIMULATED["b"])
    with pytest.warns(JaxfdcWarning) as caught:
        result = jaxfdc.correct(simulated, OBSERVED.assign(empty=1.0))
    assert result.summary["status"].tolist() == ["ok", "ok", "too_short", "no_target"]
    assert "stranger" in str(caught[0].message)
    assert result.flows[["empty", "stranger"]].isna().all().all()
    np.testing.assert_array_equal(result.flows["b"], jaxfdc.correct(SIMULATED, OBSERVED).flows["b"])


def test_monthly_flows_against_a_daily_target_bring_a_warning():
    with pytest.warns(JaxfdcWarning, match="one step"):
        jaxfdc.correct(SIMULATED.resample("MS").mean(), OBSERVED)


def test_an_upper_tail_below_the_median_is_flagged():
    with pytest.warns(JaxfdcWarning, match="held"):
        result = jaxfdc.correct(1000 * SIMULATED, CURVE, tails="upper")
    assert set(result.summary["status"]) == {"held_at_median"}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (CURVE.assign(exceedance=[10, 50, 90]), "percentages"),
        (CURVE.assign(exceedance=[0.9, 0.5, 0.1]), "non-exceedance"),
        (pd.concat([CURVE, CURVE.assign(flow=1.0)]), "two flows"),
        (CURVE.assign(model=["x", "x", "y"]), "more than one model"),
        (CURVE.assign(group="DJF"), "must be months"),
        (CURVE.assign(group="01"), "whole year"),
        (CURVE.assign(gauge="elsewhere"), "same ids"),
    ],
)
def test_refuses_doubtful_targets(target, message):
    with pytest.raises(JaxfdcError, match=message):
        jaxfdc.correct(SIMULATED, target)


def test_command_with_a_table_of_curves(cli, tmp_path):
    SIMULATED.to_csv(tmp_path / "simulated.csv")
    both = pd.concat([CURVE.assign(model="x"), CURVE.assign(model="y", flow=[3.0, 2, 1])])
    both.to_csv(tmp_path / "curves.csv", index=False)
    arguments = ["correct", tmp_path / "simulated.csv", "--target", tmp_path / "curves.csv"]
    assert cli(*arguments).code == 2
    outcome = cli(*arguments, "--model", "x", "-o", tmp_path / "out.csv")
    assert outcome.code == 0
    assert "were extrapolated" in outcome.err
    written = jaxfdc.read(tmp_path / "out.csv").to_frame()
    np.testing.assert_allclose(written[["007", "b"]], jaxfdc.correct(SIMULATED, CURVE).flows)


def test_command_with_two_columns_by_month(cli, tmp_path):
    pd.DataFrame({"model": SIMULATED["b"], "gauged": OBSERVED["b"]}).to_csv(tmp_path / "b.csv")
    same = cli("correct", tmp_path / "b.csv", "--column", "model", "--target-column", "model")
    assert same.code == 2
    outcome = cli(
        *("correct", tmp_path / "b.csv", "--column", "model", "--target-column", "gauged"),
        *("--by", "month", "--train", "2000", "2000", "-o", tmp_path / "out.parquet"),
        *("--summary", tmp_path / "summary.csv", "--plot", tmp_path / "bias.png"),
    )
    expected = jaxfdc.correct(SIMULATED["b"], OBSERVED["b"], by="month", train=("2000", "2000"))
    assert outcome.code == 0
    np.testing.assert_allclose(jaxfdc.read(tmp_path / "out.parquet").to_frame(), expected.flows)
    summary = jaxfdc.read_table(tmp_path / "summary.csv")
    assert summary["n_extrapolated"].item() == expected.extrapolated.sum().item() > 0
    assert (tmp_path / "bias.png").stat().st_size > 5000


def test_sacsma_files_from_the_command_line(cli, shared, tmp_path):
    files = shared / "data/sacsma"
    outcome = cli(
        *("correct", files, "--column", "MOD_RUN", "--target-column", "OBS_RUN"),
        *("--train", "1980-10", "1997-09", "-o", tmp_path / "corrected.parquet"),
    )
    assert outcome.code == 0
    scores = jaxfdc.evaluate(
        jaxfdc.read(tmp_path / "corrected.parquet"),
        jaxfdc.select(jaxfdc.read(files, column="OBS_RUN"), start="1997-10"),
        baseline=jaxfdc.read(files, column="MOD_RUN"),
        offset=0.005,
    )
    bias = scores.filter(like="log_bias").abs().median()
    for tail in ("log_bias_upper_rank", "log_bias_lower_rank"):
        assert bias[tail] < bias[f"baseline_{tail}"]
