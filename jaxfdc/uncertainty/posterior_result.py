"""The result of `sample`."""

import os
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.curves.knots import record_scores
from jaxfdc.curves.positions import Floats
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.models.model import Model
from jaxfdc.records.collection import Key
from jaxfdc.uncertainty.draws import interval
from jaxfdc.uncertainty.draws_file import write_draws
from jaxfdc.uncertainty.result import (
    BAND_EXCEEDANCES,
    Arrays,
    Uncertainty,
    gauge_of,
    gauge_statuses,
)
from jaxfdc.views import View, counted

BAND_DRAWS = 1000


class Posterior(Uncertainty):
    """Each gauge's posterior. Made by `sample` or `Posterior.load`.

    Example:
        >>> import jaxfdc
        >>> posterior = jaxfdc.sample(jaxfdc.synthetic_flows(2, years=5), "kosugi2")
        >>> len(posterior.to_frame()), posterior.mean_correlation().shape
        (4, (2, 2))
        >>> posterior.draws().shape, len(posterior.bands([0.05, 0.5, 0.95]))
        ((4000, 2), 6)
        >>> posterior.save_draws("draws.nc")
    """

    _model: Model
    _arrays = {  # noqa: RUF012
        "flows": float,  # the valid ones, ascending, with negative ones as 0
        "fit": float,  # the parameters, and then p_zero
        "rmse": float,
        "draws": float,  # chain x draw x parameter
        "log_density": float,
        "divergent": bool,
    }
    _band_columns = ("flow", "lower", "upper", "total_lower", "total_upper")

    def to_frame(self) -> pd.DataFrame:
        """One row for each gauge and `parameter`.

        Returns:
            A table with the fitted `estimate`, the posterior's `mean` and `sd`, and its
            equal-tailed interval from `lower` to `upper`. `rhat` is the rank-normalised R-hat, and
            `ess` and `ess_tail` are the effective sample sizes of the bulk and the tails (Vehtari
            et al. 2021). `acceptance` is the gauge's acceptance rate, and `divergences` counts its
            draws that follow a divergent HMC step. `corr_a`, `corr_b` and so on hold the gauge's
            correlation matrix.
        """
        return self._table.copy()

    def mean_correlation(self) -> pd.DataFrame:
        """How strongly the parameters trade off, as in Table 3 of Sadegh et al. (2016).

        Returns:
            The mean absolute correlation of each two parameters, over the `ok` gauges.
        """
        return mean_correlation(self._table)

    def draws(self, gauge: Key | None = None) -> pd.DataFrame:
        """One gauge's draws.

        Args:
            gauge: its id. By default, the first gauge that has draws.

        Returns:
            A column for each parameter, indexed by chain and draw.
        """
        params = gauge_of(self, gauge).arrays["draws"]
        index = pd.MultiIndex.from_product(map(range, params.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(
            params.reshape(len(index), -1), index, self._settings["rows"], copy=True
        )

    def bands(self, exceedance: ArrayLike = BAND_EXCEEDANCES) -> pd.DataFrame:
        """The fitted curve of each gauge, with two bands about it.

        Args:
            exceedance: probabilities between 0 and 1, for the whole record with its dry days.

        Returns:
            A row for each gauge and `exceedance`, with the fitted `flow`. `lower` and `upper` come
            from the parameters alone. `total_lower` and `total_upper` add the scatter of the
            observed curve about the model, in the space of the fit. In exceedance space that is an
            error in probability, so `total_upper` is infinite where it reaches an exceedance of 0.
        """
        return self._band_table(exceedance)

    def save_draws(self, path: str | os.PathLike[str]) -> None:
        """Write the gauges that have draws to a file that `arviz.from_netcdf` opens.

        Args:
            path: a `.nc` file, with the dimensions chain, draw and gauge. To open the result in
                jaxfdc again, use `save`.
        """
        write_draws([self], path)

    def _bands(self, arrays: Arrays, points: Floats) -> Arrays:
        fit, p_zero, space = arrays["fit"][None, :-1], arrays["fit"][-1:], self._settings["space"]
        bands = {"flow": quantiles(self._model, fit, p_zero, points)[0]}
        if not arrays["draws"].size:
            return bands
        pooled = arrays["draws"].reshape(-1, fit.size)
        params = pooled[np.linspace(0, len(pooled) - 1, BAND_DRAWS).astype(int)]
        flows_at = partial(quantiles, self._model, params, p_zero)
        flows, wet = flows_at(points), 1 - p_zero
        scatter = arrays["rmse"] * _scatter(int((arrays["flows"] > 0).sum()), fit.size)
        if space == "exceedance":
            total = flows_at(np.clip(points + wet * scatter, 0, wet))
        else:
            total = np.maximum(flows + scatter, 0) if space == "flow" else flows * np.exp(scatter)
        tail = (1 - self._settings["level"]) / 2
        ends = *interval(flows, tail), *interval(np.where(points <= wet, total, 0), tail)
        return bands | dict(zip(self._band_columns[1:], ends, strict=True))

    def _view(self) -> View:
        return posterior_view(self._table)


def _scatter(n: int, parameters: int) -> Floats:
    """A residual in RMSEs for each of the bands' draws: a normal over a root chi-squared.

    The normals are evenly spaced quantiles, so the band has next to no Monte Carlo error.
    """
    rng = np.random.default_rng(0)
    normal = rng.permutation(np.asarray(record_scores(BAND_DRAWS)))
    return (np.sqrt(n / rng.chisquare(n - parameters, BAND_DRAWS)) * normal)[:, None]


def mean_correlation(table: pd.DataFrame) -> pd.DataFrame:
    """See `Posterior.mean_correlation`."""
    names = list(table["parameter"].unique())
    ok = table[table["status"] == "ok"].set_index("parameter")[[f"corr_{name}" for name in names]]
    return ok.abs().groupby("parameter").mean().reindex(names).set_axis(names, axis=1)


def posterior_view(table: pd.DataFrame) -> View:
    models = "".join(f" of {name}" for name in table["model"].unique())
    title = f"Posterior{models} at {counted(table['gauge'].nunique(), 'gauge')}"
    shown = ["gauge", "group", "parameter", "mean", "lower", "upper", "status", "sd", "rhat", "ess"]
    caution = (
        "These are not confidence intervals: they are far too narrow. For those, use bootstrap."
    )
    return View(title, table.filter(shown), gauge_statuses(table), [caution])
