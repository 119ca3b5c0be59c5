"""`jaxfdc correct`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.flags import FigureFile, NetcdfFile, TableFile, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import Running
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

_BYTES_PER_VALUE = 48  # its target, its correction, its mark and its date, and copies of two


def correct(
    paths: list[Path],
    /,
    *,
    target: list[Path] | None = None,
    target_column: str | None = None,
    tails: Literal["both", "upper"] = "both",
    train: tuple[str, str] | None = None,
    method: Literal["quantile", "delta"] = "quantile",
    window_years: int = 30,
    offset: float = 0.0,
    model: str | None = None,
    scenario: str | None = None,
    save: NetcdfFile = None,
    load: Path | None = None,
    save_summary: Annotated[TableFile, formerly("--summary")] = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Rescale simulated flows to a target curve, as a date x gauge table.

    With --by month, each calendar month is corrected on its own. With --train too, a month with
    under ten years of training borrows from its neighbours.

    Example: `jaxfdc correct runs/ --column MOD_RUN --target-column OBS_RUN --train 1981 1997`

    Parameters
    ----------
    paths
        Files, folders or patterns with the simulated flows.
    target
        Observed flows, or a table that fit, curve, regionalize or scenarios wrote. Can be repeated.
    target_column
        The column of the observed flows: in --target, or else in the simulation's own files.
    tails
        upper leaves the flows up to the median as they are.
    train
        The first and last date of the period that sets the mapping, which is applied to all days.
        Without it, any change that the simulation projects is erased.
    method
        quantile gives equal flows equal results in any year. delta keeps each quantile's relative
        change outside --train.
    window_years
        For --method delta, the length of the moving window in which a year is ranked.
    offset
        A small flow added to the target before taking logarithms.
    model
        Which model to take from a table of fits.
    scenario
        Which scenario to take from a table of scenarios.
    save
        Also write the trained mapping to this .nc file. Needs --train.
    load
        Apply the mapping that --save wrote, to another run or to all members of an ensemble.
    save_summary
        Also write each gauge's status and count of extrapolated days to this table.
    plot
        Save a figure of the tail bias before and after, outside --train. Needs observed flows.
    """
    from jaxfdc.cli import correction_tasks as tasks
    from jaxfdc.correction.quantile_mapping import QuantileMapping, mapping_ids, save_parts
    from jaxfdc.correction.result import common_unit, warn_of
    from jaxfdc.correction.settings import Settings, check_period, make_settings
    from jaxfdc.correction.targets import as_targets, check_annual, target_ids
    from jaxfdc.records.origin import Origin
    from jaxfdc.study.date_tables import by_date
    from jaxfdc.study.dispatching import Weight
    from jaxfdc.study.runner import Task

    settings = make_settings(inputs.by, tails, offset, method, window_years)
    if load is not None:
        given: dict[str, object] = {"target": target, "target_column": target_column}
        given |= {"train": train, "model": model, "scenario": scenario, "save": save, "plot": plot}
        given |= {k: True for k, v in settings._asdict().items() if v != getattr(Settings(), k)}
        if flag := next((name for name, value in given.items() if value), None):
            raise UsageError(
                f"--{flag.replace('_', '-')} belongs to training, and the mapping of --load is "
                "trained. Leave it out."
            )
    elif not target and target_column is None:
        raise UsageError(
            "Give --target FILE, --target-column if the files hold observed flows, or --load with "
            "a saved mapping."
        )
    elif save is not None and train is None:
        raise UsageError("--save keeps what a training period gives. Add --train FIRST LAST.")
    check_period(train, method)
    ungrouped = replace(inputs, by=None)
    curves = tasks.curve_table(target or [], {"model": model, "scenario": scenario})
    if curves is not None and plot:
        raise UsageError("--plot compares with observed flows, and the target is a curve.")
    if curves is not None and inputs.to_unit and {*curves.get("unit", [])} - {inputs.to_unit}:
        raise UsageError(f"The result takes the target's unit. Make that {inputs.to_unit} first.")
    request = tasks.Request(settings, train, ungrouped, bool(save), bool(plot))
    with running.job() as job:
        mapping = None if load is None else QuantileMapping.load(load)
        own = job.index(paths, ungrouped)
        task: Task
        if mapping is not None:
            if inputs.to_unit and common_unit(mapping.to_frame()) != inputs.to_unit:
                raise UsageError("The result takes the mapping's unit. Leave out --to-unit.")
            task = partial(tasks.apply, mapping, mapping_ids(mapping, list(own.homes)))
        elif curves is None:
            observed = job.index(target or paths, replace(ungrouped, column=target_column))
            ids = target_ids(list(own.homes), observed.homes)
            task = partial(tasks.correct, request, observed, ids)
        else:
            targets = as_targets(curves)
            ids = target_ids(list(own.homes), targets)
            check_annual((targets[name] for name in ids.values()), settings.by)
            task = partial(tasks.correct, request, targets, ids)
        weight = _BYTES_PER_VALUE * (1 + bool(plot) + bool(save) * (4 if settings.by else 1))
        run = job.stream(task, own, ungrouped, Weight(per_value=weight), whole=True)
        warn_of(summary := run.table())
        flows = by_date(partial(run.records, "flows"), common_unit(summary), run.origin or Origin())
        job.give_series(flows, _summarise, summary)
        job.save_table(save_summary, lambda: summary)
        job.save(save, partial(save_parts, settings, lambda name: run.extra(f"mapping_{name}")))
        job.plot(plot, partial(tasks.draw_bias, train), [run])
    return job.exit_code


def _summarise(summary: "pd.DataFrame") -> None:
    show_table(summary.drop(columns=["note", "extrapolated_share"]))
    show("Use -o FILE to get the corrected flows.")
    show_statuses(summary)
