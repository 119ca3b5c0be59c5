"""Running the method that suits a kind of site, and calibrating it on the long gauges."""

from typing import NamedTuple

import numpy as np

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.calibration import FEWEST_GAUGES, Trials, Widths
from jaxfdc.extension.cases import Cases, Estimates, Places, Pool
from jaxfdc.extension.curves import to_flows, to_logs
from jaxfdc.extension.gaugings import GAUGING_ERROR, condition
from jaxfdc.extension.network import offsets_of
from jaxfdc.extension.prior import Priors, blended
from jaxfdc.extension.transfer import transfer
from jaxfdc.regional.blas import single_threaded_blas
from jaxfdc.threads import core_count, in_threads

_NEAREST = 30
_VALUES_AT_ONCE = 1 << 21  # in a batch of sites, whose arrays then stay near the cache
_TRIALS = 1200  # which find a level of 90% to within 2%, also in a part of the gauges
_COMPLETE = 0.8  # of the longest record, from which a gauge's own curve counts as the truth
_GAUGED_DAYS = 730  # over which a trial's gaugings are spread
# What a spread may stand for as an SD, beside the regional curve's. At 0 that curve has no say.
_SCALES = np.array([0.0, 0.2, 0.3, 0.45, 0.7, 1.0])
_USUAL_SCALE = np.array(0.45)


class Kind(NamedTuple):
    """What sites have in common that share a calibration."""

    is_gauged: bool  # by a few values, which are no record
    values: int  # about as many as each has
    has_position: bool
    has_prior: bool

    @property
    def is_blended(self) -> bool:
        """Tell whether the regional curve is weighed in afterwards. Gaugings start from it."""
        return self.has_prior and not self.is_gauged


class Estimator:
    """The donors at one time step, with all that is learnt from them."""

    def __init__(
        self,
        pool: Pool,
        priors: Priors,
        correlation: Floats | None,
        exceedance: Floats,
        method: str,
    ) -> None:
        self.pool = pool
        self.exceedance = exceedance
        self.method = method
        self._priors = priors  # of the gauges
        self._correlation = correlation
        self._trials: dict[Kind, Trials] = {}
        self._scales: dict[Kind, Floats] = {}  # of each quantity: those that did best in the trials

    def intervals(
        self, kind: Kind, cases: Cases, level: float, keep_series: bool
    ) -> tuple[Estimates, Floats, bool]:
        """Give the estimates, the half width of each interval, and whether that is calibrated."""
        trials = self.trials(kind)
        found = self.estimate(kind, cases, self.pool, keep_series)
        if kind.is_blended:
            found = blended(found, cases, self._scales.get(kind, _USUAL_SCALE), self.exceedance)
        widths = Widths.default(level, found.logs.shape[1], is_gauged=kind.is_gauged)
        if trials is not None:
            widths = widths.calibrated(trials, level)
        return found, widths.of(found), trials is not None

    @single_threaded_blas()
    def estimate(
        self, kind: Kind, cases: Cases, pool: Pool, keep_series: bool = False
    ) -> Estimates:
        """Run the method on a batch of sites at a time, without any blend."""
        count = min(_NEAREST if kind.has_position else len(pool.points), len(pool.points))
        values = count * cases.days.shape[1] + 4 * len(pool.network.days)
        size = max(_VALUES_AT_ONCE // values, 1)

        def of_batch(start: int) -> Estimates:
            some = cases.take(slice(start, start + size))
            candidates = pool.candidates(some, count)
            if not kind.is_gauged:
                return transfer(pool, some, candidates, self.exceedance, self.method, keep_series)
            correlation = self._correlation if kind.has_prior else None
            return condition(pool, some, candidates, self.exceedance, correlation, keep_series)

        parts = in_threads(of_batch, range(0, len(cases.days), size), core_count(), core_count())
        return Estimates._make(map(np.concatenate, zip(*parts, strict=True)))

    def trials(self, kind: Kind, least: int = FEWEST_GAUGES) -> Trials | None:
        """Try the method on the long gauges, if at ``least`` so many can stand for such sites."""
        rows = self._gauges_like(kind)
        if len(rows) < least:
            return None
        if kind not in self._trials:
            self._trials[kind] = self._tried(kind, rows)
        return self._trials[kind]

    def _gauges_like(self, kind: Kind) -> Places:
        n = self.pool.network.reports.sum(axis=1)
        is_like = n >= _COMPLETE * n.max()
        if kind.has_position:
            is_like &= ~np.isnan(self.pool.points[:, 0])
        if kind.has_prior:
            is_like &= ~np.isnan(self._priors.offset)
        return np.flatnonzero(is_like)

    def _tried(self, kind: Kind, gauges: Places) -> Trials:
        rng = np.random.default_rng(0)
        cases = self._windows(kind, np.resize(rng.permutation(gauges), _TRIALS), rng)
        cases = cases.take(np.nanmax(cases.flows, axis=1) > np.nanmin(cases.flows, axis=1))
        everyone = self.pool._replace(is_allowed=np.ones(len(self.pool.points), bool))
        found = self.estimate(kind, cases, everyone)
        truth = to_logs(self.pool.network.quantities[cases.own], cases.offset)
        if kind.is_blended:
            tried = (blended(found, cases, scale, self.exceedance).logs for scale in _SCALES)
            errors = [np.nansum(abs(logs - truth), axis=0) for logs in tried]
            self._scales[kind] = _SCALES[np.argmin(errors, axis=0)]
            found = blended(found, cases, self._scales[kind], self.exceedance)
        return Trials(cases, found, truth)

    def _windows(self, kind: Kind, rows: Places, rng: np.random.Generator) -> Cases:
        """Cut a random stretch out of each of these gauges, or some gaugings out of one."""
        network = self.pool.network
        n = network.reports.sum(axis=1)
        longest = n[rows].min() // 2  # or little would be left to estimate
        span = min(_GAUGED_DAYS if kind.values < 60 and self._is_daily else kind.values, longest)
        first = (rng.random(len(rows)) * (n[rows] - span)).astype(np.intp)
        picked = np.sort(rng.random((len(rows), span)).argsort()[:, : kind.values])
        reported = np.flatnonzero(network.reports)
        cells = reported[((n.cumsum() - n)[rows] + first)[:, None] + picked]
        flows = to_flows(network.logs.take(cells).astype(float), network.offset[rows])
        if span > kind.values:
            flows *= np.exp(GAUGING_ERROR * rng.normal(size=flows.shape))
        priors = Priors._make(field[rows] for field in self._priors)
        points = self.pool.points[rows] * (1 if kind.has_position else np.nan)
        return self.cases(kind, cells % len(network.days), flows, rows, points, priors)

    def cases(
        self, kind: Kind, days: Places, flows: Floats, own: Places, points: Floats, priors: Priors
    ) -> Cases:
        """Put together the cases of some sites, on the regional curve's scale if they have one."""
        offset = offsets_of(flows, has_plain_logs=self.method == "move1")
        return Cases(
            days, flows, priors.offset if kind.has_prior else offset, own, points, *priors[:2]
        )

    @property
    def _is_daily(self) -> bool:
        return bool(np.diff(self.pool.network.days).min() == np.timedelta64(1, "D"))
