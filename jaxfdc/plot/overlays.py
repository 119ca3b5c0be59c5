"""Several curves on one axis, and the median year's curve in its band."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxfdc.errors import UsageError, check_choice
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.plot.duration import PANELS, SCALES, draw_record, with_legend
from jaxfdc.plot.style import (
    COLOURS,
    Panels,
    axes_or_new,
    grid_or_new,
    label_curves,
    line_styles,
    log_with_zero,
    record_title,
)
from jaxfdc.records.collection import Records, members
from jaxfdc.records.periods import group_name
from jaxfdc.records.record import Record


def several_curves(
    flows: "Flows | Mapping[str, Flows]",
    *,
    labels: Sequence[str] | None = None,
    colors: Sequence[str] | None = None,
    scale: str = "log",
    ax: Axes | None = None,
) -> Axes:
    """Draw the observed curves of several records on one axis, with a legend.

    They are brought to the unit of the first. One that cannot be has its own in the legend.

    Args:
        flows: gauges or groups in any form that `fit` takes, or a mapping from a label to such
            flows, as for two periods, or for observed and simulated flows.
        labels: a name for each curve. By default, what tells them apart.
        colors: a Matplotlib colour for each curve.
        scale: as for `curves`.
        ax: the axes to draw in. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxfdc
        >>> river = jaxfdc.synthetic_flows(1, years=5)
        >>> ax = jaxfdc.plot.several_curves(jaxfdc.select(river, by="season"))
        >>> [line.get_label() for line in ax.lines]
        ['DJF', 'MAM', 'JJA', 'SON']
        >>> ax = jaxfdc.plot.several_curves({"Observed": river, "Simulated": 0.8 * river})
    """
    check_choice("scale", scale, SCALES)
    found = list(_named_records(flows))
    if not found:
        raise UsageError("There are no records to draw.")
    if any(given is not None and len(given) != len(found) for given in (labels, colors)):
        raise UsageError(f"There are {len(found)} curves. Give a label or a colour for each.")
    parts = np.array([names for names, _ in found], object)
    differs = (parts != parts[0]).any(axis=0) | (len(found) == 1)
    ax, styles = axes_or_new(ax), line_styles()
    drawn = len(ax.lines)
    for number, (names, record) in enumerate(found):
        style = styles[(drawn + number) % len(styles)] | (
            {} if colors is None else {"color": colors[number]}
        )
        label = (
            ", ".join(filter(None, np.array(names)[differs])) if labels is None else labels[number]
        )
        draw_record(ax, record, None, scale, label, style)
    ax.set_title("" if drawn else record_title(", ".join(filter(None, parts[0, ~differs]))))
    return with_legend(ax)


def annual_curves(table: pd.DataFrame, *, axes: Panels | Sequence[Axes] | None = None) -> Panels:
    """Draw the median year's curve in its band, in a panel for each of the first twelve gauges.

    Args:
        table: what `curve` gives with `kind="annual"`.
        axes: an array of axes to draw in. By default, new ones.

    Returns:
        A flat array of axes.

    Example:
        >>> import jaxfdc
        >>> years = jaxfdc.curve(jaxfdc.synthetic_flows(1, years=20), kind="annual")
        >>> len(jaxfdc.plot.annual_curves(years))
        1
    """
    if not {"n_years", "exceedance", "lower"} <= set(table):
        raise UsageError('Give the table of jaxfdc.curve(flows, kind="annual").')
    known = table.dropna(subset=["exceedance", "flow"])
    gauges = [own for _, own in known.groupby(list(known.filter(["gauge", "group"])), sort=False)]
    if not gauges:
        raise UsageError("No gauge has a complete water year to draw. See the statuses.")
    panels = grid_or_new(axes, min(len(gauges), PANELS))
    for ax, own in zip(panels, gauges, strict=False):
        first, percent = own.iloc[0], 100 * own["exceedance"]
        band = f"Band of {first['n_years']} years"
        ax.fill_between(
            percent, own["lower"], own["upper"], color=COLOURS[0], alpha=0.25, lw=0, label=band
        )
        ax.plot(percent, own["flow"], color=COLOURS[0], label="Median year")
        if ((flows := own[["flow", "lower", "upper"]].to_numpy()) > 0).any():
            log_with_zero(ax, flows[~np.isnan(flows)])
        unit = first["unit"] if pd.notna(first["unit"]) else None
        label_curves(ax, unit, record_title(first["gauge"], first.get("group")))
        ax.legend(loc="upper right", fontsize="x-small")
    return panels


def _named_records(flows: "Flows | Mapping[str, Flows]") -> Iterator[tuple[list[str], Record]]:
    """Each record with its label, gauge and group, of which any may be empty."""
    is_labelled = isinstance(flows, Mapping) and not isinstance(flows, Records)
    for label, own in flows.items() if is_labelled else [("", flows)]:  # type: ignore[union-attr]
        records = members(as_records(own))
        for record in records:
            gauge = "" if is_labelled and len({r.gauge for r in records}) == 1 else record.gauge
            yield [str(label), gauge, group_name(record.group)], record
