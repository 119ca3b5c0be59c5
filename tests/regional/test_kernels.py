from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from jaxfdc.regional import gp
from jaxfdc.regional.covariance import covariance, likelihood_gradient, separation_km
from jaxfdc.regional.geometry import unit_vectors
from jaxfdc.regional.index import power_normal
from jaxfdc.regional.parameters import ridge
from jaxfdc.regional.predictors import scaled, with_intercept
from jaxfdc.regional.sample import EXCEEDANCES, Options, Sample
from jaxfdc.regional.subsets import regimes, shortlist
from jaxfdc.regional.tobit import Problem, fit_tobit


def tobit_by_scipy(design, values, censored):
    def loss(unknowns):
        normal = stats.norm(design @ unknowns[:-1], np.exp(unknowns[-1]))
        return -np.where(censored, normal.logcdf(values), normal.logpdf(values)).sum()

    return optimize.minimize(loss, np.zeros(design.shape[1] + 1), jac="3-point", tol=1e-9).x[:-1]


def test_tobit_agrees_with_scipy():
    rng, problems = np.random.default_rng(0), []
    for count, width, share in [(12, 1, 0.3), (40, 3, 0.0), (70, 6, 0.5), (60, 2, 0.85)]:
        design = with_intercept(rng.normal(size=(count, width)))
        latent = design @ rng.normal(size=width + 1) + rng.normal(0, 0.7, count)
        limit = np.quantile(latent, share)
        problems.append(Problem(design, np.maximum(latent, limit), latent < limit))
    for problem, found in zip(problems, fit_tobit(problems), strict=True):
        np.testing.assert_allclose(found, tobit_by_scipy(*problem), atol=1e-4)


def test_tobit_stays_finite_when_the_fit_is_exact():
    design = with_intercept(np.linspace(-1, 1, 20))
    latent = design @ [0.2, 1.0]
    (found,) = fit_tobit([Problem(design, np.maximum(latent, 0), latent < 0)])
    np.testing.assert_allclose(found, [0.2, 1.0], atol=1e-3)


def test_shortlist_is_that_of_brute_force():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(50, 9)) + rng.normal(size=(50, 1))
    y = x[:, [2, 5]] @ rng.normal(size=(2, 4)) + 2 * rng.normal(size=(50, 4))

    def score(subset):
        squares = np.linalg.lstsq(with_intercept(x[:, subset]), y)[1]
        return np.mean(1 - squares / (49 - len(subset)) / y.var(axis=0, ddof=1))

    every = [(0, *rest) for size in (1, 2, 3) for rest in combinations(range(1, 9), size)]
    assert shortlist(x, y, 4) == sorted(every, key=score, reverse=True)[:12]


@pytest.mark.parametrize("sizes", [[27], [10, 17], [5, 13, 9]])
def test_regimes_are_the_runs_that_move_together(sizes):
    rng = np.random.default_rng(2)
    residuals = np.repeat(rng.normal(size=(80, len(sizes))), sizes, axis=1)
    assert [len(run) for run in regimes(residuals + rng.normal(0, 0.05, (80, 27)))] == sizes


def test_ridge_leave_one_out_equals_refitting():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(25, 6))
    y = x @ rng.normal(size=(6, 1)) + 2 * rng.normal(size=(25, 1))
    design, shrunk = with_intercept(x), np.diag([0, 0, 1, 1, 1, 1, 1])

    def refit(penalty, rows):
        return np.linalg.solve(
            design[rows].T @ design[rows] + penalty * shrunk, design[rows].T @ y[rows]
        )

    def held_out(penalty):
        return np.array([design[i] @ refit(penalty, np.arange(25) != i) for i in range(25)])

    best = min(25 * np.geomspace(1e-5, 1e3, 41), key=lambda p: ((held_out(p) - y) ** 2).sum())
    coefficients, predictions = ridge(x, y)
    np.testing.assert_allclose(coefficients, refit(best, slice(None)), atol=1e-9)
    np.testing.assert_allclose(predictions, held_out(best), atol=1e-9)


def test_power_normal_recovers_its_parameters():
    ratios = stats.norm(0.93, 0.16).ppf((np.arange(2001) + 0.5) / 2001) ** (1 / 0.2)
    assert power_normal(ratios) == pytest.approx(
        {"theta": 0.2, "mu": 0.93, "sigma": 0.16}, rel=1e-3
    )


def test_likelihood_gradient_is_that_of_the_normal_density(x64):
    rng = np.random.default_rng(4)
    x, y = rng.normal(size=(12, 3)), rng.normal(size=(12, 1))
    distance = separation_km(unit_vectors(*rng.uniform(40, 43, (2, 12))))
    hyper = {name: rng.normal(0, 0.3, 3) for name in ("relevance", "signal", "noise")}
    hyper |= {"decay": np.array(-5.0), "amplitudes": rng.normal(-1, 0.3, 5)}
    direction = {name: rng.normal(size=value.shape) for name, value in hyper.items()}

    def loss(step):  # of the first nine alone, as the last three are padding
        moved = {name: hyper[name] + step * direction[name] for name in hyper}
        matrix = covariance(moved, x[:9], distance[:9, :9], np)
        return -stats.multivariate_normal(cov=matrix).logpdf(y[:9, 0])

    slope = jax.jit(likelihood_gradient)(hyper, x, distance, jnp.arange(12) < 9, y)
    along = sum(np.sum(slope[name] * direction[name]) for name in hyper)
    assert along == pytest.approx((loss(1e-5) - loss(-1e-5)) / 2e-5, rel=1e-6)


def test_held_out_prediction_equals_conditioning_on_the_other_gauges(country):
    sites = country.attributes.drop(columns="zone")
    curves = np.quantile(country.flows, 1 - EXCEEDANCES, axis=0).T
    (state,) = gp.train([Sample(sites[3:], curves[3:], [], 0.01)], Options(0, None, "", None))
    quick = gp.predict_held_out(state, sites[:3], curves[:3], EXCEEDANCES, 0.9)

    others = sites[1:3]
    x = scaled(state["scaling"], others)
    y = (np.log10(curves[1:3] + 0.01) - with_intercept(x[:, :1]) @ state["line"]) / state["spread"]
    more = {"x": x, "y": y, "points": unit_vectors(others["lat"], others["lon"])}
    wider = state | {name: np.vstack([state[name], rows]) for name, rows in more.items()}
    wider["flowing_quantiles"] = (curves[[*range(3, 60), 1, 2]] > 0).sum(axis=1)
    direct = gp.predict(wider, pd.DataFrame(sites[:1]), EXCEEDANCES, 0.9)
    np.testing.assert_allclose(quick[0][0], direct[0][0], rtol=1e-7)
    np.testing.assert_allclose(
        quick[2][0], direct[2][0], rtol=0.03
    )  # calibrated on two gauges less
