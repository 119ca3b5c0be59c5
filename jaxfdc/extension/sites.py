"""Taking sites through an estimator, from their flows to the columns of their result."""

from typing import NamedTuple

import numpy as np

from jaxfdc.curves.positions import Floats
from jaxfdc.extension import verdicts
from jaxfdc.extension.cases import Cases, Places
from jaxfdc.extension.curves import quantities_of_curves, quantities_of_series, to_flows
from jaxfdc.extension.estimator import Estimator, Kind
from jaxfdc.extension.prior import KNOTS, Priors
from jaxfdc.records.calendars import Dates
from jaxfdc.records.collection import Records, blocks_of
from jaxfdc.records.notes import Objects, noted, repeated
from jaxfdc.records.periods import PERIOD_DAYS
from jaxfdc.status import Status
from jaxfdc.study.verdicts import Verdicts

_SHORTEST_RECORD = 60  # days. Fewer values are taken as gaugings.
# The numbers of values for which intervals are calibrated. A site takes the nearest by ratio.
_SIZES = np.array([3, 6, 10, 20, 40, 90, 180, 365, 730, 1825, 3650])
_SIZES_OF_MEANS = np.array([6, 12, 24, 60, 120, 250])
_CONFLICT = 5  # SDs between the regional mean flow and the site's own, beyond which it is dropped
_LEAST_CONFLICT = 0.7  # in log flow


class About(NamedTuple):
    """What is known of each site beside its flows."""

    own: Places
    points: Floats
    priors: Priors  # in the site's unit


class Found(NamedTuple):
    """The columns of some sites, of which the first four are site x quantity."""

    estimate: Floats
    lower: Floats
    upper: Floats
    observed: Floats
    n: np.ndarray
    n_years: Floats
    correlation: Floats
    method: Objects
    donors: Objects
    status: Objects
    advice: Objects
    remarks: Objects

    @classmethod
    def blank(cls, sites: int, quantities: int) -> "Found":
        """Make the columns of sites with no dates."""
        numbers = np.full((4, sites, quantities), np.nan)
        texts = repeated("", sites), repeated("", sites), *Verdicts.all(verdicts.NO_DATES, sites)
        counts = np.zeros(sites, np.int64), np.full(sites, np.nan), np.full(sites, np.nan)
        return cls._make([*numbers, *counts, *texts, repeated((), sites)])

    def put(self, rows: Places, other: "Found") -> None:
        """Fill in some rows."""
        for column, values in zip(self, other, strict=True):
            column[rows] = values


def extend_sites(
    estimator: Estimator, sites: Records, about: About, step: str, level: float, keep_series: bool
) -> tuple[Found, Floats]:
    """Give the columns of sites that are at the estimator's step, and any site x day series."""
    network = estimator.pool.network
    days, flows, in_all = _on_days_of(sites, network.days)
    found = Found.blank(len(sites), len(estimator.exceedance) + 1)
    series = np.full((len(sites), len(network.days) * keep_series), np.nan)
    n = np.count_nonzero(~np.isnan(flows), axis=1)
    found.n[:] = n
    found.observed[:] = quantities_of_series(flows, estimator.exceedance)
    judged = Verdicts(found.status, found.advice)
    verdicts.judge_flows(judged, flows, in_all)
    found.remarks[:] = verdicts.remarks_on_flows(flows, in_all, step)

    is_index = estimator.method == "index"
    sizes = _SIZES if step == "daily" else _SIZES_OF_MEANS
    nearest = sizes[abs(np.log(np.maximum(n, 1)[:, None] / sizes)).argmin(axis=1)]
    is_gauged = (n < _SHORTEST_RECORD) & (step == "daily") & is_index
    has_position = ~np.isnan(about.points[:, 0])
    has_prior = ~np.isnan(about.priors.offset) & is_index
    kinds = np.column_stack([is_gauged, nearest, has_position, has_prior])
    is_usable = found.status == Status.OK

    def cases_of(kind: Kind, rows: Places) -> Cases:
        width = n[rows].max()
        priors = Priors._make(field[rows] for field in about.priors)
        own = days[rows, :width], flows[rows, :width], about.own[rows], about.points[rows]
        return estimator.cases(kind, *own, priors)

    def each_kind() -> list[tuple[Kind, Places]]:
        distinct = np.unique(kinds[is_usable], axis=0).tolist()
        return [
            (
                Kind(bool(a), size, bool(b), bool(c)),
                np.flatnonzero(is_usable & (kinds == [a, size, b, c]).all(axis=1)),
            )
            for a, size, b, c in distinct
        ]

    for kind, rows in each_kind():
        if kind.has_prior:
            conflicts = rows[_conflicts(estimator, kind, cases_of(kind, rows))]
            kinds[conflicts, -1] = False
            found.remarks[:] = noted(found.remarks, conflicts, verdicts.CONFLICT)
    for kind, rows in each_kind():
        series[rows] = _fill(found, rows, estimator, kind, cases_of(kind, rows), level, keep_series)
    found.n_years[:] *= PERIOD_DAYS[step] / PERIOD_DAYS["annual"]
    return found, series


def _fill(
    found: Found,
    rows: Places,
    estimator: Estimator,
    kind: Kind,
    cases: Cases,
    level: float,
    keep_series: bool,
) -> Floats:
    """Estimate the sites of one kind into their rows, and give their series."""
    estimates, reach, is_calibrated = estimator.intervals(kind, cases, level, keep_series)
    has_donors = estimates.donors[:, 0] >= 0
    logs = np.where(has_donors[:, None], estimates.logs, np.nan)
    found.estimate[rows] = to_flows(logs, cases.offset)
    found.lower[rows] = to_flows(logs - reach, cases.offset)
    found.upper[rows] = to_flows(logs + reach, cases.offset)
    found.correlation[rows] = np.where(has_donors, estimates.correlation, np.nan)
    found.n_years[rows] = np.where(has_donors, estimates.steps, np.nan)
    name = "gaugings" if kind.is_gauged else estimator.method
    found.method[rows] = name + (" and regional" if kind.has_prior else "")
    ids = np.append(estimator.pool.network.gauges + ", ", "")[estimates.donors].sum(axis=1)
    found.donors[rows] = np.strings.rstrip(ids.astype(str), ", ")
    judged = Verdicts(found.status, found.advice)
    judged.overrule(rows[estimates.correlation < verdicts.LEAST_CORRELATION], verdicts.POOR_DONORS)
    judged.overrule(rows[~has_donors], verdicts.NO_OVERLAP)
    found.remarks[rows] += verdicts.remarks_on_estimates(estimates, is_calibrated)
    return np.where(has_donors[:, None], estimates.series, np.nan)


def _conflicts(estimator: Estimator, kind: Kind, cases: Cases) -> np.ndarray:
    """Tell where the regional curve is far from what the site's own flows give."""
    alone = estimator.estimate(kind._replace(has_prior=False), cases, estimator.pool)
    prior = quantities_of_curves(cases.prior, KNOTS, cases.offset, estimator.exceedance)
    limit = np.maximum(_CONFLICT * cases.prior_sd.min(axis=1), _LEAST_CONFLICT)
    return abs(alone.logs[:, -1] - prior[:, -1]) > limit + 2 * alone.spread[:, -1]


def _on_days_of(sites: Records, days: Dates) -> tuple[Places, Floats, np.ndarray]:
    """Site x value: the columns among these days and their flows. Then each site's count of all."""
    parts: list[tuple[np.ndarray, ...]] = [
        (np.empty(0, np.intp), np.empty(0, "M8[D]"), np.empty(0))
    ]
    for block in blocks_of(sites):
        row, time = np.nonzero(~np.isnan(block.flows))
        dates = np.asarray(block.dates, "M8[D]")
        parts.append((block.labels.place[row], dates[time], block.flows[row, time]))
    site, date, flow = map(np.concatenate, zip(*parts, strict=True))
    in_all = np.bincount(site, minlength=len(sites))

    column = days.searchsorted(date).clip(max=len(days) - 1)
    kept = np.flatnonzero(days[column] == date)
    kept = kept[site[kept].argsort(kind="stable")]
    n = np.bincount(site[kept], minlength=len(sites))
    cells = site[kept], np.arange(len(kept)) - (n.cumsum() - n)[site[kept]]
    columns = np.zeros((len(sites), max(n.max(initial=0), 1)), np.intp)
    flows = np.full(columns.shape, np.nan)
    columns[cells] = column[kept]
    flows[cells] = np.maximum(flow[kept], 0)
    return columns, flows, in_all
