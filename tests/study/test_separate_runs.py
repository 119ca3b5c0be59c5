"""Two runs never mix: by one output, by resuming, by a kernel, or in the NetCDF library."""

import argparse
import importlib
import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxfdc
from jaxfdc import models
from jaxfdc.errors import UsageError
from jaxfdc.study.digests import identity_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

FLOWS = jaxfdc.synthetic_flows(6, 6)
TINY = 0.2  # MB: one of these gauges a chunk
KINDS = {"a": "scale", "b": "positive"}


@pytest.fixture(autouse=True)
def flows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    FLOWS.to_parquet("flows.parquet")


def gauges(records):
    return pd.DataFrame({"gauge": list(records)})


def test_an_output_is_held_while_its_run_lives_and_no_longer(cli):
    script = (
        "import jaxfdc; jaxfdc.map_files(lambda _: input('at work\\n'), 'flows.parquet', 'a.csv')"
    )
    Path("link.csv").symlink_to("a.csv")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", script], **pipes) as first:
        assert first.stdout.readline() == b"at work\n"
        for flags in (["-o", "a.csv"], ["-o", "link.csv"], ["-o", "b.csv", "--series", "a.csv"]):
            outcome = cli("scenarios", "flows.parquet", *flags, "--restart")
            assert outcome.code == 2 and f"Another run is writing {flags[-1]}" in outcome.err
        assert not Path("a.csv").exists() and not Path("b.csv").exists()
        first.kill()
    assert cli("inspect", "flows.parquet", "-o", "a.csv").code == 0
    assert not list(Path().glob(".*"))


def test_an_output_is_held_against_another_thread_too():
    def second(records):
        with ThreadPoolExecutor() as pool, pytest.raises(UsageError, match="Another run"):
            pool.submit(jaxfdc.map_files, gauges, "flows.parquet", "a.csv").result()
        return gauges(records)

    jaxfdc.map_files(second, "flows.parquet", "a.csv")
    assert len(jaxfdc.read_table("a.csv")) == 6


@dataclass
class Options:
    factor: float


def function_of(value, expression="setting", **others):
    """A function of a script, whose global `setting` has this value."""
    return eval(f"lambda records: {expression}", {"setting": value, **others})


HOLDERS = {
    "dict": lambda x: {"factor": x},
    "list": lambda x: [1, [x]],
    "array": lambda x: np.append(np.ones(5000), x),
    "masked array": lambda x: np.ma.masked_equal([1.0, 2.0], x),
    "JAX array": lambda x: jnp.full(3, x),
    "argparse": lambda x: argparse.Namespace(factor=x),
    "namespace": lambda x: SimpleNamespace(inner=SimpleNamespace(factor=x)),
    "dataclass": Options,
    "class": lambda x: type("Settings", (), {"factor": x}),
    "table": lambda x: pd.DataFrame({"gauge": ["a"], "factor": [x]}),
    "set": lambda x: {x, 7},
    "date": lambda x: pd.Timestamp(2000, int(x), 1),
    "bound method": lambda x: {"factor": x}.get,
    "function": function_of,
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_a_function_is_known_by_any_value_that_it_reads(holder):
    one, same, other = (identity_of(function_of(holder(x)))[:2] for x in (1.0, 1.0, 2.0))
    assert None not in one and one == same != other


def test_a_function_is_known_by_its_users_modules_whatever_their_names(monkeypatch):
    Path("wave.py").write_text("FACTOR = 1\nUNUSED = open(__file__)\ndef f(): return FACTOR")
    monkeypatch.delitem(sys.modules, "wave", raising=False)
    wave = importlib.import_module("wave")
    monkeypatch.delitem(sys.modules, "wave")
    wave.UNUSED.close()
    functions = function_of(wave, "setting.FACTOR"), function_of(wave, "setting.f()"), wave.f
    before = [identity_of(function).digest for function in functions]
    wave.FACTOR = 2
    assert not {None, *before} & {identity_of(function).digest for function in functions}
    assert None not in before


@pytest.mark.parametrize("expression", ["globals()['setting']", "eval('setting')", "lock"])
def test_what_cannot_be_followed_is_not_taken_for_unchanged(expression):
    assert identity_of(function_of(1, expression, lock=threading.Lock())).digest is None


def stopped_and_run_again(monkeypatch, first, second, between=lambda: None):
    """The factors in the table of a run whose first attempt could not write it."""

    def run(function):
        with jaxfdc.execution(memory_mb=TINY):
            jaxfdc.map_files(function, "flows.parquet", "a.csv")

    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr("jaxfdc.study.runner.write_table", None)
        run(first)
    between()
    run(second)
    return set(jaxfdc.read_table("a.csv")["factor"])


def scaling(value, factor):
    return function_of(value, f"gauges(records).assign(factor={factor})", gauges=gauges, os=os)


def test_a_changed_setting_is_refused_and_the_same_one_continues(monkeypatch):
    one, same, other = (scaling(k, "setting") for k in (1, 1, 2))
    with pytest.raises(UsageError, match="other inputs or settings"):
        stopped_and_run_again(monkeypatch, one, other)
    with pytest.warns(jaxfdc.JaxfdcWarning, match="after 6 chunks"):
        assert stopped_and_run_again(monkeypatch, one, same) == {1}


def test_a_run_starts_afresh_if_a_file_or_a_variable_of_its_function_changed(monkeypatch):
    Path("k.txt").write_text("1")
    reading = scaling(Path("k.txt"), "int(setting.read_text())")
    with pytest.warns(jaxfdc.JaxfdcWarning, match=r"afresh.*k\.txt"):
        found = stopped_and_run_again(
            monkeypatch, reading, reading, lambda: Path("k.txt").write_text("22")
        )
    assert found == {22}
    one, other = (scaling({"k": k}, "setting['k']") for k in (1, 2))
    assert stopped_and_run_again(monkeypatch, one, other) == {2}
    asking = scaling(None, "int(os.environ.get('K', 1))")
    assert stopped_and_run_again(
        monkeypatch, asking, asking, lambda: monkeypatch.setenv("K", "3")
    ) == {3}


def test_a_log_that_the_function_writes_does_not_stop_it_from_continuing(monkeypatch):
    Path("log.txt").touch()
    logging = scaling(Path("log.txt"), "setting.write_text(setting.read_text() + 'x')")
    stopped_and_run_again(monkeypatch, logging, logging)
    assert Path("log.txt").read_text() == "x" * 6


def fitted(model):
    return jaxfdc.fit(FLOWS.iloc[:, :1], model, starts=4).to_frame()[["a", "b"]].to_numpy()


def test_an_edited_formula_never_gets_its_old_kernel(monkeypatch):
    """A factor on the flow is a factor on the scale."""
    text = "lambda y, a, b: exp(-({} * y / a) ** b)"

    def in_namespace(k):
        return eval(text.format(k), dict(vars(jnp)))

    def in_module(k):
        Path("wave.py").write_text(f"from jax.numpy import exp\nformula = {text.format(k)}")
        monkeypatch.delitem(sys.modules, "wave", raising=False)
        return importlib.import_module("wave").formula

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    scope = {"exp": jnp.exp, "k": 1}
    bare = models.define("own", KINDS, exceedance=eval(text.format("k"), scope))
    first = fitted(bare)
    scope["k"] = 2
    np.testing.assert_allclose(fitted(bare), first * [2, 1], rtol=1e-5)
    for make in (in_namespace, in_module):
        for k in (1, 2):
            model = models.define("own", KINDS, exceedance=make(k))
            np.testing.assert_allclose(fitted(model), first * [k, 1], rtol=1e-5)
    monkeypatch.delitem(sys.modules, "wave")


def test_netcdf_is_read_and_written_from_many_threads_without_a_crash():
    script = """
        from concurrent.futures import ThreadPoolExecutor
        import jaxfdc, xarray

        flows = jaxfdc.synthetic_flows(24, 3)
        for gauge in flows:
            own = flows[[gauge]].rename_axis(columns="gauge")
            xarray.DataArray(own, name="flow").to_netcdf(f"in_{gauge}.nc")

        def saving(records):
            xarray.DataArray(records.to_frame()).to_netcdf("own.nc")
            return jaxfdc.inspect(records)

        def in_turn(gauge):
            jaxfdc.map_files(jaxfdc.inspect, f"in_{gauge}.nc", f"out_{gauge}.nc")
            return len(jaxfdc.read_table(f"out_{gauge}.nc")) + len(jaxfdc.inspect(lazy))

        with jaxfdc.execution(memory_mb=0.1):
            assert len(jaxfdc.map_files(saving, "in_*.nc")) == 24
        lazy = xarray.open_dataarray("in_snow_001.nc", cache=False)
        with ThreadPoolExecutor(6) as pool:
            assert sum(pool.map(in_turn, flows)) == 48
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True, timeout=120)


def test_with_many_starts_a_fit_still_does_not_depend_on_its_batch():
    together = jaxfdc.fit(FLOWS, "kosugi2", starts=10_000).to_frame()
    alone = jaxfdc.fit(FLOWS.iloc[:, 5:], "kosugi2", starts=10_000).to_frame()
    assert_frame_equal(together.tail(1).reset_index(drop=True), alone)
