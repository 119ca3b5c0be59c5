"""Stating what is to be fitted, and how."""

from typing import NamedTuple

from jaxfdc.batching.placing import Cost
from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.errors import check_choice, check_count
from jaxfdc.fitting.edited_models import as_it_stands
from jaxfdc.fitting.objective import SPACES
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import ModelChoice, resolve


class FitSettings(NamedTuple):
    models: tuple[Model, ...]
    space: str | None  # None for each model's own
    starts: int
    seed: int
    plotting_position: str

    def space_of(self, model: Model) -> str:
        """Give the space in which a model is fitted."""
        return self.space or definition_of(model).space

    @property
    def spaces(self) -> list[str]:
        return list(dict.fromkeys(map(self.space_of, self.models)))

    @property
    def alpha(self) -> float:
        return PLOTTING_POSITIONS[self.plotting_position]

    @property
    def cost(self) -> Cost:
        """A core takes some 5 µs for each start and parameter, and 20 ns to rank a flow."""
        parameters = sum(len(model.parameters) for model in self.models)
        return Cost(5e-6 * self.starts * parameters, 20e-9, compiling=5 + 10 * len(self.models))


def make_settings(
    model: ModelChoice,
    space: str | None = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> FitSettings:
    """Check the arguments of a fit, and look its models up."""
    if space is not None:
        check_choice("space", space, SPACES)
    check_choice("plotting position", plotting_position, PLOTTING_POSITIONS)
    check_count("starts", starts)
    check_count("seed", seed, minimum=0)
    models = tuple(map(as_it_stands, resolve(model)))
    return FitSettings(models, space, int(starts), int(seed), plotting_position)
