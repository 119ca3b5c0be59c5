"""Making the targets of exceedance space, where tied days share one point.

``alpha`` sets the plotting position, and ``asked`` is record x the days whose flows are wanted.
"""

import jax
import numpy as np

from jaxfdc.curves.bins import means_of_days, means_of_slots, tapered_borders
from jaxfdc.curves.positions import tie_variance
from jaxfdc.curves.profiles import Curve, profile
from jaxfdc.curves.ranked import Ranked
from jaxfdc.curves.tally import Days
from jaxfdc.fitting.targets import (
    KNOTS,
    ROUGH_POINTS,
    Facts,
    FinalCurves,
    Targets,
    assemble,
    coarse_curve,
    curve_of_bins,
    knot_days,
)
from jaxfdc.numerics.arrays import AnyArray, namespace

# The distinct flows up to which a record stays exact. Gauges have under half as many, and the
# compiled helper's hash table holds no more.
MOST_EXACT = 6500


def exact(alpha: float, ranked: Ranked, asked: AnyArray, *, on_host: bool) -> tuple[Targets, Facts]:
    """Give the final curve a point for each distinct flow."""
    xp = namespace(ranked.n)
    n = xp.maximum(ranked.n, 1).astype(ranked.flows.dtype)[:, None]
    borders = tapered_borders(n, ROUGH_POINTS)

    # One search finds every day that is read off.
    days = xp.hstack([knot_days(n), asked.astype(n.dtype), borders])
    found = profile(ranked, alpha, days, on_host=on_host)
    first_border = KNOTS + asked.shape[1]
    on_borders = jax.tree.map(lambda field: field[:, first_border:], found.on_days)
    median = found.median[:, None]

    bins = means_of_slots(borders, on_borders, median)
    targets = assemble(
        "exceedance",
        ranked.n,
        FinalCurves(found.curve, ranked.first, ranked.size),
        rough=curve_of_bins(alpha, n, bins),
        coarse=coarse_curve(alpha, n, bins),
        has_rough=ranked.size > ROUGH_POINTS,
        knot_flows=found.on_days.flow[:, :KNOTS] / median,
    )
    within_ties = tie_variance(found.cubes, n[:, 0], alpha)
    facts = Facts(
        median=found.median,
        flows=found.on_days.flow[:, KNOTS:first_border],
        total=found.volume * found.median,
        constant=within_ties,
        rough_constant=within_ties,
    )
    return targets, facts


def condensed(alpha: float, records: Days, asked: AnyArray) -> tuple[Targets, Facts]:
    """Leave the final curve out, on the host. Fits end on the rough one, and are then checked."""
    n = records.n.astype(np.float64)[:, None]
    median = records.flows_on(n // 2)
    bins = means_of_days(np.rint(tapered_borders(n, ROUGH_POINTS)), records, median)
    no_points = np.empty((len(n), 0))
    targets = assemble(
        "exceedance",
        records.n,
        FinalCurves.of_rows(Curve(no_points, no_points, no_points)),
        rough=curve_of_bins(alpha, n, bins),
        coarse=coarse_curve(alpha, n, bins),
        has_rough=np.ones(len(n), bool),
        knot_flows=records.flows_on(knot_days(n)) / median,
    )
    facts = Facts(
        median=median[:, 0],
        flows=records.flows_on(asked),
        total=median[:, 0] * (bins.flow * bins.days).sum(axis=1),
        constant=np.zeros(len(n)),
        rough_constant=np.zeros(len(n)),
    )
    return targets, facts
