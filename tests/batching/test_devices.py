"""Which devices work, by which plan, and in what batches."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxfdc
from jaxfdc.batching import devices, memory
from jaxfdc.batching.chunks import map_chunks
from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.memory import batch_size, chunk_bytes
from jaxfdc.batching.rows import map_rows

MANY = {str(gauge): np.ones(5) for gauge in range(5000)}
BROKEN_PLUGIN = """
import pathlib
from jax.extend.backend import register_backend_factory

def start():
    pathlib.Path("started").touch()
    raise RuntimeError("the driver is too old")

def initialize():
    register_backend_factory("rocm", start, priority=400, fail_quietly=False)
"""


def no_room():
    return jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")


def test_the_plan_follows_the_device_unless_it_is_chosen():
    with jaxfdc.execution(device="cpu"):
        assert not on_accelerator()
        with jaxfdc.execution(plan="device"), jaxfdc.execution(memory_mb=5):
            assert list(map_chunks(lambda _: on_accelerator(), [1.0])) == [True]
    with pytest.raises(jaxfdc.JaxfdcError, match="host, device"), jaxfdc.execution(plan="gpu"):
        pass


def test_batches_follow_the_count_up_to_the_memory(monkeypatch):
    with jaxfdc.execution(plan="host"):
        assert {batch_size(1000, count, host=16) for count in (1, 64, 9999)} == {16}
    with jaxfdc.execution(device="cpu", plan="device", memory_mb=1.2):
        sizes = [batch_size(1000, count, host=16) for count in (0, 1, 2, 64, 65, 257, 9999)]
        assert sizes == [1, 1, 4, 64, 256, 512, 512]
        assert batch_size(10**9, 50, host=16) == 1
    gpu = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 12e9})
    monkeypatch.setattr(memory, "local_devices", lambda: [gpu])
    with jaxfdc.execution(device="gpu", plan="device"):
        assert (batch_size(10**6, 10**6, host=16), chunk_bytes()) == (4096, 10**9)
        with jaxfdc.execution(memory_mb=8):
            assert chunk_bytes() == 10**6


@pytest.mark.parametrize("cores", [1, 64])
def test_the_device_plan_takes_thousands_of_gauges_on_any_host(monkeypatch, cores):
    monkeypatch.setattr(devices, "core_count", lambda: cores)
    with jaxfdc.execution(plan="device"), jax.default_device(jax.devices()[0]):
        assert list(map_chunks(len, np.ones((5, 4096)))) == [1024] * 4  # so that they overlap
        assert list(map_chunks(len, np.ones((5, 20_000)))) == [4000] * 5


@pytest.mark.parametrize("count", [0, 5, 250])
def test_blocks_shrink_when_memory_runs_out(count):
    def double(block):
        if len(block) > limit:
            raise no_room()
        shapes.add(len(block))
        return 2 * block

    limit, shapes = 20, set()
    assert map_rows(double, np.arange(count), 100).tolist() == list(range(0, 2 * count, 2))
    assert shapes == {16}
    limit = 0
    with pytest.raises(jax.errors.JaxRuntimeError):
        map_rows(double, np.arange(count), 100)


@pytest.mark.parametrize("plan", ["host", "device"])
def test_a_halved_chunk_takes_a_smaller_shape(plan):
    def task(records):
        if (shape := batch_size(1, len(records), host=64)) > 2:
            raise no_room()
        return shape, list(records)

    few = dict(list(MANY.items())[:90])
    with jaxfdc.execution(plan=plan):
        assert [gauge for _, chunk in map_chunks(task, few) for gauge in chunk] == list(few)


def test_the_callers_default_device_is_respected():
    program = """
import jax, numpy as np, jaxfdc
from jaxfdc.batching.chunks import map_chunks
from jaxfdc.batching.kernels import compiled
def used():
    task = lambda _: compiled(jax.numpy.sin)(np.ones(3)).device.id
    return set(map_chunks(task, np.ones((5, 40)), 1, 1))
assert used() == {0, 1, 2}
with jax.default_device(jax.devices()[2]):
    assert used() == {2}
    with jaxfdc.execution(device="cpu", plan="device"):
        assert used() == {2}
    assert compiled(jax.numpy.sin)(jax.device_put(np.ones(3), jax.devices()[1])).device.id == 1
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)


@pytest.mark.parametrize("cache", ["kernels", "off"])
def test_identical_devices_share_their_executables(tmp_path, cache):
    program = """
import sys, jax, jaxfdc
from jaxfdc.batching.kernels import Kernel
load, loaded, compile, compiled = Kernel._load_or_compile, [], jax.stages.Lowered.compile, []
Kernel._load_or_compile = lambda kernel, call: loaded.append(call.device.id) or load(kernel, call)
jax.stages.Lowered.compile = lambda *both: compiled.append(1) or compile(*both)
with jaxfdc.execution(plan="device"):
    jaxfdc.fit(jaxfdc.synthetic_flows(8, 2), "kosugi2").save("f.csv")
assert loaded.count(0) == loaded.count(1) == len(compiled) > 0, (loaded, compiled)
"""
    devices = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu", "JAXFDC_CACHE": cache}
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | devices, check=True
    )
    found = jaxfdc.Fits.load(tmp_path / "f.csv").to_frame()
    expected = jaxfdc.fit(jaxfdc.synthetic_flows(8, 2), "kosugi2").to_frame()
    np.testing.assert_allclose(found["rmse"], expected["rmse"], rtol=1e-8)
    np.testing.assert_allclose(found[["a", "b"]], expected[["a", "b"]], rtol=1e-4)


def test_a_plugin_that_fails_to_load(tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "broken.py").write_text(BROKEN_PLUGIN)
    jaxfdc.synthetic_flows(1, 2).to_csv(tmp_path / "flows.csv")
    jaxfdc.synthetic_flows(400, 1).to_csv(tmp_path / "many.csv")

    def run(*arguments):
        environment = {k: v for k, v in os.environ.items() if k != "JAX_PLATFORMS"}
        command = [sys.executable, "-m", "jaxfdc", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr
        return done.returncode, " ".join((done.stdout + done.stderr).split())

    assert run("fit", "flows.csv", "--model", "kosugi2", "--device", "cpu")[0] == 0
    code, text = run("fit", "flows.csv", "--model", "kosugi2")
    assert code == 0 and "on the CPU, as the job is too small to repay a GPU's start" in text
    assert run("curve", "flows.csv")[0] == run("scenarios", "flows.csv", "--center", "2")[0] == 0
    assert not (tmp_path / "started").exists()
    large = ["sample", "many.csv", "--chains", "1000", "--draws", "4000", "--model", "spline7"]
    for arguments, expected in ((["info"], 0), (large, 1)):
        code, text = run(*arguments)
        assert code == expected
        assert "the driver is too old" in text and "JAX_PLATFORMS=cpu" in text
    assert (tmp_path / "started").exists()
