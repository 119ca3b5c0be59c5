"""Zarr stores behind a URL, through fsspec, with a few more tries for each request that fails."""

import asyncio
from typing import Any

import xarray
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, WrapperStore

from jaxfdc.errors import ReadError, cause_of, import_extra
from jaxfdc.io.failures import InterruptedReadError

PAUSES = (0.5, 1.0, 2.0, 4.0)  # seconds before each further try
_SILENT_SECONDS = 60  # after which a web server counts as lost
_PASSING = (408, 425, 429)  # of HTTP's refusals, those that ask for another try
_DRIVERS = {
    **dict.fromkeys(("http", "https"), "aiohttp"),
    **dict.fromkeys(("s3", "s3a"), "s3fs"),
    **dict.fromkeys(("gs", "gcs"), "gcsfs"),
    **dict.fromkeys(("az", "abfs"), "adlfs"),
}


class _Retrying(WrapperStore[FsspecStore]):
    """A key that is absent is no failure: Zarr leaves out the chunks that hold no value."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        pauses = list(PAUSES)
        while True:
            try:
                return await self._store.get(key, prototype, byte_range)
            except Exception as error:  # each driver has its own errors
                if _is_refusal(error):
                    raise InterruptedReadError(
                        f"the server refuses {key} ({_cause(error)}). Check the address and your "
                        "credentials."
                    ) from None
                if not pauses:
                    raise InterruptedReadError(
                        f"{key} could not be fetched in {len(PAUSES) + 1} tries ({_cause(error)}). "
                        "Check the address and the connection, and repeat the run."
                    ) from None
            await asyncio.sleep(pauses.pop(0))


def open_remote(url: str, **options: Any) -> xarray.Dataset:
    """The store at a URL, opened with these options of xarray."""
    store = _Retrying(FsspecStore.from_url(url, _storage_options(url), read_only=True))
    try:
        dataset = xarray.open_dataset(store, engine="zarr", **options)  # type: ignore[arg-type]
    except FileNotFoundError:
        raise ReadError(
            "there is no Zarr store at this address. Check it, or download any other kind of file."
        ) from None
    if not dataset.variables:
        raise ReadError(
            "the store lists no variables. Consolidate its metadata with zarr.consolidate_metadata."
        )
    return dataset


def _storage_options(url: str) -> dict[str, object]:
    """Check that the URL's driver is there, and give the options for it."""
    fsspec = import_extra("fsspec", "remote", "A URL")
    protocols = [link.partition("://")[0] for link in url.split("::")]
    for protocol in protocols:
        try:
            fsspec.get_filesystem_class(protocol)
        except ImportError as error:
            remedy = f"Run pip install {_DRIVERS[protocol]}" if protocol in _DRIVERS else error
            raise ReadError(f"the driver for {protocol}:// is not installed. {remedy}.") from None
        except ValueError:
            raise ReadError(f"no driver knows {protocol}://. Check the address.") from None
    if protocols not in (["http"], ["https"]):
        return {}
    import aiohttp

    # A large chunk may take long, so only silence is limited.
    patience = aiohttp.ClientTimeout(sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
    return {"client_kwargs": {"timeout": patience}}


def _is_refusal(error: Exception) -> bool:
    status = getattr(error, "status", None)
    is_ours = isinstance(status, int) and 400 <= status < 500 and status not in _PASSING
    return is_ours or isinstance(error, PermissionError)


def _cause(error: Exception) -> str:
    if isinstance(status := getattr(error, "status", None), int):
        return f"HTTP {status}"
    return cause_of(error)
