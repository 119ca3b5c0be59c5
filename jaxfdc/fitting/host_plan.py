"""Sorting and condensing on the host, into groups of one shape for the compiled solver."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import cast

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.batches import HostBatch, Rows
from jaxfdc.curves.panels import moments_of_days, moments_of_slots
from jaxfdc.curves.ranked import TILE, Census, slots_for
from jaxfdc.curves.runs import runs
from jaxfdc.curves.tally import Days, Flows, Tally, tallies
from jaxfdc.fitting import exceedance_targets, flow_targets
from jaxfdc.fitting.groups import Group
from jaxfdc.fitting.misfit import Readings
from jaxfdc.fitting.problem import gauges_within
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.status import can_be_fitted
from jaxfdc.fitting.targets import CONDENSED_TILES, joined_targets

# The most gauges in a group. With a third as many, Python's share slows a large run by a tenth.
HOST_GAUGES = 432
HOST_SLOTS = 1 << 20  # for a group's final curves, which is room for that many with their ties
_FLOW_SPACE_SLOTS = 1 << 19  # which have over twice the arrays, and are mostly condensed
_GROWTH = 8  # of the slots for a record that needs more, as each size is compiled


class SortedOnHost:
    """The `SortedFlows` of at most ``HOST_GAUGES`` consecutive gauges."""

    def __init__(self, settings: FitSettings, flows: Flows, first: int) -> None:
        self._settings = settings
        self._tallies = [tally._replace(rows=first + tally.rows) for tally in tallies(flows)]
        self.rows = np.concatenate([tally.rows for tally in self._tallies])
        self.census = jax.tree.map(_concatenate, *(tally.census for tally in self._tallies))

    def condense(self) -> Iterator[Group]:
        """Make the targets of the gauges that can be fitted, and condense the long records."""
        for space in self._settings.spaces:
            yield from _in_calls(part for own in self._tallies for part in self._parts(space, own))

    def on_all_days(self, space: str, rows: Rows) -> Iterator[Group]:
        """Make exact targets for some of the gauges."""
        for tally in self._tallies if len(rows) else ():
            yield from _in_calls(self._exact(space, tally, np.isin(tally.rows, rows)))

    def _parts(self, space: str, tally: Tally) -> Iterator[Group]:
        is_usable = can_be_fitted(tally.census.n, tally.census.distinct, parameters=1)
        is_condensed = is_usable & can_be_condensed(space, tally.census)
        has_few_ties = tally.census.distinct > exceedance_targets.MOST_EXACT
        if (chosen := is_condensed & has_few_ties).any():
            yield _condensed_from_days(space, self._settings.alpha, tally.take(chosen))
        if (chosen := is_condensed & ~has_few_ties).any():
            yield _condensed_from_ties(space, self._settings.alpha, tally.take(chosen))
        yield from self._exact(space, tally, is_usable & ~is_condensed)

    def _exact(self, space: str, tally: Tally, chosen: NDArray[np.bool_]) -> Iterator[Group]:
        if not chosen.any():
            return
        tally = tally.take(chosen)
        tally = tally._replace(records=tally.records.merged())
        points = tally.census.distinct if space == "exceedance" else tally.census.n
        for run in runs(slots_for(points), _slots_a_call(space)):
            yield _exact(space, self._settings.alpha, tally.take(run))


def sort_on_host(settings: FitSettings, batch: HostBatch) -> Iterator[SortedOnHost]:
    """Sort the gauges of a batch, a group's worth at a time."""
    _keep_freed_memory()
    size = gauges_within(HOST_GAUGES, settings.starts)
    for first in range(0, len(batch), size):
        yield SortedOnHost(settings, batch.stacked[first : first + size], first)


def can_be_condensed(space: str, census: Census) -> NDArray[np.bool_]:
    """Tell which records are so long that a condensed curve saves time, and is near enough."""
    if space == "exceedance":
        return census.distinct > exceedance_targets.MOST_EXACT
    is_long = census.n >= flow_targets.LEAST_CONDENSED_DAYS
    return is_long & (census.n < flow_targets.MOST_CONDENSED_DAYS)


def group_of_one_day(space: str, alpha: float) -> Group:
    """Make a group in the usual shape, to compile for."""
    (tally,) = tallies(np.ones((1, 1)))
    return _joined([_exact(space, alpha, tally)])


@np.errstate(all="ignore")  # flows that span too many decades end in a status
def _exact(space: str, alpha: float, tally: Tally) -> Group:
    ranked = tally.records.merged()
    asked = Readings.locate(tally.census, alpha).days()
    if space == "exceedance":
        targets, facts = exceedance_targets.exact(alpha, ranked, asked, on_host=True)
    else:
        targets, facts = flow_targets.exact(space, alpha, ranked.by_day(), asked, on_host=True)
    return Group(space, tally.rows, targets, facts, tally.census, np.zeros(len(tally.rows), bool))


@np.errstate(all="ignore")
def _condensed_from_days(space: str, alpha: float, tally: Tally) -> Group:
    days = cast(Days, tally.records)  # no hash table holds so many distinct flows
    asked = Readings.locate(tally.census, alpha).days()
    if space == "exceedance":
        targets, facts = exceedance_targets.condensed(alpha, days, asked)
    else:
        targets, facts = flow_targets.condensed(space, alpha, days, asked, moments_of_days)
    group = Group(space, tally.rows, targets, facts, tally.census, np.ones(len(tally.rows), bool))
    return group._replace(days=days) if space == "exceedance" else group


@np.errstate(all="ignore")
def _condensed_from_ties(space: str, alpha: float, tally: Tally) -> Group:
    asked = Readings.locate(tally.census, alpha).days()
    moments_of = partial(moments_of_slots, on_host=True)
    targets, facts = flow_targets.condensed(space, alpha, tally.records.merged(), asked, moments_of)
    return Group(space, tally.rows, targets, facts, tally.census, np.ones(len(tally.rows), bool))


def _in_calls(parts: Iterable[Group]) -> Iterator[Group]:
    """Join as many parts as have room in one call."""
    waiting: list[Group] = []
    for part in parts:
        if waiting and _final_slots([*waiting, part]) > _slots_a_call(part.space):
            yield _joined(waiting)
            waiting = []
        waiting.append(part)
    if waiting:
        yield _joined(waiting)


def _joined(parts: Sequence[Group]) -> Group:
    """Join parts, with their points in arrays of one shape."""
    space = parts[0].space
    slots = _slots_a_call(space)
    while slots < _final_slots(parts):
        slots *= _GROWTH
    tiles = slots // TILE + HOST_GAUGES * CONDENSED_TILES
    return Group(
        space=space,
        rows=np.concatenate([part.rows for part in parts]),
        targets=joined_targets([part.targets for part in parts], tiles),
        facts=jax.tree.map(_concatenate, *(part.facts for part in parts)),
        census=jax.tree.map(_concatenate, *(part.census for part in parts)),
        is_condensed=np.concatenate([part.is_condensed for part in parts]),
        days=next((part.days for part in parts if part.days is not None), None),
    )


def _concatenate(*arrays: np.ndarray) -> np.ndarray:
    return np.concatenate(arrays)


def _slots_a_call(space: str) -> int:
    return HOST_SLOTS if space == "exceedance" else _FLOW_SPACE_SLOTS


def _final_slots(parts: Sequence[Group]) -> int:
    return sum(slots_for(np.asarray(part.targets.layout.final_size)).sum() for part in parts)


@cache
def _keep_freed_memory() -> None:
    """Spare each chunk the page faults of fresh memory, which slow a spline's fit by a fifth.

    glibc gives freed memory back beyond twice the largest block of up to 32 MB that it has seen.
    That holds for the whole process, as it would after any array of this size. It cannot be scoped,
    since `mallopt` would fix the threshold for good.
    """
    np.empty(31 << 20, np.uint8)
