"""Compiling the functions that the batching layer calls, once for each machine.

The cache holds two kinds of entry. A program is filed under the digest of its StableHLO text, which
takes tracing to learn, but is right for any function. A shortcut leads to a program from the
function's fingerprint, so that the package's own kernels need no tracing at all.
"""

import re
import secrets
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache, partial
from itertools import product, repeat
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import jax
from jax import Array, Device
from jax.core import Tracer
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from jaxfdc.batching import executables
from jaxfdc.batching.cache import cache_folder, read_entry, write_entry
from jaxfdc.batching.devices import (
    chosen_device,
    inside_parallel,
    kernel_settings,
    local_devices,
    on_accelerator,
)
from jaxfdc.batching.executables import ArrayType, Executable, tree_from_json, tree_to_json
from jaxfdc.batching.fingerprints import fingerprint
from jaxfdc.batching.machine import describe_compiler
from jaxfdc.batching.options import Options, cpu_options
from jaxfdc.batching.walk import digest
from jaxfdc.threads import core_count, meanwhile

Result = TypeVar("Result")
Program = Callable[[Sequence[ArrayLike]], Result]

_making = threading.Lock()
# Tracing is all Python, so taking turns is no slower, and XLA can start on the first kernel sooner.
_tracing = threading.RLock()
_compiling: set[int] = set()  # the threads that are at it


class _Call(NamedTuple):
    """All about a call that decides which program it runs."""

    tree: PyTreeDef
    types: tuple[ArrayType, ...]
    device: Device
    settings: Hashable

    @property
    def on_any_device(self) -> Hashable:
        """What it has in common with the same call on an identical device."""
        return self.tree, self.types, self.device.platform, self.device.device_kind, self.settings


class Kernel(Generic[Result]):
    """A function that is compiled, or loaded from the cache, once for each kind of arguments."""

    def __init__(self, function: partial[Result], accelerated: bool) -> None:
        self.function = function
        self._accelerated = accelerated
        self._programs: dict[_Call, Program[Result]] = {}
        self._locks: dict[Hashable, threading.Lock] = {}
        # Where there are several devices: each executable and the structure of its result.
        self._shared: dict[Hashable, tuple[bytes, PyTreeDef]] = {}
        self._plain = self._jit()

    def __call__(self, *arguments: object) -> Result:
        leaves, tree = jax.tree.flatten(arguments)
        call = _describe_call(leaves, tree)
        return self._plain(*arguments) if call is None else self._program(call)(leaves)

    def shapes(self, *arguments: object) -> Result:
        """Tell what a call would give, with a `jax.ShapeDtypeStruct` for each array."""
        return jax.eval_shape(self._plain, *arguments)

    def _program(self, call: _Call) -> Program[Result]:
        if (program := self._programs.get(call)) is None:
            lock = self._locks.setdefault(call.on_any_device, threading.Lock())
            with lock, jax.default_device(call.device):
                program = self._programs.get(call) or self._load_or_compile(call)
                self._programs[call] = program
        return program

    def _load_or_compile(self, call: _Call) -> Program[Result]:
        content, results = self._shared.get(call.on_any_device, (None, None))
        if results and (executable := _load(content, call)):
            return _with_results(executable, results)
        with _tracing:  # before anything that waits, so that kernels keep their order
            folder = cache_folder() if executables.AVAILABLE else None
            is_kept = folder is not None or (
                executables.AVAILABLE and _is_one_of_several(call.device)
            )
            if not is_kept:
                lowered = self._lower(call)
            else:
                shortcut = self._shortcut(call) if folder else None
                entry = read_entry(folder, shortcut) if folder and shortcut else None
                traced = None if entry else self._trace(call)
        if not is_kept:
            with _counted_as_compiling():
                return _left_to_jax(_compile(lowered, self._options(call)), call)
        if folder and entry and (program := _follow(folder, entry, call)):
            return program
        lowered, text = traced or self._trace(call)
        with _counted_as_compiling():
            return self._from_text(call, lowered, text, folder, shortcut)

    def _shortcut(self, call: _Call) -> str | None:
        own = fingerprint((self.function, call.tree.unflatten([0] * len(call.types))))
        settings = re.sub(r" at 0x\w+", "", repr(call.settings))
        return own and digest(own, call.types, settings, self._accelerated, self._compiler(call))

    def _trace(self, call: _Call) -> tuple[jax.stages.Lowered, str]:
        # A new name keeps the program from coming out of JAX's own cache, if the user has one: it
        # would come without the machine code that is to be stored here.
        salt = "_" + secrets.token_hex(8)
        lowered = self._lower(call, salt if jax.config.values["jax_compilation_cache_dir"] else "")
        return lowered, lowered.as_text().replace(salt, "")

    def _lower(self, call: _Call, suffix: str = "") -> jax.stages.Lowered:
        shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in call.types]
        with _counted_as_compiling(), _tracing, executables.embedding_constants():
            return self._jit(suffix).lower(*call.tree.unflatten(shapes))

    def _from_text(
        self,
        call: _Call,
        lowered: jax.stages.Lowered,
        text: str,
        folder: Path | None,
        shortcut: str | None,
    ) -> Program[Result]:
        if not executables.is_storable(lowered, text):
            return _left_to_jax(_compile(lowered, self._options(call)), call)
        key = digest(text, self._compiler(call))
        executable = _load(read_entry(folder, key) if folder else None, call)
        if executable is None:
            fresh = _compile(lowered, self._options(call))
            try:
                executable = Executable.from_compiled(fresh, call.types, call.device)
                content = executable.to_bytes()
            except Exception:  # whatever this backend or this version of JAX cannot do
                return _left_to_jax(fresh, call)
            if _is_one_of_several(call.device):
                self._shared[call.on_any_device] = content, lowered.out_tree
            if folder:
                write_entry(folder, key, content)
        if folder and shortcut:
            with suppress(TypeError):
                write_entry(folder, shortcut, f"{key}\n{tree_to_json(lowered.out_tree)}".encode())
        return _with_results(executable, lowered.out_tree)

    def _options(self, call: _Call) -> Options:
        return cpu_options(self.function.func) if call.device.platform == "cpu" else {}

    def _compiler(self, call: _Call) -> object:
        return describe_compiler(call.device), self._options(call)

    def _jit(self, suffix: str = "") -> jax.stages.Wrapped:
        named = partial(self.function)
        named.__name__ = getattr(self.function.func, "__name__", "kernel") + suffix  # type: ignore[attr-defined]
        return jax.jit(named, keep_unused=True)


def compiled(function: Callable[..., Result], *static: Hashable) -> Kernel[Result]:
    """Make `function` a kernel of the batching layer, with its first arguments fixed.

    The other arguments are positional pytrees of arrays and numbers. It runs on the default device,
    or where an array that was put on a device lies. Inside another JAX function it is `jax.jit`.
    """
    accelerated = on_accelerator()
    with _making:
        return _kernel(accelerated, function, *static)


def compile_ahead(calls: Iterable[tuple[Kernel, Sequence[object]]]) -> AbstractContextManager[None]:
    """Prepare each kernel for its arguments on every device, in order, during a ``with`` block.

    `jax.ShapeDtypeStruct` can stand for any of the arrays.
    """

    def prepare(job: tuple[Kernel, _Call]) -> None:
        with kernel_settings():
            job[0]._program(job[1])

    jobs = []
    for (kernel, arguments), device in product(calls, local_devices()):
        with kernel_settings(), jax.default_device(device):
            call = _describe_call(*jax.tree.flatten(tuple(arguments)))
        if call is not None and call not in kernel._programs:
            jobs.append((kernel, call))
    return meanwhile(prepare, jobs, core_count())


def compiling_now() -> int:
    """Count the kernels that are being compiled at this moment, for a progress bar to show."""
    return len(_compiling)


@lru_cache(maxsize=512, typed=True)
def _kernel(
    accelerated: bool, function: Callable[..., Result], *static: Hashable
) -> Kernel[Result]:
    return Kernel(partial(function, *static), accelerated)


def _describe_call(leaves: Sequence[object], tree: PyTreeDef) -> _Call | None:
    """None for a call that is left to `jax.jit`: within a trace, or across several devices."""
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return None
    if any(map(isinstance, leaves, repeat(Tracer))):
        return None
    # A task of the batching layer has a device, and any other call goes where its arrays are.
    places = set() if inside_parallel() else _places(leaves)
    if len(places) > 1:
        return None
    device = places.pop() if places else local_devices()[0]
    return _Call(tree, executables.types_of(leaves), device, executables.trace_settings())


def _places(leaves: Sequence[object]) -> set[Device]:
    """The devices that the arrays were put on, or else those that they lie on if none is chosen."""
    arrays = [leaf for leaf in leaves if isinstance(leaf, Array)]
    held = [array for array in arrays if array.committed]
    if not held and chosen_device() is None:
        held = arrays[:1]
    return {device for array in held for device in array.devices()}


def _is_one_of_several(device: Device) -> bool:
    return len(device.client.local_devices()) > 1


def _compile(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """The options only add speed, so any that this version of XLA refuses are left out."""
    while True:
        try:
            return lowered.compile(dict(options))  # type: ignore[arg-type]
        except jax.errors.JaxRuntimeError as error:
            accepted = {name: value for name, value in options.items() if name not in str(error)}
            if accepted == options:
                raise
            options = accepted


def _left_to_jax(fresh: jax.stages.Compiled, call: _Call) -> Program:
    return lambda leaves: fresh(*call.tree.unflatten(leaves))


def _follow(folder: Path, shortcut: bytes, call: _Call) -> Program | None:
    key, _, results = shortcut.decode().partition("\n")
    if key and (executable := _load(read_entry(folder, key), call)):
        with suppress(TypeError):  # the type of a result is not imported yet
            return _with_results(executable, tree_from_json(results))
    return None


def _load(content: bytes | None, call: _Call) -> Executable | None:
    if content:
        with suppress(Exception):  # XLA may refuse it, and then it is compiled anew
            return Executable.from_bytes(content, call.types, call.device)
    return None


def _with_results(executable: Executable, results: PyTreeDef) -> Program:
    return lambda leaves: results.unflatten(executable(leaves))


@contextmanager
def _counted_as_compiling() -> Iterator[None]:
    _compiling.add(threading.get_ident())
    try:
        yield
    finally:
        _compiling.discard(threading.get_ident())
