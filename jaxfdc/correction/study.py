"""`correct` and `train_mapping`: from simulations and their targets to corrected flows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxfdc.batching.devices import parallel
from jaxfdc.correction.corrected_series import Corrected, apply_gauge
from jaxfdc.correction.gauge_mapping import train_gauge
from jaxfdc.correction.quantile_mapping import QuantileMapping
from jaxfdc.correction.result import Correction, gather, warn_of
from jaxfdc.correction.settings import Period, Settings, check_period, make_settings
from jaxfdc.correction.targets import Target, Targets, as_targets, pair_up, simulations
from jaxfdc.errors import warn
from jaxfdc.io.flows import Flows
from jaxfdc.records.origin import combined, stored_step
from jaxfdc.records.record import Record

Pair = tuple[Record, Target | None]

_YEAR = np.timedelta64(360, "D")


def correct(
    simulated: Flows,
    target: Targets,
    *,
    by: str | None = None,
    tails: str = "both",
    train: Period | None = None,
    offset: float = 0.0,
    method: str = "quantile",
    window_years: int = 30,
) -> Correction:
    """Rescale simulated flows to target curves, and keep their dates and gaps.

    Each day takes the target's flow at its own Weibull exceedance (Farmer, Over and Kiang 2018).
    Delta mapping multiplies that by the change which the model projects at that exceedance
    (Cannon, Sobie and Murdock 2015). `correct_flows` has the formulas.

    Args:
        simulated: flows in any form that `fit` takes.
        target: observed flows in such a form; `Fits` of one model; a table with `exceedance` and
            `flow`, as `RegionalModel.predict` gives; an `Extension`; or the rows of one scenario.
            Gauges are matched by id. A lone simulation takes a lone target whatever its id.
        by: `"month"` corrects each calendar month on its own. With `train`, a month with under
            ten years of training borrows from its neighbours.
        tails: `"upper"` leaves the flows up to the median as they are.
        train: the first and last date, such as `("1981", "1997")`. Ranks and an observed target
            then come from that period alone, and the mapping is applied to all days. Without it
            the whole simulation takes the target's distribution, which erases a projected change.
        offset: added to the target's flows before taking logarithms, and taken off again.
        method: `"quantile"` gives equal flows equal results, in any year. `"delta"` keeps each
            quantile's relative change outside the training period, and needs `train`.
        window_years: for `"delta"`, the length of the moving window in which a year is ranked.

    Returns:
        The corrected flows, with a status for each gauge.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(3, years=5)
        >>> simulated = 0.8 * observed**0.7
        >>> options = {"train": ("1990", "1992"), "method": "delta"}
        >>> plain = jaxfdc.correct(simulated, observed, **options).flows
        >>> simulated.loc["1993":] *= 1.2
        >>> wetter = jaxfdc.correct(simulated, observed, **options).flows
        >>> (wetter.loc["1993":].mean() / plain.loc["1993":].mean()).round(2).tolist()
        [1.2, 1.2, 1.2]
    """
    settings = make_settings(by, tails, offset, method, window_years)
    check_period(train, method)
    result = correct_each(settings, pair_up(simulations(simulated), as_targets(target), by), train)
    warn_of(result.summary)
    return result


def train_mapping(
    simulated: Flows,
    target: Targets,
    *,
    by: str | None = None,
    tails: str = "both",
    train: Period | None = None,
    offset: float = 0.0,
    method: str = "quantile",
    window_years: int = 30,
) -> QuantileMapping:
    """Learn a bias correction once, to save it and to apply it to other runs.

    Applying the mapping to `simulated` gives what `correct` does with the same `train`.

    Args:
        simulated: the run that covers the target's years, in any form that `fit` takes.
        target: observed flows or curves, as for `correct`.
        by: `"month"` trains each calendar month on its own, or with its neighbours.
        tails: `"upper"` leaves the flows up to the median as they are.
        train: the first and last date. By default, all days on which both sides have a value.
        offset: added to the target's flows before taking logarithms, and taken off again.
        method: `"quantile"` or `"delta"`, as for `correct`.
        window_years: for `"delta"`, the length of the moving window in which a year is ranked.

    Returns:
        The mapping of each gauge.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(3, years=5)
        >>> mapping = jaxfdc.train_mapping(0.5 * observed, observed, train=("1990", "1992"))
        >>> mapping.apply(0.45 * observed).summary["status"].tolist()
        ['ok', 'ok', 'ok']
    """
    settings = make_settings(by, tails, offset, method, window_years)
    check_period(train)
    mapping = train_each(settings, pair_up(simulations(simulated), as_targets(target), by), train)
    warn_of(mapping.to_frame())
    return mapping


def train_each(settings: Settings, pairs: Sequence[Pair], period: Period | None) -> QuantileMapping:
    period = (None, None) if period is None else period
    trained = parallel(lambda pair: train_gauge(settings, *pair, period), pairs)
    gauges = list(trained)
    origins = (
        replace(record.origin, unit=own.unit or None, step_days=stored_step(own.step_days))
        for (record, _), own in zip(pairs, gauges, strict=True)
        if own.matched
    )
    return QuantileMapping(settings, gauges, combined(origins))


def correct_each(settings: Settings, pairs: Sequence[Pair], period: Period | None) -> Correction:
    """Each gauge's mapping is used and dropped, as all of them would outweigh the flows."""

    def corrected(pair: Pair) -> Corrected:
        trained = train_gauge(settings, *pair, period)
        return apply_gauge(settings, trained, pair[0], own=period is None)

    if period is None and any(_outlasts(*pair) for pair in pairs):
        warn(
            "The simulation runs beyond the observed years, and all of it takes their "
            "distribution, so any change that it projects is erased. To keep it, give train "
            '(--train) and method="delta" (--method delta).'
        )
    return gather([record for record, _ in pairs], list(parallel(corrected, pairs)))


def _outlasts(record: Record, target: Target | None) -> bool:
    """Whether the simulation has values a year or more beyond the observations."""
    if not isinstance(target, Record) or record.dates is None or target.dates is None:
        return False
    own, known = record.dates[np.isfinite(record.values)], target.dates[np.isfinite(target.values)]
    return bool(len(own) and len(known) and max(known[0] - own[0], own[-1] - known[-1]) > _YEAR)
