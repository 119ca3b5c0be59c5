"""The same table from any devices, from a cluster, and after a kill."""

import os
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import jaxfdc
from tests.io.stores import LAYOUTS, hourly

MANY_CHUNKS = ("--memory", "0.2")


@pytest.fixture(scope="module")
def flows(tmp_path_factory):
    path = tmp_path_factory.mktemp("flows") / "flows.parquet"
    jaxfdc.synthetic_flows(120, 2).to_parquet(path)
    return path


@pytest.fixture(scope="module")
def expected(flows):
    return jaxfdc.fit(jaxfdc.read(flows), "kosugi2").to_frame()


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def check(path, expected):
    assert_frame_equal(jaxfdc.Fits.load(path).to_frame(), expected, rtol=1e-9)


def test_four_virtual_devices_are_all_used(flows, expected, tmp_path):
    program = """
import sys, jax, jaxfdc
from jaxfdc.batching.chunks import map_chunks
records = jaxfdc.read(sys.argv[1])
assert len(set(map_chunks(lambda _: jax.numpy.ones(1).device, records, 1))) == 4
jaxfdc.fit(records, "kosugi2").save(sys.argv[2])
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", program, flows, tmp_path / "f.csv"], env=environment, check=True
    )
    check(tmp_path / "f.csv", expected)


def test_a_cluster_from_python_and_from_the_command(
    cli, client, flows, expected, tmp_path, monkeypatch
):
    records = jaxfdc.read(flows)
    monkeypatch.chdir(flows.parent)
    # Neither reading nor fitting may happen in this process.
    monkeypatch.setattr("jaxfdc.study.source.read_pieces", None)
    monkeypatch.setattr("jaxfdc.fitting.method.optimise", None)
    with jaxfdc.execution(client=client):
        assert_frame_equal(jaxfdc.fit(records, "kosugi2").to_frame(), expected, rtol=1e-9)
    address, output = client.scheduler.address, tmp_path / "f.csv"
    assert (
        cli("fit", flows.name, "--model", "kosugi2", "--cluster", address, "-o", output).code == 0
    )
    check(output, expected)


@pytest.mark.parametrize("layout", ["by reach", "in time", "in both", "by month"])
def test_workers_read_every_layout_of_a_store(cli, client, tmp_path, monkeypatch, layout):
    path, output = LAYOUTS[layout](hours := hourly(), tmp_path), tmp_path / "f.parquet"
    expected = jaxfdc.fit(jaxfdc.select(hours, aggregate="daily"), "kosugi2").to_frame()
    monkeypatch.setattr("jaxfdc.io.datasets.tiles._load", None)
    monkeypatch.setattr("jaxfdc.fitting.method.optimise", None)
    flags = "--aggregate", "daily", "--memory", 0.1, "--cluster", client.scheduler.address
    assert cli("fit", path, "--model", "kosugi2", *flags, "-o", output).code == 0
    found = jaxfdc.read_table(output).drop(columns="note")
    assert_frame_equal(found, expected.drop(columns="note"), rtol=1e-9)


def test_a_killed_worker_loses_nothing(client, flows, expected, tmp_path):
    marker = tmp_path / "killed"

    def fit_but_die_once(records):
        if "snow_061" in records and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return jaxfdc.fit(records, "kosugi2")

    with jaxfdc.execution(client=client, memory_mb=0.5):
        assert_frame_equal(jaxfdc.map_files(fit_but_die_once, flows), expected, rtol=1e-9)
    assert marker.exists()


def test_a_lost_scheduler_is_told_in_one_line(flows):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        arguments = ["inspect", flows, "--cluster", cluster.scheduler_address]
        process = subprocess.Popen(
            [sys.executable, "-m", "jaxfdc", *arguments], stderr=subprocess.PIPE, text=True
        )
        assert "no workers yet" in process.stderr.readline()
    (line,) = process.communicate(timeout=120)[1].splitlines()
    assert process.returncode == 1 and "scheduler was lost" in line


@pytest.mark.parametrize("kill", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_is_continued(cli, flows, expected, tmp_path, kill):
    output = tmp_path / "f.csv"
    arguments = ["fit", flows, "--model", "kosugi2", *MANY_CHUNKS, "-o", output]
    # A job started in the background would inherit a deaf ear for Ctrl-C.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxfdc", *arguments], stderr=subprocess.PIPE, text=True
    )
    signal.signal(signal.SIGINT, earlier)
    while process.poll() is None and not any(tmp_path.glob(".f.csv.chunks/[0-9]*.json")):
        time.sleep(0.002)
    process.send_signal(kill)
    messages = process.communicate(timeout=120)[1]
    assert not output.exists()
    if kill == signal.SIGINT:
        assert process.returncode == 130
        assert messages == "Computing on the CPU.\njaxfdc: Interrupted.\n"
    assert cli(*arguments, "--seed", 1).code == 2
    outcome = cli(*arguments)
    assert outcome.code == 0
    assert "Continuing" in outcome.err
    check(output, expected)
