"""`jaxfdc correct`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import FigureFile, NetcdfFile, TableFile, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Delivery, Job, Running, with_dates
from jaxfdc.errors import JaxfdcError, UsageError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxfdc.correction.mapping import QuantileMapping
    from jaxfdc.correction.targets import Target
    from jaxfdc.correction.training import Settings
    from jaxfdc.records.collection import Records
    from jaxfdc.study.result import Contents
    from jaxfdc.study.run import Run
    from jaxfdc.study.source import GaugeIndex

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
    from jaxfdc.correction.mapping import QuantileMapping, mapping_ids, save_parts
    from jaxfdc.correction.result import common_unit, warn_of
    from jaxfdc.correction.targets import as_targets, check_annual, target_ids
    from jaxfdc.correction.training import Settings, check_period, make_settings
    from jaxfdc.io.results.tables import write_table
    from jaxfdc.study.runner import Weight

    settings = make_settings(inputs.by, tails, offset, method, window_years)
    if load is not None:
        given: dict[str, object] = {
            "target": target,
            "target_column": target_column,
            "train": train,
            "model": model,
        }
        given |= {"scenario": scenario, "save": save, "plot": plot}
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
    whole = replace(inputs, by=None)
    curves = _curve_table(target or [], {"model": model, "scenario": scenario})
    if curves is not None and plot:
        raise UsageError("--plot compares with observed flows, and the target is a curve.")
    if curves is not None and inputs.to_unit and {*curves.get("unit", [])} - {inputs.to_unit}:
        raise UsageError(f"The result takes the target's unit. Make that {inputs.to_unit} first.")

    def work(job: Job) -> Delivery:
        mapping = None if load is None else QuantileMapping.load(load)
        own = job.index(paths, whole)
        batch = partial(_correct_batch, _Request(settings, train, whole, bool(save), bool(plot)))
        if mapping is not None:
            if inputs.to_unit and common_unit(mapping.to_frame()) != inputs.to_unit:
                raise UsageError("The result takes the mapping's unit. Leave out --to-unit.")
            task = partial(_apply_batch, mapping, mapping_ids(mapping, list(own.homes)))
        elif curves is None:
            observed = job.index(target or paths, replace(whole, column=target_column))
            task = partial(batch, observed, target_ids(list(own.homes), observed.homes))
        else:
            targets = as_targets(curves)
            ids = target_ids(list(own.homes), targets)
            check_annual((targets[name] for name in ids.values()), settings.by)
            task = partial(batch, targets, ids)
        weight = _BYTES_PER_VALUE * (1 + bool(plot) + bool(save) * (4 if settings.by else 1))
        run = job.stream(task, own, whole, Weight(per_value=weight))
        warn_of(summary := run.table())
        files = {
            save_summary: partial(write_table, summary),
            save: partial(save_parts, settings, lambda name: run.extra(f"mapping_{name}")),
            plot: partial(save_first, partial(_draw, train), [run]),
        }
        return Delivery(_by_date(run, common_unit(summary)), _summarise, files, brief=summary)

    return running.run(work)


class _Request(NamedTuple):
    settings: "Settings"
    train: tuple[str, str] | None
    inputs: Inputs
    keep_mapping: bool
    keep_flows: bool


def _correct_batch(
    request: _Request,
    targets: "GaugeIndex | Mapping[str, Target]",
    ids: Mapping[str, str],
    simulated: "Records",
) -> "Contents":
    from jaxfdc.correction.mapping import apply_each
    from jaxfdc.correction.study import correct_each, train_each
    from jaxfdc.correction.targets import as_targets
    from jaxfdc.records.collection import Records, members
    from jaxfdc.records.record import Record
    from jaxfdc.study.source import GaugeIndex
    from jaxfdc.study.stored_records import records_table

    records, extras = members(simulated), {}
    if isinstance(targets, GaugeIndex):
        observed = targets.load(ids[record.gauge] for record in records if record.gauge in ids)
        _check_distinct(simulated, observed)
        targets = as_targets(replace(request.inputs, gauge=()).select(observed))
    pairs = [(r, targets.get(ids[r.gauge]) if r.gauge in ids else None) for r in records]
    if request.keep_mapping:
        mapping = train_each(request.settings, pairs, request.train)
        result = apply_each(mapping, records, {r.gauge: r.gauge for r in records})
        kept = mapping._contents()
        extras = {
            f"mapping_{k}": table for k, table in {"table": kept.table, **kept.extras}.items()
        }
    else:
        result = correct_each(request.settings, pairs, request.train)
    if request.keep_flows:
        paired = Records(replace(t, gauge=r.gauge) for r, t in pairs if isinstance(t, Record))
        extras |= {"observed": records_table(paired), "simulated": records_table(simulated)}
    contents = result._contents()
    return replace(contents, extras={**contents.extras, **extras})


def _apply_batch(
    mapping: "QuantileMapping", ids: Mapping[str, str], simulated: "Records"
) -> "Contents":
    from jaxfdc.correction.mapping import apply_each
    from jaxfdc.records.collection import members

    return apply_each(mapping, members(simulated), ids)._contents()


def _by_date(run: "Run", unit: str | None) -> "Iterator[pd.DataFrame]":
    from jaxfdc.batching.memory import chunk_bytes
    from jaxfdc.study.date_tables import by_date
    from jaxfdc.study.guard import current_outputs
    from jaxfdc.study.stored_records import records_from

    scratch = next((path.parent for path in current_outputs()), None)
    blocks = by_date(lambda: map(records_from, run.extra("flows")), scratch, chunk_bytes())
    return (with_dates(block, unit) for block in blocks)


def _check_distinct(simulated: "Records", observed: "Records") -> None:
    from jaxfdc.records.collection import members

    own = {(r.source, r.column, r.gauge) for r in members(simulated) if r.source}
    if same := [r for r in members(observed) if (r.source, r.column, r.gauge) in own]:
        raise UsageError(
            f"{same[0].source}: the column {same[0].column} is both the simulation and the target. "
            "Name them with --column and --target-column."
        )


def _curve_table(paths: list[Path], picks: dict[str, str | None]) -> "pd.DataFrame | None":
    """The curves in these files, with only the rows picked; or None where they hold flows."""
    import pandas as pd

    from jaxfdc.correction.targets import is_curve_table
    from jaxfdc.io.results.tables import read_table

    tables = []
    for path in paths:
        try:
            table = read_table(path)
        except JaxfdcError:  # not one of our tables, so it is for the reader of flows
            continue
        if is_curve_table(table):
            tables.append(table)
    if 0 < len(tables) < len(paths):
        raise UsageError("--target mixes curves with other files. Give one kind.")
    curves = pd.concat(tables) if tables else None
    for name, value in picks.items():
        if value is not None:
            if curves is None or name not in curves:
                raise UsageError(f"--{name} needs a target with a {name} column. Leave it out.")
            curves = curves[curves[name].astype("str") == value]
            if curves.empty:
                raise UsageError(f"The target has no {name} {value!r}. See its {name} column.")
    return curves


def _summarise(summary: "pd.DataFrame") -> None:
    show_table(summary.drop(columns=["note", "extrapolated_share"]))
    show("Use -o FILE to get the corrected flows.")
    show_statuses(summary)


def _draw(train: tuple[str, str] | None, run: "Run") -> "Axes":
    import numpy as np
    import pandas as pd

    from jaxfdc.metrics.evaluation import evaluate
    from jaxfdc.plot.regional import tail_boxes
    from jaxfdc.regional.sample import default_offset
    from jaxfdc.study.stored_records import records_from

    means = [pd.Series(flows).mean() for table in run.extra("observed") for flows in table["flow"]]
    offset = default_offset(np.array(means))
    scores: dict[str, list[pd.DataFrame]] = {"Simulated": [], "Corrected": []}
    for batch in (batch.extras for batch in run.contents() if len(batch.extras["observed"])):
        for found, name in zip(scores.values(), ("simulated", "flows"), strict=True):
            flows = records_from(batch[name]).to_frame()
            trained = flows.loc[train[0] : train[1]].index if train else []
            flows = flows.drop(trained) if len(trained) < len(flows) else flows
            found.append(evaluate(flows, records_from(batch["observed"]), offset=offset))
    return tail_boxes({name: pd.concat(found) for name, found in scores.items()})
