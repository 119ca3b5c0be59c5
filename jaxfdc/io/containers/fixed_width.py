"""Fixed-width text as a matrix of bytes, which is read several times faster than split lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

_SPACE, _MINUS, _POINT, _ZERO = b" -.0"
_FOLD = 64
_EXACT_DIGITS = 15  # so many fit in a float, and dividing by a power of ten then rounds correctly


@dataclass(frozen=True)
class Aligned:
    fields: list[NDArray[np.uint8]]  # each is rows x characters
    is_constant: Sequence[bool] = ()

    @classmethod
    def find(cls, text: NDArray[np.uint8]) -> Self | None:
        """The fields of lines of one length, if blank gutters part them all."""
        top = _by_column(np.maximum, text)
        spans = [match.span() for match in re.finditer(rb"[^\0- ]+", top.tobytes())]
        filled = text[:: len(text) // 16 + 1] > _SPACE
        begun = filled.copy()
        begun[:, 1:] &= ~filled[:, :-1]
        words = np.add.reduceat(begun, [start for start, _ in spans], axis=1, dtype=int)
        if top.max() > 127 or words.max() > 1:
            return None
        same = top == _by_column(np.minimum, text)
        return cls([text[:, a:b] for a, b in spans], [same[a:b].all() for a, b in spans])

    def numbers(self, index: int) -> NDArray[np.int32 | np.int64 | np.float64] | None:
        """The field, if it has a right-aligned number with the same decimals on every row."""
        if index >= len(self.fields) or self.fields[index].shape[1] > _EXACT_DIGITS:
            return None
        characters = np.ascontiguousarray(self.fields[index].T)
        digits = characters - np.uint8(_ZERO)  # smaller bytes wrap round
        is_digit = digits < 10
        point = characters[:, 0].tobytes().find(_POINT)
        whole = len(characters) if point < 0 else point
        if not whole or not is_digit[whole - 1].all() or not is_digit[whole + 1 :].all():
            return None
        if point >= 0 and (characters[point] != _POINT).any():
            return None
        negative = None
        if not is_digit[:whole].all():
            space, minus = characters[:whole] == _SPACE, characters[:whole] == _MINUS
            known = (is_digit[:whole] | space | minus).all()
            if not known or not (space[:-1] | is_digit[1:whole]).all():
                return None
            negative = minus.any(0)
            digits *= is_digit
        rows = [row for place, row in enumerate(digits) if place != point]
        # Two digits fit in a byte, which halves the passes over wider numbers.
        odd = len(rows) % 2
        pairs = rows[:odd] + [
            10 * a + b for a, b in zip(rows[odd::2], rows[odd + 1 :: 2], strict=True)
        ]
        values: NDArray[Any] = pairs[0].astype(np.int32 if len(rows) < 10 else np.int64)
        for pair in pairs[1:]:
            values *= 100
            values += pair
        if negative is not None:
            np.negative(values, out=values, where=negative)
        return values if point < 0 else values / 10.0 ** (len(characters) - point - 1)


def _by_column(extreme: np.ufunc, text: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Reducing over long rows vectorises well, so many lines are folded into each."""
    folded = len(text) // _FOLD * _FOLD
    if folded:
        lines = extreme.reduce(text[:folded].reshape(-1, _FOLD * text.shape[1])).reshape(_FOLD, -1)
        text = np.vstack([lines, text[folded:]])
    return extreme.reduce(text)
