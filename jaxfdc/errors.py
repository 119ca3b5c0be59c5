"""The errors and warnings that jaxfdc raises on purpose. Each names a cause and a remedy."""

import difflib
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from pathlib import Path
from types import ModuleType

LOG = logging.getLogger("jaxfdc")

# Far above any use, and low enough that a slip of the keyboard is refused before it fills memory.
MOST = {
    "starts": 10_000,
    "replicates": 100_000,
    "chains": 1_000,
    "warmup": 1_000_000,
    "draws": 1_000_000,
    "chains times draws": 4_000_000,
    "samples": 1_000_000,
    "scenarios": 1_000_000,
    "folds": 1_000_000,
    "neighbours": 1_000_000,
    "gauges": 1_000_000,
    "years": 10_000,
    "gauges times years": 1_000_000,
}


class JaxfdcError(ValueError):
    """Input that jaxfdc cannot work with. The message says why, and what to do.

    Example:
        >>> import jaxfdc
        >>> try:
        ...     jaxfdc.synthetic_flows(0)
        ... except jaxfdc.JaxfdcError as error:
        ...     print(error)
        gauges must be a whole number of at least 1, not 0.
    """


class UsageError(JaxfdcError):
    """A wrong argument or flag. The command exits with 2."""


class ReadError(JaxfdcError):
    """A file that cannot be read. It is a `JaxfdcError`, and the command exits with 1.

    Example:
        >>> import pathlib, jaxfdc
        >>> _ = pathlib.Path("empty.csv").write_text("")
        >>> try:
        ...     jaxfdc.read("empty.csv")
        ... except jaxfdc.ReadError as error:
        ...     print("empty.csv" in str(error))
        True
    """


class WriteError(JaxfdcError):
    """A file that the disk would not take. The command exits with 1."""


class JaxfdcWarning(UserWarning):
    """Something about the data that may change how a result should be read.

    Example:
        >>> import warnings, jaxfdc
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jaxfdc.JaxfdcWarning)  # stop at any doubt
        ...     table = jaxfdc.inspect(jaxfdc.synthetic_flows(3, years=5))
    """


_IN_BETWEEN = "contextlib", "functools", "jax"  # which call our code on behalf of our own
_held: ContextVar[list[str] | None] = ContextVar("jaxfdc_warnings", default=None)


def warn(message: str) -> None:
    """Warn the caller. The command shows this as one line on standard error."""
    held = _held.get()
    if held is None:
        warnings.warn(message, JaxfdcWarning, stacklevel=_levels_to_caller())
    else:
        held.append(message)


def _levels_to_caller() -> int:
    """Count the frames from ``warn`` to the first that is neither ours nor a part of Python."""
    inner = f"{Path(__file__).parent}{os.sep}"
    frame = sys._getframe(1)
    level = 1
    while frame.f_back is not None:
        module = frame.f_globals.get("__name__", "").partition(".")[0]
        if not frame.f_code.co_filename.startswith(inner) and module not in _IN_BETWEEN:
            break
        frame = frame.f_back
        level += 1
    return level


def inform(message: str) -> None:
    """Log what a run is about to do. The command shows this, unless it is quiet."""
    LOG.info(message)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the warnings of work done elsewhere, so that they can travel with its result."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def cause_of(error: Exception) -> str:
    """A library's own words for an error, on one short line."""
    return " ".join(str(error).split())[:200] or type(error).__name__


def listed(names: Collection[str], most: int = 8) -> str:
    """The first few names, quoted, for a message."""
    shown = ", ".join(repr(name[:60]) for name, _ in zip(names, range(most), strict=False))
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    known = list(choices)
    if value not in known:
        close = difflib.get_close_matches(str(value).lower(), known, n=1)
        begun = [name for name in known if value and name.startswith(str(value).lower())]
        hint = f" Did you mean {' or '.join(map(repr, begun or close))}?" if begun or close else ""
        raise UsageError(f"Unknown {kind} {value!r}.{hint} Choose from: {', '.join(known)}.")


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse anything but a whole number from ``minimum`` to the limit that ``MOST`` has for it."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise UsageError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if name in MOST and value.__index__() > MOST[name]:
        raise UsageError(f"{name} can be at most {MOST[name]:,}, not {value:,}. Ask for fewer.")


def check_level(level: object) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise UsageError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def import_extra(module: str, extra: str, purpose: str | Path) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise JaxfdcError(
            f"{purpose} needs the '{extra}' extra: in the jaxfdc checkout, "
            f'run pip install ".[{extra}]"'
        ) from None
