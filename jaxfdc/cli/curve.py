"""``jaxfdc curve``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show_statuses, show_table
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import FigureFile, Percentiles, PlottingPosition, as_percentiles, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Running

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.records.collection import Records
    from jaxfdc.study.result import Contents
    from jaxfdc.study.run import Run

_PLOTTED = 12


def curve(
    paths: list[Path],
    /,
    *,
    kind: Literal["points", "summary", "annual"] = "points",
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    plotting_position: PlottingPosition = "hazen",
    band: Annotated[float, formerly("--level")] = 0.95,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Give each gauge's empirical flow duration curve, or the numbers read off it.

    Example: `jaxfdc curve camels/ --kind summary --percentiles 5,50,95`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    kind
        points: exceedance and flow. summary: one row a gauge, with Q5, Q50, Q95, the share of zeros
        and the log slope. annual: the median of the water years' curves, with a band; years with
        over 10% missing are left out, unless --max-missing says otherwise.
    exceedance
        The points to give, such as 0.05,0.5,0.95. By default all; for annual, 0.01 to 0.99.
    plotting_position
        How a flow's rank becomes its exceedance.
    band
        The share of years within the band of --kind annual.
    plot
        Save the whole-record curves of the first twelve gauges to this .png, .pdf or .svg file.
    """
    from jaxfdc.records import empirical
    from jaxfdc.study.runner import Weight

    task = partial(
        empirical.curve,
        kind=kind,
        percentiles=as_percentiles(exceedance, percentiles),
        plotting_position=plotting_position,
        water_year_start=inputs.water_year_start,
        level=band,
    )
    if inputs.max_missing is not None:
        task = partial(task, max_missing=inputs.max_missing)
    task({})  # wrong options are refused before any file is read
    per_value = (
        100 if kind == "points" and task.keywords["percentiles"] is None else 0
    )  # a row each
    kept = task if plot is None else partial(_with_first_records, task)
    return running.per_gauge(
        kept, paths, inputs, _summarise, {plot: _plot}, Weight(per_value=per_value)
    )


def _with_first_records(
    task: "Callable[[Records], pd.DataFrame]", records: "Records"
) -> "Contents":
    from jaxfdc.records.collection import Records, members
    from jaxfdc.study.result import Contents
    from jaxfdc.study.stored_records import records_table

    return Contents(task(records), {"records": records_table(Records(members(records)[:_PLOTTED]))})


def _plot(run: "Run", path: Path) -> None:
    from itertools import chain, islice

    from jaxfdc.plot.duration import small_multiples
    from jaxfdc.records.collection import Records, members
    from jaxfdc.study.stored_records import records_from

    records = chain.from_iterable(members(records_from(table)) for table in run.extra("records"))
    save_first(small_multiples, [Records(islice(records, _PLOTTED))], path)


def _summarise(table: "pd.DataFrame") -> None:
    flows = table.filter(regex="^(Q|q[0-9])")
    show_table(
        table, *dict.fromkeys(["gauge", "group", *flows, *table.drop(columns=["status", "note"])])
    )
    show_statuses(table)
