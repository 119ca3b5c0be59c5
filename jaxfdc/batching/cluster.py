"""Handing chunks to the workers of a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from jaxfdc.batching.settings import Settings, current_settings, using
from jaxfdc.errors import JaxfdcError, holding_warnings, import_extra, warn
from jaxfdc.threads import Pending, in_order

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 10  # a scheduler that is up answers at once


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Make the command's client, which tells of failures in its own words and not in Dask's log."""
    distributed = import_extra("distributed", "cluster", "A cluster")
    for name in list(logging.root.manager.loggerDict):  # Dask gives some a level of their own
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise JaxfdcError(
            f"No Dask scheduler answers at {address} ({error}). Check the address that "
            "`dask scheduler` printed."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError, CancelledError):  # a lost scheduler cannot be told goodbye
            client.close(timeout=CONNECT_SECONDS)


def worker_threads(client: "Client") -> int:
    """Count the threads of all workers."""
    with _while_connected(client):
        return max(sum(client.nthreads().values()), 1)


def on_cluster(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map on the current cluster, in order. Dask repeats the work of a worker that dies."""
    settings = current_settings()
    client = settings.client
    remote = replace(settings, client=None, progress=None)
    assert client is not None

    def submit(item: Item) -> Pending[tuple[Result, list[str]]]:
        with warnings.catch_warnings():  # flows are meant to travel with their task
            warnings.filterwarnings("ignore", "Sending large graph")
            # The item is bound, as Dask would otherwise search through it for futures.
            return client.submit(partial(_on_worker, remote, work, item), pure=False)

    with _while_connected(client):
        if not client.nthreads():
            warn("The cluster has no workers yet. Waiting for one: start it with `dask worker`.")
        for result, messages in in_order(map(submit, items), ahead=2 * worker_threads(client)):
            for message in messages:
                warn(message)
            yield result


@contextmanager
def _while_connected(client: "Client") -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker:
        raise JaxfdcError(
            "One chunk has killed several workers, most likely for want of memory. Lower the "
            "memory budget, or start the workers with a higher --memory-limit."
        ) from None
    except JaxfdcError:
        raise
    except Exception as error:  # Dask's error depends on what the client was doing at the time
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise JaxfdcError(
            "The connection to the Dask scheduler was lost. Start it again and repeat the run: "
            "one that writes a file continues from its finished chunks."
        ) from None


def _on_worker(
    settings: Settings, work: Callable[[Item], Result], item: Item
) -> tuple[Result, list[str]]:
    with using(settings), holding_warnings() as messages:
        return work(item), messages
