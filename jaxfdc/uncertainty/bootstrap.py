"""`bootstrap`: confidence intervals from resampled water years."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfdc.batching.batches import Batch, Call, Rows, map_batches
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.placing import Cost, placed_records
from jaxfdc.curves.interpolation import read_within
from jaxfdc.curves.percentiles import Percentiles, parse_percentiles
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, check_choice, check_count, check_level, warn
from jaxfdc.fitting.judge import ModelFits
from jaxfdc.fitting.method import fit_batch
from jaxfdc.fitting.result import percentile_names
from jaxfdc.fitting.settings import FitSettings, make_settings
from jaxfdc.fitting.status import obstacles
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.io.flows import Flows
from jaxfdc.io.options import Source
from jaxfdc.io.streamed import selected
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import BUILT_IN, resolve_one
from jaxfdc.records.collection import Records, blocks_of, column_of, in_order, origin_of
from jaxfdc.records.notes import Objects, as_objects
from jaxfdc.records.selection import Selection
from jaxfdc.status import Status
from jaxfdc.study.verdicts import Verdicts
from jaxfdc.study.volumes import DESIGN, Size, Volumes
from jaxfdc.uncertainty import verdicts
from jaxfdc.uncertainty.bootstrap_result import Bootstrap, misses_warning, remarks
from jaxfdc.uncertainty.draws import seeds_of
from jaxfdc.uncertainty.refits import Refitting
from jaxfdc.uncertainty.replicates import Kept, Resampling, Spread, resample_fits, resample_flows
from jaxfdc.uncertainty.result import EMPIRICAL, Outcomes, exceedances
from jaxfdc.uncertainty.rounding import rounding_steps_of
from jaxfdc.uncertainty.volume_rows import with_volumes
from jaxfdc.uncertainty.years import Years, effective_years, expanded_tail, water_years

PERCENTILES = (5, 10, 50, 90, 95)
_COLUMNS = ("estimate", "sd", "lower", "upper", "observed", "n_years", "replicates")


class BootstrapSettings(NamedTuple):
    fit: FitSettings  # with no model for the empirical curve
    replicates: int
    percent: tuple[float, ...]
    level: float
    keep_draws: bool
    volumes: Volumes = Volumes()

    @property
    def model(self) -> Model | None:
        return next(iter(self.fit.models), None)

    @property
    def exceedance(self) -> Floats:
        return np.array(self.percent, float) / 100

    @property
    def cost(self) -> Cost:
        """A core takes some 10 µs for each replicate and parameter."""
        parameters = len(self.model.parameters) if self.model else 1
        return self.fit.cost.plus(per_gauge=10e-6 * self.replicates * parameters, compiling=15)


def bootstrap(
    flows: Flows,
    model: str | Model = "kosugi3",
    *,
    space: str | None = None,
    replicates: int = 1000,
    percentiles: Percentiles = PERCENTILES,
    exceedance: ArrayLike | None = None,
    level: float = 0.95,
    water_year_start: int | None = None,
    keep_draws: bool = True,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
    mean: bool = False,
    capacity: Size | None = None,
    reserved: Size | None = None,
    minimum: float = 0.0,
    attributes: Source | None = None,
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
        water_year_start: the month in which a water year starts. By default it is that of
            `select`, or else October.
        keep_draws: with False only the table is kept, so that memory does not grow with the gauges.
        starts: as for `fit`.
        seed: with the gauge's id, this sets its random numbers.
        plotting_position: as for `fit`.
        mean: add a row for `mean_flow`.
        capacity: add a row for `intake_flow`, the mean flow that an intake can take. See
            `Fits.to_frame`. The intake is sized once, and stays so while the years vary.
        reserved: the flow that the intake must leave in the river.
        minimum: the share of its capacity below which the intake stops.
        attributes: a table or file whose columns `capacity` and `reserved` can name.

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
    settings = bootstrap_settings(fit, replicates, percentiles, level, keep_draws)
    settings = settings._replace(volumes=Volumes.of(mean, capacity, reserved, minimum, attributes))
    years = Selection(water_year_start=water_year_start)
    with placed_records(flows, settings.cost) as records:
        result = bootstrap_records(settings, selected(records, years))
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
    keep: bool,
) -> BootstrapSettings:
    level = check_level(level)
    # With fewer, even the lowest and the highest replicate span less than the level.
    check_count("replicates", replicates, minimum=max(int(np.ceil(2 / (1 - level) - 1.001)), 2))
    percent = parse_percentiles(percentiles)
    points = () if percent is None else tuple(percent.tolist())
    return BootstrapSettings(fit, int(replicates), points, level, bool(keep))


def bootstrap_records(settings: BootstrapSettings, records: Records) -> Bootstrap:
    found = map_batches(partial(_bootstrap_batch, settings), records)
    origin = origin_of(records)
    model = settings.model
    parameters = model.parameters if model else ()
    about = {
        "rows": [
            *parameters,
            "p_zero",
            *percentile_names(settings.percent),
            *settings.volumes.names,
        ],
        "exceedance": [percent / 100 for percent in settings.percent],
        "level": settings.level,
        "space": settings.fit.space_of(model) if model else "",
        "plotting_position": settings.fit.plotting_position,
        "water_year_start": origin.water_year_start,
        "seed": settings.fit.seed,
    }
    names = [*_COLUMNS, *(name for name in DESIGN if name in found.columns)]
    return Bootstrap._assemble(found, names, about, model, origin)


def _bootstrap_batch(settings: BootstrapSettings, batch: Batch) -> Outcomes:
    fits = _fits(settings, batch)
    years = water_years(batch)
    judged = verdicts.of_fits(fits.status)
    blocks = blocks_of(batch.records)
    is_dated = in_order(batch.records, [np.full(len(b), b.dates is not None) for b in blocks], bool)
    judged.overrule((judged.status == Status.OK) & ~is_dated, verdicts.NO_DATES)
    n_years = np.where(judged.status == Status.OK, years.number, np.nan)
    effective = effective_years(years)
    usable_years = np.minimum(effective.round(), np.count_nonzero(years.wet, axis=1))
    has_too_few = usable_years < verdicts.MIN_YEARS
    judged.overrule((judged.status == Status.OK) & has_too_few, verdicts.TOO_FEW_YEARS)

    is_resampled = judged.status == Status.OK
    tail = expanded_tail(effective, settings.level)
    needs_draws = settings.keep_draws or settings.volumes.names
    arrays = Bootstrap._blank_arrays(len(batch)) if needs_draws else {}
    spread = _resample(settings, batch, np.flatnonzero(is_resampled), years, tail, fits, arrays)
    if settings.model is not None and definition_of(settings.model).parts > 1:
        judged.overrule(is_resampled, verdicts.ONE_BASIN)
    judged.overrule(is_resampled & (effective.round() < verdicts.FEW_YEARS), verdicts.SHORT_RECORD)
    _judge_refits(settings, judged, is_resampled & (fits.status == Status.AT_LIMIT), spread, tail)

    columns = _columns(settings, batch, fits, spread)
    columns["n_years"] = np.broadcast_to(n_years[:, None], spread.sd.shape)
    if arrays:
        arrays["flows"] = batch.ascending(np.arange(len(batch)))
        arrays["fit"] = as_objects(list(columns["estimate"][:, : fits.params.shape[1] + 1].copy()))
    if settings.volumes.names:
        gauges = column_of(batch.records, "gauge")
        intakes = settings.volumes.design(gauges, partial(_flows_at, settings, batch, fits))
        columns = with_volumes(columns, settings.volumes, intakes, settings.model, arrays)
    return Outcomes.of(batch, judged, columns, arrays if settings.keep_draws else {})


def _fits(settings: BootstrapSettings, batch: Batch) -> ModelFits:
    """The model's fits. The empirical curve has a status, but no parameters."""
    if settings.model is not None:
        return fit_batch(settings.fit, batch)[0][0]
    status = obstacles(batch.census, 1)
    status[status == ""] = Status.OK.value
    return ModelFits.blank(len(batch), 0)._replace(status=status)


def _resample(
    settings: BootstrapSettings,
    batch: Batch,
    rows: Rows,
    years: Years,
    tail: Floats,
    fits: ModelFits,
    arrays: dict[str, Objects],
) -> Spread:
    """The spread of all gauges, which is NaN but in ``rows``. It fills any ``arrays`` too."""
    model, replicates, seeds = (
        settings.model,
        settings.replicates,
        seeds_of(batch.records, settings.fit.seed),
    )
    quantities = fits.params.shape[1] + 1 + len(settings.percent)
    # The days with their years and runs, the draws of years, and each replicate's quantities.
    row_bytes = 32 * batch.days + replicates * (12 * years.start.shape[1] + 48 * quantities)
    if model is not None:
        how = Refitting.under_the_plan(definition_of(model), settings.fit.space_of(model))
        row_bytes += how.gauge_bytes(replicates)

    spread = Spread._make(
        [*np.full((3, len(batch), quantities), np.nan), *np.full((2, len(batch)), np.nan)]
    )
    for call in batch.calls(rows, lambda _: row_bytes, host=1):
        own = jax.tree.map(lambda column, call=call: column[call.padded], (years, seeds, tail))
        arguments = (
            settings.fit.alpha,
            settings.exceedance,
            Resampling._make([batch.flows(call), *own]),
        )
        if model is None:
            found, kept = compiled(resample_flows, replicates)(*arguments)
        else:
            kernel = compiled(resample_fits, model, how, replicates)
            found, kept = kernel(*arguments, batch.merged(call), fits.free[call.padded])
        for column, values in zip(spread, call.fetch(found), strict=True):
            np.asarray(column)[call.rows] = values
        if arrays:
            _keep(arrays, call, kept, years, tail)
    return spread


def _keep(arrays: dict[str, Objects], call: Call, kept: Kept, years: Years, tail: Floats) -> None:
    """Fetch the draws of a call, and store each gauge's without their padding."""
    kept, valid = call.fetch(kept), years.valid[call.rows]
    sizes = zip(call.rows, valid.sum(axis=1), np.count_nonzero(valid, axis=1), strict=True)
    for lane, (row, days, number) in enumerate(sizes):
        arrays["draws"][row] = kept["draws"][lane]
        arrays["tail"][row] = tail[row : row + 1]
        if "year" in kept:
            arrays["year"][row] = kept["year"][lane, :days]
            arrays["repeats"][row] = kept["repeats"][lane, :, :number]


def _judge_refits(
    settings: BootstrapSettings,
    judged: Verdicts,
    is_at_limit: np.ndarray,
    spread: Spread,
    tail: Floats,
) -> None:
    judged.overrule(is_at_limit | np.asarray(spread.at_limit > tail), verdicts.REPLICATES_AT_LIMIT)
    failed = (settings.replicates - np.asarray(spread.replicates)) / settings.replicates
    judged.overrule(failed > (1 - settings.level) / 2, verdicts.REPLICATES_FAILED)


def _p_zero(batch: Batch) -> Floats:
    with np.errstate(invalid="ignore"):
        return (batch.census.n_valid - batch.census.n) / batch.census.n_valid


def _flows_at(settings: BootstrapSettings, batch: Batch, fits: ModelFits, points: Floats) -> Floats:
    """Gauge x point: the estimated curve."""
    if settings.model is None:
        return read_within(batch.flows_on, batch.census.n_valid, points, settings.fit.alpha)
    return quantiles(settings.model, fits.params, _p_zero(batch), points)


def _columns(
    settings: BootstrapSettings, batch: Batch, fits: ModelFits, spread: Spread
) -> dict[str, np.ndarray]:
    """Gauge x row, with a row for each parameter, `p_zero` and each quantile."""
    model, points, census = settings.model, settings.exceedance, batch.census
    p_zero = _p_zero(batch)
    observed = read_within(batch.flows_on, census.n_valid, points, settings.fit.alpha)
    flows = observed if model is None else _flows_at(settings, batch, fits, points)
    estimate = np.column_stack([fits.params, p_zero, flows])
    columns = {name: np.array(getattr(spread, name)) for name in ("sd", "lower", "upper")}
    if model is None:  # a quantile that the record does not reach has no interval
        columns = {name: np.where(np.isnan(estimate), np.nan, own) for name, own in columns.items()}

    first = fits.params.shape[1] + 1
    ends = batch.flows_on(np.column_stack([0 * census.n_valid, census.n_valid]))
    bounds = columns["lower"][:, first:], columns["upper"][:, first:]
    steps = rounding_steps_of(batch, observed)
    said = remarks(model, percentile_names(settings.percent), observed, *bounds, ends, steps)
    return columns | {
        "estimate": estimate,
        "observed": np.column_stack([np.nan * fits.params, p_zero, observed]),
        "replicates": np.broadcast_to(np.asarray(spread.replicates)[:, None], estimate.shape),
        "remark": np.hstack([np.full((len(batch), first), "", object), said]),
    }
