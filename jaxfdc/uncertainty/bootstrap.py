"""`bootstrap`: confidence intervals from resampled water years."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, stdtrit

from jaxfdc.batching.chunks import map_chunks, with_labels
from jaxfdc.curves.percentiles import Percentiles, parse_percentiles
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ties import Distinct, merge_rows
from jaxfdc.curves.weighted import all_days
from jaxfdc.errors import UsageError, check_choice, check_count, check_level, warn
from jaxfdc.fitting.engine import fit_records
from jaxfdc.fitting.judge import ModelFits
from jaxfdc.fitting.result import percentile_names
from jaxfdc.fitting.settings import FitSettings, make_settings
from jaxfdc.fitting.status import obstacle
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.models.model import Model, definition_of, rescale
from jaxfdc.models.registry import BUILT_IN, resolve_one
from jaxfdc.records.collection import Records, members, stacked
from jaxfdc.records.periods import check_water_years, water_year
from jaxfdc.records.record import Record
from jaxfdc.status import Status, Verdict
from jaxfdc.uncertainty import verdicts
from jaxfdc.uncertainty.bootstrap_result import Bootstrap, intervals, misses_warning
from jaxfdc.uncertainty.draws import generator
from jaxfdc.uncertainty.replicates import refit, tally
from jaxfdc.uncertainty.result import EMPIRICAL, Columns, Outcome, exceedances

PERCENTILES = (5, 10, 50, 90, 95)
_COLUMNS = ("estimate", "sd", "lower", "upper", "observed", "n_years", "replicates")


class BootstrapSettings(NamedTuple):
    fit: FitSettings  # with no model for the empirical curve
    replicates: int
    percent: tuple[float, ...]
    level: float
    water_year_start: int
    keep_draws: bool

    @property
    def model(self) -> Model | None:
        return next(iter(self.fit.models), None)


def bootstrap(
    flows: Flows,
    model: str | Model = "kosugi3",
    *,
    space: str | None = None,
    replicates: int = 1000,
    percentiles: Percentiles = PERCENTILES,
    exceedance: ArrayLike | None = None,
    level: float = 0.95,
    water_year_start: int = 10,
    keep_draws: bool = True,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> Bootstrap:
    r"""Confidence intervals for each gauge's quantiles, `p_zero` and any model's parameters.

    A replicate draws as many whole water years as the record has, with replacement. The intervals
    are the expanded percentile intervals of Hesterberg (2015, The American Statistician 69,
    371-386). For $Y$ years, each side leaves out a share $\Phi(-t \sqrt{Y / (Y - 1)})$ of the
    replicates, where $t$ is Student's quantile for `level` at $Y - 1$ degrees of freedom.

    For the river's flows, such as Q95, use the model `"empirical"`. A model's intervals are those
    of its fitted curve, and leave out its misfit. Where the record's own quantile lies outside such
    an interval, the row's note and one warning say so.

    Args:
        flows: as for `fit`, but with dates.
        model: `"empirical"` for the record's own curve, or one model to refit to each replicate.
        space: as for `fit`. By default, the model's own.
        replicates: resampled records for each gauge, up to 100,000.
        percentiles: the quantiles to give, as exceedances in percent. 95 is named Q95.
        exceedance: the same as probabilities, such as 0.95, in place of `percentiles`.
        level: how often an interval should cover the long-run value.
        water_year_start: the month in which a water year starts.
        keep_draws: with False only the table is kept, so that memory does not grow with the gauges.
        starts: as for `fit`.
        seed: with the gauge's id, this sets its random numbers.
        plotting_position: as for `fit`.

    Returns:
        The intervals, with a status for each gauge.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(1, years=20)
        >>> q95 = jaxfdc.bootstrap(flows, "empirical", percentiles=95).to_frame().iloc[-1]
        >>> q95["parameter"], bool(q95["lower"] < q95["estimate"] < q95["upper"])
        ('Q95', True)
    """
    if exceedance is not None:
        if percentiles is not PERCENTILES:
            raise UsageError("Give percentiles or exceedance, not both.")
        percentiles = percentile_names(100 * exceedances(exceedance))
    fit = curve_settings(model, space, starts, seed, plotting_position)
    settings = bootstrap_settings(fit, replicates, percentiles, level, water_year_start, keep_draws)
    result = bootstrap_records(settings, as_records(flows))
    if message := misses_warning([result._table]):
        warn(message)
    return result


def curve_settings(
    model: str | Model, space: str | None, starts: int, seed: int, plotting_position: str
) -> FitSettings:
    """`make_settings` for one model, or for none if the curve is the empirical one."""
    name = model.strip().lower() if isinstance(model, str) else None
    if name is not None and "," not in name and name != "all":
        check_choice("model", name, [EMPIRICAL, *BUILT_IN])
    chosen = resolve_one("kosugi2" if name == EMPIRICAL else model)
    settings = make_settings(chosen, space, starts, seed, plotting_position)
    return settings._replace(models=()) if name == EMPIRICAL else settings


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
    points = () if percent is None else tuple(percent.tolist())
    return BootstrapSettings(fit, int(replicates), points, level, int(month), bool(keep))


def bootstrap_records(settings: BootstrapSettings, records: Records) -> Bootstrap:
    chunks = map_chunks(partial(with_labels, partial(_bootstrap_chunk, settings)), records)
    model = settings.model
    parameters = model.parameters if model else ()
    about = {
        "rows": [*parameters, "p_zero", *percentile_names(settings.percent)],
        "exceedance": [percent / 100 for percent in settings.percent],
        "level": settings.level,
        "space": settings.fit.space_of(model) if model else "",
        "plotting_position": settings.fit.plotting_position,
        "water_year_start": settings.water_year_start,
        "seed": settings.fit.seed,
    }
    return Bootstrap._assemble(chunks, _COLUMNS, about, model, settings.keep_draws)


def draw_years(seed: int, record: Record, years: int, replicates: int) -> Floats:
    """How often each replicate has each year, as replicate x year."""
    picks = generator(seed, record).integers(years, size=(replicates, years))
    cells = picks + years * np.arange(replicates)[:, None]
    return np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape).astype(float)


class _Years(NamedTuple):
    """A record's valid flows by water year, and the years of its replicates."""

    values: Floats
    year: NDArray[np.intp]  # of each value, counted from 0
    repeats: Floats
    effective: int  # Kish's effective number, in which a stub of a year counts for little
    tail: float  # the share of the replicates that an interval leaves out on each side


def _bootstrap_chunk(settings: BootstrapSettings, chunk: Records) -> list[Outcome]:
    records = members(chunk)
    distinct = merge_rows(stacked(chunk))
    if settings.model is None:
        statuses = np.array([obstacle(record, 1) or "ok" for record in distinct], object)
        fits = ModelFits.blank(len(records), 0)._replace(status=statuses)
    else:
        (fits,), _ = fit_records(settings.fit, chunk)
    resample = partial(_resample, settings)
    return list(map(resample, records, distinct, fits.status, fits.params, fits.free))


def _resample(
    settings: BootstrapSettings,
    record: Record,
    distinct: Distinct,
    status: str,
    params: Floats,
    free: Floats,
) -> Outcome:
    arrays = {"flows": all_days(distinct), "fit": np.append(params, distinct.p_zero)}
    columns: Columns = {}
    if status not in (Status.OK, Status.AT_LIMIT):
        verdict = verdicts.unfitted(status)
    elif record.dates is None:
        verdict = verdicts.NO_DATES
    else:
        years = _draw(settings, record)
        columns["n_years"] = years.repeats.shape[1]
        wet_years = int(np.count_nonzero(np.bincount(years.year, years.values > 0)))
        if min(years.effective, wet_years) < verdicts.MIN_YEARS:
            verdict = verdicts.TOO_FEW_YEARS
        else:
            verdict, drawn = _replicates(settings, years, distinct, status, free)
            arrays |= drawn | {"tail": np.array([years.tail])}

    points = np.array(settings.percent) / 100
    columns |= intervals(settings.model, arrays, points, settings.fit.alpha)
    return Outcome(verdict, columns, arrays if settings.keep_draws else {})


def _draw(settings: BootstrapSettings, record: Record) -> _Years:
    assert record.dates is not None
    values, valid = record.values, ~np.isnan(record.values)
    year = water_year(record.dates[valid], settings.water_year_start)
    year = np.cumsum(np.diff(year, prepend=year[0]) != 0)
    days = 1.0 * np.bincount(year)
    count = max(days.sum() ** 2 / (days**2).sum(), 2)
    tail = ndtr(np.sqrt(count / (count - 1)) * stdtrit(count - 1, (1 - settings.level) / 2))
    repeats = draw_years(settings.fit.seed, record, len(days), settings.replicates)
    return _Years(values[valid], year, repeats, round(count), float(tail))


def _replicates(
    settings: BootstrapSettings, years: _Years, distinct: Distinct, status: str, free: Floats
) -> tuple[Verdict, dict[str, np.ndarray]]:
    """The verdict, and the arrays from which `intervals` reads the replicates."""
    wet, valid = (np.bincount(years.year, weights) for weights in (years.values > 0, None))
    p_zero = 1 - (years.repeats @ wet) / (years.repeats @ valid)
    verdict = verdicts.SHORT_RECORD if years.effective < verdicts.FEW_YEARS else verdicts.OK
    if settings.model is None:
        by_flow = years.year[np.argsort(years.values)]
        return verdict, {"draws": p_zero[:, None], "year": by_flow, "repeats": years.repeats}

    definition, space = definition_of(settings.model), settings.fit.space_of(settings.model)
    runs = tally(years.values, years.year, distinct, space)
    scaled, at_limit = refit(definition, space, settings.fit.alpha, runs, years.repeats, free)
    with np.errstate(all="ignore"):  # a parameter at a limit may overflow
        params = np.column_stack(rescale(definition, list(scaled.T), distinct.median, np))
    failed = ~np.isfinite(params).all(axis=1)
    params[failed] = np.nan
    if failed.mean() > (1 - settings.level) / 2:
        verdict = verdicts.REPLICATES_FAILED
    elif status == Status.AT_LIMIT or at_limit.mean() > years.tail:
        verdict = verdicts.REPLICATES_AT_LIMIT
    elif verdict is verdicts.OK and definition.parts > 1:
        verdict = verdicts.ONE_BASIN
    return verdict, {"draws": np.column_stack([params, p_zero])}
