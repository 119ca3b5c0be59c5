"""A simulated and an observed series, and the formulas that compare them.

They take their array module as ``xp``. Under JAX they trace and differentiate. Tables of gauges run
the same code under NumPy, since the work is two sorts and some sums: less than any compilation.
"""

import math
from functools import cached_property
from types import ModuleType

import numpy as np
from jax import lax

from jaxfdc.curves.interpolation import flow_exceeded
from jaxfdc.curves.mean_ranks import in_order
from jaxfdc.numerics.arrays import AnyArray

MATCHES = ("day", "rank")
PARTS = ("overall", "lower", "upper")
MIDDLE = (0.2, 0.7)  # the exceedances that bound the middle segment


def floored(flow: AnyArray, xp: ModuleType) -> AnyArray:
    """Count a negative flow as zero, but leave it the gradient of a dry day, which can lift it."""
    if xp is np:
        return np.maximum(flow, 0)
    return flow - lax.stop_gradient(xp.minimum(flow, 0))


class Pair:
    """Two 1-D series of one length. Only the steps at which both are finite count.

    A score that is undefined is NaN, with a gradient of zero.
    """

    def __init__(
        self, simulated: AnyArray, observed: AnyArray, xp: ModuleType, valid: AnyArray | None = None
    ) -> None:
        self.xp = xp
        self.valid = xp.isfinite(simulated) & xp.isfinite(observed) if valid is None else valid
        self.simulated = xp.where(self.valid, simulated, 0)
        self.observed = xp.where(self.valid, observed, 0)
        self.n = self.valid.sum()

    @cached_property
    def ranked(self) -> "Pair":
        """Each series in its own ascending order."""
        both = [
            in_order(flow, self.valid, self.xp).flow for flow in (self.simulated, self.observed)
        ]
        return Pair(both[0], both[1], self.xp, self._places < self.n)

    def matched(self, match: str) -> "Pair":
        return self.ranked if match == "rank" else self

    def mse(self) -> AnyArray:
        return self._mean(self._error**2)

    def rmse(self) -> AnyArray:
        return self._root(self.mse())

    def mae(self) -> AnyArray:
        return self._mean(self.xp.abs(self._error))

    def nse(self) -> AnyArray:
        return 1 - self._unexplained()

    def rsd(self) -> AnyArray:
        return self._root(self._unexplained())

    def log_nse(self, offset: AnyArray | float) -> AnyArray:
        xp = self.xp
        flows = [floored(flow, xp) + offset for flow in (self.simulated, self.observed)]
        defined = ~(self.valid & ((flows[0] <= 0) | (flows[1] <= 0))).any()
        logs = Pair(self._log(flows[0]), self._log(flows[1]), xp, self.valid)
        return xp.where(defined, logs.nse(), xp.nan)

    def kge_r(self) -> AnyArray:
        simulated, observed = self._anomalies
        return self._ratio((simulated * observed).sum(), self._spreads[0] * self._spreads[1])

    def kge_alpha(self) -> AnyArray:
        return self._ratio(*self._spreads)

    def kge_beta(self) -> AnyArray:
        return self._ratio(self.simulated.sum(), self.observed.sum())

    def kge(self) -> AnyArray:
        return self._efficiency(self.kge_r(), self.kge_alpha(), self.kge_beta())

    def kge_2012(self) -> AnyArray:
        spreads, totals = self._spreads, (self.simulated.sum(), self.observed.sum())
        variation = self._ratio(spreads[0] * totals[1], spreads[1] * totals[0])
        return self._efficiency(self.kge_r(), variation, self.kge_beta())

    def relative_error(self) -> AnyArray:
        flowing = self.observed > 0
        return 100 * self._mean(self._error / self.xp.where(flowing, self.observed, 1), flowing)

    def volume_error(self) -> AnyArray:
        return self._ratio(self._error.sum(), self.observed.sum())

    def segment_volume_bias(self, part: str, share: float) -> AnyArray:
        inside = self.segment(part, share)
        simulated, observed = (self.xp.where(inside, flow, 0).sum() for flow in self._curves)
        return self._percent_bias(simulated, observed, True)

    def slope_bias(self, offset: AnyArray | float) -> AnyArray:
        ends = self.xp.asarray(MIDDLE, self.observed.dtype)
        flows = [flow_exceeded(curve, self.n, ends, self.xp) + offset for curve in self._curves]
        simulated, observed = (self._log(flow[0]) - self._log(flow[1]) for flow in flows)
        return self._percent_bias(simulated, observed, (flows[0][1] > 0) & (flows[1][1] > 0))

    def low_log_bias(self, share: float, offset: AnyArray | float) -> AnyArray:
        inside = self.segment("lower", share)
        flows = [curve + offset for curve in self._curves]
        simulated, observed = (
            self.xp.where(inside, logs - logs[0], 0).sum() for logs in map(self._log, flows)
        )
        return -self._percent_bias(simulated, observed, (flows[0][0] > 0) & (flows[1][0] > 0))

    def log_scores(
        self, match: str, part: str, share: float, offset: AnyArray | float
    ) -> tuple[AnyArray, AnyArray]:
        """The mean and the root mean square of the differences in log10 flow."""
        xp, pair = self.xp, self.matched(match)
        if part == "overall":
            weight = pair.valid
        else:
            weight = self.segment(part, share) if match == "rank" else self._tail_days(part, share)
        simulated, observed = (floored(f, xp) + offset for f in (pair.simulated, pair.observed))
        defined = ~((weight > 0) & ((simulated <= 0) | (observed <= 0))).any()
        error = (self._log(simulated) - self._log(observed)) / math.log(10)
        scores = self._mean(error, weight), self._root(self._mean(error**2, weight))
        return xp.where(defined, scores[0], xp.nan), xp.where(defined, scores[1], xp.nan)

    def segment_size(self, share: float) -> AnyArray:
        return self.xp.round(share * self.n).astype(self.n.dtype)

    def segment(self, part: str, share: float) -> AnyArray:
        """Which places of ``ranked`` hold the lower or upper ``share`` of the values."""
        size = self.segment_size(share)
        if part == "lower":
            return self._places < size
        return (self._places >= self.n - size) & (self._places < self.n)

    def _tail_days(self, part: str, share: float) -> AnyArray:
        """Each day's weight in an observed tail. Days that tie at its edge share what is left."""
        xp, size = self.xp, self.segment_size(share)
        place = xp.clip(size - 1 if part == "lower" else self.n - size, 0, len(self.valid) - 1)
        edge = self.ranked.observed[place]
        beyond = self.valid & (self.observed < edge if part == "lower" else self.observed > edge)
        tied = self.valid & (self.observed == edge)
        left = (size - beyond.sum()).astype(edge.dtype) / xp.maximum(tied.sum(), 1)
        return xp.where(size > 0, beyond + tied * left, 0)

    @property
    def _places(self) -> AnyArray:
        return self.xp.arange(len(self.valid))

    @property
    def _curves(self) -> list[AnyArray]:
        """On a duration curve a reverse flow is no flow."""
        return [floored(flow, self.xp) for flow in (self.ranked.simulated, self.ranked.observed)]

    @property
    def _error(self) -> AnyArray:
        return self.simulated - self.observed

    @cached_property
    def _anomalies(self) -> tuple[AnyArray, AnyArray]:
        return self._anomaly(self.simulated), self._anomaly(self.observed)

    @cached_property
    def _spreads(self) -> tuple[AnyArray, AnyArray]:
        simulated, observed = self._anomalies
        return self._root((simulated**2).sum()), self._root((observed**2).sum())

    def _efficiency(self, *parts: AnyArray) -> AnyArray:
        """One less the distance from the point at which every part is 1."""
        xp, stacked = self.xp, self.xp.stack(parts)
        defined = ~xp.isnan(stacked).any()
        distance = self._root(((xp.where(defined, stacked, 1) - 1) ** 2).sum())
        return xp.where(defined, 1 - distance, xp.nan)

    def _unexplained(self) -> AnyArray:
        return self._ratio((self._error**2).sum(), (self._anomaly(self.observed) ** 2).sum())

    def _anomaly(self, flow: AnyArray) -> AnyArray:
        # From one of its own values first, so that a constant series gives exact zeros.
        shifted = self.xp.where(self.valid, flow - flow[self.valid.argmax()], 0)
        return self.xp.where(self.valid, shifted - shifted.sum() / self.xp.maximum(self.n, 1), 0)

    def _percent_bias(
        self, simulated: AnyArray, observed: AnyArray, defined: AnyArray | bool
    ) -> AnyArray:
        return 100 * self._ratio(simulated - observed, self.xp.where(defined, observed, 0))

    def _mean(self, values: AnyArray, weight: AnyArray | None = None) -> AnyArray:
        weight = (self.valid if weight is None else weight).astype(values.dtype)
        return self._ratio((values * weight).sum(), weight.sum())

    def _ratio(self, top: AnyArray, bottom: AnyArray) -> AnyArray:
        return self.xp.where(bottom != 0, top / self.xp.where(bottom != 0, bottom, 1), self.xp.nan)

    def _root(self, square: AnyArray) -> AnyArray:
        """A perfect match has a gradient of zero, not an infinite one."""
        return self.xp.where(square > 0, self.xp.sqrt(self.xp.where(square > 0, square, 1)), square)

    def _log(self, flow: AnyArray) -> AnyArray:
        return self.xp.log(self.xp.where(flow > 0, flow, 1))
