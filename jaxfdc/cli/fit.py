"""``jaxfdc fit``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show, show_view
from jaxfdc.cli.flags import PlottingPosition, Space
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Running

if TYPE_CHECKING:
    import pandas as pd


def fit(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    space: Space | None = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: PlottingPosition = "hazen",
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Fit flow duration curves to every gauge.

    Example: `jaxfdc fit camels/ --model kosugi3,kosugi5 -o fits.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    model
        A model, several joined by commas, or all.
    space
        What the errors are measured in. By default, the model's own space.
    starts
        Starting points for each gauge.
    seed
        Seed of the starting points.
    plotting_position
        How a flow's rank becomes its exceedance.
    """
    from jaxfdc.fitting.study import fit_table, make_settings

    settings = make_settings(model, space, starts, seed, plotting_position)
    return running.per_gauge(partial(fit_table, settings), paths, inputs, _summarise)


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.fitting.result import fits_view

    show_view(fits_view(table), table, "model")
    if table["model"].nunique() > 1:
        show("Use -o FILE to get the parameters.")
