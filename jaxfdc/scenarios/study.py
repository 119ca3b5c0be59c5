"""`make_scenarios`: from records and multipliers to a table of curves."""

from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from jaxfdc.batching.chunks import map_chunks
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ties import Distinct, merge_rows
from jaxfdc.errors import UsageError, check_choice, warn
from jaxfdc.fitting.status import obstacle
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.streamed import snapshot
from jaxfdc.records.collection import (
    Records,
    labels,
    members,
    notes_of,
    origin_of,
    screened,
    stacked,
)
from jaxfdc.records.origin import stamped
from jaxfdc.scenarios.moments import check_case, from_lowest
from jaxfdc.scenarios.multipliers import MULTIPLIERS, STATISTICS, design
from jaxfdc.scenarios.result import Scenarios
from jaxfdc.scenarios.shapes import COLUMNS, Outcome, Settings, solve_all
from jaxfdc.status import Status, Verdict
from jaxfdc.study.caveats import warn_of_caveats
from jaxfdc.study.coverage import coverage_notes
from jaxfdc.text import counted

_ROWS_PER_CHUNK = 2**15
_MOVED = 1.05  # as a factor on a flood, of which less is within the error of its gauging


def make_scenarios(
    flows: Flows,
    *,
    center: ArrayLike = 1.0,
    spread: ArrayLike = 1.0,
    low: ArrayLike = 1.0,
    samples: int | None = None,
    seed: int = 0,
    case: str = "mean",
    low_percentile: float | str = 1,
    shape: str | None = None,
    dry: ArrayLike = 1.0,
    scale: ArrayLike | None = None,
) -> Scenarios:
    r"""Scale three statistics of every record, and find a curve that has them.

    The default is the Kosugi curve $Q = c + (a - c) e^{b z}$ of Yildiz, Milton, Brown and Rougé
    (2023), taken at the record's own plotting positions, so that a series with the record's dates
    has exactly the target statistics. That curve is not the river's own: even with multipliers of
    1 its largest flood differs, and it is dry on at most `low_percentile` percent of days. Each
    row's note gives both.

    `shape="record"` instead multiplies the flows up to the low flow $A$ by $g$, and turns a higher
    flow $x$ into $g A + k A ((x / A)^p - 1) / p$. Multipliers of 1 then give the record back, and
    dry days stay dry.

    A lower `center` with the same `spread` makes the floods larger, and a warning says so. To make
    every flow 20% lower, give `scale=0.8`.

    Args:
        flows: records, in any form that `fit` takes.
        center: multiplier of the mean, or in the median case of the median.
        spread: multiplier of the standard deviation, or in the median case of the CV.
        low: multiplier of the flow at `low_percentile`.
        samples: draw this many scenarios as a Latin hypercube. Each multiplier is then a number or
            a range `(least, greatest)`. Otherwise each is a number, or a list with one value for
            each scenario. All gauges get the same multipliers. There may be a million at most.
        seed: seed of the hypercube.
        case: `"mean"` or `"median"`.
        low_percentile: `"Q95"`, or in percent from the lowest flow: 5 for Q95, and at most 15.86.
        shape: `"kosugi"`, the default, or `"record"`, which is the default with `scale`.
        dry: multiplier of the share of dry days, for `shape="record"`.
        scale: multiplier of all flows alike, on top of any other multipliers.

    Returns:
        A curve for each gauge and scenario. A scenario that no curve can meet keeps its row, with
        the status `infeasible` and the condition that failed.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(3, years=5)
        >>> drier = jaxfdc.make_scenarios(flows, center=0.7, spread=1.5, low=0.5)
        >>> series = drier.series("perennial_000")[0]
        >>> round(float(series.mean() / flows["perennial_000"].mean()), 6)
        0.7
        >>> same = jaxfdc.make_scenarios(flows, shape="record").series("intermittent_002")[0]
        >>> float((same - flows["intermittent_002"]).abs().max())
        0.0
    """
    multipliers = design(center, spread, low, samples, seed, dry, scale, case)
    settings = make_settings(multipliers, case, low_percentile, usual_shape(shape, scale))
    result = scenarios_of(settings, snapshot(as_records(flows)))
    warn_of_floods([result._table])
    return result


def usual_shape(shape: str | None, scale: object) -> str:
    """Give the shape that was asked for. Only the record's own can scale all its flows alike."""
    if shape is not None:
        return shape
    return "kosugi" if scale is None else "record"


def warn_of_floods(tables: Iterable[pd.DataFrame]) -> None:
    """Warn once if the largest flood moves against the center, which few would expect."""
    count = 0
    ratios = []
    for table in tables:
        count += len(table)
        peak, center = table["peak_ratio"], table["center_factor"]
        is_against = ((center < 1) & (peak > _MOVED)) | ((center > 1) & (peak < 1 / _MOVED))
        ratios.append(peak[is_against].to_numpy())
    if len(against := np.concatenate(ratios)):
        furthest = against[abs(np.log(against)).argmax()]
        warn(
            f"In {len(against):,} of {counted(count, 'scenario')} the largest flood moves against "
            f"the center, to as far as {furthest:.2g} times the record's (see peak_ratio), as the "
            "spread does not follow the center. To scale all flows alike, give scale (--scale)."
        )


def make_settings(
    multipliers: Floats, case: str, low_percentile: float | str, shape: str = "kosugi"
) -> Settings:
    percent = from_lowest(low_percentile)
    if not isinstance(percent, Real):
        raise UsageError(f"low_percentile must be one number, not {low_percentile!r}.")
    check_case(case, percent)
    check_choice("shape", shape, COLUMNS)
    if shape == "kosugi" and (multipliers[-1] != 1).any():
        raise UsageError(
            'A Kosugi curve has no dry days to scale. Add shape="record" (--shape record).'
        )
    return Settings(multipliers, case, float(percent), shape)


def scenarios_of(settings: Settings, records: Records) -> Scenarios:
    return Scenarios(scenario_table(settings, records), records)


def scenario_table(settings: Settings, records: Records) -> pd.DataFrame:
    """One row for each record and scenario, in that order."""
    gauges = int(np.clip(_ROWS_PER_CHUNK // settings.multipliers.shape[1], 1, 64))
    chunks = map_chunks(partial(_chunk_table, settings), records, gauges, device_gauges=gauges)
    table = pd.concat(chunks, ignore_index=True)
    warn_of_caveats(table)
    return stamped(table, origin_of(records))


def _chunk_table(settings: Settings, chunk: Records) -> pd.DataFrame:
    chunk = screened(chunk)
    records, count = members(chunk), settings.multipliers.shape[1]
    distinct, names = merge_rows(stacked(chunk)), COLUMNS[settings.shape]
    outcomes = _outcomes(settings, distinct)
    owner, scenario = np.divmod(np.arange(len(records) * count), count)

    def text(choices: Sequence[str] | pd.Series, chosen: np.ndarray) -> ExtensionArray:
        return pd.Series(choices, dtype="str").array.take(chosen)

    numbers = np.hstack([np.empty((len(names), 0)), *(outcome.numbers for outcome in outcomes)])
    first_verdict = np.cumsum([0] + [len(outcome.verdicts) for outcome in outcomes])
    verdict = first_verdict[owner] + np.array([o.verdict for o in outcomes], np.intp).ravel()
    statuses = [v.status.value for outcome in outcomes for v in outcome.verdicts]
    remarks = notes_of(chunk) + coverage_notes(chunk)
    notes = [v.note(own) for own, o in zip(remarks, outcomes, strict=True) for v in o.verdicts]
    factors = STATISTICS if settings.shape == "kosugi" else MULTIPLIERS
    columns = {
        **{name: text(column, owner) for name, column in labels(chunk).items()},
        "scenario": scenario,
        "status": text(statuses, verdict),
        **{f"{name}_factor": settings.multipliers[k, scenario] for k, name in enumerate(factors)},
        **dict(zip(names, numbers, strict=True)),
        "n_valid": np.array([d.n_valid for d in distinct], np.int64)[owner],
        "p_zero": np.array([d.p_zero for d in distinct], float)[owner],
        "shape": text([settings.shape], 0 * owner),
        "case": text([settings.case], 0 * owner),
        "low_percentile": np.full(len(owner), settings.low_percentile),
        "unit": text([record.unit or "" for record in records], owner),
        "note": text(notes, verdict),
    }
    return pd.DataFrame(columns, copy=False)


def _outcomes(settings: Settings, records: Sequence[Distinct]) -> list[Outcome]:
    count = settings.multipliers.shape[1]
    obstacles = [obstacle(d, 0 if len(d.flows) > 1 or d.n < d.n_valid else 1) for d in records]
    solved = solve_all(settings, [d for d, o in zip(records, obstacles, strict=True) if not o])

    def blank(status: Status) -> Outcome:
        equal = "All flows are equal, so there is no spread to scale."
        verdict = Verdict(status, equal if status is Status.CONSTANT else None)
        numbers = np.full((len(COLUMNS[settings.shape]), count), np.nan)
        return Outcome(numbers, [verdict], np.zeros(count, np.intp))

    return [blank(Status(status)) if status else next(solved) for status in obstacles]
