"""Observed and fitted flow duration curves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy.special import ndtr, ndtri

from jaxfdc.curves.positions import PLOTTING_POSITIONS, duration_points
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.fitting.result import Fits, fits_of_gauge
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.plot.style import (
    EXCEEDANCE_LABEL,
    OBSERVED,
    axes_or_new,
    flow_label,
    grid_or_new,
    line_styles,
    log_with_zero,
    plain,
    record_title,
)
from jaxfdc.records.collection import Key, Records, members, origin_of
from jaxfdc.records.origin import SELECTION
from jaxfdc.records.record import Record
from jaxfdc.records.units import known_factor
from jaxfdc.study.result import origin_of_result

SCALES = ("log", "linear", "normal")
_POINTS = 400
_PANELS = 12
_NORMAL_TICKS = (0.01, 1, 10, 50, 90, 99, 99.99)


def curves(
    flows: Flows,
    fits: Fits | None = None,
    gauge: Key | None = None,
    *,
    scale: str = "log",
    ax: Axes | None = None,
) -> Axes:
    """Draw one gauge's observed curve, and each of its fitted ones.

    Args:
        flows: the records, in any form that `fit` takes.
        fits: their fits. Without them, only the observed curve is drawn.
        gauge: its id. By default, the first gauge.
        scale: `"log"` or `"linear"` for the flow axis. `"normal"` draws log flow against normal
            probability, which spreads out the tails and makes a lognormal river a straight line.
        ax: the axes to draw in. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(3, years=5)
        >>> len(jaxfdc.plot.curves(flows, jaxfdc.fit(flows, "kosugi2"), scale="normal").lines)
        2
    """
    check_choice("scale", scale, SCALES)
    return _panel(axes_or_new(ax), record_of(as_records(flows), gauge), fits, scale)


def fitted_curves(
    fits: Fits,
    gauge: Key | None = None,
    *,
    flows: "Flows | None" = None,
    scale: str = "log",
    ax: Axes | None = None,
) -> Axes:
    """Draw one gauge's fitted curves. This is the figure of `Fits.plot`.

    Args:
        fits: what `fit` gave.
        gauge: its id. By default, the first gauge that has a fit.
        flows: the records that were fitted, to draw the observed curve too.
        scale: as for `curves`.
        ax: the axes to draw in. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(3, years=5)
        >>> len(jaxfdc.fit(flows, "kosugi2").plot(flows=flows).lines)
        2
    """
    check_choice("scale", scale, SCALES)
    if not isinstance(gauge, str | tuple | None):
        raise UsageError("A gauge's id is text. To draw the records too, give them as flows=...")
    gauge = _fitted_keys(fits)[0] if gauge is None else gauge
    record = _without_flows(fits, gauge) if flows is None else record_of(as_records(flows), gauge)
    return _panel(axes_or_new(ax), record, fits, scale)


def fitted_multiples(fits: Fits) -> np.ndarray:
    """`small_multiples` with no records."""
    return _multiples(
        [_without_flows(fits, key) for key in _fitted_keys(fits)[:_PANELS]], fits, "log", None
    )


def _fitted_keys(fits: Fits) -> list[Key]:
    table = fits.to_frame().dropna(subset="rmse").filter(["gauge", "group"]).drop_duplicates()
    if table.empty:
        raise UsageError("No gauge has a fit, so there is no curve to draw. See the statuses.")
    return [key if len(key) > 1 else key[0] for key in table.itertuples(index=False, name=None)]


def _without_flows(fits: Fits, gauge: Key) -> Record:
    name, group = gauge if isinstance(gauge, tuple) else (gauge, None)
    unit = next(iter(fits_of_gauge(fits, name, group).to_frame().get("unit", ())), None)
    return Record(name, np.empty(0), unit=unit, group=group)


def _panel(ax: Axes, record: Record, fits: Fits | None, scale: str) -> Axes:
    _draw(ax, record, fits, scale)
    if ax.lines:
        ax.legend(loc="upper right", fontsize="small", ncols=1 + len(ax.lines) // 11)
    return ax


def small_multiples(
    flows: Flows,
    fits: Fits | None = None,
    gauges: Sequence[Key] | None = None,
    *,
    scale: str = "log",
    axes: np.ndarray | None = None,
) -> np.ndarray:
    """Draw a panel of `curves` for each of several gauges.

    Args:
        flows: the records, in any form that `fit` takes.
        fits: their fits. Without them, only the observed curves are drawn.
        gauges: their ids. By default, the first twelve.
        scale: as for `curves`.
        axes: an array of axes to draw in. By default, new ones.

    Returns:
        A flat array of axes, one for each gauge.

    Example:
        >>> import jaxfdc
        >>> len(jaxfdc.plot.small_multiples(jaxfdc.synthetic_flows(3, years=5)))
        3
    """
    check_choice("scale", scale, SCALES)
    records = as_records(flows)
    chosen = [
        record_of(records, key) for key in (list(records)[:_PANELS] if gauges is None else gauges)
    ]
    return _multiples(chosen, fits, scale, axes)


def _multiples(
    chosen: list[Record], fits: Fits | None, scale: str, axes: np.ndarray | None
) -> np.ndarray:
    own_figure, axes = axes is None, grid_or_new(axes, len(chosen))
    for ax, record in zip(axes, chosen, strict=True):
        _draw(ax, record, fits, scale)
    fullest = max(axes, key=lambda ax: len(ax.lines))
    if fullest.lines:
        labels = [line.get_label().split(" (RMSE")[0] for line in fullest.lines]
        if own_figure:
            fullest.figure.legend(fullest.lines, labels, loc="outside right center")
        else:
            fullest.legend(fullest.lines, labels, loc="upper right", fontsize="x-small")
    return axes


def record_of(records: Records, gauge: Key | None) -> Record:
    """By default, the first."""
    keys = list(records)
    if not keys:
        raise UsageError("There are no records to draw.")
    if gauge is not None and gauge not in keys:
        raise UsageError(f"There is no gauge {gauge!r}. The first is {keys[0]!r}.")
    return members(records)[0 if gauge is None else keys.index(gauge)]


class _Sides(NamedTuple):
    """How a record and its fits are told apart, where they were not made from the same flows."""

    observed: str  # its label
    fitted: str  # what follows each model's name
    factor: float  # from the unit of the fits to that of the axis

    @classmethod
    def of(cls, record: Record, fits: Fits | None) -> Self:
        name = "Estimated" if record.origin.estimated_by else "Observed"
        if fits is None or not len(record.raw):
            return cls(name, "", 1.0)
        ours = origin_of(Records([record]))
        unit = next(iter(fits.to_frame().get("unit", ())), None)
        theirs = replace(origin_of_result(fits) or ours, unit=unit)
        factor = known_factor(unit, ours.unit, record.area_km2) if unit and ours.unit else None
        if factor is not None:
            theirs = replace(theirs, unit=ours.unit)
        if not (
            differing := ours.differing(theirs, [*SELECTION, "step_days", "estimated_by", "unit"])
        ):
            return cls(name, "", factor or 1.0)
        observed, fitted = (plain(o.phrase(differing) or "whole record") for o in (ours, theirs))
        return cls(f"{name}, {observed}", f", {fitted}", factor or 1.0)


def _draw(ax: Axes, record: Record, fits: Fits | None, scale: str) -> None:
    own = None if fits is None else fits_of_gauge(fits, record.gauge, record.group)
    table = pd.DataFrame() if own is None else own.to_frame().dropna(subset="rmse")
    position = next(iter(table.get("plotting_position", ())), "hazen")
    exceedance, flow = duration_points(record.values, PLOTTING_POSITIONS[position])
    ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(record.unit))
    ax.set_title(record_title(record.gauge, record.group))
    if not flow.size and table.empty:
        ax.text(0.5, 0.5, "No valid values", ha="center", transform=ax.transAxes)
        return
    sides = _Sides.of(record, own if len(table) else None)
    rarest = exceedance[0] if flow.size else 0.5 / table["n"].max()
    if flow.size:
        ax.plot(100 * exceedance, flow, color=OBSERVED, lw=3, alpha=0.45, label=sides.observed)
    if own is not None and len(table):
        grid = ndtr(np.linspace(1, -1, _POINTS) * ndtri(rarest))
        fitted = own.quantile(grid)
        fitted["flow"] *= sides.factor
        mixed, spaces = table["space"].nunique() > 1, " in " + table["space"].str.replace("_", " ")
        for model, rmse, space, style in zip(
            table["model"], table["rmse"], spaces, cycle(line_styles())
        ):
            label = f"{record_title(model)}{sides.fitted} (RMSE {rmse:.3g}{space if mixed else ''})"
            ax.plot(100 * grid, fitted["flow"][fitted["model"] == model], label=label, **style)
        if not flow.size:  # the fits alone set the range
            flow = np.sort(fitted["flow"].dropna())[::-1]
    if scale != "linear" and flow[0] > 0:
        log_with_zero(ax, flow)
    else:
        ax.set_ylim(-0.02 * (flow[0] or 1), 1.1 * (flow[0] or 1))
    if scale == "normal":
        _normal_axis(ax, min(rarest, 0.01))
    else:
        ax.set_xlim(-1, 101)


def _normal_axis(ax: Axes, rarest: float) -> None:
    def score(percent: np.ndarray) -> np.ndarray:
        return ndtri(np.clip(percent / 100, 1e-12, 1 - 1e-12))

    ax.set_xscale("function", functions=(score, lambda z: 100 * ndtr(z)))
    ax.xaxis.set_major_locator(FixedLocator(_NORMAL_TICKS))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{percent:g}"))
    ax.set_xlim(60 * rarest, 100 - 60 * rarest)
