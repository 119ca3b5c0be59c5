"""Reading many files, in threads where that is quicker.

Threads gain a third on CSV and on compressed files. On short or fixed-width ones they lose as much,
in handing over the interpreter's lock. The balance differs between machines, so it is measured.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from jaxfdc.io.pieces import Piece
from jaxfdc.threads import core_count, in_threads

Result = TypeVar("Result")

_MAX_THREADS = 4  # more only wait for the interpreter
_ROUND = 16  # pieces
_TRIALS = (True, False, True, False)  # whether each of the first rounds is threaded
_LARGE_BYTES = 2_000_000  # pieces this large are threaded with no trial


def map_pieces(read: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Iterator[Result]:
    def mapped(some: Sequence[Piece], threaded: bool) -> Iterator[Result]:
        threads = min(core_count(), _MAX_THREADS, len(some)) if threaded else 1
        return in_threads(read, some, threads, ahead=_ROUND) if threads > 1 else map(read, some)

    if sum(piece.size for piece in pieces) > _LARGE_BYTES * len(pieces):
        yield from mapped(pieces, True)
        return
    best_pace = {True: float("inf"), False: float("inf")}
    for turn, threaded in enumerate(_TRIALS):
        some, began = pieces[turn * _ROUND : (turn + 1) * _ROUND], time.perf_counter()
        yield from mapped(some, threaded)
        pace = (time.perf_counter() - began) / (sum(piece.size for piece in some) + 1)
        best_pace[threaded] = min(best_pace[threaded], pace)
    yield from mapped(pieces[len(_TRIALS) * _ROUND :], best_pace[True] < best_pace[False])
