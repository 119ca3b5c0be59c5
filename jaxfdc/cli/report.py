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
    from jaxfdc.fitting.settings import FitSettings
    from jaxfdc.records.collection import Records
    from jaxfdc.study.result import Contents

USUAL_MODELS = "kosugi2,kosugi3,kosugi5,spline7"


def report(
    paths: list[Path],
    /,
    *,
    output: Annotated[Path, Writes((".html", ".htm")), Parameter(alias="-o")] = Path("report.html"),
    model: str | None = None,
    fits: Path | None = None,
    results: list[Path] | None = None,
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
    results
        A table that `bootstrap`, `extend` or `change` wrote, to show beside the fits. Can be
        repeated.
    title
        The page's heading.
    """
    import pandas as pd

    from jaxfdc.fitting.result import Fits, fits_of_gauges
    from jaxfdc.fitting.settings import make_settings
    from jaxfdc.report.companions import companion_tables
    from jaxfdc.report.content import Extras
    from jaxfdc.report.matching import alpha_of, refuse_other_selections
    from jaxfdc.report.page import write_page
    from jaxfdc.report.profiles import profiles

    if model is not None and fits is not None:
        raise UsageError("Give --model or --fits, not both.")
    settings = make_settings(model or USUAL_MODELS)
    loaded = None if fits is None else fits_of_gauges(Fits.load(fits), inputs.selection())
    companions = companion_tables(results or ())
    with computing.job(None if fits else settings.cost) as job:
        if loaded is None:
            run = job.stream(partial(_study, settings), paths, inputs, whole=True)
            study = Fits(run.table(), settings.models)
            records = pd.concat(run.extra("profiles"), ignore_index=True)
        else:
            run = job.stream(partial(profiles, alpha=alpha_of(loaded)), paths, inputs)
            study, records = loaded, run.table()
            with run.dropped_if_refused():
                refuse_other_selections(study, records)
        extras = Extras(inputs.attributes, companions, job.failures)
        job.save(output, partial(write_page, study, records, extras, title))
    return job.exit_code


def _study(settings: "FitSettings", records: "Records") -> "Contents":
    from jaxfdc.fitting.study import fit_table
    from jaxfdc.report.profiles import profiles
    from jaxfdc.study.result import Contents

    return Contents(fit_table(settings, records), {"profiles": profiles(records, settings.alpha)})
