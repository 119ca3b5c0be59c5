import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxfdc
from jaxfdc import models

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")

KNOTS = {"spline5": [2.5, 1.2, 0, -1.2, -2.5], "spline7": [3, 2, 1, 0, -1, -2, -3]}
ERRORS = [f"error_{name}" for name in ("Q1", "Q5", "Q50", "Q95", "Q99", "mean")]
SEVEN = list(models.spline7.parameters)


def log_flow(z, knots, flows):
    """The spline in the form that Gregory and Delbourgo give."""
    x, y = np.array(knots[::-1], float), np.log(flows[::-1])
    secant = np.diff(y) / np.diff(x)
    slope = np.r_[secant[0], stats.hmean([secant[:-1], secant[1:]]), secant[-1]]
    inside = z.clip(x[0], x[-1])
    k = np.minimum(x.searchsorted(inside, "right") - 1, len(x) - 2)
    t, s = (inside - x[k]) / np.diff(x)[k], secant[k]
    share = (s * t**2 + slope[k] * t * (1 - t)) / (
        s + (slope[k] + slope[k + 1] - 2 * s) * t * (1 - t)
    )
    return y[k] + np.diff(y)[k] * share + (z - inside) * np.where(z > 0, slope[-1], slope[0])


def misfit(flows, params):
    y = np.sort(flows[flows > 0])
    z = stats.norm.ppf((np.arange(len(y)) + 0.5) / len(y))
    return (log_flow(z, KNOTS["spline7"], params) - np.log(y)) / np.sqrt(len(y))


@pytest.mark.parametrize("name", KNOTS)
def test_any_falling_flows_give_a_falling_curve_through_them(x64, name):
    model, rng, z = getattr(models, name), np.random.default_rng(0), np.linspace(-5, 5, 401)
    for _ in range(30):
        params = 1e3 * np.exp(-np.cumsum(10 ** rng.uniform(-4, 0.7, len(KNOTS[name]))))
        flows = np.asarray(model.quantile(stats.norm.sf(z), params))
        assert (np.diff(flows) > 0).all()
        assert_allclose(np.log(flows), log_flow(z, KNOTS[name], params), atol=1e-8)
        assert_allclose(model.quantile(stats.norm.sf(KNOTS[name]), params), params, rtol=1e-12)
        assert_allclose(model.exceedance(flows, params), stats.norm.sf(z), rtol=1e-7)


@pytest.mark.parametrize("years", [2, 30])
def test_the_fit_is_the_optimum_on_all_days(years):
    flows = jaxfdc.synthetic_flows(3, years)
    for row in jaxfdc.fit(flows, "spline7").to_frame().to_dict("records"):
        own, params = flows[row["gauge"]].to_numpy(), np.array([row[name] for name in SEVEN])
        assert row["rmse"] == pytest.approx(np.linalg.norm(misfit(own, params)), rel=1e-6)
        peer = optimize.least_squares(
            lambda x, own=own: misfit(own, np.exp(x[0] - np.r_[0, np.cumsum(np.exp(x[1:]))])),
            np.r_[np.log(params[0]) + 0.3, np.zeros(6)],
        )
        assert row["rmse"] <= np.sqrt(2 * peer.cost) * (1 + 1e-6)


def test_each_model_of_a_list_has_its_own_space():
    flows = jaxfdc.synthetic_flows(1, 6)
    table = jaxfdc.fit(flows, ["kosugi3", "spline7"]).to_frame()
    assert table["space"].tolist() == ["exceedance", "log_flow"]


def test_short_regulated_intermittent_and_rounded_records():
    rng = np.random.default_rng(0)
    natural = rng.lognormal(size=5000)
    records = {
        "short": natural[:25],
        "regulated": natural.clip(0.5, 4),
        "two releases": np.where(natural < 1, 0.1, 30) * rng.uniform(1, 1.02, 5000),
        "intermittent": np.maximum(natural - 3, 0),
        "rounded": np.round(natural),
    }
    table = jaxfdc.fit(records, "spline7").to_frame().set_index("gauge")
    assert (table["status"] == "ok").all() and (np.diff(table[SEVEN]) < 0).all()
    for gauge, flows in records.items():
        true = np.linalg.norm(misfit(flows, table.loc[gauge, SEVEN].to_numpy(float)))
        assert table["rmse"][gauge] == pytest.approx(true, rel=1e-6)
    # No flow of the short record comes near the outer knots, so the curve goes straight on.
    secants = np.diff(np.log(table.loc["short", SEVEN].to_numpy(float)))
    assert_allclose(secants[[0, -1]], secants[[1, -2]], rtol=1e-9)
    assert table.loc["regulated", ERRORS].abs().max() < 0.1


@pytest.mark.parametrize("country", ["mopex", "camels_us"])
def test_median_errors_on_real_gauges(shared, country):
    flows = pd.read_parquet(shared / f"data/{country}/flows.parquet")
    table = jaxfdc.fit(flows, "spline7").to_frame().query("p_zero == 0")
    assert (table["status"] == "ok").all()
    assert (table[ERRORS].abs().median() <= [0.035, 0.02, 0.015, 0.02, 0.04, 0.01]).all()
