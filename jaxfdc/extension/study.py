"""``extend``: from short records and long gauges to long-term curves with intervals."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.curves.percentiles import Percentiles, parse_percentiles
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, check_choice, check_level, listed, warn
from jaxfdc.extension.calibration import FEWEST_GAUGES
from jaxfdc.extension.cases import Pool
from jaxfdc.extension.estimator import Estimator
from jaxfdc.extension.network import Network
from jaxfdc.extension.prior import KNOTS, Priors, Regional
from jaxfdc.extension.result import METHOD, Extension, assemble, warn_of_statuses
from jaxfdc.extension.sites import About, Found, extend_sites
from jaxfdc.extension.steps import STEPS, at_step, steps_of
from jaxfdc.extension.validation import cross_validation
from jaxfdc.fitting.result import percentile_names
from jaxfdc.io.attributes import match_attributes, warn_of_unmatched
from jaxfdc.io.flows import Flows
from jaxfdc.io.options import Source
from jaxfdc.records.block import Block, Labels
from jaxfdc.records.collection import (
    Records,
    blocks_of,
    column_of,
    from_blocks,
    in_order,
    origin_of,
    part_of,
)
from jaxfdc.records.origin import stamped
from jaxfdc.records.selection import Selection
from jaxfdc.records.units import known_factor
from jaxfdc.regional.geometry import unit_vectors
from jaxfdc.regional.model import RegionalModel
from jaxfdc.regional.sample import AREA, EXCEEDANCES
from jaxfdc.regional.sites import numbers, site_table
from jaxfdc.regional.study import regionalize
from jaxfdc.study.groups import ungrouped
from jaxfdc.study.volumes import Size, Volumes

METHODS = ("index", "move1", "qppq")
PERCENTILES = (5, 50, 95)
_SITES_AT_ONCE = 512
_WHOLE_YEARS = "for one season's curve, select its months instead"


class Settings(NamedTuple):
    percent: tuple[float, ...]
    level: float
    method: str
    donor: tuple[str, ...]
    keep_series: bool
    volumes: Volumes = Volumes()

    @property
    def exceedance(self) -> Floats:
        """Those of the whole curve, with the ones that were asked for."""
        return np.union1d(EXCEEDANCES, np.round(np.array(self.percent) / 100, 12))

    @property
    def rows(self) -> dict[str, int]:
        """The name of each row of a site, and its place among the quantities."""
        places = self.exceedance.searchsorted(np.round(np.array(self.percent) / 100, 12)).tolist()
        return dict(zip(percentile_names(self.percent), places, strict=True)) | {"mean": -1}


def extend(
    sites: "Flows | None",
    donors: Flows,
    attributes: Source | None = None,
    *,
    percentiles: Percentiles = PERCENTILES,
    level: float = 0.95,
    method: str = "index",
    donor: str | Iterable[str] | None = None,
    regional: RegionalModel | str | os.PathLike[str] | None = None,
    cross_validate: bool = False,
    keep_series: bool = True,
    mean: bool = False,
    capacity: Size | None = None,
    reserved: Size | None = None,
    minimum: float = 0.0,
) -> Extension:
    """Estimate long-term curves at sites with a short record or a few gaugings.

    A short record's years may have been wet or dry, and long gauges nearby tell by how much. Ten of
    them make an index, which is mapped onto the site's own flows by rank. Under 60 daily values are
    taken as spot gaugings, which adjust a prior curve. The intervals are calibrated by doing the
    same to windows of the long gauges. A gauge is never its own donor.

    Args:
        sites: the short records or gaugings, with dates, in any form that `fit` takes. A table of
            site, date and flow will do. Their unit and time step may differ from the donors'.
        donors: the long records. Their period is the long term.
        attributes: a table or file with rows for sites and donors. With `lat` and `lon`, donors are
            sought among the nearest. With `area_km2` and any others, and 20 donors or more, a
            regional curve is blended in.
        percentiles: the flows to give, as exceedances in percent. 95 is named Q95.
        level: how often an interval should cover the long-term value.
        method: `"index"`, or one donor's `"move1"` (Hirsch 1982) or rank mapping, `"qppq"`.
        donor: the id of the donor to use, or several to choose from. By default, all are open.
        regional: a model of the method `gp`, or its file, in place of one trained on the donors.
        cross_validate: also try the method on the donors, into `validation`. `sites` may be None.
        keep_series: with False no daily flows are kept, so that memory does not grow with them.
        mean: as in the other studies. The row `mean` is given with or without it.
        capacity: add a row for `intake_flow`, the mean flow that an intake can take. See
            `Fits.to_frame`.
        reserved: the flow that the intake must leave in the river.
        minimum: the share of its capacity below which the intake stops.

    Returns:
        The curves, with a status for each site.

    Example:
        >>> import jaxfdc
        >>> gauge = jaxfdc.synthetic_flows(1, years=20)
        >>> site = 0.1 * gauge.iloc[:730, 0].rename("intake")
        >>> extended = jaxfdc.extend(site, gauge, percentiles=50).to_frame()
        >>> round(float(extended["estimate"][0] / gauge.median().item()), 2)
        0.1
    """
    if sites is None and not cross_validate:
        raise UsageError("Give the sites to extend, or ask for a cross-validation.")
    settings = make_settings(percentiles, level, method, donor, keep_series)
    settings = settings._replace(volumes=Volumes.of(mean, capacity, reserved, minimum, attributes))
    records = Records(()) if sites is None else ungrouped(sites, _WHOLE_YEARS)
    extender = Extender(settings, donors, attributes, regional)
    result = extender(records)
    warn_of_statuses([result._table])
    result.validation = extender.validation() if cross_validate else None
    return result


def make_settings(
    percentiles: Percentiles,
    level: float,
    method: str,
    donor: str | Iterable[str] | None,
    keep: bool,
) -> Settings:
    """Check the arguments of `extend`."""
    check_choice("method", method, METHODS)
    percent = parse_percentiles(percentiles)
    chosen = [donor] if isinstance(donor, str | int) else donor or ()
    points = () if percent is None else tuple(percent.tolist())
    return Settings(points, check_level(level), method, tuple(map(str, chosen)), bool(keep))


class Extender:
    """Extends any chunk of the sites. What it learns from the donors is kept for the next."""

    def __init__(
        self,
        settings: Settings,
        donors: Flows,
        attributes: Source | None,
        regional: RegionalModel | str | os.PathLike[str] | None,
    ) -> None:
        self._settings = settings
        self._donors = _dated(ungrouped(donors, _WHOLE_YEARS))
        if not self._donors:
            raise UsageError("No donor has dates. Give the long records with their dates.")
        self._allowed = Selection(gauge=settings.donor or None)
        self._allowed.check_found(column_of(self._donors, "gauge").tolist())
        self._donor_steps = _ranks(steps_of(self._donors))
        self._attributes = None if attributes is None else site_table(attributes)
        if isinstance(regional, str | os.PathLike):
            regional = RegionalModel.load(os.fspath(regional))
        self._given = regional
        if self._given is not None and self._attributes is None:
            raise UsageError("A regional model needs the attributes of the sites. Give those too.")
        self._learnt: dict[str, tuple[Estimator, Regional | None]] = {}

    def lasting_form(self) -> object:
        """Give what a run knows it by."""
        return self._settings, blocks_of(self._donors), self._attributes, self._given

    def __call__(self, sites: Records) -> Extension:
        sites = ungrouped(sites, _WHOLE_YEARS)
        if contrast := origin_of(sites).contrast(origin_of(self._donors), ["window"]):
            warn(f"The sites and the donors are not alike: {contrast}. Select both alike.")
        found = Found.blank(len(sites), len(self._settings.exceedance) + 1)
        series: list[Block] = []
        for start in range(0, len(sites), _SITES_AT_ONCE):
            some = part_of(sites, slice(start, start + _SITES_AT_ONCE))
            steps = np.maximum(_ranks(steps_of(some)), self._donor_steps.min())
            is_dated = _is_dated(some)
            for step in np.unique(steps[is_dated]):
                chosen = is_dated & (steps == step)
                rows = start + np.flatnonzero(chosen)
                own, blocks = self._at_step(at_step(some, chosen, STEPS[step]), STEPS[step])
                found.put(rows, own)
                series += [block.labelled(place=rows[block.labels.place]) for block in blocks]
        settings = self._settings
        kept = from_blocks(series) if settings.keep_series else None
        return assemble(
            sites, found, kept, settings.exceedance, settings.rows, settings.level, settings.volumes
        )

    def validation(self) -> pd.DataFrame:
        """Cross-validate the method on the donors."""
        step = STEPS[self._donor_steps.min()]
        estimator, regional = self._learn(step)
        has_position = bool((~np.isnan(estimator.pool.points)).any())
        level, rows = self._settings.level, self._settings.rows
        tables = cross_validation(estimator, step, has_position, regional is not None, level)
        parts = [t.iloc[list(rows.values())].set_axis(list(rows)) for t in tables.values()]
        table = pd.concat(parts, keys=list(tables), names=["known", "parameter"]).reset_index()
        return stamped(table.assign(level=level), origin_of(self._donors))

    def _at_step(self, sites: Records, step: str) -> tuple[Found, list[Block]]:
        estimator, regional = self._learn(step)
        network, gauges = estimator.pool.network, column_of(sites, "gauge")
        rows = pd.DataFrame(
            {"row": range(len(network.gauges))}, pd.Index(network.gauges, dtype="str")
        )
        own = match_attributes(rows, gauges.tolist()).table["row"].fillna(-1).to_numpy(np.intp)
        points, priors, areas = self._look_up(gauges, regional)
        if regional is not None:
            priors = _in_units(priors, regional.unit, column_of(sites, "unit"), areas)
        keep = self._settings.keep_series
        about = About(own, points, priors)
        found, flows = extend_sites(estimator, sites, about, step, self._settings.level, keep)
        return found, [_series_of(block, flows, network) for block in blocks_of(sites) if keep]

    def _learn(self, step: str) -> tuple[Estimator, Regional | None]:
        if step not in self._learnt:
            method, exceedance = self._settings.method, self._settings.exceedance
            donors = at_step(self._donors, self._donor_steps <= STEPS.index(step), step)
            network = Network.of(donors, exceedance, has_plain_logs=method == "move1")
            is_allowed = self._allowed.takes(network.gauges)
            if not is_allowed.any():
                raise UsageError(
                    "No donor has a long record that varies. One needs at least half as many "
                    "values as the longest. Check the donors."
                )
            regional = self._regional(donors, step) if method == "index" else None
            points, priors, areas = self._look_up(network.gauges, regional)
            if regional is not None:
                units = pd.Series(column_of(donors, "unit"), column_of(donors, "gauge"))
                priors = _in_units(
                    priors, regional.unit, units[network.gauges].to_numpy(object), areas
                )
            pool = Pool.of(network, points, is_allowed)
            correlation = None if regional is None else regional.correlation
            self._learnt[step] = Estimator(pool, priors, correlation, exceedance, method), regional
        return self._learnt[step]

    def _regional(self, donors: Records, step: str) -> Regional | None:
        """The model that was given if it is of this step, or else one that the donors can train."""
        if self._given is not None:
            trained = self._given._origin
            contrast = trained and trained.contrast(origin_of(donors), ["step_days", "window"])
            if not contrast:
                return Regional(self._given)
            warn(f"The regional model is not used for {step} flows: {contrast}.")
            return None
        if self._attributes is None or AREA not in self._attributes:
            return None
        gauges = column_of(donors, "gauge").tolist()
        if match_attributes(self._attributes, gauges).table[AREA].count() < FEWEST_GAUGES:
            return None
        if len(units := {*column_of(donors, "unit")} - {None}) > 1:
            warn(
                f"No regional curve is blended in, as the donors are in {listed(sorted(units))}. "
                "Convert them with --to-unit."
            )
            return None
        return Regional(regionalize(donors, self._attributes))

    def _look_up(
        self, gauges: np.ndarray, regional: Regional | None
    ) -> tuple[Floats, Priors, Floats]:
        """The position, the regional curve and the area of each gauge, or NaN."""
        priors = Priors._make(
            [*np.full((2, len(gauges), len(KNOTS)), np.nan), np.full(len(gauges), np.nan)]
        )
        if self._attributes is None:
            return np.full((len(gauges), 3), np.nan), priors, priors.offset
        table, unmatched = match_attributes(self._attributes, gauges.tolist())
        warn_of_unmatched(unmatched, len(gauges), self._attributes)
        place = numbers(table, ["lat", "lon", AREA])
        priors = priors if regional is None else regional.priors(table)
        return unit_vectors(place["lat"], place["lon"]), priors, place[AREA].to_numpy()


def _in_units(priors: Priors, unit: str | None, units: np.ndarray, areas: Floats) -> Priors:
    """Bring regional curves to each site's unit. An unknown one is taken for the model's."""
    factors = np.ones(len(units))
    for own in {*units} - {unit, None} if unit else ():
        rows = np.flatnonzero(units == own)
        factors[rows] = [known_factor(str(unit), own, area) or np.nan for area in areas[rows]]
    return Priors(priors.logs + np.log10(factors)[:, None], priors.sd, priors.offset * factors)


def _series_of(block: Block, flows: Floats, network: Network) -> Block:
    """The extended flows of a block of sites, which keep their own values on all their days."""
    own_days = np.asarray(block.dates, "M8[D]")
    days = np.union1d(network.days, own_days)
    whole = np.full((len(block), len(days)), np.nan)
    whole[:, days.searchsorted(network.days)] = flows[block.labels.place]
    row, time = np.nonzero(~np.isnan(block.flows))
    whole[row, days.searchsorted(own_days)[time]] = block.flows[row, time]
    labels = Labels.of(block.labels.gauge, unit=block.labels.unit)._replace(
        place=block.labels.place
    )
    aggregate = None if block.origin.aggregate == "daily" else block.origin.aggregate
    origin = replace(block.origin, aggregate=aggregate).estimated(METHOD)
    return Block(whole, labels, days.astype("M8[us]"), is_screened=True, origin=origin)


def _ranks(steps: np.ndarray) -> np.ndarray:
    return pd.Index(STEPS).get_indexer(steps)


def _is_dated(records: Records) -> np.ndarray:
    blocks = blocks_of(records)
    return in_order(records, [np.full(len(b), b.dates is not None) for b in blocks], bool)


def _dated(records: Records) -> Records:
    return from_blocks(block for block in blocks_of(records) if block.dates is not None)
