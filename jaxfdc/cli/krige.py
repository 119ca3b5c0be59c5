"""``jaxfdc krige``."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from jaxfdc.cli.console import show, show_table
from jaxfdc.cli.flags import formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import Running
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.records.collection import Records
    from jaxfdc.study.date_tables import SeriesFile


def krige(
    paths: list[Path],
    /,
    *,
    sites: Path | None = None,
    cross_validate: bool = False,
    neighbours: int = 12,
    basin_offset: Annotated[float | None, formerly("--offset")] = None,
    variogram: tuple[float, float, float] | None = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Estimate daily flow where there is no gauge, as a date x site table.

    Example: `jaxfdc krige camels/ --attributes gauges.csv --sites intakes.csv -o daily.parquet`

    Parameters
    ----------
    paths
        Flow files, folders or patterns. --attributes gives their lat, lon and area_km2.
    sites
        A table with the lat, lon and area_km2 of the sites to estimate.
    cross_validate
        Estimate each gauge instead, as if it had no record.
    neighbours
        How many of the nearest reporting gauges to use on each day.
    basin_offset
        A small flow added before taking logarithms, as at a basin of median area. By default,
        1/200 of the median gauge's mean.
    variogram
        A nugget, a sill above it and a range in km, in place of the fitted ones.
    """
    from jaxfdc.regional import kriging
    from jaxfdc.study.date_tables import SeriesFile
    from jaxfdc.study.dispatching import Weight
    from jaxfdc.study.stored_records import records_from

    if inputs.attributes is None:
        raise UsageError("Kriging needs --attributes, a table with each gauge's lat and lon.")
    settings = kriging.make_settings(
        sites is not None, cross_validate, neighbours, basin_offset, variogram
    )
    with closing(SeriesFile()) as series, running.job() as job:
        run = job.stream(_spooled, paths, inputs, Weight(per_value=32))
        with run.dropped_if_refused(), closing(SeriesFile()) as logs:
            kriged = kriging.estimate(
                settings,
                lambda: map(records_from, run.tables()),
                inputs.attributes,
                sites,
                logs,
                series,
            )
        dates, attrs, clock = kriged.dates, kriged.attrs, kriged.times.clock
        if clock and dates.dtype == object:  # no format has a type for a model's days
            dates, attrs = kriged.times.labels(), attrs | clock.attrs
        blocks = series.blocks(dates, kriged.sites, kriged.unit, attrs)
        job.give_series(
            blocks, partial(_summarise, series, kriged.unit), kriged.sites.to_frame(False, "site")
        )
    return job.exit_code


def _spooled(records: "Records") -> "pd.DataFrame":
    from jaxfdc.regional.kriging import whole_records
    from jaxfdc.study.stored_records import records_table

    return records_table(whole_records(records))


def _summarise(series: "SeriesFile", unit: str | None, sites: "pd.DataFrame") -> None:
    import pandas as pd

    each = (pd.Series(series[site]) for site in sites.index)
    rows = [(flows.count(), flows.mean(), *flows.quantile([0.95, 0.5, 0.05])) for flows in each]
    facts = pd.DataFrame(rows, columns=["days", "mean", "Q5", "Q50", "Q95"])
    show_table(sites.join(facts).assign(unit=unit))
    show("Use -o FILE to get the daily flows.")
