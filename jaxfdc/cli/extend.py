"""``jaxfdc extend``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from jaxfdc.cli.console import show, show_table, show_view
from jaxfdc.cli.flags import FigureFile, Percentiles, TableFile, VolumeFlags, as_percentiles
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningAtPlaces
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

_DAY_BYTES = 48  # of a site's series, with its dates and its copies


def extend(
    paths: list[Path] | None = None,
    /,
    *,
    donors: list[Path],
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    level: float = 0.95,
    volumes: VolumeFlags = VolumeFlags(),
    method: Literal["index", "move1", "qppq"] = "index",
    donor: tuple[str, ...] = (),
    donor_column: str | None = None,
    donor_unit: str | None = None,
    load: Path | None = None,
    cross_validate: bool = False,
    save_bands: TableFile = None,
    save_series: TableFile = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningAtPlaces = RunningAtPlaces(),
) -> int:
    """Give long-term curves at sites with a short record or a few gaugings.

    With lat and lon in --attributes, donors are sought among the nearest gauges. With area_km2 and
    any further attributes, a regional curve is blended in.

    Example: `jaxfdc extend sites/ --donors gauges/ --attributes basins.csv -o curves.csv`

    Parameters
    ----------
    paths
        Files, folders or patterns with the short records, or with a table of site, date and flow.
    donors
        The same with the long records. Can be repeated.
    exceedance
        The points of the curve to give. By default, 0.05,0.5,0.95.
    level
        How often an interval should cover the long-term value.
    method
        index draws on ten donors. move1 and qppq are the usual methods for one.
    donor
        The id of the donor to use. If repeated, the best are chosen among these.
    donor_column
        As --column, for the donors' files. By default --column holds for both.
    donor_unit
        As --unit, for the donors' files. By default --unit holds for both.
    load
        Use this model that `regionalize --save` wrote, and train none.
    cross_validate
        Give the method's error and coverage on the donors themselves, in place of any curves.
    save_bands
        Also write the whole curves with their bands to this table, which can be the target of
        `correct`.
    save_series
        Also write the extended flows to this date x site table.
    plot
        Save a figure of the first site's curve.
    """
    from jaxfdc.extension.result import Extension, warn_of_statuses
    from jaxfdc.extension.study import Extender, make_settings
    from jaxfdc.io.reader import read_all
    from jaxfdc.records.collection import widths_of
    from jaxfdc.records.origin import Origin
    from jaxfdc.study.date_tables import by_date
    from jaxfdc.study.dispatching import Weight

    if not paths and not cross_validate:
        raise UsageError("Give the sites' files, or --cross-validate.")
    if cross_validate and (save_bands or save_series or plot):
        raise UsageError("--cross-validate gives no curves to save or to draw. Run it on its own.")
    points = as_percentiles(exceedance, percentiles) or "5,50,95"
    settings = make_settings(points, level, method, donor, save_series is not None)
    settings = settings._replace(volumes=volumes.checked(inputs.attributes))
    own = {"column": donor_column or inputs.column, "unit": donor_unit or inputs.unit}
    of_donors = replace(inputs, gauge=(), **own)  # type: ignore[arg-type]
    with running.job(attributes=inputs.attributes) as job:
        job.activity.stage = "Reading"
        long = of_donors.selection().apply(read_all(donors, of_donors.read_options()))
        job.failures += long.failures
        extender = Extender(settings, long, inputs.attributes, load)
        if cross_validate:
            job.activity.stage = "Cross-validating"
            job.give(extender.validation(), _show_validation)
        else:
            weight = Weight(_DAY_BYTES * int(widths_of(long).max()) if save_series else 0)
            is_whole = any((save_bands, save_series, plot))
            run = job.stream(extender, paths or [], inputs, weight, whole=is_whole)
            warn_of_statuses(run.tables())
            job.give(run.tables(), _summarise)
            job.save_table(save_bands, lambda: (own.bands() for own in run.results(Extension)))
            origin = run.origin or Origin()
            job.save_series(
                save_series, lambda: by_date(partial(run.records, "series"), origin.unit, origin)
            )
            job.plot(plot, Extension.plot, run.results(Extension))
    return job.exit_code


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.extension.result import extension_view

    show_view(extension_view(table), table)


def _show_validation(table: "pd.DataFrame") -> None:
    show_table(table.round(3))
    show("The errors are medians, in log10 flow: 0.04 is 10%. own_error is without any donor.")
