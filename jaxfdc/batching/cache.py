"""Keeping compiled kernels between processes, in a private folder.

An entry is a file: a line with the format's version, a SHA-256 checksum of its key and content, and
the content. The cache is only ever a saving, so whatever goes wrong with it is a miss.
"""

import hashlib
import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from jaxfdc.errors import UsageError

DEFAULT_LIMIT_MB = 500  # room for the kernels of every study, in several releases

_HEADER = b"jaxfdc kernel 1\n"
_OURS = re.compile(r"[0-9a-f]{64}\.kernel(\.\w+\.part)?")  # the folder may hold other files
_LEAST_BYTES = 4096  # what a file takes on a disk, however short


def cache_folder() -> Path | None:
    """Find a folder that only this user can write to, since its contents are run as code."""
    try:
        folder = _chosen_folder()
        if folder is not None:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if folder is not None and _is_private(folder.stat()) else None
    except (OSError, RuntimeError):
        return None


def describe_cache() -> str:
    """Describe the folder and its use, or why the cache is off."""
    if (folder := cache_folder()) is not None:
        used = sum(size for _, size, _ in _entries(folder))
        locked = "" if os.access(folder, os.W_OK) else ", read-only"
        return f"{folder} ({used / 1e6:.0f} of {_limit_bytes() / 1e6:g} MB{locked})"
    with suppress(RuntimeError):
        if (chosen := _chosen_folder()) is not None:
            return f"off: {chosen} is not a folder that only you can write to. Set JAXFDC_CACHE."
    return "off"


def read_entry(folder: Path, key: str) -> bytes | None:
    """Read what was written under `key`, if it is whole and is this user's."""
    path = folder / f"{key}.kernel"
    try:
        with path.open("rb") as file:
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    start = len(_HEADER) + hashlib.sha256().digest_size
    content = stored[start:]
    if stored[:start] != _seal(key, content):
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    return content


def write_entry(folder: Path, key: str, content: bytes) -> None:
    """Write whole or not at all. The checksum makes up for not waiting on the disk."""
    limit = _limit_bytes()
    if len(content) > limit:
        return
    with suppress(OSError):
        handle, name = tempfile.mkstemp(".part", f"{key}.kernel.", folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, content) + content)
            Path(name).replace(folder / f"{key}.kernel")
        finally:
            Path(name).unlink(missing_ok=True)
    for _, size, path in sorted(_entries(folder), reverse=True):
        limit -= size
        if limit < 0:
            with suppress(OSError):
                path.unlink()


def _seal(key: str, content: bytes) -> bytes:
    checksum = hashlib.sha256(key.encode())
    checksum.update(content)
    return _HEADER + checksum.digest()


def _entries(folder: Path) -> list[tuple[int, int, Path]]:
    """The time of last use, the size and the path of each."""
    found = []
    with suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with suppress(OSError):  # another process may be evicting too
                if _OURS.fullmatch(file.name):
                    stat = file.stat()
                    found.append((stat.st_mtime_ns, max(stat.st_size, _LEAST_BYTES), Path(file)))
    return found


def _chosen_folder() -> Path | None:
    if chosen := os.environ.get("JAXFDC_CACHE"):
        is_off = chosen.strip().lower() in ("off", "0", "no", "false")
        return None if is_off else Path(chosen).expanduser()
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "jaxfdc"


def _limit_bytes() -> float:
    chosen = os.environ.get("JAXFDC_CACHE_MB") or DEFAULT_LIMIT_MB
    with suppress(ValueError):
        if float(chosen) >= 0:
            return 1e6 * float(chosen)
    raise UsageError(f"JAXFDC_CACHE_MB is {chosen!r}. Set it to a number of MB, such as 500.")


def _is_private(stat: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (stat.st_uid == os.getuid() and not stat.st_mode & 0o022)
