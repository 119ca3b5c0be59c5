"""Making the targets of flow and log-flow space, where tied days each have their own error.

``alpha`` sets the plotting position, and ``asked`` is record x the days whose flows are wanted.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from jaxfdc.curves.bins import Bins, middle_days, narrowing_borders
from jaxfdc.curves.panels import NODES, Moments, gauss_nodes, least_days, moments_of_slots
from jaxfdc.curves.positions import position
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
    knot_days,
)
from jaxfdc.numerics.arrays import AnyArray, namespace, sum_by

Records = TypeVar("Records", Ranked, Days)

_ROUGH_PANELS = ROUGH_POINTS // NODES
_FINAL_PANELS = 3 * _ROUGH_PANELS  # the error falls with their fourth power, so eightyfold
LEAST_CONDENSED_DAYS = least_days(_FINAL_PANELS)
MOST_CONDENSED_DAYS = 100_000  # with more, the outermost panels hold too many of the extremes


class _Condensed(NamedTuple):
    curve: Curve
    mean_square: Array  # of its values


def exact(
    space: str, alpha: float, ranked: Ranked, asked: AnyArray, *, on_host: bool
) -> tuple[Targets, Facts]:
    """Give the final curve a point for each day. The records have a slot for each."""
    xp = namespace(ranked.n)
    n = xp.maximum(ranked.n, 1).astype(ranked.flows.dtype)[:, None]
    borders = _borders(n)
    middles = middle_days(borders, n)

    # One search finds every day that is read off.
    days = xp.hstack([knot_days(n), asked.astype(n.dtype), middles])
    found = profile(ranked, alpha, days, on_host=on_host)
    on_knots, on_asked, on_middles = xp.split(
        found.on_days.flow, [KNOTS, KNOTS + asked.shape[1]], axis=1
    )
    median = found.median[:, None]

    values = xp.log(found.curve.flow) if space == "log_flow" else found.curve.flow
    moments_in = partial(moments_of_slots, ranked, values, on_host=on_host)
    rough = _in_panels(space, alpha, n, _ROUGH_PANELS, moments_in)
    targets = assemble(
        space,
        ranked.n,
        FinalCurves(found.curve, ranked.first, ranked.size),
        rough=rough.curve,
        coarse=coarse_curve(alpha, n, Bins(on_middles / median, middles, xp.diff(borders))),
        has_rough=ranked.n >= least_days(_ROUGH_PANELS),
        knot_flows=on_knots / median,
    )
    squares = ((found.curve.root_weight * values) ** 2).sum(axis=1)
    facts = Facts(
        median=found.median,
        flows=on_asked,
        total=found.volume * found.median,
        constant=xp.zeros(len(n), n.dtype),
        rough_constant=sum_by(ranked.owner, squares, len(n)) - rough.mean_square,
    )
    return targets, facts


def condensed(
    space: str,
    alpha: float,
    records: Records,
    asked: AnyArray,
    moments_of: Callable[[Records, np.ndarray, Array], Moments],
) -> tuple[Targets, Facts]:
    """Give the final curve the nodes of panels, on the host."""
    n = np.asarray(records.n, np.float64)[:, None]
    median = np.asarray(records.flows_on(n // 2))
    borders = _borders(n)
    middles = middle_days(borders, n)
    bins = Bins(records.flows_on(middles) / median, middles, np.diff(borders))

    flows = records.over(median)
    total = median[:, 0] * records.sums(flows)
    values = np.log(flows, out=flows) if space == "log_flow" else flows
    moments_in = partial(moments_of, records, values)
    final = _in_panels(space, alpha, n, _FINAL_PANELS, moments_in)
    rough = _in_panels(space, alpha, n, _ROUGH_PANELS, moments_in)
    targets = assemble(
        space,
        records.n,
        FinalCurves.of_rows(final.curve),
        rough=rough.curve,
        coarse=coarse_curve(alpha, n, bins),
        has_rough=np.ones(len(n), bool),
        knot_flows=records.flows_on(knot_days(n)) / median,
    )
    mean_square = records.sums(values, values) / n[:, 0]
    facts = Facts(
        median=median[:, 0],
        flows=records.flows_on(asked),
        total=total,
        constant=mean_square - final.mean_square,
        rough_constant=mean_square - rough.mean_square,
    )
    return targets, facts


def _borders(n: AnyArray) -> Array:
    return narrowing_borders(n, np.linspace(0, 1, ROUGH_POINTS + 1, dtype=n.dtype))


def _in_panels(
    space: str, alpha: float, n: AnyArray, panels: int, moments_in: Callable[[Array], Moments]
) -> _Condensed:
    xp = namespace(n)
    n = xp.maximum(n, least_days(panels))  # a shorter record gets a curve that is never used
    nodes = gauss_nodes(n, panels, moments_in)
    flow = xp.exp(nodes.value) if space == "log_flow" else nodes.value
    curve = Curve(flow, position(n - nodes.day, n, alpha), xp.sqrt(nodes.weight))
    return _Condensed(curve, (nodes.weight * nodes.value**2).sum(axis=1))
