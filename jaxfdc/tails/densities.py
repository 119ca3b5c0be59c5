"""Four densities of the flows above the mean, as pure JAX functions.

Reference: Segura et al. (2013), Journal of Hydrology 505, 35-46, eq. 1-4 and 6.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from jaxfdc.errors import UsageError
from jaxfdc.numerics.quadrature import logistic_integral, logistic_tail
from jaxfdc.numerics.roots import find_root
from jaxfdc.numerics.special import softplus

Method = TypeVar("Method", bound=Callable[..., Array])


def _jitted(method: Method) -> Method:
    """Compile a method, and still let it take lists and pandas columns."""
    compiled = jax.jit(method, static_argnums=0)

    @functools.wraps(method)
    def call(self: "Density", *arrays: ArrayLike, **named: ArrayLike) -> Array:
        named = {name: jnp.asarray(value) for name, value in named.items()}
        return compiled(self, *map(jnp.asarray, arrays), **named)

    return cast(Method, call)


@dataclass(frozen=True)
class Density:
    """A density of flow, truncated at the mean flow.

    All methods are pure and broadcast. ``params`` has ``parameters`` along its last axis. Flows,
    k and mu are in the unit of ``mean_flow``, so by default in multiples of the mean. Parameters
    that give no finite integral give NaN.

    Attributes:
        name: as in the `model` column of `fit_tails`.
        parameters: their names, in order.

    Example:
        >>> from jaxfdc.tails import power
        >>> round(float(power.normalization([3.0])), 4)
        0.5
        >>> round(float(power.density(2.0, [3.0])), 4)
        0.25
        >>> round(float(power.log_density(1.0, [3.0])), 4)
        0.6931
        >>> round(float(power.exceedance(2.0, [3.0])), 4)
        0.25
        >>> round(float(power.flow_for_days(1.0, [3.0], days_above_mean=100)), 3)
        10.0
    """

    name: str
    parameters: tuple[str, ...]
    # Of log flow and the parameters: the logs of the paper's formula, and of its integral onwards.
    _log_formula: Callable[..., Array] = field(repr=False)
    _log_integral: Callable[..., Array] = field(repr=False)

    @_jitted
    def normalization(self, params: ArrayLike, *, mean_flow: ArrayLike = 1.0) -> Array:
        """The integral of the formula from the mean flow on.

        Args:
            params: the parameters, along the last axis.
            mean_flow: the record's mean flow, at which the density begins.

        Returns:
            The integral. The formula times `days_above_mean` over it is days a year per unit flow.
        """
        _, mean, values = self._arrays(1.0, params, mean_flow)
        return jnp.exp(self._log_integral(jnp.log(mean), *values))

    @_jitted
    def log_density(
        self, flow: ArrayLike, params: ArrayLike, *, mean_flow: ArrayLike = 1.0
    ) -> Array:
        """The natural logarithm of `density`.

        Args:
            flow: the flows to evaluate it at.
            params: the parameters, along the last axis.
            mean_flow: the record's mean flow, at which the density begins.

        Returns:
            The logarithm, which is minus infinity below the mean.
        """
        flow, mean, values = self._arrays(flow, params, mean_flow)
        outside = (flow < mean) | (flow == jnp.inf)
        inside = self._log_formula(jnp.log(jnp.where(outside, mean, flow)), *values)
        return jnp.where(outside, -jnp.inf, inside) - self._log_integral(jnp.log(mean), *values)

    def density(self, flow: ArrayLike, params: ArrayLike, *, mean_flow: ArrayLike = 1.0) -> Array:
        """Probability per unit of flow, given a flow above the mean.

        Args:
            flow: the flows to evaluate it at.
            params: the parameters, along the last axis.
            mean_flow: the record's mean flow, at which the density begins.

        Returns:
            The density, which is 0 below the mean.
        """
        return jnp.exp(self.log_density(flow, params, mean_flow=mean_flow))

    @_jitted
    def exceedance(
        self, flow: ArrayLike, params: ArrayLike, *, mean_flow: ArrayLike = 1.0
    ) -> Array:
        """Of the days above the mean, the share with more than this flow.

        Args:
            flow: the flows to evaluate it at.
            params: the parameters, along the last axis.
            mean_flow: the record's mean flow, at which the density begins.

        Returns:
            The share, which is 1 up to the mean.
        """
        flow, mean, values = self._arrays(flow, params, mean_flow)
        log_flow = jnp.log(jnp.where((flow < mean) | (flow == jnp.inf), mean, flow))
        beyond = jnp.where(flow == jnp.inf, -jnp.inf, self._log_integral(log_flow, *values))
        return jnp.exp(beyond - self._log_integral(jnp.log(mean), *values))

    @_jitted
    def flow_for_days(
        self,
        days: ArrayLike,
        params: ArrayLike,
        days_above_mean: ArrayLike,
        *,
        mean_flow: ArrayLike = 1.0,
    ) -> Array:
        """The flow that is exceeded on so many days a year.

        Args:
            days: days a year. One half gives Q2.
            params: the parameters, along the last axis.
            days_above_mean: the days a year on which flow is above its mean.
            mean_flow: the record's mean flow, at which the density begins.

        Returns:
            The flow. It is NaN unless `0 < days <= days_above_mean`, as no lower flow is known.
        """
        share = jnp.asarray(days) / jnp.asarray(days_above_mean)
        share, mean, values = self._arrays(share, params, mean_flow)
        # Equal days can give a share a rounding above 1, as XLA divides by a reciprocal.
        possible = (share > 0) & (share <= 1 + 16 * jnp.finfo(share.dtype).eps)
        log_mean = jnp.log(mean)
        wanted = self._log_integral(log_mean, *values) + jnp.log(jnp.where(possible, share, 1))
        log_mean = jnp.broadcast_to(log_mean, wanted.shape)
        overflow = jnp.full_like(wanted, math.log(jnp.finfo(wanted.dtype).max) + 1)
        log_flow = find_root(
            lambda y: wanted - self._log_integral(y, *values), log_mean - 1, overflow, log_mean + 2
        )
        return jnp.where(possible, jnp.exp(log_flow), jnp.nan)

    def _arrays(
        self, first: ArrayLike, params: ArrayLike, mean_flow: ArrayLike
    ) -> tuple[Array, Array, list[Array]]:
        first, params, mean_flow = map(jnp.asarray, (first, params, mean_flow))
        if params.shape[-1:] != (len(self.parameters),):
            raise UsageError(
                f"The last axis of params must hold {', '.join(self.parameters)} for {self.name}; "
                f"got shape {params.shape}."
            )
        dtype = jnp.result_type(first, params, mean_flow, 0.0)
        values = list(jnp.moveaxis(params.astype(dtype), -1, 0))
        return first.astype(dtype), mean_flow.astype(dtype), values


def _log_power_integral(log_flow: Array, slope: Array) -> Array:
    return (1 - slope) * log_flow - jnp.log(jnp.where(slope > 1, slope - 1, jnp.nan))


def _log_sum(first: Array, second: Array) -> Array:
    return first + softplus(second - first)


def _broken_formula(log_flow: Array, k: Array, alpha: Array, beta: Array) -> Array:
    u = log_flow - jnp.log(k)
    return -jnp.log(k) - _log_sum(alpha * u, beta * u)


def _broken_integral(log_flow: Array, k: Array, alpha: Array, beta: Array) -> Array:
    u = log_flow - jnp.log(k)
    # Unlike minimum and abs, where keeps the derivatives right at equal slopes and at the break.
    mild, steep = jnp.where(alpha < beta, alpha, beta), jnp.where(alpha < beta, beta, alpha)
    rate = jnp.where(steep > 1, steep - 1, jnp.nan)
    above, below = jnp.where(u > 0, u, 0), jnp.where(u > 0, 0, -u)
    total = logistic_tail(rate, steep - mild, above)
    total += logistic_integral(1 - mild, steep - mild, below)
    return jnp.log(total) - rate * above


def _inverted_formula(log_flow: Array, k: Array, phi: Array, theta: Array) -> Array:
    u = log_flow - jnp.log(k)
    return _log_sum(-phi * u, -theta * u)


def _inverted_integral(log_flow: Array, k: Array, phi: Array, theta: Array) -> Array:
    u = log_flow - jnp.log(k)
    return jnp.log(k) + _log_sum(_log_power_integral(u, phi), _log_power_integral(u, theta))


def _lognormal_formula(log_flow: Array, mu: Array, sigma: Array) -> Array:
    return -(((log_flow - mu) / sigma) ** 2) / 2 - log_flow - jnp.log(sigma * math.sqrt(math.tau))


def log_lognormal_integral(log_flow: Array, mu: Array, sigma: Array) -> Array:
    # The default of three terms is off by 4e-9 where the asymptotic series takes over.
    return log_ndtr((mu - log_flow) / jnp.where(sigma > 0, sigma, jnp.nan), 6)


def _power_formula(log_flow: Array, s: Array) -> Array:
    return -s * log_flow


power = Density("power", ("s",), _power_formula, _log_power_integral)
"""``Q^-s``."""

broken_power = Density("broken_power", ("k", "alpha", "beta"), _broken_formula, _broken_integral)
"""``(1 / k) / ((Q/k)^alpha + (Q/k)^beta)``, which steepens at k."""

inverted_broken_power = Density(
    "inverted_broken_power", ("k", "phi", "theta"), _inverted_formula, _inverted_integral
)
"""``(Q/k)^-phi + (Q/k)^-theta``, which flattens at k."""

lognormal = Density("lognormal", ("mu", "sigma"), _lognormal_formula, log_lognormal_integral)
"""``exp(-(log Q - mu)^2 / (2 sigma^2)) / (Q sigma sqrt(2 pi))``."""

DENSITIES = (power, broken_power, inverted_broken_power, lognormal)
# The ranges that the paper searched, for flows in multiples of the mean.
BOUNDS = {
    "s": (1.1, 10.0),
    "k": (1.1, 100.0),
    "alpha": (-5.0, 7.0),
    "beta": (1.1, 20.0),
    "phi": (1.1, 20.0),
    "theta": (1.1, 20.0),
    "mu": (-23.0, 23.0),
    "sigma": (0.1, 10.0),
}
