"""Fit quality on real records, against optima found independently with SciPy."""

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from bench import formulas
from jaxfdc.models.registry import PAPER_MODELS

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")

NAMES = [model.name for model in PAPER_MODELS]

# Table 2 of Sadegh et al. (2016): mean RMSE and percent best; and the same at the true optimum.
TABLE_2 = {
    "gumbel": (0.093, 0, 0.0607, 1.5),
    "quimpo": (0.066, 0.7, 0.0292, 12.0),
    "franchini_suppo": (0.081, 0.3, 0.0366, 2.0),
    "vg2": (0.026, 39.2, 0.0256, 37.3),
    "kosugi2": (0.021, 60.1, 0.0207, 49.3),
    "gev": (0.015, 9.8, 0.0154, 8.8),
    "vg3": (0.014, 30.6, 0.0141, 28.7),
    "kosugi3": (0.013, 59.3, 0.0118, 60.5),
    "vg5": (0.006, 30.9, 0.0059, 31.6),
    "kosugi5": (0.005, 69.1, 0.0048, 68.4),
}


@pytest.fixture(scope="module")
def reference(shared):
    table = pd.read_csv(shared / "reference/mopex_rmse.csv", dtype={"gauge": str})
    return table.set_index(["space", "model", "gauge"])["rmse"].sort_index()


@pytest.fixture(scope="module")
def table(mopex):
    return jaxfdc.fit(mopex, PAPER_MODELS).to_frame()


def excess(table, reference):
    return (table.set_index("gauge")["rmse"][reference.index] / reference - 1).fillna(np.inf)


def check_rmse_is_true(flows, table, model, space):
    for row in table.dropna(subset="rmse").to_dict("records"):
        params = [row[name] for name in model.parameters]
        recomputed = formulas.rmse(model.name, space, flows[row["gauge"]], params)
        assert row["rmse"] == pytest.approx(recomputed, rel=1e-6)


@pytest.mark.parametrize("model", PAPER_MODELS, ids=NAMES)
def test_exceedance_space(mopex, table, reference, model):
    own = table[table["model"] == model.name]
    over = excess(own, reference["exceedance", model.name.replace("lognormal", "kosugi")])
    assert over.max() <= 5e-8  # the rounding of the reference
    assert own["status"].isin(["ok", "at_limit"]).sum() == 432
    assert (own["status"] == "no_data").sum() == 6
    check_rmse_is_true(mopex, own, model, "exceedance")


@pytest.mark.parametrize("model", PAPER_MODELS[:15], ids=NAMES[:15])
def test_flow_space(mopex, reference, model):
    optima = reference["flow", model.name.replace("lognormal", "kosugi")]
    own = jaxfdc.fit(mopex[optima.index], model, space="flow").to_frame()
    assert excess(own, optima).max() <= 9e-7
    check_rmse_is_true(mopex, own, model, "flow")


def test_table_2_of_the_paper(table):
    p_zero = table.groupby("gauge")["p_zero"].first()
    wettest = table[table["gauge"].isin(p_zero.nsmallest(408).index) & table["model"].isin(TABLE_2)]
    found = (
        jaxfdc.Fits(wettest, [m for m in PAPER_MODELS if m.name in TABLE_2])
        .compare()
        .set_index("model")
    )
    for name, (paper_rmse, _, optimal_rmse, optimal_best) in TABLE_2.items():
        assert found["mean_rmse"][name] == pytest.approx(optimal_rmse, abs=1e-4)
        assert found["percent_best"][name] == pytest.approx(optimal_best, abs=0.5)
        # The paper's gumbel is off the optimum, and its two empirical formulas leave [0, 1].
        if name not in ("gumbel", "quimpo", "franchini_suppo"):
            assert found["mean_rmse"][name] == pytest.approx(paper_rmse, abs=0.0015)
    assert found.groupby("parameters")["percent_best"].sum().tolist() == pytest.approx([100] * 3)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_unit_order_and_company_change_nothing(mopex, table, factor):
    scaled = jaxfdc.fit(mopex.iloc[:, ::-5] * factor, PAPER_MODELS).to_frame()
    scaled = scaled.set_index(["model", "gauge"]).sort_index()
    usual = table.set_index(["model", "gauge"]).loc[scaled.index]
    assert scaled["status"].equals(usual["status"])
    np.testing.assert_allclose(scaled["rmse"], usual["rmse"], rtol=0, atol=1e-6)
    shapes = {
        "a": "power",
        "b": "quimpo viola lognormal2 vg2 kosugi2 lognormal3 vg3 kosugi3",
        "c": "gev pareto franchini_suppo vg3",
    } | dict.fromkeys(["b1", "b2", "w1"], "vg5 kosugi5")
    for name, owners in shapes.items():
        change = (scaled[name] - usual[name])[usual["status"] == "ok"]
        assert change.loc[owners.split()].abs().max() <= 1e-4


@pytest.mark.parametrize("jitter", [0, 1e-7])
def test_a_steep_curve_finds_the_gap_below_its_heaviest_ties(mopex, reference, jitter):
    flows = mopex["06847000"] * np.random.default_rng(0).normal(1, jitter, len(mopex))
    rmse = jaxfdc.fit(flows, "kosugi3").to_frame()["rmse"].item()
    assert rmse == pytest.approx(reference["exceedance", "kosugi3", "06847000"], rel=1e-4)
