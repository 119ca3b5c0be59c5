"""The ``parameters`` method: a fitted model's parameters, regressed on attributes.

The regression is of the log of the median flow, and of the model's unconstrained coordinates for
flows over that median. So every prediction is a valid curve, whatever the model and the unit.

A spline's coordinates are the logs of its slopes, which one flat stretch of a rounded record sends
far off. The logs of its flows are regressed instead, and a prediction's are put in order.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.positions import Floats
from jaxfdc.fitting.settings import make_settings
from jaxfdc.fitting.study import fit_table
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.models.definition import Definition, Values, rescale
from jaxfdc.models.model import definition_of
from jaxfdc.records.collection import Records, members
from jaxfdc.regional.predictors import area_trend, learn_scaling, scaled, with_intercept
from jaxfdc.regional.sample import Fitted, Options, Sample, State
from jaxfdc.regional.tobit import Problem, fit_tobit

_PENALTIES = np.geomspace(1e-5, 1e3, 41)  # per gauge
_FEWEST_DRY = 3


def fit_gauges(records: Records, options: Options) -> dict[str, Fitted]:
    """The fit of each gauge that has a curve."""
    fits = fit_table(make_settings(options.model, options.space, seed=options.seed), records)
    params = fits[list(options.model.parameters)].to_numpy(float)
    medians = np.array([np.median(r.values[r.values > 0]) for r in members(records)])
    definition = definition_of(options.model)
    over_median = np.column_stack(rescale(definition, list(params.T), 1 / medians, np))
    free = _by_rows(_free, definition, over_median)
    reach = np.inf if definition.interpolates else np.array(definition.coordinates.reach)
    coordinates = np.column_stack([np.log(medians), free.clip(-reach, reach)])
    good = np.isfinite(coordinates).all(axis=1)
    rows = zip(fits["gauge"], good, params, coordinates, fits["p_zero"], strict=True)
    return {gauge: Fitted(*row) for gauge, usable, *row in rows if usable}


def train(samples: list[Sample], options: Options) -> list[State]:
    return [_train(sample, options) for sample in samples]


def predict(state: State, sites: pd.DataFrame, exceedance: Floats, level: float) -> list[Floats]:
    linear = with_intercept(scaled(state["scaling"], sites)) @ state["coefficients"]
    definition = definition_of(state["model"])
    natural = _by_rows(_natural, definition, linear[:, 1:-1].clip(*state["bounds"]))
    params = np.column_stack(rescale(definition, list(natural.T), np.exp(linear[:, 0]), np))
    return [quantiles(state["model"], params, linear[:, -1].clip(0, 1), exceedance)]


def summary(state: State) -> pd.DataFrame:
    """Spearman's correlation of each attribute with each parameter, over the gauges."""
    table = pd.DataFrame(state["correlations"], columns=[*state["model"].parameters, "p_zero"])
    table.insert(0, "attribute", state["scaling"]["names"])
    return table


def ridge(x: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Coefficients with an intercept, and each gauge's value as the others predict it.

    The intercept and column 0 are not shrunk. Each target takes the penalty with the least
    leave-one-out error, which one SVD gives for all penalties.
    """
    (x_line, rest), (y_line, y) = area_trend(x, x), area_trend(x, targets)
    left, singular, right = np.linalg.svd(rest, full_matrices=False)
    trend = with_intercept(x[:, :1])
    leverage = (trend * np.linalg.pinv(trend).T).sum(axis=1)
    shrunk = singular / (singular**2 + len(x) * _PENALTIES[:, None])
    kept, along = shrunk * singular, left.T @ y
    room = np.maximum(1 - leverage - kept @ (left**2).T, 1e-12)
    errors = (y - left @ (kept[:, :, None] * along)) / room[:, :, None]
    best = (errors**2).sum(axis=1).argmin(axis=0)
    slopes = right.T @ (shrunk[best].T * along)
    coefficients = np.vstack([np.zeros(len(best)), slopes])
    coefficients[:2] += y_line - x_line @ slopes
    return coefficients, targets - errors[best, :, np.arange(len(best))].T


def _by_rows(
    kernel: Callable[[Definition, Array], Array], definition: Definition, rows: Floats
) -> Floats:
    return map_rows(compiled(kernel, definition), rows, batch_size(1000, len(rows), host=256))


def _free(definition: Definition, params: Array) -> Array:
    if definition.interpolates:
        return jnp.log(params)
    return jnp.stack(definition.coordinates.free(list(params.T)), axis=1)


def _natural(definition: Definition, free: Array) -> Array:
    coordinates: Values = list(free.T)
    if definition.interpolates:  # the way through the coordinates parts any knots that are equal
        coordinates = definition.coordinates.free(list(jnp.exp(jnp.sort(free, descending=True)).T))
    return jnp.stack(definition.coordinates.natural(coordinates), axis=1)


def _train(sample: Sample, options: Options) -> State:
    scaling = learn_scaling(sample.sites)
    params, coordinates, p_zero = (np.array(column) for column in zip(*sample.fits, strict=True))
    # A fit that ran off to a limit has a good curve but coordinates that would swamp the others.
    low, high = np.quantile(coordinates[:, 1:], [0.25, 0.75], axis=0)
    free = coordinates[:, 1:].clip(low - 3 * (high - low), high + 3 * (high - low))
    targets = np.column_stack([coordinates[:, 0], free, p_zero])
    coefficients, held_out = ridge(scaled(scaling, sample.sites), targets)
    coefficients[:, -1] = _censored(coefficients[:, -1], held_out[:, -1], p_zero)
    fitted = pd.DataFrame(np.column_stack([params, p_zero]), index=sample.sites.index)
    both = pd.concat([sample.sites[scaling["names"]], fitted], axis=1, ignore_index=True)
    count = len(scaling["names"])
    return {
        "uses": scaling["names"],
        "scaling": scaling,
        "model": options.model,
        "coefficients": coefficients,
        "bounds": np.array([free.min(axis=0), free.max(axis=0)]),
        "correlations": both.corr("spearman").to_numpy()[:count, count:],
    }


def _censored(coefficients: Floats, dryness: Floats, p_zero: Floats) -> Floats:
    """Stretch the line for p_zero by a Tobit fit. Least squares would dry every river a little."""
    if (p_zero > 0).sum() < _FEWEST_DRY:
        return np.zeros_like(coefficients)
    ((intercept, slope),) = fit_tobit([Problem(with_intercept(dryness), p_zero, p_zero <= 0)])
    if slope <= 0:  # the attributes say nothing of dryness
        intercept, slope = np.median(p_zero), 0
    return slope * coefficients + intercept * (np.arange(len(coefficients)) == 0)
