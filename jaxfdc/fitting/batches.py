"""Bringing records into batches of targets, which is the one step that depends on the device."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, cast

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.batches import Call, DeviceBatch
from jaxfdc.batching.kernels import Kernel, compiled
from jaxfdc.curves.ranked import TILE, Census, rank_sorted, slots_for
from jaxfdc.curves.runs import runs
from jaxfdc.curves.tally import Days, Tally, tallies
from jaxfdc.fitting.descent import LEAST_LANES
from jaxfdc.fitting.misfit import Readings
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.status import can_be_fitted
from jaxfdc.fitting.targets import (
    MOST_EXACT,
    OUTLINE_TILES,
    Targets,
    can_be_condensed,
    condensed_targets,
    exact_targets,
    joined_targets,
)
from jaxfdc.numerics.arrays import take

# The most gauges in a batch of the host plan. With a third as many, Python's share of each step
# slows a large run by a tenth.
HOST_GAUGES = 432
HOST_SLOTS = 1 << 20  # of its final curves. A longer record takes 8 times as many, or 64 times...
_FLOW_SPACE_SLOTS = 1 << 19  # which have over twice the arrays, and are mostly condensed
# What a gauge takes on a device, with the working arrays of every stage. `make cards` holds these
# against XLA's own figures.
_BYTES_A_SLOT = {"exceedance": 80, "flow": 160, "log_flow": 160}
_BYTES_A_DAY = 8  # while ties are merged


class Outlined(NamedTuple):
    """Records with their targets. The facts are on the host."""

    rows: NDArray[np.intp]  # of the records that it starts with. On a device, others fill the call.
    targets: Targets
    census: Census
    is_condensed: NDArray[np.bool_]  # whether each final curve is, or has every day
    # In exceedance space, the sorted flows of the condensed records, in their order.
    days: Days | None = None


def outlined(space: str, alpha: float, tally: Tally, *, every_day: bool) -> Iterator[Outlined]:
    """On the host, the targets of the records that can be fitted, in groups that each fit a call.

    Long records are condensed, unless they are wanted on ``every_day``.
    """
    usable = can_be_fitted(tally.census.n, tally.census.distinct, 1)
    is_condensed = usable & can_be_condensed(space, tally.census) & (not every_day)
    has_few_ties = tally.census.distinct > MOST_EXACT
    if (is_condensed & has_few_ties).any():
        yield _batch(space, alpha, tally.take(is_condensed & has_few_ties), is_condensed=True)
    if (is_condensed & ~has_few_ties).any():
        tied = tally.take(is_condensed & ~has_few_ties).merged()
        yield _batch(space, alpha, tied, is_condensed=True)
    if not (is_exact := usable & ~is_condensed).any():
        return
    exact, by_value = tally.take(is_exact).merged(), space == "exceedance"
    sizes = slots_for(exact.census.distinct if by_value else exact.census.n)
    for cut in runs(sizes, _host_slots(space)):
        own = exact.take(cut)
        own = own if by_value else own._replace(records=own.ranked().by_day())
        yield _batch(space, alpha, own, is_condensed=False)


def in_calls(space: str, groups: Iterable[Outlined]) -> Iterator[Outlined]:
    """Groups of at most ``HOST_GAUGES`` records in all, joined in the shapes of the host plan."""
    waiting: list[Outlined] = []
    for group in groups:
        if waiting and _final_slots([*waiting, group]) > _host_slots(space):
            yield _as_call(space, waiting)
            waiting = []
        waiting.append(group)
    if waiting:
        yield _as_call(space, waiting)


@cache
def keep_freed_memory() -> None:
    """Spare each chunk the page faults of fresh memory, which are a tenth of a fit's time.

    glibc gives freed memory back beyond twice the largest block of up to 32 MB that it has seen.
    """
    np.empty(31 << 20, np.uint8)


def empty_batch(settings: FitSettings, space: str) -> Outlined:
    """One in the usual shape of the host plan, to compile for."""
    (tally,) = tallies(np.ones((1, 1)))
    return _as_call(space, [_batch(space, settings.alpha, tally.merged(), is_condensed=False)])


def device_calls(settings: FitSettings, space: str, batch: DeviceBatch) -> Iterator[Call]:
    """All gauges of a batch, in calls whose targets and solver fit on the device."""
    size = max(len(model.parameters) for model in settings.models)
    solver = 100 * (size + 1) ** 2 * max(settings.starts, LEAST_LANES)  # a dozen matrices a lane
    slots = batch.slots if space == "exceedance" else batch.days
    row_bytes = _BYTES_A_SLOT[space] * slots + _BYTES_A_DAY * batch.days + solver
    return batch.calls(np.arange(len(batch)), lambda _: row_bytes)


def outlining(
    space: str, alpha: float, batch: DeviceBatch, call: Call
) -> tuple[Kernel[Targets], tuple[object, ...]]:
    """The kernel that makes the targets of a call on the device, and its arguments."""
    census = Census._make(column[call.padded] for column in batch.census)
    asked = Readings.locate(census.n, census.n_valid, alpha).days()
    kernel = compiled(_targets_of_sorted, space, call.slots if space == "exceedance" else None)
    return kernel, (alpha, batch.ordered, call.padded, census.n, census.distinct, asked)


def outlined_on_device(space: str, alpha: float, batch: DeviceBatch, call: Call) -> Outlined:
    """The targets of a call, which stay on the device. Its spare rows have nothing to fit."""
    kernel, arguments = outlining(space, alpha, batch, call)
    targets = kernel(*arguments)
    targets = targets._replace(facts=jax.device_get(targets.facts))
    is_gauge = np.arange(call.size) < len(call.rows)
    census = Census._make(np.where(is_gauge, column[call.padded], 0) for column in batch.census)
    return Outlined(call.rows, targets, census, np.zeros(call.size, bool))


def _targets_of_sorted(
    space: str,
    slots: int | None,
    alpha: float,
    ordered: jax.Array,
    rows: jax.Array,
    n: jax.Array,
    distinct: jax.Array,
    asked: jax.Array,
) -> Targets:
    ranked = rank_sorted(space == "exceedance", "float64", take(ordered, rows), n, distinct, slots)
    return exact_targets(space, alpha, ranked, asked)


def _batch(space: str, alpha: float, tally: Tally, *, is_condensed: bool) -> Outlined:
    asked = Readings.locate(tally.census.n, tally.census.n_valid, alpha)
    make = condensed_targets if is_condensed else exact_targets
    with np.errstate(all="ignore"):  # flows that span too many decades end in a status
        targets = make(space, alpha, tally.records, asked.days())  # type: ignore[arg-type]
    days = cast(Days, tally.records) if is_condensed and space == "exceedance" else None
    return Outlined(tally.rows, targets, tally.census, np.full(len(tally.rows), is_condensed), days)


def _as_call(space: str, groups: Sequence[Outlined]) -> Outlined:
    """Join groups, with their points in arrays of one shape."""
    slots = _host_slots(space)
    while slots < _final_slots(groups):
        slots *= 8
    tiles = slots // TILE + HOST_GAUGES * OUTLINE_TILES
    targets = joined_targets([group.targets for group in groups], tiles)
    rows, census, is_condensed = jax.tree.map(
        lambda *own: np.concatenate(own), *((g.rows, g.census, g.is_condensed) for g in groups)
    )
    days = next((group.days for group in groups if group.days is not None), None)
    return Outlined(rows, targets, census, is_condensed, days)


def _host_slots(space: str) -> int:
    return HOST_SLOTS if space == "exceedance" else _FLOW_SPACE_SLOTS


def _final_slots(groups: Sequence[Outlined]) -> int:
    return sum(slots_for(np.asarray(group.targets.layout.size)).sum() for group in groups)
