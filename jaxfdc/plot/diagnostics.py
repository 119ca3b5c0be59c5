"""How well the models fit, and what their parameters do."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter
from scipy.special import ndtr

from jaxfdc.errors import UsageError, check_choice
from jaxfdc.fitting.result import Fits, fits_of_gauge
from jaxfdc.plot.style import (
    COLOURS,
    OBSERVED,
    axes_or_new,
    flow_label,
    grid_or_new,
    line_styles,
    plain,
    record_title,
)
from jaxfdc.records.collection import Key

_BINS = 30


def rmse_histograms(fits: Fits, *, axes: np.ndarray | None = None) -> np.ndarray:
    """Draw the RMSE over all gauges, in a panel for each model. Those of one space share a scale.

    Args:
        fits: what `fit` gave.
        axes: an array of axes to draw in. By default, new ones.

    Returns:
        A flat array of axes, one for each model.

    Example:
        >>> import jaxfdc
        >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
        >>> jaxfdc.plot.rmse_histograms(fits)[0].get_xlabel()
        'RMSE (exceedance)'
    """
    table = fits.to_frame().dropna(subset="rmse")
    if not len(table):
        raise UsageError("No gauge has a fit, so there is no RMSE to draw. See the statuses.")
    by_model = table.groupby(["model", "space"], sort=False)["rmse"]
    axes = grid_or_new(axes, len(by_model), height=1.9)
    for ax, ((model, space), rmse) in zip(axes, by_model, strict=True):
        alike = table[table["space"] == space]
        highest, measure = alike["rmse"].max() or 1, _measure(space, alike["unit"])
        lowest = max(alike["rmse"].min(), highest * 1e-4)  # exact fits go into the first bin
        edges = np.geomspace(0.9 * lowest, 1.1 * highest, _BINS + 1)
        ax.hist(np.maximum(rmse, lowest), edges, color=COLOURS[0])
        ax.axvline(max(rmse.mean(), lowest), color=OBSERVED, ls="--", lw=1)
        ax.set(xscale="log", xlim=edges[[0, -1]], xlabel=f"RMSE ({measure})", ylabel="Gauges")
        if highest > 10 * lowest:
            ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_title(f"{plain(model)}: mean {rmse.mean():.3g}", fontsize="medium")
    return axes


def _measure(space: str, units: pd.Series) -> str:
    if space != "flow":
        return space.replace("_", " ")
    return plain(units.iloc[0]) if units.nunique() == 1 and units.iloc[0] else "unit of the record"


def sensitivities(
    fits: Fits, gauge: Key | None = None, model: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the derivative of exceedance with respect to each parameter, against flow.

    Args:
        fits: what `fit` gave.
        gauge: its id. By default, the first gauge that has a fit.
        model: its name. By default, the first model that has a fit.
        ax: the axes to draw in. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxfdc
        >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
        >>> jaxfdc.plot.sensitivities(fits).get_xscale()
        'log'
    """
    table = fits.to_frame()
    if model is not None:
        check_choice("model", model, table["model"].unique())
    if gauge is not None:
        table = fits_of_gauge(fits, *(gauge if isinstance(gauge, tuple) else (gauge,))).to_frame()
    table = table[table["rmse"].notna() & ((table["model"] == model) | (model is None))]
    if not len(table):
        raise UsageError("That gauge and model have no fit. See the status in the table of fits.")
    row = table.iloc[0]
    grid = (1 - row["p_zero"]) * ndtr(np.linspace(-3.3, 3.3, 300))
    found = fits_of_gauge(fits, row["gauge"], row.get("group")).sensitivities(grid)
    found = found[(found["model"] == row["model"]) & (found["flow"] > 0)]
    ax = axes_or_new(ax)
    ax.axhline(0, color=OBSERVED, lw=0.5)
    for (name, own), style in zip(found.groupby("parameter", sort=False), cycle(line_styles())):
        ax.plot(own["flow"], own["d_exceedance"], label=f"{plain(name)} = {row[name]:.3g}", **style)
    ax.set(xscale="log", xlabel=flow_label(row["unit"]), ylabel="∂ exceedance / ∂ parameter")
    ax.set_title(f"{record_title(row['gauge'], row.get('group'))}, {plain(row['model'])}")
    ax.legend()
    return ax
