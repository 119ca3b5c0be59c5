"""Pure functions honour what their arguments say of themselves."""

import jax
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
import xarray as xr

from jaxfdc import JaxfdcError, JaxfdcWarning, losses, metrics

UNITS = pint.UnitRegistry()
HOURS = pd.date_range("2020-10-31", periods=40, freq="h")
SIMULATED, OBSERVED = (
    xr.DataArray(values, {"time": HOURS, "gauge": ["a", "b", "c"]})
    for values in np.random.default_rng(0).lognormal(size=(2, 40, 3))
)
EACH = 1 - ((SIMULATED - OBSERVED) ** 2).mean("time") / OBSERVED.var("time")
BURST = HOURS.union(pd.date_range(HOURS[-5], HOURS[-1], freq="min"))
UNEVEN = xr.concat([OBSERVED[:, 0].reindex(time=BURST), OBSERVED[:, 1].interp(time=BURST)], "gauge")
ONE = SIMULATED.sel(gauge="a").to_series(), OBSERVED.sel(gauge="a").to_series()


@pytest.mark.parametrize(
    "observed",
    [
        OBSERVED,
        OBSERVED.T,
        OBSERVED.sel(gauge=["c", "a", "b"]),
        OBSERVED.rename(time="date", gauge="station"),
        OBSERVED.drop_vars(["time", "gauge"]),
        OBSERVED.to_numpy().T,
    ],
)
def test_scores_run_along_the_dimension_of_time(observed):
    np.testing.assert_allclose(metrics.nse(SIMULATED, observed), EACH, rtol=1e-4)


def test_members_broadcast_against_gauges():
    runs = SIMULATED.expand_dims(member=3, axis=2)
    np.testing.assert_allclose(metrics.nse(runs, OBSERVED).T, [EACH] * 3, rtol=1e-4)


def test_losses_run_along_it_too():
    expected = np.median(OBSERVED, axis=0)
    np.testing.assert_allclose(losses.empirical_fdc(OBSERVED, 0.5), expected, rtol=1e-5)
    assert losses.quantile_loss(SIMULATED, OBSERVED.T).shape == (3,)


def test_instants_are_the_same_in_any_zone():
    utc = ONE[1].tz_localize("UTC")
    assert metrics.nse(utc.tz_convert("America/Denver"), utc) == 1


@pytest.mark.parametrize(
    "hide",
    [
        lambda q: np.ma.masked_greater(q, 5000),
        lambda q: [np.ma.masked_greater(q, 5000)],
        lambda q: xr.DataArray(q, attrs={"valid_range": [0, 5000]}),
        lambda q: xr.DataArray(q, attrs={"_FillValue": 77777}),
        lambda q: pd.Series(q, dtype="Float64").mask(q > 5000),
        lambda q: pl.Series(q).replace(77777, None),
    ],
)
def test_masked_values_do_not_count(hide):
    assert metrics.mae([1.0, 2.0, 3.0], hide(np.array([2.0, 77777.0, 4.0]))) == 1


def test_flows_are_converted_to_the_observed_unit():
    observed = ONE[1].to_numpy() * UNITS("m**3/s")
    assert metrics.nse(observed.to("ft**3/s"), observed) == pytest.approx(1)
    litres = (1000 * OBSERVED).assign_attrs(units="L/s")
    with pytest.warns(JaxfdcWarning, match="from L/s to m3/s"):
        np.testing.assert_allclose(metrics.nse(litres, OBSERVED.assign_attrs(units="m3 s-1")), 1)


def test_a_traced_simulation_meets_labelled_observations():
    slope = jax.grad(lambda k: metrics.kge_beta(k * ONE[1].to_numpy(), OBSERVED.sel(gauge="a")))
    assert jax.jit(slope)(2.0) == pytest.approx(1)
    assert jax.grad(lambda x: metrics.mse([x, 2 * x], pd.Series([1.0, 1.0])))(1.0) == 2


@pytest.mark.parametrize(
    ("simulated", "observed", "cause"),
    [
        (SIMULATED, OBSERVED.assign_coords(time=HOURS.shift(1)), "different indexes"),
        (ONE[0].tz_localize("UTC"), ONE[1].tz_localize("Asia/Tokyo"), "different indexes"),
        (SIMULATED, OBSERVED.assign_coords(gauge=["a", "b", "x"]), "labels along 'gauge'"),
        (*[xr.DataArray(np.ones((4, 3)), dims=("x", "y"))] * 2, "known as time"),
        (SIMULATED.assign_attrs(units="mm/day"), OBSERVED.assign_attrs(units="cfs"), "mm/day and"),
        (UNEVEN, UNEVEN, "different, uneven time steps"),
        (*[pl.DataFrame({"a": [1.0, 2.0]})] * 2, "not a table"),
        (*[SIMULATED.to_dataset(name="q")] * 2, "not a table"),
        (*[SIMULATED.to_pandas()] * 2, "not a table"),
    ],
)
def test_what_cannot_be_honoured_is_refused(simulated, observed, cause):
    with pytest.raises(JaxfdcError, match=cause):
        metrics.nse(simulated, observed)
