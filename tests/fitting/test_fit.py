import subprocess
import sys
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxfdc
from bench import fit_peers, formulas
from jaxfdc.batching import chunks
from jaxfdc.fitting import method
from jaxfdc.fitting.host_plan import HOST_SLOTS
from jaxfdc.records.screen import screen

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")

FLOWS = jaxfdc.synthetic_flows(6, 5)
HEALTHY = FLOWS.iloc[:, 0].to_numpy()
HAZEN = (np.arange(40) + 0.5) / 40


def fit(*arguments, **options):
    return jaxfdc.fit(*arguments, **options).to_frame()


@pytest.mark.parametrize(
    ("model", "space"),
    [
        ("kosugi2", "exceedance"),
        ("kosugi3", "exceedance"),
        ("kosugi5", "exceedance"),
        ("kosugi3", "flow"),
        ("kosugi2", "log_flow"),
    ],
)
def test_reaches_the_optimum_that_scipy_finds(model, space):
    flows = FLOWS.iloc[:700, :3]
    table = fit(flows, model, space=space)
    assert (table["status"] == "ok").all()
    params = table[list(getattr(jaxfdc.models, model).parameters)].to_numpy()
    for gauge, rmse, own in zip(flows, table["rmse"], params, strict=True):
        assert rmse <= fit_peers.plain_scipy(model, flows[gauge], space) * (1 + 1e-7)
        assert rmse == pytest.approx(formulas.rmse(model, space, flows[gauge], own), rel=1e-9)


@pytest.mark.parametrize("factor", [1, 0.01, 35.3147])
def test_exact_gev_quantiles_in_any_unit(factor):
    row = fit(factor * formulas.QUANTILE["gev"](HAZEN, 500, 200, 0.25), "gev").iloc[0]
    assert row["status"] == "ok"
    assert_allclose(row[["a", "b", "c"]].tolist(), [500 * factor, 200 * factor, 0.25], rtol=1e-9)


@pytest.mark.parametrize("space", ["exceedance", "log_flow"])
def test_a_mixture_is_recovered_with_its_parts_in_order(x64, space):
    flows = np.asarray(jaxfdc.models.kosugi5.quantile(HAZEN, np.array([9, 0.3, 1, 0.8, 0.3])))
    row = fit(flows, "kosugi5", space=space).iloc[0]
    assert_allclose(row[["a1", "b1", "a2", "b2", "w1"]].tolist(), [1, 0.8, 9, 0.3, 0.7], rtol=1e-6)


def test_bad_gauges_get_a_status_and_disturb_nobody():
    records = {
        "no_data": [np.nan] * 50,
        "constant": [1.0] * 50,
        "ok": HEALTHY,
        "all_zero": [0.0] * 50,
        "too_short": [1.0, 2.0],
    }
    odd = {"two": [1.0, 2.0] * 30, "none": [], "infinite": [np.inf, -np.inf, *HEALTHY]}
    table = fit(records | odd).set_index("gauge")
    assert table["status"].tolist() == [*records, "constant", "no_data", "ok"]
    assert table["note"]["too_short"].endswith("10 values are positive. Use a longer period.")
    assert table["note"]["infinite"].startswith("2 infinite values")
    alone = fit(HEALTHY)[["rmse", "a", "b", "c"]]
    assert_allclose(table.loc[["ok", "infinite"], alone.columns], np.tile(alone, (2, 1)), 1e-12)
    assert table.drop(["ok", "infinite"])[alone.columns].isna().all(axis=None)


def test_zero_negative_and_missing_days_are_counted():
    table = fit({"reverse": [5, 3, -2, 4], "gaps": [0, 2, np.nan, 4, np.nan, 0]})
    counts = table[["n", "p_zero", "n_negative", "n_missing"]].to_numpy()
    assert counts.tolist() == [[3, 0.25, 1, 0], [2, 0.5, 0, 2]]


def test_a_limit_of_the_model_is_flagged_and_its_curve_is_good():
    normal = 10 + np.log(formulas.QUANTILE["kosugi2"](HAZEN, 1, 1))
    lognormal = formulas.QUANTILE["kosugi2"](HAZEN, 1, 1)
    for flows, model in ((normal, "kosugi3"), (lognormal, "kosugi5")):
        row = fit(flows, model).iloc[0]
        assert row["status"] == "at_limit"
        assert row["rmse"] < 1e-4


def test_the_simplex_takes_over_where_levenberg_marquardt_is_stuck(monkeypatch):
    expected = fit(HEALTHY, "kosugi2").iloc[0]
    for step in ("search", "polish", "finish"):
        monkeypatch.setattr(method, step, partial(without_steps, getattr(method, step)))
    rescued = fit(HEALTHY, "kosugi2").iloc[0]
    assert rescued["status"] == "ok"
    assert rescued["rmse"] == pytest.approx(expected["rmse"], rel=1e-7)
    assert rescued["b"] == pytest.approx(expected["b"], rel=1e-4)
    monkeypatch.setattr(method, "rescue", lambda problem, targets, best: best)
    assert fit(HEALTHY, "kosugi2").iloc[0]["status"] == "not_converged"


def without_steps(make_step, problem):
    step = make_step(problem)
    return step._replace(effort=step.effort._replace(max_steps=0))


@settings(max_examples=40)
@given(
    st.lists(
        st.floats(-10, 1e300) | st.sampled_from([0.0, 1.0, 2.0, 3.0]), min_size=12, max_size=40
    )
)
@example([0.0, 0, 1, 1, 2, 2, 4, 6, 71, 227777717760013, 417864603402240, 11121549696444574])
def test_any_numbers_give_a_status_and_a_true_rmse(values):
    row = fit(values, "kosugi3").iloc[0]
    assert row["status"] in list(jaxfdc.Status)
    if row["status"] in ("ok", "at_limit"):
        true = formulas.rmse("kosugi3", "exceedance", screen(values)[0], row[["a", "b", "c"]])
        assert row["rmse"] == pytest.approx(true, abs=1e-6)


def test_a_record_longer_than_one_call():
    flows = np.random.default_rng(0).lognormal(size=HOST_SLOTS + 1)
    row = fit(flows, "kosugi2", plotting_position="weibull").iloc[0]
    true = formulas.rmse("kosugi2", "exceedance", flows, row[["a", "b"]], alpha=0)
    assert row["rmse"] == pytest.approx(true, rel=1e-9)
    assert_allclose(row[["a", "b"]].tolist(), 1, atol=0.01)


def test_models_that_share_a_solver_get_the_fits_that_they_get_alone():
    names = ["kosugi2", "gumbel", "power", "kosugi3", "vg3", "pareto"]
    together = fit(FLOWS, names).set_index("model")
    for name in ("kosugi2", "power", "kosugi3"):
        alone = fit(FLOWS, name).set_index("model")
        assert_frame_equal(together.loc[name, alone.columns], alone, rtol=1e-9)


def test_gauges_with_more_values_than_one_call_holds_keep_their_rows():
    rng = np.random.default_rng(0)
    flows = {f"g{k}": rng.lognormal(k, 1, HOST_SLOTS // 2) for k in range(3)} | {"dry": np.zeros(9)}
    with jaxfdc.execution(memory_mb=8000), mock.patch.object(chunks, "worker_count", lambda: 1):
        table = fit(flows, "kosugi2")
    assert table["n"].tolist() == [*[HOST_SLOTS // 2] * 3, 0]
    assert_allclose(np.log(table["a"]), [0, 1, 2, np.nan], atol=0.01)


def test_the_same_seed_gives_the_same_table_in_any_company():
    together = fit(FLOWS, "kosugi5", seed=3)
    alone = pd.concat([fit(FLOWS[gauge], "kosugi5", seed=3) for gauge in FLOWS], ignore_index=True)
    assert_frame_equal(together, fit(FLOWS, "kosugi5", seed=3), check_exact=True)
    assert_frame_equal(together.drop(columns="unit"), alone.drop(columns="unit"), rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{"space": "log"}, {"starts": 0}, {"starts": 2.5}, {"seed": -1}, {"model": []}]
)
def test_wrong_options_are_refused(options):
    with pytest.raises(jaxfdc.JaxfdcError, match=next(iter(options))):
        jaxfdc.fit(HEALTHY, **options)


def test_the_callers_jax_settings_are_left_alone_and_change_nothing():
    program = """
import jax
before = dict(jax.config.values)
import jaxfdc
flows = jaxfdc.synthetic_flows(2, 2)
usual = jaxfdc.fit(flows, "kosugi2")
usual.quantile(0.5)
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_debug_nans", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
assert jaxfdc.fit(flows, "kosugi2").to_frame().equals(usual.to_frame())
"""
    subprocess.run([sys.executable, "-c", program], check=True)
