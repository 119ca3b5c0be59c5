"""Telling a run from any other, so that it continues only from chunks of its own."""

import hashlib
import io
import pickle
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import jaxfdc
from jaxfdc.batching.bytecode import closure_of, code_facts, names_in

if TYPE_CHECKING:
    from jaxfdc.models.model import Model


def run_digest(settings: object, files: Iterable[Path]) -> str | None:
    """A digest of the settings, the release, and each file's place, size and time of change.

    It is None where the settings hold something that has no lasting form, such as an open file.
    """
    stream = io.BytesIO()
    try:
        _Describer(stream).dump((jaxfdc.__version__, settings))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    digest = hashlib.sha256(stream.getvalue())
    for path in dict.fromkeys(files):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            stat = file.stat() if file.exists() else None
            facts = file.resolve(), stat and (stat.st_size, stat.st_mtime_ns)
            digest.update(repr(facts).encode())
    return digest.hexdigest()


class _Describer(pickle.Pickler):
    """Gives equal settings equal bytes in every process. They are only hashed, never loaded."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=5)
        self.fast = True  # or the bytes would depend on which objects the settings share
        self._met: set[FunctionType] = set()

    def persistent_id(self, value: object) -> str | None:
        """The order of a set of texts changes from process to process."""
        return repr(sorted(map(repr, value))) if isinstance(value, set | frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        facts: object
        if _is_own_model(value):
            facts = value.name, value.parameters, _formulas(value)
        elif isinstance(value, FunctionType) and _has_no_lasting_name(value):
            facts = value.__qualname__ if value in self._met else _function_facts(value)
            self._met.add(value)
        elif isinstance(value, CodeType):
            facts = code_facts(value)
        elif isinstance(value, ModuleType):
            facts = value.__name__
        elif hasattr(type(value), "lasting_form"):
            facts = value.lasting_form()
        else:
            return NotImplemented
        return tuple, ([facts],)


def _is_own_model(value: Any) -> bool:
    """The models are slow to import, and a run that has not imported them holds none."""
    if (registry := sys.modules.get("jaxfdc.models.registry")) is None:
        return False
    return isinstance(value, registry.Model) and not registry.is_built_in(value)


def _formulas(model: "Model") -> list[object]:
    """What a model of one's own computes, whichever functions and variables it is made of."""
    with jax.enable_x64(True):
        arguments = np.ones(()), np.ones(len(model.parameters))
        traces = [jax.make_jaxpr(f)(*arguments) for f in (model.exceedance, model.quantile)]
    return [(re.sub(r"0x\w+", "", str(t)), [np.asarray(c) for c in t.consts]) for t in traces]


def _has_no_lasting_name(function: FunctionType) -> bool:
    """A lambda, an inner function, or one in a script, which may be edited between two runs."""
    return "<" in function.__qualname__ or function.__module__ == "__main__"


def _function_facts(function: FunctionType) -> object:
    """Its code and the values that it uses. Globals that it may be changing do not count."""
    used = (function.__globals__.get(name) for name in names_in(function.__code__))
    lasting = FunctionType | str | float | int | tuple | Path
    return (
        (function.__code__, function.__defaults__, function.__kwdefaults__),
        closure_of(function),
        [value for value in used if isinstance(value, lasting) or _is_own_model(value)],
    )
