import importlib
import os
from pathlib import Path
from typing import NamedTuple

import jax
import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

from jaxfdc.cli.app import run

# Compiling is most of the tests' time, so all their processes share what is compiled. JAX's
# cache takes what the tests jit themselves.
CACHE = str(Path(__file__).parents[1] / ".jax_cache")
os.environ["JAXFDC_CACHE"] = str(Path(CACHE) / "kernels")
os.environ["JAX_COMPILATION_CACHE_DIR"] = CACHE
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real records and reference values, which is no part of the repository."""
    folder = Path(os.environ.get("JAXFDC_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("needs the real records: set JAXFDC_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def mopex(shared):
    return pd.read_parquet(shared / "data/mopex/flows.parquet")


@pytest.fixture
def torch():
    """PyTorch is large, so only CI must have it."""
    if os.environ.get("CI"):
        return importlib.import_module("torch")
    return pytest.importorskip("torch", reason="needs PyTorch: run make .venv/has-torch")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call
