"""What there is to say of a site and its estimate."""

import numpy as np

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.calibration import FEWEST_GAUGES
from jaxfdc.extension.cases import Estimates
from jaxfdc.records.notes import Objects, noted, noted_counts, repeated
from jaxfdc.records.screen import highest_of, lowest_of
from jaxfdc.status import Status, Verdict
from jaxfdc.study.verdicts import Verdicts

LEAST_CORRELATION = 0.7  # at which the donors explain half of the variance of the logarithms
_FEWEST_VALUES = 3
_OFTEN_DRY = 0.05
_HELD = 0.3  # of the values, at one flow
_LEAST_HELD = 10

NO_DATES = Verdict(Status.NO_DATES, "The site has no dates to compare with the donors by.")
NO_OVERLAP = Verdict(Status.NO_OVERLAP)
POOR_DONORS = Verdict(Status.POOR_DONORS)
TOO_SHORT = Verdict(
    Status.TOO_SHORT,
    f"Under {_FEWEST_VALUES} values lie on days of the donors.",
    "Add gaugings, or predict the curve with regionalize.",
)
CONFLICT = (
    "the regional curve is far from these flows, and was left out: check the unit and the area"
)
_UNCALIBRATED = (
    f"under {FEWEST_GAUGES} long gauges are too few to calibrate the interval, so it has the "
    "default width"
)


def judge_flows(judged: Verdicts, flows: Floats, in_all: np.ndarray) -> None:
    """Give each site the status of its flows on the donors' days, which are so many of all."""
    n = np.count_nonzero(~np.isnan(flows), axis=1)
    for rows, verdict in (
        (n >= 0, Verdict(Status.OK)),
        (highest_of(flows) == lowest_of(flows), Verdict(Status.CONSTANT)),
        (
            highest_of(flows) == 0,
            Verdict(Status.ALL_ZERO, "The site was dry whenever it was seen."),
        ),
        (n < _FEWEST_VALUES, TOO_SHORT),
        (n == 0, NO_OVERLAP),
        (in_all == 0, Verdict(Status.NO_DATA)),
    ):
        judged.overrule(rows, verdict)


def remarks_on_flows(flows: Floats, in_all: np.ndarray, step: str) -> Objects:
    """Note the values that were not used, and rivers that the donors may not stand for."""
    n = np.count_nonzero(~np.isnan(flows), axis=1)
    unused = {
        "values lie outside the donors' days, and are no part of the curve": (in_all - n) * (n > 0)
    }
    notes = noted_counts(repeated((), len(n)), unused)
    if step != "daily":
        notes = noted(notes, n > 0, f"the curve is that of {step} means")
    dry = np.count_nonzero(flows == 0, axis=1)
    is_often_dry = (dry > _OFTEN_DRY * n) & (dry < n)
    notes = noted(notes, is_often_dry, "the river runs dry, and donors tell little of how often")
    held = _longest_tie(flows)
    is_held = (held > np.maximum(_HELD * n, _LEAST_HELD)) & (held < n)
    return noted(
        notes, is_held, "one flow is held on many days, as if regulated or coarsely rounded"
    )


def remarks_on_estimates(estimates: Estimates, is_calibrated: bool) -> Objects:
    """Note gaugings that cover only a part of the curve, and an interval of the default width."""
    has_donors = estimates.donors[:, 0] >= 0
    lowest, highest = estimates.scores.T
    notes = repeated((), len(has_donors))
    for is_one_sided, side, other in ((highest < 0, "low", "high"), (lowest > 0, "high", "low")):
        text = f"all gaugings were made at {side} flow, and say little of {other} flows or the mean"
        notes = noted(notes, has_donors & is_one_sided, text)
    return notes if is_calibrated else noted(notes, has_donors, _UNCALIBRATED)


def _longest_tie(flows: Floats) -> np.ndarray:
    """The most values that any one positive flow has in each row."""
    ordered = np.sort(flows)
    place = np.arange(ordered.shape[1])
    is_first = np.diff(ordered, axis=1, prepend=np.nan) != 0
    first = np.maximum.accumulate(np.where(is_first, place, 0), axis=1)
    return np.where(ordered > 0, place - first + 1, 0).max(axis=1)
