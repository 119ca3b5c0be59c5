"""``jaxfdc change``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show_view
from jaxfdc.cli.flags import FigureFile, Percentiles, as_percentiles
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningAtPlaces
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxfdc.changes.comparison import Settings
    from jaxfdc.changes.result import Change
    from jaxfdc.changes.splitting import Split
    from jaxfdc.records.collection import Records
    from jaxfdc.records.selection import Selection
    from jaxfdc.study.source import GaugeIndex


def change(
    paths: list[Path],
    /,
    *,
    before: tuple[str, str] | None = None,
    after: tuple[str, str] | None = None,
    split: str | None = None,
    after_flows: list[Path] | None = None,
    after_column: str | None = None,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    level: float = 0.95,
    replicates: int = 1000,
    seed: int = 0,
    plot: FigureFile = None,
    plot_map: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningAtPlaces = RunningAtPlaces(),
) -> int:
    """Compare each gauge's curve between two periods, or two sets of flows, with intervals.

    Two paths and no periods are two sets of flows, such as natural and regulated.

    Example: `jaxfdc change flows/ --before 1950 1975 --after 1976 2003 -o change.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    before
        The first and the last date of the earlier period, as for --start and --end.
    after
        The same for the later period.
    split
        In place of those: the date on which the later period begins, or a column of --attributes
        with each gauge's own.
    after_flows
        The later flows, if they are in other files. Can be repeated.
    after_column
        As --column, for the later flows alone.
    exceedance
        The points of the curve to compare. By default, 0.05,0.5,0.95.
    level
        How often an interval should cover the true value. False discoveries are held to 1 less it.
    replicates
        Resampled records for each side.
    seed
        Seed of the resampling and of the permutations.
    plot
        Save a figure of the first gauge's two curves, and of their ratio.
    plot_map
        Save a map of where the last percentile has changed, by lat and lon in --attributes.
    """
    from jaxfdc.changes.result import Change
    from jaxfdc.changes.splitting import checked_split
    from jaxfdc.changes.study import make_settings
    from jaxfdc.metrics.partners import partner_ids
    from jaxfdc.records.selection import Selection
    from jaxfdc.study.dispatching import Weight

    if len(paths) == 2 and not any((before, after, split, after_flows, after_column)):
        paths, after_flows = paths[:1], paths[1:]
    has_two_sets = bool(after_flows or after_column)
    if split and (before or after or has_two_sets):
        raise UsageError("--split gives both sides. Leave it out, or the flags that give one.")
    if not (split or has_two_sets or (before and after)):
        raise UsageError("Give the two sides: --before and --after, --split, or --after-flows.")
    if plot_map and (inputs.attributes is None or inputs.by):
        raise UsageError("--plot-map needs lat and lon in --attributes, and shows no groups.")
    points = as_percentiles(exceedance, percentiles) or "5,50,95"
    settings = make_settings(points, level, replicates, seed, plot is not None)
    periods = [
        Selection(start=own[0], end=own[1]) if own else Selection() for own in (before, after)
    ]
    with running.job(attributes=inputs.attributes) as job:
        flows: list[Path] | GaugeIndex = paths
        task = partial(_of_periods, settings, periods)
        if split:
            task = partial(_of_halves, settings, checked_split(split, inputs.attributes))
        elif has_two_sets:
            own = replace(inputs, gauge=(), column=after_column or inputs.column)
            flows, later = job.index(paths, inputs), job.index(after_flows or paths, own)
            ids = partner_ids(flows.homes, later.homes, "later", "earlier")
            task = partial(_of_two_sets, settings, periods, own, later, ids)
        run = job.stream(task, flows, inputs, Weight(300 * replicates * bool(plot), 48), whole=True)
        # The tests depend on all gauges, so they are judged only now.
        table = Change.concat(own._without_draws() for own in run.results(Change)).to_frame()
        job.give(table, _summarise)
        job.plot(plot, Change.plot, run.results(Change))
        job.plot(plot_map, partial(_draw_map, inputs), [table])
    return job.exit_code


def _of_periods(settings: "Settings", periods: "list[Selection]", flows: "Records") -> "Change":
    from jaxfdc.changes.study import compare_records

    return compare_records(settings, periods[0].apply(flows), periods[1].apply(flows))


def _of_halves(settings: "Settings", split: "Split", flows: "Records") -> "Change":
    from jaxfdc.changes.splitting import split_records
    from jaxfdc.changes.study import compare_records

    return compare_records(settings, *split_records(flows, split))


def _of_two_sets(
    settings: "Settings",
    periods: "list[Selection]",
    inputs: Inputs,
    later: "GaugeIndex",
    ids: dict[str, str],
    flows: "Records",
) -> "Change":
    from jaxfdc.changes.study import compare_records

    after = periods[1].apply(inputs.selection().apply(later.partners(flows, ids)))
    return compare_records(settings, periods[0].apply(flows), after, ids)


def _draw_map(inputs: Inputs, table: "pd.DataFrame") -> "Axes":
    from jaxfdc.plot.changes import change_map

    assert inputs.attributes is not None
    last = table["parameter"][table["parameter"].str.startswith("Q")].iloc[-1]
    return change_map(table, inputs.attributes, last)


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.changes.result import change_view

    show_view(change_view(table), table)
