"""Comparing the two sides of one gauge: the estimates, their intervals and the tests."""

from typing import NamedTuple, Self

import numpy as np

from jaxfdc.changes.permutations import CORRELATIONS, permutation_tests
from jaxfdc.changes.sides import Pairing, Side
from jaxfdc.curves.interpolation import flow_within
from jaxfdc.curves.positions import Floats
from jaxfdc.metrics.partners import MismatchError
from jaxfdc.records.origin import UNLIKE
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record
from jaxfdc.records.units import known_factor
from jaxfdc.status import Status, Verdict
from jaxfdc.uncertainty.bootstrap_result import stored_quantiles
from jaxfdc.uncertainty.draws import interval
from jaxfdc.uncertainty.verdicts import FEW_YEARS, MIN_YEARS, NO_DATES, OK, SHORT_RECORD
from jaxfdc.uncertainty.years import expanded_tail

SIDES = ("before", "after")
ROWS = ("mean", "p_zero", "curve", "ecodeficit", "ecosurplus")  # after those of the percentiles
NUMBERS = (*SIDES, "ratio", "lower", "upper", "difference", "difference_lower", "difference_upper")
KEPT = {"flows": float, "year": np.int32, "repeats": np.int32}  # of each side, as in a `Bootstrap`
_HAZEN = 0.5
_UNTESTED = 2  # the last rows

Arrays = dict[str, np.ndarray]


class Settings(NamedTuple):
    """The checked arguments of `change`."""

    percent: tuple[float, ...]
    level: float
    replicates: int
    seed: int
    keep_draws: bool

    @property
    def exceedance(self) -> Floats:
        """Give the percentiles as probabilities."""
        return np.array(self.percent, float) / 100


class Compared(NamedTuple):
    """All that is found at one gauge."""

    verdict: Verdict
    numbers: Floats  # `NUMBERS` x row
    p_values: Floats  # row x `CORRELATIONS`
    correlation: Floats
    kept: Arrays
    years: tuple[int, int] = (0, 0)
    periods: tuple[str, str] = ("", "")
    pairs: int = 0

    @classmethod
    def blank(cls, verdict: Verdict, settings: Settings) -> Self:
        """Make the outcome of a gauge that has no numbers yet."""
        rows = len(settings.percent) + len(ROWS)
        shapes = (len(NUMBERS), rows), (rows, len(CORRELATIONS)), rows
        numbers, p_values, correlation = (np.full(shape, np.nan) for shape in shapes)
        kept = {f"{name}_{side}": np.empty(0, KEPT[name]) for name in KEPT for side in SIDES}
        return cls(verdict, numbers, p_values, correlation, kept | {"tail": np.empty(0)})


def compare(settings: Settings, before: Record, after: Record | None, seed: np.ndarray) -> Compared:
    """Compare one gauge's two records, in the unit of the first."""
    try:
        sides = _sides(before, after)
    except MismatchError as error:
        return Compared.blank(Verdict(error.status, str(error), ""), settings)
    pairing = Pairing.of(*sides)
    full = pairing.of_full_years(*sides)
    fewest = min(full.counts)
    found = Compared.blank(OK if fewest >= FEW_YEARS else SHORT_RECORD, settings)._replace(
        years=(len(sides[0].years), len(sides[1].years)),
        periods=(sides[0].period, sides[1].period),
        pairs=len(pairing.shared[0]),
    )
    rng = np.random.default_rng(seed)
    repeats = pairing.repeats(settings.replicates * (fewest >= MIN_YEARS), rng)
    arrays = list(map(_resampled, sides, repeats))
    tail = expanded_tail(np.array([max(fewest, 2.0)]), settings.level)
    values = [_quantities(*own, settings.exceedance) for own in zip(sides, arrays, strict=True)]
    found.numbers[:, : values[0].shape[1]] = contrast(values[0], values[1], tail.item())
    areas, whole = _areas(arrays[0]["flows"], arrays[1]["flows"]), sides[0].flows.mean()
    found.numbers[NUMBERS.index("difference"), -_UNTESTED:] = areas
    found.numbers[NUMBERS.index("ratio"), -_UNTESTED:] = areas / (whole or np.nan)
    if fewest < MIN_YEARS:
        meaning = f"One side has fewer than {MIN_YEARS} whole water years."
        return found._replace(
            verdict=Verdict(Status.TOO_FEW_YEARS, meaning, "Use a longer period.")
        )

    tests = permutation_tests(*sides, full, settings.exceedance, rng)
    found.p_values[:-_UNTESTED], found.correlation[:-_UNTESTED] = tests
    if settings.keep_draws:
        named = zip(SIDES, arrays, strict=True)
        found.kept.update({f"{n}_{side}": own[n] for side, own in named for n in KEPT}, tail=tail)
    return found


def contrast(before: Floats, after: Floats, tail: float) -> Floats:
    """Give `NUMBERS` x quantity from each side's estimate, and then its replicates, x quantity."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(before == after, 1, after / before)
    ratio[:, ~(before[0] > 0) | np.isnan(after[0])] = np.nan
    difference = np.where(np.isnan(after[0] - before[0]), np.nan, after - before)
    parts = [before[:1], after[:1]]
    for values in (ratio, difference):
        ends = interval(values[1:], tail) if len(values) > 1 else np.nan * values[[0, 0]]
        parts += [values[:1], ends]
    return np.vstack(parts)


def curves(arrays: Arrays, exceedance: Floats) -> Floats:
    """Read one side's flows at some exceedances: a row for the estimate, and each replicate's."""
    estimate = flow_within(arrays["flows"], exceedance, _HAZEN)[None]
    if not (len(arrays["repeats"]) and len(exceedance)):
        return estimate.repeat(len(arrays["repeats"]) + 1, axis=0)
    return np.vstack([estimate, stored_quantiles(arrays, exceedance, _HAZEN)])


def _sides(before: Record, after: Record | None) -> tuple[Side, Side]:
    if after is None:
        raise MismatchError(Status.UNMATCHED, "The later flows have no such gauge. Check the ids.")
    if before.dates is None or after.dates is None:
        raise MismatchError(Status.NO_DATES, NO_DATES.note())
    factor: float | None = 1.0
    if before.unit and after.unit and before.unit != after.unit:
        factor = known_factor(after.unit, before.unit, after.area_km2 or before.area_km2)
    if factor is None:
        advice = f"The flows are in {before.unit} and {after.unit}. Convert them with --to-unit."
        raise MismatchError(Status.NOT_COMPARABLE, advice)
    first_month = before.origin.water_year_start
    sides = Side.of(before, 1.0, first_month), Side.of(after, factor, first_month)
    for name, side in zip(SIDES, sides, strict=True):
        if not len(side.flows):
            raise MismatchError(Status.NO_DATA, f"There are no flows {name}. Check the periods.")
    steps = [step_days(side.dates) for side in sides]
    if max(steps) > UNLIKE * min(steps):
        raise MismatchError(
            Status.NOT_COMPARABLE,
            f"The values are {steps[0]:.3g} days apart before, and {steps[1]:.3g} after. Bring "
            "them to one step with --aggregate.",
        )
    return sides


def _resampled(side: Side, repeats: np.ndarray) -> Arrays:
    order = side.flows.argsort()
    year = np.arange(len(side.years), dtype=np.int32).repeat(side.days)
    return {"flows": side.flows[order], "year": year[order], "repeats": repeats}


def _quantities(side: Side, arrays: Arrays, exceedance: Floats) -> Floats:
    """The estimate and each replicate x the flows, the mean and the share of dry days."""
    repeats = np.vstack([np.ones(len(side.years)), arrays["repeats"]])
    sums = repeats @ side.sums(np.column_stack([side.flows, side.flows == 0]))
    return np.hstack([curves(arrays, exceedance), sums / (repeats @ side.days)[:, None]])


def _areas(before: Floats, after: Floats) -> Floats:
    """The exact areas by which the later step curve lies below and above the earlier one."""
    edges = np.union1d(*(np.arange(len(own) + 1) / len(own) for own in (before, after)))
    middles = (edges[1:] + edges[:-1]) / 2
    earlier, later = (own[(middles * len(own)).astype(np.intp)] for own in (before, after))
    return np.maximum([earlier - later, later - earlier], 0) @ np.diff(edges)
