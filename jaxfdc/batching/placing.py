"""Choosing between the CPU and the GPUs by the size of a job, and saying which was chosen."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib import util
from typing import NamedTuple

import jax
import numpy as np

from jaxfdc.batching.cluster import worker_threads
from jaxfdc.batching.devices import (
    chosen_device,
    kernel_settings,
    lacks_float64,
    on_accelerator,
    wanted_devices,
)
from jaxfdc.batching.settings import Extent, current_settings, using
from jaxfdc.errors import inform, warn
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.streamed import extent_of
from jaxfdc.records.block import as_flows
from jaxfdc.records.collection import Records, blocks_of, from_blocks
from jaxfdc.text import counted
from jaxfdc.threads import core_count

GPU_START_SECONDS = 3.0  # an estimate, for its driver and its libraries


class Cost(NamedTuple):
    """About how many seconds a study takes. It only has to tell small jobs from large ones."""

    per_gauge: float  # on one core
    per_value: float
    # For a GPU. It counts even if the cache has the kernels, so that a job always takes one device.
    compiling: float

    def plus(self, *, per_gauge: float, compiling: float) -> "Cost":
        """Add the cost of a further stage."""
        return Cost(self.per_gauge + per_gauge, self.per_value, self.compiling + compiling)

    def repays_gpu(self, job: Extent, cores: int) -> bool:
        """Tell whether the cores would take longer than a GPU takes to be ready."""
        seconds = self.per_gauge * job.gauges + self.per_value * job.values
        return seconds / cores > GPU_START_SECONDS + self.compiling


@contextmanager
def placed_records(flows: Flows, cost: Cost) -> Iterator[Records]:
    """Give the flows as records, within a block that runs on the device that suits their study."""
    home = _home_of(flows)
    with nullcontext() if home is None else jax.default_device(home):
        if isinstance(flows, jax.Array) and current_settings().client is None:
            with placed(cost, Extent(flows.size // max(len(flows), 1), flows.size)):
                yield _left_on_device(flows) if on_accelerator() else as_records(flows)
        else:
            records = as_records(flows)
            with placed(cost, Extent(*extent_of(records))):
                yield records


@contextmanager
def placed(cost: Cost, own: Extent) -> Iterator[None]:
    """Weigh a job, unless it is part of one that was weighed, and say where it runs."""
    settings = current_settings()
    if settings.repays_gpu is not None:
        yield
        return
    cores = core_count() if settings.client is None else worker_threads(settings.client)
    with using(replace(settings, repays_gpu=cost.repays_gpu(settings.extent or own, cores))):
        inform(f"Computing on {_describe_place()}.")
        yield


def leave_gpus_alone() -> None:
    """Keep JAX from starting a GPU in a process of our own that will not use one."""
    settings = current_settings()
    is_wanted = settings.device == "gpu" or (settings.device is None and settings.repays_gpu)
    if not (is_wanted and settings.client is None) and not jax.config.values["jax_platforms"]:
        jax.config.update("jax_platforms", "cpu")


def _left_on_device(flows: jax.Array) -> Records:
    """Make the columns of a time x gauge array a block, with no transfer."""
    if not flows.size:
        return as_records(np.asarray(flows))
    (labelled,) = blocks_of(as_records(np.broadcast_to(np.nan, flows.shape)))
    dtype = as_flows(np.empty(0, flows.dtype)).dtype
    with kernel_settings():
        by_gauge = flows.reshape(len(flows), -1).T.astype(dtype)
    return from_blocks([replace(labelled, flows=by_gauge)])  # type: ignore[arg-type]


def _home_of(flows: Flows) -> jax.Device | None:
    """The accelerator that flows lie on, unless the work is meant for somewhere else."""
    if not isinstance(flows, jax.Array) or chosen_device() is not None:
        return None
    home = min(flows.devices(), key=lambda device: device.id)
    return None if home.platform == "cpu" or current_settings().client else home


def _describe_place() -> str:
    settings = current_settings()
    chosen = chosen_device()
    if settings.client is not None:
        return "the cluster's " + {"gpu": "GPUs", "cpu": "CPUs", None: "workers"}[settings.device]
    if chosen is None and not settings.repays_gpu:  # looking for a GPU would start it
        has_plugin = util.find_spec("jax_plugins") and jax.config.values["jax_platforms"] != "cpu"
        why = ", as the job is too small to repay a GPU's start. To take one, give --device gpu"
        return "the CPU" + (why if has_plugin else "")
    devices = wanted_devices()
    if (why_not := lacks_float64(devices[0])) is not None:
        warn(
            f"The {devices[0].device_kind} device cannot compute in float64 ({why_not}), which "
            "the solver needs, so the work is done on the CPU."
        )
    if why_not is not None or devices[0].platform == "cpu":
        return "the CPU"
    return f"{counted(len(devices), 'GPU')} ({devices[0].device_kind})"
