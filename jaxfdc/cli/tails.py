"""``jaxfdc tails``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from jaxfdc.cli.console import show, show_statuses, show_table, tell
from jaxfdc.cli.flags import FigureFile
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxfdc.study.result import Contents

UsRegion = Literal["all", "southeast", "southwest", "west", "midwest", "northeast"]


def tails(
    paths: list[Path] | None = None,
    /,
    *,
    starts: int = 6,
    seed: int = 0,
    rule: Literal["paper", "chi2"] = "paper",
    sites: Path | None = None,
    cross_validate: bool = False,
    us_region: UsRegion | None = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
) -> int:
    """Fit densities to the flows above the mean, or predict one where there is no gauge.

    The table holds four densities for each gauge, or the predictions of --sites or
    --cross-validate.

    Example: `jaxfdc tails camels/ -o tails.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    starts
        Starting points for each broken law, besides two fixed ones.
    seed
        Seed of the starting points.
    rule
        The gain in log-likelihood that selects a larger density: the paper's, or half of it.
    sites
        A table of ungauged sites with area_km2, precip_mm and elevation_m. They are predicted by
        relations fitted to the flow files and --attributes, or with no files by the US relations.
    cross_validate
        Fit those relations, and predict each gauge without its own flows.
    us_region
        The region whose first slope the US relations use. By default, all.
    plot
        Save a figure of the first gauge's high flows and densities.
    """
    from jaxfdc.study.stored_records import with_records
    from jaxfdc.tails import fit_relations, us_relations
    from jaxfdc.tails.study import COST, make_settings, tail_table
    from jaxfdc.views import text_table

    task = partial(tail_table, make_settings(starts, seed, rule))
    if not paths:
        if sites is None or cross_validate or plot or inputs.attributes:
            raise UsageError("Give flow files to fit, or only --sites for the US relations.")
        with running.job(attributes=sites or inputs.attributes) as job:
            predicted = us_relations(us_region or "all").predict(sites, unit=inputs.to_unit)
            job.give(predicted, _summarise_sites)
        return job.exit_code
    ungauged = sites is not None or cross_validate
    if us_region is not None:
        raise UsageError("--us-region is for the US relations, which take --sites and no flows.")
    if ungauged and inputs.attributes is None:
        raise UsageError("Fitting the relations needs --attributes, with a row for each gauge.")
    if sites is not None and cross_validate:
        raise UsageError("Give --sites or --cross-validate, as each makes a table of its own.")
    kept = task if plot is None else partial(with_records, task, _first_fitted)
    with running.job(COST, attributes=sites or inputs.attributes) as job:
        run = job.stream(kept, paths, inputs)
        job.plot(plot, _draw, run.contents())
        if ungauged:
            relations = fit_relations(run.table(), inputs.attributes)
            if relations.scores is not None and not running.quiet:
                tell("Leave-one-out scores, in natural logs but for alpha and beta:")
                tell(text_table(relations.scores.join(relations.coefficients).reset_index()))
            predicted = relations.predict(sites) if sites else relations.leave_one_out
            job.give(predicted, _summarise_sites)
        else:
            job.give(run.tables(), _summarise)
    return job.exit_code


def _first_fitted(table: "pd.DataFrame") -> list[str]:
    return table["gauge"][table["selected"]].tolist()[:1] or table["gauge"].tolist()[:1]


def _draw(contents: "Contents") -> "Axes":
    from jaxfdc.plot.tails import tail_densities
    from jaxfdc.study.stored_records import records_from

    return tail_densities(records_from(contents.extras["records"]), tails=contents.table)


def _summarise(table: "pd.DataFrame") -> None:
    unfitted = table["loglik"].isna() & (table["model"] == "power")
    shown = table[table["selected"] | unfitted]
    shown = shown.assign(
        model=shown["model"].where(shown["selected"], ""), chi2=shown["reduced_chi2"]
    )
    show_table(shown, "gauge", "group", "model", "status", "q2", "q2_observed", "chi2", "unit")
    show("Each gauge's selected density, and its reduced chi-squared. -o FILE has all four.")
    show_statuses(shown)


def _summarise_sites(table: "pd.DataFrame") -> None:
    show_table(table, "gauge", "status", "q2", "mean_flow", "unit", "alpha", "beta", "k")
    show_statuses(table)
