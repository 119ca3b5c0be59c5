"""Reading many files, in threads where that is quicker.

Threads gain a third on CSV and on compressed files. On short or fixed-width ones they lose as much,
in handing over the interpreter's lock. The balance differs between machines, so it is measured.
"""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from jaxfdc.io.pieces import Piece

Result = TypeVar("Result")

_MAX_THREADS = 4  # more only wait for the interpreter
_ROUND = 16  # pieces
_TRIALS = (True, False, True, False)  # whether each of the first rounds is threaded
_LARGE_BYTES = 2_000_000  # pieces this large are threaded with no trial


def map_pieces(read: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Iterator[Result]:
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    best_pace = {True: float("inf"), False: float("inf")}
    try:
        for turn, start in enumerate(range(0, len(pieces), _ROUND)):
            some = pieces[start : start + _ROUND]
            size = sum(piece.size for piece in some) + 1
            if size > _LARGE_BYTES * len(some):
                yield from pool.map(read, some)
                continue
            threaded = _TRIALS[turn] if turn < len(_TRIALS) else best_pace[True] < best_pace[False]
            began = time.perf_counter()
            yield from pool.map(read, some) if threaded and len(some) > 1 else map(read, some)
            if turn < len(_TRIALS):
                best_pace[threaded] = min(best_pace[threaded], (time.perf_counter() - began) / size)
    finally:
        pool.shutdown(cancel_futures=True)
