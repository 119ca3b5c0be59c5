"""The host's own work under the device plan, which bounds what any GPU can gain.

The kernels run once, on the CPU, and their outputs are then replayed. The gauges
are synthetic, with MOPEX's length and about its ties.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

import jaxfdc
from bench.common import Row, synthetic_gauges
from bench.replay import Recording
from bench.studies import STUDIES

GAUGES = 4096
_MOST_SENT = 1.25  # times the flows' own bytes


class Targets(NamedTuple):
    share: float  # of the whole host plan's processor time
    calls: int  # for each gauge
    peer_gauges: int  # enough to time the host plan


TARGETS = {
    "fit": Targets(0.1, 10, GAUGES),
    "bootstrap": Targets(0.05, 100, 256),
    "empirical bootstrap": Targets(0.05, 100, 256),
    "DREAM": Targets(0.05, 100, 256),
    "HMC": Targets(0.05, 100, 256),
    "tails": Targets(0.05, 30, 1024),
}


def run() -> list[Row]:
    flows = synthetic_gauges(GAUGES)
    return [measure(name, flows) for name in TARGETS]


def measure(name: str, flows: pd.DataFrame) -> Row:
    study, targets, gauges = STUDIES[name], TARGETS[name], flows.shape[1]
    recording = Recording.of(partial(_under, "device", study, flows))
    few = flows.iloc[:, : targets.peer_gauges]
    _under("host", study, few)
    # In turns, as a shared machine changes its pace.
    turns = [(recording.cpu_seconds(), _cpu_seconds(study, few)) for _ in range(3)]
    own, peer = (sorted(times)[1] for times in zip(*turns, strict=True))
    own_bytes = flows.memory_usage(index=False).sum()
    return Row(
        f"{name}, the host's share",
        "gauge",
        own / gauges,
        "the whole host plan",
        peer / few.shape[1],
        most=targets.share,
        quality=(
            f"{recording.python_calls() / gauges:.1f} Python calls a gauge (at most "
            f"{targets.calls}); of the flows' bytes, {recording.sent / own_bytes:.2f} sent "
            f"(at most {_MOST_SENT}) and {recording.fetched / own_bytes:.3f} fetched; "
            f"{recording.gauges / recording.rows:.0%} of the lanes hold a gauge"
        ),
    )


def _under(plan: str, study: Callable[[pd.DataFrame], object], flows: pd.DataFrame) -> None:
    with jaxfdc.execution(device="cpu", plan=plan):
        study(flows)


def _cpu_seconds(study: Callable[[pd.DataFrame], object], flows: pd.DataFrame) -> float:
    start = time.process_time()
    _under("host", study, flows)
    return time.process_time() - start
