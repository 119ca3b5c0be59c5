"""``jaxfdc evaluate``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.flags import TableFile, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.metrics.scorecard import Settings
    from jaxfdc.records.collection import Records
    from jaxfdc.study.source import GaugeIndex


def evaluate(
    simulated: Path,
    observed: Path,
    /,
    *,
    baseline: Path | None = None,
    overall: Annotated[bool, formerly("--summary")] = False,
    save_summary: TableFile = None,
    match: Literal["day", "rank"] = "day",
    share: float = 0.05,
    offset: float = 0.0,
    simulated_column: str | None = None,
    observed_column: str | None = None,
    baseline_column: str | None = None,
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
) -> int:
    """Score simulated against observed flows, matched by gauge and date.

    Example: `jaxfdc evaluate simulated.csv observed/ --offset 0.005 -o scores.csv`

    Parameters
    ----------
    simulated
        A file, folder or quoted pattern with the simulated flows.
    observed
        The same for the observed flows.
    baseline
        Another simulation to compare with, such as the one before a bias correction.
    overall
        Give the distribution of the log scores over the gauges, with Wilcoxon signed-rank tests,
        in place of each gauge's scores.
    save_summary
        Also write that distribution to this table.
    match
        Whether NSE, KGE and the plain errors pair the flows by day, or by rank as on two curves.
    share
        The share of the values in each tail of the log scores.
    offset
        A small flow that is added before taking logarithms, for rivers that run dry.
    simulated_column
        As --column, for the simulated files alone.
    observed_column
        As --column, for the observed files alone.
    baseline_column
        As --column, for the baseline files alone.
    """
    from jaxfdc.metrics.evaluation import REFERENCE_ROLES, make_settings
    from jaxfdc.metrics.partners import partner_ids
    from jaxfdc.metrics.summary import summarise
    from jaxfdc.records.origin import stamped

    settings = make_settings(match, share, offset)
    if baseline is None and baseline_column is not None:
        raise UsageError("--baseline-column needs --baseline, the files that hold that column.")
    sides = [
        (simulated, simulated_column),
        (observed, observed_column),
        (baseline, baseline_column),
    ]
    sources = [(path, column or inputs.column) for path, column in sides if path is not None]
    if sources[0] == sources[1]:
        raise UsageError(
            "The simulated and the observed flows are the same. Name the columns with "
            "--simulated-column and --observed-column."
        )
    with running.job(attributes=inputs.attributes) as job:
        own, *others = (job.index([path], replace(inputs, column=name)) for path, name in sources)
        references = [
            (index, partner_ids(own.homes, index.homes, role))
            for index, role in zip(others, REFERENCE_ROLES, strict=False)
        ]
        task = partial(_score_chunk, settings, replace(inputs, gauge=()), references)
        run = job.stream(task, own, replace(inputs, column=sources[0][1]))
        job.save_table(save_summary, lambda: stamped(summarise(run.table()), run.origin))
        if overall:
            job.give(stamped(summarise(run.table()), run.origin), _summarise_overall)
        else:
            job.give(run.tables(), _summarise)
    return job.exit_code


def _score_chunk(
    settings: "Settings",
    inputs: Inputs,
    references: "list[tuple[GaugeIndex, dict[str, str]]]",
    simulated: "Records",
) -> "pd.DataFrame":
    from jaxfdc.metrics.evaluation import score_table

    select = inputs.selection().apply
    loaded = [(select(index.partners(simulated, ids)), ids) for index, ids in references]
    return score_table(settings, simulated, loaded)


def _summarise_overall(table: "pd.DataFrame") -> None:
    columns = "series", "measure", "match", "part", "n", "median", "iqr", "p_value"
    show_table(table.round(dict.fromkeys(("median", "iqr"), 3)), *columns)


def _summarise(table: "pd.DataFrame") -> None:
    scores = table[["nse", "kge", "volume_error", "fhv", "fms", "flv"]].round(3)
    show_table(table.filter(["gauge", "group", "status"]).join(scores))
    show("Use -o FILE to get all the scores.")
    show_statuses(table)
