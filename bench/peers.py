"""A compiled `jaxfdc.fit` against each peer's fastest form that reaches the same optimum.

A peer has all cores, with its records already in each process and its kernels compiled. It is told
the fewest starts that reach jaxfdc's optimum on nearly all gauges, which a user could not know.
"""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np

from bench.common import Row, gauged_flows, time_in_turns
from bench.fit_peers import LANES, MODELS, MOST_STARTS, batched_optimistix, tuned_scipy
from bench.fitting import fit_table
from bench.formulas import Floats
from jaxfdc.threads import core_count

Peer = Callable[[str, Sequence[Floats], slice], Floats]

PEERS = {"tuned SciPy": tuned_scipy, f"optimistix, {LANES} a call": batched_optimistix}
SAME_RMSE = 1e-4  # as a share
ENOUGH = 0.99  # of the gauges
EVERY = {"kosugi2": 1, "kosugi3": 1, "kosugi5": 4}  # the peers fit every so-manieth gauge
TURNS = {"kosugi2": 5, "kosugi3": 5, "kosugi5": 2}


def run() -> list[Row]:
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        workers = [
            stack.enter_context(ProcessPoolExecutor(1, spawn, _settle, (core,)))
            for core in range(core_count())
        ]
        return [_compare(workers, name, model) for name in PEERS for model in MODELS]


def _compare(workers: Sequence[ProcessPoolExecutor], name: str, model: str) -> Row:
    def peer(gauges: np.ndarray, starts: slice) -> Floats:
        shares = zip(workers, np.array_split(gauges, len(workers)), strict=True)
        futures = [w.submit(_fit_some, PEERS[name], model, some, starts) for w, some in shares]
        return np.concatenate([future.result() for future in futures])

    flows = gauged_flows()
    ours = partial(fit_table, flows, model)
    optimum = ours()["rmse"].to_numpy()
    gauges = np.arange(0, len(optimum), EVERY[model])
    missed, starts = gauges, 0
    while len(missed) > (1 - ENOUGH) * len(gauges) and starts < MOST_STARTS:
        found = peer(missed, slice(starts, starts + 1))
        missed, starts = missed[~(found <= optimum[missed] * (1 + SAME_RMSE))], starts + 1
    peer(gauges, slice(starts))  # compiles any shape that the search did not meet
    own, other = time_in_turns(ours, lambda _: peer(gauges, slice(starts)), range(TURNS[model]))
    excess = other.value[0] / optimum[gauges] - 1
    return Row(
        model,
        "gauge",
        own.seconds / len(optimum),
        f"{name}, {starts} start{'s' * (starts > 1)}",
        other.seconds / len(gauges),
        quality=(
            f"the peer reaches our RMSE on {(excess <= SAME_RMSE).mean():.1%} of {len(gauges)} "
            f"gauges, and is at most {max(excess.max(), 0):.2%} over and "
            f"{max(-excess.min(), 0):.2%} under it"
        ),
    )


def _settle(core: int) -> None:
    """A core for each process, so that their own threads do not compete."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[core]])


def _fit_some(peer: Peer, model: str, gauges: np.ndarray, starts: slice) -> Floats:
    flows = gauged_flows()
    return peer(model, [flows.iloc[:, gauge].to_numpy() for gauge in gauges], starts)
