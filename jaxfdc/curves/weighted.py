"""A record's empirical curve as weighted points, on the host."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.positions import position, tie_variance
from jaxfdc.curves.ties import Distinct


class Curve(NamedTuple):
    """Ascending points, with flow over the record's median. The weights sum to 1."""

    flow: NDArray[np.floating]
    exceedance: NDArray[np.floating]
    root_weight: NDArray[np.floating]


PADDING = (1.0, 0.5, 0.0)  # a point that counts for nothing


def exact_curve(record: Distinct, alpha: float, by_day: bool) -> tuple[Curve, float]:
    """The positive flows, a point for each day or for each value, and a constant.

    Tied days share a model's exceedance, so their mean squared error in it is that at their mean
    position, plus the constant.
    """
    merged = record.by_day() if by_day else record
    n, days = record.n, merged.counts.astype(float)
    exceedance = position(n + 0.5 - merged.borders[1:] + days / 2, n, alpha)
    curve = Curve(merged.flows / record.median, exceedance, np.sqrt(days / n))
    return curve, float(tie_variance((days**3).sum(), n, alpha))
