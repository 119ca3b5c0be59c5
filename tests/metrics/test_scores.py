import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import variation

import jaxfdc
from jaxfdc import metrics
from jaxfdc.errors import UsageError

pytestmark = pytest.mark.usefixtures("x64")


def series(seed=0, days=1000):
    rng = np.random.default_rng(seed)
    observed = rng.lognormal(0, 1, days)
    simulated = 1.2 * observed**0.8 * rng.lognormal(0, 0.3, days)
    observed[rng.choice(days, 70)] = simulated[rng.choice(days, 30)] = np.nan
    return simulated, observed


def plain_scores(s, o):
    """The published definitions, on series without gaps."""
    high_s, high_o = np.sort(s)[::-1], np.sort(o)[::-1]
    e = (np.arange(len(o)) + 0.5) / len(o)

    def volume(inside):
        return 100 * (high_s - high_o)[inside].sum() / high_o[inside].sum()

    def slope(q):
        return np.log(np.quantile(q, 0.8, method="hazen") / np.quantile(q, 0.3, method="hazen"))

    def low(q):
        return (np.log(q[e > 0.7]) - np.log(q.min())).sum()

    r = np.corrcoef(s, o)[0, 1]
    return {
        "nse": 1 - ((s - o) ** 2).sum() / ((o - o.mean()) ** 2).sum(),
        "kge": 1 - np.linalg.norm([r - 1, s.std() / o.std() - 1, s.mean() / o.mean() - 1]),
        "kge_r": r,
        "kge_alpha": s.std() / o.std(),
        "kge_beta": s.mean() / o.mean(),
        "kge_2012": 1
        - np.linalg.norm([r - 1, variation(s) / variation(o) - 1, s.mean() / o.mean() - 1]),
        "log_nse": 1 - (np.log(s / o) ** 2).mean() / np.log(o).var(),
        "mse": ((s - o) ** 2).mean(),
        "rmse": ((s - o) ** 2).mean() ** 0.5,
        "mae": abs(s - o).mean(),
        "rsd": ((s - o) ** 2).mean() ** 0.5 / o.std(),
        "relative_error": 100 * ((s - o) / o).mean(),
        "volume_error": s.sum() / o.sum() - 1,
        "fhv": volume(e < 0.02),
        "fms": 100 * (slope(s) / slope(o) - 1),
        "flv": -100 * (low(high_s) / low(high_o) - 1),
        "bias_fhv": volume(e < 0.2),
        "sfdc": 100 * (slope(s) / slope(o) - 1),
        "bias_flv": volume(e > 0.7),
        "log_bias": np.log10(s / o).mean(),
        "log_rmse": (np.log10(s / o) ** 2).mean() ** 0.5,
    }


def shared_days(s, o):
    both = ~np.isnan(s + o)
    return s[both], o[both]


@pytest.mark.parametrize("name", metrics.__all__)
def test_value_and_gradient_match_the_published_definition(name):
    s, o = series()
    value, gradient = jax.jit(jax.value_and_grad(getattr(metrics, name)))(s, o)
    assert value == pytest.approx(plain_scores(*shared_days(s, o))[name], rel=1e-11)
    move = 1e-7 * np.nan_to_num(s) * np.random.default_rng(1).normal(size=len(s))
    up, down = (plain_scores(*shared_days(s + k * move, o))[name] for k in (1, -1))
    assert gradient @ move == pytest.approx((up - down) / 2, rel=1e-4)
    assert not gradient[np.isnan(s + o)].any()


def test_the_table_has_the_same_scores():
    s, o = series()
    row = jaxfdc.evaluate(s, o).rename(columns=lambda c: c.removesuffix("_overall_day")).iloc[0]
    for name, expected in plain_scores(*shared_days(s, o)).items():
        assert row[name] == pytest.approx(expected, rel=1e-11), name
    by_rank = plain_scores(*map(np.sort, shared_days(s, o)))["nse"]
    assert jaxfdc.evaluate(s, o, match="rank")["nse"].item() == pytest.approx(by_rank)
    assert metrics.nse(s, o, match="rank") == pytest.approx(by_rank)


@pytest.mark.parametrize("match", ["day", "rank"])
@pytest.mark.parametrize("part", ["lower", "upper"])
def test_log_scores_in_the_tails(part, match):
    s, o = shared_days(*series())
    s, o = (s[np.argsort(o)] if match == "day" else np.sort(s)), np.sort(o)
    size = round(0.05 * len(o))
    error = np.log10((s + 0.01) / (o + 0.01))[
        slice(size) if part == "lower" else slice(-size, None)
    ]
    options = {"part": part, "match": match, "offset": 0.01}
    assert metrics.log_bias(*series(), **options) == pytest.approx(error.mean())
    assert metrics.log_rmse(*series(), **options) == pytest.approx((error**2).mean() ** 0.5)
    row = jaxfdc.evaluate(*series(), offset=0.01).iloc[0]
    assert row[f"log_bias_{part}_{match}"] == pytest.approx(error.mean())


def test_days_tied_at_the_edge_of_a_tail_share_it():
    observed = np.array([1.0, 2, 2, 2, 5, 6, 7, 8])
    simulated = observed * 10.0 ** np.array([1, 0, 0, 3, 9, 9, 9, 9])
    for order in (slice(None), slice(None, None, -1)):
        found = metrics.log_bias(simulated[order], observed[order], part="lower", share=0.25)
        assert found == pytest.approx(1.0)


def test_an_empty_segment_is_nan_and_never_the_whole_record():
    o = np.arange(1.0, 11)
    assert np.isnan(metrics.fhv(2 * o, o, share=0.04))
    assert np.isnan(metrics.flv(o**2, o, share=0.04))
    row = jaxfdc.evaluate(2 * o, o, share=0.04).iloc[0]
    assert row.filter(regex="_(lower|upper)_").isna().all()
    assert "10 values are too few for a segment of 4%" in row["note"]


def test_zero_flows_leave_log_scores_undefined_until_there_is_an_offset():
    o = np.r_[np.zeros(40), np.arange(1.0, 61)]
    row = jaxfdc.evaluate(o + 1, o).iloc[0]
    assert row[["fms", "flv", "log_bias_overall_day"]].isna().all()
    assert row[["nse", "fhv", "log_bias_upper_day"]].notna().all()
    assert "--offset" in row["note"]
    bias = jaxfdc.evaluate(o + 1, o, offset=1)["log_bias_lower_day"].item()
    assert bias == pytest.approx(np.log10(2))


def test_the_slope_does_not_depend_on_the_unit():
    e = np.linspace(0, 1, 101)
    for unit in (0.01, 35.3147):
        found = metrics.fms(unit * np.exp(3 * (1 - e)), unit * np.exp(2 * (1 - e)))
        assert found == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize("name", ["nse", "kge", "rsd", "rmse", "flv", "fms", "log_rmse"])
def test_undefined_and_perfect_scores_have_finite_gradients(name):
    o = np.random.default_rng(0).lognormal(size=50).astype(np.float32)
    observed = np.stack([o, np.full_like(o, 0.1), 0 * o, np.nan * o])
    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(getattr(metrics, name)), (None, 0)))(
        o, observed
    )
    assert value.dtype == gradient.dtype == jnp.float32
    assert np.isfinite(gradient).all() and np.isfinite(value[0]) and np.isnan(value[3])
    assert np.isnan(value[1]) == (name not in ("rmse", "log_rmse"))


def test_leading_axes_broadcast():
    s, o = series()
    found = metrics.nse(np.stack([s, o]), o)
    np.testing.assert_allclose(found, [metrics.nse(s, o), 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: metrics.nse(np.ones(3), np.ones((3, 1))),
        lambda: metrics.nse([], []),
        lambda: metrics.nse(pd.DataFrame(np.ones((3, 2))), pd.DataFrame(np.ones((3, 2)))),
        lambda: metrics.nse(pd.Series([1, 2]), pd.Series([1, 2], index=[1, 2])),
        lambda: metrics.fhv([1], [1], share=2),
        lambda: metrics.log_bias([1], [1], offset=-1),
        lambda: metrics.log_bias([1], [1], part="top"),
    ],
)
def test_wrong_arguments_are_refused(call):
    with pytest.raises(UsageError):
        call()
