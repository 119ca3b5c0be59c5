"""Bringing records into batches of targets, which is the one step that depends on the device."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple, cast

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.resident import padded_flows, source_of
from jaxfdc.curves.ranked import TILE, Census, rank_sorted, slots_for, sort_block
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
from jaxfdc.records.block import Block
from jaxfdc.records.collection import Records, blocks_of

# The most gauges in a batch of the host plan. With a third as many, Python's share of each step
# slows a large run by a tenth.
HOST_GAUGES = 432
HOST_SLOTS = 1 << 20  # of its final curves. A longer record takes 8 times as many, or 64 times...
_FLOW_SPACE_SLOTS = 1 << 19  # which have over twice the arrays, and are mostly condensed
_LEAST_DAYS = 1 << 10  # in a block
_BYTES_A_SLOT = 200  # with the working arrays of every stage, which the tests hold against XLA's


class Batch(NamedTuple):
    """Records with their targets. The facts are on the host."""

    rows: NDArray[np.intp]  # of the records that it starts with. On a device, others fill the call.
    targets: Targets
    census: Census
    is_condensed: NDArray[np.bool_]  # whether each final curve is, or has every day
    # In exceedance space, the sorted flows of the condensed records, in their order.
    days: Days | None = None


def outlined(space: str, alpha: float, tally: Tally, *, every_day: bool) -> Iterator[Batch]:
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


def in_calls(space: str, groups: Iterable[Batch]) -> Iterator[Batch]:
    """Groups of at most ``HOST_GAUGES`` records in all, joined in the shapes of the host plan."""
    waiting: list[Batch] = []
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


def empty_batch(settings: FitSettings, space: str) -> Batch:
    """One in the usual shape of the host plan, to compile for."""
    (tally,) = tallies(np.ones((1, 1)))
    return _as_call(space, [_batch(space, settings.alpha, tally.merged(), is_condensed=False)])


def device_batches(settings: FitSettings, records: Records) -> Iterator[Callable[[str], Batch]]:
    """Each block of flows goes to the device once. A batch for any space is made from it there."""

    def batch_in(rows: NDArray[np.intp], ordered: jax.Array, census: Census, space: str) -> Batch:
        rank = compiled(rank_sorted, space == "exceedance", "float64")
        ranked = rank(ordered, census.n, census.distinct)
        asked = Readings.locate(census.n, census.n_valid, settings.alpha)
        targets = compiled(exact_targets, space)(settings.alpha, ranked, asked.days())
        targets = targets._replace(facts=jax.device_get(targets.facts))
        return Batch(rows, targets, census, np.zeros(len(ordered), bool))

    for blocks, days in _similar_lengths(blocks_of(records)):
        rows = np.concatenate([block.labels.place for block in blocks])
        size = _gauges_a_call(settings, days, len(rows))
        for start in range(0, len(rows), size):
            ordered, census = compiled(sort_block)(padded_flows(blocks, start, size, days))
            yield partial(batch_in, rows[start : start + size], ordered, jax.device_get(census))


def _batch(space: str, alpha: float, tally: Tally, *, is_condensed: bool) -> Batch:
    asked = Readings.locate(tally.census.n, tally.census.n_valid, alpha)
    make = condensed_targets if is_condensed else exact_targets
    with np.errstate(all="ignore"):  # flows that span too many decades end in a status
        targets = make(space, alpha, tally.records, asked.days())  # type: ignore[arg-type]
    days = cast(Days, tally.records) if is_condensed and space == "exceedance" else None
    return Batch(tally.rows, targets, tally.census, np.full(len(tally.rows), is_condensed), days)


def _as_call(space: str, groups: Sequence[Batch]) -> Batch:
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
    return Batch(rows, targets, census, is_condensed, days)


def _host_slots(space: str) -> int:
    return HOST_SLOTS if space == "exceedance" else _FLOW_SPACE_SLOTS


def _final_slots(groups: Sequence[Batch]) -> int:
    return sum(slots_for(np.asarray(group.targets.layout.size)).sum() for group in groups)


def _similar_lengths(blocks: Sequence[Block]) -> Iterator[tuple[list[Block], int]]:
    """Groups with their padded length, so that one long record does not pad all the others."""
    lengths = np.array([max(block.flows.shape[1], _LEAST_DAYS) for block in blocks])
    sources = np.array([id(source_of(block)) for block in blocks])
    left = np.ones(len(blocks), bool)
    while left.any():
        longest = np.where(left, lengths, 0).argmax()
        alike = left & (8 * lengths > lengths[longest]) & (sources == sources[longest])
        yield (
            [blocks[k] for k in np.flatnonzero(alike).tolist()],
            1 << int(lengths[longest] - 1).bit_length(),
        )
        left &= ~alike


def _gauges_a_call(settings: FitSettings, slots: int, waiting: int) -> int:
    size = max(len(model.parameters) for model in settings.models)
    solver = 100 * (size + 1) ** 2 * max(settings.starts, LEAST_LANES)  # a dozen matrices a lane
    return batch_size(_BYTES_A_SLOT * slots + solver, waiting, host=HOST_GAUGES)
