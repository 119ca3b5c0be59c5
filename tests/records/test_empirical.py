import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats.mstats import mquantiles

import jaxfdc
from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.errors import UsageError


def summary(flows, **options):
    return jaxfdc.curve(flows, kind="summary", **options).iloc[0]


def test_points_are_matched_and_ties_keep_their_ranks():
    table = jaxfdc.curve({"a": [2, np.nan, 5, 2, 0], "none": [np.nan]})
    assert table["exceedance"][:4].tolist() == [0.125, 0.375, 0.625, 0.875]
    assert table["flow"][:4].tolist() == [5, 2, 2, 0]
    assert table["status"].tolist() == ["ok"] * 4 + ["no_data"]


@pytest.mark.parametrize(("name", "alpha"), PLOTTING_POSITIONS.items())
def test_percentiles_equal_those_of_scipy(name, alpha):
    flows = np.random.default_rng(0).lognormal(size=200)
    table = jaxfdc.curve(flows, percentiles=[1, "Q50", 97.5], plotting_position=name)
    np.testing.assert_allclose(table["flow"], mquantiles(flows, [0.99, 0.5, 0.025], alpha, alpha))


def test_q20_of_1_to_99():
    assert summary(range(1, 100), percentiles=20, plotting_position="weibull").Q20 == 80


def test_a_negative_flow_is_counted_and_noted():
    row = summary([5, 3, -2, 4])
    assert (row.n_valid, row.n_negative, row.p_zero) == (4, 1, 0.25)
    assert "1 negative" in row.note


def test_missing_days_do_not_count_towards_the_zero_fraction():
    row = summary([0, 2, np.nan, 4, np.nan, 0])
    assert (row.n_valid, row.p_zero) == (4, 0.5)


def test_a_river_that_is_often_dry_has_no_log_slope():
    row = summary([0] * 40 + list(range(1, 61)))
    assert (row.p_zero, row.Q95) == (0.4, 0)
    assert np.isnan(row.log_slope)
    assert "Q66 is zero" in row.note


@pytest.mark.parametrize("scale", [1, 0.01, 35.3147])
def test_the_log_slope_of_an_exponential_curve(scale):
    flows = scale * np.exp(3 * (1 - np.linspace(0, 1, 101)))
    assert summary(flows).log_slope == pytest.approx(3, abs=1e-12)


def test_a_tail_beyond_the_record_is_nan_with_the_reason():
    row = summary(range(1, 11), percentiles=[4, 5])
    assert np.isnan(row.Q4)
    assert row.Q5 == 10 and row.note.endswith("; too few values to reach Q4")


def test_the_median_annual_curve_and_its_band():
    flows = jaxfdc.synthetic_flows(1, 6).iloc[:-100, 0].fillna(1)
    year = flows.index.year + (flows.index.month >= 10)
    curves = [np.quantile(flows[year == y], [0.9, 0.2], method="hazen") for y in range(1991, 1996)]
    table = jaxfdc.curve(flows, kind="annual", percentiles=[10, 80], level=0.8)
    expected = np.quantile(curves, [0.5, 0.1, 0.9], axis=0).T
    np.testing.assert_allclose(table[["flow", "lower", "upper"]], expected)
    assert table["n_years"].tolist() == [5, 5]
    assert "1996" in table["note"][0]
    assert set(jaxfdc.curve(flows[:400], kind="annual")["status"]) == {"too_short"}


@pytest.mark.parametrize("options", [{"percentiles": 100}, {"percentiles": "x"}, {"kind": "x"}])
def test_wrong_options_are_refused(options):
    with pytest.raises(UsageError):
        jaxfdc.curve([1, 2], **options)


def test_the_log_plot_of_an_often_dry_river_draws(tmp_path, cli):
    np.savetxt(tmp_path / "a.txt", [0] * 40 + list(range(1, 61)))
    code, out, _ = cli("curve", tmp_path / "a.txt", "--plot", tmp_path / "a.png")
    assert (code, out.count("\n")) == (0, 101)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_gives_what_the_function_does(tmp_path, cli):
    flows = jaxfdc.synthetic_flows(3, 3)
    flows.to_parquet(tmp_path / "a.parquet")
    code, out, _ = cli("curve", tmp_path / "a.parquet", "--kind", "annual", "--by", "season")
    expected = jaxfdc.curve(jaxfdc.select(flows, by="season"), kind="annual")
    found = pd.read_csv(io.StringIO(out))
    assert code == 0
    assert set(found["status"]) <= {"ok", "all_zero"}
    pd.testing.assert_frame_equal(found.drop(columns="note"), expected.drop(columns="note"))
    assert cli("curve", tmp_path / "a.parquet", "--months", "13").code == 2


@pytest.mark.parametrize("position", ["hazen", "weibull"])
def test_the_exceedance_of_a_flow_is_the_inverse_of_the_curve(position):
    flows = np.random.default_rng(0).lognormal(size=500)
    wanted = np.quantile(flows, [0.95, 0.333, 0.01], method=position)
    table = jaxfdc.curve(flows, at_flow=wanted, plotting_position=position)
    np.testing.assert_allclose(table["exceedance"], [0.05, 0.667, 0.99])


def test_the_exceedance_of_ties_zeros_and_flows_beyond_the_record():
    flows = {"dry": [0] * 4 + [1, 2, 2, 2, 3, 4], "wet": [5, 6], "none": [np.nan]}
    table = jaxfdc.curve(flows, kind="summary", at_flow="0,2,9")
    found = table[["exceedance_0", "exceedance_2", "exceedance_9"]]
    np.testing.assert_allclose(found, [[1, 0.45, 0], [1, 1, 0], [np.nan] * 3])
    assert "never reaches 9" in table["note"][0]


def test_shares_given_as_percentiles_bring_a_warning():
    with pytest.warns(jaxfdc.JaxfdcWarning, match="in percent.*Q95 is written 95"):
        jaxfdc.curve(range(1000), percentiles="0.05,0.95")
    with warnings.catch_warnings(action="error"):
        meant = jaxfdc.curve(range(1000), percentiles="Q0.1,Q0.5")
        pd.testing.assert_frame_equal(jaxfdc.curve(range(1000), exceedance=[0.001, 0.005]), meant)
