"""The verdicts on many gauges at once, as columns."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxfdc.records.notes import Objects, as_text
from jaxfdc.status import Verdict


class Verdicts(NamedTuple):
    """Each gauge's status, and the text that explains it."""

    status: Objects
    advice: Objects

    @classmethod
    def all(cls, verdict: Verdict, count: int) -> Self:
        """One verdict on so many gauges."""
        status, advice = verdict.status.value, verdict.note()
        return cls(np.full(count, status, object), np.full(count, advice, object))

    def overrule(self, rows: NDArray[np.bool_ | np.integer], verdict: Verdict) -> None:
        """Give some gauges another verdict."""
        self.status[rows] = verdict.status.value
        self.advice[rows] = verdict.note()

    def notes(self, remarks: Objects) -> Objects:
        """The cells of a `note` column, from a tuple of remarks on each record."""
        return joined_texts(as_text(remarks), self.advice)


def joined_texts(first: Objects, second: Objects) -> Objects:
    """Each pair of texts as one note. Either may be empty."""
    return first + np.where((first != "") & (second != ""), "; ", "").astype(object) + second
