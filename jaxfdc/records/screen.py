"""Telling missing values from flows, in a gauge x time array."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxfdc.errors import warn
from jaxfdc.records.notes import Integers, Objects, noted, noted_counts, repeated

Flows = NDArray[np.floating]
Floats = NDArray[np.float64]

# -1.2345 is the Raven model's. Other negative numbers are flows: tidal rivers run backwards.
MISSING_CODES = (
    *(-99.0, -99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -999.999, -9999.0, -9999.9),
    *(-9999.99, -99999.0, -999999.0, -9999999.0, -32767.0, -32768.0, -1.2345),
)
FILL = 1e20  # NetCDF and GIS fill values start here
_NINES = (999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
LEAST_CODE = 99  # no lower positive number is suspected of standing for a gap
_MANY_DAYS = 5
_CODE_SHARE = 1 / 5  # of a gauge's negative values, from which one of them is suspect
_NEGATIVE = "negative values counted as no flow"
TRACE = 1e-8  # of the mean flow. No gauge measures so little, and single precision cannot hold it.
TRACE_NOTE = "values are all but zero"


class Peaks(NamedTuple):
    """The top of each record. Where that is not watched, only ``highest`` is known."""

    highest: Floats
    days: Integers  # on which the highest value comes
    runner_up: Floats  # the next lower value

    @classmethod
    def of(cls, flows: Flows, highest: Floats, watched: NDArray[np.bool_]) -> Self:
        days, runner_up = np.zeros(len(flows), np.int64), np.full(len(flows), -np.inf)
        if watched.any():
            own = flows[watched]
            at_top = np.flatnonzero(own == highest[watched, None].astype(own.dtype))
            days[watched] = np.bincount(at_top // own.shape[1], minlength=len(own))
            own.flat[at_top] = np.nan
            runner_up[watched] = highest_of(own)
        return cls(highest, days, runner_up)

    def add(self, rows: Integers, other: "Peaks") -> None:
        """Take in the peaks of some gauges in another period."""
        own = Peaks(self.highest[rows], self.days[rows], self.runner_up[rows])
        highest = np.maximum(own.highest, other.highest)
        days = [np.where(part.highest == highest, part.days, 0) for part in (own, other)]
        lower = [np.where(p.highest == highest, p.runner_up, p.highest) for p in (own, other)]
        self.highest[rows] = highest
        self.days[rows] = days[0] + days[1]
        self.runner_up[rows] = np.maximum(lower[0], lower[1])


class Repeats(NamedTuple):
    """Negative values that recur, in order of gauge and value."""

    row: Integers
    value: Floats
    days: Integers

    @classmethod
    def of(cls, row: Integers, value: Floats, days: Integers) -> Self:
        """Adds up the days of equal values of one gauge."""
        order = np.lexsort((value, row))
        row, value = row[order], value[order]
        is_new = (np.diff(row, prepend=-1) != 0) | (np.diff(value, prepend=0) != 0)
        first = np.flatnonzero(is_new)
        return cls(row[first], value[first], np.add.reduceat(days[order], first))

    def where(self, kept: NDArray[np.bool_]) -> "Repeats":
        return Repeats(self.row[kept], self.value[kept], self.days[kept])


@dataclass
class Findings:
    """What screening found at each gauge, as numbers, so that those of several periods add up."""

    counts: dict[str, Integers]  # by the words that follow the number in a note
    peaks: Peaks
    repeats: Repeats

    @classmethod
    def none(cls, gauges: int) -> "Findings":
        peaks = Peaks(
            np.full(gauges, -np.inf), np.zeros(gauges, np.int64), np.full(gauges, -np.inf)
        )
        return cls({}, peaks, Repeats(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)))

    def count_of(self, words: str) -> Integers:
        return self.counts.setdefault(words, np.zeros_like(self.peaks.days))

    def add(self, rows: Integers, other: "Findings") -> None:
        """Take in what was found at some gauges in another period."""
        for words, numbers in other.counts.items():
            self.count_of(words)[rows] += numbers
        self.peaks.add(rows, other.peaks)
        repeats = Repeats.of(
            np.append(self.repeats.row, rows[other.repeats.row]),
            np.append(self.repeats.value, other.repeats.value),
            np.append(self.repeats.days, other.repeats.days),
        )
        # Half the share keeps a value that may yet reach all of it, and at most ten for a gauge.
        least = _CODE_SHARE / 2 * self.count_of(_NEGATIVE)
        self.repeats = repeats.where(repeats.days >= least[repeats.row])

    def notes(self) -> Objects:
        """The notes on each gauge. A value that recurs as a code would gets a warning too."""
        notes = noted_counts(repeated((), len(self.peaks.highest)), self.counts)
        least = np.maximum(_MANY_DAYS, _CODE_SHARE * self.count_of(_NEGATIVE))
        negative = self.repeats.where(self.repeats.days >= least[self.repeats.row])
        nines = np.flatnonzero(_is_nines(self.peaks.highest) & (self.peaks.days > 1))
        rows = np.append(negative.row, nines)
        suspects = np.append(negative.value, self.peaks.highest[nines])
        for suspect in np.unique(suspects).tolist():
            note = f"{suspect:.10g} may be a missing-value code: see --missing"
            notes = noted(notes, rows[suspects == suspect], note)
            warn(
                f"The value {suspect:.10g} is repeated on many days, and is taken as real. If it "
                f"marks a gap, declare it with --missing={suspect:.10g} (missing= in jaxfdc.read)."
            )
        return notes


def screen_rows(
    flows: Flows, extremes: tuple[Floats, Floats] | None = None, *, watch_peaks: bool = False
) -> tuple[Flows, Findings]:
    """The flows with NaN for infinities and missing codes. They are copied only if they change.

    ``extremes`` are the lowest and the highest of each row, if they are known. With
    ``watch_peaks``, the findings have the top of every record that could be a code.
    """
    lowest, highest = extremes or (lowest_of(flows), highest_of(flows))
    odd = np.flatnonzero((lowest < 0) | (highest >= FILL))
    some = flows[odd]
    row, day = np.nonzero((some < 0) | (some >= FILL))
    row, value = odd[row], some[row, day].astype(np.float64)
    infinite = np.isinf(value)
    coded = ~infinite & ((np.abs(value) >= FILL) | is_among(value, MISSING_CODES))
    real = ~infinite & ~coded
    if not real.all():
        flows = flows.copy()
        flows[row[~real], day[~real]] = np.nan
        highest = highest_of(flows)
    found = {
        "infinite values counted as missing": infinite,
        "missing-value codes counted as missing": coded,
        _NEGATIVE: real,
    }
    counts = {words: np.bincount(row[met], minlength=len(flows)) for words, met in found.items()}
    repeats = Repeats.of(row[real], value[real], np.ones(real.sum(), np.int64))
    repeats = repeats.where(repeats.days >= _CODE_SHARE * counts[_NEGATIVE][repeats.row])
    watched = highest >= LEAST_CODE if watch_peaks else _is_nines(highest)
    return flows, Findings(counts, Peaks.of(flows, highest, watched), repeats)


def screen(raw: NDArray[np.number]) -> tuple[Floats, tuple[str, ...]]:
    """One screened series in float64, and its notes."""
    values = np.ascontiguousarray(raw, dtype=np.float64)
    if is_plain(lowest_of(values), highest_of(values)):
        return values, ()
    flows, findings = screen_rows(values[None])
    return flows[0].astype(np.float64, copy=False), findings.notes()[0]


def may_have_traces(flows: Flows, lowest: Floats, highest: Floats) -> NDArray[np.bool_]:
    """Which rows with these extremes have a flow that is all but zero beside their highest."""
    limit = TRACE * highest
    is_suspect = lowest < limit
    # Positive numbers have the order of their bits. Less 1, those of zero are the highest of all.
    bits = flows[is_suspect].view(f"u{flows.itemsize}")
    bits -= 1
    least_bits = bits.min(axis=1, initial=np.iinfo(bits.dtype).max - 1) + 1
    least = least_bits.view(flows.dtype)
    is_suspect[is_suspect] = (least > 0) & (least < limit[is_suspect])
    return is_suspect


def trace_notes(flows: Flows) -> Objects:
    """A note, and a warning, where dry days seem to hold what rounding left in a model's stores."""
    notes = repeated((), len(flows))
    rows = np.flatnonzero(may_have_traces(flows, lowest_of(flows), highest_of(flows)))
    if not rows.size:
        return notes
    some = np.fmax(flows[rows], 0, dtype=np.float64)
    flowing = np.count_nonzero(some, axis=1)
    tiny = np.where(some < (TRACE * some.sum(axis=1) / flowing)[:, None], some, 0)
    days = np.count_nonzero(tiny, axis=1)
    if not (many := days >= np.maximum(_MANY_DAYS, flowing / 1000)).any():
        return notes
    warn(
        "Some flows are under a hundred-millionth of their gauge's mean, and are taken as real. If "
        "those days are dry, set a threshold with --zero-below (zero_below= in jaxfdc.select)."
    )
    found = zip(days[many].tolist(), tiny.max(axis=1)[many].tolist(), strict=True)
    texts = [f"{count} {TRACE_NOTE} (up to {top:.2g}): see --zero-below" for count, top in found]
    return noted(notes, rows[many], texts)


def is_plain(lowest: Floats | float, highest: Floats | float) -> NDArray[np.bool_]:
    """Whether values with these extremes give screening nothing to find."""
    return ~((lowest < 0) | (highest >= FILL) | _is_nines(highest))


def is_among(values: Flows, codes: tuple[float, ...]) -> NDArray[np.bool_]:
    """Which values are among the codes, be they stored in single or double precision."""
    known = in_both_precisions(codes)
    return known.take(known.searchsorted(values), mode="clip") == values


def in_both_precisions(codes: tuple[float, ...]) -> Floats:
    """The codes, and what single precision makes of them, in ascending order."""
    with np.errstate(over="ignore"):
        return np.unique(np.append(codes, np.array(codes, np.float32)))


def lowest_of(flows: Flows) -> Floats:
    """The lowest value along the last axis, and infinity where there is none."""
    return np.fmin.reduce(flows, axis=-1, initial=np.inf).astype(np.float64)


def highest_of(flows: Flows) -> Floats:
    """The highest value along the last axis, and minus infinity where there is none."""
    return np.fmax.reduce(flows, axis=-1, initial=-np.inf).astype(np.float64)


def _is_nines(highest: Floats | float) -> NDArray[np.bool_]:
    return np.asarray(np.equal.outer(highest, _NINES).any(axis=-1))
