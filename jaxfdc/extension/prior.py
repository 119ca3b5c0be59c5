"""The regional curve, as what is known of a site before its own flows are."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError
from jaxfdc.extension.cases import Cases, Estimates
from jaxfdc.extension.curves import interpolation, quantities_of_curves
from jaxfdc.regional import gp
from jaxfdc.regional.methods import POOLED, relative_size
from jaxfdc.regional.model import RegionalModel
from jaxfdc.regional.sample import AREA, EXCEEDANCES
from jaxfdc.regional.sites import numbers, require

KNOTS = ndtri(EXCEEDANCES)  # the ascending normal quantiles of the regional curve's flows
_LIKE_THE_MEAN = 0.1  # the exceedance whose flow is about as sure as the mean flow


class Priors(NamedTuple):
    """Site x knot, in the unit of the model. They are NaN for a site with no area."""

    logs: Floats
    sd: Floats
    offset: Floats


class Regional:
    """A regional model, which predicts a gauge that it was trained on without that gauge."""

    def __init__(self, model: RegionalModel) -> None:
        if model.method != "gp":
            raise UsageError(
                f"The regional model is of the method {model.method}, which does not tell how sure "
                "it is. Give one of the method gp."
            )
        self.unit = model.unit
        self._state = model._parts[POOLED]
        self.correlation = gp.error_correlation(self._state)[::-1, ::-1]

    def priors(self, attributes: pd.DataFrame) -> Priors:
        """Predict the curve of each row of attributes."""
        require(attributes, self._state["uses"], "attributes")
        sites = numbers(attributes, self._state["uses"])
        size = relative_size(self._state, sites)
        logs, sd = np.full((2, len(sites), len(KNOTS)), np.nan)
        if (rows := sites[AREA].notna().to_numpy()).any():
            logs[rows], sd[rows] = gp.log_curves(self._state, sites[rows])
        ascending = np.sort(logs[:, ::-1]) + np.log10(size)
        return Priors(ascending, sd[:, ::-1], self._state["offset"] * size[:, 0])


def of_quantities(at_knots: Floats, exceedance: Floats) -> Floats:
    """Read site x quantity off a spread that is known at the knots."""
    return at_knots @ interpolation(-ndtri(np.append(exceedance, _LIKE_THE_MEAN)), KNOTS).T


def blended(found: Estimates, cases: Cases, scale: Floats, exceedance: Floats) -> Estimates:
    """Weigh in the regional curve by inverse variance. ``scale`` turns a spread into an SD."""
    prior = quantities_of_curves(cases.prior, KNOTS, cases.offset, exceedance)
    variance = (scale * found.spread) ** 2
    share = variance / (variance + of_quantities(cases.prior_sd, exceedance) ** 2)
    logs = found.logs + share * (prior - found.logs)
    falling = np.fmin.accumulate(logs[:, :-1], axis=1)
    logs[:, :-1] = np.where(np.isnan(logs[:, :-1]), np.nan, falling)
    return found._replace(logs=logs, spread=found.spread * np.sqrt(1 - share))
