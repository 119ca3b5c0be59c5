"""A model from two finished formulas."""

from collections.abc import Callable, Mapping

from jaxfdc.models.inversion import Formula
from jaxfdc.models.kinds import KINDS
from jaxfdc.models.model import Definition, LogQuantiles, Model, Values, plain_coordinates


def assemble(
    name: str,
    parameters: Mapping[str, str],
    exceedance: Formula,
    quantile: Formula,
    start: Callable[[LogQuantiles, Values], Values],
    positive: bool = False,
    smooth: bool = True,
) -> Model:
    """The last step of ``define``, for formulas that are complete and tested, and have a start."""
    own = tuple(KINDS[kind] for kind in parameters.values())
    definition = Definition(
        kinds=own,
        exceedance=lambda flow, *params: exceedance(flow.y, *params),
        quantile=lambda level, *params: quantile(level.e, *params),
        coordinates=plain_coordinates(own, start),
        positive=positive,
        smooth=smooth,
    )
    return Model(name, tuple(parameters), definition)
