"""Writing files whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from jaxfdc.errors import WriteError

_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.EFBIG: "Write to a disk that allows larger files.",
    errno.ENOENT: "Create its folder first.",
    errno.EISDIR: "Give the name of a file, not of a folder.",
}
_scratch: set[Path] = set()
_waiting: ContextVar[tuple[ExitStack, dict[Path, Path]] | None] = ContextVar("files", default=None)
_promised: dict[Path, Path] = {}  # files that are whole, and are being put in place


def expanded(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. Unlike pathlib's, this takes `~draft.csv` for a file's name."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same ending, which replaces `path` if all goes well."""
    target = Path(os.path.realpath(expanded(path)))  # write through a link, not over it
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{Path(path).suffix}")
    with together() as (stack, moves), writing(path):
        stack.enter_context(scratch(temporary)).touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # some file systems report a full disk only now
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode)
        moves[temporary] = target


@contextmanager
def together() -> Iterator[tuple[ExitStack, dict[Path, Path]]]:
    """The files written inside replace their targets at the end, and none does on an error."""
    if outer := _waiting.get():
        yield outer
        return
    moves: dict[Path, Path] = {}
    with ExitStack() as stack:
        stack.callback(_waiting.reset, _waiting.set((stack, moves)))
        yield stack, moves
        _promised.update(moves)
        stack.callback(lambda: [_promised.pop(temporary) for temporary in moves])
        for temporary, target in moves.items():
            with writing(target):
                temporary.replace(target)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure of the disk into an error that names the file, the cause and the remedy."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        remedy = _REMEDIES.get(error.errno or 0, "Check the folder's permissions and free space.")
        raise WriteError(f"Cannot write {path}: {cause}. {remedy}") from error


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """A file or folder that is removed at the end, or by `abandon`."""
    _scratch.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _scratch.discard(path)


def abandon() -> None:
    """Leave the disk in order, in a process that is about to end without unwinding."""
    for temporary, target in list(_promised.items()):
        with suppress(OSError):
            temporary.replace(target)
    for path in list(_scratch):
        _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
