"""The result of ``sample``."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

import jaxfdc
from jaxfdc.errors import JaxfdcError, UsageError, import_extra
from jaxfdc.fitting.targets import Floats
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.tables import check_table_path
from jaxfdc.records.collection import Key, members
from jaxfdc.uncertainty.gauges import (
    BAND_EXCEEDANCES,
    Outcome,
    Uncertainty,
    curves,
    exceedances,
    interval,
    name_of,
    view_of,
)

if TYPE_CHECKING:
    from jaxfdc.uncertainty.posterior import SampleSettings

DRAWS_VERSION = 1
BAND_DRAWS = 1000
_SUMMARY = ("estimate", "mean", "sd", "lower", "upper", "rhat", "ess", "ess_tail")
_BANDS = ("flow", "lower", "upper", "total_lower", "total_upper")


class Draws(NamedTuple):
    """Chain and draw are the first two axes."""

    params: Floats
    log_density: Floats
    divergent: NDArray[np.bool_]
    n: int
    rmse: float


class Posterior(Uncertainty):
    """Each gauge's posterior. Made by ``sample``."""

    _settings: "SampleSettings"

    def to_frame(self) -> pd.DataFrame:
        """One row for each gauge and parameter. The ``corr_`` columns are its correlations."""
        parameters = self._model.parameters
        names = [*_SUMMARY, "acceptance", "divergences", *(f"corr_{p}" for p in parameters)]
        table = self._tabulate({"parameter": parameters}, names, lambda outcome: outcome.columns)
        table.insert(len(table.columns) - 2, "sampler", self._settings.sampler)
        return table

    def mean_correlation(self) -> pd.DataFrame:
        """The mean absolute correlation of each two parameters, over the ``ok`` gauges."""
        return mean_correlation(self.to_frame())

    def draws(self, gauge: Key | None = None) -> pd.DataFrame:
        """One gauge's parameters, indexed by chain and draw. By default, the first with any."""
        params = view_of(self, gauge).outcome.draws.params
        index = pd.MultiIndex.from_product(map(range, params.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(params.reshape(len(index), -1), index, list(self._model.parameters))

    def bands(self, exceedance: ArrayLike = BAND_EXCEEDANCES) -> pd.DataFrame:
        """The fitted ``flow`` at each exceedance of the whole record, with two bands about it.

        ``lower`` and ``upper`` come from the parameters alone. ``total_lower`` and ``total_upper``
        add the scatter of the observed curve about the model, in the space of the fit.
        """
        points = exceedances(exceedance)
        self._check_kept()
        return self._tabulate({"exceedance": points}, _BANDS, partial(self._bands, points=points))

    def save_draws(self, path: str | os.PathLike[str]) -> None:
        """Write the gauges that have draws to a NetCDF file that ``arviz.from_netcdf`` opens."""
        self._check_kept()
        check_draws_path(path)
        xarray = import_extra("xarray", "netcdf", f"Writing {path}")
        kept = [p for p in zip(members(self._records), self._outcomes, strict=True) if p[1].draws]
        if not kept:
            raise JaxfdcError(f"No gauge has draws to write to {path}. The statuses say why.")
        params, density, divergent = (
            np.stack([outcome.draws[k] for _, outcome in kept], axis=-1) for k in range(3)
        )
        dims = ("chain", "draw", "gauge")
        gauges = {"gauge": [name_of(record) for record, _ in kept]}
        coords = {"chain": np.arange(len(params)), "draw": np.arange(params.shape[1])} | gauges
        about = {
            "inference_library": "jaxfdc",
            "inference_library_version": jaxfdc.__version__,
            "format_version": DRAWS_VERSION,
            "model": self._model.name,
            "space": self._settings.fit.space,
            "sampler": self._settings.sampler,
        }
        posterior = {p: (dims, params[:, :, k]) for k, p in enumerate(self._model.parameters)}
        statistics = {"lp": (dims, density), "diverging": (dims, divergent)}
        constants = {
            "status": ("gauge", [outcome.verdict.status for _, outcome in kept]),
            "p_zero": ("gauge", [outcome.p_zero for _, outcome in kept]),
            "unit": ("gauge", [record.unit or "" for record, _ in kept]),
        }
        groups = {
            "posterior": xarray.Dataset(posterior, coords, about),
            "sample_stats": xarray.Dataset(statistics, coords),
            "constant_data": xarray.Dataset(constants, gauges),
        }
        with atomic_path(path) as temporary:
            try:
                xarray.DataTree.from_dict(groups).to_netcdf(temporary, engine="netcdf4")
            except RuntimeError as error:  # how the NetCDF library reports a full disk
                raise OSError(str(error)) from error

    def _bands(self, outcome: Outcome, points: Floats) -> dict[str, Any]:
        bands, space = super()._bands(outcome, points), self._settings.fit.space
        if outcome.draws is None:
            return bands
        pooled = outcome.draws.params.reshape(-1, len(outcome.params))
        params = pooled[np.linspace(0, len(pooled) - 1, BAND_DRAWS).astype(int)]
        flows_at = partial(curves, self._model, params, outcome.p_zero)
        flows, wet, scatter = flows_at(points), 1 - outcome.p_zero, _scatter(outcome.draws)
        if space == "exceedance":
            total = flows_at(np.clip(points + wet * scatter, 0, wet))
        else:
            total = np.maximum(flows + scatter, 0) if space == "flow" else flows * np.exp(scatter)
        tail = (1 - self._settings.level) / 2
        ends = *interval(flows, tail), *interval(np.where(points <= wet, total, 0), tail)
        return bands | dict(zip(_BANDS[1:], ends, strict=True))


def _scatter(draws: Draws) -> Floats:
    """A residual for each of the bands' draws: normal, with a variance of SSE over a chi-squared.

    The normals are evenly spaced quantiles, so the band has next to no Monte Carlo error.
    """
    rng = np.random.default_rng(0)
    normal = rng.permutation(ndtri(np.arange(1, BAND_DRAWS + 1) / (BAND_DRAWS + 1)))
    chi_squared = rng.chisquare(draws.n - draws.params.shape[-1], BAND_DRAWS)
    return (draws.rmse * np.sqrt(draws.n / chi_squared) * normal)[:, None]


def mean_correlation(table: pd.DataFrame) -> pd.DataFrame:
    """Table 3 of Sadegh et al. (2016), from the table of a posterior."""
    names = list(table["parameter"].unique())
    ok = table[table["status"] == "ok"].set_index("parameter")[[f"corr_{name}" for name in names]]
    return ok.abs().groupby("parameter").mean().reindex(names).set_axis(names, axis=1)


def check_draws_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".nc":
        raise UsageError(f"Draws are saved as NetCDF, so {path} must end in .nc.")
    check_table_path(path)
