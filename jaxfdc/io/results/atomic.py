"""Writing a file whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxfdc.errors import JaxfdcError

_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.EFBIG: "Write to a disk that allows larger files.",
    errno.ENOENT: "Create its folder first.",
    errno.EISDIR: "Give the name of a file, not of a folder.",
}


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same ending, which replaces ``path`` if all goes well."""
    target = Path(os.path.realpath(Path(path).expanduser()))  # write through a link, not over it
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # some file systems report a full disk only now
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        remedy = _REMEDIES.get(error.errno or 0, "Check the folder's permissions and free space.")
        raise JaxfdcError(f"Cannot write {path}: {cause}. {remedy}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
