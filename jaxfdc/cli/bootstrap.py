"""``jaxfdc bootstrap``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show_view
from jaxfdc.cli.flags import FigureFile, Fitting, Percentiles, VolumeFlags, as_percentiles
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge
from jaxfdc.errors import warn

if TYPE_CHECKING:
    import pandas as pd


def bootstrap(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    replicates: int = 1000,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    level: float = 0.95,
    volumes: VolumeFlags = VolumeFlags(),
    fitting: Fitting = Fitting(),
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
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
    replicates
        Resampled records for each gauge.
    exceedance
        The points of the curve to give. By default, 0.05,0.1,0.5,0.9,0.95.
    level
        How often an interval should cover the long-run value.
    plot
        Save a figure of the first gauge's band, and of any parameters in pairs.
    """
    from jaxfdc.study.dispatching import Weight
    from jaxfdc.uncertainty.bootstrap import bootstrap_records, bootstrap_settings, curve_settings
    from jaxfdc.uncertainty.bootstrap_result import Bootstrap, misses_warning

    fit, keep = curve_settings(model, **vars(fitting)), plot is not None
    points = as_percentiles(exceedance, percentiles) or "5,10,50,90,95"
    settings = bootstrap_settings(fit, replicates, points, level, keep)
    settings = settings._replace(volumes=volumes.checked(inputs.attributes))
    task, weight = partial(bootstrap_records, settings), Weight(64 * replicates, 32)
    with running.job(settings.cost, attributes=inputs.attributes) as job:
        run = job.stream(task, paths, inputs, weight if keep else None, whole=keep)
        if message := misses_warning(run.tables()):
            warn(message)
        job.give(run.tables(), _summarise)
        if plot:
            from jaxfdc.plot.uncertainty import overview

            job.plot(plot, overview, run.results(Bootstrap))
    return job.exit_code


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.uncertainty.bootstrap_result import bootstrap_view

    # The notes and the warning have said what the remarks would.
    show_view(bootstrap_view(table)._replace(remarks=()), table)
