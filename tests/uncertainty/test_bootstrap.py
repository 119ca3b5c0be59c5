"""The bootstrap, against SciPy refits of whole resampled records, and its coverage."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter

import jaxfdc
from bench.formulas import empirical, errors
from bench.studies import resampled_years

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")


@pytest.mark.parametrize(
    ("space", "month", "position", "alpha"),
    [("exceedance", 10, "hazen", 0.5), ("log_flow", 1, "weibull", 0)],
)
def test_replicates_match_scipy_on_the_resampled_years(rivers, space, month, position, alpha):
    flow = rivers.iloc[:, 2].dropna()
    options = {"space": space, "water_year_start": month, "plotting_position": position}
    draws = jaxfdc.bootstrap(flow, "kosugi2", **options).draws()
    year = pd.factorize(flow.index.year + (flow.index.month >= month))[0]
    repeats = resampled_years(flow, water_year_start=month)
    assert (repeats.sum(axis=1) == year.max() + 1).all()
    for times, (_, ours) in zip(repeats[:4], draws.iterrows(), strict=False):
        values = np.repeat(flow.to_numpy(), times[year])
        misfit = partial(errors, "kosugi2", space, *empirical(values, alpha))
        theirs = least_squares(misfit, draws[["a", "b"]].mean()).x
        assert (abs(ours[["a", "b"]] - theirs) < 0.03 * draws[["a", "b"]].std()).all()
        assert ours.p_zero == pytest.approx(np.mean(values == 0))


@pytest.mark.parametrize(("days", "position"), [(1, "hazen"), (45, "weibull")])
def test_empirical_replicates_are_the_quantiles_of_the_resampled_years(rivers, days, position):
    flow = (rivers.iloc[::days, 2].dropna() - 0.01).round(2)  # ties, zeros and reverse flows
    percent = np.array([1, 5, 50, 80, 99])
    options = {"percentiles": percent, "plotting_position": position, "replicates": 1100}
    result = jaxfdc.bootstrap(flow, "empirical", **options)
    year = pd.factorize(flow.index.year + (flow.index.month >= 10))[0]
    repeats = resampled_years(flow, replicates=1100)

    def quantities(values):
        quantiles = np.quantile(np.maximum(values, 0), 1 - percent / 100, method=position)
        return [np.mean(values <= 0), *quantiles]

    expected = [quantities(np.repeat(flow.to_numpy(), times[year])) for times in repeats[::25]]
    np.testing.assert_allclose(result.draws()[::25], expected, atol=1e-10)
    table = result.to_frame()
    np.testing.assert_allclose(table.estimate, quantities(flow), atol=1e-10)
    np.testing.assert_allclose(result.bands(percent / 100).lower, table.lower[1:])


def test_a_splines_replicates_are_the_fits_of_the_resampled_years(rivers):
    flow = rivers.iloc[:, 0].dropna()
    flow = flow.clip(lower=flow.quantile(0.03))  # flat in some replicates, and not in others
    draws = jaxfdc.bootstrap(flow, "spline7", replicates=250).draws().filter(like="Q")
    year = pd.factorize(flow.index.year + (flow.index.month >= 10))[0]
    repeats = resampled_years(flow, replicates=250)[:20]
    records = {k: np.repeat(flow.to_numpy(), times[year]) for k, times in enumerate(repeats)}
    refits = jaxfdc.fit(records, "spline7").to_frame(percentiles=list(draws))[list(draws)]
    assert (abs(draws[:20] - refits) < 0.05 * draws.std()).all(axis=None)


def test_each_year_is_drawn_alike_whatever_the_gaps_and_the_other_gauges(rivers):
    flow = rivers.iloc[:, 0].mask(rivers.index.year.isin([1995, 1996]))  # all of one water year
    repeats = resampled_years(flow, replicates=4000)
    assert repeats.shape == (4000, 19) and (repeats.sum(axis=1) == 19).all()
    np.testing.assert_allclose(repeats.mean(axis=0), 1, atol=0.07)
    np.testing.assert_allclose(repeats.var(axis=0), 18 / 19, atol=0.12)
    long = pd.Series(np.arange(1.0, 1201), pd.date_range("1900", periods=1200, freq="MS"))
    beside = jaxfdc.bootstrap({flow.name: flow, "long": long}, "empirical").draws(flow.name)
    pd.testing.assert_frame_equal(beside, jaxfdc.bootstrap(flow, "empirical").draws())


def test_the_empirical_table_is_that_of_a_model(intervals, empirical_intervals, rivers):
    table = empirical_intervals.to_frame()
    assert list(table) == list(intervals.to_frame())
    assert table.status[::6].tolist() == ["ok"] * 3 + ["no_data", "all_zero", "constant"]
    assert table.query("gauge == 'dry'").estimate.tolist() == [1, 0, 0, 0, 0, 0]
    extremes = jaxfdc.bootstrap(rivers.iloc[:, 0], "empirical", exceedance=[1e-6, 2e-4, 0.5])
    _, beyond, last, median = extremes.to_frame().itertuples()
    assert np.isnan([beyond.estimate, beyond.upper]).all()
    assert beyond.note == "too few values to reach Q0.0001"
    assert last.upper == rivers.iloc[:, 0].max() and "highest flow" in last.note
    assert median.note == ""


def test_the_note_names_a_quantile_whose_interval_leaves_out_the_record(rivers, intervals):
    table = intervals.to_frame().query("status == 'ok' and parameter.str.startswith('Q')")
    own = [
        np.nanquantile(rivers[gauge], 1 - float(name[1:]) / 100, method="hazen")
        for gauge, name in zip(table.gauge, table.parameter, strict=True)
    ]
    outside = (own < table.lower) | (own > table.upper)
    assert 0 < outside.sum() < len(table)
    assert [f"own {row.parameter} of" in row.note for row in table.itertuples()] == list(outside)
    assert intervals.bands(0.95).note.str.contains("own Q95 of").sum() == 1


def test_intervals_cover_the_long_run_value():
    """Log flow is a season, a year's wetness and persistent noise, so its median is 0."""
    dates = pd.date_range("1990-10-01", "2020-09-30", freq="5D")
    rng, year = np.random.default_rng(0), dates.year + (dates.month >= 10) - 1991
    noise = lfilter([0.3], [1, -0.8], rng.standard_normal((300, len(dates))))
    season = 0.6 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    flows = np.exp(season + rng.normal(0, 0.3, (300, 30))[:, year] + noise)
    for model in ("kosugi2", "empirical"):
        result = jaxfdc.bootstrap(pd.DataFrame(flows.T, dates), model, replicates=250)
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


@pytest.mark.parametrize(
    "wrong",
    [
        {"replicates": 20},
        {"replicates": 10**9},
        {"level": 1},
        {"water_year_start": 13},
        {"model": "emprical"},
        {"exceedance": 0.5, "percentiles": 5},
    ],
)
def test_wrong_options_are_refused(wrong):
    with pytest.raises(jaxfdc.JaxfdcError, match=next(iter(wrong))):
        jaxfdc.bootstrap([1.0], **wrong)
