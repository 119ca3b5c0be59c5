"""A model as its users meet it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import SupportsIndex
from uuid import UUID, uuid4

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdc.errors import UsageError
from jaxfdc.models import distribution
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.inputs import as_array

Numbers = ArrayLike | Sequence["Numbers"]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A family of flow duration curves, each of which is a distribution of flow.

    The methods are pure JAX functions. ``params`` holds the ``parameters`` along its last axis,
    and its other axes broadcast against the other arguments. Parameters that give no falling curve
    give NaN, with a gradient of zero.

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
        return distribution.exceedance(self._definition, *self._as_arrays(params, flow))

    def quantile(self, exceedance: Numbers, params: Numbers) -> Array:
        """The flow at ``exceedance``, by the model's formula.

        Args:
            exceedance: probabilities from 0 to 1.
            params: the model's parameters, along the last axis.

        Returns:
            The flow, which may be negative. It is NaN outside those probabilities.
        """
        return distribution.quantile(self._definition, *self._as_arrays(params, exceedance))

    def log_density(self, flow: Numbers, params: Numbers, p_zero: Numbers = 0.0) -> Array:
        r"""The logarithm of the probability density of ``flow``, for use as a likelihood.

        With dry days it is $\log p_0$ at a flow of zero, and $\log((1 - p_0) f(y))$ elsewhere.
        The built-in models have it in closed form, which holds far into both tails in float32. For
        a model of your own it is the slope of the formula, and is lost where that rounds to 0 or 1.

        Args:
            flow: flows in the unit of the parameters. NaN gives NaN, with a gradient of zero.
            params: the model's parameters, along the last axis.
            p_zero: the share of days with no flow, $p_0$.

        Returns:
            The log density, which is minus infinity outside the support.

        Example:
            >>> from jaxfdc import models
            >>> round(float(models.gumbel.log_density(14.0, [20.0, 2.0])), 2)
            -17.78
        """
        return distribution.log_density(self._definition, *self._as_arrays(params, flow, p_zero))

    def sample(
        self, key: Array, params: Numbers, shape: int | Sequence[int] = (), p_zero: Numbers = 0.0
    ) -> Array:
        """Draw independent flows, which have gradients in the parameters but none in ``p_zero``.

        Args:
            key: a key of `jax.random`.
            params: the model's parameters, along the last axis.
            shape: that of the draws, against which the other axes of `params` broadcast. For 100
                draws from each of 8 curves it is `(100, 8)`.
            p_zero: the share of days with no flow.

        Returns:
            The flows by the model's formula, so that they may be negative where it is.

        Example:
            >>> import jax
            >>> from jaxfdc import models
            >>> models.kosugi2.sample(jax.random.key(0), [[2.0, 1.0], [5.0, 0.5]], (100, 2)).shape
            (100, 2)
        """
        params, p_zero = self._as_arrays(params, p_zero)
        wanted = tuple(map(int, np.ravel(shape)))
        try:
            whole = np.broadcast_shapes(wanted, params.shape[:-1], p_zero.shape)
        except ValueError:
            raise UsageError(
                f"Draws of the shape {wanted} cannot come from curves of the shape "
                f"{params.shape[:-1]}. Give the whole shape, such as {wanted + params.shape[:-1]}."
            ) from None
        return distribution.sample(self._definition, whole, key, params, p_zero)

    def constrain(self, free: Numbers) -> Array:
        """Turn any real numbers, such as a network's outputs, into the parameters of a valid curve.

        Zeros give a curve of flows near 1. A scale is the exponential of its number, and a shape
        grows only in proportion to it, so that a large output does not overflow.

        Args:
            free: a number for each parameter, along the last axis.

        Returns:
            The parameters, in the same shape.

        Example:
            >>> from jaxfdc import models
            >>> models.kosugi2.constrain([0.0, 0.0]).tolist()
            [1.0, 1.0]
        """
        return distribution.constrain(self._definition, *self._as_arrays(free))

    def unconstrain(self, params: Numbers) -> Array:
        """Undo `constrain`, as to start a network from a fitted curve.

        Args:
            params: the model's parameters, along the last axis.

        Returns:
            The free numbers, in the same shape.

        Example:
            >>> from jaxfdc.models import kosugi2
            >>> kosugi2.unconstrain([1.0, 1.0]).tolist()
            [0.0, 0.0]
        """
        return distribution.unconstrain(self._definition, *self._as_arrays(params))

    def _as_arrays(self, params: Numbers, *others: Numbers) -> list[Array]:
        """Make arrays of one float type. A plain number among them does not widen it."""
        arrays = [as_array(one) for one in (params, *others)]
        if arrays[0].shape[-1:] != (len(self.parameters),):
            raise UsageError(
                f"{self.name} takes ({', '.join(self.parameters)}) along the last axis of params, "
                f"which has the shape {arrays[0].shape}."
            )
        dtype = jnp.result_type(*arrays, float)
        with jax.debug_nans(False):  # a gap is no fault
            return [array.astype(dtype) for array in arrays]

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
