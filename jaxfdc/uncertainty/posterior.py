"""``sample``: from records to posteriors."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxfdc.batching.batches import Batch, map_batches
from jaxfdc.batching.placing import Cost, placed_records
from jaxfdc.errors import check_choice, check_count, check_level
from jaxfdc.fitting.judge import ModelFits
from jaxfdc.fitting.method import fit_batch
from jaxfdc.fitting.settings import FitSettings, make_settings
from jaxfdc.io.flows import Flows
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import resolve_one
from jaxfdc.numerics.arrays import AnyArray
from jaxfdc.records.collection import Records, origin_of
from jaxfdc.records.notes import as_objects
from jaxfdc.status import Status, Verdict
from jaxfdc.study.verdicts import Verdicts
from jaxfdc.uncertainty import verdicts
from jaxfdc.uncertainty.density import SAMPLERS, Sampling
from jaxfdc.uncertainty.draws import seeds_of
from jaxfdc.uncertainty.posterior_result import Posterior
from jaxfdc.uncertainty.result import Outcomes
from jaxfdc.uncertainty.stages import has_converged, likelihood_under_the_plan, sample_gauges
from jaxfdc.uncertainty.summaries import Summary

_FIGURES = ("mean", "sd", "lower", "upper", "rhat", "ess", "ess_tail", "acceptance", "divergences")
ROUNDING = 1e-11  # an RMSE this small, for flows over their median, is no misfit


class SampleSettings(NamedTuple):
    fit: FitSettings
    sampler: str
    chains: int
    warmup: int
    draws: int
    level: float
    keep_draws: bool

    @property
    def cost(self) -> Cost:
        """A core takes some 3 µs for each state and parameter."""
        states, parameters = self.chains * (self.warmup + self.draws), self.fit.models[0].parameters
        return self.fit.cost.plus(per_gauge=3e-6 * states * len(parameters), compiling=40)


def sample(
    flows: Flows,
    model: str | Model = "kosugi3",
    *,
    sampler: str = "dream",
    space: str | None = None,
    chains: int = 8,
    draws: int = 500,
    warmup: int = 100,
    level: float = 0.95,
    keep_draws: bool = True,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> Posterior:
    r"""Sample each gauge's posterior, to see which parameters it determines and how they trade off.

    The posterior is that of Sadegh, Vrugt, Gupta and Xu (2016, Journal of Hydrology 535, 438-456):
    $p \propto \mathrm{SSE}^{-n/2}$, with a flat prior on the parameters. It takes the sorted flows
    as independent, so it is far too narrow for a confidence interval. For that, use `bootstrap`.

    Args:
        flows: as for `fit`.
        model: one name or model.
        sampler: `"dream"` or `"hmc"`.
        space: as for `fit`. By default, the model's own.
        chains: chains for each gauge, up to 1,000.
        draws: states kept from each chain, up to 4,000,000 over all chains. Chains that mix slowly
            take more steps between them.
        warmup: states discarded from the start of each chain, on which the sampler adapts. It has
            the same limit as `draws`.
        level: the probability between `lower` and `upper`.
        keep_draws: with False only the table is kept, so that memory does not grow with the gauges.
        starts: as for `fit`.
        seed: with the gauge's id, this sets its random numbers.
        plotting_position: as for `fit`.

    Returns:
        The posteriors, with a status for each gauge.

    Example:
        >>> import jaxfdc
        >>> posterior = jaxfdc.sample(jaxfdc.synthetic_flows(2, years=5), "kosugi2")
        >>> posterior.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok', 'ok']
    """
    fit = make_settings(resolve_one(model), space, starts, seed, plotting_position)
    settings = sample_settings(fit, sampler, chains, warmup, draws, level, keep_draws)
    with placed_records(flows, settings.cost) as records:
        return sample_records(settings, records)


def sample_settings(
    fit: FitSettings, sampler: str, chains: int, warmup: int, draws: int, level: float, keep: bool
) -> SampleSettings:
    check_choice("sampler", sampler, SAMPLERS)
    check_count("chains", chains, minimum=2)
    check_count("warmup", warmup, minimum=0)
    check_count("draws", draws, minimum=8)
    check_count("chains times draws", chains * max(draws, warmup))
    counts = int(chains), int(warmup), int(draws)
    return SampleSettings(fit, sampler, *counts, check_level(level), bool(keep))


def sample_records(settings: SampleSettings, records: Records) -> Posterior:
    found = map_batches(partial(_sample_batch, settings), records)
    (model,) = settings.fit.models
    about = {
        "rows": list(model.parameters),
        "level": settings.level,
        "space": settings.fit.space_of(model),
        "sampler": settings.sampler,
        "plotting_position": settings.fit.plotting_position,
        "seed": settings.fit.seed,
    }
    return Posterior._assemble(
        found, ["estimate", *_figure_names(model)], about, model, origin_of(records)
    )


def _sample_batch(settings: SampleSettings, batch: Batch) -> Outcomes:
    fit, (model,) = settings.fit, settings.fit.models
    (fits,), census = fit_batch(fit, batch)
    judged = _before_sampling(fit, batch, fits)
    columns = {name: np.full(fits.params.shape, np.nan) for name in _figure_names(model)}
    arrays = Posterior._blank_arrays(len(batch)) if settings.keep_draws else {}

    likelihood = likelihood_under_the_plan(definition_of(model), fit.space_of(model))
    for rows, summary, draws in sample_gauges(
        Sampling(likelihood, settings.sampler, settings.chains, settings.warmup, settings.draws),
        batch,
        np.flatnonzero(judged.status == Status.OK),
        fits.free,
        seeds_of(batch.records, fit.seed),
        alpha=fit.alpha,
        tail=(1 - settings.level) / 2,
        keep_draws=settings.keep_draws,
    ):
        is_proper = ~np.asarray(summary.ran_off)
        judged.overrule(rows[~has_converged(summary)], verdicts.UNMIXED)
        judged.overrule(rows[~is_proper], verdicts.IMPROPER)
        for column, values in zip(columns.values(), _figures(summary), strict=True):
            column[rows[is_proper]] = values[is_proper]
        for name, values in draws._asdict().items() if draws else ():
            arrays[name][rows[is_proper]] = as_objects(list(values))[is_proper]

    if arrays:
        has_draws = np.flatnonzero(~np.isnan(columns["acceptance"][:, 0]))
        with np.errstate(invalid="ignore"):
            p_zero = (census.n_valid - census.n) / census.n_valid
        arrays["flows"][has_draws] = batch.ascending(has_draws)
        arrays["fit"] = as_objects(list(np.column_stack([fits.params, p_zero])))
        arrays["rmse"] = as_objects(list(fits.rmse[:, None]))
    return Outcomes.of(batch, judged, columns | {"estimate": fits.params}, arrays)


def _before_sampling(fit: FitSettings, batch: Batch, fits: ModelFits) -> Verdicts:
    """The verdicts that the fits settle. The gauges that are still OK can be sampled."""
    (model,), census = fit.models, batch.census
    judged, is_fitted = verdicts.of_fits(fits.status), fits.status == Status.OK
    unit = np.ones(len(batch))
    if fit.space_of(model) == "flow":
        unit = batch.flows_on((census.n_valid - census.n + census.n // 2)[:, None])[:, 0]
    judged.overrule(is_fitted & (fits.rmse < ROUNDING * unit), Verdict(Status.EXACT_FIT))
    least_days = max(definition_of(model).coordinates.least_days or (0,))
    judged.overrule(is_fitted & (census.n < least_days), verdicts.BEYOND_THE_RECORD)
    judged.overrule(fits.status == Status.AT_LIMIT, verdicts.IMPROPER)
    return judged


def _figure_names(model: Model) -> list[str]:
    return [*_FIGURES, *(f"corr_{name}" for name in model.parameters)]


def _figures(summary: Summary) -> list[AnyArray]:
    """In the order of their names, as gauge x parameter or as one column for all parameters."""
    own = [getattr(summary, name).reshape(len(summary.mean), -1) for name in _FIGURES]
    return [*own, *summary.correlation.swapaxes(0, 1)]
