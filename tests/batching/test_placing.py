"""Which device a job takes, on a machine whose GPU is a stand-in."""

import logging
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxfdc
from jaxfdc.batching import devices, placing
from jaxfdc.batching.devices import local_devices, on_accelerator
from jaxfdc.batching.placing import placed
from jaxfdc.batching.settings import Extent, current_settings
from jaxfdc.fitting.settings import make_settings

FIT = make_settings("kosugi3").cost
MOPEX, NATION = Extent(438, 438 * 20_454), Extent(2_800_000, 2_800_000 * 12_418)


class Card(SimpleNamespace):
    __hash__ = object.__hash__


@pytest.fixture
def card(monkeypatch, caplog):
    """JAX's default device, which notes whether anyone asked for it."""
    card = Card(platform="gpu", device_kind="Card", digits=np.float64, was_started=False)
    real = jax.local_devices

    def local(backend=None):
        if backend not in (None, card.platform):
            return real(backend=backend)
        card.was_started = True
        return [card]

    put = jax.device_put
    monkeypatch.setattr(jax, "local_devices", local)
    monkeypatch.setattr(
        jax, "device_put", lambda x, to=None: card.digits(x) if to is card else put(x, to)
    )
    monkeypatch.setattr(placing, "core_count", lambda: 8)
    caplog.set_level(logging.INFO, "jaxfdc")
    return card


def test_a_small_job_stays_on_the_cpu_and_a_large_one_takes_the_gpu(card, caplog):
    jaxfdc.fit(jaxfdc.synthetic_flows(2, 2), "spline7").quantile(0.5)
    with placed(FIT, MOPEX):
        assert local_devices()[0].platform == "cpu" and not on_accelerator()
    assert not card.was_started
    with placed(FIT, NATION), placed(FIT, MOPEX):  # a chunk follows its job
        assert local_devices() == [card] and on_accelerator()
    assert caplog.messages == [*["Computing on the CPU."] * 2, "Computing on 1 GPU (Card)."]


def test_the_callers_choice_holds_for_any_size(card):
    with jaxfdc.execution(device="gpu"), placed(FIT, MOPEX):
        assert local_devices() == [card]
    with jaxfdc.execution(device="cpu"), placed(FIT, NATION):
        assert local_devices()[0].platform == "cpu"
    with jax.default_device(jax.devices("cpu")[0]), placed(FIT, NATION):
        assert local_devices()[0].platform == "cpu"


def refuses(_):
    raise RuntimeError("failed to legalize operation 'func.func'")


@pytest.mark.parametrize("digits", [np.float32, refuses])
@pytest.mark.parametrize(("device", "job"), [(None, NATION), ("gpu", MOPEX)])
def test_a_device_with_no_float64_gets_the_cpu_and_a_word_why(card, caplog, digits, device, job):
    card.platform, card.device_kind, card.digits = "METAL", "Metal", digits
    with (
        jaxfdc.execution(device=device),
        pytest.warns(jaxfdc.JaxfdcWarning, match="Metal device cannot compute in float64"),
        placed(FIT, job),
    ):
        assert local_devices()[0].platform == "cpu" and not on_accelerator()
    assert caplog.messages == ["Computing on the CPU."]


def test_flows_that_lie_on_a_gpu_are_fitted_there(card, monkeypatch):
    flows = jax.numpy.ones((50, 2))
    assert placing._home_of(flows) is None
    monkeypatch.setattr(type(flows), "devices", lambda _: {card})
    card.id = 0
    assert placing._home_of(flows) is card
    with jaxfdc.execution(device="cpu"):
        assert placing._home_of(flows) is None


def test_a_chunk_of_files_is_weighed_as_its_whole_job(tmp_path):
    jaxfdc.synthetic_flows(40, 10).to_parquet(tmp_path / "flows.parquet")
    seen = []

    def note(records):
        seen.append((len(records), current_settings().extent.gauges))
        return jaxfdc.inspect(records)

    with jaxfdc.execution(memory_mb=2):
        jaxfdc.map_files(note, tmp_path / "flows.parquet")
    assert len(seen) > 1 and all(own < job == 40 for own, job in seen)
    assert current_settings().extent is None


def test_the_command_says_where_it_computes(cli, tmp_path):
    jaxfdc.synthetic_flows(2, 6).to_csv(tmp_path / "flows.csv")
    arguments = "fit", tmp_path / "flows.csv", "--model", "kosugi2"
    assert cli(*arguments).err.count("Computing on the CPU") == 1
    assert "Computing" not in cli(*arguments, "-q").err


def test_a_login_node_with_no_gpu_uses_the_workers(monkeypatch):
    """The workers share this process, so only a task's own thread is shown a GPU."""
    distributed = pytest.importorskip("distributed")
    flows, asked, of_kind = jaxfdc.synthetic_flows(4, 2), [], devices._of_kind

    def on_workers_only(kind):
        if kind == "gpu" and current_settings().client is None:
            asked.append(kind)
            return of_kind("cpu")
        return of_kind(kind)

    expected = jaxfdc.fit(flows, "spline7").quantile(0.5)
    monkeypatch.setattr(devices, "_of_kind", on_workers_only)
    options = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.Client(protocol="tcp://", **options) as client,
        jaxfdc.execution(device="gpu", client=client),
    ):
        found = jaxfdc.fit(flows, "spline7").quantile(0.5)
    assert asked
    np.testing.assert_allclose(found["flow"], expected["flow"], rtol=1e-6)
