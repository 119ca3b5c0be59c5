"""The kernels of the bootstrap: from the flows of many gauges to the spread of their replicates."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfdc.curves.merged import Merged
from jaxfdc.fitting.whole_curve import whole_quantile
from jaxfdc.models.model import Model
from jaxfdc.uncertainty.draws import interval
from jaxfdc.uncertainty.order_statistics import by_flow, replicate_quantiles
from jaxfdc.uncertainty.refits import Refitting, refit
from jaxfdc.uncertainty.years import Years, draw_years, dry_share


class Resampling(NamedTuple):
    """What both kernels know of each gauge, along the first axis."""

    flows: Array
    years: Years
    seed: Array
    tail: Array  # the share of the replicates that an interval leaves out on each side


class Spread(NamedTuple):
    """Over a gauge's replicates, for each parameter, ``p_zero`` and each quantile."""

    sd: Array
    lower: Array
    upper: Array
    replicates: Array  # that gave a curve
    at_limit: Array  # the share that ran to a limit


Kept = dict[str, Array]  # the arrays that a `Bootstrap` stores, from which it reads the replicates


def resample_fits(
    model: Model,
    how: Refitting,
    replicates: int,
    alpha: Array,
    exceedance: Array,
    gauges: Resampling,
    merged: Merged,
    optima: Array,
) -> tuple[Spread, Kept]:
    """The bootstrap of a model, which is refitted from each gauge's free coordinates."""
    repeats = jax.vmap(partial(draw_years, replicates))(gauges.years, gauges.seed)
    p_zero = jax.vmap(dry_share)(gauges.years, repeats)[..., None]
    params, ran_off = refit(how, alpha, gauges.flows, merged, gauges.years, repeats, optima)
    flows = whole_quantile(model, params[:, :, None], p_zero, exceedance)
    draws = jnp.concatenate([params, p_zero], axis=-1)
    spread = jax.vmap(_spread)(jnp.concatenate([draws, flows], axis=-1), gauges.tail, ran_off)
    return spread, {"draws": draws}


@partial(jax.vmap, in_axes=(None, None, 0, 0))
def _resample_one(
    alpha: Array, exceedance: Array, gauge: Resampling, repeats: Array
) -> tuple[Spread, Kept]:
    p_zero = dry_share(gauge.years, repeats)[:, None]
    ordered, year = by_flow(gauge.flows, gauge.years.of_days(len(gauge.flows)))
    flows = replicate_quantiles(ordered, year, repeats, exceedance, alpha)
    spread = _spread(jnp.hstack([p_zero, flows]), gauge.tail, jnp.zeros(len(repeats), bool))
    return spread, {"draws": p_zero, "year": year, "repeats": repeats}


def resample_flows(
    replicates: int, alpha: Array, exceedance: Array, gauges: Resampling
) -> tuple[Spread, Kept]:
    """The bootstrap of the empirical curve."""
    repeats = jax.vmap(partial(draw_years, replicates))(gauges.years, gauges.seed)
    return _resample_one(alpha, exceedance, gauges, repeats)


def _spread(values: Array, tail: Array, ran_off: Array) -> Spread:
    """Of one gauge's replicate x quantity."""
    is_finite = jnp.isfinite(values)
    count = is_finite.sum(axis=0)
    sd = jnp.where(count > 1, jnp.std(values, axis=0, ddof=1, where=is_finite), jnp.nan)
    lower, upper = interval(values, tail)
    return Spread(sd, lower, upper, replicates=count[0], at_limit=ran_off.mean(dtype=values.dtype))
