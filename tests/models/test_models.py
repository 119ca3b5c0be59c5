import pickle

import cloudpickle
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from bench import formulas
from jaxfdc import JaxfdcError, models
from jaxfdc.models.definition import rescale
from jaxfdc.models.model import definition_of
from jaxfdc.models.registry import BUILT_IN, PAPER_MODELS, resolve

pytestmark = pytest.mark.usefixtures("x64")
every_model = pytest.mark.parametrize("model", BUILT_IN.values(), ids=BUILT_IN)

LEVELS = np.array([1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 0.999])


def natural(model, free):
    return np.array(definition_of(model).coordinates.natural(list(np.asarray(free))))


def typical(model):
    return natural(model, [0.3, -0.2, 0.4, 0.1, -0.5, -0.1, 0.2][: len(model.parameters)])


@pytest.mark.parametrize("model", PAPER_MODELS, ids=lambda model: model.name)
def test_formulas_match_plain_numpy_inside_and_outside_the_support(model):
    params, flows = typical(model), np.geomspace(1e-3, 1e3, 7)
    with np.errstate(all="ignore"):
        expected = formulas.EXCEEDANCE[model.name](flows, *params)
    assert_allclose(model.exceedance(flows, params), expected, atol=1e-13)
    if model.name in formulas.QUANTILE:
        expected = formulas.QUANTILE[model.name](LEVELS, *params)
        assert_allclose(model.quantile(LEVELS, params), expected, rtol=1e-10)


@every_model
@settings(max_examples=15)
@given(data=st.data())
def test_inverse_units_and_coordinates(model, data):
    definition, size = definition_of(model), len(model.parameters)
    free = data.draw(st.lists(st.floats(-0.7, 0.7), min_size=size, max_size=size))
    params = natural(model, free)
    flows = np.asarray(model.quantile(LEVELS, params))
    assert (np.diff(flows) < 0).all()
    assert_allclose(model.exceedance(flows, params), LEVELS, rtol=1e-8)
    rescaled = np.array(rescale(definition, params, 35.3, np))
    assert_allclose(model.quantile(LEVELS, rescaled), 35.3 * flows, rtol=1e-8, atol=1e-10)
    assert_allclose(definition.coordinates.free(list(params)), free, atol=1e-9)


@every_model
def test_gradients_are_finite_to_the_ends_and_match_differences(model):
    params = typical(model)
    flows = np.array([-1e6, -1, 0, 1e-30, 0.9, 1e6, np.inf])
    levels = np.array([0, 1e-12, 0.01, 0.5, 0.99, 1 - 1e-12, 1])
    for function, points, inner in ((model.exceedance, flows, 4), (model.quantile, levels, 3)):
        gradient = jax.jit(jax.vmap(jax.grad(function, (0, 1)), (0, None)))(points, params)
        assert all(np.isfinite(part).all() for part in gradient)
        differences = [
            (function(points, params + step)[inner] - function(points, params - step)[inner]) / 2e-6
            for step in 1e-6 * np.eye(len(params))
        ]
        assert_allclose(gradient[1][inner], differences, rtol=1e-5, atol=1e-8)
    assert_allclose(model.exceedance(flows, params)[np.array([0, -1])], [1, 0], atol=1e-12)
    assert not np.isnan(model.quantile(levels, params)).any()


@pytest.mark.parametrize("c", [-0.3, -1e-12, 0.0, 1e-12, 0.02, 0.6])
def test_gev_and_pareto_agree_with_scipy_through_zero(c):
    flows = np.linspace(-3, 12, 7)
    for model, oracle in (
        (models.gev, stats.genextreme(-c, 1, 2)),
        (models.pareto, stats.genpareto(c, 1, 2)),
    ):
        params = np.array([1, 2, c])
        assert_allclose(model.exceedance(flows, params), oracle.sf(flows), atol=1e-12)
        assert_allclose(model.quantile(LEVELS, params), oracle.isf(LEVELS), rtol=1e-10)


def test_dtype_and_broadcasting_follow_the_input():
    params = np.tile(typical(models.kosugi5), (3, 1, 1)).astype(np.float32)
    flows = models.kosugi5.quantile(LEVELS.astype(np.float32), params)
    assert (flows.shape, flows.dtype) == ((3, 7), np.float32)
    assert_allclose(models.kosugi5.exceedance(flows, params)[1], LEVELS, rtol=1e-4)
    assert np.isnan(models.kosugi3.exceedance([np.nan, 1], [[1, 1, 0], [1, 1, np.nan]])).all()


def test_a_mixture_of_three_unlike_parts():
    mixed = models.mixture(models.kosugi2, models.gumbel, models.kosugi2)
    params = np.array([9, 0.3, 1, 2, 0.1, 1, 0.2, 0.5])
    flows = np.asarray(mixed.quantile(LEVELS, params))
    parts = stats.lognorm(0.3, scale=9), stats.gumbel_r(1, 2), stats.lognorm(1, scale=0.1)
    assert_allclose(np.dot([0.2, 0.5, 0.3], [part.sf(flows) for part in parts]), LEVELS, 1e-10)
    assert_allclose(definition_of(mixed).tidy(list(params)), [0.1, 1, 1, 2, 9, 0.3, 0.3, 0.5])


def test_names():
    assert resolve("Kosugi3, gev") == resolve(["kosugi3", models.gev, "gev"])
    assert pickle.loads(pickle.dumps(models.vg5)) is models.vg5
    sent = cloudpickle.dumps(models.mixture(models.vg2, models.gumbel))
    assert pickle.loads(sent) is pickle.loads(sent)
    with pytest.raises(JaxfdcError, match=r"Did you mean 'kosugi3'.*gumbel, logistic"):
        resolve("kosgui3")
    with pytest.raises(JaxfdcError, match=r"takes \(a, b, c\)"):
        models.gev.quantile(0.5, [1, 2])
