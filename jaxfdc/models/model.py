"""What a model is: a curve, its inverse, and the coordinates in which it is fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import NamedTuple, SupportsIndex
from uuid import UUID, uuid4

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdc.errors import UsageError
from jaxfdc.models.axes import flow_axis, level_axis
from jaxfdc.models.kinds import Kind
from jaxfdc.numerics.arrays import Either

# One array for each parameter or coordinate. They broadcast against each other and the points.
Values = Sequence[Array]
LogQuantiles = Callable[[Array], Array]
Numbers = ArrayLike | Sequence["Numbers"]


class Coordinates(NamedTuple):
    """Unconstrained coordinates for a model, for flows whose median is near 1.

    ``start`` takes the record's log flow as a function of exceedance, and one draw from (0, 1) for
    each parameter, and gives free coordinates. Draws of one half give the best guess. A coordinate
    beyond its ``reach`` has run off to a limit, and solvers stop it at twice that. One that a
    record cannot determine, with fewer positive flows than its ``least_days``, is held at 0.
    ``retries`` gives further starts near a fit, along a new last axis, or NaN if it needs none.
    """

    natural: Callable[[Values], Values]
    free: Callable[[Values], Values]
    start: Callable[[LogQuantiles, Values], Values]
    reach: tuple[float, ...]
    least_days: tuple[int, ...] | None = None
    retries: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Definition:
    """All that the solvers need to know about a model."""

    kinds: tuple[Kind, ...]
    exceedance: Callable[..., Array]  # of a Flow and the parameters
    quantile: Callable[..., Array]  # of a Level and the parameters
    coordinates: Coordinates
    positive: bool = False  # the support is positive flow, so `exceedance` need not handle others
    smooth: bool = True  # False where the curve meets 0 or 1 at an angle
    parts: int = 1
    tidy: Callable[[Values], Values] = tuple  # picks one of the parameter sets with the same curve
    twin: "Definition | None" = None  # has the same curve at the same free coordinates
    # Of a mixture: each part with its weight and its parameters.
    components: "Callable[[Values], list[tuple[Array, Definition, Values]]] | None" = None
    space: str = "exceedance"  # in which the model is fitted when none is given
    # The parameters are points of the curve, and keep their meaning where coordinates run off.
    interpolates: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A family of flow duration curves.

    Both methods are pure JAX functions. ``params`` holds the ``parameters`` along its last axis,
    and its other axes broadcast against the first argument.

    Example:
        >>> from jaxfdc import models
        >>> float(models.kosugi2.quantile(0.5, [2.0, 1.0]))
        2.0
        >>> round(float(models.kosugi2.exceedance(2.0, [2.0, 1.0])), 4)
        0.5
    """

    name: str
    parameters: tuple[str, ...]
    _definition: Definition
    _identity: UUID = field(default_factory=uuid4)

    def exceedance(self, flow: Numbers, params: Numbers) -> Array:
        """The probability that ``flow`` is equalled or exceeded.

        Args:
            flow: flows in the unit of the parameters.
            params: the model's parameters, along the last axis.

        Returns:
            The exceedance, which is 1 below the support and 0 above it.
        """
        return _exceedance(self._definition, *self._as_arrays(flow, params))

    def quantile(self, exceedance: Numbers, params: Numbers) -> Array:
        """The flow at ``exceedance``, by the model's formula.

        Args:
            exceedance: probabilities from 0 to 1.
            params: the model's parameters, along the last axis.

        Returns:
            The flow, which may be negative. It is NaN outside those probabilities.
        """
        return _compiled_quantile(self._definition, *self._as_arrays(exceedance, params))

    def _as_arrays(self, points: Numbers, params: Numbers) -> tuple[Array, Array]:
        points, params = jnp.asarray(points), jnp.asarray(params)
        if params.shape[-1:] != (len(self.parameters),):
            raise UsageError(
                f"{self.name} takes ({', '.join(self.parameters)}) along the last axis of params, "
                f"which has the shape {params.shape}."
            )
        dtype = jnp.result_type(points, params, float)
        return points.astype(dtype), params.astype(dtype)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Callable[..., "Model"], tuple]:
        """A worker that has met this model uses the copy that it has compiled kernels for."""
        if _shipped.get(self.name) is self:
            return _shipped_model, (self.name,)
        _copies.setdefault(self._identity, self)
        return _first_copy, (self.name, self.parameters, self._definition, self._identity)

    def __repr__(self) -> str:
        return f"<Model {self.name}({', '.join(self.parameters)})>"


_shipped: dict[str, Model] = {}
_copies: dict[UUID, Model] = {}


def ship(*models: Model) -> dict[str, Model]:
    """Mark models as part of the package, so that they pickle as their names."""
    named = {model.name: model for model in models}
    _shipped.update(named)
    return named


def _shipped_model(name: str) -> Model:
    return _shipped[name]


def _first_copy(
    name: str, parameters: tuple[str, ...], definition: Definition, identity: UUID
) -> Model:
    return _copies.setdefault(identity, Model(name, parameters, definition, identity))


def definition_of(model: Model) -> Definition:
    """A function, because ``Definition`` is no part of the public interface."""
    return model._definition


def plain_coordinates(
    kinds: Sequence[Kind], start: Callable[[LogQuantiles, Values], Values]
) -> Coordinates:
    """Make coordinates that free each parameter on its own. ``start`` gives natural parameters."""

    def natural(free: Values) -> Values:
        return [kind.natural(x) for kind, x in zip(kinds, free, strict=True)]

    def free(params: Values) -> Values:
        return [kind.free(x) for kind, x in zip(kinds, params, strict=True)]

    reach = tuple(kind.reach for kind in kinds)
    return Coordinates(natural, free, lambda curve, draws: free(start(curve, draws)), reach)


def rescale(
    definition: Definition, params: Sequence[Either], factor: Either | float, xp: ModuleType = jnp
) -> list[Either]:
    """The parameters of the same curve for flows multiplied by ``factor``."""
    return [
        x + xp.log(factor) if kind.is_log_flow else x * factor**kind.unit_power
        for kind, x in zip(definition.kinds, params, strict=True)
    ]


@partial(jax.jit, static_argnums=0)
def _exceedance(definition: Definition, flow: Array, params: Array) -> Array:
    outside = jnp.isinf(flow) | (definition.positive & (flow <= 0))
    inside = definition.exceedance(
        flow_axis(jnp.where(outside, 1, flow)), *jnp.unstack(params, axis=-1)
    )
    value = jnp.where(outside, flow <= 0, inside)
    return jnp.where(jnp.isnan(flow) | jnp.isnan(params).any(axis=-1), jnp.nan, value)


def _formula(definition: Definition, e: Array, params: Array) -> Array:
    flow = definition.quantile(level_axis(e), *jnp.unstack(params, axis=-1))
    return jnp.where((e >= 0) & (e <= 1), flow, jnp.nan)


_quantile = jax.custom_jvp(_formula, nondiff_argnums=(0,))
_compiled_quantile = jax.jit(_quantile, static_argnums=0)


@_quantile.defjvp
def _quantile_jvp(
    definition: Definition, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # At 0 and 1 the transforms are infinite, so derivatives are taken just inside.
    e, params = primals
    eps = jnp.finfo(e.dtype).eps
    inside = e + jnp.where(e == 0, eps, 0) - jnp.where(e == 1, eps, 0)
    tangent = jax.jvp(partial(_formula, definition), (inside, params), tangents)[1]
    return _quantile(definition, e, params), tangent
