"""``jaxfdc tails``."""

import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from jaxfdc.cli.console import show_table
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import FigurePath, Running, emit, report_failures, run_per_gauge
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

UsRegion = Literal["all", "southeast", "southwest", "west", "midwest", "northeast"]
_SHOWN = ["gauge", "group", "model", "status", "n", "reduced_chi2", "q2", "q2_observed", "unit"]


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
    plot: FigurePath = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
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
    from jaxfdc.io.results.tables import check_table_path
    from jaxfdc.tails import fit_relations, us_relations
    from jaxfdc.tails.study import make_settings, tail_table

    settings = make_settings(starts, seed, rule)
    if running.output is not None:
        check_table_path(running.output)
    if not paths:
        if sites is None or cross_validate or plot or inputs.attributes:
            raise UsageError("Give flow files to fit, or only --sites for the US relations.")
        with running.scope():
            predicted = us_relations(us_region or "all").predict(sites, unit=inputs.to_unit)
        emit(predicted, running.output)
        return 0
    ungauged = sites is not None or cross_validate
    if us_region is not None:
        raise UsageError("--us-region is for the US relations, which take --sites and no flows.")
    if ungauged and inputs.attributes is None:
        raise UsageError("Fitting the relations needs --attributes, with a row for each gauge.")
    if sites is not None and cross_validate:
        raise UsageError("Give --sites or --cross-validate, as each makes a table of its own.")
    if not ungauged and plot is None:
        return run_per_gauge(partial(tail_table, settings), paths, inputs, running, _summarise)

    with running.scope():
        records = inputs.load(paths)
        code = report_failures(records.failures)
        fits = tail_table(settings, records)
    if ungauged:
        relations = fit_relations(fits, inputs.attributes)
        emit(relations.predict(sites) if sites else relations.leave_one_out, running.output)
        if relations.scores is not None and not running.quiet:
            with redirect_stdout(sys.stderr):
                print("Leave-one-out scores, in natural logs but for alpha and beta:")
                show_table(relations.scores.join(relations.coefficients).reset_index())
    else:
        emit(fits, running.output, _summarise)
    if plot is not None:
        import matplotlib.pyplot as plt

        from jaxfdc.plot.style import save_figure
        from jaxfdc.plot.tails import tail_densities

        tail_densities(records, tails=fits)
        save_figure(plt.gcf(), plot)
    return code


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.tails.goodness import ADVICE

    unfitted = table["loglik"].isna() & (table["model"] == "power")
    shown = table[table["selected"] | unfitted]
    show_table(shown.assign(model=shown["model"].where(shown["selected"], "")).filter(_SHOWN))
    print("\nEach gauge's selected density. Use -o FILE to get all four, with their parameters.")
    for status, count in shown["status"].value_counts().items():
        print(f"{count} {status}: {ADVICE[str(status)]}")
