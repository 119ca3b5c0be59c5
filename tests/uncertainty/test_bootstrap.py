"""The bootstrap, against SciPy refits of whole resampled records, and its coverage."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter

import jaxfdc
from bench.formulas import empirical, errors
from jaxfdc.records.record import Record
from jaxfdc.uncertainty.bootstrap import draw_years


@pytest.mark.parametrize(
    ("space", "month", "position", "alpha"),
    [("exceedance", 10, "hazen", 0.5), ("log_flow", 1, "weibull", 0)],
)
def test_replicates_match_scipy_on_the_resampled_years(rivers, space, month, position, alpha):
    flow = rivers.iloc[:, 2].dropna()
    options = {"space": space, "water_year_start": month, "plotting_position": position}
    draws = jaxfdc.bootstrap(flow, "kosugi2", **options).draws()
    year = pd.factorize(flow.index.year + (flow.index.month >= month))[0]
    repeats = draw_years(0, Record(flow.name, flow), year.max() + 1, 1000).astype(int)
    assert (repeats.sum(axis=1) == year.max() + 1).all()
    for times, (_, ours) in zip(repeats[:4], draws.iterrows(), strict=False):
        values = np.repeat(flow.to_numpy(), times[year])
        misfit = partial(errors, "kosugi2", space, *empirical(values, alpha))
        theirs = least_squares(misfit, draws[["a", "b"]].mean()).x
        assert (abs(ours[["a", "b"]] - theirs) < 0.03 * draws[["a", "b"]].std()).all()
        assert ours.p_zero == pytest.approx(np.mean(values == 0))


def test_intervals_cover_the_long_run_value():
    """Log flow is a season, a year's wetness and persistent noise, so its median is 0."""
    dates = pd.date_range("1990-10-01", "2020-09-30", freq="5D")
    rng, year = np.random.default_rng(0), dates.year + (dates.month >= 10) - 1991
    noise = lfilter([0.3], [1, -0.8], rng.standard_normal((300, len(dates))))
    season = 0.6 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    flows = np.exp(season + rng.normal(0, 0.3, (300, 30))[:, year] + noise)
    result = jaxfdc.bootstrap(pd.DataFrame(flows.T, dates), "kosugi2", replicates=250)
    median = result.to_frame().query("parameter == 'Q50'")
    assert 0.9 <= ((median.lower < 1) & (median.upper > 1)).mean() <= 0.98


def test_estimates_are_those_of_the_fit(rivers, intervals):
    fits, table = jaxfdc.fit(rivers, "kosugi2"), intervals.to_frame()
    np.testing.assert_allclose(table.query("parameter == 'b'").estimate, fits.to_frame().b)
    np.testing.assert_allclose(table.query("parameter == 'Q5'").estimate, fits.quantile(0.05).flow)
    band = intervals.bands(0.05)
    np.testing.assert_allclose(table.query("parameter == 'Q5'").upper, band.upper)


def test_a_gauge_depends_on_neither_its_batch_nor_its_unit(rivers, intervals):
    gauge = rivers.columns[1]
    alone = jaxfdc.bootstrap(0.01 * rivers[gauge], "kosugi2").draws()[["a", "b"]]
    np.testing.assert_allclose(alone * [100, 1], intervals.draws(gauge)[["a", "b"]], rtol=1e-7)


def test_records_that_cannot_be_resampled_say_why(rivers):
    flow = rivers.iloc[:, 0]
    flows = {
        "undated": flow.to_numpy(),
        "three years": flow[:"1993-09"],
        "three years and two stubs": flow["1991-09-25":"1994-10-05"],
        "two wet years": flow.where(flow.index < "1992-10", 0),
        "five years": flow[:"1995-09"],
        "empty": rivers["empty"],
    }
    table = jaxfdc.bootstrap(flows, "kosugi2").to_frame().query("parameter == 'a'")
    assert table.status.tolist() == ["no_dates", *["too_few_years"] * 3, "ok", "no_data"]
    assert (table.lower.notna() == (table.status == "ok")).all()
    assert table.estimate[:-1].notna().all()
    assert (table.note != "").all()


def test_replicates_that_cannot_be_fitted_are_counted_and_flagged():
    flow = pd.Series(0.0, pd.date_range("1990-10-01", "2020-09-30"))
    flow.iloc[100 : 12 * 365 : 365] = np.arange(1.0, 13)
    table = jaxfdc.bootstrap(flow, "kosugi2").to_frame()
    assert set(table.status) == {"not_converged"}
    assert 500 < table.replicates[0] < 950


@pytest.mark.parametrize("wrong", [{"replicates": 20}, {"level": 1}, {"water_year_start": 13}])
def test_wrong_options_are_refused(wrong):
    with pytest.raises(jaxfdc.JaxfdcError, match=next(iter(wrong))):
        jaxfdc.bootstrap([1.0], **wrong)
