"""Turning XLA's executables into bytes, and back. All use of JAX's private interface is here.

`jax.experimental.serialize_executable` wraps these same bytes in a pickle, which is not wanted in
a stored file. On one device, all that its pickle adds is the structure of the result.
"""

import json
import re
import sys
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array, Device
from jax.core import ShapedArray
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

try:
    from jax._src import config
    from jax._src.compiler import get_compile_options
    from jax._src.lax.linalg import initialize_lapack
    from jax._src.lib import xla_client

    AVAILABLE = all(
        (
            hasattr(config, "trace_context"),
            hasattr(xla_client.Client, "deserialize_executable"),
            hasattr(xla_client.LoadedExecutable, "execute"),
        )
    )
except (ImportError, AttributeError):
    AVAILABLE = False

# Routines outside a program that a new process has too. Others may point into this process.
_LASTING_CALLS = re.compile(
    r"lapack_|cusolver|cublas|cu_|hipsolver|hip_|mhlo\.|stablehlo\.|Sharding|ApproxTopK"
)


class ArrayType(NamedTuple):
    """What a program knows of an argument. Unlike JAX's own type, it is quick to compare."""

    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool


class Executable:
    """A program on one device, from flat arguments to flat results."""

    def __init__(
        self, loaded: "xla_client.LoadedExecutable", types: Sequence[ArrayType], device: Device
    ) -> None:
        self._loaded = loaded
        self._device = device
        self._types = [ShapedArray(kind.shape, kind.dtype, kind.weak_type) for kind in types]
        self._sharding = jax.device_put(np.int32(0), device).sharding
        self._put(jax.typeof(np.int32(0)), np.int32(0))  # fails now if JAX has changed

    @classmethod
    def from_compiled(
        cls, compiled: jax.stages.Compiled, types: Sequence[ArrayType], device: Device
    ) -> Self:
        """Take the program out of what JAX has compiled."""
        if compiled._params.const_args:
            raise NotImplementedError("The program's constants are arguments that JAX holds.")
        return cls(compiled.runtime_executable(), types, device)

    @classmethod
    def from_bytes(cls, content: bytes, types: Sequence[ArrayType], device: Device) -> Self:
        """Load a program, which may have been compiled for another device of the same kind."""
        if b"lapack_" in content:
            initialize_lapack()  # lowering would have, and a call without it crashes the process
        devices = xla_client.DeviceList((device,))
        placed = get_compile_options(1, 1, np.array([[device.id]]), backend=device.client)
        return cls(device.client.deserialize_executable(content, devices, placed), types, device)

    def to_bytes(self) -> bytes:
        """Serialise a program that was compiled here. A loaded one would lose its machine code."""
        return self._device.client.serialize_executable(self._loaded)

    def __call__(self, leaves: Sequence[ArrayLike]) -> list[Array]:
        return self._loaded.execute(self.inputs(leaves))

    def inputs(self, leaves: Sequence[ArrayLike]) -> list[Array]:
        """Put the arguments on the program's device."""
        return list(map(self._put, self._types, leaves))

    def _put(self, kind: ShapedArray, leaf: ArrayLike) -> Array:
        if type(leaf) is not np.ndarray and isinstance(leaf, Array):
            is_here = leaf.sharding == self._sharding or leaf.device == self._device
            return leaf if is_here else jax.device_put(leaf, self._device)
        # A tenth of the cost of `jax.device_put`, all of which is under the interpreter's lock.
        leaf = np.asarray(leaf, kind.dtype)
        return xla_client.batched_device_put(kind, self._sharding, [leaf], [self._device], True)


def types_of(leaves: Sequence[object]) -> tuple[ArrayType, ...]:
    """Give the type of each argument, as `jax.jit` would take it."""
    x64 = jax.enable_x64.value

    def of(leaf: object) -> ArrayType:
        if type(leaf) is np.ndarray:
            return _host_type(leaf.shape, leaf.dtype, x64)
        kind = getattr(leaf, "aval", None) or jax.typeof(leaf)
        return _interned(kind.shape, kind.dtype, kind.weak_type)

    return tuple(map(of, leaves))


_interned = lru_cache(maxsize=4096)(ArrayType)


@lru_cache(maxsize=4096)
def _host_type(shape: tuple[int, ...], dtype: np.dtype, x64: bool) -> ArrayType:
    return ArrayType(shape, jax.typeof(np.empty(0, dtype)).dtype, False)


def trace_settings() -> Hashable:
    """Give every setting of JAX's that would make `jax.jit` trace again, but for the device."""
    if not AVAILABLE:
        return jax.enable_x64.value
    with jax.default_device(None):
        return config.trace_context()


def embedding_constants() -> AbstractContextManager[object]:
    """Keep large constants in the program, for this thread. JAX 0.12 makes them arguments."""
    limit = getattr(config, "embedded_constants_max_bytes", None) if AVAILABLE else None
    return nullcontext() if limit is None else limit(2**31 - 1)


def is_storable(lowered: jax.stages.Lowered, text: str) -> bool:
    """Tell whether a program has plain arrays at both ends, and calls nothing of this process's."""
    arrays = jax.tree.leaves((lowered.args_info, lowered.out_info))
    if any(jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended) for array in arrays):
        return False
    return all(map(_LASTING_CALLS.match, re.findall(r'custom_call @"?([\w.$-]+)', text)))


def tree_to_json(tree: PyTreeDef) -> str:
    """Write a structure of tuples, lists, dicts and our named tuples, or raise `TypeError`."""

    def encode(node: object) -> object:
        kind = type(node)
        if node is None or kind is int:
            return node
        if isinstance(node, dict) and kind is dict and all(type(key) is str for key in node):
            return {"dict": {key: encode(value) for key, value in node.items()}}
        if isinstance(node, tuple | list):
            name = f"{kind.__module__}:{kind.__qualname__}"
            if _sequence_type(name) is kind:
                return {name: [encode(child) for child in node]}
        raise TypeError(kind)

    return json.dumps(encode(tree.unflatten(range(tree.num_leaves))))


def tree_from_json(text: str | bytes) -> PyTreeDef:
    """Read the structure that `tree_to_json` wrote."""

    def decode(node: Any) -> object:
        if not isinstance(node, dict):
            return node
        ((name, children),) = node.items()
        if name == "dict":
            return {key: decode(value) for key, value in children.items()}
        kind = _sequence_type(name)
        return getattr(kind, "_make", kind)(map(decode, children))

    return jax.tree.structure(decode(json.loads(text)))


def _sequence_type(name: str) -> type:
    module, _, attribute = name.partition(":")
    kind = getattr(sys.modules.get(module), attribute, None)
    if not (isinstance(kind, type) and issubclass(kind, tuple | list)):
        raise TypeError(name)
    return kind
