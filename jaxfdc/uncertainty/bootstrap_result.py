"""The result of ``bootstrap``."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.fitting.targets import Floats
from jaxfdc.models.model import Model
from jaxfdc.records.collection import Key
from jaxfdc.uncertainty.gauges import (
    BAND_EXCEEDANCES,
    Outcome,
    Uncertainty,
    curves,
    exceedances,
    interval,
    view_of,
)

if TYPE_CHECKING:
    from jaxfdc.uncertainty.bootstrap import BootstrapSettings

_SUMMARY = ("estimate", "sd", "lower", "upper", "n_years", "replicates")


class Replicates(NamedTuple):
    params: Floats
    p_zero: Floats
    tail: float  # the share of them that an interval leaves out on each side


class Bootstrap(Uncertainty):
    """Each gauge's confidence intervals. Made by ``bootstrap``."""

    _settings: "BootstrapSettings"

    def to_frame(self) -> pd.DataFrame:
        """One row for each gauge and each parameter, ``p_zero`` and quantile."""
        return self._tabulate({"parameter": self._names()}, _SUMMARY, lambda o: o.columns)

    def draws(self, gauge: Key | None = None) -> pd.DataFrame:
        """One gauge's replicates, NaN where a refit failed. By default, the first with any."""
        params, p_zero, _ = view_of(self, gauge).outcome.draws
        values = quantities(self._model, self._settings.exceedance, params, p_zero)
        return pd.DataFrame(values, columns=self._names()).rename_axis("replicate")

    def bands(self, exceedance: ArrayLike = BAND_EXCEEDANCES) -> pd.DataFrame:
        """The fitted ``flow`` at each exceedance of the whole record, and its interval there."""
        points = exceedances(exceedance)
        self._check_kept()
        names = ("flow", "lower", "upper")
        return self._tabulate({"exceedance": points}, names, partial(self._bands, points=points))

    def _names(self) -> list[str]:
        quantiles = [f"Q{100 * e:.10g}" for e in self._settings.exceedance]
        return [*self._model.parameters, "p_zero", *quantiles]

    def _bands(self, outcome: Outcome, points: Floats) -> dict[str, Any]:
        bands = super()._bands(outcome, points)
        if outcome.draws is not None:
            params, p_zero, tail = outcome.draws
            flows = curves(self._model, params, p_zero, points)
            bands["lower"], bands["upper"] = interval(flows, tail)
        return bands


def quantities(model: Model, exceedance: Sequence[float], params: Floats, p_zero: Floats) -> Floats:
    """For each fit: its parameters, ``p_zero`` and quantiles."""
    return np.column_stack([params, p_zero, curves(model, params, p_zero, np.array(exceedance))])
