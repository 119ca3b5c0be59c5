"""``bootstrap``: confidence intervals from resampled water years."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from jaxfdc.batching.chunks import map_chunks
from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.curves.ties import Distinct, merge_records
from jaxfdc.errors import check_count
from jaxfdc.fitting.study import FitSettings, ModelFits, fit_distinct, make_settings
from jaxfdc.models.model import Model, definition_of, rescale
from jaxfdc.models.registry import resolve_one
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import Records, members
from jaxfdc.records.empirical import parse_percentiles
from jaxfdc.records.periods import check_water_years, water_year
from jaxfdc.records.record import Record
from jaxfdc.uncertainty import status
from jaxfdc.uncertainty.bootstrap_result import Bootstrap, Replicates, quantities
from jaxfdc.uncertainty.gauges import Outcome, check_level, generator, interval
from jaxfdc.uncertainty.replicates import refit, tally

Percentiles = float | str | Iterable[float | str]


class BootstrapSettings(NamedTuple):
    fit: FitSettings
    replicates: int
    exceedance: tuple[float, ...]
    level: float
    water_year_start: int
    keep_draws: bool


def bootstrap(
    flows: Any,
    model: str | Model = "kosugi3",
    *,
    space: str = "exceedance",
    replicates: int = 1000,
    percentiles: Percentiles = (5, 10, 50, 90, 95),
    level: float = 0.95,
    water_year_start: int = 10,
    keep_draws: bool = True,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> Bootstrap:
    """Confidence intervals for each gauge's parameters, ``p_zero`` and fitted quantiles.

    A replicate draws as many whole water years as the record has, with replacement, and is fitted
    again. For Y years, an interval leaves out a share ``Phi(-sqrt(Y / (Y - 1)) t)`` of the
    replicates on each side, where t is Student's quantile for ``level`` at Y - 1 degrees.

    Args:
        flows: as for ``fit``, but with dates. ``space``, ``starts`` and ``plotting_position`` are
            also those of ``fit``.
        model: one name or model.
        replicates: resampled records for each gauge.
        percentiles: the quantiles to give, as exceedances in percent. 95 is named Q95.
        level: how often an interval should cover the long-run value.
        water_year_start: the month in which a water year starts.
        keep_draws: with False only the table is kept, so that memory does not grow with the gauges.
        seed: with the gauge's id, this sets its random numbers.

    Example:
        >>> import jaxfdc
        >>> intervals = jaxfdc.bootstrap(jaxfdc.synthetic_flows(1), "kosugi2", percentiles=95)
        >>> intervals.to_frame()["parameter"].tolist()
        ['a', 'b', 'p_zero', 'Q95']

    Reference: the expanded percentile interval of Hesterberg (2015), The American Statistician 69,
    371-386.
    """
    fit = make_settings(resolve_one(model), space, starts, seed, plotting_position)
    settings = bootstrap_settings(fit, replicates, percentiles, level, water_year_start, keep_draws)
    return bootstrap_records(settings, as_records(flows))


def bootstrap_settings(
    fit: FitSettings,
    replicates: int,
    percentiles: Percentiles,
    level: float,
    month: int,
    keep: bool,
) -> BootstrapSettings:
    level = check_level(level)
    # With fewer, even the lowest and the highest replicate span less than the level.
    check_count("replicates", replicates, minimum=max(int(np.ceil(2 / (1 - level) - 1.001)), 2))
    check_water_years(month, None)
    percent = parse_percentiles(percentiles)
    points = () if percent is None else tuple((percent / 100).tolist())
    return BootstrapSettings(fit, int(replicates), points, level, int(month), bool(keep))


def bootstrap_records(settings: BootstrapSettings, records: Records) -> Bootstrap:
    chunks = map_chunks(partial(_bootstrap_chunk, settings), records)
    return Bootstrap(records, [outcome for chunk in chunks for outcome in chunk], settings)


def draw_years(seed: int, record: Record, years: int, replicates: int) -> np.ndarray:
    """How often each replicate has each year, as replicate x year."""
    picks = generator(seed, record).integers(years, size=(replicates, years))
    cells = picks + years * np.arange(replicates)[:, None]
    return np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape).astype(float)


def _bootstrap_chunk(settings: BootstrapSettings, chunk: Records) -> list[Outcome]:
    records = members(chunk)
    distinct = merge_records(records)
    (fits,) = fit_distinct(settings.fit, distinct)
    return list(map(partial(_resample, settings), records, distinct, map(ModelFits, *fits)))


def _resample(
    settings: BootstrapSettings, record: Record, distinct: Distinct, fit: ModelFits
) -> Outcome:
    (model,), space = settings.fit.models, settings.fit.space
    tabulate = partial(quantities, model, settings.exceedance)
    columns = {"estimate": tabulate(fit.params[None], np.array([distinct.p_zero]))[0]}
    fitted = partial(Outcome, columns=columns, params=fit.params, p_zero=distinct.p_zero)
    if fit.status not in ("ok", "at_limit"):
        return fitted(status.unfitted(str(fit.status)))
    if record.dates is None:
        return fitted(status.NO_DATES)

    valid = ~np.isnan(record.values)
    year = water_year(record.dates[valid], settings.water_year_start)
    year = np.cumsum(np.diff(year, prepend=year[0]) != 0)
    years = tally(record.values[valid], year, distinct, space)
    # Kish's effective number, in which a stub of a year counts for little.
    count = years.valid.sum() ** 2 / (years.valid**2).sum()
    columns["n_years"] = len(years.valid)
    if min(round(count), years.counts.any(axis=1).sum()) < status.MIN_YEARS:
        return fitted(status.TOO_FEW_YEARS)

    definition, alpha = definition_of(model), PLOTTING_POSITIONS[settings.fit.plotting_position]
    repeats = draw_years(settings.fit.seed, record, len(years.valid), settings.replicates)
    refits = refit(definition, space, alpha, years, repeats, fit.free)
    tail = float(ndtr(np.sqrt(count / (count - 1)) * stdtrit(count - 1, (1 - settings.level) / 2)))
    with np.errstate(all="ignore"):  # a parameter at a limit may overflow
        params = np.column_stack(rescale(definition, list(refits.params.T), distinct.median, np))
        params[~np.isfinite(params).all(axis=1)] = np.nan
        values = tabulate(params, refits.p_zero)
        columns["sd"] = np.ma.masked_invalid(values).std(axis=0, ddof=1).filled(np.nan)
    columns["lower"], columns["upper"] = interval(values, tail)
    columns["replicates"] = refitted = np.isfinite(params[:, 0]).sum()

    allowed = (1 - settings.level) / 2 * settings.replicates
    if settings.replicates - refitted > allowed:
        verdict = status.REPLICATES_FAILED
    elif fit.status == "at_limit" or refits.at_limit.sum() > tail * settings.replicates:
        verdict = status.REPLICATES_AT_LIMIT
    elif round(count) < status.FEW_YEARS:
        verdict = status.SHORT_RECORD
    else:
        verdict = status.ONE_BASIN if definition.parts > 1 else status.OK
    kept = Replicates(params, refits.p_zero, tail) if settings.keep_draws else None
    return fitted(verdict, draws=kept)
