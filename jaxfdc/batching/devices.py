"""Keeping every local core and device busy."""

import contextvars
import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import jax
from jax import Device

from jaxfdc.batching.settings import current_settings
from jaxfdc.errors import JaxfdcError, UsageError
from jaxfdc.threads import core_count, in_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_PER_DEVICE = 2  # under the device plan: one gets its batch ready while the other's runs

_inside = contextvars.ContextVar("jaxfdc_inside_parallel", default=False)


def local_devices() -> list[Device]:
    """The devices to work on: the caller's `jax.default_device`, or all of the chosen kind."""
    kind, default = current_settings().device, jax.default_device.value
    if isinstance(default, Device) and kind in (None, default.platform):
        return [default]
    kind = kind or default
    try:
        return jax.local_devices(backend=kind)
    except (RuntimeError, AssertionError) as error:
        raise _no_device(kind, error) from None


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
    """Whether work follows the device plan, which a CPU can be asked to follow too."""
    plan = current_settings().plan
    return local_devices()[0].platform != "cpu" if plan is None else plan == "device"


def worker_count() -> int:
    if on_accelerator():
        return THREADS_PER_DEVICE * len(local_devices())
    # One more than the cores fills the gaps while a thread waits for the interpreter's lock.
    return max(core_count() + 1, len(local_devices()))


def inside_parallel() -> bool:
    return _inside.get()


@contextmanager
def kernel_settings() -> Iterator[None]:
    """What the kernels assume of JAX, for this thread alone. NaN marks their idle lanes."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
    ):
        yield


def parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map`` on all cores and devices, in order, with float64 enabled for the work alone.

    Only a few items are in flight at a time, so a slow consumer bounds the memory. A call from
    inside such work stays in its thread and on its device.
    """
    if inside_parallel():
        yield from map(work, items)
        return
    devices, workers = local_devices(), worker_count()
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
