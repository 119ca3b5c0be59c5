"""Correction beyond the training period: bounds, borrowing, delta mapping and saved mappings."""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats.mstats import mquantiles

import jaxfdc
from jaxfdc import JaxfdcError, JaxfdcWarning, QuantileMapping

DATES = pd.date_range("2000-01-01", "2003-12-31", name="date")
LATER = DATES.year > 2001
TRAIN = {"train": (2000, 2001)}
pytestmark = pytest.mark.filterwarnings("ignore:Up to .* were extrapolated")


def river(seed, spread=1.0, dates=DATES):
    season = np.cos(2 * np.pi * dates.day_of_year / 365)
    noise = np.random.default_rng(seed).normal(0, spread, len(dates))
    return pd.Series(np.exp(season + noise), dates, name="g")


OBSERVED, SIMULATED = 3 * river(1, 0.8), river(2, 0.6)


def corrected(simulated, observed=OBSERVED, **options):
    return jaxfdc.correct(simulated, observed, **TRAIN | options).flows["g"]


def test_a_flood_in_a_month_that_never_had_one_stays_within_the_records():
    summer = DATES.month.isin([5, 6, 7, 8, 9])
    simulated, observed = SIMULATED.mask(summer, SIMULATED / 30), OBSERVED.copy()
    observed["2000-07-10"], observed["2001-01-10"], simulated["2001-01-10"] = 130, 368, 200
    simulated["2003-07-10"] = 38
    result = jaxfdc.correct(simulated, observed, by="month", **TRAIN)
    assert 130 < result.flows["g"]["2003-07-10"] <= 130 + 38
    assert result.extrapolated["g"]["2003-07-10"] and result.flows["g"].max() <= 368


@pytest.mark.parametrize("by", [None, "month"])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
def test_the_mapping_is_monotone_continuous_and_bounded_at_both_ends(by, scale):
    mapping = jaxfdc.train_mapping(scale * SIMULATED, OBSERVED, by=by, **TRAIN)
    probes = np.r_[0, scale * np.geomspace(1e-6, 1e4, 20_000)]
    july = pd.date_range("2010-07-01", periods=len(probes), freq="min")
    with pytest.warns(JaxfdcWarning, match="one step"):
        flows = mapping.apply(pd.Series(probes, july, name="g")).flows["g"].to_numpy()
    steps, top = np.diff(flows), OBSERVED[~LATER].max()
    assert flows[0] >= 0 and (steps >= 0).all()
    trained = scale * SIMULATED[~LATER & (DATES.month.isin(range(5, 10)) if by else True)]
    beyond = (probes[1:] < trained.min()) | (probes[:-1] > trained.max())
    assert (steps[beyond] <= np.diff(probes)[beyond] * (1 + 1e-6) + 1e-14).all()
    assert (flows <= top + np.maximum(probes - scale * SIMULATED[~LATER].max(), 0) + 1e-9).all()
    for end, wanted in (
        (trained.min(), OBSERVED[trained.index].min()),
        (trained.max(), OBSERVED[trained.index].max()),
    ):
        assert flows[probes.searchsorted(end) - (end == trained.min())] == pytest.approx(
            wanted, rel=5e-3
        )


def test_an_excess_is_added_in_the_unit_of_the_target():
    simulated, observed = SIMULATED.copy(), OBSERVED.copy()
    simulated["2003-01-01"] = SIMULATED[~LATER].max() + 5
    simulated.attrs["unit"], observed = "m3/s", 1000 * observed
    observed.attrs["unit"] = "l/s"
    assert corrected(simulated, observed)["2003-01-01"] == pytest.approx(
        observed[~LATER].max() + 5000
    )


@pytest.mark.parametrize(("years", "reach"), [(2, 2), (5, 1), (10, 0)])
def test_a_month_borrows_until_it_has_ten_years_of_days(years, reach):
    dates = pd.date_range("2000", periods=366 * (years + 1))
    simulated, observed = river(2, 0.6, dates), river(1, 1, dates)
    result = jaxfdc.correct(simulated, observed, by="month", train=(2000, 1999 + years))
    pool = (dates.year < 2000 + years) & dates.month.isin(
        [(m - 1) % 12 + 1 for m in range(1 - reach, 2 + reach)]
    )
    january = pool & (dates.month == 1)
    expected = np.interp(simulated[january], np.sort(simulated[pool]), np.sort(observed[pool]))
    np.testing.assert_allclose(result.flows["g"][january], expected)
    row = result.summary.iloc[0]
    assert row.status == "ok" and len(row.pooled_months.split()) == (12 if reach else 0)
    assert (f"borrowed from up to {reach}" in row.note) == bool(reach)


def test_monthly_curves_borrow_as_the_records_they_came_from():
    curves = jaxfdc.curve(jaxfdc.select(OBSERVED[~LATER], by="month"), plotting_position="weibull")
    np.testing.assert_allclose(
        corrected(SIMULATED, curves, by="month"), corrected(SIMULATED, by="month")
    )


def test_much_extrapolation_and_an_erased_change_are_told():
    with pytest.warns(JaxfdcWarning, match="were extrapolated"):
        row = jaxfdc.correct(SIMULATED * np.where(LATER, 5, 1), OBSERVED, **TRAIN).summary.iloc[0]
    assert row.extrapolated_share == row.n_extrapolated / LATER.sum()
    assert "outside training were extrapolated" in row.note
    with pytest.warns(JaxfdcWarning, match="erased"):
        assert "erased" in jaxfdc.correct(SIMULATED, OBSERVED[~LATER]).summary.note[0]
    with pytest.raises(JaxfdcError, match="--train"):
        jaxfdc.correct(SIMULATED, OBSERVED, method="delta")


def test_delta_mapping_is_the_papers_formula_and_plain_within_training():
    level = stats.rankdata(SIMULATED[LATER]) / (LATER.sum() + 1)
    before, after = (mquantiles(flows[~LATER], level, 0, 0) for flows in (SIMULATED, OBSERVED))
    flows = corrected(SIMULATED, method="delta")
    np.testing.assert_allclose(flows[LATER], after * SIMULATED[LATER] / before, rtol=1e-12)
    gappy = OBSERVED.mask(DATES.day < 9)
    np.testing.assert_array_equal(
        corrected(SIMULATED, gappy, method="delta")[~LATER], corrected(SIMULATED, gappy)[~LATER]
    )


@pytest.mark.parametrize("by", [None, "month"])
@pytest.mark.parametrize(
    ("simulated_dry", "observed_dry", "dust"),
    [(0, 0, 0), (0.4, 0, 0), (0, 0.4, 0), (0.4, 0.3, 1e-15)],
)
def test_scaling_the_later_days_scales_their_correction(by, simulated_dry, observed_dry, dust):
    simulated = (SIMULATED - SIMULATED.quantile(simulated_dry)).clip(dust)
    observed = (OBSERVED - OBSERVED.quantile(observed_dry)).clip(0)
    plain, wetter = (
        corrected(simulated * np.where(LATER, factor, 1), observed, by=by, method="delta")
        for factor in (1, 1.2)
    )
    np.testing.assert_allclose(wetter, plain * np.where(LATER, 1.2, 1), rtol=1e-9)
    assert plain[LATER].mean() == pytest.approx(observed[~LATER].mean(), rel=0.25)


def test_a_perfect_model_keeps_its_dry_days_and_its_new_wet_ones():
    truth = (SIMULATED - np.where(LATER, 0.3, 0.8)).clip(0)
    flows = corrected(truth, truth, method="delta")
    assert (flows[truth == 0] == 0).all()
    np.testing.assert_allclose(flows, truth, atol=0.05 * truth.mean())


def test_each_year_is_ranked_in_its_own_window():
    dates = pd.date_range("2000", "2019-12-31")
    simulated = river(2, 0.6, dates) * np.maximum(1, 1.02 ** (dates.year - 2001))
    flows = corrected(simulated.rename("g"), method="delta", window_years=5)
    for year, first in [(2002, 2002), (2004, 2002), (2005, 2003), (2011, 2009), (2019, 2015)]:
        window = simulated[str(first) : str(first + 4)]
        level = (window.rank() / (len(window) + 1))[str(year)]
        before, after = (mquantiles(s[:"2001"], level, 0, 0) for s in (simulated, OBSERVED))
        np.testing.assert_allclose(
            flows[str(year)], after * simulated[str(year)] / before, rtol=1e-12
        )


def test_a_stub_of_a_year_is_named():
    assert (
        "the 60 values after"
        in jaxfdc.correct(SIMULATED[:791], OBSERVED, method="delta", **TRAIN).summary.note[0]
    )
    stub = SIMULATED[:735]
    np.testing.assert_array_equal(corrected(stub, method="delta"), corrected(stub))


values = st.lists(
    st.sampled_from([0.0, 1e-15, -1.0, np.nan]) | st.floats(1e-4, 1e4), min_size=20, max_size=20
)


@settings(max_examples=60, deadline=None)
@given(
    later=values,
    baseline=values,
    target=st.lists(st.just(0.0) | st.floats(1e-4, 1e4), min_size=20, max_size=20),
    method=st.sampled_from(["quantile", "delta"]),
)
def test_no_input_blows_up_and_gradients_stay_finite(later, baseline, target, method):
    later, baseline, target = np.array([later, baseline, target])

    def total(later, baseline, target):
        flows = jaxfdc.correct_flows(
            later, np.arange(1, 21) / 21, target, baseline=baseline, method=method
        )[0]
        return jnp.nansum(flows), flows

    with jax.enable_x64(True):
        gradients, flows = jax.grad(total, (0, 1, 2), has_aux=True)(later, baseline, target)
    valid = np.isfinite(later) & np.isfinite(baseline).any()
    flows, top = np.asarray(flows)[valid], np.nanmax(np.r_[later, baseline, target])
    assert ((flows >= 0) & (flows <= 3 * top * (1 + 1e-12))).all()
    assert np.isfinite(np.array(gradients)).all()


def test_the_delta_kernel_agrees_with_correct_and_with_finite_differences(x64):
    later, baseline = SIMULATED[LATER].to_numpy(), SIMULATED[~LATER].to_numpy()
    level, target = np.arange(1, 732) / 732, np.sort(OBSERVED[~LATER])[::-1]

    def kernel(later, baseline, target):
        return jaxfdc.correct_flows(later, level, target, baseline=baseline, method="delta")[0]

    point = later, baseline, target
    np.testing.assert_allclose(
        kernel(*point), corrected(SIMULATED, method="delta")[LATER], rtol=1e-12
    )
    way = [x * np.random.default_rng(0).normal(size=len(x)) for x in point]
    ends = [kernel(*(x + h * d for x, d in zip(point, way, strict=True))) for h in (1e-8, -1e-8)]
    slope = jax.jvp(kernel, point, tuple(way))[1]
    np.testing.assert_allclose(slope, (ends[0] - ends[1]) / 2e-8, rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore:no_target")
@pytest.mark.parametrize("method", ["quantile", "delta"])
def test_a_saved_mapping_gives_what_correct_does(method, tmp_path):
    simulated, options = (
        pd.DataFrame({"g": SIMULATED, "x": SIMULATED}),
        {"by": "month", "method": method, **TRAIN},
    )
    mapping = jaxfdc.train_mapping(simulated, OBSERVED.to_frame(), **options)
    mapping.save(tmp_path / "mapping.nc")
    loaded = QuantileMapping.load(tmp_path / "mapping.nc")
    result = loaded.apply(simulated)
    assert loaded == mapping and result == jaxfdc.correct(simulated, OBSERVED.to_frame(), **options)
    assert result.summary.status.tolist() == ["ok", "no_target"]
    result.save(tmp_path / "result.nc")
    back = jaxfdc.Correction.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(back.flows, result.flows)
    pd.testing.assert_frame_equal(back.extrapolated, result.extrapolated)
    assert len(loaded.plot().lines) == 13 and len(back.plot().lines) == 3
    plt.close("all")


def test_all_members_take_the_mapping_of_their_gauge():
    xarray = pytest.importorskip("xarray")
    simulated, observed = (pd.DataFrame({"g": s, "h": s**1.2}) for s in (SIMULATED, OBSERVED))
    mapping = jaxfdc.train_mapping(simulated, observed, method="delta", **TRAIN)
    runs = np.stack([simulated, 1.2 * simulated], axis=-1)
    ensemble = xarray.DataArray(
        runs, {"time": DATES.values, "gauge": ["g", "h"], "member": ["r1", "r2"]}
    )
    flows, alone = mapping.apply(ensemble).flows, mapping.apply(simulated).flows
    np.testing.assert_array_equal(flows[["g:r1", "h:r1"]], alone)
    np.testing.assert_allclose(flows[["g:r2", "h:r2"]], 1.2 * alone, rtol=1e-9)
    lone = jaxfdc.train_mapping(SIMULATED, OBSERVED, method="delta", **TRAIN)
    with pytest.warns(JaxfdcWarning, match="runs of the mapping's one gauge"):
        np.testing.assert_array_equal(
            lone.apply(pd.DataFrame(runs[:, 0], DATES)).flows, flows[["g:r1", "g:r2"]]
        )


@pytest.mark.filterwarnings("ignore:not_comparable")
def test_a_run_in_another_unit_is_converted_or_left_empty():
    runs = {
        unit: factor * SIMULATED for unit, factor in {"m3/s": 1, "l/s": 1000, "mm/day": 1}.items()
    }
    for unit, run in runs.items():
        run.attrs["unit"] = unit
    same, litres, depth = map(jaxfdc.train_mapping(runs["m3/s"], OBSERVED).apply, runs.values())
    np.testing.assert_allclose(litres.flows, same.flows, rtol=1e-9)
    assert depth.summary.status[0] == "not_comparable" and depth.flows.isna().all(axis=None)


@pytest.mark.parametrize("method", ["quantile", "delta"])
def test_a_360_day_calendar_is_corrected_by_month_and_comes_back(method):
    xarray = pytest.importorskip("xarray")
    days = xarray.date_range("2000-01-01", periods=1440, calendar="360_day", use_cftime=True)
    simulated = pd.Series(SIMULATED.to_numpy()[:1440], days, name="g")
    result = jaxfdc.correct(simulated, OBSERVED, by="month", method=method, **TRAIN)
    assert result.flows.index.equals(days) and result.summary.n[0] == 1440
    assert result.to_xarray().indexes["date"].equals(days)
    february = jaxfdc.correct(simulated, OBSERVED, by="month").flows["g"][days.month == 2]
    np.testing.assert_array_equal(february.rank(), simulated[days.month == 2].rank())


def test_a_zone_and_uneven_stamps_come_back():
    hours = pd.date_range("2000-03-20", periods=1461, freq="h", tz="Europe/Zurich", name="date")
    for stamps in (hours, hours.delete(slice(1, 700, 2))):
        simulated, observed = (
            pd.Series(s.to_numpy()[: len(stamps)], stamps, name="g") for s in (SIMULATED, OBSERVED)
        )
        flows = corrected(simulated, observed, train=("2000-03", "2000-04"), method="delta")
        assert flows.index.equals(stamps) and flows.index.tz == stamps.tz and flows.notna().all()


def test_the_command_trains_once_and_applies_often(cli, tmp_path):
    for name, flows in {"run": SIMULATED, "seen": OBSERVED, "other": 1.1 * SIMULATED}.items():
        flows.to_frame().assign(h=flows**0.9).to_csv(tmp_path / f"{name}.csv")
    flags = "--method", "delta", "--by", "month", "--train", 2000, 2001, "--save", tmp_path / "m.nc"
    first = cli(
        "correct",
        tmp_path / "run.csv",
        "--target",
        tmp_path / "seen.csv",
        *flags,
        "-o",
        tmp_path / "a.csv",
    )
    second = cli(
        "correct", tmp_path / "other.csv", "--load", tmp_path / "m.nc", "-o", tmp_path / "b.csv"
    )
    assert first.code == second.code == 0
    one, other = (jaxfdc.read(tmp_path / name).to_frame()["g"] for name in ("a.csv", "b.csv"))
    np.testing.assert_allclose(one, corrected(SIMULATED, by="month", method="delta"))
    np.testing.assert_allclose(other, 1.1 * one)
    clash = cli("correct", tmp_path / "other.csv", "--load", tmp_path / "m.nc", "--by", "month")
    assert clash.code == 2 and "--by" in clash.err


def test_sacsma_at_05120500_does_not_blow_up(shared):
    path = shared / "data/sacsma/05120500_05_model_output.txt"
    simulated, observed = (
        jaxfdc.read(path, column=name).to_frame() for name in ("MOD_RUN", "OBS_RUN")
    )
    top = max(simulated.max().item(), observed.max().item())
    for train in [("1980-10", "1997-09"), *((year, year + 1) for year in range(1981, 2012, 6))]:
        assert (
            jaxfdc.correct(simulated, observed, by="month", train=train).flows.max().item()
            < 2 * top
        )


def test_a_mapping_of_version_1_still_opens():
    """It was trained by delta mapping on the flows 1 to 20 and their squares."""
    mapping = QuantileMapping.load(Path(__file__).with_name("mapping_version_1.nc"))
    flows = np.arange(1.0, 21)
    np.testing.assert_allclose(mapping.apply({"g": 1.5 * flows}).flows["g"], 1.5 * flows**2)


def test_a_rounded_run_is_not_taken_for_the_training_run():
    rng = np.random.default_rng(0)
    past, wetter = (
        pd.Series(rng.gamma(2, scale, len(DATES)).round().clip(max=4 * scale), DATES)
        for scale in (3, 4.5)
    )
    assert set(past) <= set(wetter)
    mapping = jaxfdc.train_mapping(past, river(1), method="delta")
    before, after = (mapping.apply(run).flows.mean().item() for run in (past, wetter))
    assert after / before == pytest.approx(wetter.mean() / past.mean(), rel=0.05)


def test_monthly_means_train_together_however_they_are_stamped():
    simulated, observed = river(0).resample("MS").mean(), river(1).resample("MS").mean()
    at_ends = observed.set_axis(observed.index + pd.offsets.MonthEnd())
    found, expected = (jaxfdc.correct(simulated, o, **TRAIN).flows for o in (at_ends, observed))
    assert expected.notna().all(axis=None) and found.equals(expected)


def test_an_excess_in_a_unit_that_cannot_be_converted_is_noted():
    simulated, observed = river(0) * (1 + 9 * LATER), river(1)
    simulated.attrs["unit"], observed.attrs["unit"] = "mm/day", "m3/s"
    (note,) = jaxfdc.correct(simulated, observed, **TRAIN).summary["note"]
    assert "mm/day could not be converted" in note
