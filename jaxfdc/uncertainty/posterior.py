"""``sample``: from records to posteriors."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxfdc.batching.chunks import map_chunks, with_labels
from jaxfdc.curves.ties import Distinct, merge_rows
from jaxfdc.curves.weighted import all_days, exact_curve
from jaxfdc.errors import check_choice, check_count, check_level
from jaxfdc.fitting.engine import fit_records
from jaxfdc.fitting.settings import FitSettings, make_settings
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.models.model import Model, definition_of, rescale
from jaxfdc.models.registry import resolve_one
from jaxfdc.records.collection import Records, members, stacked
from jaxfdc.status import Status, Verdict
from jaxfdc.uncertainty import verdicts
from jaxfdc.uncertainty.density import SAMPLERS
from jaxfdc.uncertainty.draws import generator, interval
from jaxfdc.uncertainty.likelihood import Likelihood
from jaxfdc.uncertainty.posterior_result import Posterior
from jaxfdc.uncertainty.result import Outcome
from jaxfdc.uncertainty.stages import Plan, Sampled, sample_gauges

_COLUMNS = ("estimate", "mean", "sd", "lower", "upper", "rhat", "ess", "ess_tail")
ROUNDING = 1e-11  # an RMSE this small, for flows over their median, is no misfit


class SampleSettings(NamedTuple):
    fit: FitSettings
    sampler: str
    chains: int
    warmup: int
    draws: int
    level: float
    keep_draws: bool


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
    return sample_records(settings, as_records(flows))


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
    chunks = map_chunks(partial(with_labels, partial(_sample_chunk, settings)), records)
    (model,) = settings.fit.models
    names = [*_COLUMNS, "acceptance", "divergences", *(f"corr_{p}" for p in model.parameters)]
    about = {
        "rows": list(model.parameters),
        "level": settings.level,
        "space": settings.fit.space_of(model),
        "sampler": settings.sampler,
        "plotting_position": settings.fit.plotting_position,
        "seed": settings.fit.seed,
    }
    return Posterior._assemble(chunks, names, about, model, settings.keep_draws)


def _sample_chunk(settings: SampleSettings, chunk: Records) -> list[Outcome]:
    records, fit = members(chunk), settings.fit
    distinct, space = merge_rows(stacked(chunk)), fit.space_of(fit.models[0])
    (fits,), _ = fit_records(fit, chunk)
    definition = definition_of(fit.models[0])
    outcomes, exact = [], {}
    for row, record in enumerate(distinct):
        if fits.status[row] != Status.OK:
            at_limit = fits.status[row] == Status.AT_LIMIT
            verdict = verdicts.IMPROPER if at_limit else verdicts.unfitted(fits.status[row])
        elif record.n < max(definition.chart.least_days or (0,)):
            verdict = verdicts.BEYOND_THE_RECORD
        elif fits.rmse[row] < ROUNDING * (record.median if space == "flow" else 1):
            verdict = Verdict(Status.EXACT_FIT)
        else:
            verdict, exact[row] = verdicts.OK, exact_curve(record, fit.alpha, space != "exceedance")
        arrays = {"fit": np.append(fits.params[row], record.p_zero), "rmse": fits.rmse[[row]]}
        outcomes.append(Outcome(verdict, {"estimate": fits.params[row]}, arrays))
    if exact:
        likelihood = Likelihood(definition, space)
        plan = Plan(likelihood, settings.sampler, settings.chains, settings.warmup, settings.draws)
        rngs = [generator(fit.seed, records[row]) for row in exact]
        found = sample_gauges(plan, list(exact.values()), fits.free[list(exact)], rngs)
        for row, sampled in zip(exact, found, strict=True):
            outcomes[row] = _summarise(settings, outcomes[row], sampled, distinct[row])
    return outcomes


def _summarise(
    settings: SampleSettings, fitted: Outcome, sampled: Sampled, record: Distinct
) -> Outcome:
    if sampled.ran_off:
        return fitted._replace(verdict=verdicts.IMPROPER)
    model, chains = settings.fit.models[0], sampled.chains
    params = np.stack(rescale(definition_of(model), list(sampled.params.T), record.median, np), -1)
    pooled = params.reshape(-1, len(model.parameters))
    lower, upper = interval(pooled, (1 - settings.level) / 2)
    with np.errstate(all="ignore"):  # chains that never moved have no correlation
        correlation = np.atleast_2d(np.corrcoef(pooled.T))
    columns = fitted.columns | sampled.diagnostics._asdict()
    columns |= {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
    columns |= {"lower": lower, "upper": upper, "acceptance": chains.acceptance}
    columns |= {"divergences": chains.divergent.sum()}
    columns |= {f"corr_{p}": row for p, row in zip(model.parameters, correlation, strict=True)}
    verdict = verdicts.OK if sampled.converged else verdicts.UNMIXED
    if not settings.keep_draws:
        return Outcome(verdict, columns, {})
    arrays = {"flows": all_days(record), "draws": params}
    arrays |= {"log_density": np.asarray(chains.log_density.T)}
    arrays |= {"divergent": np.asarray(chains.divergent.T)}
    return Outcome(verdict, columns, {**fitted.arrays, **arrays})
