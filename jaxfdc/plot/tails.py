"""Figures of high flows."""

from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from jaxfdc.batching.batches import Batch, map_batches
from jaxfdc.batching.settings import execution
from jaxfdc.errors import UsageError
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.plot.duration import record_of
from jaxfdc.plot.style import COLOURS, OBSERVED, axes_or_new, flow_label, plain, record_title
from jaxfdc.records.collection import Key, Records, part_of
from jaxfdc.status import Status
from jaxfdc.tails.densities import DENSITIES
from jaxfdc.tails.goodness import obstacles
from jaxfdc.tails.sample import HighFlows
from jaxfdc.tails.study import fit_tails, samples_of

_DASHES = ("--", "-", ":", "-.")


def tail_densities(
    flows: Flows,
    gauge: Key | None = None,
    *,
    tails: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a gauge's binned high flows and its fitted densities, on logarithmic axes.

    The bar on each bin reaches twice the square root of its count to either side.

    Args:
        flows: The flows, in any form that `fit_tails` takes.
        gauge: The gauge to draw. By default it is the first that can be fitted.
        tails: The table that `fit_tails` gave for these flows. Without it, the gauge is fitted.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.plot.tail_densities(jaxfdc.synthetic_flows(3, years=5), "snow_001").get_title()
        'snow_001'
    """
    records = as_records(flows)
    record = record_of(records, _first_to_fit(records) if gauge is None else gauge)
    rows = fit_tails(Records([record])) if tails is None else tails[tails["gauge"] == record.gauge]
    rows = rows[rows["group"] == record.group] if "group" in rows else rows
    high, _ = _high_flows(Records([record]))
    if rows.empty or not np.allclose(rows["mean_flow"], high.mean_flow, 1e-6, 0, equal_nan=True):
        raise UsageError(f"The table has no fits of these flows at {record.gauge}. Fit them again.")
    if rows["loglik"].isna().all():
        raise UsageError(f"Gauge {record.gauge} has no fit to draw. {rows['note'].iloc[0]}")

    counts = np.trim_zeros(np.asarray(high.counts), "b")
    log_edges = np.asarray(high.edges)[: len(counts) + 1]
    edges = high.mean_flow * np.exp(log_edges)
    each = high.days_above_mean / high.n / np.diff(edges)
    ax = axes_or_new(ax)
    middles, spans = np.sqrt(edges[1:] * edges[:-1]), 2 * np.sqrt(counts) * each
    style: dict[str, Any] = {"color": OBSERVED, "ms": 3, "elinewidth": 0.6, "zorder": 3}
    ax.errorbar(middles, counts * each, spans, fmt="o", label="Record", **style)
    grid = np.geomspace(edges[0], edges[-1], 200)
    for density, colour, dashes in zip(DENSITIES, COLOURS, _DASHES, strict=False):
        for row in rows[rows["model"] == density.name].to_dict("records"):
            params = np.array([row[name] for name in density.parameters])
            with jax.enable_x64(True):
                share = density.density(grid, params, mean_flow=edges[0])
            label = density.name + (" (selected)" if row["selected"] else "")
            ax.plot(
                grid, high.days_above_mean * np.asarray(share), dashes, color=colour, label=label
            )
    per = plain(record.unit) if record.unit else "unit of flow"
    ax.set(xscale="log", yscale="log", xlabel=flow_label(record.unit))
    ax.set(ylabel=f"Days a year per {per}", title=record_title(record.gauge, record.group))
    ax.set_ylim((counts * each).min() / 30, (counts * each).max() * 4)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if log_edges[-1] < 6 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(loc="lower left")
    return ax


def _first_to_fit(records: Records) -> Key | None:
    for place, key in enumerate(records):
        if _high_flows(part_of(records, slice(place, place + 1)))[1]:
            return key
    return None


def _high_flows(record: Records) -> tuple[HighFlows, bool]:
    """The figures of a single record, and whether it can be fitted."""

    def of_batch(batch: Batch) -> tuple[HighFlows, np.ndarray]:
        ((_, high, _),) = samples_of(batch)
        return high, obstacles(batch.census, high).status == Status.OK

    with execution(progress=lambda _: None):
        return jax.tree.map(itemgetter(0), map_batches(of_batch, record))
