"""``jaxfdc curve``."""

from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show_statuses, show_table
from jaxfdc.cli.flags import (
    FigureFile,
    Percentiles,
    PlottingPosition,
    VolumeFlags,
    as_percentiles,
    formerly,
)
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.fitting.result import Fits
    from jaxfdc.plot.style import Drawn
    from jaxfdc.study.run import Run
    from jaxfdc.study.volumes import Volumes

_PLOTTED = 12


def curve(
    paths: list[Path] | None = None,
    /,
    *,
    fits: Path | None = None,
    kind: Literal["points", "summary", "annual"] | None = None,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    at_flow: str | None = None,
    volumes: VolumeFlags = VolumeFlags(),
    plotting_position: PlottingPosition = "hazen",
    band: Annotated[float, formerly("--level")] = 0.95,
    plot: FigureFile = None,
    one_axis: bool = False,
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
) -> int:
    """Give each gauge's flow duration curve, or the numbers read off it.

    With flow files, the curve is the observed one. With --fits, it is the fitted one.

    Example: `jaxfdc curve camels/ --kind summary --percentiles 5,50,95`

    Example: `jaxfdc curve --fits fits.csv --percentiles 95`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    fits
        Read the curves off this output of `jaxfdc fit`, and not off flow files.
    kind
        points, the default: exceedance and flow. summary: one row a curve, with Q5, Q50, Q95, the
        share of zeros, and the log slope or the fit's errors. annual: the median of the water
        years' curves, with a band; years with over 10% missing are left out, unless --max-missing
        says otherwise. With --capacity it gives the yields of the median, a dry and a wet year.
    exceedance
        The points to give, such as 0.05,0.5,0.95. By default all; for annual and --fits, 0.01 to
        0.99.
    at_flow
        Flows whose exceedance to give, such as 2.5,10.
    plotting_position
        How a flow's rank becomes its exceedance.
    band
        The share of years within the band of --kind annual.
    plot
        Save the curves of the first twelve gauges or groups to this .png, .pdf or .svg file.
    one_axis
        Draw the observed curves together, and not in a panel each.
    """
    points = as_percentiles(exceedance, percentiles)
    if (fits is None) == (not paths):
        raise UsageError(
            "Give flow files for observed curves, or else --fits FILE for fitted ones."
        )
    if kind == "points" and volumes:
        raise UsageError("--mean, --capacity and --reserved go with --kind summary or annual.")
    if one_axis and (plot is None or fits or kind == "annual"):
        raise UsageError("--one-axis goes with --plot, and with the whole curves of flow files.")
    if fits is not None:
        if kind == "annual" or plotting_position != "hazen":
            raise UsageError("--kind annual and --plotting-position need flow files, not --fits.")
        asked = volumes.checked(inputs.attributes)
        saved = _load(fits, replace(inputs, attributes=None))
        return _of_fits(saved, kind, points, at_flow, asked, plot, inputs, running)
    from jaxfdc.io.attributes import read_attributes
    from jaxfdc.study import empirical
    from jaxfdc.study.dispatching import Weight
    from jaxfdc.study.stored_records import with_records

    task = partial(
        empirical.curve,
        kind=kind or "points",
        percentiles=points,
        at_flow=at_flow,
        plotting_position=plotting_position,
        band=band,
    )
    if volumes:
        attributes = inputs.attributes and read_attributes(inputs.attributes)
        task = partial(task, **vars(volumes), attributes=attributes)
    if inputs.max_missing is not None:
        task = partial(task, max_missing=inputs.max_missing)
    task({})  # wrong options are refused before any file is read
    every_day = kind in (None, "points") and points is at_flow is None and not volumes
    kept = task if plot is None or kind == "annual" else partial(with_records, task, _first_gauges)
    weight = Weight(per_value=100 if every_day else 0)
    with running.job(attributes=inputs.attributes) as job:
        run = job.stream(kept, paths or [], inputs, weight)
        job.give(run.tables(), _summarise)
        if kind == "annual":
            job.plot(plot, _draw_years, run.tables())
        else:
            job.plot(plot, partial(_draw, one_axis), [run])
    return job.exit_code


def _load(path: Path, inputs: Inputs) -> "Fits":
    """A flag that would have changed the flows is refused, as it is too late for it."""
    from jaxfdc.fitting.result import Fits, fits_of_gauges
    from jaxfdc.records.origin import Origin

    for name, value in vars(inputs).items():
        if name != "gauge" and value not in (
            getattr(Inputs(), name),
            getattr(Origin(), name, None),
        ):
            raise UsageError(
                f"--{name.replace('_', '-')} applies to flows, and cannot change saved fits. Give "
                "it to `jaxfdc fit`."
            )
    fits, selection = Fits.load(path), inputs.selection()
    selection.check_found(fits.to_frame()["gauge"].unique().tolist())
    return fits_of_gauges(fits, selection)


def _of_fits(
    fits: "Fits",
    kind: str | None,
    percentiles: str | None,
    at_flow: str | None,
    volumes: "Volumes",
    plot: Path | None,
    inputs: Inputs,
    running: RunningByGauge,
) -> int:
    from jaxfdc.fitting import readings
    from jaxfdc.fitting.misfit import warn_of_misfits

    with running.job(attributes=inputs.attributes) as job:
        warn_of_misfits(fits.to_frame())
        if kind == "summary" or volumes.names:
            job.give(readings.summary(fits, percentiles, at_flow, volumes), _show_answers)
        else:
            job.give(readings.points(fits, percentiles, at_flow), _summarise)
        if plot:
            from jaxfdc.plot.duration import fitted_multiples

            job.plot(plot, fitted_multiples, [fits])
    return job.exit_code


def _show_answers(table: "pd.DataFrame") -> None:
    from jaxfdc.fitting.views import answers_shown

    show_table(answers_shown(table))
    show_statuses(table, "model")


def _first_gauges(table: "pd.DataFrame") -> list[str]:
    return table["gauge"].unique()[:_PLOTTED].tolist()


def _draw_years(table: "pd.DataFrame") -> "Drawn":
    from jaxfdc.plot.overlays import annual_curves

    return annual_curves(table)


def _draw(one_axis: bool, run: "Run") -> "Drawn":
    from jaxfdc.plot.duration import small_multiples
    from jaxfdc.plot.overlays import several_curves
    from jaxfdc.records.collection import Records, members

    records = chain.from_iterable(map(members, run.records("records")))
    first = Records(islice(records, _PLOTTED))
    return several_curves(first) if one_axis else small_multiples(first)


def _summarise(table: "pd.DataFrame") -> None:
    flows = table.filter(regex="^(Q|q[0-9]|parameter$|mean_flow$|intake_flow$)")
    show_table(
        table, *dict.fromkeys(["gauge", "group", *flows, *table.drop(columns=["status", "note"])])
    )
    show_statuses(table, "model")
