"""The figure of `--plot`, from a run that is read back a batch at a time."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from jaxfdc.errors import UsageError

Batch = TypeVar("Batch")


def save_first(draw: Callable[[Batch], Any], batches: Iterable[Batch], path: Path) -> None:
    """Save the figure of the first batch that has something to draw.

    `draw` gives a figure, its axes, or an array of them, and refuses a batch with nothing.
    """
    import numpy as np

    from jaxfdc.plot.style import save_figure

    refusals = []
    for batch in batches:
        try:
            return save_figure(np.ravel([draw(batch)])[0].figure, path)
        except UsageError as error:
            refusals.append(error)
    raise refusals[0] if refusals else UsageError("There is nothing to draw.")
