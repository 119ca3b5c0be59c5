"""Stating what a descent minimises, and what drives it from one run of the solver to the next."""

from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.rows import map_rows
from jaxfdc.fitting import objective
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.solvers import TOLERANCE
from jaxfdc.models.definition import Definition
from jaxfdc.models.model import Model, definition_of

State = TypeVar("State")
Found = TypeVar("Found")

GAUGES_A_CALL = 144  # of the host's small kernels: a third of a batch, so that few rows are spare
_MOST_LANES = 43_200  # on the host at a time, which take some 20 MB


def gauges_within(most: int, starts: int) -> int:
    """Give how many gauges the host takes at a time: the ``most``, unless they have many starts."""
    return max(min(most, _MOST_LANES // starts), 1)


class Driver(Enum):
    """What does the work between two runs of the solver."""

    NUMPY = "numpy"  # the host plan, where compiling that work would take longer than doing it
    CPU = "cpu"  # one program, for `fit_params`
    ACCELERATOR = "accelerator"  # one program, whose search is in float32

    @property
    def xp(self) -> ModuleType:
        return np if self is Driver.NUMPY else jnp

    def while_loop(
        self, going: Callable[[State], Array], turn: Callable[[State], State], state: State
    ) -> State:
        """Repeat as `lax.while_loop` does."""
        if self is not Driver.NUMPY:
            return lax.while_loop(going, turn, state)
        while going(state):
            state = turn(state)
        return state

    def either(
        self, choice: Array | bool, yes: Callable[[], Array], no: Callable[[], Array]
    ) -> Array:
        """Give one of two results. A program computes both, which spares a device the asking."""
        if self is not Driver.NUMPY:
            return jnp.where(choice, yes(), no())
        return yes() if choice else no()

    def over_gauges(
        self, kernel: Callable[[State], Found], gauges: State, starts: int = 1
    ) -> Found:
        """Call a small kernel on arrays whose first axis has any number of gauges."""
        if self is not Driver.NUMPY:
            return kernel(gauges)
        return map_rows(kernel, gauges, gauges_within(GAUGES_A_CALL, starts))


class Problem(NamedTuple):
    """A model in a space. It is the same for all gauges, and fixed when a kernel is compiled."""

    definition: Definition
    space: str
    driver: Driver
    tolerance: float = TOLERANCE
    family: tuple[Definition, ...] = ()  # the models that share its compiled solver, if others do

    @property
    def size(self) -> int:
        return len(self.definition.kinds)

    @property
    def is_easy(self) -> bool:
        return objective.is_easy(self.definition, self.space)

    @property
    def has_corners(self) -> bool:
        return objective.has_corners(self.definition, self.space)

    @property
    def alone(self) -> "Problem":
        """The same problem, with a solver of its own."""
        return self._replace(family=())

    def run(self, stage: Callable[..., Found], *arguments: object) -> Found:
        """Call ``stage(self, *arguments)`` from the host, and bring its result there."""
        if self.driver is Driver.NUMPY:
            return stage(self, *arguments)
        return jax.device_get(compiled(stage, self)(*arguments))


def problems_of(settings: FitSettings, space: str) -> dict[Problem, list[Model]]:
    """Group the models of a space by their problems. Those with the same curves have one."""
    return _problems(settings, space, Driver.ACCELERATOR if on_accelerator() else Driver.NUMPY)


@lru_cache(maxsize=32)
def _problems(settings: FitSettings, space: str, driver: Driver) -> dict[Problem, list[Model]]:
    solved_as: dict[Definition, list[Model]] = {}
    for model in settings.models:
        if settings.space_of(model) == space:
            own = definition_of(model)
            solved_as.setdefault(own.twin or own, []).append(model)

    def family_of(definition: Definition) -> tuple[Definition, ...]:
        # A device compiles its models side by side, so it gains nothing by sharing.
        alike = (other for other in solved_as if len(other.kinds) == len(definition.kinds))
        return tuple(alike) if driver is Driver.NUMPY else ()

    return {
        Problem(definition, space, driver, family=family_of(definition)): models
        for definition, models in solved_as.items()
    }
