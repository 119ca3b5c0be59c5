"""Observed and fitted flow duration curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy.special import ndtr, ndtri

from jaxfdc.curves.positions import PLOTTING_POSITIONS, duration_points
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.fitting.result import Fits, fits_of_gauge
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.plot.style import (
    COLOURS,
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
PANELS = 12
_NORMAL_TICKS = (0.01, 1, 10, 50, 90, 99, 99.99)


def curves(
    flows: Flows,
    fits: Fits | None = None,
    gauge: Key | None = None,
    *,
    scale: str = "log",
    label: str | None = None,
    color: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one gauge's observed curve, and each of its fitted ones.

    Records that are drawn into the same axes get their names and colours of their own.

    Args:
        flows: the records, in any form that `fit` takes.
        fits: their fits. Without them, only the observed curve is drawn.
        gauge: its id. By default, the first gauge.
        scale: `"log"` or `"linear"` for the flow axis. `"normal"` draws log flow against normal
            probability, which spreads out the tails and makes a lognormal river a straight line.
        label: the observed curve's name in the legend.
        color: its colour.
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
    record, ax = record_of(as_records(flows), gauge), axes_or_new(ax)
    draw_record(ax, record, fits, scale, label, None if color is None else {"color": color})
    return with_legend(ax)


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
    draw_record(ax := axes_or_new(ax), record, fits, scale)
    return with_legend(ax)


def fitted_multiples(fits: Fits) -> np.ndarray:
    """`small_multiples` with no records."""
    return _multiples(
        [_without_flows(fits, key) for key in _fitted_keys(fits)[:PANELS]], fits, "log", None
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


def with_legend(ax: Axes) -> Axes:
    """Give the lines a legend, also those whose label begins with an underscore."""
    if lines := [line for line in ax.lines if not str(line.get_label()).startswith("_child")]:
        legend = ax.legend(
            lines,
            [" "] * len(lines),
            loc="upper right",
            fontsize="small",
            ncols=1 + len(lines) // 11,
        )
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set_text(line.get_label())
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
        record_of(records, key) for key in (list(records)[:PANELS] if gauges is None else gauges)
    ]
    return _multiples(chosen, fits, scale, axes)


def _multiples(
    chosen: list[Record], fits: Fits | None, scale: str, axes: np.ndarray | None
) -> np.ndarray:
    own_figure, axes = axes is None, grid_or_new(axes, len(chosen))
    for ax, record in zip(axes, chosen, strict=True):
        draw_record(ax, record, fits, scale)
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


class _Drawn(NamedTuple):
    """What the later curves of an axis must know of a record's line."""

    name: str | None  # by which it goes among others, unless it has a label of its own
    unit: str | None


_drawn = WeakKeyDictionary[Line2D, _Drawn]()


def draw_record(
    ax: Axes,
    record: Record,
    fits: Fits | None,
    scale: str,
    label: str | None = None,
    style: Mapping[str, Any] | None = None,
) -> None:
    """Draw a record and its fits, in the unit of any that the axes hold already."""
    earlier = [line for line in ax.lines if line in _drawn]
    unit = _drawn[earlier[0]].unit if earlier else record.unit
    if unit and record.unit and (factor := known_factor(record.unit, unit, record.area_km2)):
        record = record.mapped(lambda flows: factor * flows, unit=unit)
    own = None if fits is None else fits_of_gauge(fits, record.gauge, record.group)
    table = pd.DataFrame() if own is None else own.to_frame().dropna(subset="rmse")
    position = next(iter(table.get("plotting_position", ())), "hazen")
    exceedance, flow = duration_points(record.values, PLOTTING_POSITIONS[position])
    ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(unit))
    ax.set_title("" if earlier else record_title(record.gauge, record.group))
    if not flow.size and table.empty:
        if label is None and not earlier:
            ax.text(0.5, 0.5, "No valid values", ha="center", transform=ax.transAxes)
        else:
            ax.plot([], [], label=plain(f"{label or record.gauge}: no values"), **style or {})
        return
    sides = _Sides.of(record, own if len(table) else None)
    rarest = exceedance[0] if flow.size else 0.5 / table["n"].max()
    name = ", ".join(
        filter(None, [record_title(record.gauge, record.group), plain(record.origin.phrase())])
    )
    if flow.size:
        look: dict[str, Any] = {
            "color": COLOURS[(len(earlier) - 1) % len(COLOURS)] if earlier else OBSERVED
        }
        look |= {"lw": 3, "alpha": 0.45} | ({"alpha": 1} if style else {}) | dict(style or {})
        (line,) = ax.plot(100 * exceedance, flow, label=sides.observed, **look)
        odd = f" ({plain(record.unit or 'unit unknown')})" if record.unit != unit else ""
        _drawn[line] = _Drawn(name + odd if label is None else None, unit)
        if label is not None:
            line.set_label(plain(label) + odd)
        if earlier:
            _name_apart([*earlier, line])
    if own is not None and len(table):
        grid = ndtr(np.linspace(1, -1, _POINTS) * ndtri(rarest))
        fitted = own.quantile(grid)
        fitted["flow"] *= sides.factor
        mixed, spaces = table["space"].nunique() > 1, " in " + table["space"].str.replace("_", " ")
        styles = islice(cycle(line_styles()), sum(line not in _drawn for line in ax.lines), None)
        for model, rmse, space, look in zip(
            table["model"], table["rmse"], spaces, styles, strict=False
        ):
            label = f"{record_title(model)}{sides.fitted} (RMSE {rmse:.3g}{space if mixed else ''})"
            label = f"{name}: {label}" if earlier else label
            ax.plot(100 * grid, fitted["flow"][fitted["model"] == model], label=label, **look)
        if not flow.size:  # the fits alone set the range
            flow = np.sort(fitted["flow"].dropna())[::-1]
    if earlier:
        flow = np.sort(np.concatenate([flow, *(np.ravel(line.get_ydata()) for line in earlier)]))[
            ::-1
        ]
    if scale != "linear" and flow[0] > 0:
        log_with_zero(ax, flow)
    else:
        ax.set_ylim(-0.02 * (flow[0] or 1), 1.1 * (flow[0] or 1))
    if scale == "normal":
        _normal_axis(ax, min(rarest, 0.01))
    else:
        ax.set_xlim(-1, 101)


def _name_apart(lines: Sequence[Line2D]) -> None:
    """Label records by their names, and number those that have the same one."""
    names = [_drawn[line].name for line in lines]
    for place, (line, name) in enumerate(zip(lines, names, strict=True)):
        if name is not None:
            line.set_label(
                f"{name} ({names[: place + 1].count(name)})" if names.count(name) > 1 else name
            )


def _normal_axis(ax: Axes, rarest: float) -> None:
    def score(percent: np.ndarray) -> np.ndarray:
        return ndtri(np.clip(percent / 100, 1e-12, 1 - 1e-12))

    ax.set_xscale("function", functions=(score, lambda z: 100 * ndtr(z)))
    ax.xaxis.set_major_locator(FixedLocator(_NORMAL_TICKS))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{percent:g}"))
    ax.set_xlim(60 * rarest, 100 - 60 * rarest)
