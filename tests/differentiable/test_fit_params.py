from functools import cache, partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import jaxfdc
from jaxfdc.errors import UsageError
from jaxfdc.fitting import host_plan
from jaxfdc.numerics.expansions import newton_expansion
from jaxfdc.numerics.implicit import at_minimum
from jaxfdc.numerics.newton import refine
from jaxfdc.numerics.rowwise import rowwise
from jaxfdc.numerics.sort import sort

DAYS = 3000
# These tests are nearly all compilation, which this shortens.
quick_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@cache
def fit_and_jacobian(model, space="exceedance"):
    def both(flow):
        found = jaxfdc.fit_params(flow, model, space=space, details=True)
        return found[0], found

    return quick_jit(jax.jacrev(both, has_aux=True))


@pytest.fixture(scope="module")
def flows():
    """Gauge x day, with ties, gaps and zeros."""
    flows = jaxfdc.synthetic_flows(3, 9).to_numpy().T[:, :DAYS].copy()
    flows[:, 100:130] = np.nan
    return flows


def check_against_differences(run, flow):
    jacobian, (_, details) = run(flow)
    assert details.ok and np.isfinite(jacobian).all()
    assert not jacobian[:, ~(flow > 0)].any()
    move = 1e-7 * np.nan_to_num(flow) * np.random.default_rng(0).normal(size=len(flow))
    difference = (run(flow + move)[1][0] - run(flow - move)[1][0]) / 2
    assert np.linalg.norm(jacobian @ move - difference) < 1e-4 * np.linalg.norm(difference)


CASES = [("kosugi3", "exceedance"), ("weibull", "flow")]


@pytest.mark.parametrize("case", CASES)
def test_gradients_match_central_differences(x64, flows, case):
    for flow in flows:
        check_against_differences(fit_and_jacobian(*case), flow)


@pytest.mark.parametrize("case", CASES)
def test_gradients_on_real_gauges(x64, mopex, case):
    for gauge in ("03443000", "05447500", "08167500"):
        flow = mopex[gauge].to_numpy(float)[8000 : 8000 + DAYS]
        check_against_differences(fit_and_jacobian(*case), flow)


def test_a_tied_day_gets_the_mean_of_its_two_one_sided_slopes(x64, flows):
    run, flow = fit_and_jacobian(*CASES[0]), flows[0]
    values, counts = np.unique(flow[flow > 0], return_counts=True)
    tied = np.flatnonzero(flow == values[counts.argmax()])
    move = 1e-5 * (np.arange(DAYS) == tied[0])
    difference = (run(flow + move)[1][0] - run(flow - move)[1][0]) / 2e-5
    assert len(tied) > 5
    for day in tied:
        np.testing.assert_allclose(run(flow)[0][:, day], difference, rtol=1e-4)


def test_it_is_the_fit_of_fit(x64, flows):
    table = jaxfdc.fit(flows.T, "kosugi3").to_frame()
    for flow, (_, row) in zip(flows, table.iterrows(), strict=True):
        params, details = fit_and_jacobian(*CASES[0])(flow)[1]
        np.testing.assert_allclose(params, row[["a", "b", "c"]].to_numpy(float), 1e-4, 1e-5)
        assert (details.rmse, details.p_zero) == pytest.approx((row["rmse"], row["p_zero"]), 1e-8)


@pytest.mark.filterwarnings("ignore:.*fits miss their record")
def test_long_series_reach_the_optimum_whether_newton_takes_over_early_or_not(x64):
    rng, days = np.random.default_rng(1), 17001
    plain, gappy = rng.lognormal(size=(2, days))
    gappy[rng.random(days) < 0.4] = np.nan
    at_its_limit, steep = 10 - plain**0.2, 0.5 + plain**3
    batch = np.array([plain, gappy, plain.round(2), at_its_limit, steep])
    _, details = quick_jit(jax.vmap(partial(jaxfdc.fit_params, details=True)))(batch)
    with mock.patch.object(host_plan, "can_be_condensed", lambda _, census: census.n < 0):
        table = jaxfdc.fit(batch.T).to_frame()  # on all days, as fit_params ends
    assert details.ok.all() and details.at_limit.tolist() == [False, False, False, True, False]
    np.testing.assert_allclose(details.rmse, table["rmse"], rtol=1e-7)


def test_only_a_true_minimum_is_proven(x64):
    """``cos`` has a minimum at pi, a maximum at 0, and no curvature at pi / 2."""

    def expand(x, _):
        return jnp.concatenate([2 + jnp.cos(x), -jnp.sin(x) / 2, -jnp.cos(x) / 2])

    starts = jnp.array([[np.pi + 0.01, 0, np.pi / 2, np.pi + 0.5]])
    found = refine(expand, starts, jnp.ones(4, bool), jnp.zeros((1, 4), bool), 1e-9)
    assert found.proven.tolist() == [True, False, False, False]
    assert found.x[0, 0] == pytest.approx(np.pi, 1e-14)


@pytest.mark.filterwarnings("ignore:.*fits miss their record")
@pytest.mark.parametrize(("model", "days"), [("franchini_suppo", DAYS), ("spline7", 100)])
def test_edges_and_held_knots_are_those_of_fit(x64, flows, model, days):
    table = jaxfdc.fit(flows.T[:days], model).to_frame()
    run = quick_jit(jax.vmap(partial(jaxfdc.fit_params, model=model, details=True)))
    params, details = run(flows[:, :days])
    np.testing.assert_allclose(details.rmse, table["rmse"], rtol=1e-7)
    names = list(getattr(jaxfdc.models, model).parameters)
    np.testing.assert_allclose(params, table[names], rtol=1e-3)


def test_flow_space_matches_scipy(x64, flows):
    y = np.sort(flows[2][flows[2] > 0])[::-1]
    e = (np.arange(len(y)) + 0.5) / len(y)
    expected = optimize.least_squares(
        lambda p: p[0] * (-np.log(e)) ** (1 / p[1]) - y, [1, 1], xtol=1e-14, ftol=1e-14
    ).x
    np.testing.assert_allclose(fit_and_jacobian(*CASES[1])(flows[2])[1][0], expected, rtol=1e-6)


def test_a_curve_at_its_limit_is_flagged_and_has_a_finite_gradient(x64):
    left_skewed = 10 - np.exp(0.2 * special.ndtri((np.arange(DAYS) + 0.5) / DAYS))
    jacobian, (params, details) = fit_and_jacobian(*CASES[0])(left_skewed)
    assert details.ok and details.at_limit and np.isfinite(jacobian).all()
    assert params[0] == pytest.approx(9, abs=0.02)


def test_failures_stay_in_their_lane_in_float32(flows):
    few = np.where(np.arange(DAYS) < 9, 1.0 + np.arange(DAYS), 0)
    hopeless = [np.full(DAYS, x) for x in (np.nan, 0, 1, np.inf)] + [few, 1 + np.arange(DAYS) % 3]
    batch = np.array([*flows, 1e-20 * flows[0], *hopeless], np.float32)

    def loss(batch):
        params = jax.vmap(jaxfdc.fit_params)(batch)
        return jnp.nansum(params[:, 1] ** 2), params

    gradient, params = quick_jit(jax.grad(loss, has_aux=True))(batch)
    assert params.dtype == gradient.dtype == jnp.float32
    assert np.isnan(params[4:]).all() and not gradient[4:].any()
    np.testing.assert_allclose(params[3, 1], params[0, 1], rtol=1e-4)
    assert np.isfinite(gradient).all()
    with jax.enable_x64(True):
        for row in range(3):
            jacobian, (exact, _) = fit_and_jacobian(*CASES[0])(batch[row].astype(float))
            np.testing.assert_allclose(params[row], exact, rtol=1e-4, atol=1e-5)
            expected = 2 * exact[1] * jacobian[1]
            assert np.linalg.norm(gradient[row] - expected) < 1e-3 * np.linalg.norm(expected)


def test_second_derivatives(x64):
    flow = np.random.default_rng(0).gamma(2, 1, 200)

    def spread(x):
        return jaxfdc.fit_params(flow ** x[0] + x[1], "kosugi2")[1]

    run = quick_jit(jax.jacfwd(lambda x: (jax.grad(spread)(x),) * 2, has_aux=True))
    x = np.array([1.2, 0.3])
    differences = [(run(x + move)[1] - run(x - move)[1]) / 2e-5 for move in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(run(x)[0], differences, rtol=1e-5)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_the_implicit_rule_in_every_mode(x64, outer, inner):
    """The least squares of ``x^2 - data`` lie at the root of the data's mean."""
    data = jnp.array([1.0, 4.0, 7.0])

    def root(data):
        solution, inverse = jnp.array([2.0]), jnp.array([[1 / 48]])
        return at_minimum(lambda data, _, x: x**2 - data, data, 0.0, solution, inverse)[0]

    np.testing.assert_allclose(quick_jit(outer(inner(root)))(data), np.full((3, 3), -1 / 288))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_types_follow_the_input(x64, dtype):
    shapes = jax.eval_shape(
        jax.value_and_grad(lambda flow: jaxfdc.fit_params(flow, "kosugi2").sum()),
        np.ones(200, dtype),
    )
    assert [shape.dtype for shape in shapes] == [dtype, dtype]


def test_sort_orders_every_kind_of_float_and_averages_ties():
    values = np.array([3, -np.inf, 0, -2, 3, np.inf, -0.0, -1e-30, 1], np.float32)
    ordered, tangent = jax.jit(lambda *x: jax.jvp(sort, x[:1], x[1:]))(values, jnp.arange(9.0))
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(tangent, [1, 3, 7, 4, 4, 8, 2, 2, 5])


@pytest.mark.parametrize(
    "arguments", [(np.ones((20, 2)),), ([],), (np.ones(20), "all"), (np.ones(20), "kosugi9")]
)
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(UsageError):
        jaxfdc.fit_params(*arguments)


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, lambda f: jax.grad(jax.jit(f))])
def test_a_model_without_second_derivatives_is_refused_by_name(transform):
    model = jaxfdc.models.define(
        "own_gamma",
        {"scale": "scale", "shape": "positive"},
        exceedance=lambda y, scale, shape: jax.scipy.special.gammaincc(shape, y / scale),
    )
    with pytest.raises(UsageError, match="second derivatives of own_gamma"):
        transform(lambda flow: jaxfdc.fit_params(flow, model)[0])(jnp.arange(1.0, 50))


def test_rows_are_batched_in_any_number_and_along_any_axis():
    def doubled_sums(table, offsets):
        assert len(table) <= 4
        return [jnp.column_stack([2 * table.sum(axis=1), offsets])]

    def one(series, offset):
        pair = jax.ShapeDtypeStruct((2,), np.float32)
        return rowwise(doubled_sums, (series[None], offset[None]), [pair], 4)[0][0]

    series, offsets = np.random.default_rng(0).random((3, 7, 5), np.float32), jnp.arange(3.0)
    nested = jax.vmap(jax.vmap(one, (1, None)))
    expected = np.stack([2 * series.sum(axis=1), np.repeat(offsets[:, None], 5, 1)], axis=-1)
    for run in (nested, jax.jit(nested)):
        np.testing.assert_allclose(run(series, offsets), expected, rtol=1e-6)
    assert nested(series[:0], offsets[:0]).shape == (0, 5, 2)
    shapes = jax.export.symbolic_args_specs((series, offsets), ("b, ...", "b"))
    exported = jax.export.export(jax.jit(nested))(*shapes)
    np.testing.assert_allclose(exported.call(series, offsets), expected, rtol=1e-6)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_rows_in_groups_have_the_derivatives_of_their_function(x64, outer, inner):
    def plain(table, powers, offsets):
        return [(table**powers).sum(axis=1) * offsets, jnp.sin(table)]

    def total(of_rows, table, offsets):
        sums, sines = of_rows(table, np.arange(10).reshape(5, 2), offsets)
        return sums @ sums + sines[1, 0]

    def grouped(*rows):
        return rowwise(plain, rows, [jax.ShapeDtypeStruct(s, float) for s in ((), (2,))], 2)

    at = np.random.default_rng(0).random((5, 2)), np.arange(5.0)
    found, expected = (
        jax.tree.leaves(quick_jit(outer(inner(partial(total, f), (0, 1)), (0, 1)))(*at))
        for f in (grouped, plain)
    )
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-12)


def test_newtons_expansion_is_that_of_autodiff(x64):
    t = jnp.linspace(0, 1, 9)

    def residuals(a, b, c):
        return a * jnp.exp(b * t) + jnp.sin(c * a) - t

    def half(x):
        return (residuals(*x) ** 2).sum() / 2

    x = jnp.array([0.3, -0.7, 1.1])
    expected = [2 * half(x), *jax.grad(half)(x), *jax.hessian(half)(x)[np.tril_indices(3)]]
    np.testing.assert_allclose(newton_expansion(residuals, x[:, None]), expected, rtol=1e-12)
