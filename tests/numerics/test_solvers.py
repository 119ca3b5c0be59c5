import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from scipy.special import lambertw

from jaxfdc.numerics.eigen import eigh
from jaxfdc.numerics.expansions import gauss_newton_expansion
from jaxfdc.numerics.levenberg import Race, levenberg_marquardt
from jaxfdc.numerics.linear import solve_positive
from jaxfdc.numerics.ragged import Tiles, ragged_sum
from jaxfdc.numerics.roots import find_root
from jaxfdc.numerics.simplex import nelder_mead

pytestmark = pytest.mark.usefixtures("x64")

TIMES = np.linspace(0, 4, 30)
DECAYS = 3 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.5, (6, 30))


def test_unrolled_solve_agrees_with_lapack_and_spots_an_indefinite_matrix():
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(7, 5, 9)), rng.normal(size=(7, 5))
    matrices = roots @ roots.mT
    matrices[0, 2, 2] = -1
    x = solve_positive(jnp.asarray(matrices.T), jnp.asarray(vectors.T)).T
    assert_allclose(x[1:], np.linalg.solve(matrices, vectors[..., None])[1:, :, 0], 1e-9)
    assert np.isnan(x[0]).all()


def fit_decays(data, start, upper, secant):
    def expand(x, _):
        return gauss_newton_expansion(lambda a, k: a * jnp.exp(-k * TIMES) - data, x[..., None])

    return levenberg_marquardt(
        expand, start, -10.0, upper, tolerance=1e-14, max_steps=100, secant=secant
    )


@pytest.mark.parametrize("secant", [False, True])
def test_levenberg_marquardt_agrees_with_scipy_with_and_without_an_active_bound(secant):
    for upper in (10.0, 2.0):
        found = fit_decays(DECAYS, np.full((2, 6), 1.5), upper, secant)
        assert found.converged.all()
        for data, x in zip(DECAYS, found.x.T, strict=True):
            expected = least_squares(
                lambda p, y: p[0] * np.exp(-p[1] * TIMES) - y,
                [1, 1],
                bounds=(-10, upper),
                args=(data,),
                ftol=1e-14,
            )
            assert_allclose(x, expected.x, rtol=1e-5)


def test_a_lane_joins_its_first_rival_only_in_the_same_basin():
    def expand(x, _):
        return gauss_newton_expansion(lambda a: (a * a - 1) * jnp.ones(1) + TIMES[:3], x[..., None])

    start, rivals = jnp.array([[1.0, 1.5, -1.5, 1.5]]), jnp.array([0, 0, 0, 3])
    race = Race(rivals, hopeless=0.0, joining=0.05)
    found = levenberg_marquardt(expand, start, -9.0, 9.0, tolerance=1e-14, max_steps=50, race=race)
    assert found.joined.tolist() == [False, True, False, False]
    root = np.sqrt(1 - TIMES[:3].mean())
    assert_allclose(found.x[0, [0, 2, 3]], [root, -root, root], 1e-6)


def test_bad_and_idle_lanes_leave_the_others_alone():
    data, start = DECAYS.copy(), np.full((2, 6), 1.5)
    healthy = fit_decays(data, start, 10.0, False)
    data[0, 3] = start[1, 1] = np.nan
    found = fit_decays(data, start, 10.0, False)
    assert found.converged.tolist() == [False, False, True, True, True, True]
    assert np.isinf(found.value[:2]).all()
    assert_array_equal(found.x[:, 2:], healthy.x[:, 2:])


def test_simplex_finds_a_curved_valley_and_a_corner():
    def objective(x, _):
        valley = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
        corner = abs(x[0] - 0.3) + 2 * abs(x[1] + 0.2)
        return 1 + jnp.where(jnp.arange(3) == 0, valley, corner)

    start = np.array([[-1.2, 2, np.nan], [1, 2, 0]])
    found = nelder_mead(objective, start, 0.3, tolerance=1e-13, max_evaluations=900)
    assert found.converged.tolist() == [True, True, False]
    assert_allclose(found.x[:, :2], [[1, 0.3], [1, -0.2]], atol=1e-5)
    assert not nelder_mead(
        objective, start, 0.3, tolerance=1e-13, max_evaluations=9
    ).converged.any()


def test_roots_and_their_derivatives_match_lambert_w():
    def root(c):
        return find_root(lambda x: x * jnp.exp(x) - c, jnp.zeros_like(c), jnp.full_like(c, 600))

    c = np.geomspace(1e-3, 1e200, 50)
    assert_allclose(root(c), lambertw(c).real, rtol=1e-13)
    w = lambertw(2.0).real
    assert_allclose(jax.grad(jax.grad(root))(2.0), -(w**2) * (w + 2) / (4 * (1 + w) ** 3), 1e-12)


@pytest.mark.parametrize("lanes", [12, 700])  # few are compared with all, and many searched
def test_ragged_sums_for_any_lengths(lanes):
    rng = np.random.default_rng(0)
    data, first = rng.random((300, 8)), rng.integers(200, size=lanes, dtype=np.int32)
    length = rng.choice(np.array([0, 1, 2, 33, 100], np.int32), lanes)
    factors, active = rng.random((1, lanes)), rng.random(lanes) < 0.8

    @jax.jit
    def kernel(tiles, x):
        return ragged_sum(lambda x, data: [x[0] * data], x, tiles, active, 32)

    expected = [
        data[start : start + tiles].sum() for start, tiles in zip(first, length, strict=True)
    ]
    assert_allclose(kernel(Tiles(data, first, length), factors), active * factors * expected, 1e-12)


@pytest.mark.parametrize("size", [1, 2, 4, 12])
def test_small_eigenproblems_match_lapack(size):
    rng = np.random.default_rng(size)
    rotations = np.linalg.qr(rng.normal(size=(50, size, size)))[0]
    values = 10 ** rng.uniform(-4, 8, (50, size)) * rng.choice([-1, 1], (50, size))
    values[:10] = rng.integers(2, size=(10, size))  # repeated, and zero
    matrices = rotations * values[:, None] @ rotations.mT
    found, vectors = map(np.asarray, jax.vmap(eigh)(matrices))
    scale = np.maximum(abs(values).max(axis=1), 1)[:, None]
    assert_allclose(np.sort(found) / scale, np.linalg.eigvalsh(matrices) / scale, atol=1e-13)
    assert_allclose(
        (vectors * found[:, None] @ vectors.mT - matrices) / scale[..., None], 0, atol=1e-13
    )
