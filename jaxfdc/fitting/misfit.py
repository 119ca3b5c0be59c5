"""Measuring how far a fit is from its record where people read it, and telling them."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats, position, rank_at
from jaxfdc.curves.ranked import Census
from jaxfdc.errors import warn
from jaxfdc.fitting.targets import Facts
from jaxfdc.io.results.tables import Frames, each_frame
from jaxfdc.models.axes import Level, level_axis
from jaxfdc.records.notes import Objects, as_objects, noted, repeated

PERCENTILES = (1, 5, 50, 95, 99)
READINGS = (*(f"Q{percent}" for percent in PERCENTILES), "mean")
ERROR_COLUMNS = tuple(f"error_{name}" for name in READINGS)
FAR_OFF = 1.5  # as a factor, either way: several times the sampling error of a long record

_WATCHED = np.isin(READINGS, ("Q5", "Q50", "Q95", "mean"))
_MARK = "far from the record:"


class Readings(NamedTuple):
    """Where the percentiles lie in each of some records, as record x percentile."""

    day: Floats  # counted upwards from the lowest positive flow, so that dry days lie below 0
    exceedance: Floats  # among the positive flows, with that of the lowest flow in a last column
    n: Floats
    n_valid: Floats

    @classmethod
    def locate(cls, census: Census, alpha: float) -> Self:
        """Place the percentiles by the counts of each record's days."""
        flowing = np.maximum(census.n, 1.0)[:, None]
        valid = np.maximum(census.n_valid, 1.0)[:, None]
        shares = np.array(PERCENTILES) / 100
        exceedance = np.hstack([shares * valid / flowing, position(flowing, flowing, alpha)])
        day = np.round(flowing - rank_at(shares, valid, alpha), 9)  # so that a whole day is one
        return cls(day, exceedance, flowing, valid)

    def days(self) -> NDArray[np.int32]:
        """List the days on both sides of each percentile, and the lowest."""
        below = np.floor(self.day)
        return np.hstack([below, below + 1, 0 * self.n]).astype(np.int32)

    def levels(self) -> Level:
        """Give the exceedances at which a model is read."""
        return level_axis(np.minimum(self.exceedance, 1))

    @staticmethod
    def lowest_of(facts: Facts) -> Floats:
        """Pick each record's lowest positive flow from its flows on ``days``."""
        return np.asarray(facts.flows[:, -1])

    @staticmethod
    def lowest_of_model(flows: Floats) -> Floats:
        """Pick the same from what ``of_model`` takes."""
        return flows[:, -2]

    def of_record(self, facts: Facts) -> Floats:
        """Take the ``READINGS`` from the flows on ``days``. There are none beyond a record."""
        under, over = np.split(np.where(self.days() < 0, 0, facts.flows)[:, :-1], 2, axis=1)
        flows = under + self.day % 1 * (over - under)
        beyond = (self.day > self.n - 1) | ((self.day < 0) & (self.n == self.n_valid))
        return np.hstack([np.where(beyond, np.nan, flows), facts.total[:, None] / self.n_valid])

    def of_model(self, flows: Floats) -> Floats:
        """Take the ``READINGS`` from a model's flows at ``levels``, and its mean after them."""
        quantiles = np.where(self.exceedance[:, :-1] > 1, 0, np.maximum(flows[:, :-2], 0))
        return np.hstack([quantiles, flows[:, -1:] * self.n / self.n_valid])


def relative_errors(fitted: Floats, observed: Floats) -> Floats:
    """Give fitted over observed, less 1. Where both are dry there is no error."""
    with np.errstate(all="ignore"):
        return np.where(fitted == observed, 0, fitted / observed - 1)


def misfit_remarks(fitted: Floats, observed: Floats, resolution: Floats) -> Objects:
    """Remark on each fit with a reading that is far off, and by more than the record's rounding."""
    with np.errstate(all="ignore"):
        far = (fitted > FAR_OFF * observed) | (FAR_OFF * fitted < observed)
        far &= _WATCHED & (abs(fitted - observed) > (1 + 1e-6) * resolution[:, None])
    rows, columns = np.nonzero(far)
    names = np.array(READINGS, object)[columns]
    ours = fitted[far]
    theirs = observed[far]
    is_first = np.diff(rows, prepend=-1) > 0
    clauses = names + " is " + _rounded(ours) + " against " + _rounded(theirs)
    clauses = np.where(is_first, f"{_MARK} ", ", ").astype(object) + clauses
    texts = np.add.reduceat(clauses, np.flatnonzero(is_first))
    return noted(repeated((), len(fitted)), rows[is_first], texts.tolist())


def far_off(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Tell which rows of a table of fits have that remark."""
    return table["note"].astype("str").str.contains(_MARK, regex=False, na=False).to_numpy(bool)


def warn_of_misfits(tables: Frames) -> None:
    """Warn once for a whole table of fits, going by its columns model and note."""
    count = 0
    far = 0
    models = set[str]()
    for table in each_frame(tables):
        is_far = far_off(table)
        count += len(table)
        far += is_far.sum()
        models.update(table["model"][is_far].unique())
    if not far:
        return
    remedy = "take the record's own from `jaxfdc curve`"
    if models != {"spline7"}:
        remedy = f"fit the model spline7, or {remedy}"
    warn(
        f"{far:,} of {count:,} fits miss their record's Q5, Q50, Q95 or mean by more "
        f"than a factor of {FAR_OFF}: see the note and error columns. To read flows, {remedy}."
    )


def _rounded(flows: Floats) -> Objects:
    texts = [f"{flow:.0f}" if 1000 <= flow < 1e9 else f"{flow:.3g}" for flow in flows.tolist()]
    return np.where(flows == np.inf, "infinite", as_objects(texts))
