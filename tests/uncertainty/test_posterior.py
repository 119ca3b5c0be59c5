"""Posteriors of flow records, against grids of a NumPy likelihood over all points."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import jaxfdc
from bench.formulas import empirical, errors
from jaxfdc.curves.merged import Merged
from jaxfdc.curves.weighted import condensed, exact_curve
from jaxfdc.models.model import definition_of
from jaxfdc.uncertainty import stages
from jaxfdc.uncertainty.density import log_volume


def assert_matches_grid(flow, tables, space="exceedance", reach=5):
    """Means, SDs and the correlation are within four Monte Carlo errors of the grid's."""
    y, e = empirical(flow)
    steps = np.linspace(-reach, reach, 4 * reach + 1)
    axes = [row.estimate + row.sd * steps for row in tables[0].itertuples()]
    grid = np.array([(a, b) for a in axes[0] for b in axes[1] if min(a, b) > 0])
    log_p = np.array([np.log((errors("kosugi2", space, y, e, p) ** 2).sum()) for p in grid])
    weight = np.exp(-len(y) / 2 * (log_p - log_p.min()))
    mean, covariance = np.average(grid, 0, weight), np.cov(grid.T, aweights=weight, ddof=0)
    sd = np.sqrt(np.diag(covariance))
    for table in tables:
        assert (table.status == "ok").all()
        bound = 4 / np.sqrt(table.ess.min())
        np.testing.assert_array_less(abs(table["mean"] - mean) / sd, bound)
        np.testing.assert_array_less(abs(table.sd / sd - 1), bound)
        assert abs(table.corr_b.iloc[0] - covariance[0, 1] / sd.prod()) < bound


def both_samplers(flow):
    return [jaxfdc.sample(flow, "kosugi2", sampler=s).to_frame() for s in ("dream", "hmc")]


@pytest.mark.parametrize("column", [0, 300])
def test_real_gauges_match_a_grid(mopex, column):
    assert_matches_grid(mopex.iloc[:, column], both_samplers(mopex.iloc[:, column]))


def test_the_prior_is_flat_in_the_parameters():
    # So few points make the posterior wide enough for the Jacobian to move its mean.
    flow = np.exp(6 * np.random.default_rng(0).normal(size=20))
    assert_matches_grid(flow, both_samplers(flow), reach=8)


def test_log_flow_space_matches_a_grid_and_its_bands_the_rmse(rivers):
    flow = rivers.iloc[:, 0]
    posterior = jaxfdc.sample(flow, "kosugi2", space="log_flow")
    assert_matches_grid(flow, [posterior.to_frame()], "log_flow")
    misfit = errors("kosugi2", "log_flow", *empirical(flow), posterior.to_frame().estimate)
    band = posterior.bands(0.5).iloc[0]
    assert np.log(band.total_upper / band.flow) == pytest.approx(1.96 * misfit.std(), rel=0.03)


@pytest.mark.parametrize("space", ["exceedance", "flow", "log_flow"])
def test_a_condensed_curve_has_the_error_of_all_points(rivers, space, x64):
    flow = rivers.iloc[:, 1].to_numpy()
    values, counts = np.unique(flow[flow > 0], return_counts=True)
    distinct = Merged(jax.numpy.asarray(values), jax.numpy.append(0, counts.cumsum()))
    whole = exact_curve(distinct, 0.5, None if space == "exceedance" else len(flow))
    short = jax.device_get(jax.jit(condensed, static_argnums=(0, 1))(space, 1024, whole, 128))
    y, e, root_weight = (column[:128] for column in short.curve)
    assert not short.curve.root_weight[128:].any()
    for params in [(1, 1.5), (1.3, 1.0)]:
        whole = np.mean(
            errors("kosugi2", space, *empirical(flow / float(distinct.median)), params) ** 2
        )
        part = ((root_weight * errors("kosugi2", space, y, e, params)) ** 2).sum()
        assert part + short.constant == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize("plan", ["host", "device"])
def test_a_curve_that_is_too_short_is_lengthened(rivers, monkeypatch, plan):
    """The likelihood of a curve with an edge has a corner at each flow, which few points miss."""

    def means():
        with jaxfdc.execution(plan=plan):
            table = jaxfdc.sample(rivers.iloc[:1500, :3], "power", draws=200).to_frame()
        return table["mean"], table["sd"]

    checked, sd = means()
    monkeypatch.setattr(stages, "MAX_DENSITY_ERROR", 0)
    whole, _ = means()
    monkeypatch.setattr(stages, "MAX_DENSITY_ERROR", np.inf)
    unchecked, _ = means()
    assert (abs(checked - whole) / sd).max() < 0.3 < (abs(unchecked - whole) / sd).max()


@pytest.mark.parametrize("name", ["kosugi3", "vg3", "kosugi5"])
def test_the_volume_term_is_the_log_determinant(name, x64):
    definition = definition_of(getattr(jaxfdc.models, name))
    free = np.random.default_rng(0).normal(size=len(definition.kinds))
    steps = 1e-6 * np.eye(len(free))
    ahead, behind = (
        np.array(definition.coordinates.natural(free[:, None] + s)) for s in (steps, -steps)
    )
    expected = np.linalg.slogdet((ahead - behind) / 2e-6)[1]
    assert jax.jit(log_volume, static_argnums=0)(definition, free) == pytest.approx(expected, 1e-6)


def test_a_gauge_depends_on_neither_its_batch_nor_its_unit(rivers, posterior):
    gauge = rivers.columns[2]
    alone = jaxfdc.sample(35.3147 * rivers[gauge], "kosugi2")
    np.testing.assert_allclose(alone.draws() / [35.3147, 1], posterior.draws(gauge), rtol=1e-7)
    assert (
        not jaxfdc.sample(rivers[gauge], "kosugi2", seed=1).draws().equals(posterior.draws(gauge))
    )


def test_records_with_no_fit_get_a_status_and_no_numbers(posterior):
    table = posterior.to_frame()
    assert table.status[::2].tolist() == ["ok"] * 3 + ["no_data", "all_zero", "constant"]
    assert table["mean"][6:].isna().all()
    assert (table.note[6:] != "").all()
    with pytest.raises(jaxfdc.JaxfdcError, match="all_zero"):
        posterior.draws("dry")
    assert posterior.mean_correlation().loc["a", "b"] == table.corr_b[:6:2].abs().mean()


def test_an_exact_fit_is_flagged():
    flow = np.exp(ndtri((np.arange(50) + 0.5) / 50))
    assert set(jaxfdc.sample(flow, "kosugi2").to_frame().status) == {"exact_fit"}


def test_chains_short_of_the_ess_run_on_or_are_flagged(rivers, monkeypatch):
    monkeypatch.setattr(stages, "MIN_ESS", 2000)  # twice what a first pass gives
    longer = jaxfdc.sample(rivers.iloc[:, 0], "kosugi2").to_frame()
    assert set(longer.status) == {"ok"}
    assert longer.ess.min() > 2000
    monkeypatch.setattr(stages, "MAX_EFFORT", 1)
    assert set(jaxfdc.sample(rivers.iloc[:, 0], "kosugi2").to_frame().status) == {"not_converged"}


def test_mixtures_stay_ordered_and_improper_posteriors_are_flagged():
    rng = np.random.default_rng(0)
    z = ndtri((np.arange(300) + 0.5) / 300)
    flows = {
        # The medians of its parts are so close that the chains cross from one order to the other.
        "nested": np.exp(np.concatenate([0.2 * z, 2 * z]).round(1)),
        "twelve": rng.lognormal(size=12),
    }
    posterior = jaxfdc.sample(flows, "kosugi5")
    draws = posterior.draws("nested")
    assert (draws.a1 <= draws.a2).all()
    assert 0.1 < (draws.b1 < draws.b2).mean() < 0.9
    twelve = posterior.to_frame().query("gauge == 'twelve'")
    assert set(twelve.status) == {"at_limit"}
    assert twelve["mean"].isna().all()


def test_a_spline_is_sampled_on_a_flat_stretch_but_not_beyond_the_record(rivers):
    flow = rivers.iloc[:, 0].dropna()
    flows = {"regulated": flow.clip(lower=flow.quantile(0.3)), "short": flow[:30]}
    posterior = jaxfdc.sample(flows, "spline5")
    table, draws = posterior.to_frame(), posterior.draws("regulated")
    assert table.status[::5].tolist() == ["ok", "at_limit"] and set(table.space) == {"log_flow"}
    assert (np.diff(draws, axis=1) < 0).all()
    np.testing.assert_allclose(table["mean"][:5], table.estimate[:5], rtol=0.01)


def test_the_total_band_holds_its_share_of_the_record(rivers, posterior):
    gauge = rivers.columns[2]
    points = np.arange(0.005, 1, 0.01)
    bands = posterior.bands(points).query("gauge == @gauge")
    flow = np.quantile(rivers[gauge].dropna(), 1 - points)
    assert ((bands.total_lower <= flow) & (flow <= bands.total_upper)).mean() > 0.9
    assert ((bands.lower <= bands.flow) & (bands.flow <= bands.upper)).all()
    assert ((bands.total_lower <= bands.lower) & (bands.upper <= bands.total_upper)).all()
    assert (bands.total_upper[flow == 0] == 0).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_saved_draws_open_in_arviz(posterior, tmp_path):
    arviz = pytest.importorskip("arviz")
    posterior.save_draws(tmp_path / "draws.nc")
    data = arviz.from_netcdf(tmp_path / "draws.nc")
    table = posterior.to_frame().query("parameter == 'b' and status == 'ok'")
    assert data.posterior["gauge"].values.tolist() == table.gauge.tolist()
    np.testing.assert_allclose(data.posterior["b"].mean(("chain", "draw")), table["mean"])
    np.testing.assert_allclose(arviz.ess(data)["b"], table.ess, rtol=1e-3)


def test_without_draws_the_table_is_the_same(rivers, posterior):
    lean = jaxfdc.sample(rivers, "kosugi2", keep_draws=False)
    pd.testing.assert_frame_equal(lean.to_frame(), posterior.to_frame())
    with pytest.raises(jaxfdc.JaxfdcError, match="keep_draws"):
        lean.bands()


def test_no_gauges_give_the_same_columns(posterior):
    assert list(jaxfdc.sample({}, "kosugi2").to_frame()) == list(posterior.to_frame())


@pytest.mark.parametrize(
    "wrong",
    [
        {"sampler": "nuts"},
        {"chains": 1},
        {"draws": 2.5},
        {"level": 95},
        {"chains": 1000, "warmup": 10**6},
        {"model": "all"},
    ],
)
def test_wrong_options_are_refused(wrong):
    with pytest.raises(jaxfdc.JaxfdcError, match=next(iter(wrong))):
        jaxfdc.sample([1.0], **wrong)
