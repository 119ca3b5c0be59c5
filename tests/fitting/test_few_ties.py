"""Flows with few ties, which end on a condensed curve, against fits to all their days."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxfdc
from bench import formulas
from jaxfdc.fitting import all_days, host_plan
from jaxfdc.models.registry import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")
DAYS = 9000


def reaches():
    rng = np.random.default_rng(0)
    plain = rng.lognormal(0, 1, DAYS)
    jitter = rng.uniform(0.999, 1.001, DAYS)
    return {
        "plain": plain,
        "with a base flow": 0.4 + plain**1.3,
        "in clusters": (plain.round(1) + 0.03) * jitter,
        "above a gap": np.where(rng.random(DAYS) < 0.04, 0.1, 0.6 + plain**1.8) * jitter,
        "often dry": np.where(rng.random(DAYS) < 0.2, 0, plain),
        "with a floor": np.maximum(plain, 0.35),
        "with gaps": np.where(np.arange(DAYS) % 11, plain, np.nan),
        "in single precision": (1e4 * plain).astype("f4"),
    }


REACHES = reaches()


def on_all_days(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(host_plan, "can_be_condensed", lambda _, census: census.n < 0)
        return jaxfdc.fit(*arguments, **options).to_frame()


@pytest.mark.parametrize(
    ("model", "space"),
    [
        *((name, "exceedance") for name in ("kosugi2", "kosugi3", "gev", "kosugi5", "power")),
        ("kosugi3", "flow"),
        ("spline7", "log_flow"),
    ],
)
def test_the_optimum_and_its_error_are_those_of_all_days(monkeypatch, model, space):
    found = jaxfdc.fit(REACHES, model, space=space).to_frame()
    exact = on_all_days(monkeypatch, REACHES, model, space=space)
    assert found["status"].tolist() == exact["status"].tolist()
    assert_allclose(found["rmse"], exact["rmse"], rtol=1e-5)
    errors = found.filter(regex="error_(Q5|Q50|Q95|mean)")
    assert_allclose(errors, exact[errors.columns], rtol=2e-3, atol=2e-3)
    for row in found.to_dict("records") if space == "exceedance" else ():
        params = [row[name] for name in BUILT_IN[model].parameters]
        true = formulas.rmse(model, space, REACHES[row["gauge"]].astype(float), params)
        assert row["rmse"] == pytest.approx(true, rel=1e-8)


def test_the_errors_are_against_the_whole_record():
    fits = jaxfdc.fit(REACHES, "kosugi2")
    table = fits.to_frame(percentiles=[5, 50], mean=True)
    flows = np.array(list(REACHES.values()), float)
    observed = np.nanquantile(flows, [0.95, 0.5], axis=1, method="hazen").T
    assert_allclose(
        table[["Q5", "Q50"]] / observed - 1, table[["error_Q5", "error_Q50"]], atol=1e-9
    )
    assert_allclose(
        table["mean_flow"] / np.nanmean(flows, axis=1) - 1, table["error_mean"], atol=1e-5
    )


def test_most_fits_end_on_the_condensed_curve_and_the_others_on_all_days(monkeypatch):
    exact = on_all_days(monkeypatch, REACHES, "kosugi2")
    usual = jaxfdc.fit(REACHES, "kosugi2").to_frame()
    assert (usual["a"] != exact["a"]).all()
    monkeypatch.setattr(all_days, "NEAR_ENOUGH", -1)
    doubted = jaxfdc.fit(REACHES, "kosugi2").to_frame()
    assert_frame_equal(doubted, exact, check_exact=True)


def test_a_few_thousand_distinct_flows_stay_exact(monkeypatch):
    rng = np.random.default_rng(0)
    gauge = rng.choice(rng.lognormal(size=6000), 30_000)
    found = jaxfdc.fit(gauge, "kosugi3").to_frame()
    assert_frame_equal(found, on_all_days(monkeypatch, gauge, "kosugi3"), check_exact=True)


@pytest.mark.parametrize("model", ["kosugi3", "spline7"])
def test_a_reach_gets_the_same_fit_in_any_company(model):
    company = {"tied": REACHES["plain"].round(2), **REACHES, "longer": np.tile(REACHES["plain"], 2)}
    together = jaxfdc.fit(company, model).to_frame()
    for row, (gauge, flows) in enumerate(company.items()):
        alone = jaxfdc.fit({gauge: flows}, model).to_frame()
        assert_frame_equal(together.iloc[[row]].reset_index(drop=True), alone, rtol=1e-9)
