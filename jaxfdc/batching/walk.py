"""Listing all the code and data that a value leads to, in the same way in every process.

The kernel cache and resumed runs both know a function by this list. They differ only in how far
they follow our own code and the user's, which is what a subclass says.
"""

import copyreg
import dataclasses
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from functools import cached_property
from types import CodeType, FunctionType, GenericAlias, MethodType, ModuleType, UnionType
from uuid import UUID

import numpy as np

from jaxfdc.batching.bytecode import closure_of, code_facts
from jaxfdc.batching.homes import Home, file_of, home_of, module_holding

Code = FunctionType | type | ModuleType

_LITERALS = {type(None), type(...), bool, int, float, complex, str, bytes, range}
_RULES = ("jvp", "fwd", "bwd")  # that JAX keeps beside a function with its own derivative


class OpaqueError(Exception):
    """Something of which it cannot be established whether it has changed."""


def digest(*facts: object) -> str:
    """Hash the text of some facts."""
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class Walk(ABC):
    """The facts of a value."""

    def __init__(self) -> None:
        self._facts: list[object] = []
        self._seen: dict[int, tuple[int, object]] = {}  # holds each value, so no id is used again

    def digest_of(self, value: object) -> str | None:
        """Hash the facts of a value, or give None if it leads to something opaque."""
        try:
            self.visit(value)
        except Exception:  # an object may fail in any way to tell its state
            return None
        return digest(*self._facts)

    @abstractmethod
    def visit_ours(self, code: Code) -> None:
        """Take in a function, a class or a module of this package."""

    @abstractmethod
    def visit_users(self, code: Code) -> None:
        """Take in a function, a class or a module that belongs to no package."""

    @abstractmethod
    def visit_installed(self, file: str) -> None:
        """Take in the package that a file belongs to, which is none of the trusted ones."""

    def visit_literals(self, values: Sequence[object]) -> None:
        """Take in numbers and texts, with no Python call for each, as they may be a million ids."""
        self._facts.append(values)

    def digest_apart(self, value: object) -> str:
        """Hash the facts of a value, and leave them out of the whole."""
        start = len(self._facts)
        self.visit(value)
        own, self._facts = self._facts[start:], self._facts[:start]
        return digest(*own)

    def visit_all(self, label: str, *values: object) -> None:
        """Take in some values under a label."""
        self._facts.append((label, len(values)))
        if _LITERALS.issuperset(map(type, values)):
            self.visit_literals(values)
            return
        for value in values:
            self.visit(value)

    def visit(self, value: object) -> None:
        """Take in any value."""
        if type(value) in _LITERALS or isinstance(value, np.dtype | np.generic):
            self.visit_literals([value])
        elif type(value) is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else _hash_of(value)
            self.visit_all("array", value.dtype, value.shape, content)
        elif isinstance(value, tuple | list) and type(value) in (tuple, list):
            self.visit_all(type(value).__name__, *value)
        elif type(value) is dict:
            self.visit_all("dict", list(value), list(value.values()))
        elif isinstance(value, set | frozenset):
            self.visit_all("set", *sorted(value, key=repr))
        elif id(value) in self._seen:
            self._facts.append(("seen", self._seen[id(value)][0]))
        else:
            self._seen[id(value)] = len(self._seen), value
            self.visit_object(value)

    def visit_object(self, value: object) -> None:
        """Take in an object that has not been met before."""
        if isinstance(value, CodeType):
            self.visit_all("code", *code_facts(value))
        elif isinstance(value, Code):
            self._visit_code(value)
        elif isinstance(value, MethodType):
            self.visit_all("method", value.__func__, value.__self__)
        elif isinstance(value, property | cached_property):
            self.visit_all("property", getattr(value, "fget", None), getattr(value, "func", None))
        elif isinstance(value, Enum):
            self.visit_all("member", type(value), value.name, value.value)
        elif isinstance(value, GenericAlias | UnionType) or type(value).__module__ == "typing":
            self.visit_all("annotation", repr(value))
        elif not self._visit_by_name(value):
            self._visit_instance(value)

    def _visit_code(self, code: Code) -> None:
        home = home_of(code)
        if home is Home.OURS:
            self.visit_ours(code)
        elif home is Home.USER:
            self.visit_users(code)
        elif isinstance(code, ModuleType):
            self._visit_library(code, "")
        elif self._visit_by_name(code):
            return
        elif isinstance(code, FunctionType):  # made by a library, as `jax.vmap` makes one
            if home is Home.INSTALLED:
                self.visit_installed(code.__code__.co_filename)
            self.visit_all(code.__code__.co_qualname, code.__defaults__, closure_of(code))
        else:
            self.visit_all(f"{code.__module__}.{code.__qualname__}")

    def _visit_by_name(self, value: object) -> bool:
        """Take in the name under which a library holds the value, and tell whether one does."""
        module = module_holding(value)
        if module is None or home_of(module) in (Home.OURS, Home.USER):
            return False
        self._visit_library(module, getattr(value, "__qualname__", None) or value.__name__)  # type: ignore[attr-defined]
        return True

    def _visit_library(self, module: ModuleType, name: str) -> None:
        self._facts.append(("library", module.__name__, name))
        if home_of(module) is Home.INSTALLED:
            self.visit_installed(file_of(module))

    def _visit_instance(self, value: object) -> None:
        kind = type(value)
        home = home_of(kind)
        if home is Home.OURS:
            self.visit_all("instance", kind, _state_of_ours(value))
        elif home is Home.USER:  # whose pickles may leave something out
            self.visit_all("instance", kind, getattr(value, "__dict__", None), _reduced(value))
        elif hasattr(value, "__wrapped__"):  # `jax.jit`, `functools.cache` or `staticmethod`
            rules = [getattr(value, name, None) for name in _RULES]
            self.visit_all(kind.__name__, value.__wrapped__, *rules)
        else:
            self.visit_all("instance", kind, _reduced(value))


def _hash_of(array: np.ndarray) -> bytes:
    return hashlib.sha256(array.tobytes()).digest()


def _state_of_ours(instance: object) -> object:
    if isinstance(instance, tuple):
        return tuple(instance)
    if not dataclasses.is_dataclass(instance):
        return vars(instance)
    values = (getattr(instance, field.name) for field in dataclasses.fields(instance))
    return [value for value in values if not isinstance(value, UUID)]  # a model's is random


def _reduced(value: object) -> list[object]:
    """What a pickle would hold of an object. A file, a lock or a connection raises an error."""
    reducer = copyreg.dispatch_table.get(type(value))
    parts = value.__reduce_ex__(4) if reducer is None else reducer(value)
    if isinstance(parts, str):  # it is known only by a name, in no library
        raise OpaqueError
    items = [list(some or ()) for some in parts[3:5]]
    return [*parts[:3], *items]
