"""The plan for an accelerator, run on the CPU."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxfdc
from jaxfdc.batching.kernels import Kernel
from jaxfdc.records.block import Block

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")

FLOWS = jaxfdc.synthetic_flows(16, 8).to_numpy().copy()
FLOWS[:, 1], FLOWS[:, 2], FLOWS[5:, 3], FLOWS[:9, 4], FLOWS[:3, 5] = np.nan, 1, 0, -999, -2


def on_device(flows, model, **options):
    with jaxfdc.execution(plan="device"):
        return jaxfdc.fit(flows, model, **options).to_frame()


@pytest.fixture
def traffic(monkeypatch):
    """For each call of a kernel: its name, and the bytes that come from the host."""
    calls, call = [], Kernel.__call__

    def watched(kernel, *arguments):
        sent = [x.nbytes for x in jax.tree.leaves(arguments) if isinstance(x, np.ndarray)]
        calls.append((kernel.function.func.__name__, sum(sent)))
        return call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "__call__", watched)
    return calls


@pytest.mark.parametrize("model", ["kosugi3", "kosugi5", "power", "spline7"])
def test_both_plans_give_the_same_table(model):
    device, host = on_device(FLOWS, model), jaxfdc.fit(FLOWS, model).to_frame()
    assert_allclose(device["rmse"], host["rmse"], rtol=1e-6)
    assert_frame_equal(device.drop(columns="note"), host.drop(columns="note"), rtol=2e-3, atol=1e-4)
    assert device["note"][:6].tolist() == host["note"][:6].tolist()


def test_the_flows_travel_once_however_long_the_solver_takes(traffic, monkeypatch):
    fetched, get = [], jax.device_get

    def watched(tree):
        fetched.append(sum(x.nbytes for x in jax.tree.leaves(tree)))
        return get(tree)

    monkeypatch.setattr(jax, "device_get", watched)
    counts = []
    for model in ("kosugi3", "kosugi5"):  # some ten steps, and some hundred
        on_device(FLOWS, model)  # to compile
        traffic.clear(), fetched.clear()
        on_device(FLOWS, model)
        counts.append((len(traffic), len(fetched)))
        assert [name for name, size in traffic if size > FLOWS.nbytes / 20] == ["_unpack"]
        assert sum(fetched) < FLOWS.nbytes / 20
    assert counts[0] == counts[1]


def test_an_array_on_the_device_stays_there(x64, traffic, monkeypatch):
    expected = on_device(FLOWS, "kosugi3")
    pulled, notes = [], Block.notes
    monkeypatch.setattr(Block, "notes", lambda own: pulled.extend(own.labels.gauge) or notes(own))
    assert_frame_equal(on_device(jax.device_put(FLOWS), "kosugi3"), expected, rtol=1e-9)
    assert pulled == expected["gauge"][4:6].tolist()  # negative values, which may be codes
    traffic.clear()
    on_device(jax.device_put(np.abs(FLOWS[::-1]).clip(max=900)), "kosugi3")
    assert max(size for _, size in traffic) < FLOWS.nbytes / 20


def test_a_small_memory_gives_smaller_shapes(traffic):
    expected = on_device(FLOWS, "kosugi3")
    traffic.clear()
    with jaxfdc.execution(memory_mb=4):
        assert_frame_equal(on_device(FLOWS, "kosugi3"), expected, rtol=1e-9)
    assert [name for name, _ in traffic].count("optimise") >= 4
