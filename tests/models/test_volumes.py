"""Areas under curves, against SciPy's adaptive quadrature of the exceedance, and closed forms."""

import warnings
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtri
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from bench import formulas
from jaxfdc import JaxfdcError, models
from jaxfdc.models.model import definition_of
from jaxfdc.models.registry import BUILT_IN
from jaxfdc.models.volumes import intake_flow, mean_flow, rough_mean, rough_nodes, smooth_parts

pytestmark = pytest.mark.usefixtures("x64")

unoptimised = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})

FREE = {"power": [-0.9, 0.3], "viola": [0.3, -0.5], "vg2": [0.3, 0.5], "vg5": [1, 1, -1, 3, 0.4]}
EXCEEDANCE = formulas.EXCEEDANCE | {
    "gamma": lambda y, a, b: stats.gamma.sf(y, b, scale=a),
    "weibull": lambda y, a, b: stats.weibull_min.sf(y, b, scale=a),
    "kappa": lambda y, a, b, c, d: stats.kappa4.sf(y, d, -c, a, b),
}


def parts_at_nodes(model, params):
    level = jax.tree.map(jnp.asarray, rough_nodes()[0])
    return [
        (weight, part.quantile(level, *(x[..., None] for x in own)))
        for weight, part, own in smooth_parts(definition_of(model), params)
    ]


def by_quad(exceedance, low, high):
    edges = np.unique(np.clip([0, *np.geomspace(1e-3, 1e18, 22)], low, high))
    with warnings.catch_warnings(action="ignore"):
        return sum(integrate.quad(exceedance, a, b, epsrel=1e-9)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_model_matches_quad(name):
    model = BUILT_IN[name]
    free = FREE.get(name, [0.3, -0.2, 0.4, 0.1, -0.5, 0.2, -0.3][: len(model.parameters)])
    params = np.array(definition_of(model).coordinates.natural(list(np.array(free, float))))
    formula = EXCEEDANCE.get(name, lambda y, *params: model.exceedance(y, np.array(params)))
    capacity, reserved = np.array([[np.inf, 0], [1.5, 0.4], [0.01, 0], [np.inf, 1], [1e4, 0]]).T
    expected = [
        0.8 * by_quad(lambda y: formula(np.float64(y), *params), low, low + width)
        for width, low in zip(capacity, reserved, strict=True)
    ]

    def both(params):
        found = intake_flow(model, params, capacity, reserved, p_zero=0.2)
        return found, parts_at_nodes(model, list(params))

    found, parts = unoptimised(both)(params)
    rough = rough_mean(jax.device_get(parts))
    assert_allclose(found, expected, rtol=2e-6)
    assert_allclose(0.8 * rough, expected[0], rtol=2e-6 if definition_of(model).positive else 3e-3)


def test_heavy_tails_are_followed_and_infinite_means_are_infinite():
    b = np.array([0.01, 1, 3, 6, 9])
    lognormal = mean_flow("kosugi2", np.column_stack([np.full(5, 1e-6), b]))
    assert_allclose(lognormal, 1e-6 * np.exp(b * b / 2), rtol=1e-7)
    c = np.array([0.9, 0.999, 1, 1.001, 30])
    gev = mean_flow("gev", np.column_stack([np.full(5, 10), np.ones(5), c]))
    assert_allclose(gev[:2], 10 + (special.gamma(1 - c[:2]) - 1) / c[:2], rtol=1e-7)
    assert np.isposinf(gev[2:]).all()
    parts = jax.jit(parts_at_nodes, static_argnums=0)(models.gev, [0 * c + 10, 0 * c + 1, c])
    assert_allclose(rough_mean(jax.device_get(parts)), gev, rtol=1e-7)
    assert mean_flow("vg5", [1, 5, 1, 2, 0.999]) == np.inf
    assert intake_flow("power", [2, 1], 1e200) == pytest.approx(2e100)


def test_a_formula_that_loses_the_far_tail_is_not_misread():
    kinds = {"a": "scale", "b": "positive"}
    own = models.define("own", kinds, quantile=lambda e, a, b: a * jnp.exp(b * ndtri(1 - e)))
    assert mean_flow(own, [2, 1.5]) == pytest.approx(2 * np.exp(1.5**2 / 2), rel=1e-7)


def test_derivatives_match_closed_forms_in_single_precision():
    def taken(x):
        return intake_flow("kosugi3", x[:3], x[3], x[4], p_zero=x[5])

    slopes = unoptimised(jax.grad(taken))
    river, dtype, tolerance = stats.lognorm(0.8, -0.3, 2.3), np.float32, 1e-4
    for capacity, reserved in ((1.5, 0.5), (0, 0.5), (3, 0)):
        found = slopes(np.array([2, 0.8, -0.3, capacity, reserved, 0.25], dtype))
        full, any_ = 0.75 * river.sf([reserved + capacity, reserved])
        assert found.dtype == dtype
        assert_allclose(found[3:5], [full, full - any_], atol=tolerance)
    growth = np.exp(0.8**2 / 2)
    expected = [growth, 1.7 * 0.8 * growth, 1 - growth, 0, -1, -0.3 - 1.7 * growth]
    assert_allclose(slopes(np.array([2, 0.8, 0.3, np.inf, 0, 0], dtype)), expected, tolerance, 1e-5)


def test_dry_unknown_and_impossible_cases():
    params = [[np.nan, np.nan], [np.nan, np.nan], [1, 1], [1, 1], [1, 1]]
    found = intake_flow("kosugi2", params, [1, 1, -1, 1, 0], [0, 0, 0, -1, 1], p_zero=np.eye(5)[0])
    assert_allclose(found, [0, np.nan, np.nan, np.nan, 0])
    with pytest.raises(JaxfdcError, match="last axis"):
        mean_flow("kosugi2", [1, 2, 3])
