"""``jaxfdc fit``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxfdc.cli.console import show, show_table, show_view
from jaxfdc.cli.flags import Percentiles, PlottingPosition, Space, as_percentiles
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Delivery, Job, Running

if TYPE_CHECKING:
    import pandas as pd

Mean = Annotated[bool, Parameter(help="Add mean_flow, the mean flow under each fitted curve.")]
Capacity = Annotated[
    float | None,
    Parameter(
        help="Add intake_flow, the mean flow that an intake of this capacity can take. It is in "
        "the unit of the flows."
    ),
]
Reserved = Annotated[
    float | None, Parameter(help="The flow that the intake must leave in the river. By default 0.")
]


def fit(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    space: Space | None = None,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    mean: Mean = False,
    capacity: Capacity = None,
    reserved: Reserved = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: PlottingPosition = "hazen",
    inputs: Inputs = Inputs(),
    running: Running = Running(),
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
    space
        What the errors are measured in. By default, the model's own space.
    exceedance
        Add the fitted flows at these points, such as 0.05,0.95 for the columns Q5 and Q95.
    starts
        Starting points for each gauge.
    seed
        Seed of the starting points.
    plotting_position
        How a flow's rank becomes its exceedance.
    """
    import pandas as pd

    from jaxfdc.fitting.comparison import compare_chunks
    from jaxfdc.fitting.misfit import warn_of_misfits
    from jaxfdc.fitting.readings import Questions, answered
    from jaxfdc.fitting.settings import make_settings

    settings = make_settings(model, space, starts, seed, plotting_position)
    questions = Questions(as_percentiles(exceedance, percentiles), mean, capacity, reserved)
    task, comparisons = partial(answered, settings, questions.checked()), []

    def work(job: Job) -> Delivery:
        run = job.stream(task, paths, inputs)
        warn_of_misfits(pd.concat(table[["model", "note"]] for table in run.tables()))
        if running.output and not running.quiet and len(settings.models) > 1:
            comparisons.append(compare_chunks(run.tables()))
        return Delivery(run.tables(), _summarise)

    code = running.run(work)
    for comparison in comparisons:
        show_comparison(comparison)
    return code


def show_comparison(comparison: "pd.DataFrame") -> None:
    from jaxfdc.fitting.comparison import for_reading, legend

    show_table(shown := for_reading(comparison))
    show(legend(shown))


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.fitting.result import ANSWERS, answers_shown, fits_view

    several = table["model"].nunique() > 1
    if several and not table.filter(regex=ANSWERS).empty:
        show_table(answers_shown(table))
        show()
    show_view(fits_view(table), table, "model")
    if several:
        show("Use -o FILE to get the parameters.")
