"""Telling whether a fit to a condensed curve is also the fit to all days."""

import numpy as np
from numpy.typing import NDArray

from jaxfdc.fitting.all_days import evaluate_on_all_days
from jaxfdc.fitting.descent import Optimum
from jaxfdc.fitting.groups import Group
from jaxfdc.fitting.problem import Problem

# The share by which the errors on the two condensed curves of a flow space may differ. That on the
# finer one is then some eighty times nearer to the error on all days.
_CONDENSED_GAP = 2e-5


def check_on_all_days(
    problem: Problem, alpha: float, group: Group, best: Optimum
) -> tuple[Optimum, NDArray[np.bool_]]:
    """Give the optima with their errors on all days, and which of them are in doubt."""
    if group.days is None:
        return best, group.is_condensed & group.suits(problem) & ~_curves_agree(group, best)

    own = group.is_condensed
    has_ended_early = np.isinf(best.value) & np.isfinite(best.rough_value)
    start = np.where(has_ended_early, best.free, np.nan)[:, own]
    median = np.asarray(group.facts.median)[own]
    found = evaluate_on_all_days(problem.definition, alpha, group.days, median, start)

    def replaced(whole: object, part: np.ndarray) -> np.ndarray:
        copy = np.array(whole)
        copy[..., own] = part
        return copy

    best = best._replace(
        value=replaced(best.value, found.expansion.value),  # type: ignore[arg-type]
        free=replaced(best.free, found.free),  # type: ignore[arg-type]
        curvature=replaced(best.curvature, found.expansion.curvature),  # type: ignore[arg-type]
    )
    return best, replaced(own, ~found.is_optimum)


def _curves_agree(group: Group, best: Optimum) -> NDArray[np.bool_]:
    error = best.value + group.facts.constant
    rough_error = best.rough_value + group.facts.rough_constant
    with np.errstate(invalid="ignore"):  # a gauge with no fit has no errors
        return np.asarray(abs(rough_error - error) < _CONDENSED_GAP * error)
