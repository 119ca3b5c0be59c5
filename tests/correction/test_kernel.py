import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats

from jaxfdc import JaxfdcError, correct_flows

DAYS = 100
EXCEEDANCE = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
FLOW = np.array([40.0, 9.0, 3.0, 1.5, 0.2])
SIMULATED = np.random.default_rng(0).lognormal(size=DAYS)

pytestmark = pytest.mark.usefixtures("x64")


def by_scipy(simulated, offset=0.0):
    z = stats.norm.ppf(stats.rankdata(simulated) / (len(simulated) + 1))
    line = interpolate.make_interp_spline(
        stats.norm.isf(EXCEEDANCE)[::-1], np.log10(FLOW + offset)[::-1], k=1
    )
    return np.maximum(10 ** line(z) - offset, 0)


@pytest.mark.parametrize("offset", [0.0, 0.5])
@pytest.mark.parametrize("decimals", [1, 9])
def test_agrees_with_scipy_with_and_without_ties(offset, decimals):
    simulated = SIMULATED.round(decimals)
    corrected, _ = correct_flows(simulated, EXCEEDANCE, FLOW, offset=offset)
    np.testing.assert_allclose(corrected, by_scipy(simulated, offset), rtol=1e-12, atol=1e-14)


def test_flags_the_days_beyond_the_curve():
    _, extrapolated = correct_flows(SIMULATED, EXCEEDANCE, FLOW)
    rank = stats.rankdata(SIMULATED)
    np.testing.assert_array_equal(extrapolated, (rank <= 5) | (rank >= 96))


def test_gaps_stay_and_take_no_rank():
    gappy = np.where(np.arange(DAYS) % 7 == 0, np.nan, SIMULATED)
    corrected, extrapolated = map(np.asarray, correct_flows(gappy, EXCEEDANCE, FLOW))
    valid = np.isfinite(gappy)
    np.testing.assert_allclose(corrected[valid], by_scipy(gappy[valid]), rtol=1e-12)
    assert np.isnan(corrected[~valid]).all()
    assert not extrapolated[~valid].any()


def test_ninety_zeros_and_ten_tiny_values():
    simulated = np.r_[np.zeros(90), 0.01 + 1e-4 * np.arange(10)[::-1]]
    flow = np.arange(1.0, 101)
    corrected = np.asarray(correct_flows(simulated, (101 - flow) / 101, flow)[0])
    assert np.ptp(corrected[:90]) == 0
    assert 45 < corrected[0] < 46
    np.testing.assert_allclose(corrected[90:], np.arange(100, 90, -1))


flows = st.one_of(st.sampled_from([0.0, 1.0, np.nan]), st.floats(1e-6, 1e6))


@given(
    simulated=st.lists(flows | st.just(-2.0), min_size=2, max_size=DAYS),
    target=st.lists(flows, min_size=5, max_size=5).filter(lambda f: np.isfinite(f).sum() > 1),
    tails=st.sampled_from(["both", "upper"]),
    offset=st.sampled_from([0.0, 0.01]),
)
def test_any_input_keeps_its_order(simulated, target, tails, offset):
    simulated = np.r_[simulated, np.full(DAYS - len(simulated), np.nan)]
    corrected = np.asarray(
        correct_flows(simulated, EXCEEDANCE, np.array(target), tails=tails, offset=offset)[0]
    )
    np.testing.assert_array_equal(np.isfinite(corrected), np.isfinite(simulated))
    order = np.argsort(simulated)[: np.isfinite(simulated).sum()]
    steps = np.diff(corrected[order])
    assert (corrected[order] >= 0).all()
    assert (steps >= 0).all()
    assert (steps[np.diff(simulated[order]) == 0] == 0).all()


def test_a_dry_target_gives_exact_zeros():
    corrected, _ = correct_flows(SIMULATED, EXCEEDANCE, np.array([40.0, 9, 3, 0, 0]))
    assert (np.asarray(corrected) == 0).sum() == 20


def test_upper_tail_alone():
    corrected = np.asarray(correct_flows(SIMULATED, EXCEEDANCE, FLOW, tails="upper")[0])
    rank = stats.rankdata(SIMULATED)
    np.testing.assert_array_equal(corrected[rank <= 50], SIMULATED[rank <= 50])
    np.testing.assert_allclose(corrected[rank > 90], by_scipy(SIMULATED)[rank > 90])
    np.testing.assert_array_equal(stats.rankdata(corrected), rank)


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_beyond_the_baseline_the_excess_is_added_or_scaled_whichever_is_less(scale):
    top, bottom = SIMULATED.max(), SIMULATED.min()
    later = np.r_[3 * top, bottom / 2, SIMULATED[2:]]
    corrected, extrapolated = correct_flows(later, EXCEEDANCE, scale * FLOW, baseline=SIMULATED)
    trained = scale * by_scipy(SIMULATED)
    highest = trained.max() + 2 * top if scale == 1 else 3 * trained.max()
    np.testing.assert_allclose(corrected, np.r_[highest, trained.min() / 2, trained[2:]])
    assert extrapolated[:2].all()


def test_gradient_matches_finite_differences_despite_gaps_and_padding():
    gappy = np.r_[np.nan, SIMULATED[1:]]
    flow = np.array([40.0, 9.0, np.nan, 1.5, 0.2])

    def total(flow):
        return jnp.nansum(correct_flows(gappy, EXCEEDANCE, flow)[0])

    numeric = [(total(flow + h) - total(flow - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(jax.grad(total)(flow), numeric, rtol=1e-6)


def test_follows_float32_under_vmap():
    batch = np.float32([SIMULATED, SIMULATED[::-1]])
    corrected = jax.vmap(lambda s: correct_flows(s, EXCEEDANCE, np.float32(FLOW))[0])(batch)
    assert corrected.dtype == np.float32
    np.testing.assert_allclose(corrected[1], by_scipy(SIMULATED)[::-1], rtol=1e-4)


def test_nothing_to_go_by_gives_nan():
    assert np.isnan(correct_flows(SIMULATED * np.nan, EXCEEDANCE, FLOW)[0]).all()
    assert np.isnan(correct_flows(SIMULATED, EXCEEDANCE, np.r_[1.0, FLOW[1:] * np.nan])[0]).all()


def test_refuses_mismatched_shapes():
    with pytest.raises(JaxfdcError, match="one flow for each exceedance"):
        correct_flows(SIMULATED, EXCEEDANCE, FLOW[1:])
