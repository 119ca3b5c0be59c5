"""Setting where and how work runs. No setting changes a result by more than rounding."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from jaxfdc.errors import UsageError, check_choice

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_MEMORY_MB = 1000  # which any laptop can spare


class Extent(NamedTuple):
    """About how large a job is."""

    gauges: int
    values: int


@dataclass(frozen=True)
class Settings:
    device: str | None = None
    plan: str | None = None
    memory_mb: float | None = None
    client: "Client | None" = None
    progress: Callable[[float], None] | None = None
    extent: Extent | None = None  # of the whole job, where a study sees only a chunk
    repays_gpu: bool | None = None  # whether the job is large enough, once it has been weighed

    def report(self, share_done: float) -> None:
        """Tell the caller's progress function, if there is one."""
        if self.progress is not None:
            self.progress(share_done)


_settings = ContextVar("jaxfdc_settings", default=Settings())  # noqa: B039 (it is frozen)
current_settings = _settings.get


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Make these the current settings, within a ``with`` block."""
    token = _settings.set(settings)
    try:
        yield
    finally:
        _settings.reset(token)


@contextmanager
def execution(
    *,
    device: str | None = None,
    plan: str | None = None,
    memory_mb: float | None = None,
    client: "Client | None" = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[None]:
    """Choose where the per-gauge functions called inside a ``with`` block run.

    Results agree between devices and plans to rounding, not exactly.

    Args:
        device: `"cpu"` or `"gpu"`, for all local devices of that kind. By default it is your
            `jax.default_device` if you set one. Otherwise a job runs on the GPUs if it is large
            enough to repay their start, or its flows lie on one. With a `client`, it is the
            workers' devices that count.
        plan: `"host"` prepares records on the host and gives each core small batches. `"device"`
            sends raw flows to the device, in batches as large as its memory allows. By default, a
            CPU follows the first and a GPU the second.
        memory_mb: the budget for the flows in work at one time, which sets the size of the chunks.
            By default it is 1000, or a GPU's memory up to 8000.
        client: a Dask `Client`, whose workers then take the chunks.
        progress: called with the share of the work done, from 0 to 1, after each chunk.

    Returns:
        A context manager. What is not given stays as an enclosing block set it.

    Example:
        >>> import jaxfdc
        >>> shares = []
        >>> with jaxfdc.execution(device="cpu", memory_mb=200, progress=shares.append):
        ...     fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
        >>> shares[-1]
        1.0
    """
    if device is not None:
        check_choice("device", device, ("cpu", "gpu"))
    if plan is not None:
        check_choice("plan", plan, ("host", "device"))
    if memory_mb is not None and not 0 < memory_mb < float("inf"):
        raise UsageError(f"The memory budget must be a positive number of MB, not {memory_mb}.")
    outer = current_settings()
    inner = Settings(
        device or outer.device,
        plan or outer.plan,
        memory_mb or outer.memory_mb,
        outer.client if client is None else client,
        outer.progress if progress is None else progress,
        outer.extent,
        outer.repays_gpu,
    )
    with using(inner):
        yield
