"""Observed and fitted flow duration curves."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy.special import ndtr, ndtri

from jaxfdc.curves.positions import PLOTTING_POSITIONS, duration_points
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.fitting.result import Fits, fits_of_gauge
from jaxfdc.plot.style import (
    EXCEEDANCE_LABEL,
    OBSERVED,
    axes_or_new,
    flow_label,
    grid_or_new,
    line_styles,
    log_with_zero,
    record_title,
)
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import Key, Records, members
from jaxfdc.records.record import Record

SCALES = ("log", "linear", "normal")
_POINTS = 400
_PANELS = 12
_NORMAL_TICKS = (0.01, 1, 10, 50, 90, 99, 99.99)


def curves(
    flows: Any,
    fits: Fits | None = None,
    gauge: Key | None = None,
    *,
    scale: str = "log",
    ax: Axes | None = None,
) -> Axes:
    """One gauge's observed curve, and each of its fitted ones. By default, the first gauge.

    ``scale`` is ``"log"`` or ``"linear"`` for the flow axis; or ``"normal"``, for log flow against
    normal probability, on which a lognormal river is a straight line.
    """
    check_choice("scale", scale, SCALES)
    record = _record(as_records(flows), gauge)
    ax = axes_or_new(ax)
    _draw(ax, record, fits, scale)
    ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(record.unit))
    if ax.lines:
        ax.legend(loc="upper right", fontsize="small", ncols=1 + len(ax.lines) // 11)
    return ax


def small_multiples(
    flows: Any,
    fits: Fits | None = None,
    gauges: Sequence[Key] | None = None,
    *,
    scale: str = "log",
    axes: Any = None,
) -> Any:
    """A panel of ``curves`` for each gauge, by default the first twelve. Gives an array of axes."""
    check_choice("scale", scale, SCALES)
    records = as_records(flows)
    chosen = [
        _record(records, key) for key in (list(records)[:_PANELS] if gauges is None else gauges)
    ]
    own_figure, axes = axes is None, grid_or_new(axes, len(chosen))
    for ax, record in zip(axes, chosen, strict=True):
        _draw(ax, record, fits, scale)
        ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(record.unit))
    fullest = max(axes, key=lambda ax: len(ax.lines))
    if fullest.lines:
        labels = [line.get_label().split(" (RMSE")[0] for line in fullest.lines]
        if own_figure:
            fullest.figure.legend(fullest.lines, labels, loc="outside right center")
        else:
            fullest.legend(fullest.lines, labels, loc="upper right", fontsize="x-small")
    return axes


def _record(records: Records, gauge: Key | None) -> Record:
    by_key = dict(zip(records, members(records), strict=True))
    if not by_key:
        raise UsageError("There are no records to draw.")
    if gauge is not None and gauge not in by_key:
        raise UsageError(f"There is no gauge {gauge!r}. The first is {next(iter(by_key))!r}.")
    return members(records)[0] if gauge is None else by_key[gauge]


def _draw(ax: Axes, record: Record, fits: Fits | None, scale: str) -> None:
    own = None if fits is None else fits_of_gauge(fits, record.gauge, record.group)
    position = "hazen" if own is None else own.to_frame()["plotting_position"].iloc[0]
    exceedance, flow = duration_points(record.values, PLOTTING_POSITIONS[position])
    ax.set_title(record_title(record.gauge, record.group))
    if not flow.size:
        ax.text(0.5, 0.5, "No valid values", ha="center", transform=ax.transAxes)
        return
    ax.plot(100 * exceedance, flow, color=OBSERVED, lw=3, alpha=0.45, label="Observed")
    if own is not None:
        grid = ndtr(np.linspace(ndtri(exceedance[0]), ndtri(exceedance[-1]), _POINTS))
        fitted, table = own.quantile(grid), own.to_frame().dropna(subset="rmse")
        for model, rmse, style in zip(table["model"], table["rmse"], cycle(line_styles())):
            label = f"{record_title(model)} (RMSE {rmse:.3g})"
            ax.plot(100 * grid, fitted["flow"][fitted["model"] == model], label=label, **style)
    if scale != "linear" and flow[0] > 0:
        log_with_zero(ax, flow)
    else:
        ax.set_ylim(-0.02 * (flow[0] or 1), 1.1 * (flow[0] or 1))
    if scale == "normal":
        _normal_axis(ax, min(exceedance[0], 0.01))
    else:
        ax.set_xlim(-1, 101)


def _normal_axis(ax: Axes, rarest: float) -> None:
    def score(percent: Any) -> Any:
        return ndtri(np.clip(percent / 100, 1e-12, 1 - 1e-12))

    ax.set_xscale("function", functions=(score, lambda z: 100 * ndtr(z)))
    ax.xaxis.set_major_locator(FixedLocator(_NORMAL_TICKS))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{percent:g}"))
    ax.set_xlim(60 * rarest, 100 - 60 * rarest)
