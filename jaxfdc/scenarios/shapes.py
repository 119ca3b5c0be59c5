"""The scenarios of a chunk of records, in the shape of a Kosugi curve or of each record itself."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.interpolation import days_around
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ties import Distinct
from jaxfdc.scenarios import reasons, record_shape
from jaxfdc.scenarios.finite import normal_scores, positions, solve_finite
from jaxfdc.scenarios.floor import achieved_statistics, flows_at
from jaxfdc.scenarios.multipliers import STATISTICS
from jaxfdc.status import Status, Verdict

_ACHIEVED = [f"achieved_{name}" for name in (*STATISTICS, "p_zero")]
_CONTINUOUS = [f"continuous_{name}" for name in "abc"]
COLUMNS = {
    "kosugi": [*STATISTICS, *"abc", *_ACHIEVED, *_CONTINUOUS, "shortfall", "peak_ratio"],
    "record": [*STATISTICS, *record_shape.PARAMETERS, *_ACHIEVED, "shortfall", "peak_ratio"],
}
_SHORTFALL = -2  # its place among the columns of either shape
_BLOCK = 1024  # Kosugi scenarios in one call of the kernel
_MET = 1e-7  # how near to its target a statistic must come, as a share


class Settings(NamedTuple):
    multipliers: Floats  # (center, spread, low, dry) x scenario
    case: str
    low_percentile: float
    shape: str = "kosugi"


class Outcome(NamedTuple):
    """One record's scenarios. They share a few verdicts, as text is slow to make."""

    numbers: Floats  # the shape's `COLUMNS` x scenario
    verdicts: list[Verdict]
    verdict: NDArray[np.intp]  # places in those


def solve_all(settings: Settings, records: Sequence[Distinct]) -> Iterator[Outcome]:
    if settings.shape == "kosugi" or not records:
        return map(partial(_kosugi, settings), records)
    posed = [_pose(settings, distinct) for distinct in records]
    firsts = np.cumsum([0, *(len(gauge.landmarks) for gauge in posed)])
    solved = record_shape.solve_record(
        settings.case,
        [own for gauge in posed for own in gauge.landmarks],
        np.concatenate([first + gauge.which for first, gauge in zip(firsts, posed, strict=False)]),
        np.concatenate([gauge.low_gain for gauge in posed]),
        np.concatenate([gauge.targets[:2].T for gauge in posed]),
    )
    parts = np.split(np.array(solved), len(posed), axis=1)
    return map(partial(_record, settings), records, posed, map(record_shape.Reshaped._make, parts))


def _statistics(settings: Settings, distinct: Distinct) -> Floats:
    """The record's center, spread and low flow. Negative flows count as 0."""
    n, dry = distinct.n_valid, distinct.n_valid - distinct.n
    flows, counts = np.append(0.0, distinct.flows), np.append(dry, distinct.counts)
    mean = (flows * (counts / n)).sum()
    cv = np.sqrt(((flows / mean - 1) ** 2 * counts).sum() / n)
    ranks, shares = days_around((settings.low_percentile, 50), n)
    low, median = (shares * flows[distinct.borders.searchsorted(ranks - dry, "right")]).sum(axis=1)
    return np.array([mean, cv * mean, low] if settings.case == "mean" else [median, cv, low])


def _kosugi(settings: Settings, distinct: Distinct) -> Outcome:
    # One more scenario, with no change, shows how far the curve itself is from the river.
    multipliers = np.column_stack([settings.multipliers[:3], np.ones(3)])
    with np.errstate(over="ignore"):
        targets = _statistics(settings, distinct)[:, None] * multipliers
    days = positions(distinct.n_valid, settings.low_percentile)
    size = batch_size(1024, multipliers.shape[1], host=_BLOCK)
    solved = map_rows(partial(compiled(solve_finite, settings.case), days), targets.T, size)
    achieved = achieved_statistics(settings.case, days, solved)
    top = normal_scores(np.array([days.n - 1]), days.n)
    peak = flows_at(np.asarray(solved.params), top)[:, 0] / distinct.flows[-1]
    likeness = reasons.likeness(peak[-1], achieved[-1, -1], distinct.p_zero)

    is_floored = (achieved[-1, :-1] > 0).astype(np.intp)
    floored = Verdict(Status.FLOORED, remedy=f"{Status.FLOORED.remedy} {likeness}")
    numbers = [targets, solved.params.T, achieved, solved.continuous.T, np.nan * peak, peak]
    outcome = Outcome(
        np.vstack(numbers)[:, :-1], [Verdict(Status.OK, likeness), floored], is_floored
    )
    facts = [*targets, solved.posed, solved.ratio, solved.least_ratio, solved.greatest_ratio]
    infeasible = np.flatnonzero(np.isnan(solved.params[:-1, 0]))
    return _explained(outcome, infeasible, partial(reasons.of_kosugi, settings.case), facts)


class _Posed(NamedTuple):
    landmarks: list[record_shape.Landmarks]  # one for each number of dry days
    which: NDArray[np.intp]
    dry: Floats  # the number of dry days that each scenario asks for
    low_gain: Floats
    targets: Floats


def _pose(settings: Settings, distinct: Distinct) -> _Posed:
    n, recorded = distinct.n_valid, distinct.n_valid - distinct.n
    ordered = distinct.all_days()
    with np.errstate(over="ignore"):
        targets = _statistics(settings, distinct)[:, None] * settings.multipliers[:3]
        dry = np.round(recorded * settings.multipliers[3])
    counts, which = np.unique(dry.clip(max=n - record_shape.FEWEST_WET), return_inverse=True)
    curves = (record_shape.with_dry_days(ordered, int(count)) for count in counts)
    landmarks = [record_shape.landmarks_of(curve, settings.low_percentile) for curve in curves]
    low = np.array([own.low for own in landmarks])[which]
    # A low flow of zero says nothing of the smallest flows, so they follow the center.
    gain = np.where(low > 0, targets[2] / np.where(low > 0, low, 1), settings.multipliers[0])
    return _Posed(landmarks, which, dry, gain, targets)


def _record(
    settings: Settings, distinct: Distinct, posed: _Posed, solved: record_shape.Reshaped
) -> Outcome:
    n, targets = distinct.n_valid, posed.targets
    pivot, low, top = np.array([(o.pivot, o.low, o.top) for o in posed.landmarks])[posed.which].T
    params = np.array([pivot, posed.low_gain, solved.high_gain, solved.power])
    with np.errstate(all="ignore"):  # of targets out of range, which are not met
        achieved = np.array([solved.center, solved.spread, posed.low_gain * low, posed.dry / n])
        peak = record_shape.reshape(top[:, None], params.T)[:, 0] / distinct.flows[-1]
        met = (abs(achieved[:3] - targets) <= _MET * targets).all(axis=0) & np.isfinite(peak)
    met &= (targets[0] > 0) & (params[1:3] > 0).all(axis=0)
    met &= posed.dry <= n - record_shape.FEWEST_WET

    reason = partial(reasons.of_record, settings.case, settings.low_percentile, n)
    facts = [*targets, solved.center, solved.spread, low, posed.dry / n]
    idle_low = (low == 0) & (settings.multipliers[2] != 1)
    idle_dry = (distinct.n == n) & (settings.multipliers[3] != 1)
    verdicts = [Verdict(Status.OK, text) for text in ("", reasons.IDLE_LOW, reasons.IDLE_DRY)]
    found = np.where(met, np.vstack([params, achieved, np.nan * peak, peak]), np.nan)
    outcome = Outcome(np.vstack([targets, found]), verdicts, idle_low + 2 * idle_dry)
    return _explained(outcome, np.flatnonzero(~met), reason, facts)


def _explained(
    outcome: Outcome,
    infeasible: NDArray[np.intp],
    reason: Callable[..., tuple[float, str]],
    facts: Sequence[ArrayLike],
) -> Outcome:
    """Fill in the shortfall and the verdict of each scenario with no curve, from its `facts`."""
    rows = np.array(facts)[:, infeasible].T.tolist()
    for scenario, row in zip(infeasible.tolist(), rows, strict=True):
        outcome.numbers[_SHORTFALL, scenario], why = reason(*row)
        outcome.verdict[scenario] = len(outcome.verdicts)
        outcome.verdicts.append(Verdict(Status.INFEASIBLE, why, ""))
    return outcome
