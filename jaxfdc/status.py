"""What became of a gauge, in every study, and what to do about it."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple, Self


class Status(StrEnum):
    """The values of every `status` column. Each member equals its text, such as `"ok"`.

    A result's `note` column says more exactly what happened to that gauge in that study.

    Attributes:
        meaning: what happened, in a sentence.
        remedy: what to do about it.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.Status("too_short").remedy
        'Use a longer period.'
        >>> jaxfdc.Status.OK == "ok"
        True
    """

    meaning: str
    remedy: str

    def __new__(cls, value: str, meaning: str = "", remedy: str = "") -> Self:
        member = str.__new__(cls, value)
        member._value_, member.meaning, member.remedy = value, meaning, remedy
        return member

    OK = "ok", "The result passed its checks.", ""

    # The record gives nothing to work with.
    NO_DATA = (
        "no_data",
        "The record has no valid values.",
        "Check the column, the dates and the missing code.",
    )
    ALL_ZERO = "all_zero", "No value is positive.", "Check the column and the dates."
    TOO_SHORT = "too_short", "The record has too few usable values.", "Use a longer period."
    CONSTANT = (
        "constant",
        "The record has too few distinct values.",
        "Check it for rounding or a stuck sensor.",
    )
    NO_DATES = "no_dates", "The record has no dates.", "Give it with its dates."
    TOO_FEW_YEARS = (
        "too_few_years",
        "Too few water years have flow.",
        "Use a longer period, or extend the record from nearby gauges with `jaxfdc extend`.",
    )

    # Fitting and sampling.
    AT_LIMIT = (
        "at_limit",
        "The record does not determine the parameters.",
        "Use the curve and not its parameters, or a model with fewer parameters.",
    )
    NOT_CONVERGED = (
        "not_converged",
        "The solver or the sampler did not converge.",
        "Give it more starts or draws, or try another model.",
    )
    EXACT_FIT = (
        "exact_fit",
        "The model meets every point, so the posterior has no width.",
        "Use the fitted parameters.",
    )

    # Scenarios.
    FLOORED = "floored", "Negative flows were set to 0.", "Use the achieved statistics."
    INFEASIBLE = (
        "infeasible",
        "No curve has these statistics.",
        "Change the one that the note names.",
    )

    # Ungauged sites.
    NO_ATTRIBUTES = (
        "no_attributes",
        "The site lacks an attribute that the prediction needs.",
        "Add it to the table.",
    )
    OUTSIDE_RANGE = (
        "outside_range",
        "The site is outside the range of the training gauges.",
        "Treat the result as an extrapolation.",
    )
    IMPUTED = (
        "imputed",
        "The training mean stands in for a missing attribute.",
        "Fill the gap for a better curve.",
    )
    POOLED = (
        "pooled",
        "The site's region has too few gauges, so the model of all gauges was used.",
        "Merge the region with a neighbour.",
    )
    NO_DENSITY = (
        "no_density",
        "The relations give no usable density here.",
        "Refit them to gauges like this site.",
    )

    # Short records.
    NO_OVERLAP = (
        "no_overlap",
        "No donor has values on the site's days.",
        "Add a gauge that was at work then.",
    )
    POOR_DONORS = (
        "poor_donors",
        "The donors follow the site poorly, as when one side is regulated or far away.",
        "Add nearer gauges, and go by the interval.",
    )

    # Comparing and correcting simulations.
    UNMATCHED = "unmatched", "There is no record of this id to compare with.", "Check the ids."
    NOT_COMPARABLE = (
        "not_comparable",
        "The series differ in time step, unit or length.",
        "Bring them to one step and unit, and give their dates.",
    )
    NO_TARGET = (
        "no_target",
        "There is no target curve, so flows were left empty.",
        "Check the ids and the target.",
    )
    ANNUAL_FALLBACK = (
        "annual_fallback",
        "Some months had too few values and took the annual curve.",
        "Add years.",
    )
    HELD_AT_MEDIAN = (
        "held_at_median",
        "The target's upper tail is below the simulated median, and was held there.",
        "Correct both tails.",
    )

    @property
    def advice(self) -> str:
        """The meaning and the remedy together."""
        return f"{self.meaning} {self.remedy}".strip()


def note(
    status: str,
    remarks: Iterable[str] = (),
    *,
    meaning: str | None = None,
    remedy: str | None = None,
) -> str:
    """The text of a `note` column: the remarks on the record, and then the advice.

    A study that knows more than the status does gives its own `meaning` or `remedy`.
    `ok` adds nothing of its own.
    """
    member = Status(status)
    if meaning is None:
        meaning = "" if member is Status.OK else member.meaning
    advice = f"{meaning} {member.remedy if remedy is None else remedy}".strip()
    return "; ".join(filter(None, (*remarks, advice)))


class Verdict(NamedTuple):
    """A status, with what a study can say of it beyond its own `meaning` and `remedy`."""

    status: Status
    meaning: str | None = None
    remedy: str | None = None

    def note(self, remarks: Iterable[str] = ()) -> str:
        return note(self.status, remarks, meaning=self.meaning, remedy=self.remedy)
