"""Saying what became of each fit, and what to do about it."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.curves.ranked import Census
from jaxfdc.curves.ties import Distinct
from jaxfdc.records.notes import Objects, as_text, noted
from jaxfdc.status import Status, note

Counts = TypeVar("Counts", int, np.ndarray, Array)

MIN_POSITIVE = 10  # flows: twice the parameters of a mixture
FITTED = (Status.OK.value, Status.AT_LIMIT.value, Status.NOT_CONVERGED.value)

_MEANINGS: dict[str, str] = {
    Status.NOT_CONVERGED: "The solver stopped short of an optimum, and its best point is shown.",
    Status.TOO_SHORT: f"Fewer than {MIN_POSITIVE} values are positive.",
    Status.CONSTANT: "There are no more distinct positive values than the model has parameters.",
}
_REMEDIES: dict[str, str] = {
    Status.NOT_CONVERGED: "Try more starts, or another model.",
    Status.CONSTANT: "Check it for rounding or a stuck sensor, or use a smaller model.",
}


def fit_note(status: str, remarks: Iterable[str] = ()) -> str:
    """Write a fit's note from its status and any remarks."""
    return note(status, remarks, meaning=_MEANINGS.get(status), remedy=_REMEDIES.get(status))


def fit_notes(statuses: Objects, remarks: Objects) -> Objects:
    """Write the ``fit_note`` of each of many fits."""
    for status in set(statuses) - {Status.OK.value}:
        remarks = noted(remarks, statuses == status, fit_note(status))
    return as_text(remarks)


def can_be_fitted(n: Counts, distinct: Counts, parameters: int) -> Counts:
    """Tell whether records have enough flows, and enough distinct ones, for such a model."""
    return (n >= MIN_POSITIVE) & (distinct > parameters)


def obstacles(census: Census, parameters: int) -> NDArray[np.object_]:
    """Give the status of each record that such a model cannot be fitted to, and else ``""``."""
    reasons = {
        Status.NO_DATA.value: census.n_valid == 0,
        Status.ALL_ZERO.value: census.n == 0,
        Status.TOO_SHORT.value: census.n < MIN_POSITIVE,
        Status.CONSTANT.value: ~can_be_fitted(census.n, census.distinct, parameters),
    }
    return np.select(list(reasons.values()), list(reasons), "").astype(object)


def obstacle(distinct: Distinct, parameters: int) -> str | None:
    """Give that status for one record, or None."""
    if can_be_fitted(distinct.n, len(distinct.flows), parameters):
        return None
    counts = distinct.n, distinct.n_valid, distinct.n_negative, len(distinct.flows)
    census = Census._make([*np.array(counts)[:, None], np.zeros(1)])
    return str(obstacles(census, parameters)[0])
