"""Telling, without tracing it, which program a function of this package would give."""

import dataclasses
import hashlib
import inspect
import os
import re
import sys
from enum import Enum
from functools import cache, partial
from pathlib import Path
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    GenericAlias,
    MethodType,
    ModuleType,
    UnionType,
)
from typing import TypeGuard
from uuid import UUID

import numpy as np

import jaxfdc
from jaxfdc.batching.bytecode import closure_of, code_facts, names_in

_PACKAGE = Path(jaxfdc.__file__).parent
# Kernels call these, so their versions are part of the key.
LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax", "optax")
_TRUSTED = (*LIBRARIES, *sys.stdlib_module_names)
_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, re.Pattern)


class _OpaqueError(Exception):
    """Something whose effect on a program only tracing can tell."""


def fingerprint(value: object) -> str | None:
    """Hash the package's source, and `value` with all the code and data that it holds.

    It is None if `value` leads to code from elsewhere, such as a user's formula, whose globals and
    imports can change unseen. It is also None if the source was edited while this process ran.
    """
    try:
        walk = _Walk()
        walk.visit(value)
        return digest(_source_digest(), *walk.facts) if _source_is_as_imported() else None
    except (_OpaqueError, OSError, RecursionError, ValueError):
        return None


def digest(*facts: object) -> str:
    """Hash the text of some facts."""
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _source_is_as_imported() -> bool:
    stats = [path.stat() for path in _source_files()]
    return (
        bool(stats) and max(max(s.st_mtime_ns, s.st_ctime_ns) for s in stats) < jaxfdc._IMPORTED_NS
    )


@cache
def _source_files() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))


@cache
def _source_digest() -> str:
    return digest(*(hashlib.sha256(path.read_bytes()).digest() for path in _source_files()))


class _Walk:
    """Lists the facts of a value, the same in every process.

    The source's digest covers what functions do as written. Their code and globals are still
    followed, so that a constant or a function that was replaced at run time changes the key.
    """

    def __init__(self) -> None:
        self.facts: list[object] = []
        self._seen: dict[int, tuple[int, object]] = {}  # holds each value, so no id is used again

    def visit(self, value: object) -> None:
        if type(value) in _LITERALS or isinstance(value, np.dtype | np.generic):
            self.facts.append(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.facts += value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
        elif isinstance(value, tuple | list) and type(value) in (tuple, list):
            self._visit_all(type(value).__name__, *value)
        elif type(value) is dict:
            self._visit_all("dict", *value.items())
        elif isinstance(value, set | frozenset):
            self._visit_all("set", *sorted(value, key=repr))
        elif isinstance(value, UUID):  # a model's identity, which is no part of a program
            self.facts.append("identity")
        elif id(value) in self._seen:
            self.facts.append(("seen", self._seen[id(value)][0]))
        else:
            self._seen[id(value)] = len(self._seen), value
            self._visit_object(value)

    def _visit_all(self, label: str, *values: object) -> None:
        self.facts.append((label, len(values)))
        for value in values:
            self.visit(value)

    def _visit_object(self, value: object) -> None:
        if isinstance(value, CodeType):
            self._visit_all("code", *code_facts(value))
        elif _is_ours(value):
            self._visit_function(value)
        elif isinstance(value, partial):
            self._visit_all("partial", value.func, value.args, value.keywords)
        elif isinstance(value, MethodType):
            self._visit_all("method", value.__func__, value.__self__)
        elif isinstance(value, type) and _root(value.__module__) == "jaxfdc":
            members = [getattr(m, "fget", getattr(m, "__func__", m)) for m in vars(value).values()]
            ours = filter(_is_ours, members)
            self._visit_all(f"{value.__module__}.{value.__qualname__}", *ours)
        elif _is_annotation(value) or _is_known_member(value):
            self.facts.append(repr(value))
        elif _root(type(value).__module__) == "jaxfdc":
            self._visit_all("instance", type(value), _state(value))
        elif _root(name := _importable_name(value)) in _TRUSTED:
            self.facts.append(("library", name))
        elif _root(name) == "jaxfdc" and callable(value) and _is_ours(inspect.unwrap(value)):
            # Its decorators are in the source.
            self._visit_all(name, inspect.unwrap(value), getattr(value, "jvp", None))
        elif (
            _root(type(value).__module__) in _TRUSTED
            and hasattr(value, "__wrapped__")
            and not isinstance(value, FunctionType)
        ):
            # `jax.jit`, `jax.custom_jvp` or `functools.cache`
            self._visit_all(type(value).__name__, value.__wrapped__, getattr(value, "jvp", None))
        elif isinstance(value, FunctionType) and _root(value.__globals__["__name__"]) in _TRUSTED:
            self._visit_all(value.__code__.co_qualname, value.__defaults__, closure_of(value))
        else:
            raise _OpaqueError

    def _visit_function(self, function: FunctionType) -> None:
        name = f"{function.__globals__['__name__']}.{function.__code__.co_qualname}"
        if name.startswith("jaxfdc.batching.kernels."):  # in a trace it only passes the call on
            return self._visit_all(name)
        defaults = function.__defaults__, function.__kwdefaults__
        self._visit_all(name, function.__code__, defaults, closure_of(function))
        names = dict.fromkeys(names_in(function.__code__))
        scopes = [function.__globals__]
        scopes += [vars(m) for n in names if _is_our_module(m := function.__globals__.get(n))]
        for scope in scopes:
            for name in names:
                if name in scope:
                    self._visit_global(name, scope[name])

    def _visit_global(self, name: str, value: object) -> None:
        """Constants and functions count. Modules and a module's own state do not."""
        if callable(value) and _is_ours(inner := inspect.unwrap(value)):
            self._visit_all(name, inner, getattr(value, "jvp", None))
        elif name.isupper() or (callable(value) and not isinstance(value, BuiltinMethodType)):
            self.visit(value)


def _state(instance: object) -> object:
    if isinstance(instance, tuple):
        return tuple(instance)
    if dataclasses.is_dataclass(instance):
        return [getattr(instance, f.name) for f in dataclasses.fields(instance)]
    if not hasattr(instance, "__dict__"):
        raise _OpaqueError
    return vars(instance)


def _importable_name(value: object) -> str:
    """The name under which its module holds this very object, or nothing."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    module = getattr(value, "__module__", None)
    name = getattr(value, "__name__", "")
    for home in (module, "jax.numpy", "numpy", "scipy.special"):  # a ufunc names no module
        if getattr(sys.modules.get(home or ""), name, None) is value:
            return f"{home}.{name}"
    return ""


def _is_ours(value: object) -> TypeGuard[FunctionType]:
    """By where it was written, since `functools.wraps` lends a function another's module."""
    folder = f"{_PACKAGE}{os.sep}"
    return isinstance(value, FunctionType) and value.__code__.co_filename.startswith(folder)


def _is_annotation(value: object) -> bool:
    return type(value).__module__ == "typing" or isinstance(value, GenericAlias | UnionType)


def _is_known_member(value: object) -> bool:
    return isinstance(value, Enum) and _root(type(value).__module__) in ("jaxfdc", *_TRUSTED)


def _is_our_module(value: object) -> bool:
    return isinstance(value, ModuleType) and _root(value.__name__) == "jaxfdc"


def _root(name: str) -> str:
    return name.partition(".")[0]
