"""A last look at each series, for signs that it was misread."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from jaxfdc.io.failures import Doubt
from jaxfdc.records.screen import is_plain

_LIKE_A_CODE = re.compile(r"([1789])\1{2,}(\.\1+|\.0)?|32767\.0|65535\.0|10{4,}\.0")


def alike_ids(gauges: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs of ids that may be one, spelled in two ways."""
    first: dict[str, str] = {}
    pairs = []
    for gauge in gauges:
        plain = unicodedata.normalize("NFKC", gauge).casefold().strip(" .").lstrip("0")
        if len(plain) > 2 and first.setdefault(plain, gauge) != gauge:
            pairs.append((first[plain], gauge))
    return pairs


def suspect_codes(values: NDArray[np.float64]) -> tuple[str, ...]:
    """A doubt, if the greatest value recurs far above all others, as a code for a gap would."""
    highest = float(np.fmax.reduce(values)) if len(values) else 0.0
    if not highest >= 99 or not is_plain(0, highest):  # screening speaks of the rest
        return ()
    is_odd = _LIKE_A_CODE.fullmatch(str(highest)) is not None
    count = np.count_nonzero(values == highest)
    if count < (1 if is_odd else 3):
        return ()
    rest = values[values < highest]
    ratio = (10 if count == 1 else 2) if is_odd else 10
    if highest <= ratio * (rest.max() if rest.size else 0) or not (is_odd or (rest > 0).any()):
        return ()
    times = "once" if count == 1 else f"{count} times"
    return (
        Doubt(
            f"{highest:.10g} comes {times}, far above all other values, and is taken as real: if "
            f"it marks a gap, give --missing={highest:.10g}"
        ),
    )
