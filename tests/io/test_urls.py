"""A Zarr store behind a URL, on a server of the test's own."""

import threading
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pandas.testing import assert_frame_equal

import jaxfdc
from jaxfdc.io.datasets import remote
from tests.io.stores import SMALL, as_zarr, model

fsspec = pytest.importorskip("fsspec")
pytest.importorskip("aiohttp")
DAILY = model()
SUMMARY = "curve", "--kind", "summary"


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        key = self.path.removeprefix("/a.zarr/")
        self.server.requests[key] += 1
        fault = self.server.faults.get(key, [])
        if not fault:
            super().do_GET()
        elif (status := fault.pop()) == "cut short":
            self.send_response(200)
            self.send_header("Content-Length", "9999")
            self.end_headers()
        else:
            self.send_error(status)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(remote, "PAUSES", (0, 0))
    as_zarr(DAILY, tmp_path / "served/a.zarr", (300, 10))
    handler = partial(Handler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.requests, server.faults = Counter(), {}
        server.url = f"http://127.0.0.1:{server.server_port}/a.zarr"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def check(path):
    assert_frame_equal(jaxfdc.read_table(path), jaxfdc.curve(DAILY, kind="summary"))


def test_each_chunk_is_fetched_once(cli, server):
    assert cli(*SUMMARY, server.url, *SMALL, "-o", "t.parquet").code == 0
    check("t.parquet")
    chunks = [n for key, n in server.requests.items() if key.startswith("streamflow/")]
    assert chunks == [1] * 24
    assert jaxfdc.inspect(server.url)["source"][0] == server.url


def test_a_passing_failure_is_tried_again(cli, server):
    server.faults = {"streamflow/1.2": [503, "cut short"], ".zmetadata": [429]}
    assert cli(*SUMMARY, server.url, "-o", "t.parquet").code == 0
    check("t.parquet")
    assert (server.requests["streamflow/1.2"], server.requests["streamflow/1.1"]) == (3, 1)


@pytest.mark.parametrize(
    ("status", "tries", "words"), [(500, 3, "in 3 tries"), (403, 1, "refuses")]
)
def test_a_lasting_failure_stops_the_run_which_then_continues(cli, server, status, tries, words):
    server.faults = {"streamflow/1.4": [status] * 9}
    command = partial(cli, *SUMMARY, server.url, *SMALL, "-o", "t.parquet")
    outcome = command()
    assert outcome.code == 1 and server.url in outcome.err and words in outcome.err
    assert server.requests["streamflow/1.4"] == tries
    server.faults.clear()
    assert "Continuing" in command().err
    check("t.parquet")
    assert server.requests["streamflow/0.0"] == 1


def test_an_address_with_no_store_says_so(cli, server):
    outcome = cli("inspect", server.url.replace("a.zarr", "b.zarr"))
    assert outcome.code == 1 and "b.zarr: there is no Zarr store at this address" in outcome.err


def test_a_password_is_not_shown(cli, server):
    outcome = cli("inspect", server.url.replace("://", "://me:secret@"))
    assert outcome.code == 0 and server.url in outcome.out and "secret" not in outcome.out


def test_a_driver_that_is_missing_or_unknown_is_named(cli, server, monkeypatch):
    assert "no driver knows nowhere://" in cli("inspect", "nowhere://bucket/a.zarr").err

    def absent(protocol):
        raise ImportError

    monkeypatch.setattr(fsspec, "get_filesystem_class", absent)
    outcome = cli("inspect", server.url)
    assert outcome.code == 1 and "driver for http:// is not installed" in outcome.err
    assert "pip install aiohttp" in outcome.err and not server.requests
