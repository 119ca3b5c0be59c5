"""Flow duration curves as pure JAX functions."""

from jaxfdc.models.classic import (
    franchini_suppo,
    gev,
    gumbel,
    logarithmic,
    logistic,
    pareto,
    power,
    quimpo,
    viola,
)
from jaxfdc.models.custom import define
from jaxfdc.models.extra import gamma, kappa, weibull
from jaxfdc.models.kosugi import kosugi2, kosugi3, lognormal2, lognormal3
from jaxfdc.models.mixtures import mixture
from jaxfdc.models.model import Model
from jaxfdc.models.registry import kosugi5, vg5
from jaxfdc.models.spline import spline5, spline7
from jaxfdc.models.van_genuchten import vg2, vg3
from jaxfdc.models.volumes import intake_flow, mean_flow

__all__ = [
    "Model",
    "define",
    "franchini_suppo",
    "gamma",
    "gev",
    "gumbel",
    "intake_flow",
    "kappa",
    "kosugi2",
    "kosugi3",
    "kosugi5",
    "logarithmic",
    "logistic",
    "lognormal2",
    "lognormal3",
    "mean_flow",
    "mixture",
    "pareto",
    "power",
    "quimpo",
    "spline5",
    "spline7",
    "vg2",
    "vg3",
    "vg5",
    "viola",
    "weibull",
]
