"""The kinds of flag that several commands have, so that each means the same in all of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from cyclopts import Parameter

from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    from jaxfdc.io.options import Source
    from jaxfdc.study.volumes import Volumes


class Writes(NamedTuple):
    """Marks a flag as an output: a file with one of these endings, or else a folder of outputs."""

    endings: tuple[str, ...]
    folder: bool = False


ANY_ENDING = ()
TableFile = Annotated[Path | None, Writes((".csv", ".parquet", ".pq", ".nc"))]
PointsFile = Annotated[
    Path | None, Writes((".csv", ".parquet", ".pq", ".nc", ".geojson", ".geoparquet"))
]
NetcdfFile = Annotated[Path | None, Writes((".nc",))]
FigureFile = Annotated[Path | None, Writes((".png", ".pdf", ".svg"))]
Space = Literal["exceedance", "flow", "log_flow"]
PlottingPosition = Literal["hazen", "weibull", "gringorten", "cunnane"]
Percentiles = Annotated[
    str | None, Parameter(help="The same points in percent, such as 5,50,95 for Q5, Q50 and Q95.")
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How a model is fitted.

    Parameters
    ----------
    space
        What the errors are measured in. By default, the model's own space.
    starts
        Starting points for each gauge's fit.
    seed
        Seed of the starting points, and of any resampling or chains.
    plotting_position
        How a flow's rank becomes its exceedance.
    """

    space: Space | None = None
    starts: int = 20
    seed: int = 0
    plotting_position: PlottingPosition = "hazen"


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class VolumeFlags:
    """The mean flows to read off each curve.

    Parameters
    ----------
    mean
        Add mean_flow, the mean flow under each curve.
    capacity
        Add intake_flow, the mean flow that an intake of this capacity can take. Give a flow in the
        unit of the curve, a percentile of each gauge's curve such as Q30, or a column of the
        attributes.
    reserved
        The flow that the intake must leave in the river, given in the same way. By default 0.
    minimum
        The share of its capacity below which the intake stops, such as 0.3 for a turbine.
    """

    mean: bool = False
    capacity: str | None = None
    reserved: str | None = None
    minimum: float = 0.0

    def __bool__(self) -> bool:
        return self != VolumeFlags()

    def checked(self, attributes: "Source | None") -> "Volumes":
        """Check them, and look up any column of the attributes."""
        from jaxfdc.study.volumes import Volumes

        return Volumes.of(self.mean, self.capacity, self.reserved, self.minimum, attributes)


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
    """The same points as Q5,Q95. With the Q, one under 1% is not taken for a mistake."""
    points = as_exceedances(exceedance, percentiles)
    return None if points is None else ",".join(f"Q{100 * p:.12g}" for p in points)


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
