import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxfdc
from jaxfdc import models
from jaxfdc.errors import UsageError
from jaxfdc.models.model import definition_of

pytestmark = pytest.mark.usefixtures("x64")
HAZEN = (np.arange(300) + 0.5) / 300


@pytest.fixture(scope="module")
def weibull3():
    """From its exceedance, which is NaN below the support."""
    return models.define(
        "weibull3",
        {"start": "location", "k": "rate", "b": "positive"},
        exceedance=lambda flow, start, k, b: jnp.exp(-((k * (flow - start)) ** b)),
    )


@pytest.fixture(scope="module")
def dagum():
    """From its quantile, with its arguments in another order than the parameters."""
    return models.define(
        "dagum",
        {"mu": "log_scale", "b": "positive", "c": "positive"},
        quantile=lambda e, c, b, mu: jnp.exp(mu) * ((1 - e) ** (-1 / c) - 1) ** (-1 / b),
    )


TWINS = {
    "weibull3": ([0.4, 0.5, 1.7], lambda p: stats.weibull_min(p[2], p[0], 1 / p[1])),
    "dagum": ([0.7, 2.5, 0.8], lambda p: stats.burr(p[1], p[2], scale=np.exp(p[0]))),
}


@pytest.mark.parametrize("name", TWINS)
def test_both_directions_and_their_gradients_match_scipy(name, request):
    model, (params, twin) = request.getfixturevalue(name), TWINS[name]
    flow, levels = np.array([-1, 0, 0.3, 0.5, 2, 9]), np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])
    for method, points, oracle in ((model.exceedance, flow, "sf"), (model.quantile, levels, "isf")):
        values, back = jax.vjp(lambda p, f=method, x=points: f(x, p), jnp.array(params))
        np.testing.assert_allclose(values, getattr(twin(params), oracle)(points), rtol=1e-8)
        sums = [
            [getattr(twin(params + move), oracle)(points).sum() for move in h * np.eye(3)]
            for h in (1e-5, -1e-5)
        ]
        np.testing.assert_allclose(back(np.ones(6))[0], np.subtract(*sums) / 2e-5, rtol=1e-4)


@pytest.mark.parametrize("name", TWINS)
def test_a_fit_recovers_the_parameters_in_any_unit(name, request):
    model, (params, twin) = request.getfixturevalue(name), TWINS[name]
    units = np.array([1, 1e-3, 3e4])
    table = jaxfdc.fit(twin(params).isf(HAZEN)[:, None] * units, model).to_frame()
    assert set(table["status"]) == {"ok"}
    for found, unit in zip(table[list(model.parameters)].to_numpy(), units, strict=True):
        np.testing.assert_allclose(twin(found).isf(HAZEN), unit * twin(params).isf(HAZEN), 1e-6)


def test_the_support_is_found_out(weibull3, dagum):
    assert definition_of(dagum).positive and definition_of(dagum).smooth
    assert not definition_of(weibull3).positive and not definition_of(weibull3).smooth


def test_a_copy_works_and_shares_its_compiled_kernels(weibull3):
    packed = cloudpickle.dumps(weibull3)
    assert definition_of(pickle.loads(packed)) is definition_of(weibull3)
    elsewhere = pickle.loads(packed.replace(weibull3._identity.bytes[::-1], b"0" * 16))
    assert definition_of(elsewhere) is not definition_of(weibull3)
    found = elsewhere.exceedance(np.array([999.0, 1001]), [1000.0, 1.0, 1.5])
    np.testing.assert_allclose(found, [1, np.exp(-1)])


def lomax(flow, a, b):
    return (1 + flow / a) ** -b


def test_a_curve_at_its_limit_still_has_an_inverse():
    model = models.define("lomax", {"a": "scale", "b": "positive"}, exceedance=lomax)
    params = np.array([[2e4, 1e4], [2e7, 1e7], [2e10, 1e10]])
    np.testing.assert_allclose(model.quantile(0.5, params), 2 * np.log(2), rtol=1e-4)


@pytest.mark.parametrize(
    ("kinds", "formulas", "message"),
    [
        (("rate", "positive"), {"exceedance": lomax}, "kinds do not match"),
        (("positive", "scale"), {"exceedance": lomax}, "kinds do not match"),
        (("scale", "scale"), {"exceedance": lomax}, "kinds do not match"),
        (("rate", "positive"), {"exceedance": lambda y, a, b: jnp.exp(-a * y**b)}, "kinds do not"),
        (("scale", "positive"), {"quantile": lambda e, a, b: a * e**-b + 0.001}, "kinds do not"),
        (("positive", "positive"), {"exceedance": lomax}, "unit of flow"),
        (("scale", "big"), {"exceedance": lomax}, "Unknown kind"),
        (("scale", "positive"), {"quantile": lambda e, a, b: a * e**b}, "no curve that falls"),
        (
            ("scale", "positive"),
            {"exceedance": lomax, "quantile": lambda e, a, b: a * e**-b},
            "inverse",
        ),
        (("scale", "positive"), {"exceedance": lambda y, a, b: np.exp(-y / a)}, "jax.numpy"),
        (("scale", "positive"), {"exceedance": lambda y, a: jnp.exp(-y / a)}, "called as"),
        (("scale", "positive"), {"exceedance": lomax, "guess": {"b": -1}}, "guess"),
        (("scale", "positive"), {}, "needs an exceedance"),
    ],
)
def test_a_wrong_definition_is_refused(kinds, formulas, message):
    with pytest.raises(UsageError, match=message):
        models.define("mine", dict(zip("ab", kinds, strict=True)), **formulas)


def test_names_that_a_table_of_fits_could_not_hold_are_refused():
    with pytest.raises(UsageError, match="built-in"):
        models.define("GEV", {"a": "scale", "b": "positive"}, exceedance=lomax)
    fixed = jaxfdc.fit([1.0], "gev").to_frame().columns.drop(["a", "b", "c"])
    for column in fixed:
        with pytest.raises(UsageError, match="cannot name"):
            models.define("mine", {"a": "scale", column: "positive"}, exceedance=lomax)
