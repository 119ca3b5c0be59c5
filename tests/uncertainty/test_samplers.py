"""The samplers and their diagnostics, on targets with known moments."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxfdc.curves.gauss_panels import condense
from jaxfdc.numerics import diagnostics
from jaxfdc.numerics.dream import dream
from jaxfdc.numerics.hmc import hmc

GAUSSIAN, BANANA, BIMODAL, TRAP, WALL = range(5)
CORRELATION, BEND, WEIGHT = 0.9, 0.5, 0.25


def log_density(target, point):
    x, y = point

    def mode(centre):
        return -((x - centre) ** 2 + (y - centre) ** 2) / 2

    return jnp.stack(
        [
            -(x * x - 2 * CORRELATION * x * y + y * y) / (2 * (1 - CORRELATION**2)),
            -(x * x + (y - BEND * (x * x - 1)) ** 2) / 2,
            jnp.logaddexp(np.log(WEIGHT) + mode(-5), np.log(1 - WEIGHT) + mode(5)),
            jnp.logaddexp(mode(0), mode(1000) - 40),
            jnp.where(x > 0, mode(0), -jnp.inf),
        ]
    )[target]


@cache
def compiled(sampler):
    def run(target, start, thin):
        density = jax.tree_util.Partial(log_density, target)
        return sampler(density, jax.random.key(0), start, 300, 2000, thin)

    return jax.jit(run)


def scattered(width):
    return width * np.random.default_rng(0).standard_normal((16, 8, 2))


def diagnose(draws):
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(diagnostics.diagnose)(draws))


def assert_means(quantities, expected):
    """Within four standard errors, which must themselves be small."""
    values = np.array([np.asarray(q, float).T for q in quantities])
    ess = diagnose(values).ess
    assert (ess > 1000).all()
    error = values.std(axis=(1, 2)) / np.sqrt(ess)
    np.testing.assert_array_less(abs(values.mean(axis=(1, 2)) - expected), 4 * error)


@pytest.mark.parametrize(("sampler", "thin"), [(dream, 8), (hmc, 2)])
class TestMoments:
    def test_correlated_gaussian(self, x64, sampler, thin):
        chains = compiled(sampler)(GAUSSIAN, scattered(2), thin)
        x, y = chains.position.T.mT
        assert_means([x, y, x * x, y * y, x * y], [0, 0, 1, 1, CORRELATION])
        assert 0.15 < chains.acceptance < 1
        assert not chains.divergent.any()

    def test_banana(self, x64, sampler, thin):
        x, y = compiled(sampler)(BANANA, scattered(2), thin).position.T.mT
        assert_means([x, y, x * x, y * y, x * x * y], [0, 0, 1, 1 + 2 * BEND**2, 2 * BEND])


def test_dream_weights_two_modes(x64):
    x = compiled(dream)(BIMODAL, scattered(5), 10).position[..., 0]
    assert_means([x < 0], [WEIGHT])


def test_dream_brings_back_a_trapped_chain(x64):
    start = scattered(1)
    start[-1, 3] += 1000
    assert abs(compiled(dream)(TRAP, start, 2).position).max() < 10


def test_hmc_reports_divergences_at_a_wall(x64):
    chains = compiled(hmc)(WALL, abs(scattered(1)), 1)
    assert chains.divergent.any()
    assert (chains.position[..., 0] > 0).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_diagnostics_match_arviz():
    arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).standard_normal((4, 4, 600))
    draws = np.array(
        [lfilter([1], [1, -r], n) for r, n in zip([0, 0.8, -0.3, 0.5], noise, strict=True)]
    )
    draws[1] = draws[1].round(1)  # ties
    draws[3, 0] *= 4  # one chain too wide, which only the folded R-hat sees
    found, named = diagnose(draws), {str(k): d for k, d in enumerate(draws)}
    for ours, theirs in [
        (found.rhat, arviz.rhat(named)),
        (found.ess, arviz.ess(named, method="bulk")),
    ]:
        np.testing.assert_allclose(ours, [float(theirs[name]) for name in named], rtol=1e-3)
    assert found.rhat[3] > 1.1
    assert found.ess_tail[0] == pytest.approx(2400, rel=0.15)


def test_a_chain_that_never_moved_has_no_diagnostics():
    assert np.isnan(diagnose(np.ones((1, 4, 50)))).all()


@pytest.mark.parametrize("starts", [[0, 50, 120], [0, 1, 3, 6, 10, 199], [0, 0, 7, 7, 200]])
def test_condensing_is_exact_for_cubics(starts, x64):
    rng = np.random.default_rng(0)
    x, target, weight = np.sort(rng.normal(size=200)), rng.normal(size=200), rng.random(200)
    x[4] = np.nextafter(x[3], 9)
    short = jax.device_get(jax.jit(condense)(x, target, weight, np.array(starts)))
    cubic = np.polynomial.Polynomial(rng.normal(size=4))
    assert len(short.x) <= 4 * len(starts)
    condensed = short.weight @ (cubic(short.x) - short.target) ** 2 + short.constant
    assert condensed == pytest.approx(weight @ (cubic(x) - target) ** 2, rel=1e-10)
