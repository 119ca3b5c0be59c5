"""The kinds of flag that several commands have, so that each means the same in all of them."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from cyclopts import Parameter

from jaxfdc.errors import UsageError


class Writes(NamedTuple):
    """Marks a flag as an output: a file with one of these endings, or else a folder of outputs."""

    endings: tuple[str, ...]
    folder: bool = False


ANY_ENDING = ()
TableFile = Annotated[Path | None, Writes((".csv", ".parquet", ".pq", ".nc"))]
NetcdfFile = Annotated[Path | None, Writes((".nc",))]
FigureFile = Annotated[Path | None, Writes((".png", ".pdf", ".svg"))]
Space = Literal["exceedance", "flow", "log_flow"]
PlottingPosition = Literal["hazen", "weibull", "gringorten", "cunnane"]
Percentiles = Annotated[
    str | None, Parameter(help="The same points in percent, such as 5,50,95 for Q5, Q50 and Q95.")
]


def formerly(flag: str) -> Parameter:
    """An earlier spelling, which keeps working."""
    return Parameter(alias=flag)


def as_exceedances(exceedance: str | None, percentiles: str | None) -> list[float] | None:
    """The points that either flag gives, as probabilities."""
    if percentiles is None:
        return None if exceedance is None else _probabilities(exceedance)
    if exceedance is not None:
        raise UsageError("--exceedance and --percentiles give the same points. Leave one out.")
    from jaxfdc.curves.percentiles import parse_percentiles

    percent = parse_percentiles(percentiles)
    return None if percent is None else (percent / 100).tolist()


def as_percentiles(exceedance: str | None, percentiles: str | None) -> str | None:
    """The points that either flag gives, in percent."""
    points = None if exceedance is None else as_exceedances(exceedance, percentiles)
    return percentiles if points is None else ",".join(f"{100 * p:.12g}" for p in points)


def _probabilities(text: str) -> list[float]:
    try:
        points = [float(part) for part in text.split(",")]
    except ValueError:
        points = []
    if not points or not all(0 < point < 1 for point in points):
        raise UsageError(
            f"An exceedance is a probability above 0 and below 1, unlike {text!r}. For Q95, give "
            "--exceedance 0.95 or --percentiles 95."
        )
    return points
