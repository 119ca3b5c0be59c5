"""What became of each gauge's posterior or bootstrap, where that says more than its status."""

from jaxfdc.fitting.status import fit_note
from jaxfdc.records.notes import Objects
from jaxfdc.status import Status, Verdict
from jaxfdc.study.verdicts import Verdicts

MAX_RHAT = 1.05
MIN_ESS = 400
MIN_YEARS = 5
FEW_YEARS = 15


OK = Verdict(Status.OK)
NO_OPTIMUM = Verdict(
    Status.NOT_CONVERGED, "The fit found no optimum.", "Try more starts, or another model."
)
IMPROPER = Verdict(
    Status.AT_LIMIT,
    "The posterior is improper: the error levels off as a parameter runs to a limit.",
    "Use a model with fewer parameters, or bootstrap the quantiles.",
)
BEYOND_THE_RECORD = IMPROPER._replace(
    meaning="The posterior is improper: the record is too short to reach the outer knots."
)
UNMIXED = Verdict(
    Status.NOT_CONVERGED,
    f"The chains diverged, or did not reach an R-hat under {MAX_RHAT} and an ESS over {MIN_ESS}.",
    "Ask for more draws and warm-up, the other sampler, or a model with fewer parameters.",
)
NO_DATES = Verdict(
    Status.NO_DATES, "The record has no dates, so it has no water years to resample."
)
TOO_FEW_YEARS = Verdict(
    Status.TOO_FEW_YEARS, f"The record has flow in fewer than {MIN_YEARS} water years."
)
SHORT_RECORD = Verdict(
    Status.OK,
    f"With fewer than {FEW_YEARS} years, the intervals cover less often than their level.",
)
ONE_BASIN = Verdict(
    Status.OK,
    "A mixture's replicates stay in the basin of the fit, so trust the intervals of its quantiles "
    "more than those of its parameters.",
)
REPLICATES_AT_LIMIT = Verdict(
    Status.AT_LIMIT,
    remedy="Use the intervals of the quantiles and of p_zero, or a model with fewer parameters.",
)
REPLICATES_FAILED = Verdict(
    Status.NOT_CONVERGED,
    "Too many replicates could not be refitted, and the intervals leave them out.",
    "Use a longer period, or a model with fewer parameters.",
)


def of_fits(statuses: Objects) -> Verdicts:
    """OK for each gauge, unless its fit gives nothing to start from."""
    found = Verdicts.all(OK, len(statuses))
    for status in set(statuses) - {Status.OK, Status.AT_LIMIT}:
        verdict = Verdict(Status(status), fit_note(status), "")
        found.overrule(statuses == status, NO_OPTIMUM if status == NO_OPTIMUM.status else verdict)
    return found
