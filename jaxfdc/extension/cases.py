"""What is known at some sites, what is estimated there, and the choice of their donors."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.network import Network
from jaxfdc.records.block import Mask, Rows
from jaxfdc.regional.geometry import distances_km

Places = NDArray[np.intp]

_FAR_KM = 1e5  # for a gauge with no position, which then comes after all others
_SHARED = 0.5  # of the site's days that any candidate has, which a donor must have too


class Cases(NamedTuple):
    """Sites along the first axis, with their values padded to one length."""

    days: Places  # as columns of the network
    flows: Floats  # NaN in the padding
    offset: Floats
    own: Places  # the site's row in the network, or -1
    points: Floats  # its position as a unit vector, or NaN
    prior: Floats  # the logarithms of the regional curve at its 27 ascending flows, or NaN
    prior_sd: Floats

    @property
    def is_known(self) -> Mask:
        return ~np.isnan(self.flows)

    def take(self, rows: Rows) -> "Cases":
        return Cases._make(field[rows] for field in self)


class Donors(NamedTuple):
    """Site x donor. A place that no gauge can take has a correlation of minus infinity."""

    rows: Places  # in the network
    correlation: Floats
    km: Floats
    logs: Floats  # site x donor x the site's days

    @property
    def is_used(self) -> Mask:
        return self.correlation > -np.inf

    def best(self, count: int, merit: Floats) -> "Donors":
        """Keep so many of each site's donors, from the highest ``merit`` down."""
        order = np.argsort(np.where(self.is_used, -merit, np.inf), kind="stable")[:, :count]
        site = np.arange(len(order))[:, None]
        return Donors._make(field[site, order] for field in self)


class Estimates(NamedTuple):
    """What a method finds for each site."""

    logs: Floats  # site x quantity
    spread: Floats  # of those, up to a factor that calibration finds
    donors: Places  # their rows in the network, and then -1
    correlation: Floats  # of the site's logarithms with what the donors give
    scores: Floats  # the lowest and the highest normal quantile among the site's days
    steps: Floats  # in the long period
    series: Floats  # site x day of the network, or x nothing


class Pool(NamedTuple):
    """The gauges that a site can draw on."""

    network: Network
    points: Floats  # of the gauges, as for `Cases`
    is_allowed: Mask
    spans: Places  # gauge x its first and its last column

    @classmethod
    def of(cls, network: Network, points: Floats, is_allowed: Mask) -> Self:
        last = len(network.days) - 1 - network.reports[:, ::-1].argmax(axis=1)
        return cls(
            network, points, is_allowed, np.column_stack([network.reports.argmax(axis=1), last])
        )

    def candidates(self, cases: Cases, count: int) -> Donors:
        """Find the nearest gauges that share each site's days. It is never one of them itself."""
        known = cases.is_known
        km = np.nan_to_num(distances_km(cases.points, self.points), nan=_FAR_KM)
        first = cases.days.min(axis=1, where=known, initial=len(self.network.days))[:, None]
        last = cases.days.max(axis=1, where=known, initial=-1)[:, None]
        is_open = self.is_allowed & (self.spans[:, 0] <= last) & (self.spans[:, 1] >= first)
        is_open &= np.arange(len(self.points)) != cases.own[:, None]
        rows = np.argsort(np.where(is_open, km, np.inf), kind="stable")[:, :count]
        is_open = np.take_along_axis(is_open, rows, axis=1)

        cells = rows[..., None] * len(self.network.days) + cases.days[:, None]
        reports = self.network.reports.take(cells) & known[:, None] & is_open[..., None]
        shared = np.count_nonzero(reports, axis=2)
        logs: np.ndarray = self.network.logs.take(cells)
        own = np.log10(np.where(known, cases.flows, 0) + cases.offset[:, None])
        correlation = correlations(logs, own, known)
        is_used = (shared > 0) & (shared >= _SHARED * shared.max(axis=1, keepdims=True))
        distance = np.take_along_axis(km, rows, axis=1)
        return Donors(rows, np.where(is_used, correlation, -np.inf), distance, logs)


def standardised(values: Floats, known: Mask) -> tuple[Floats, Floats]:
    """Give the scores of the known values along the last axis, with 0 for others, and their SD."""
    n = np.maximum(known.sum(axis=-1, keepdims=True), 1).astype(values.dtype)
    # From one of its own values first, so that a constant series gives exact zeros.
    shifted = np.where(known, values - values[..., :1], 0)
    anomalies = np.where(known, shifted - shifted.sum(axis=-1, keepdims=True) / n, 0)
    sd = np.sqrt(np.einsum("...t,...t->...", anomalies, anomalies)[..., None] / n)
    return anomalies / np.where(sd > 0, sd, 1), sd[..., 0]


def correlations(series: Floats, own: Floats, known: Mask) -> Floats:
    """Correlate site x series x day with each site's own values."""
    scores = standardised(series, known[:, None])[0]
    products = scores @ standardised(own, known)[0].astype(scores.dtype)[..., None]
    return products[..., 0] / np.maximum(known.sum(axis=1, keepdims=True), 1)
