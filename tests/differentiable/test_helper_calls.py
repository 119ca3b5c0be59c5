"""The compiled helper within a JAX program, against NumPy and against its twins in plain JAX."""

from functools import partial
from unittest import mock

import jax
import numpy as np
import pytest

import jaxfdc
from jaxfdc.curves import native, xla_calls
from jaxfdc.curves.profiles import profile
from jaxfdc.curves.ranked import Sorted, rank_sorted

pytestmark = pytest.mark.skipif(not native.available(), reason="needs the compiled helper")
quick_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
FLOATS = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def awkward_rows(dtype, days):
    """Untied, tied, clustered, odd, constant and empty. Long ones are shared among threads."""
    rng = np.random.default_rng(days)
    plain, tiny = rng.lognormal(size=days), np.finfo(dtype).tiny
    odd = [np.nan, np.inf, -np.inf, -1.0, -0.0, 0.0, tiny / 4, tiny, np.finfo(dtype).max, 1.0]
    clustered = (1 + plain.round()) * rng.uniform(1, 1.00001, days)
    rows = [plain, plain.round(1), clustered, rng.choice(odd, days), 0 * plain + 3, np.nan * plain]
    return np.array(rows, dtype)


def test_this_xla_takes_the_helpers_operations():
    assert xla_calls.available()


@FLOATS
@pytest.mark.parametrize("days", [1, 2, 33, 5000])
def test_rows_are_sorted_counted_and_placed_as_by_numpy(x64, dtype, days):
    assert xla_calls.available()
    block = awkward_rows(dtype, days)
    kept = np.where(np.isfinite(block) & (block >= np.finfo(dtype).tiny), block, np.inf)
    ordered, n, n_valid, distinct = xla_calls.sort_rows(block, days + 7)
    padded = np.pad(np.sort(kept), ((0, 0), (0, 7)), constant_values=np.inf)
    np.testing.assert_array_equal(ordered, padded, strict=True)
    np.testing.assert_array_equal([n, n_valid], np.isfinite([kept, block]).sum(axis=2))
    assert distinct.tolist() == [len(set(row) - {np.inf}) for row in kept]

    found = xla_calls.place_rows(kept, padded[:, :days])
    for row, first, sizes, leaders in zip(kept, *map(np.asarray, found), strict=True):
        np.testing.assert_array_equal(first, np.sort(row).searchsorted(row))
        np.testing.assert_array_equal(sizes, np.bincount(first, minlength=days))
        np.testing.assert_array_equal(leaders, np.sort(first))


@FLOATS
def test_the_profile_is_that_of_plain_jax(x64, dtype):
    assert xla_calls.available()
    flows, n, _, distinct = xla_calls.sort_rows(awkward_rows(dtype, 5000)[[0, 1, 2, 4]], 5024)
    days = np.tile(np.array([-1, 0, 17.5, 2500, 4999, 6000], dtype), (4, 1))
    helped = profile(Sorted(flows, n, distinct), 0.3, days)
    plain = profile(rank_sorted(True, flows.dtype.name, flows, n, distinct), 0.3, days)
    used = plain.curve.root_weight > 0  # a spare slot may hold any flow
    helped, plain = (
        p._replace(curve=p.curve._replace(flow=used * p.curve.flow)) for p in (helped, plain)
    )
    for pair in zip(jax.tree.leaves(helped), jax.tree.leaves(plain), strict=True):
        np.testing.assert_allclose(*pair, rtol=20 * np.finfo(dtype).eps)


def test_fits_and_gradients_are_the_same_without_it_and_when_exported(x64):
    def fitted(block):
        params, pull = jax.vjp(jax.vmap(partial(jaxfdc.fit_params, model="kosugi2")), block)
        return params, pull(np.ones(params.shape))[0]

    block = awkward_rows(float, 1500)
    helped = quick_jit(fitted).lower(block)
    assert helped.as_text().count("@jaxfdc_") == 3
    exported = jax.export.export(jax.jit(fitted), platforms=["cpu", "cuda"])(block)
    with mock.patch.object(native, "available", lambda: False):
        assert "@jaxfdc_" not in jax.jit(partial(fitted)).lower(block).as_text()
    assert "@jaxfdc_" not in exported.mlir_module()
    found = helped.compile()(block)
    assert np.isfinite(found[0][:3]).all() and np.isnan(found[0][4:]).all()
    for pair in zip(found, quick_jit(exported.call)(block), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-9, atol=1e-14)


def test_an_xla_that_refuses_the_operations_is_gone_round():
    refusal = jax.errors.JaxRuntimeError("incompatible version")
    with mock.patch.object(jax.ffi, "register_ffi_target", side_effect=refusal):
        assert not xla_calls._registered.__wrapped__()
