"""``jaxfdc krige``."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Running, emit, report_failures
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd


def krige(
    paths: list[Path],
    /,
    *,
    sites: Path | None = None,
    cross_validate: bool = False,
    neighbours: int = 12,
    offset: float | None = None,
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
    offset
        A small flow added before taking logarithms. By default, 1/200 of the median gauge's mean.
    variogram
        A nugget, a sill above it and a range in km, in place of the fitted ones.
    """
    from jaxfdc.io.results.tables import check_table_path
    from jaxfdc.regional import kriging

    if inputs.attributes is None:
        raise UsageError("Kriging needs --attributes, a table with each gauge's lat and lon.")
    kriging.check_options(sites is not None, cross_validate, neighbours, offset, variogram)
    if running.output:
        check_table_path(running.output)
    with running.scope():
        records = inputs.load(paths)
        daily = kriging.krige(
            records,
            inputs.attributes,
            sites,
            cross_validate=cross_validate,
            neighbours=neighbours,
            offset=offset,
            variogram=variogram,
        )
    code = report_failures(records.failures)
    emit(with_dates(daily), running.output)
    return code


def with_dates(flows: "pd.DataFrame") -> "pd.DataFrame":
    """A date x gauge table as it is written, with the dates as its first column."""
    if flows.index.name in flows.columns:
        raise UsageError(
            f"A site is named {flows.index.name!r}, as the first column is. Rename it."
        )
    return flows.copy().reset_index(drop=flows.index.name is None)
