"""Results by the position of their gauge."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Polygon
from matplotlib.ticker import FormatStrFormatter, Formatter, LogLocator, NullFormatter

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, check_choice, listed, warn
from jaxfdc.io.basins import positions_in
from jaxfdc.io.options import Source
from jaxfdc.plot.colour_scales import Colours, colours_for
from jaxfdc.plot.countries import country_outlines
from jaxfdc.plot.positions import positions, unbroken
from jaxfdc.plot.style import COLOURS, axes_or_new, plain
from jaxfdc.study.result import Tabular

if TYPE_CHECKING:
    import xarray

_FLOWS = re.compile(
    r"Q[\d.]+|mean|(mean_|intake_)?flow|capacity|reserved|estimate|observed|lower|upper|sd|before"
    r"|after|difference(_lower|_upper)?|eco(deficit|surplus)"
)
_MANY = 20_000  # dots, from which a vector file gets them as a picture
_MARKERS = "os^Dv"
_SEA, _LAND, _BORDER = "#e3eef5", "#fafaf7", "#8c8c8c"
_LEAST_MARGIN = 1.0  # degrees, so that a few close gauges still get some surroundings


def gauge_map(
    result: "pd.DataFrame | Tabular | xarray.Dataset | xarray.DataArray",
    column: str,
    attributes: Source | None = None,
    *,
    scale: str = "auto",
    limits: tuple[float, float] | None = None,
    center: float | None = None,
    label: str | None = None,
    borders: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map a column of any result, as dots at the gauges' positions.

    Numbers get a colour bar, and text gets a legend. A gauge with no value is hollow. Coastlines
    and borders are those of Natural Earth, which are installed with jaxfdc and need no network.

    Args:
        result: A result or a table, with one row for each gauge. Or a dataset with latitudes and
            longitudes, such as `to_xarray` gives on a grid.
        column: The column that colours the dots.
        attributes: A table or file with each gauge's id, and its `lat` and `lon` in degrees. By
            default, the result's own columns give those.
        scale: `"linear"`, `"log"`, or `"auto"` for a log scale where the values are skewed or
            `center` is 1. On a log scale, zero has the lowest colour.
        limits: The ends of the colour bar. By default they leave out 2% of the values on each
            side, which take the last colour.
        center: The middle of a diverging scale, such as 0 for errors and 1 for ratios.
        label: The title of the colour bar or legend. By default it is the column's name, with the
            unit if it holds flows.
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
    grid = _grid_of(result, column)
    table = _table_of(result) if grid is None else grid[0]
    check_choice("column", column, map(str, table.columns))
    place = _places(table, attributes)
    known = place.notna().all(axis=1).to_numpy()
    lon, lat = place[["lon", "lat"]].to_numpy()[known].T
    values, ax = table[column][known], axes_or_new(ax)
    label = plain(label or _with_unit(column, table[known]))
    size = np.clip(8000 / len(values), 0.5, 40)
    dots: dict[str, Any] = {"s": size, "lw": 0, "rasterized": len(values) > _MANY}
    if grid is None and len(values) <= _MANY:
        empty = values.isna().to_numpy()
        ax.scatter(lon[empty], lat[empty], s=size, facecolors="none", edgecolors="grey", lw=0.6)
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(float, na_value=np.nan)
        colours = colours_for(numbers, scale, limits, center)
        look: dict[str, Any] = {"norm": colours.norm, "cmap": colours.colormap}
        shown = colours.within(numbers)
        if grid is not None and len(grid[1]) == 2 and known.all():
            cells = (own.reshape(grid[1]) for own in (lon, lat, shown))
            ax.pcolormesh(*cells, shading="nearest", rasterized=True, **look)
        else:
            if center is not None and size > 8:  # the pale middle of the scale needs an outline
                look |= {"lw": 0.3, "edgecolors": _BORDER}
            ax.scatter(lon, lat, c=shown, **dots | look)
        _colour_bar(ax, colours, center, label)
    else:
        _draw_kinds(ax, lon, lat, values, dots, label)
    ax.update_datalim([[lon.min(), lat.min()], [lon.max(), lat.max()]])
    _frame(ax)
    if borders:
        _draw_countries(ax)
    return ax


def _table_of(result: Any) -> pd.DataFrame:
    table = result if isinstance(result, pd.DataFrame) else result.to_frame()
    table = table if "gauge" in table else table.rename_axis("gauge").reset_index()
    if table["gauge"].duplicated().any():
        raise UsageError(
            "A map takes one row a gauge. Choose one model or group first, as in "
            "table[table['model'] == 'kosugi3']."
        )
    return table


def _grid_of(result: Any, column: str) -> tuple[pd.DataFrame, tuple[int, ...]] | None:
    """A row for each cell of a dataset's variable, and their shape. None for a table."""
    if not hasattr(result, "coords"):
        return None
    dataset = result if hasattr(result, "data_vars") else result.to_dataset(name=column)
    check_choice("column", column, map(str, dataset.data_vars))
    cells = dataset[column].squeeze()
    if cells.ndim > 2:
        raise UsageError(f"{column} has the dimensions {cells.dims}. Choose one map with .sel().")
    others = {name: own.squeeze() for name, own in dataset.variables.items() if name != column}
    fitting = {n: own for n, own in others.items() if set(own.dims) <= set(cells.dims)}
    columns = {n: own.set_dims(cells.sizes).values.ravel() for n, own in fitting.items()}
    return pd.DataFrame({column: cells.values.ravel(), **columns}), cells.shape


def _places(table: pd.DataFrame, attributes: Source | None) -> pd.DataFrame:
    if attributes is None or "gauge" not in table:
        place = unbroken(positions_in(table))
    else:
        place = positions(attributes, table["gauge"].astype(str).tolist())
    is_lost = place.isna().any(axis=1)
    if is_lost.all():
        raise UsageError("No gauge has a position. Give attributes with its id, lat and lon.")
    if is_lost.any():
        first = table.get("gauge", table.index.to_series())[is_lost.to_numpy()].iloc[0]
        warn(f"{is_lost.sum()} gauges have no position, such as {first}.")
    return place


def _with_unit(column: str, table: pd.DataFrame) -> str:
    """The column's name, with the unit if it holds flows."""
    is_flow = bool(_FLOWS.fullmatch(column))
    if "parameter" in table:
        is_flow &= all(_FLOWS.fullmatch(name) for name in table["parameter"].unique())
        is_flow &= "ratio" not in table or column not in ("lower", "upper")
    elif column == "rmse" and "space" in table:
        is_flow = bool((table["space"] == "flow").all())
    units = sorted({*table["unit"].dropna()} - {""}) if is_flow and "unit" in table else []
    if len(units) > 1:
        warn(f"{column} is in {listed(units)}, so its colours cannot be compared. Use --to-unit.")
        return f"{column} (units differ)"
    return f"{column} ({units[0]})" if units else column


def _colour_bar(ax: Axes, colours: Colours, center: float | None, label: str) -> None:
    scale = ScalarMappable(colours.norm, colours.colormap)
    place = ax.inset_axes((1.02, 0, 0.03, 1))
    bar = ax.figure.colorbar(scale, cax=place, label=label, extend=colours.extend)
    if center is not None:
        ticks = colours.norm.inverse(np.linspace(0, 1, 5)).tolist()
        bar.set_ticks(ticks, labels=[Formatter.fix_minus(f"{tick:.2g}") for tick in ticks])
    elif colours.is_log:
        is_narrow = colours.norm.vmax < 100 * colours.norm.vmin  # type: ignore[operator]
        bar.locator = LogLocator(subs=(1, 2, 5) if is_narrow else (1,))
        bar.formatter = FormatStrFormatter("%g")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _draw_kinds(
    ax: Axes, lon: Floats, lat: Floats, values: pd.Series, dots: dict[str, Any], label: str
) -> None:
    is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered
    counts = values.value_counts(sort=not is_ordered)  # an order keeps each kind's colour
    handles = []
    for number, kind in enumerate(counts.index):
        if (own := (values == kind).to_numpy()).any():
            look: dict[str, Any] = {
                "color": COLOURS[number % len(COLOURS)],
                "marker": _MARKERS[number % len(_MARKERS)],
            }
            handles.append(ax.scatter(lon[own], lat[own], **dots | look))
    names = map(plain, counts.index[counts > 0])
    larger = np.sqrt(max(20 / dots["s"], 1))
    ax.legend(
        handles, names, title=label, loc="upper left", bbox_to_anchor=(1, 1), markerscale=larger
    )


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
