"""A last look at each series, for signs that it was misread."""

import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from jaxfdc.io.failures import Doubt
from jaxfdc.records.notes import Objects, repeated
from jaxfdc.records.screen import LEAST_CODE, Floats, Peaks, highest_of, is_plain

_ABOVE, _FAR_ABOVE = 2, 10  # times the next highest value
_LIKE_A_CODE = re.compile(r"([1789])\1{2,}(\.\1+|\.0)?|32767\.0|65535\.0|10{4,}\.0")


def alike_ids(gauges: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs of ids that may be one, spelled in two ways. No id is given twice."""
    folded = map(str.casefold, map(partial(unicodedata.normalize, "NFKC"), gauges))
    plain = list(map(str.lstrip, map(str.strip, folded, repeat(" .")), repeat("0")))
    first = dict(zip(reversed(plain), reversed(gauges), strict=True))
    pairs = zip(plain, gauges, strict=True)
    return [(first[own], gauge) for own, gauge in pairs if first[own] != gauge and len(own) > 2]


def suspect_codes(values: NDArray[np.float64]) -> tuple[str, ...]:
    """A doubt, if the greatest value recurs far above all others, as a code for a gap would."""
    if (highest := highest_of(values)) < LEAST_CODE:
        return ()
    return _doubt(
        float(highest), np.count_nonzero(values == highest), highest_of(values[values < highest])
    )


def doubts_of_peaks(peaks: Peaks) -> Objects:
    """The ``suspect_codes`` of each gauge."""
    doubts = repeated((), len(peaks.highest))
    least_ratio = np.where(peaks.days == 1, _FAR_ABOVE, _ABOVE)
    stands_out = (peaks.highest >= LEAST_CODE) & (peaks.highest > least_ratio * peaks.runner_up)
    for row in np.flatnonzero(stands_out).tolist():
        doubts[row] = _doubt(float(peaks.highest[row]), peaks.days[row], peaks.runner_up[row])
    return doubts


def _doubt(highest: float, days: int | np.integer, runner_up: float | Floats) -> tuple[str, ...]:
    is_odd = _LIKE_A_CODE.fullmatch(str(highest)) is not None
    if days < (1 if is_odd else 3) or not is_plain(0, highest):  # screening speaks of the rest
        return ()
    ratio = _ABOVE if is_odd and days > 1 else _FAR_ABOVE
    if highest <= ratio * runner_up or not (is_odd or runner_up > 0):
        return ()
    times = "once" if days == 1 else f"{days} times"
    return (
        Doubt(
            f"{highest:.10g} comes {times}, far above all other values, and is taken as real: if "
            f"it marks a gap, give --missing={highest:.10g}"
        ),
    )
