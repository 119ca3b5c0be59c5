"""``jaxfdc report``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxfdc.cli.flags import Writes
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import Computing
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.fitting.settings import FitSettings
    from jaxfdc.records.collection import Records

USUAL_MODELS = "kosugi2,kosugi3,kosugi5,spline7"


def report(
    paths: list[Path],
    /,
    *,
    output: Annotated[Path, Writes((".html", ".htm")), Parameter(alias="-o")] = Path("report.html"),
    model: str | None = None,
    fits: Path | None = None,
    title: str = "Flow duration curves",
    inputs: Inputs = Inputs(),
    computing: Computing = Computing(),
) -> int:
    """Write one HTML page about a study, which works offline.

    It ranks the models, and gives each gauge's Q5, Q50 and Q95 with their errors, to sort and map.

    Example: `jaxfdc report camels/ --model all --attributes basins.csv -o report.html`

    Parameters
    ----------
    paths
        Flow files, folders or patterns. With lat and lon in --attributes, the page has a map.
    output
        The page to write.
    model
        A model, several joined by commas, or all. By default kosugi2, kosugi3, kosugi5 and spline7.
    fits
        Report on this output of `jaxfdc fit` for the same flows and selection, and fit nothing.
    title
        The page's heading.
    """
    from jaxfdc.fitting.result import Fits, fits_of_gauges
    from jaxfdc.fitting.settings import make_settings
    from jaxfdc.records.origin import ORIGIN
    from jaxfdc.report.matching import alpha_of, refuse_other_selections
    from jaxfdc.report.page import write_page
    from jaxfdc.report.profiles import profiles

    if model is not None and fits is not None:
        raise UsageError("Give --model or --fits, not both.")
    settings = make_settings(model or USUAL_MODELS)
    loaded = None if fits is None else fits_of_gauges(Fits.load(fits), inputs.selection())
    with computing.job(None if fits else settings.cost) as job:
        task = (
            partial(_study, settings)
            if loaded is None
            else partial(profiles, alpha=alpha_of(loaded))
        )
        run = job.stream(task, paths, inputs)
        table = run.table()
        keys = [key for key in ("gauge", "group") if key in table]
        records = table.drop_duplicates(keys).drop(columns=["n", "unit", ORIGIN], errors="ignore")
        if loaded is not None:
            with run.dropped_if_refused():
                refuse_other_selections(loaded, records)
        study = Fits(table, settings.models) if loaded is None else loaded
        about = inputs.attributes, title, job.failures
        job.save(output, partial(write_page, study, records, *about))
    return job.exit_code


def _study(settings: "FitSettings", records: "Records") -> "pd.DataFrame":
    from jaxfdc.fitting.study import fit_table
    from jaxfdc.report.profiles import profiles

    return fit_table(settings, records).merge(profiles(records, settings.alpha))
