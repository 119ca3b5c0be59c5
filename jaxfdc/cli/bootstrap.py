"""``jaxfdc bootstrap``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show_view
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import FigureFile, Percentiles, PlottingPosition, Space, as_percentiles
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Delivery, Files, Job, Running
from jaxfdc.errors import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxfdc.uncertainty.bootstrap_result import Bootstrap


def bootstrap(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    space: Space | None = None,
    replicates: int = 1000,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    level: float = 0.95,
    starts: int = 20,
    seed: int = 0,
    plotting_position: PlottingPosition = "hazen",
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Give confidence intervals for each gauge's curve, by resampling whole water years.

    For the river's flows, such as Q95, use --model empirical. The intervals of a model are those of
    its fitted curve and its parameters, and leave out its misfit.

    Example: `jaxfdc bootstrap camels/ --model empirical --percentiles 5,50,95 -o intervals.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    model
        One model, or empirical for the record's own curve.
    space
        What the errors are measured in. By default, the model's own space.
    replicates
        Resampled records for each gauge.
    exceedance
        The points of the curve to give. By default, 0.05,0.1,0.5,0.9,0.95.
    level
        How often an interval should cover the long-run value.
    starts
        Starting points for each gauge's fit.
    seed
        Seed of the starting points and the resampling.
    plotting_position
        How a flow's rank becomes its exceedance.
    plot
        Save a figure of the first gauge's band, and of any parameters in pairs.
    """
    from jaxfdc.study.runner import Weight, whole
    from jaxfdc.uncertainty.bootstrap import bootstrap_records, bootstrap_settings, curve_settings
    from jaxfdc.uncertainty.bootstrap_result import Bootstrap, misses_warning

    fit = curve_settings(model, space, starts, seed, plotting_position)
    month, keep = inputs.water_year_start, plot is not None
    points = as_percentiles(exceedance, percentiles) or "5,10,50,90,95"
    task = partial(
        bootstrap_records, bootstrap_settings(fit, replicates, points, level, month, keep)
    )
    weight = Weight(64 * replicates, 32) if keep else None

    def work(job: Job) -> Delivery:
        run = job.stream(whole(task) if keep else task, paths, inputs, weight)
        if message := misses_warning(run.tables()):
            warn(message)
        files: Files = {plot: lambda path: save_first(_draw, run.results(Bootstrap), path)}
        return Delivery(run.tables(), _summarise, files)

    return running.run(work)


def _draw(result: "Bootstrap") -> "Figure":
    from jaxfdc.plot.uncertainty import overview

    return overview(result)


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.uncertainty.bootstrap_result import bootstrap_view

    # The notes and the warning have said what the remarks would.
    show_view(bootstrap_view(table)._replace(remarks=()), table)
