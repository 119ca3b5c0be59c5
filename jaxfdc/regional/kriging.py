"""``krige``: daily flow at sites with no gauge."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.batching.devices import parallel
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, check_count, listed, warn
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import Source
from jaxfdc.records.clock import time_index
from jaxfdc.records.collection import Records, members
from jaxfdc.records.origin import attrs_of_flows, combined
from jaxfdc.records.record import Record
from jaxfdc.records.units import is_depth
from jaxfdc.regional.blas import single_threaded_blas
from jaxfdc.regional.geometry import distances_km, unit_vectors
from jaxfdc.regional.log_flows import are_volumes, checked_offset, default_offset
from jaxfdc.regional.sample import AREA
from jaxfdc.regional.sites import about, common_unit, gauge_table, numbers, require, site_table
from jaxfdc.regional.variogram import Shelf, fit_variograms
from jaxfdc.regional.weights import as_network, krige_site
from jaxfdc.study.date_tables import TimeAxis, each_record
from jaxfdc.study.groups import ungrouped
from jaxfdc.study.time_steps import mixed_steps

_POSITION = ["lat", "lon"]


class Kriging(NamedTuple):
    neighbours: int
    offset: float | None
    variogram: Sequence[float] | None


class Kriged(NamedTuple):
    """What labels the series of `estimate`."""

    times: TimeAxis
    dates: pd.Index
    sites: pd.Index
    unit: str | None
    attrs: dict[Hashable, object]


def krige(
    flows: Flows,
    attributes: Source,
    sites: Source | None = None,
    *,
    cross_validate: bool = False,
    neighbours: int = 12,
    basin_offset: float | None = None,
    variogram: Sequence[float] | None = None,
    offset: float | None = None,
) -> pd.DataFrame:
    """Estimate daily flow at ungauged sites by pooled ordinary kriging.

    Each day's ``log10(flow per unit area + offset)`` at a site is a weighted sum over the nearest
    gauges that report on that day. The weights come from one spherical semivariogram for all days.
    The method is that of Farmer, Over and Kiang (2018), section 2.1.

    Args:
        flows: the gauges' records, in any form that ``fit`` takes.
        attributes: a table or file with the gauges' ``lat`` and ``lon``, and their ``area_km2``
            unless the flows are in mm/day.
        sites: the same for the sites to estimate.
        cross_validate: estimate each gauge instead, as if it had no record at all.
        neighbours: how many gauges to use on each day.
        basin_offset: a small flow, in the unit of ``flows`` at a basin of median area. By default,
            a two-hundredth of the median gauge's mean.
        variogram: ``(nugget, sill above the nugget, range in km)``, in place of the fitted one.
        offset: an older name for `basin_offset`.

    Returns:
        A date x site table, empty on days when no gauge reports. Its ``attrs`` hold the ``unit``,
        the ``flow_origin``, the ``variogram`` and the ``offset``. In a cross-validation, the last
        two are medians over the gauges. If the gauges differ in time step, a ``note`` says so.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(8, years=5)
        >>> gauges = pd.DataFrame({"lat": range(40, 48), "lon": 8.0}, flows.columns)
        >>> intake = pd.DataFrame({"gauge": ["intake"], "lat": [43.4], "lon": [8.1]})
        >>> jaxfdc.krige(flows, gauges, intake).columns.tolist()
        ['intake']
    """
    offset = checked_offset(basin_offset, offset)
    kriging = make_settings(sites is not None, cross_validate, neighbours, offset, variogram)
    records, series = whole_records(as_records(flows)), dict[int, Floats]()
    kriged = estimate(kriging, lambda: [records], attributes, sites, {}, series)
    values = np.empty((len(kriged.sites), len(kriged.dates)))
    for site, row in enumerate(values):
        row[:] = series.pop(site)
    result = pd.DataFrame(values.T, kriged.dates, kriged.sites, copy=False)
    result.attrs = {"unit": kriged.unit, **kriged.attrs}
    return result


def whole_records(records: Records) -> Records:
    """As they were logged, since gauges are compared at equal times."""
    whole = ungrouped(records, "kriging is by day, so split its result instead")
    return Records(record.as_logged for record in members(whole))


@single_threaded_blas()
def estimate(
    kriging: Kriging,
    batches: Callable[[], Iterable[Records]],
    attributes: Source,
    sites: Source | None,
    logs: Shelf,
    series: Shelf,
) -> Kriged:
    """Put each site's flows in `series`, or with no `sites` each gauge's without its own record.

    Each call of `batches` is a pass over the gauges, whose `logs` are then kept on a shelf. So
    only a few series are in work at a time.
    """
    times, facts = _surveyed(each_record(batches()))
    table, unit = gauge_table(facts, attributes), common_unit(facts)
    require(table, _POSITION, "attributes")
    dates, means = _dates(times), facts["mean"].to_numpy()
    needs = _needs(unit, table, means)
    require(table, needs, "attributes")
    gauges = _located(table, needs, "Left out", table.attrs["unmatched"])
    usable = np.flatnonzero(gauges[needs].notna().all(axis=1) & ~np.isnan(means))
    usable = usable[np.argsort(gauges.index[usable])]  # so that the gauges' order cannot matter
    if len(usable) < 1 + (sites is None):
        raise UsageError(f"Too few gauges have flows and {', '.join(needs)}. Check both tables.")
    steps = facts["step"].set_axis(gauges.index).iloc[usable]
    if remark := mixed_steps(steps, "means over unlike periods are kriged together"):
        warn(remark)
    targets = gauges
    if sites is not None:
        require(sites := site_table(sites), needs, "sites")
        targets = _located(sites, needs, "Not estimated")

    typical_area = gauges[AREA].iloc[usable].median()
    size = gauges[AREA].to_numpy()[usable] / typical_area
    areas, means = targets[AREA].to_numpy() / typical_area, means[usable] / size
    points, places = _points(gauges)[usable], _points(targets)
    numbered = {gauge: number for number, gauge in enumerate(gauges.index[usable])}
    hidden = np.array([numbered.get(site, -1) if sites is None else -1 for site in targets.index])
    # The default is a lower median, so it has at most three values however many gauges are hidden.
    offsets = np.array(
        [kriging.offset or default_offset(means[np.arange(len(means)) != h]) for h in hidden]
    )
    variograms = np.full((len(targets), 3), kriging.variogram or np.nan, float)
    neighbours = min(kriging.neighbours, max(len(points), 12))
    located = np.isfinite(places).all(axis=1)

    def estimate_with(offset: float) -> None:
        for record in each_record(batches()):
            if (number := numbered.get(record.gauge)) is not None:
                flows = np.maximum(times.spread(record), 0) / size[number]
                logs[number] = np.log10(1 + flows / offset)  # so zero flow comes back as zero
        chosen = np.flatnonzero((offsets == offset) & located).tolist()
        if kriging.variogram is None:
            variograms[chosen] = fit_variograms(logs, points, hidden[chosen])
        network = as_network(points, logs)

        def one(site: int) -> Floats:
            found = krige_site(network, places[site], variograms[site], neighbours, hidden[site])
            return offset * np.expm1(np.log(10) * np.maximum(found, 0)) * areas[site]

        for site, flows in zip(chosen, parallel(one, chosen), strict=True):
            series[site] = flows

    for offset in np.unique(offsets):
        estimate_with(offset)
    for site in np.flatnonzero(~located).tolist():
        series[site] = np.full(len(times), np.nan)
    if sites is not None:
        nearest = np.array([distances_km(place[None], points).min() for place in places])
        if len(remote := targets.index[nearest > variograms[:, 2]]):
            warn(
                f"No gauge is within the variogram's range of {listed(remote)}, so those series "
                "are only an average of far gauges. Check their lat and lon."
            )
    variogram, offset = tuple(pd.DataFrame(variograms).median()), float(pd.Series(offsets).median())
    attrs: dict[Hashable, object] = {"variogram": variogram, "offset": offset}
    attrs |= {"note": remark} if remark else {}
    attrs |= attrs_of_flows(combined(facts["origin"]).estimated("kriging"))
    return Kriged(times, dates, targets.index.rename(None), unit, attrs)


def make_settings(
    has_sites: bool,
    cross_validate: bool,
    neighbours: int,
    offset: float | None,
    variogram: Sequence[float] | None,
) -> Kriging:
    if has_sites == bool(cross_validate):
        raise UsageError("Give either the sites to estimate or cross-validate, and not both.")
    check_count("neighbours", neighbours)
    checked_offset(offset)
    if variogram is not None:
        given = np.asarray(variogram, float)
        fine = given.shape == (3,) and np.isfinite(given).all() and given.min() >= 0
        if not (fine and given[2] > 0 and given[:2].any()):
            raise UsageError(
                "A variogram is a nugget, a sill and a range in km, such as 0.02, 0.3 and 800."
            )
        variogram = given.tolist()
    return Kriging(neighbours, offset, variogram)


def _surveyed(records: Iterable[Record]) -> tuple[TimeAxis, pd.DataFrame]:
    """The times of all records, and the facts of each."""
    times, facts, axes = TimeAxis(), [], set()
    for record in records:
        axes.add(len(record.values) if record.dates is None else "dated")
        if len(axes) > 1:
            raise UsageError(
                "Kriging lines gauges up by day. Give all of them dates, or one length."
            )
        times.add(record)
        flows = np.maximum(record.values, 0)
        mean = np.nansum(flows) / (np.isfinite(flows).sum() or np.nan)
        facts.append(about(record) | {"mean": mean, "origin": record.origin})
    return times, pd.DataFrame(facts)


def _dates(times: TimeAxis) -> pd.Index:
    if times.clock is None:
        return pd.RangeIndex(len(times))
    dates = time_index(times.dates, times.clock)
    if len(np.unique(60 * dates.hour + dates.minute)) > 1:
        warn(
            "Gauges are compared only at equal times, and the times of day differ. For daily "
            "flows, use --aggregate daily."
        )
    return dates


def _needs(unit: str | None, table: pd.DataFrame, means: Floats) -> list[str]:
    """The attributes that every site must have."""
    volumes = are_volumes(unit, numbers(table, [AREA])[AREA].to_numpy(), means)
    if is_depth(unit) is None:
        taken = "grow with area, so they were" if volumes else "were taken as depths, and were not"
        warn(
            f"The flows have no known unit. They {taken} divided by area. To settle it, give "
            '--unit, or set attrs["unit"] on the table.'
        )
    return [*_POSITION, AREA] if volumes else _POSITION


def _located(
    table: pd.DataFrame, needs: list[str], fate: str, told: Sequence[str] = ()
) -> pd.DataFrame:
    """Position and area, with an area of one where flows are depths already."""
    found = numbers(table, needs)
    if len(lacking := found.index[found.isna().any(axis=1)].difference(told)):
        warn(f"{fate}, as {' or '.join(needs)} is missing: {listed(lacking)}.")
    return found if AREA in needs else found.assign(**{AREA: 1.0})


def _points(table: pd.DataFrame) -> Floats:
    return unit_vectors(table["lat"], table["lon"])
