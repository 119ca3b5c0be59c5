"""Figures of regional curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxfdc.errors import UsageError, listed
from jaxfdc.io.options import Source
from jaxfdc.plot.style import (
    COLOURS,
    EXCEEDANCE_LABEL,
    OBSERVED,
    axes_or_new,
    flow_label,
    log_with_zero,
    plain,
)
from jaxfdc.regional.model import RegionalModel, typical_sites

_PERCENTS = np.array([0.1, 1, 10, 50, 90, 99, 99.9])
_DECADES = 6  # of a logarithmic axis, below which it turns linear to show zero
_REGIMES = {"High (up to Q5)": 0.05, "Middle": 0.9, "Low (from Q95)": 1.0}


def regional_curves(
    curves: pd.DataFrame, gauges: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the curves predicted at some sites, with any intervals and observed points.

    Args:
        curves: The table that `RegionalModel.predict` gives, or a model's `validation`.
        gauges: The site or sites to draw. By default they are the first three.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes, on which exceedance has a normal probability scale.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> curves = pd.DataFrame({"gauge": "weir", "exceedance": [0.05, 0.5, 0.95]})
        >>> curves = curves.assign(flow=[9, 2, 0.4], lower=[6, 1.5, 0.2], upper=[13, 2.7, 0.8])
        >>> jaxfdc.plot.regional_curves(curves).figure.savefig("weir.png")
    """
    curves = _with_values(curves, ["flow"])
    known = list(curves["gauge"].unique())
    chosen = known[:3] if gauges is None else [gauges] if isinstance(gauges, str) else list(gauges)
    if unknown := [str(gauge) for gauge in chosen if gauge not in known]:
        raise UsageError(f"There is no curve for {listed(unknown)}. Try {listed(known, 3)}.")
    ax, handles = axes_or_new(ax), []
    shown = curves[curves["gauge"].isin(chosen)]
    for number, gauge in enumerate(chosen):
        rows, colour = shown[shown["gauge"] == gauge], COLOURS[number % len(COLOURS)]
        z = ndtri(rows["exceedance"])
        handles += ax.plot(z, rows["flow"], color=colour, marker="_" if len(rows) == 1 else "")
        ax.fill_between(z, rows["lower"], rows["upper"], color=colour, alpha=0.15, lw=0)
        if "observed" in rows:
            ax.plot(z, rows["observed"], "o", color=colour, mfc="white", ms=4)
    names = [plain(gauge) for gauge in chosen]
    if shown["lower"].notna().any():
        handles += ax.plot([], [], color=OBSERVED, alpha=0.15, lw=8)
        names.append("Prediction interval")
    if "observed" in shown:
        handles += ax.plot([], [], "o", color=OBSERVED, mfc="white", ms=4)
        names.append("Observed")
    _flow_axis(ax, shown.filter(["flow", "lower", "upper", "observed"]).to_numpy())
    ax.set_xticks(ndtri(_PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(_unit(curves)))
    ax.legend(handles, names, loc="upper right")
    return ax


def predicted_against_observed(validation: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw every cross-validated quantile of every gauge against the observed one.

    Args:
        validation: The `validation` table of a regional model made with `cross_validate=True`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes. A perfect prediction lies on their diagonal.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> validation = pd.DataFrame(
        ...     {"exceedance": [0.05, 0.5, 0.95], "flow": [9, 2, 0.4], "observed": [8, 2.2, 0.3]}
        ... )
        >>> jaxfdc.plot.predicted_against_observed(validation).get_xlabel()
        'Observed quantile (unit of the record)'
    """
    rows, ax = _with_values(validation, ["flow", "observed"]), axes_or_new(ax)
    regime = np.searchsorted(list(_REGIMES.values()), rows["exceedance"])
    for number, (name, marker) in enumerate(zip(_REGIMES, "^ov", strict=True)):
        points = rows.loc[regime == number, ["observed", "flow"]].to_numpy().T
        style: dict[str, Any] = {"color": COLOURS[number], "marker": marker, "ls": "", "mew": 0}
        ax.plot(
            *points, ms=3.5, alpha=np.clip(4000 / len(rows), 0.15, 0.8), rasterized=True, **style
        )
        ax.plot([], [], label=name, **style)
    _flow_axis(ax, rows[["flow", "observed"]].to_numpy())
    foot = ax.yaxis.get_transform()
    alike = {name: getattr(foot, name) for name in ("linthresh", "linscale") if hasattr(foot, name)}
    ax.set_xscale(ax.get_yscale(), **alike)
    ax.set_xlim(ax.get_ylim())
    ax.plot(ax.get_xlim(), ax.get_xlim(), color=OBSERVED, lw=0.8, label="1:1")
    label = flow_label(_unit(rows)).removeprefix("Flow")
    ax.set(xlabel=f"Observed quantile{label}", ylabel=f"Predicted quantile{label}")
    ax.legend(loc="upper left")
    return ax


def regional_model(
    model: RegionalModel, sites: Source | None = None, *, ax: Axes | None = None
) -> Axes:
    """The curves of the first `sites`, or else the cross-validation, or else typical curves."""
    if sites is None and model.validation is not None:
        return predicted_against_observed(model.validation, ax=ax)
    return regional_curves(model.predict(typical_sites(model) if sites is None else sites), ax=ax)


def _with_values(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if table is None or not set(columns) <= set(table) or table[columns].dropna().empty:
        raise UsageError(
            f"This figure needs a table with values of {' and '.join(columns)}, as a regional "
            "model's predictions or validation have."
        )
    return table.dropna(subset=columns)


def _unit(table: pd.DataFrame) -> str | None:
    return table["unit"].iloc[0] if "unit" in table and table["unit"].notna().all() else None


def _flow_axis(ax: Axes, flows: NDArray[np.float64]) -> None:
    known = flows[np.isfinite(flows)]
    if known.any():
        log_with_zero(ax, np.where(known < known.max() / 10**_DECADES, 0, known))
