"""Running a study under the device plan on the CPU, to learn what a GPU would be asked to do."""

import inspect
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxfdc
from bench.replay import one_chunk_at_a_time
from jaxfdc.batching import batches, kernels, memory

_PACKAGE = Path(jaxfdc.__file__).parent
_AMPLE_MB = 100_000  # so that all gauges go in one call, as they would on a card


@dataclass
class Use:
    """The calls of one kernel in one shape."""

    function: partial
    arguments: tuple  # with a `jax.ShapeDtypeStruct` for each array
    calls: int = 0
    entries: Counter[str] = field(default_factory=Counter)  # into each loop
    turns: Counter[str] = field(default_factory=Counter)
    # At the call with the least to spare: the bytes that the size of the batch was chosen for, and
    # how many of those its arguments and the arrays of earlier calls took.
    allowed: float = np.inf
    taken: int = 0

    @property
    def name(self) -> str:
        parts = self.function.func, *self.function.args[:1]
        return [part.__name__ for part in parts if inspect.isfunction(part)][-1].lstrip("_")

    def mean_turns(self, scope: str) -> float:
        """Of the loop that JAX has under this name."""
        return self.turns[label_in(scope)] / max(self.entries[label_in(scope)], 1)


def uses_of(work: Callable[[], object]) -> list[Use]:
    """Each kernel that the work calls, in the order of their first calls."""
    watcher = _Watcher()
    with (
        jaxfdc.execution(device="cpu", plan="device", memory_mb=_AMPLE_MB),
        one_chunk_at_a_time(),
        labelled_loops(watcher.count),
        mock.patch.object(kernels.Kernel, "__call__", lambda *all_: watcher.call(*all_)),
        mock.patch.object(memory, "gauges_a_call", watcher.gauges_a_call),
        mock.patch.object(batches, "gauges_a_call", watcher.gauges_a_call),
    ):
        work()
    return list(watcher.uses.values())


class _Watcher:
    def __init__(self) -> None:
        self.uses: dict[object, Use] = {}
        self._call, self._gauges_a_call = kernels.Kernel.__call__, memory.gauges_a_call
        self._allowed, self._live_before = np.inf, 0
        self._current: Use | None = None

    def gauges_a_call(self, row_bytes: int, count: int, **options: int) -> int:
        size = self._gauges_a_call(row_bytes, count, **options)
        self._allowed, self._live_before = size * row_bytes, _live_bytes()
        return size

    def call(self, kernel: kernels.Kernel, *arguments: object) -> object:
        leaves = jax.tree.leaves(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._call(kernel, *arguments)
        shapes = jax.tree.map(_shape, arguments)
        use = self.uses.setdefault((kernel, repr(shapes)), Use(kernel.function, shapes))
        sent = sum(leaf.nbytes for leaf in leaves if isinstance(leaf, np.ndarray))
        taken = sent + max(_live_bytes() - self._live_before, 0)
        if self._allowed - taken <= use.allowed - use.taken:
            use.allowed, use.taken = self._allowed, taken
        use.calls += 1
        self._current = use
        result = jax.block_until_ready(self._call(kernel, *arguments))
        jax.effects_barrier()
        self._current = None
        return result

    def count(self, kind: str, label: str) -> None:
        if self._current is not None:
            getattr(self._current, kind)[label] += 1


@contextmanager
def labelled_loops(count: Callable[[str, str], None] | None = None) -> Iterator[None]:
    """Name each loop after the code that it is in, and ``count`` its entries and its turns."""

    def counted(kind: str, label: str) -> None:
        if count is not None:
            jax.debug.callback(partial(count, kind, label))

    def labelled(loop: Callable, body_at: int, *arguments: object, **options: object) -> object:
        label, body = _label(), arguments[body_at]

        def turn(*carry: object) -> object:
            counted("turns", label)
            return body(*carry)

        counted("entries", label)
        with jax.named_scope(label):
            return loop(*arguments[:body_at], turn, *arguments[body_at + 1 :], **options)

    with ExitStack() as stack:
        for name, body_at in (("while_loop", 1), ("fori_loop", 2)):
            wrapper = partial(labelled, getattr(jax.lax, name), body_at)
            stack.enter_context(mock.patch.object(jax.lax, name, wrapper))
        # What was traced with other loops must not be used again.
        jax.clear_caches()
        kernels._kernel.cache_clear()
        yield


def label_in(scope: str) -> str:
    """The label of the innermost loop in a name of JAX's, which is empty for one of JAX's own."""
    found = re.search(r"(\w+-\w+)\)*/while$", scope)
    return found[1] if found else ""


def _label() -> str:
    """The function that holds a loop, and a checksum of the way there from the kernel's top."""
    frames = inspect.stack(0)[2:]
    in_package = (f for f in frames if Path(f.filename).is_relative_to(_PACKAGE))
    ours = list(takewhile(lambda f: Path(f.filename).parent.name != "batching", in_package))
    names = [frame.function for frame in ours if frame.function != "while_loop"] or ["loop"]
    way = repr([(frame.filename, frame.lineno) for frame in ours])
    return f"{names[0].strip('_<>')}-{zlib.crc32(way.encode()):x}"


def _shape(leaf: object) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def _live_bytes() -> int:
    return sum(array.nbytes for array in jax.live_arrays())
