"""Figures of a posterior or a bootstrap. Each shows one gauge: by default, the first with draws."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtr, ndtri

from jaxfdc.curves.positions import duration_points
from jaxfdc.errors import UsageError
from jaxfdc.models.model import definition_of
from jaxfdc.plot.style import (
    COLOURS,
    EXCEEDANCE_LABEL,
    OBSERVED,
    axes_or_new,
    flow_label,
    log_with_zero,
    plain,
)
from jaxfdc.records.collection import Key
from jaxfdc.uncertainty.bootstrap_result import Bootstrap
from jaxfdc.uncertainty.gauges import View, view_of
from jaxfdc.uncertainty.posterior_result import Posterior

_CURVE_POINTS = 300
_SCATTERED = 1500


def uncertainty_bands(
    result: Posterior | Bootstrap, gauge: Key | None = None, *, ax: Axes | None = None
) -> Axes:
    """The fitted curve with its bands, over the recorded one."""
    view = view_of(result, gauge)
    exceedance, recorded = duration_points(view.record.values)
    points = ndtr(np.linspace(1, -1, _CURVE_POINTS) * ndtri(exceedance[0]))
    band, percent = view.bands(points), 100 * points
    ax, level = axes_or_new(ax), f"{100 * view.level:g}%"
    if isinstance(result, Posterior):
        ends = band["total_lower"], np.minimum(band["total_upper"], 10 * recorded[0])
        ax.fill_between(percent, *ends, color=COLOURS[5], alpha=0.35, lw=0, label=f"{level}, total")
    label = f"{level}, parameters" if isinstance(result, Posterior) else f"{level} confidence"
    ends = band["lower"], band["upper"]
    ax.fill_between(percent, *ends, color=COLOURS[0], alpha=0.4, lw=0, label=label)
    ax.plot(percent, band["flow"], color=COLOURS[0], lw=1, label=plain(view.model.name))
    ax.plot(100 * exceedance, recorded, color=OBSERVED, lw=1, ls="--", label="Record")
    log_with_zero(ax, recorded)
    ax.set(xlim=(-1, 101), xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(view.record.unit))
    ax.set_title(plain(view.title))
    ax.legend(loc="upper right")
    return ax


def parameter_pairs(
    result: Posterior | Bootstrap, gauge: Key | None = None, *, axes: Any = None
) -> np.ndarray:
    """Each parameter's histogram, and each two against each other with their correlation.

    ``axes`` and the result are a square array of axes, with a row for each parameter.
    """
    view = view_of(result, gauge)
    size = len(view.model.parameters)
    draws = view.outcome.draws.params.reshape(-1, size)
    draws = draws[np.isfinite(draws).all(axis=1)]
    shown = draws[:: len(draws) // _SCATTERED + 1]
    axes, names = _grid(axes, (size, size), (1.8 * size + 1, 1.8 * size + 0.6), view), _names(view)
    for (row, column), panel in np.ndenumerate(axes):
        if row < column:
            panel.set_axis_off()
            continue
        if row == column:
            panel.hist(draws[:, row], _bins(draws[:, row]), color=COLOURS[0])
            panel.set_yticks([])
        else:
            panel.sharex(axes[column, column])
            panel.plot(shown[:, column], shown[:, row], ".", color=COLOURS[0], ms=2, alpha=0.4)
            with np.errstate(all="ignore"):
                correlation = np.corrcoef(draws[:, column], draws[:, row])[0, 1]
            label = f"r = {correlation:.2f}"
            height, side = (0.97, "top") if correlation > 0 else (0.03, "bottom")  # the empty one
            panel.text(0.03, height, label, va=side, size="small", transform=panel.transAxes)
            panel.set_ylabel(names[row] if column == 0 else "")
            panel.yaxis.set_major_locator(MaxNLocator(4))
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.ticklabel_format(useOffset=False)
        panel.tick_params(labelbottom=row == size - 1, labelleft=column == 0, labelsize="small")
        panel.tick_params("x", labelrotation=45)
        panel.set_xlabel(names[column] if row == size - 1 else "")
    return axes


def chain_traces(result: Posterior, gauge: Key | None = None, *, axes: Any = None) -> np.ndarray:
    """Each parameter along each chain. ``axes`` and the result have one axes for each parameter."""
    if not isinstance(result, Posterior):
        raise UsageError("Only the result of jaxfdc.sample has chains to trace.")
    view = view_of(result, gauge)
    size, found = len(view.model.parameters), view.outcome.columns
    axes = _grid(axes, (size,), (7, 1.5 * size + 0.8), view)
    for k, (panel, name) in enumerate(zip(axes, _names(view), strict=True)):
        panel.set_prop_cycle(color=COLOURS)
        panel.plot(view.outcome.draws.params[..., k].T, lw=0.4, alpha=0.7)
        diagnostics = f"R-hat {found['rhat'][k]:.3f}, ESS {found['ess'][k]:.0f}"
        panel.set_title(diagnostics, loc="right", fontsize="small")
        panel.set(ylabel=name, xlabel="Draw" if k == size - 1 else "", xmargin=0)
        panel.ticklabel_format(useOffset=False)
        panel.tick_params(labelbottom=k == size - 1)
    return axes


def overview(result: Posterior | Bootstrap) -> Figure:
    """All the figures of the first gauge with draws."""
    size, traced = len(view_of(result, None).model.parameters), isinstance(result, Posterior)
    figure = plt.figure(figsize=(6.4 * (2 + traced), max(5, 1.4 * size)), layout="constrained")
    panels: Any = figure.subfigures(1, 2 + traced)
    uncertainty_bands(result, ax=panels[0].subplots())
    parameter_pairs(result, axes=panels[1].subplots(size, size, squeeze=False))
    if isinstance(result, Posterior):
        chain_traces(result, axes=panels[2].subplots(size, squeeze=False))
    return figure


def _grid(axes: Any, shape: tuple[int, ...], inches: tuple[float, float], view: View) -> np.ndarray:
    if axes is None:
        figure = plt.figure(figsize=inches, layout="constrained")
        figure.suptitle(plain(f"{view.title}: {view.model.name}"))
        axes = figure.subplots(*shape)
    if np.size(axes) != np.prod(shape):
        raise UsageError(f"This figure needs an array of axes of the shape {shape}, or none.")
    return np.reshape(axes, shape)


def _bins(values: np.ndarray) -> int:
    return int(np.clip(len(values) ** 0.5, 1, 30))


def _names(view: View) -> list[str]:
    """Each parameter's name, with its unit."""
    unit, forms = view.record.unit, {1: "{} ({})", -1: "{} (per {})"}
    return [
        plain(forms.get(kind.unit_power, "{}").format(name, unit) if unit else name)
        for name, kind in zip(view.model.parameters, definition_of(view.model).kinds, strict=True)
    ]
