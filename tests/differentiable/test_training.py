"""A network's raw outputs cannot mislead a training run through a loss or a metric."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray

import jaxfdc
from jaxfdc import losses, metrics, models
from jaxfdc.errors import UsageError

LOSSES = {
    "quantile": losses.quantile_loss,
    "log": losses.log_quantile_loss,
    "log at points": partial(losses.log_quantile_loss, exceedance=np.linspace(0, 1, 40)),
    "low": partial(losses.segment_loss, segment="low"),
    "middle": partial(losses.segment_loss, segment="middle"),
    "parameter": partial(losses.parameter_loss, model="kosugi2"),
}
METRICS = {name: getattr(metrics, name) for name in metrics.__all__}
RNG = np.random.default_rng(0)
SERIES, DAYS = 64, 40
OBSERVED = RNG.lognormal(RNG.normal(0, 2, (SERIES, 1)), 1, (SERIES, DAYS)).astype("f4")
SCALE = OBSERVED.mean(axis=1, keepdims=True)
RAW = (SCALE * RNG.normal(RNG.normal(0, 2, (SERIES, 1)), 1, (SERIES, DAYS))).astype("f4")


@pytest.fixture(scope="module", params=LOSSES)
def loss(request):
    """Gives the loss of each series, and the gradients."""

    def total(simulated, observed):
        each = LOSSES[request.param](simulated, observed)
        return each.sum(), each

    run = jax.jit(jax.grad(total, has_aux=True))
    return lambda *flows: tuple(map(np.asarray, run(*flows)[::-1]))


def test_a_series_is_at_no_distance_from_itself(loss):
    gappy = np.where(RNG.random(RAW.shape) < 0.1, np.nan, OBSERVED)
    for flows in (OBSERVED, gappy, OBSERVED - 0.3 * SCALE, np.maximum(OBSERVED - 0.3 * SCALE, 0)):
        values, gradient = loss(flows, flows)
        np.testing.assert_allclose(values, 0, atol=1e-9)
        assert not np.isnan(gradient).any()


def test_a_simulation_never_gains_by_turning_negative_or_infinite(loss):
    low = np.quantile(OBSERVED, RNG.uniform(0.1, 0.9), axis=1, keepdims=True) > OBSERVED
    too_low = np.where(low, 0.1 * OBSERVED, OBSERVED)
    before = loss(too_low, OBSERVED)[0]
    for worse in (-OBSERVED, -100 * OBSERVED):
        after = loss(np.where(low, worse, OBSERVED), OBSERVED)[0]
        assert (after >= before).all()
        before = after
    for infinite in (np.inf, -np.inf):
        values, gradient = loss(np.where(low, np.float32(infinite), too_low), OBSERVED)
        assert (values == np.inf).all() and not gradient.any()


@pytest.mark.parametrize("simulated", [RAW, -abs(RAW), 1e-20 * abs(RAW), 1e10 * RAW, 1e30 * RAW])
def test_a_gradient_is_never_nan_and_a_finite_loss_has_one(loss, simulated):
    values, gradient = loss(simulated, OBSERVED)
    assert not np.isnan(gradient).any()
    assert gradient.any(axis=1)[np.isfinite(values) & (values > 1e-9)].all()


def test_negative_flows_are_pulled_up(loss):
    values, gradient = loss(-abs(RAW), OBSERVED)
    assert np.isfinite(values).all() and (gradient.sum(axis=1) < 0).all()


def test_the_small_cases():
    rising, mixed = jnp.arange(1.0, 5), jnp.array([-1, -0.5, 3, 4])
    assert (jax.grad(losses.log_quantile_loss)(mixed, rising)[:2] < 0).all()
    assert jax.grad(losses.segment_loss)(mixed, rising, "low")[0] < 0
    assert (jax.grad(partial(metrics.log_nse, offset=0.1))(mixed, rising)[:2] > 0).all()
    assert jax.grad(losses.empirical_fdc)(mixed, 1.0)[:2].sum() == 1
    assert losses.log_quantile_loss([-1, -0.5, 0.5, 1], [-1, -0.5, 0.5, 1]) == 0
    dry = [float(losses.log_quantile_loss(k * rising, 0 * rising)) for k in (0, 1, 2)]
    assert 0 == dry[0] < dry[1] < dry[2] < np.inf
    assert np.isnan(losses.empirical_fdc([1, 2, np.inf], 0.5))
    with pytest.raises(UsageError, match="percent"):
        losses.quantile_loss(rising, rising, exceedance=[5, 50, 95])


def test_a_fitted_target_is_compared_in_its_models_own_space():
    flow = RNG.lognormal(size=400).astype("f4")
    params = jaxfdc.fit(flow, "spline5").to_frame()[list(models.spline5.parameters)]
    target = losses.fitted_fdc("spline5", params.to_numpy()[0])
    assert losses.parameter_loss(flow, target) < 1e-6


@pytest.mark.parametrize("name", ["quantile", "log", "low"])
@pytest.mark.parametrize("b", [8.0, 25.0, 40.0, -1.0])
def test_a_target_that_overflows_leaves_no_nan_in_a_gradient(name, b):
    def of(flow, params):
        return LOSSES[name](flow, losses.fitted_fdc("kosugi3", params))

    gradients = jax.grad(of, (0, 1))(np.tile(OBSERVED[0], 5), jnp.array([1, b, 0]))
    assert not any(np.isnan(gradient).any() for gradient in gradients)


@pytest.mark.parametrize("name", [*METRICS, *list(LOSSES)[:4]])
def test_every_score_takes_an_axis_and_knows_a_run_that_blew_up(name):
    score = (METRICS | LOSSES)[name]
    observed = np.tile(OBSERVED[:3], 2)
    simulated = observed[:, ::-1] * np.float32(1.2)
    expected = score(simulated, observed)
    np.testing.assert_allclose(score(simulated.T, observed.T, axis=0), expected, 1e-6)
    found = score(simulated[..., None], observed[..., None], axis=1)
    np.testing.assert_allclose(found[:, 0], expected, 1e-6)
    with pytest.raises(UsageError, match="axis="):
        score(simulated[0, :, None], observed[0, :, None])
    with pytest.raises(UsageError, match="equally many axes"):
        score(simulated[..., None], observed, axis=1)

    is_late = np.arange(2 * DAYS) >= 4
    assert np.isinf(score(np.where(is_late, np.float32(np.inf), observed), observed)).all()
    gappy = np.where(is_late[::-1], simulated, np.float32(np.nan))
    assert np.isfinite(score(gappy, observed)).all()
    assert np.isinf(score(gappy, observed, gaps="observed")).all()
    assert np.isfinite(score(gappy, gappy / 2, gaps="observed")).all()


def test_a_run_that_blew_up_has_the_worst_score():
    blown = [1, 2, np.inf], [1, 2, 3]
    assert metrics.kge(*blown) == metrics.nse(*blown) == -np.inf
    assert metrics.rmse(*blown) == np.inf


def test_an_axis_can_be_named_and_a_batch_is_never_paired_with_itself():
    array = xarray.DataArray(OBSERVED[:3].T, dims=("step_of_run", "basin"))
    expected = metrics.nse(2 * OBSERVED[:3], OBSERVED[:3])
    np.testing.assert_allclose(metrics.nse(2 * array, array, axis="step_of_run"), expected, 1e-6)
    np.testing.assert_allclose(metrics.nse(2 * array.values, array, axis=0), expected, 1e-6)
    with pytest.raises(UsageError, match="do not match"):
        curves = losses.fitted_fdc("kosugi2", np.ones((3, 2)))
        losses.quantile_loss(OBSERVED[:3, :, None], curves, axis=1)


def test_evaluate_warns_of_a_simulation_that_lacks_many_days(recwarn):
    observed = pd.Series(np.tile(OBSERVED[0], 10), pd.date_range("2000", periods=400))
    jaxfdc.evaluate(observed[:40], observed)
    assert not recwarn.list
    for lack, rating in ((np.inf, ""), (np.nan, "very good")):
        with pytest.warns(jaxfdc.JaxfdcWarning, match="lacks many observed days"):
            table = jaxfdc.evaluate(observed.where(np.arange(400) < 40, lack), observed)
        assert "360 of 400" in table["note"].item() and table["nse_rating"].item() == rating


def test_invalid_parameters_give_nan():
    assert np.isnan(models.kosugi3.quantile([0.05, 0.95], [1, -1, 0])).all()


def test_gradients_hold_under_the_strict_settings_of_jax():
    """In a process of its own, which has two devices."""
    subprocess.run([sys.executable, Path(__file__).with_name("strict_settings.py")], check=True)
