"""The models in plain NumPy, written apart from the package: its oracle and its peer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaincc, ndtr, ndtri

Floats = NDArray[np.float64]


def _kosugi(y: Floats, a: float, b: float, c: float = 0.0) -> Floats:
    return ndtr(-np.log(np.maximum((y - c) / (a - c), 1e-300)) / b)


def _vg(y: Floats, a: float, b: float, c: float | None = None) -> Floats:
    return np.exp(-(1 - 1 / b if c is None else c) * np.logaddexp(0, b * np.log(a * y)))


def _growth(y: Floats, a: float, b: float, c: float) -> Floats:
    return np.maximum(1 + c * (y - a) / b, 0) ** (-1 / c)


def _mixed(part: Callable[..., Floats]) -> Callable[..., Floats]:
    return lambda y, a1, b1, a2, b2, w: w * part(y, a1, b1) + (1 - w) * part(y, a2, b2)


EXCEEDANCE: dict[str, Callable[..., Floats]] = {
    "gumbel": lambda y, a, b: 1 - np.exp(-np.exp((a - y) / b)),
    "logistic": lambda y, a, b: expit((a - y) / b),
    "logarithmic": lambda y, a, b: np.minimum(np.exp((y - b) / a), 1),
    "power": lambda y, a, b: np.minimum((y / b) ** (-1 / a), 1),
    "quimpo": lambda y, a, b: np.clip(np.log(a / y) / b, 0, 1),
    "viola": lambda y, a, b: 1 / (1 + (y / a) ** (1 / b)),
    "lognormal2": lambda y, a, b: ndtr((a - np.log(y)) / b),
    "vg2": _vg,
    "kosugi2": _kosugi,
    "gev": lambda y, a, b, c: 1 - np.exp(-_growth(y, a, b, c)),
    "pareto": lambda y, a, b, c: np.minimum(_growth(y, a, b, c), 1),
    "franchini_suppo": lambda y, a, b, c: 1 - np.clip((y - b) / a, 0, 1) ** (1 / c),
    "lognormal3": lambda y, a, b, c: ndtr((a - np.log(np.maximum(y - c, 0))) / b),
    "vg3": _vg,
    "kosugi3": _kosugi,
    "vg5": _mixed(_vg),
    "kosugi5": _mixed(_kosugi),
    "kappa": lambda y, a, b, c, d: 1 - np.maximum(1 - d * _growth(y, a, b, c), 0) ** (1 / d),
    "gamma": lambda y, a, b: gammaincc(b, y / a),
    "weibull": lambda y, a, b: np.exp(-((y / a) ** b)),
}

QUANTILE: dict[str, Callable[..., Floats]] = {
    "gumbel": lambda e, a, b: a - b * np.log(-np.log(1 - e)),
    "logistic": lambda e, a, b: a + b * np.log(1 / e - 1),
    "logarithmic": lambda e, a, b: b + a * np.log(e),
    "power": lambda e, a, b: b * e**-a,
    "quimpo": lambda e, a, b: a * np.exp(-b * e),
    "viola": lambda e, a, b: a * (1 / e - 1) ** b,
    "lognormal2": lambda e, a, b: np.exp(a - b * ndtri(e)),
    "vg2": lambda e, a, b: (e ** (-1 / (1 - 1 / b)) - 1) ** (1 / b) / a,
    "kosugi2": lambda e, a, b: a * np.exp(-b * ndtri(e)),
    "gev": lambda e, a, b, c: a + b / c * ((-np.log(1 - e)) ** -c - 1),
    "pareto": lambda e, a, b, c: a + b / c * (e**-c - 1),
    "franchini_suppo": lambda e, a, b, c: b + a * (1 - e) ** c,
    "lognormal3": lambda e, a, b, c: c + np.exp(a - b * ndtri(e)),
    "vg3": lambda e, a, b, c: (e ** (-1 / c) - 1) ** (1 / b) / a,
    "kosugi3": lambda e, a, b, c: c + (a - c) * np.exp(-b * ndtri(e)),
}


def empirical(flows: Any, alpha: float = 0.5) -> tuple[Floats, Floats]:
    """The positive flows, largest first, and their plotting positions."""
    values = np.asarray(flows, float)
    y = np.sort(values[values > 0])[::-1]
    return y, (np.arange(1, len(y) + 1) - alpha) / (len(y) + 1 - 2 * alpha)


def errors(model: str, space: str, y: Floats, e: Floats, params: Any) -> Floats:
    with np.errstate(all="ignore"):
        if space == "exceedance":
            return EXCEEDANCE[model](y, *params) - e
        flow = QUANTILE[model](e, *params)
        return flow - y if space == "flow" else np.log(flow / y)


def rmse(model: str, space: str, flows: Any, params: Any, alpha: float = 0.5) -> float:
    return float(np.sqrt(np.mean(errors(model, space, *empirical(flows, alpha), params) ** 2)))
