"""What is compiled: no more for more data, and nothing that a GPU could not run."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxfdc


def test_more_gauges_and_longer_records_compile_nothing():
    compiled = []

    def listen(event, *_, **__):
        compiled.extend([event] if event.endswith("backend_compile_duration") else [])

    rng = np.random.default_rng(0)
    jaxfdc.fit(rng.lognormal(size=(50, 1)), "kosugi3")
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for days, gauges in ((30, 300), (4_000, 9), (100_000, 2)):
            jaxfdc.fit(rng.lognormal(size=(days, gauges)), "kosugi3")
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_every_kernel_lowers_for_cuda_with_no_host_callback():
    program = Path(__file__).with_name("lower_for_cuda.py")
    lowered = subprocess.check_output([sys.executable, program], text=True).split()
    packages = {name.split(".")[1] for name in lowered}
    assert {"fitting", "metrics", "scenarios", "uncertainty", "tails", "regional"} <= packages
    assert {"sort_block", "optimise", "rescue"} <= {name.split(".")[-1] for name in lowered}
