"""``jaxfdc fit``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show, show_table, show_view
from jaxfdc.cli.flags import Fitting, Percentiles, VolumeFlags, as_percentiles
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge

if TYPE_CHECKING:
    import pandas as pd


def fit(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    volumes: VolumeFlags = VolumeFlags(),
    fitting: Fitting = Fitting(),
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
) -> int:
    """Fit flow duration curves to every gauge.

    To read flows such as Q95, fit spline7. To compare parameters between gauges, fit kosugi2 or
    kosugi3. With several models, their comparison is printed.

    Example: `jaxfdc fit camels/ --model spline7 --percentiles 5,95 -o fits.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    model
        A model, several joined by commas, or all.
    exceedance
        Add the fitted flows at these points, such as 0.05,0.95 for the columns Q5 and Q95.
    """
    from jaxfdc.fitting.comparison import compare_chunks
    from jaxfdc.fitting.misfit import warn_of_misfits
    from jaxfdc.fitting.readings import answered
    from jaxfdc.fitting.settings import make_settings

    settings = make_settings(model, **vars(fitting))
    points = as_percentiles(exceedance, percentiles)
    task = partial(answered, settings, points, volumes.checked(inputs.attributes))
    compares = running.output and not running.quiet and len(settings.models) > 1
    with running.job(settings.cost, attributes=inputs.attributes) as job:
        run = job.stream(task, paths, inputs)
        warn_of_misfits(run.tables())
        comparison = compare_chunks(run.tables()) if compares else None
        job.give(run.tables(), _summarise)
    if comparison is not None:
        show_comparison(comparison)
    return job.exit_code


def show_comparison(comparison: "pd.DataFrame") -> None:
    from jaxfdc.fitting.views import for_reading, legend

    show_table(shown := for_reading(comparison))
    show(legend(shown))


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.fitting.views import ANSWERS, answers_shown, fits_view

    several = table["model"].nunique() > 1
    if several and not table.filter(regex=ANSWERS).empty:
        show_table(answers_shown(table))
        show()
    show_view(fits_view(table), table, "model")
    if several:
        show("Use -o FILE to get the parameters.")
