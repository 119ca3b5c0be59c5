"""``jaxfdc correct``."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import FigureFile, TableFile, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Delivery, Job, Running, with_dates
from jaxfdc.errors import JaxfdcError, UsageError, warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxfdc.correction.study import Settings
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
    offset: float = 0.0,
    model: str | None = None,
    scenario: str | None = None,
    save_summary: Annotated[TableFile, formerly("--summary")] = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Rescale simulated flows to a target curve, as a date x gauge table.

    With --by month, each calendar month is corrected on its own.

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
    offset
        A small flow added to the target before taking logarithms.
    model
        Which model to take from a table of fits.
    scenario
        Which scenario to take from a table of scenarios.
    save_summary
        Also write each gauge's status and count of extrapolated days to this table.
    plot
        Save a figure of the tail bias before and after, outside --train. Needs observed flows.
    """
    import pandas as pd

    from jaxfdc.correction import study
    from jaxfdc.correction.targets import as_targets
    from jaxfdc.io.results.tables import write_table
    from jaxfdc.study.runner import Weight

    if not target and target_column is None:
        raise UsageError("Give --target FILE, or --target-column if the files hold observed flows.")
    settings = study.make_settings(inputs.by, tails, train, offset)
    whole = replace(inputs, by=None)
    curves = _curve_table(target or [], {"model": model, "scenario": scenario})
    if curves is not None and plot:
        raise UsageError("--plot compares with observed flows, and the target is a curve.")
    if curves is not None and inputs.to_unit and {*curves.get("unit", [])} - {inputs.to_unit}:
        raise UsageError(f"The result takes the target's unit. Make that {inputs.to_unit} first.")

    def work(job: Job) -> Delivery:
        own = job.index(paths, whole)
        targets: GaugeIndex | Mapping[str, Any]
        if curves is None:
            targets = job.index(target or paths, replace(whole, column=target_column))
            ids = study.target_ids(list(own.homes), targets.homes)
        else:
            targets = as_targets(curves)
            ids = study.target_ids(list(own.homes), targets)
            study.check_annual((targets[name] for name in ids.values()), settings.by)
        task = partial(_correct_batch, settings, whole, targets, ids, plot is not None)
        run = job.stream(task, own, whole, Weight(per_value=_BYTES_PER_VALUE * (1 + bool(plot))))
        unit, summary = study.conclude(pd.concat(run.tables(), ignore_index=True))
        if days := summary["n_extrapolated"].sum():
            warn(
                f"{days} of {summary['n'].sum()} values lie beyond the target curve or the "
                "training flows, and were extrapolated. --save-summary counts them for each gauge."
            )
        files = {
            save_summary: partial(write_table, summary),
            plot: partial(save_first, partial(_draw, train), [run]),
        }
        return Delivery(_by_date(run, unit), _summarise, files, brief=summary)

    return running.run(work)


def _correct_batch(
    settings: "Settings",
    inputs: Inputs,
    targets: "GaugeIndex | Mapping[str, Any]",
    ids: Mapping[str, str],
    keep_inputs: bool,
    simulated: "Records",
) -> "Contents":
    from jaxfdc.batching.transposing import packed
    from jaxfdc.correction.study import correct_each
    from jaxfdc.correction.targets import as_targets
    from jaxfdc.records.collection import Records, labels, members
    from jaxfdc.study.result import Contents
    from jaxfdc.study.source import GaugeIndex
    from jaxfdc.study.stored_records import records_table

    records = members(simulated)
    if isinstance(targets, GaugeIndex):
        observed = targets.load(ids[record.gauge] for record in records if record.gauge in ids)
        _check_distinct(simulated, observed)
        targets = as_targets(inputs.select(observed))
    own = [targets.get(ids[r.gauge]) if r.gauge in ids else None for r in records]
    corrected, _, rows = correct_each(settings, records, own)
    extras = {"series": labels(simulated).join(packed(corrected))}
    if keep_inputs:
        paired = [replace(t, gauge=r.gauge) for r, t in zip(records, own, strict=True) if t]
        kept = {"observed": paired, "Simulated": records, "Corrected": corrected}
        extras |= {name: records_table(Records(some)) for name, some in kept.items()}
    return Contents(rows, extras)


def _by_date(run: "Run", unit: str | None) -> "Iterator[pd.DataFrame]":
    from jaxfdc.batching.memory import chunk_bytes
    from jaxfdc.batching.transposing import by_date
    from jaxfdc.study.guard import current_outputs

    scratch = next((path.parent for path in current_outputs()), None)
    blocks = by_date(partial(run.extra, "series"), scratch, chunk_bytes())
    return (with_dates(block, unit) for block in blocks)


def _check_distinct(simulated: "Records", observed: "Records") -> None:
    from jaxfdc.records.collection import members

    own = {(r.source, r.column, r.gauge) for r in members(simulated) if r.source}
    if same := [r for r in members(observed) if (r.source, r.column, r.gauge) in own]:
        raise UsageError(
            f"{same[0].source}: the column {same[0].column} is both the simulation and the target. "
            "Name them with --column and --target-column."
        )


def _curve_table(paths: list[Path], picks: dict[str, str | None]) -> Any:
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
    show_table(summary.drop(columns="note"))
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
        for name, found in scores.items():
            flows = records_from(batch[name]).to_frame()
            trained = flows.loc[train[0] : train[1]].index if train else []
            flows = flows.drop(trained) if len(trained) < len(flows) else flows
            found.append(evaluate(flows, records_from(batch["observed"]), offset=offset))
    return tail_boxes({name: pd.concat(found) for name, found in scores.items()})
