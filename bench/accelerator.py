"""Each study on this machine's GPUs against its CPU, with a check that they agree.

It needs no real records. With no GPU, the CPU follows the device plan on a few gauges, which tries
the check but measures nothing of use.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxfdc
from bench.common import FAILED, Row, synthetic_gauges, time_compiled
from bench.replay import Recording
from bench.studies import STUDIES, Study

GAUGES = 4096
_REPLAYED = 1024  # gauges, as all outputs of their kernels stay on the device
_HOST_BOUND = 0.5  # of the time. From there on, the host's share hardly hides behind the device's.


class Agreement(NamedTuple):
    """How far a column may differ between devices, in units of another."""

    column: str
    unit: str
    most: float


# Both devices draw the same random numbers. But one rounding can send a chain another way, and
# then the means differ by their Monte Carlo error, which is up to 0.05 SD for each.
AGREEMENTS = {
    "fit": Agreement("rmse", "rmse", 1e-6),
    "bootstrap": Agreement("upper", "sd", 0.05),
    "empirical bootstrap": Agreement("upper", "sd", 1e-6),
    "DREAM": Agreement("mean", "sd", 0.35),
    "HMC": Agreement("mean", "sd", 0.35),
    "tails": Agreement("loglik", "n", 1e-6),
}


def run() -> list[Row]:
    device = jax.devices()[0]
    flows = synthetic_gauges(16 if device.platform == "cpu" else GAUGES)
    return [_measure(name, flows, device) for name in STUDIES]


def disagreement(ours: pd.DataFrame, theirs: pd.DataFrame, agreement: Agreement) -> float:
    """The largest difference, which is infinite if a status differs or only one has a number."""
    own, other = ours[agreement.column].to_numpy(), theirs[agreement.column].to_numpy()
    if not ours["status"].equals(theirs["status"]) or (np.isnan(own) != np.isnan(other)).any():
        return np.inf
    differs = ~np.isclose(own, other, rtol=1e-12, atol=0, equal_nan=True)
    with np.errstate(divide="ignore"):
        apart = abs(own[differs] - other[differs]) / theirs[agreement.unit].to_numpy()[differs]
    return float(apart.max(initial=0))


def _measure(name: str, flows: pd.DataFrame, device: jax.Device) -> Row:
    study, agreement, gauges = STUDIES[name], AGREEMENTS[name], flows.shape[1]
    kind = "cpu" if device.platform == "cpu" else "gpu"
    few = flows if name in ("fit", "tails") else flows.iloc[:, :256]
    own = time_compiled(partial(_on, kind, "device", study, flows), repeats=3)
    peer = time_compiled(partial(_on, "cpu", "host", study, few), repeats=1)
    apart = disagreement(own.value.iloc[: len(peer.value)], peer.value, agreement)

    replayed = flows.iloc[:, :_REPLAYED]
    with jax.default_device(device):
        recording = Recording.of(partial(_on, kind, "device", study, replayed))
        host_seconds = recording.cpu_seconds() / replayed.shape[1]
    host_share = host_seconds * gauges / own.seconds
    bound = "the host" if host_share > _HOST_BOUND else "the device or the bus"
    verdict = "agree" if apart <= agreement.most else f"{FAILED} to agree"
    return Row(
        f"{name}, {gauges:,} synthetic gauges on {device.device_kind}",
        "gauge",
        own.seconds / gauges,
        "the host plan on the CPU",
        peer.seconds / few.shape[1],
        quality=(
            f"{gauges / own.seconds:,.0f} gauges a second, bound by {bound}: the host's share is "
            f"{host_share:.0%}; they {verdict}: {agreement.column} is {apart:.0e} x "
            f"{agreement.unit} apart"
        ),
        compile_seconds=own.compile_seconds,
    )


def _on(device: str, plan: str, study: Study, flows: pd.DataFrame) -> pd.DataFrame:
    with jaxfdc.execution(device=device, plan=plan):
        return study(flows)
