"""Each curve is a distribution, and any real numbers can be made into one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxfdc import models
from jaxfdc.errors import UsageError
from jaxfdc.models.registry import BUILT_IN

IN_SCIPY = [
    ("gumbel", [20, 2], stats.gumbel_r(20, 2)),
    ("logistic", [3, 0.5], stats.logistic(3, 0.5)),
    ("logarithmic", [-2, 1], stats.expon(1, 2)),
    ("power", [0.5, 2], stats.pareto(2, scale=2)),
    ("quimpo", [8, 3], stats.loguniform(8 * np.exp(-3), 8)),
    ("viola", [2, 0.5], stats.fisk(2, scale=2)),
    ("lognormal2", [0.5, 0.25], stats.lognorm(0.25, scale=np.exp(0.5))),
    ("kosugi2", [2, 0.5], stats.lognorm(0.5, scale=2)),
    ("kosugi3", [2, 0.5, -1], stats.lognorm(0.5, -1, 3)),
    ("kosugi3", [2, 2**-12, -4094], stats.lognorm(2**-12, -4094, 4096)),
    ("lognormal3", [0, 0.5, 1], stats.lognorm(0.5, 1)),
    ("vg2", [0.5, 4], stats.burr12(4, 0.75, scale=2)),
    ("vg3", [0.5, 2, 3], stats.burr12(2, 3, scale=2)),
    *(("gev", [5, 2, c], stats.genextreme(-c, 5, 2)) for c in (-0.25, 0, 0.25)),
    *(("pareto", [1, 2, c], stats.genpareto(c, 1, 2)) for c in (-0.25, 0, 0.25)),
    *(("kappa", [5, 2, 0.25, d], stats.kappa4(d, -0.25, 5, 2)) for d in (-2.0, 0.0, 0.5)),
    ("franchini_suppo", [4, 1, 2], stats.powerlaw(0.5, 1, 4)),
    *(("gamma", [2, b], stats.gamma(b, scale=2)) for b in (0.5, 300)),
    ("weibull", [2, 1.5], stats.weibull_min(1.5, scale=2)),
]
# They are exact in float32, and none is at the end of a support.
FLOWS = np.concatenate([-(2.0 ** np.arange(-3.5, 6)), 2.0 ** np.arange(-20.25, 30)]).astype("f4")


def density_and_gradient(model, flows, params):
    def total(params):
        each = model.log_density(flows, params)
        return jnp.where(jnp.isfinite(each), each, 0).sum(), each

    return jax.jit(jax.grad(total, has_aux=True))(jnp.asarray(params, "f4"))[::-1]


@pytest.mark.parametrize(("name", "params", "peer"), IN_SCIPY, ids=lambda own: str(own)[:20])
def test_densities_are_scipys_in_float32_far_into_the_tails(name, params, peer):
    found = BUILT_IN[name].log_density(FLOWS, np.float32(params))
    with np.errstate(all="ignore"):
        expected = peer.logpdf(FLOWS.astype(float))
    # SciPy's logarithm of some densities underflows, and float32 ends at 3e38.
    lower, upper = peer.support()
    is_outside = (lower > FLOWS) | (upper < FLOWS)
    is_known = is_outside | (expected > -1e37)
    np.testing.assert_allclose(found[is_known], expected[is_known], rtol=2e-5, atol=2e-5)
    assert (found[~is_known] < -700).all()


OWN = {
    "own exceedance": lambda: models.define(
        "lomax", {"a": "scale", "b": "positive"}, exceedance=lambda y, a, b: (1 + y / a) ** -b
    ),
    "own quantile": lambda: models.define(
        "cauchy_like",
        {"a": "location", "b": "scale"},
        quantile=lambda e, a, b: a + b * (1 / e - 1 / (1 - e)),
    ),
    "mixed": lambda: models.mixture(models.gumbel, models.pareto, models.kosugi2),
}


@pytest.fixture(params=["spline5", "spline7", "vg5", "kosugi5", *OWN])
def unlisted(request):
    """The models that SciPy does not have."""
    return OWN[request.param]() if request.param in OWN else BUILT_IN[request.param]


def test_other_densities_integrate_to_their_curves(x64, unlisted):
    params = unlisted.constrain(np.random.default_rng(0).normal(0, 0.5, len(unlisted.parameters)))
    levels = np.linspace(0.99, 0.01, 50)
    ends = np.asarray(unlisted.quantile(levels, params))
    flows = np.linspace(ends[:-1], ends[1:], 2001)
    density = np.exp(unlisted.log_density(flows, params))
    np.testing.assert_allclose(np.trapezoid(density, flows, axis=0), -np.diff(levels), rtol=1e-3)


def test_a_spline_and_a_mixture_hold_in_float32_where_their_curves_round_to_0_and_1():
    flows, parts = FLOWS[FLOWS > 0], (stats.lognorm(0.25), stats.lognorm(0.5, scale=4))
    knots = np.exp(0.5 * np.arange(3, -4, -1, dtype="f4"))
    found = models.spline7.log_density(flows, knots)
    np.testing.assert_allclose(found, stats.lognorm(0.5).logpdf(flows.astype(float)), 2e-5, 2e-5)
    expected = np.logaddexp(*(part.logpdf(flows.astype(float)) + np.log(0.5) for part in parts))
    found = models.kosugi5.log_density(flows, np.float32([1, 0.25, 4, 0.5, 0.5]))
    np.testing.assert_allclose(found, expected, 2e-5, 2e-5)


@pytest.mark.parametrize("name", ["gev", "kosugi3", "franchini_suppo", "kosugi5"])
def test_a_flow_outside_the_support_leaves_the_others_their_gradient(name):
    model = BUILT_IN[name]
    params = model.constrain(np.full(len(model.parameters), 0.5, "f4"))
    flows = np.append(FLOWS, np.float32([0, np.inf, -np.inf, np.nan]))
    each, gradient = density_and_gradient(model, flows, params)
    assert np.isfinite(gradient).all() and gradient.all()
    assert (each[-3:-1] == -np.inf).all() and np.isnan(each[-1]) and not np.isnan(each[:-1]).any()


def test_dry_days_are_a_mass_at_zero():
    found = models.kosugi2.log_density([-1.0, 0.0, 2.0], [2.0, 1.0], p_zero=0.25)
    wet = np.log(0.75) + stats.lognorm(1, scale=2).logpdf(2)
    np.testing.assert_allclose(found, [-np.inf, np.log(0.25), wet], 1e-6)
    assert models.kosugi2.log_density(0.0, [2.0, 1.0]) == -np.inf
    assert np.isnan(models.kosugi2.log_density(1.0, [2.0, 1.0], p_zero=1.5))
    slope = jax.grad(lambda p: models.kosugi2.log_density(jnp.arange(3.0), [2.0, 1.0], p).sum())
    assert slope(0.25) == pytest.approx(4 - 2 / 0.75)


@pytest.mark.parametrize(("name", "params", "peer"), [IN_SCIPY[k] for k in (0, 8, -1)])
def test_draws_follow_the_curve(name, params, peer):
    draws = np.asarray(BUILT_IN[name].sample(jax.random.key(0), np.float32(params), 20_000, 0.3))
    assert (draws == 0).mean() == pytest.approx(0.3, abs=0.01)
    assert stats.kstest(draws[draws != 0], peer.cdf).pvalue > 0.01


def test_draws_have_the_gradient_of_their_mean_also_in_a_mixtures_weight():
    def mean(params):
        return models.kosugi5.sample(jax.random.key(1), params, (50_000,)).mean()

    def exact(p):
        return p[4] * p[0] * jnp.exp(p[1] ** 2 / 2) + (1 - p[4]) * p[2] * jnp.exp(p[3] ** 2 / 2)

    params = jnp.array([1, 0.5, 2, 0.5, 0.4])
    np.testing.assert_allclose(jax.grad(mean)(params), jax.grad(exact)(params), rtol=0.06)
    with pytest.raises(UsageError, match=r"\(7, 3\)"):
        models.kosugi2.sample(jax.random.key(0), np.ones((3, 2)), 7)


@pytest.mark.parametrize("name", BUILT_IN)
def test_any_real_numbers_give_a_falling_curve_and_come_back(name):
    model, rng = BUILT_IN[name], np.random.default_rng(0)
    sizes = np.repeat([1, 3, 30, 1e30], 100)[:, None]
    free = (sizes * rng.normal(size=(400, len(model.parameters)))).astype("f4")
    params = model.constrain(free)
    back = model.unconstrain(params)
    assert np.isfinite(params).all() and np.isfinite(back).all()
    np.testing.assert_allclose(back[:100], free[:100], rtol=1e-3, atol=1e-3)
    flows = np.asarray(model.quantile(np.float32([0.01, 0.2, 0.5, 0.8, 0.99]), params[:, None]))
    # Far out, a heavy tail's true Q1 is beyond float32, and a level curve shows its rounding.
    assert not np.isnan(flows).any() and np.isfinite(flows[:100]).all()
    is_level = np.isclose(flows[:, 1:], flows[:, :-1], rtol=2e-5, atol=0)
    assert (is_level | (flows[:, 1:] < flows[:, :-1])).all()
    assert (flows[:200, -1] < flows[:200, 0]).all()


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("kosugi2", [-1, 1]),
        ("kosugi3", [1, 1, 2]),
        ("logarithmic", [1, 1]),
        ("vg2", [1, 0.5]),
        ("gev", [np.inf, 1, 0]),
        ("spline5", [9, 3, 4, 2, 1]),
        ("kosugi5", [1, 1, 2, 1, 1.1]),
    ],
)
def test_invalid_parameters_give_nan_and_no_gradient(name, params):
    model, params = BUILT_IN[name], jnp.asarray(params, "f4")
    for method in (model.quantile, model.exceedance, model.log_density):
        value, gradient = jax.value_and_grad(method, 1)(0.5, params)
        assert np.isnan(value) and not gradient.any()
    assert np.isnan(model.unconstrain(params)).all()
    assert np.isnan(model.sample(jax.random.key(0), params, p_zero=0.99))


def test_a_model_of_ones_own_that_rises_gives_nan():
    kinds = {"low": "location", "high": "location"}
    line = lambda e, low, high: high + e * (low - high)  # noqa: E731
    uniform = models.define("uniform", kinds, quantile=line, guess={"low": 0.5, "high": 1.5})
    np.testing.assert_allclose(
        uniform.log_density(1.5, [[1, 3], [3, 1]]), [-np.log(2), np.nan], 1e-5
    )
    np.testing.assert_allclose(uniform.quantile(0.25, [[1, 3], [3, 1]]), [2.5, np.nan])
