"""The result of ``fit``."""

import os
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.batching.devices import kernel_settings
from jaxfdc.errors import ReadError, UsageError
from jaxfdc.fitting import whole_curve
from jaxfdc.fitting.comparison import compare
from jaxfdc.io.results.tables import read_table, write_table
from jaxfdc.models.model import Model
from jaxfdc.models.registry import BUILT_IN

FORMAT_VERSION = 1
_NEEDED = ("gauge", "model", "space", "status", "n", "p_zero", "rmse")
_TEXT = ("gauge", "group", "model", "space", "status", "unit", "note", "plotting_position")


class Fits:
    """Fitted curves, one for each gauge and model. Made by ``fit`` or ``Fits.load``.

    ``quantile``, ``exceedance`` and ``sensitivities`` speak of the whole record, zero days
    included: its exceedance is ``(1 - p_zero) G(y)``. They give NaN where there is no fit.
    """

    def __init__(self, table: pd.DataFrame, models: Iterable[Model]) -> None:
        self._table = table
        self._models = {model.name: model for model in models}

    def to_frame(self) -> pd.DataFrame:
        """One row for each gauge and model, with its status, RMSE and parameters."""
        return self._table.copy()

    def compare(self) -> pd.DataFrame:
        """Each model's mean and SD of RMSE, and its share of best fits among models of its size.

        A model with the same curves as another in the table, which ``same_as`` names, leaves its
        wins to that one, so that the shares in a class add up to 100.
        """
        return compare(self._table, self._models)

    def quantile(self, exceedance: ArrayLike) -> pd.DataFrame:
        """The ``flow`` of each fit at each exceedance from 0 to 1. It is never below 0."""
        return self._tabulate("exceedance", as_probabilities(exceedance), whole_curve.flows)

    def exceedance(self, flow: ArrayLike) -> pd.DataFrame:
        """For each fit, the probability that each flow is equalled or exceeded."""
        return self._tabulate("flow", _numbers(flow, "flow"), whole_curve.exceedances)

    def sensitivities(self, exceedance: ArrayLike) -> pd.DataFrame:
        """The partial derivatives of each curve with respect to each of its parameters.

        ``d_flow`` is that of the flow at the given exceedance, and ``d_exceedance`` that of the
        exceedance of that flow. Both are 0 where the curve has no flow.
        """
        return self._tabulate("exceedance", as_probabilities(exceedance), whole_curve.sensitivities)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, Parquet or NetCDF, by the ending, as ``jaxfdc fit -o`` does."""
        write_table(self._table, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, models: Iterable[Model] = ()) -> Self:
        """Open what ``save`` or ``jaxfdc fit -o`` wrote. Pass the custom models that it uses."""
        table = read_table(path)
        _check_columns(path, table, (*_NEEDED, "format_version"))
        if not (table["format_version"] == FORMAT_VERSION).all():
            raise ReadError(
                f"{path} is in a format that this release does not know (it reads version "
                f"{FORMAT_VERSION}). Upgrade jaxfdc."
            )
        known = BUILT_IN | {model.name: model for model in models}
        names = list(table["model"].unique())
        if unknown := [name for name in names if name not in known]:
            raise ReadError(
                f"{path} has fits of {unknown[0]!r}, which is not built in. Define that model, "
                "and pass it as Fits.load(path, models=[...])."
            )
        parameters = [p for name in names for p in known[name].parameters]
        _check_columns(path, table, parameters)
        # CSV keeps no types, which shows where a column is empty.
        text = {name: table[name].astype("str").fillna("") for name in _TEXT if name in table}
        try:
            table = table.assign(**text).astype(
                dict.fromkeys([*parameters, "p_zero", "rmse"], float)
            )
        except ValueError as error:
            raise ReadError(f"{path} has text among its numbers ({error}). Fit again.") from None
        return cls(table, (known[name] for name in names))

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {s}" for s, n in self._table["status"].value_counts().items())
        gauges = self._table["gauge"].nunique()
        return f"<Fits of {', '.join(self._models)} to {gauges} gauges: {counts}>"

    def _tabulate(
        self, name: str, points: np.ndarray, compute: Callable[..., dict[str, Any]]
    ) -> pd.DataFrame:
        """``compute`` gives columns that broadcast to fit x point x anything."""
        keys = [key for key in ("gauge", "group", "model") if key in self._table]
        parts = []
        for model in self._models.values():
            rows = self._table[self._table["model"] == model.name]
            params = rows[list(model.parameters)].to_numpy(float)
            with kernel_settings():
                found = compute(model, params, rows["p_zero"].to_numpy(float), points)
            row, *values = np.broadcast_arrays(
                np.arange(len(rows))[:, None, None], points[:, None], *found.values()
            )
            columns = dict(zip([name, *found], map(np.ravel, values), strict=True))
            parts.append(rows[keys].iloc[row.ravel()].assign(**columns))
        return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def fits_of_gauge(fits: Fits, gauge: str, group: str | None = None) -> Fits:
    table = fits._table
    rows = table[(table["gauge"] == gauge) & (table.get("group") == group)]
    if not len(rows):
        raise UsageError(f"The fits have no gauge {gauge!r}. Fit it first, or choose another.")
    return Fits(rows, fits._models.values())


def models_of(fits: Fits) -> dict[str, Model]:
    return fits._models


def _check_columns(path: object, table: pd.DataFrame, needed: Iterable[str]) -> None:
    if absent := [name for name in needed if name not in table]:
        raise ReadError(
            f"{path} is not a table of fits: it has no column {absent[0]!r}. Give a file that "
            "Fits.save or `jaxfdc fit -o` wrote."
        )


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(values, float).ravel()
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a number or a list of numbers.") from None


def as_probabilities(exceedance: ArrayLike) -> np.ndarray:
    values = _numbers(exceedance, "exceedance")
    if not ((values >= 0) & (values <= 1)).all():
        raise UsageError("An exceedance is a probability from 0 to 1. For Q95, give 0.95.")
    return values
