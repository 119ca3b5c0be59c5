"""What all figures share: colours, axis labels, and saving."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from jaxfdc.errors import UsageError
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.records.periods import group_name

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
OBSERVED = "#333333"
EXCEEDANCE_LABEL = "Time exceeded (%)"

Panels = NDArray[np.object_]  # of Axes
Drawn = Figure | Axes | np.ndarray
Batch = TypeVar("Batch")


def axes_or_new(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(6.4, 4.4), layout="constrained")[1] if ax is None else ax


def grid_or_new(axes: Panels | Sequence[Axes] | None, panels: int, height: float = 2.6) -> Panels:
    """A flat array of that many axes."""
    if not panels:
        raise UsageError("There is nothing to draw.")
    if axes is not None:
        given = np.asarray(axes, object).ravel()
        if given.size < panels:
            raise UsageError(f"This figure needs {panels} axes, and got {given.size}.")
        return given[:panels]
    columns = min(panels, 3 if panels < 10 else 4)
    rows = -(-panels // columns)
    size = (3.3 * columns, height * rows)
    grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()
    for spare in grid[panels:]:
        spare.remove()
    return grid[:panels]


def line_styles() -> list[dict[str, Any]]:
    return [{"color": c, "ls": ls, "lw": 1.4} for ls in ("-", "--", ":", "-.") for c in COLOURS]


def log_with_zero(ax: Axes, flows: NDArray[np.floating]) -> None:
    """A log axis that spans the flows, with a linear foot if some are zero."""
    positive = flows[flows > 0]
    if len(positive) == len(flows):
        ax.set_yscale("log")
        ax.set_ylim(positive.min() / 2, positive.max() * 2)
    else:
        foot = 10 ** np.floor(np.log10(positive.min()))
        ax.set_yscale("symlog", linthresh=foot, linscale=0.5)
        ax.set_ylim(-0.2 * foot, positive.max() * 2)


def label_curves(ax: Axes, unit: str | None, title: str) -> None:
    """The labels and the legend of duration curves."""
    ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(unit), title=title)
    ax.legend(loc="upper right")


def record_title(gauge: object, group: object = None) -> str:
    return plain(f"{gauge}, {group_name(str(group))}" if group else gauge)


def plain(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def flow_label(unit: str | None) -> str:
    return f"Flow ({plain(unit)})" if unit else "Flow (unit of the record)"


def save_figure(figure: Figure | SubFigure, path: str | Path) -> None:
    """Write the figure whole or not at all, in the format of the file's ending, and close it."""
    whole = figure.figure
    with atomic_path(path) as partial:
        whole.savefig(partial, dpi=150)
    plt.close(whole)


def save_first(draw: Callable[[Batch], Drawn], batches: Iterable[Batch], path: Path) -> None:
    """Save the figure of the first batch that has something to draw. `draw` refuses the others."""
    refusals = []
    for batch in batches:
        try:
            drawn = draw(batch)
            part = drawn.flat[0] if isinstance(drawn, np.ndarray) else drawn
            return save_figure(part.figure, path)
        except UsageError as error:
            refusals.append(error)
    raise refusals[0] if refusals else UsageError("There is nothing to draw.")
