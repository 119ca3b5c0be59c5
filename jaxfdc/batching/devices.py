"""Keeping every local core and device busy."""

import contextvars
import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TypeVar

import jax
import numpy as np
from jax import Device

from jaxfdc.batching.settings import current_settings
from jaxfdc.errors import JaxfdcError, UsageError, cause_of
from jaxfdc.threads import core_count, in_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_PER_DEVICE = 2  # under the device plan: one gets its batch ready while the other's runs

_inside = contextvars.ContextVar("jaxfdc_inside_parallel", default=False)


def chosen_device() -> Device | str | None:
    """Give the device, or the kind of device, that the caller asked for."""
    kind = current_settings().device
    default = jax.default_device.value
    if isinstance(default, Device) and kind in (None, default.platform):
        return default
    return kind or default


def local_devices() -> list[Device]:
    """List the devices to work on: those asked for, or else GPUs if the job repays them."""
    wanted = wanted_devices()
    return wanted if lacks_float64(wanted[0]) is None else _of_kind("cpu")


def wanted_devices() -> list[Device]:
    """List the `local_devices`, with no test of their arithmetic."""
    chosen = chosen_device()
    if isinstance(chosen, Device):
        return [chosen]
    if chosen is None and current_settings().repays_gpu:
        return _of_kind(None)
    try:
        return _of_kind(chosen or "cpu")
    except JaxfdcError:
        if chosen == "gpu" and current_settings().client is not None:  # the workers' are meant
            return _of_kind("cpu")
        # JAX may have been told to leave out the CPU, and it does not call Apple's GPU a "gpu".
        if chosen is None or (chosen == "gpu" and _has_other_accelerator()):
            return _of_kind(None)
        raise


@cache
def lacks_float64(device: Device) -> str | None:
    """Tell why a device cannot compute in float64, or give None if it can."""
    if device.platform == "cpu":
        return None
    try:
        with kernel_settings(), jax.ensure_compile_time_eval():
            kept = float(jax.device_put(np.float64(1), device) + 2.0**-50) > 1
    except Exception as error:  # each plugin refuses in its own way
        return None if "RESOURCE_EXHAUSTED" in str(error) else cause_of(error)
    return None if kept else "it rounds to fewer digits"


def _of_kind(kind: str | None) -> list[Device]:
    try:
        return jax.local_devices(backend=kind)
    except (RuntimeError, AssertionError) as error:
        raise _no_device(kind, error) from None


def _has_other_accelerator() -> bool:
    with suppress(JaxfdcError):
        return lacks_float64(_of_kind(None)[0]) is not None
    return False


def _no_device(kind: str | None, error: Exception) -> JaxfdcError:
    # JAX fails on a bare assertion if none of the platforms that it was told to use is there.
    cause = str(error).rstrip(".") or f"JAX_PLATFORMS is {jax.config.values['jax_platforms']!r}"
    if kind == "gpu" and "initialize" not in cause:
        return UsageError(
            f"JAX sees no GPU on this machine ({cause}). Use the CPU, or install the 'cuda' extra "
            "and check the driver; `jaxfdc info` shows what JAX sees."
        )
    return JaxfdcError(
        f"JAX could not start its devices: {cause}. Check that the driver suits JAX's plugin, or "
        "use the CPU alone: give `--device cpu`, or set JAX_PLATFORMS=cpu before Python starts."
    )


def on_accelerator() -> bool:
    """Tell whether work follows the device plan, which a CPU can be asked to follow too."""
    settings = current_settings()
    if settings.plan is not None:
        return settings.plan == "device"
    if settings.client is not None:  # the devices are the workers', and this machine may have none
        return settings.device == "gpu"
    return local_devices()[0].platform != "cpu"


def traces_for_accelerator() -> bool:
    """Tell whether the caller's own program, which JAX places, is for an accelerator."""
    if current_settings().plan is None and chosen_device() is None:
        return _of_kind(None)[0].platform != "cpu"
    return on_accelerator()


def worker_count() -> int:
    """Count the threads that take chunks."""
    if on_accelerator():
        return THREADS_PER_DEVICE * len(local_devices())
    # One more than the cores fills the gaps while a thread waits for the interpreter's lock.
    return max(core_count() + 1, len(local_devices()))


def inside_parallel() -> bool:
    """Tell whether this thread is at work for `parallel`."""
    return _inside.get()


@contextmanager
def kernel_settings() -> Iterator[None]:
    """Set what the kernels assume of JAX, for this thread alone. NaN marks their idle lanes."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.threefry_partitionable(True),
    ):
        yield


def parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map on all cores and devices, in order, with float64 enabled for the work alone.

    Only a few items are in flight at a time, so a slow consumer bounds the memory. A call from
    inside such work stays in its thread and on its device.
    """
    if inside_parallel():
        yield from map(work, items)
        return
    devices = local_devices()
    workers = worker_count()
    idle: queue.SimpleQueue[Device] = queue.SimpleQueue()
    for slot in range(workers):
        idle.put(devices[slot % len(devices)])

    def on_idle_device(item: Item) -> Result:
        device = idle.get()
        _inside.set(True)
        try:
            with kernel_settings(), jax.default_device(device):
                return work(item)
        finally:
            idle.put(device)

    yield from in_threads(on_idle_device, items, workers, ahead=2 * workers)
