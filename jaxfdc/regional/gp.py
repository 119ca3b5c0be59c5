"""The ``gp`` method: a Gaussian process on attributes and distance, for the 27 log quantiles.

Floods and droughts answer to different attributes, so high, middle and low flows each have their
own covariance. A quantile between two of them blends their predictions.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.spatial import KDTree
from scipy.special import stdtrit

from jaxfdc.batching.devices import parallel
from jaxfdc.curves.positions import Floats
from jaxfdc.regional.covariance import Hyper, covariance, learn, separation_km
from jaxfdc.regional.geometry import unit_vectors
from jaxfdc.regional.predictors import area_trend, learn_scaling, scaled, with_intercept
from jaxfdc.regional.sample import EXCEEDANCES, Options, Sample, State, curves_from_logs

_CENTRES = (3, 13, 22)  # among the 27
_BANDS = np.array([np.interp(range(len(EXCEEDANCES)), _CENTRES, row) for row in np.eye(3)])
_SITES_AT_ONCE = 1000
_SAME_SITE = 1e-9  # apart, in standardised attributes and earth radii
BYTES_PER_PAIR = 100  # of gauges: their covariance, with its terms and its inverse

# For one band: the sites' means and variances, and the inverse covariance of the training gauges.
Conditioned = tuple[Floats, Floats, Floats]


class _Blend(NamedTuple):
    """Standardised logarithms at the sites, and at each training gauge as the others predict it."""

    mean: Floats
    sd: Floats
    left_out: Floats
    left_out_sd: Floats


def train(samples: list[Sample], options: Options) -> list[State]:
    def one(sample: Sample) -> State:
        scaling = learn_scaling(sample.sites)
        x, points = scaled(scaling, sample.sites), _points(sample.sites)
        line, residuals = area_trend(x, sample.logs)
        spread = np.maximum(residuals.std(axis=0), 1e-6)
        y = residuals / spread
        # A band's quantiles are all but copies of each other, so together they count as one.
        targets = [y * np.sqrt(band / band.sum()) for band in _BANDS]
        return {
            "uses": sorted({*scaling["names"], *sample.sites.columns.intersection(["lat", "lon"])}),
            "scaling": scaling,
            "offset": sample.offset,
            "line": line,
            "spread": spread,
            "x": x,
            "points": points,
            "y": y,
            "flowing_quantiles": (sample.curves > 0).sum(axis=1),
            "bands": learn(x, separation_km(points), targets, options.seed),
        }

    return list(parallel(one, samples))


def predict(state: State, sites: pd.DataFrame, exceedance: Floats, level: float) -> list[Floats]:
    """The median curve of each site, and the ends of its interval."""
    x = scaled(state["scaling"], sites)
    return _curves(state, x, partial(_condition, state, x, _points(sites)), exceedance, level)


def log_curves(state: State, sites: pd.DataFrame) -> tuple[Floats, Floats]:
    """Give the mean and the SD of each site's 27 logarithms.

    A site with the very attributes of a training gauge is predicted without that gauge.
    """
    x, points = scaled(state["scaling"], sites), _points(sites)
    blend = _blend(state, partial(_condition, state, x, points), len(x))
    features = [
        np.nan_to_num(np.hstack(own)) for own in ((x, points), (state["x"], state["points"]))
    ]
    distance, gauge = KDTree(features[1]).query(features[0])
    is_gauge = (distance < _SAME_SITE)[:, None]
    mean = np.where(is_gauge, blend.left_out[gauge], blend.mean)
    sd = np.where(is_gauge, blend.left_out_sd[gauge], blend.sd)
    return _logs(state, x, mean), state["spread"] * sd


def error_correlation(state: State) -> Floats:
    """Give the correlation of the training gauges' leave-one-out errors at the 27 quantiles."""
    blend = _blend(state, partial(_condition, state, state["x"][:0], state["points"][:0]), 0)
    errors = (state["y"] - blend.left_out) / blend.left_out_sd
    moments = errors.T @ errors
    size = np.sqrt(np.diag(moments))
    return moments / np.outer(size, size)


def _condition(state: State, x: Floats, points: Floats, hyper: Hyper) -> Conditioned:
    known = len(state["y"])
    inverse = _inverse(_joint(state, hyper, x[:0], points[:0]))
    mean, variance = np.empty((len(x), len(EXCEEDANCES))), np.empty(len(x))
    for start in range(0, len(x), _SITES_AT_ONCE):
        part = slice(start, start + _SITES_AT_ONCE)
        cross, own = np.hsplit(_joint(state, hyper, x[part], points[part])[known:], [known])
        weights = cross @ inverse
        mean[part] = weights @ state["y"]
        variance[part] = np.diag(own) - (weights * cross).sum(axis=1)
    return mean, variance, inverse


def predict_held_out(
    state: State, sites: pd.DataFrame, curves: Floats, exceedance: Floats, level: float
) -> list[Floats]:
    """Predict each gauge of a fold from all other gauges, with what was learnt without the fold.

    Given the hyperparameters, leave-one-out is exact, and needs one inverse for the whole fold.
    """
    x, points, known = scaled(state["scaling"], sites), _points(sites), len(state["y"])
    residuals = np.log10(curves + state["offset"]) - _logs(state, x, 0)
    y = np.vstack([state["y"], residuals / state["spread"]])

    def condition(hyper: Hyper) -> Conditioned:
        inverse = _inverse(_joint(state, hyper, x, points))
        cross, held = np.hsplit(inverse[known:], [known])
        variance = 1 / np.diag(held)
        others = np.hstack([cross, held - np.diag(np.diag(held))])
        of_training = inverse[:known, :known] - cross.T @ np.linalg.solve(held, cross)
        return -variance[:, None] * (others @ y), variance, of_training

    return _curves(state, x, condition, exceedance, level)


def summary(state: State) -> pd.DataFrame:
    """Each attribute's relevance: one over its length scale, in standard deviations."""
    regimes = zip(("high", "middle", "low"), state["bands"], strict=True)
    relevance = {f"relevance_{name}": np.exp(hyper["relevance"]) for name, hyper in regimes}
    return pd.DataFrame({"attribute": state["scaling"]["names"], **relevance})


def _curves(
    state: State,
    x: Floats,
    condition: Callable[[Hyper], Conditioned],
    exceedance: Floats,
    level: float,
) -> list[Floats]:
    """The median curve of each site, and the ends of its interval."""
    blend = _blend(state, condition, len(x))
    middle = _logs(state, x, blend.mean)
    reach = stdtrit(len(state["y"]) - 2, (1 + level) / 2) * state["spread"] * blend.sd
    dry = middle <= _dry_limit(state, _logs(state, state["x"], blend.left_out))
    flow, lower, upper = (
        curves_from_logs(logs, state["offset"], exceedance)
        for logs in (np.where(dry, -np.inf, middle), middle - reach, middle + reach)
    )
    return [flow, np.minimum(lower, flow), np.maximum(upper, flow)]


def _blend(state: State, condition: Callable[[Hyper], Conditioned], sites: int) -> _Blend:
    """Blend the bands. The training gauges' leave-one-out errors scale the SDs."""
    mean, sd = np.zeros((2, sites, len(EXCEEDANCES)))
    left_out, left_out_sd = state["y"].copy(), np.zeros(state["y"].shape)
    for band, hyper in zip(_BANDS, state["bands"], strict=True):
        band_mean, variance, inverse = condition(hyper)
        precision = np.diag(inverse)[:, None]
        errors = inverse @ state["y"] / precision
        scale = (errors**2 * precision).mean(axis=0)
        mean += band * band_mean
        sd += band * np.sqrt(variance[:, None] * scale)
        left_out -= band * errors
        left_out_sd += band * np.sqrt(scale / precision)
    return _Blend(mean, sd, left_out, left_out_sd)


def _dry_limit(state: State, predicted: Floats) -> float:
    """The prediction below which the training gauges were more often dry than flowing.

    A mean over dry and flowing neighbours is never quite zero, though the median then is.
    """
    dry = np.arange(len(EXCEEDANCES)) >= state["flowing_quantiles"][:, None]
    order = np.argsort(predicted, axis=None)
    lead = np.where(dry.ravel()[order], 1, -1).cumsum()
    return predicted.ravel()[order[lead.argmax()]] if lead.max() > 0 else -np.inf


def _logs(state: State, x: Floats, y: Floats | float) -> Floats:
    return with_intercept(x[:, :1]) @ state["line"] + state["spread"] * y


def _points(sites: pd.DataFrame) -> Floats:
    return unit_vectors(*sites.reindex(columns=["lat", "lon"]).to_numpy(float).T)


def _joint(state: State, hyper: Hyper, x: Floats, points: Floats) -> Floats:
    distance = separation_km(np.vstack([state["points"], points]))
    return covariance(hyper, np.vstack([state["x"], x]), distance, np)


def _inverse(matrix: Floats) -> Floats:
    lower = scipy.linalg.lapack.dpotri(scipy.linalg.cholesky(matrix, lower=True), lower=True)[0]
    return lower + np.tril(lower, -1).T
