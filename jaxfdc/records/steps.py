"""Uneven time steps: how long each value lasts, and an even step on which all weigh the same.

A value lasts until the next one, unless that interval is a gap. Nothing in a record tells a gap
from a longer step, so it takes evidence: a logger keeps its step or sets it by the flow, whereas
gaps come singly and at any flow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.records.calendars import DAY, Ticks

Mask = NDArray[np.bool_]

_ALIKE = 1.12  # spans the months, days with a change of clocks, and a logger's jitter
_SHORTEST_RUN = 3
_CHANCE = 1e-3  # that missing rows pass for a longer step anywhere in a record
_SOME_GAPS, _MANY_GAPS = 0.05, 0.2  # shares of the intervals
_CLASSES, _CHI_SQUARED = 10, 45  # which chance passes once in a million times
_NEIGHBOURS = 41
_NEGLIGIBLE = 1e-3  # the share of the time that equal weights may put on the wrong values
_FEWEST_SLOTS, _SLOTS_A_VALUE = 2**17, 4
_ROUND_STEPS = 1_000_000 * np.array(
    [1, 2, 5, 10, 15, 30, *(60 * m for m in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440))]
)


class Even(NamedTuple):
    """Slots of one length. Each holds the value that was in force when it began."""

    rows: NDArray[np.intp]
    ticks: Ticks
    step: int


def may_be_uneven(ticks: Ticks) -> bool:
    """False if no values on these stamps could call for weights. It is quick where that is so."""
    return _inferred(ticks) is not None or _share_of_gaps(ticks) >= _SOME_GAPS


def durations(ticks: Ticks, values: NDArray[np.floating]) -> Ticks | None:
    """How long each value lasts, and 0 for a missing one. None if equal weights are right.

    Rows without a value are passed over, since a table has one wherever another gauge logged.
    """
    if not may_be_uneven(ticks):
        return None
    rows = np.flatnonzero(~np.isnan(values))
    own = _inferred(ticks[rows])
    if _share_of_gaps(ticks[rows]) >= _SOME_GAPS:
        steps = np.diff(ticks[rows])
        least = np.full(len(rows), steps.min()) if own is None else own
        if _follow_the_flow(steps > 1.5 * least[:-1], values[rows]):
            own = np.maximum(least, _less_gaps(steps, np.zeros(len(steps), bool), by_day=False))
    if own is None:
        return None
    if len(rows) > 0.9 * len(ticks):  # then a lone empty row is the logger's own mark of a gap
        marked = np.flatnonzero(np.diff(rows) == 2)
        own[marked] = np.minimum(own[marked], ticks[rows[marked] + 1] - ticks[rows[marked]])
    spans = np.zeros_like(ticks)
    spans[rows] = own
    return spans


def are_alike(spans: Ticks) -> bool:
    """Whether values that last so long weigh the same, whichever of them are missing."""
    return not len(spans) or bool(spans.max() < _ALIKE * spans.min())


def matter(spans: Ticks) -> bool:
    """Whether values that last so long must be weighted."""
    if are_alike(spans):
        return False
    usual = np.median(spans)
    weights = np.where(_alike(spans, usual), usual, spans)
    return bool(np.abs(weights / weights.sum() - 1 / len(spans)).sum() / 2 > _NEGLIGIBLE)


def doubt_of_gaps(ticks: Ticks) -> tuple[str, ...]:
    """A note on very many gaps, which may yet be a logger's way of saying that nothing changed."""
    if (share := _share_of_gaps(ticks)) < _MANY_GAPS:
        return ()
    least = np.diff(ticks).min()
    return (
        f"{share:.0%} of the intervals are longer than {spelled(least)} and count as gaps; "
        "if a value holds until the next, fill them forward",
    )


def on_even_step(ticks: Ticks, spans: Ticks) -> Even:
    """Exact where a common step divides all durations, and needs few enough slots.

    Otherwise the step is as fine as that number of slots allows, and a duration is off by under
    one step, as often up as down. Gaps get no slots.
    """
    if not (spans % DAY).any():
        ticks = ticks // DAY * DAY
    since = ticks - ticks[0]
    step = int(np.gcd.reduce(np.concatenate([since[spans > 0], spans])))
    finest = spans.sum() / max(_FEWEST_SLOTS, _SLOTS_A_VALUE * len(ticks))
    if step < finest:
        step = int(_ROUND_STEPS[min(_ROUND_STEPS.searchsorted(finest), len(_ROUND_STEPS) - 1)])
    first = -(-since // step)
    counts = -(-(since + spans) // step) - first
    rows = np.repeat(np.arange(len(ticks)), counts)
    slots = np.arange(len(rows)) + (first - (counts.cumsum() - counts))[rows]
    return Even(rows, ticks[0] + slots * step, step)


def spelled(span: float) -> str:
    """A duration for a message, such as ``15 min``."""
    units = ((DAY, "d"), (DAY // 24, "h"), (DAY // 1440, "min"), (1_000_000, "s"))
    size, name = next((unit for unit in units if span >= unit[0]), units[-1])
    return f"{span / size:.3g} {name}"


def _inferred(ticks: Ticks) -> Ticks | None:
    if len(ticks) <= _SHORTEST_RUN or _is_plainly_even(ticks):
        return None
    steps, days = np.diff(ticks), np.diff(ticks // DAY)
    if by_day := bool(days.all()):  # the hour at which a day's value was read says nothing
        steps = days * DAY
    kept = _kept_up(steps) & (steps <= 31 * DAY)
    one_pace = not kept.any() or steps[kept].max() < 1.5 * steps[kept].min()
    if one_pace and (by_day or _fills_a_grid(steps)):
        return None
    spans = _less_gaps(steps, kept, by_day)
    return spans if matter(spans) else None


def _is_plainly_even(ticks: Ticks) -> bool:
    """The quick answer for nearly all records: one step, and gaps that come alone or in pairs."""
    if ticks[1] - ticks[0] == DAY and ticks[-1] - ticks[0] == DAY * (len(ticks) - 1):
        return True
    steps = ticks[1:] - ticks[:-1]
    longer = np.flatnonzero(steps != (least := steps.min()))
    if 2 * len(longer) > len(steps) or (steps[longer] % least).any():
        return False
    return not (longer[_SHORTEST_RUN - 1 :] - longer[: 1 - _SHORTEST_RUN] < _SHORTEST_RUN).any()


def _share_of_gaps(ticks: Ticks) -> float:
    """How many intervals are well over the shortest. None are in a daily or a very short record."""
    if len(ticks) < 100 or ticks[-1] - ticks[0] == (len(ticks) - 1) * (ticks[1] - ticks[0]):
        return 0.0
    steps = ticks[1:] - ticks[:-1]
    return 0.0 if (least := steps.min()) > DAY / 2 else float(np.mean(steps > 1.5 * least))


def _follow_the_flow(is_gap: Mask, values: NDArray[np.floating]) -> bool:
    """Whether seeming gaps depend on the flow, as where a logger leaves out unchanged values."""
    if not 2 * _CLASSES <= is_gap.sum() < len(is_gap):
        return False
    flows = values[:-1]
    classes = np.sort(flows).searchsorted(flows) * _CLASSES // len(flows)
    expected = np.bincount(classes) * (share := is_gap.mean())
    excess = np.bincount(classes, is_gap) - expected
    return bool((excess**2 / np.where(expected, expected, 1)).sum() / (1 - share) > _CHI_SQUARED)


def _kept_up(steps: Ticks) -> Mask:
    """Which intervals lie in a run of like ones that is too long to come from missing rows.

    If rows go missing at random, an interval is m steps long with a chance of at most 1 / (2 m).
    """
    run = np.append(0, np.cumsum(~_alike(steps[1:], steps[:-1])))
    length = np.bincount(run)[run]
    if not (repeated := length >= _SHORTEST_RUN).any():
        return repeated
    multiple = steps / steps[repeated].min()
    unlikely = length * np.log(2 * multiple) > np.log(len(steps) / _CHANCE)
    return repeated & ((multiple < 1.5) | unlikely)


def _fills_a_grid(steps: Ticks) -> bool:
    """Whether the shortest interval is the most common one, and the others are multiples of it."""
    least = np.median(steps[_alike(steps, steps.min())])
    multiples = np.round(steps / least)
    on_grid = np.abs(steps - multiples * least) < (_ALIKE - 1) * least
    counts = np.unique(multiples, return_counts=True)[1]
    return bool(on_grid.all() and counts[0] > 1 and counts.argmax() == 0)


def _less_gaps(steps: Ticks, kept: Mask, by_day: bool) -> Ticks:
    """The intervals, with each gap cut down to the step around it, and one more for the end."""
    from scipy import ndimage  # slow to import

    steady = np.zeros(len(steps), bool)
    limit = usual = steps
    if kept.any():
        places, rows = np.flatnonzero(kept), np.arange(len(steps))
        usual = steps[places[(places.searchsorted(rows, "right") - 1).clip(0)]]
        coming = steps[places[places.searchsorted(rows).clip(max=len(places) - 1)]]
        limit = 1.5 * np.maximum(usual, coming)
        on_step = _alike(steps, usual) | _alike(steps, coming)
        steady = by_day | (ndimage.uniform_filter1d(on_step.astype(float), _NEIGHBOURS) > 0.5)
    if not steady.all():  # a logger that writes when the level changes keeps no step
        middle, long = (
            ndimage.percentile_filter(steps, share, _NEIGHBOURS, mode="mirror")
            for share in (50, 90)
        )
        free = np.maximum(5 * long, 2 * np.quantile(steps, 0.99, method="lower"))
        limit, usual = np.where(steady, limit, free), np.where(steady, usual, middle)
    spans = np.where(kept | (steps <= limit), steps, usual)
    return np.append(spans, spans[-1])


def _alike(one: Ticks, other: Ticks | np.number) -> Mask:
    return (one < _ALIKE * other) & (other < _ALIKE * one)
