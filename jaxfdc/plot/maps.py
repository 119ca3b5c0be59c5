"""Results by the position of their gauge."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.ticker import Formatter

from jaxfdc.errors import UsageError, check_choice, warn
from jaxfdc.plot.countries import country_outlines
from jaxfdc.plot.positions import positions
from jaxfdc.plot.style import COLOURS, axes_or_new, plain
from jaxfdc.study.result import Tabular

_MARKERS = "os^Dv"
_SEA, _LAND, _BORDER = "#e3eef5", "#fafaf7", "#8c8c8c"
_LEAST_MARGIN = 1.0  # degrees, so that a few close gauges still get some surroundings


def gauge_map(
    result: pd.DataFrame | Tabular,
    column: str,
    attributes: pd.DataFrame | str | Path,
    *,
    label: str | None = None,
    borders: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map a column of any result, as dots at the gauges' positions.

    Numbers get a colour bar, and text gets a legend. A gauge with no value is hollow. Coastlines
    and borders are those of Natural Earth, which are installed with jaxfdc and need no network.

    Args:
        result: A result or a table, with one row for each gauge.
        column: The column that colours the dots.
        attributes: A table or file with each gauge's id, and its `lat` and `lon` in degrees.
        label: The title of the colour bar or legend. By default it is the column's name.
        borders: Whether to draw coastlines and borders.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes, whose coordinates are longitude and latitude.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> gauges = pd.DataFrame(
        ...     {"gauge": ["a", "b"], "lat": [51.4, 56.5], "lon": [-0.3, -3.4], "Q95": [0.1, 0.8]}
        ... )
        >>> ax = jaxfdc.plot.gauge_map(gauges, "Q95", gauges, label="Q95 (mm/day)")
        >>> ax.figure.savefig("map.png")
    """
    table = result if isinstance(result, pd.DataFrame) else result.to_frame()
    table = table if "gauge" in table else table.rename_axis("gauge").reset_index()
    check_choice("column", column, map(str, table.columns))
    if table["gauge"].duplicated().any():
        raise UsageError(
            "A map takes one row a gauge. Choose one model or group first, as in "
            "table[table['model'] == 'kosugi3']."
        )
    place = positions(attributes, [str(gauge) for gauge in table["gauge"]])
    known = place.notna().all(axis=1).to_numpy()
    if not known.any():
        raise UsageError("No gauge has a position. Give attributes with its id, lat and lon.")
    if not known.all():
        warn(f"{(~known).sum()} gauges have no position, such as {place.index[~known][0]}.")
    lon, lat = place[["lon", "lat"]].to_numpy()[known].T
    if np.abs(lat).max() > 90:
        raise UsageError(f"A latitude is {np.abs(lat).max():g}. Give lat and lon in degrees.")
    values, ax = table[column][known], axes_or_new(ax)
    size, label = np.clip(8000 / len(values), 4, 40), plain(label or column)
    empty = values.isna().to_numpy()
    ax.scatter(lon[empty], lat[empty], s=size, facecolors="none", edgecolors="grey", lw=0.6)
    if values.dtype.kind in "iuf":
        dots = ax.scatter(lon, lat, s=size, c=values.to_numpy(float), cmap="viridis_r", lw=0)
        ax.figure.colorbar(dots, cax=ax.inset_axes((1.02, 0, 0.03, 1)), label=label)
    else:
        is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered
        counts = values.value_counts(sort=not is_ordered)  # an order keeps each kind's colour
        handles = [
            ax.scatter(
                lon[values == kind],
                lat[values == kind],
                s=size,
                color=COLOURS[i % len(COLOURS)],
                marker=_MARKERS[i % len(_MARKERS)],
                lw=0,
            )
            for i, kind in enumerate(counts.index)
            if counts[kind]
        ]
        kinds = counts.index[counts > 0]
        ax.legend(handles, map(plain, kinds), title=label, loc="upper left", bbox_to_anchor=(1, 1))
    ax.update_datalim(np.column_stack([lon, lat]))
    _frame(ax)
    if borders:
        _draw_countries(ax)
    return ax


def _frame(ax: Axes) -> None:
    """Show all gauges with a margin, true to scale at their middle, and never as a thin strip."""
    low, high = ax.dataLim.get_points()
    middle = (low + high) / 2
    squeeze = np.array([max(np.cos(np.radians(middle[1])), 0.1), 1])
    half = (high - low) * squeeze / 2
    half = np.maximum(half, 0.6 * half.max()) + max(0.15 * half.max(), _LEAST_MARGIN)
    half = np.minimum(half / squeeze, 185)
    (west, south), (east, north) = middle - half, middle + half
    ax.set(xlim=(west, east), ylim=(max(south, -90), min(north, 90)), aspect=1 / squeeze[0])
    ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    ax.xaxis.set_major_formatter(lambda x, _: Formatter.fix_minus(f"{180 - (180 - x) % 360:g}"))


def _draw_countries(ax: Axes) -> None:
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    beyond = 0.02 * (east - west)  # keeps the cut edges out of sight
    ax.set_facecolor(_SEA)
    for ring in country_outlines(west - beyond, south - beyond, east + beyond, north + beyond):
        ax.add_artist(Polygon(ring, facecolor=_LAND, edgecolor=_BORDER, lw=0.4, zorder=0))
