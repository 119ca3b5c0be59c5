"""Telling, without tracing it, which program a function of this package would give."""

import hashlib
import inspect
from functools import cache
from pathlib import Path
from types import BuiltinMethodType, FunctionType, ModuleType

import jaxfdc
from jaxfdc.batching.bytecode import closure_of, names_in
from jaxfdc.batching.homes import PACKAGE, Home, home_of
from jaxfdc.batching.walk import Code, OpaqueError, Walk, digest


def fingerprint(value: object) -> str | None:
    """Hash the package's source, and `value` with all the code and data that it holds.

    It is None if `value` leads to code from elsewhere, such as a user's formula, for which tracing
    is the surer test. It is also None if the source was edited while this process ran.
    """
    own = _KernelWalk().digest_of(value)
    try:
        return digest(source_digest(), own) if own and _source_is_as_imported() else None
    except OSError:
        return None


@cache
def source_digest() -> str:
    """Hash the source of the package."""
    return digest(*(hashlib.sha256(path.read_bytes()).digest() for path in _source_files()))


def _source_is_as_imported() -> bool:
    stats = [path.stat() for path in _source_files()]
    return (
        bool(stats) and max(max(s.st_mtime_ns, s.st_ctime_ns) for s in stats) < jaxfdc._IMPORTED_NS
    )


@cache
def _source_files() -> list[Path]:
    return sorted(PACKAGE.rglob("*.py"))


class _KernelWalk(Walk):
    """Follows our own code, and no other.

    The source's digest covers what functions do as written. Their code and globals are still
    followed, so that a constant or a function that was replaced at run time changes the key.
    """

    def visit_users(self, code: Code) -> None:
        raise OpaqueError

    def visit_installed(self, file: str) -> None:
        raise OpaqueError

    def visit_ours(self, code: Code) -> None:
        if isinstance(code, FunctionType):
            self._visit_function(code)
        elif isinstance(code, type):
            members = [getattr(m, "fget", getattr(m, "__func__", m)) for m in vars(code).values()]
            self.visit_all(f"{code.__module__}.{code.__qualname__}", *filter(_is_ours, members))
        else:
            raise OpaqueError

    def _visit_function(self, function: FunctionType) -> None:
        name = f"{function.__globals__['__name__']}.{function.__code__.co_qualname}"
        if name.startswith("jaxfdc.batching.kernels."):  # in a trace it only passes the call on
            return self.visit_all(name)
        defaults = function.__defaults__, function.__kwdefaults__
        self.visit_all(name, function.__code__, defaults, closure_of(function))
        names = names_in(function.__code__)
        named = map(function.__globals__.get, names)
        modules = [value for value in named if isinstance(value, ModuleType) and _is_ours(value)]
        for scope in (function.__globals__, *map(vars, modules)):
            for name in names:
                if name in scope:
                    self._visit_global(name, scope[name])

    def _visit_global(self, name: str, value: object) -> None:
        """Constants and functions count. Modules and a module's own state do not."""
        if callable(value) and _is_ours(inner := inspect.unwrap(value)):
            self.visit_all(name, inner, getattr(value, "jvp", None))
        elif name.isupper() or (callable(value) and not isinstance(value, BuiltinMethodType)):
            self.visit(value)


def _is_ours(value: object) -> bool:
    return isinstance(value, FunctionType | ModuleType) and home_of(value) is Home.OURS
