"""Compiled kernels are kept between processes, and a wrong one is never used."""

import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfdc
from jaxfdc import models
from jaxfdc.batching import cache, executables, kernels, machine, options
from jaxfdc.batching.fingerprints import fingerprint
from jaxfdc.batching.kernels import compile_ahead, compiled, compiling_now
from jaxfdc.models import kosugi
from jaxfdc.models.distribution import quantile
from jaxfdc.models.model import definition_of
from jaxfdc.models.registry import BUILT_IN

KOSUGI2 = definition_of(models.kosugi2)
E, PARAMS = np.array([0.1, 0.5]), np.array([2.0, 1.0])
FLOWS = 2 * np.exp([1.2815515655446004, 0])
factor = 2.0


class Pair(NamedTuple):
    first: object
    second: object


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFDC_CACHE", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


@pytest.fixture
def later(folder, monkeypatch):
    """Call a kernel as a later process would, and tell which steps that took."""
    steps = []

    def watch(owner, name, step):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: steps.append(step) or real(*a))

    watch(kernels.Kernel, "_lower", "trace")
    watch(jax.stages.Lowered, "compile", "compile")

    def call(function, static, *arguments):
        steps.clear()
        return kernels.Kernel(partial(function, *static), False)(*arguments), " ".join(steps)

    return call


def quantiles(later, definition=KOSUGI2, e=E, expected=FLOWS):
    found, steps = later(quantile.__wrapped__.__wrapped__, [definition], PARAMS, e)
    assert_allclose(found, expected, rtol=1e-5)
    return steps


def test_a_hit_neither_traces_nor_compiles(later, folder):
    assert [quantiles(later), quantiles(later)] == ["trace compile", ""]
    assert folder.stat().st_mode & 0o777 == 0o700


def test_what_changes_the_program_changes_the_key(later, monkeypatch):
    quantiles(later)
    assert quantiles(later, e=E[:1], expected=FLOWS[:1]) == "trace compile"
    with jax.enable_x64(True):
        assert quantiles(later) == "trace compile"
    lognormal = definition_of(models.lognormal2)
    assert quantiles(later, lognormal, expected=FLOWS / 2 * np.exp(2)) == "trace compile"
    monkeypatch.setattr(machine, "_installation", lambda: "another processor")
    assert quantiles(later) == "trace compile"


def test_the_installation_is_known_by_its_flags_versions_and_processor(monkeypatch):
    describe, cpu = machine._installation.__wrapped__, {"flags": "sse2", "cpu MHz": "1"}
    monkeypatch.setattr(machine, "_cpuinfo", lambda: cpu)
    seen = [describe()]
    cpu["cpu MHz"] = "2"
    assert describe() == seen[0]
    cpu["flags"] = "sse2 avx2"
    seen.append(describe())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    seen.append(describe())
    monkeypatch.setattr(machine, "_version", lambda _: "99")
    assert len(set(map(repr, [*seen, describe()]))) == 4


def test_a_users_formula_is_traced_every_time(later, monkeypatch):
    own = replace(KOSUGI2, quantile=lambda level, a, b: factor * a * jnp.exp(b * level.z))
    assert quantiles(later, own, expected=2 * FLOWS) == "trace compile"
    assert quantiles(later, own, expected=2 * FLOWS) == "trace"
    monkeypatch.setitem(globals(), "factor", 3.0)
    assert quantiles(later, own, expected=3 * FLOWS) == "trace compile"


def test_large_constants_are_part_of_the_program(later):
    table = np.arange(5000.0)
    for expected, steps in ((2500, "trace compile"), (2500, "trace"), (-1, "trace compile")):
        table = table.copy()
        table[2500] = expected
        assert later(lambda i, table=table: jnp.asarray(table)[i], [], 2500) == (expected, steps)


def test_fingerprints_tell_models_apart_and_see_a_replaced_function(monkeypatch):
    found = {fingerprint(definition_of(model)) for model in BUILT_IN.values()} - {None}
    assert len(found) == len(BUILT_IN)
    one, same = (definition_of(models.mixture(models.vg2, models.gev)) for _ in range(2))
    assert fingerprint(one) == fingerprint(same) is not None
    monkeypatch.setattr(kosugi, "normal_tail", kosugi.positive_log)
    assert fingerprint(KOSUGI2) not in {*found, None}
    monkeypatch.setattr(kosugi, "normal_tail", lambda z: z)
    assert fingerprint(KOSUGI2) is None


def test_source_edited_while_running_leaves_no_shortcut(later, folder, monkeypatch):
    monkeypatch.setattr(jaxfdc, "_IMPORTED_NS", 0)
    assert [quantiles(later), quantiles(later)] == ["trace compile", "trace"]
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped", "version", "shared"])
def test_a_bad_entry_is_replaced(later, folder, damage):
    quantiles(later)
    paths = list(folder.iterdir())
    contents = [path.read_bytes() for path in paths]
    for path, own, other in zip(paths, contents, contents[::-1], strict=True):
        changed = {
            "cut": own[:-9],
            "flipped": own[:-9] + bytes([own[-9] ^ 1]) + own[-8:],
            "swapped": other,
            "version": own.replace(b"kernel 1", b"kernel 2"),
        }
        path.write_bytes(changed.get(damage, own))
        path.chmod(0o666 if damage == "shared" else 0o600)
    assert [quantiles(later), quantiles(later)] == ["trace compile", ""]


@pytest.mark.parametrize("cause", ["off", "shared", "a file", "full", "old JAX", "refused"])
def test_without_a_cache_kernels_still_work(later, folder, monkeypatch, cause, capfd):
    def fail(*_):
        raise OSError

    if cause == "off":
        monkeypatch.setenv("JAXFDC_CACHE", "off")
    elif cause == "shared":
        folder.mkdir()
        folder.chmod(0o777)
        assert "only you can write" in cache.describe_cache()
    elif cause == "a file":
        folder.touch()
    elif cause == "full":
        monkeypatch.setattr(os, "fdopen", fail)
    elif cause == "old JAX":
        monkeypatch.setattr(executables, "AVAILABLE", False)
    else:
        monkeypatch.setattr(executables.Executable, "to_bytes", fail)
    assert [quantiles(later), quantiles(later)] == ["trace compile"] * 2
    assert not list(folder.glob("*"))
    assert capfd.readouterr().err == ""


def test_the_least_recently_used_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("JAXFDC_CACHE_MB", "0.035")
    assert cache.cache_folder() == folder
    (folder / "notes.kernel").write_bytes(bytes(100_000))
    for age, letter in enumerate("abc"):
        cache.write_entry(folder, letter * 64, bytes(10_000))
        os.utime(folder / f"{letter * 64}.kernel", (age, age))
    assert cache.read_entry(folder, "a" * 64) == bytes(10_000)
    cache.write_entry(folder, "d" * 64, bytes(10_000))
    cache.write_entry(folder, "e" * 64, bytes(50_000))
    assert sorted(path.name[0] for path in folder.iterdir()) == ["a", "c", "d", "n"]
    monkeypatch.setenv("JAXFDC_CACHE_MB", "1 GB")
    with pytest.raises(jaxfdc.JaxfdcError, match="number of MB"):
        cache.describe_cache()


def test_results_keep_their_structure():
    tree = jax.tree.structure({"a": (1, None, [2]), "b": Pair(1, Pair(2, ()))})
    assert executables.tree_from_json(executables.tree_to_json(tree)) == tree


def test_callbacks_keys_and_traces_are_left_to_jax(later, folder):
    seen = []
    later(lambda x: jax.debug.callback(seen.append, x), [], 3.0)
    jax.effects_barrier()
    assert seen == [3]
    key = jax.random.key(0)
    assert later(jax.random.uniform, [], key)[0] == jax.random.uniform(key)
    assert jax.grad(compiled(jnp.multiply, 3.0))(2.0) == 3
    assert not list(folder.iterdir())


def test_threads_compile_a_kernel_once_and_shapes_compile_it_ahead(folder):
    traced, begun = [], threading.Event()

    def double(x):
        traced.append(compiling_now())
        begun.set()
        return 2 * x

    threads = [threading.Thread(target=lambda: compiled(double)(E)) for _ in range(8)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert (traced, compiling_now()) == ([1], 0)
    begun.clear()
    with compile_ahead([(compiled(double), [jax.ShapeDtypeStruct((7,), np.float64)])]):
        assert begun.wait(120)
    assert len(traced) == 2
    with kernels.kernel_settings():
        assert compiled(double)(np.ones(7)).dtype == np.float64
    assert len(traced) == 2


def test_later_processes_and_edited_source(folder, tmp_path, monkeypatch):
    """With JAX's own cache on, and a kernel that needs LAPACK to have been set up."""
    package = shutil.copytree(Path(jaxfdc.__file__).parent, tmp_path / "jaxfdc")
    source = "import jax.numpy as jnp\ndef root(x): return {} * jnp.linalg.cholesky(x)[0, 0]\n"
    program = """
import pkgutil, jax, numpy as np
from jaxfdc.batching.kernels import compiled
root = pkgutil.resolve_name("jaxfdc.trial:root")  # written by this test
before, traces = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: traces.append(name))
print(compiled(root)(4 * np.eye(3)), any("trace" in name for name in traces))
assert jax.config.values == before
"""

    def run():
        environment = os.environ | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        environment["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path / "jax")
        command = [sys.executable, "-c", program]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.strip() + done.stderr

    (package / "trial.py").write_text(source.format(1))
    assert run() == "2.0 True"
    shutil.rmtree(folder)
    assert [run(), run()] == ["2.0 True", "2.0 False"]
    (package / "trial.py").write_text(source.format(10))
    assert run() == "20.0 True"

    monkeypatch.setenv("JAXFDC_CACHE", "off")
    assert run() == "20.0 True"
    kept_by_jax = set((tmp_path / "jax").iterdir())
    assert run() == "20.0 True"
    assert set((tmp_path / "jax").iterdir()) == kept_by_jax


def test_an_option_that_xla_has_retired_is_left_out(later, monkeypatch):
    monkeypatch.setitem(options._USUAL, "xla_cpu_retired_long_ago", 1)
    assert [quantiles(later), quantiles(later)] == ["trace compile compile", ""]
