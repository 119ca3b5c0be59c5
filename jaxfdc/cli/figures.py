"""The figure of `--plot`, from a run that is read back a batch at a time."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Batch = TypeVar("Batch")


def save_first(
    draw: Callable[[Batch], "Figure | Axes | np.ndarray"], batches: Iterable[Batch], path: Path
) -> None:
    """Save the figure of the first batch that has something to draw. `draw` refuses the others."""
    import numpy as np

    from jaxfdc.plot.style import save_figure

    refusals = []
    for batch in batches:
        try:
            drawn = draw(batch)
            part = drawn.flat[0] if isinstance(drawn, np.ndarray) else drawn
            return save_figure(part.figure, path)
        except UsageError as error:
            refusals.append(error)
    raise refusals[0] if refusals else UsageError("There is nothing to draw.")
