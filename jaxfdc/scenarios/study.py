"""``make_scenarios``: from records and multipliers to a table of Kosugi parameters."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.chunks import map_chunks
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.ties import Distinct, merge_records
from jaxfdc.errors import UsageError
from jaxfdc.fitting.status import obstacle
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import Records, labels, members
from jaxfdc.records.record import Record
from jaxfdc.scenarios.finite import days_around, positions, solve_finite
from jaxfdc.scenarios.flooring import achieved_statistics
from jaxfdc.scenarios.moments import check_case
from jaxfdc.scenarios.multipliers import STATISTICS, design
from jaxfdc.scenarios.result import Scenarios
from jaxfdc.scenarios.status import ADVICE, explain

_BLOCK = 1024  # scenarios in one call of the kernel
_ROWS_PER_CHUNK = 2**15
_NUMBERS = (
    *STATISTICS,
    *"abc",
    *(f"achieved_{name}" for name in (*STATISTICS, "p_zero")),
    *(f"continuous_{name}" for name in "abc"),
    "shortfall",
)
_STATUSES = list(ADVICE)


class ScenarioSettings(NamedTuple):
    multipliers: NDArray[np.float64]  # statistic x scenario
    case: str
    low_percentile: float


class _Gauge(NamedTuple):
    """One record's scenarios."""

    numbers: NDArray[np.float64]  # column x scenario
    status: NDArray[np.intp]  # places in _STATUSES
    notes: list[str]
    note: NDArray[np.intp]  # places in notes


def make_scenarios(
    flows: Any,
    *,
    center: ArrayLike = 1.0,
    spread: ArrayLike = 1.0,
    low: ArrayLike = 1.0,
    samples: int | None = None,
    seed: int = 0,
    case: str = "mean",
    low_percentile: float = 1,
) -> Scenarios:
    """Scale three statistics of every record, and find the Kosugi curve that has them.

    The curve is ``Q = c + (a - c) exp(b z)``, taken at the record's own plotting positions, so that
    a series with the record's dates has exactly the target statistics.

    Args:
        flows: records, in any form that ``fit`` takes.
        center: multiplier of the mean, or in the median case of the median.
        spread: multiplier of the standard deviation, or in the median case of the CV.
        low: multiplier of the flow at ``low_percentile``.
        samples: draw this many scenarios as a Latin hypercube. Each multiplier is then a number or
            a range ``(least, greatest)``. Otherwise each is a number, or a list with one value for
            each scenario. All gauges get the same multipliers.
        seed: seed of the hypercube.
        case: ``"mean"`` or ``"median"``.
        low_percentile: 1 for Q99, 5 for Q95, or any other above 0 and up to 15.86.

    A scenario that no curve can meet keeps its row, with the condition that failed.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(1)
        >>> drier = jaxfdc.make_scenarios(flows, center=0.7, spread=1.5, low=0.5)
        >>> series = drier.series("perennial_000")[0]
        >>> round(float(series.mean() / flows["perennial_000"].mean()), 6)
        0.7

    Reference: Yildiz, Rougé, Milton and Brown, "Statistical generation of climate-perturbed flow
    duration curves", supplement.
    """
    settings = make_settings(design(center, spread, low, samples, seed), case, low_percentile)
    records = as_records(flows)
    return Scenarios(scenario_table(settings, records), records)


def make_settings(
    multipliers: NDArray[np.float64], case: str, low_percentile: float
) -> ScenarioSettings:
    if not isinstance(low_percentile, Real):
        raise UsageError(f"low_percentile must be one number, not {low_percentile!r}.")
    check_case(case, low_percentile)
    return ScenarioSettings(multipliers, case, float(low_percentile))


def scenario_table(settings: ScenarioSettings, records: Records) -> pd.DataFrame:
    """One row for each record and scenario, in that order."""
    gauges = int(np.clip(_ROWS_PER_CHUNK // settings.multipliers.shape[1], 1, 64))
    chunks = map_chunks(partial(_chunk_table, settings), records, gauges)
    return pd.concat(chunks, ignore_index=True)


def _chunk_table(settings: ScenarioSettings, chunk: Records) -> pd.DataFrame:
    records, count = members(chunk), settings.multipliers.shape[1]
    distinct = merge_records(records)
    gauges = [_solve(settings, *pair) for pair in zip(records, distinct, strict=True)]
    owner, scenario = np.divmod(np.arange(len(records) * count), count)
    first_note = np.cumsum([0] + [len(gauge.notes) for gauge in gauges])

    def joined(parts: list[np.ndarray], *empty_shape: int) -> np.ndarray:
        return np.concatenate([np.empty((*empty_shape, 0), np.intp), *parts], axis=-1)

    def text(choices: Sequence[str] | pd.Series, chosen: np.ndarray) -> Any:
        return pd.array(choices, dtype="str").take(chosen)

    numbers = joined([gauge.numbers for gauge in gauges], len(_NUMBERS)).astype(float, copy=False)
    factors = zip(STATISTICS, settings.multipliers[:, scenario], strict=True)
    notes = [note for gauge in gauges for note in gauge.notes]
    columns = {
        **{name: text(column, owner) for name, column in labels(chunk).items()},
        "scenario": scenario,
        "status": text(_STATUSES, joined([gauge.status for gauge in gauges])),
        **{f"{name}_factor": values for name, values in factors},
        **dict(zip(_NUMBERS, numbers, strict=True)),
        "n_valid": np.array([d.n_valid for d in distinct], np.int64)[owner],
        "p_zero": np.array([d.p_zero for d in distinct], float)[owner],
        "case": text([settings.case], 0 * owner),
        "low_percentile": np.full(len(owner), settings.low_percentile),
        "unit": text([record.unit or "" for record in records], owner),
        "note": text(notes, first_note[owner] + joined([gauge.note for gauge in gauges])),
    }
    return pd.DataFrame(columns, copy=False)


def _solve(settings: ScenarioSettings, record: Record, distinct: Distinct) -> _Gauge:
    count = settings.multipliers.shape[1]
    shortfall = np.full(count, np.nan)
    is_varied = len(distinct.flows) > 1 or distinct.n < distinct.n_valid
    if status := obstacle(distinct, 0 if is_varied else 1):
        first = np.zeros(count, np.intp)
        note = "; ".join((*record.notes, ADVICE[status]))
        blank = np.tile(shortfall, (len(_NUMBERS), 1))
        return _Gauge(blank, first + _STATUSES.index(status), [note], first)

    with np.errstate(over="ignore"):
        targets = _statistics(settings, distinct)[:, None] * settings.multipliers
    days = positions(distinct.n_valid, settings.low_percentile)
    solved = map_blocks(partial(compiled(solve_finite, settings.case), days), targets.T, _BLOCK)
    infeasible = np.flatnonzero(np.isnan(solved.params[:, 0]))
    shortfall[infeasible], reasons = explain(settings.case, targets, solved, infeasible)
    achieved = achieved_statistics(settings.case, days, solved)
    note = (achieved[-1] > 0).astype(np.intp)
    note[infeasible] = 2 + np.arange(len(infeasible))
    notes = ["; ".join(filter(None, (*record.notes, s))) for s in ("", ADVICE["floored"], *reasons)]
    found = (solved.params.T, achieved, solved.continuous.T)
    status_place = np.minimum(note, 2)  # ok, floored and infeasible lead _STATUSES
    return _Gauge(np.vstack([targets, *found, shortfall]), status_place, notes, note)


def _statistics(settings: ScenarioSettings, distinct: Distinct) -> NDArray[np.float64]:
    """The record's center, spread and low flow. Negative flows count as 0."""
    n, dry = distinct.n_valid, distinct.n_valid - distinct.n
    flows, counts = np.append(0.0, distinct.flows), np.append(dry, distinct.counts)
    mean = (flows * (counts / n)).sum()
    cv = np.sqrt(((flows / mean - 1) ** 2 * counts).sum() / n)
    ranks, shares = days_around((settings.low_percentile, 50), n)
    low, median = (shares * flows[distinct.borders.searchsorted(ranks - dry, "right")]).sum(axis=1)
    return np.array([mean, cv * mean, low] if settings.case == "mean" else [median, cv, low])
