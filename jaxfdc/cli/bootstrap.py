"""``jaxfdc bootstrap``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show_table
from jaxfdc.cli.fit import PlottingPosition, Space
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import FigurePath, Running, run_per_gauge
from jaxfdc.cli.sample import run_in_memory, show_statuses

if TYPE_CHECKING:
    import pandas as pd


def bootstrap(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    space: Space = "exceedance",
    replicates: int = 1000,
    percentiles: str = "5,10,50,90,95",
    level: float = 0.95,
    starts: int = 20,
    seed: int = 0,
    plotting_position: PlottingPosition = "hazen",
    plot: FigurePath = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Give confidence intervals for each gauge's curve, by resampling whole water years.

    Example: `jaxfdc bootstrap camels/ --model kosugi3 --percentiles 5,50,95 -o intervals.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    model
        One model.
    space
        What the errors are measured in.
    replicates
        Resampled records for each gauge.
    percentiles
        The quantiles of the fitted curve to give, as exceedances in percent.
    level
        How often an interval should cover the long-run value.
    starts
        Starting points for each gauge's fit.
    seed
        Seed of the starting points and the resampling.
    plotting_position
        How a flow's rank becomes its exceedance.
    plot
        Save a figure of the first gauge's band and parameter pairs.
    """
    from jaxfdc.fitting.study import make_settings
    from jaxfdc.models.registry import resolve_one
    from jaxfdc.uncertainty.bootstrap import bootstrap_records, bootstrap_settings

    fit = make_settings(resolve_one(model), space, starts, seed, plotting_position)
    month, keep = inputs.water_year_start, plot is not None
    settings = bootstrap_settings(fit, replicates, percentiles, level, month, keep)
    task = partial(bootstrap_records, settings)
    if keep:
        return run_in_memory(task, paths, inputs, running, _summarise, plot)
    return run_per_gauge(task, paths, inputs, running, _summarise)  # type: ignore[arg-type]


def _summarise(table: "pd.DataFrame") -> None:
    show_table(table.drop(columns=["model", "replicates", "level", "space", "note"]))
    show_statuses(table)
