"""Telling missing values from flows."""

import numpy as np
from numpy.typing import NDArray

from jaxfdc.errors import warn

# -1.2345 is the Raven model's. Other negative numbers are flows: tidal rivers run backwards.
MISSING_CODES = (
    *(-99.0, -99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -999.999, -9999.0, -9999.9),
    *(-9999.99, -99999.0, -999999.0, -9999999.0, -32767.0, -32768.0, -1.2345),
)
_FILL = 1e20  # NetCDF and GIS fill values start here
_NINES = frozenset((999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0))
_MANY_DAYS = 5
TRACE = 1e-8  # of the mean flow. No gauge measures so little, and single precision cannot hold it.
TRACE_NOTE = "values are all but zero"


def screen(raw: NDArray[np.number]) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    """Float64 flows with NaN for infinities and missing codes, and a note for each finding."""
    values = np.ascontiguousarray(raw, dtype=np.float64)
    if not values.size or is_plain(np.fmin.reduce(values), np.fmax.reduce(values)):
        return values, ()
    rows = np.flatnonzero((values < 0) | (values >= _FILL))
    odd = values[rows]
    infinite = np.isinf(odd)
    coded = ~infinite & ((np.abs(odd) >= _FILL) | is_among(odd, MISSING_CODES))
    negative = odd[~infinite & ~coded]
    values = values.copy()
    values[rows[infinite | coded]] = np.nan
    findings = (
        (infinite.sum(), "infinite values counted as missing"),
        (coded.sum(), "missing-value codes counted as missing"),
        (negative.size, "negative values counted as no flow"),
    )
    notes = [f"{count} {text}" for count, text in findings if count]
    for suspect in _suspects(values, negative):
        notes.append(f"{suspect:.10g} may be a missing-value code: see --missing")
        warn(
            f"The value {suspect:.10g} is repeated on many days, and is taken as real. If it "
            f"marks a gap, declare it with --missing={suspect:.10g} (missing= in jaxfdc.read)."
        )
    return values, tuple(notes)


def traces(values: NDArray[np.float64]) -> tuple[str, ...]:
    """A note, and a warning, if dry days seem to hold what rounding left in a model's stores."""
    flowing = values[values > 0]
    tiny = flowing[flowing < TRACE * flowing.sum() / max(flowing.size, 1)]
    if tiny.size < max(_MANY_DAYS, flowing.size / 1000):
        return ()
    warn(
        "Some flows are under a hundred-millionth of their gauge's mean, and are taken as real. If "
        "those days are dry, set a threshold with --zero-below (zero_below= in jaxfdc.select)."
    )
    return (f"{tiny.size} {TRACE_NOTE} (up to {tiny.max():.2g}): see --zero-below",)


def is_plain(lowest: float, highest: float) -> bool:
    """Whether values with these extremes give screening nothing to find."""
    return not (lowest < 0 or highest >= _FILL or highest in _NINES)


def is_among(values: NDArray[np.float64], codes: tuple[float, ...]) -> NDArray[np.bool_]:
    """Which values are among the codes, be they stored in single or double precision."""
    with np.errstate(over="ignore"):
        known = np.sort(np.append(codes, np.array(codes, np.float32)))
    return known.take(known.searchsorted(values), mode="clip") == values


def _suspects(values: NDArray[np.float64], negative: NDArray[np.float64]) -> list[float]:
    """Numbers that recur as a code would: one that dominates the negatives, or nines at the top."""
    distinct, counts = np.unique(negative, return_counts=True)
    found = distinct[counts >= max(_MANY_DAYS, negative.size / 5)].tolist()
    highest = np.fmax.reduce(values)
    if highest in _NINES and np.count_nonzero(values == highest) > 1:
        found.append(highest)
    return found
