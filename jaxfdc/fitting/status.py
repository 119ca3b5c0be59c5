"""What became of each fit, and what to do about it."""

from jaxfdc.curves.ties import Distinct

MIN_POSITIVE = 10

ADVICE = {
    "ok": "The fit converged; judge the curve by its RMSE.",
    "at_limit": (
        "The curve is good, but the record does not determine its parameters. Use the curve, or a "
        "model with fewer parameters."
    ),
    "not_converged": (
        "The solver stopped short of an optimum, and its best point is shown. Try more starts, or "
        "another model."
    ),
    "no_data": "The record has no valid values. Check the column, the dates and the missing code.",
    "all_zero": "No value is positive, so there is no curve to fit. Check the column and dates.",
    "too_short": f"Fewer than {MIN_POSITIVE} values are positive. Use a longer period.",
    "constant": (
        "The record has no more distinct positive values than the model has parameters. Check it "
        "for rounding or a stuck sensor, or use a smaller model."
    ),
}
FITTED = ("ok", "at_limit", "not_converged")


def obstacle(distinct: Distinct, parameters: int) -> str | None:
    """The status of a record that a model of this size cannot be fitted to."""
    if not distinct.n_valid:
        return "no_data"
    if not distinct.n:
        return "all_zero"
    if distinct.n < MIN_POSITIVE:
        return "too_short"
    return "constant" if len(distinct.flows) <= parameters else None
