"""The fits that jaxfdc is timed against, written apart from it.

All work in unconstrained parameters on flows over their median, and give the lowest RMSE of their
starts. The plain loop is what users write. The others are as fast as we know how to make them.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares, leastsq
from scipy.special import expit, logit, ndtr

from bench.formulas import Floats, empirical, errors

STARTS = 20
MOST_STARTS = 40
MODELS = ("kosugi2", "kosugi3", "kosugi5")
LANES = 32  # of optimistix in a call. Larger batches wait longer for their slowest member.
_LENGTH_STEP = 512
_DRAWS = np.random.default_rng(0).random((MOST_STARTS, 3))
_DRAWS[0] = 0.5


class Merged(NamedTuple):
    """A record with its ties merged, whose weighted squared error is the whole record's."""

    y: Floats
    e: Floats
    weight: Floats
    within_ties: float  # the part of the mean squared error that no curve can change


def natural(model: str, x: Any, xp: ModuleType = np) -> tuple[Any, ...]:
    if model == "kosugi2":
        return xp.exp(x[0]), xp.exp(x[1])
    if model == "kosugi3":
        return x[2] + xp.exp(x[0]), xp.exp(x[1]), x[2]
    return *(xp.exp(x[k]) for k in range(4)), 1 / (1 + xp.exp(-x[4]))


def starts_for(model: str, log_spread: float) -> Floats:
    b = np.log(log_spread)
    guess = {"kosugi2": [0, b], "kosugi3": [0, b, 0], "kosugi5": [-0.5, b, 0.5, b, 0]}[model]
    jitter = [0.5, 0.5, 0.1] if model == "kosugi3" else 0.5
    return guess + jitter * np.random.default_rng(0).standard_normal((STARTS, len(guess)))


def plain_scipy(model: str, flows: ArrayLike, space: str = "exceedance") -> float:
    """What users write: one process, all points, differences for the Jacobian."""
    y, e = empirical(flows)
    median = np.median(y)
    y = y / median
    with np.errstate(all="ignore"):
        costs = [
            least_squares(
                lambda x: errors(model, space, y, e, natural(model, x)), x0, method="lm"
            ).cost
            for x0 in starts_for(model, np.log(y).std())
        ]
    return float(np.sqrt(2 * np.nanmin(costs) / len(y)) * (median if space == "flow" else 1))


def merged(flows: Floats) -> Merged:
    y, counts = np.unique(flows[flows > 0], return_counts=True)
    below = np.cumsum(counts)
    n = below[-1]
    within_ties = (counts * (counts * counts - 1.0)).sum() / (12.0 * n**3)
    e = 1 - (below - counts / 2) / n
    return Merged(y / y[below.searchsorted(n / 2)], e, np.sqrt(counts / n), within_ties)


def good_starts(model: str, curve: Merged, starts: slice) -> Floats:
    """Starts read off the record's quantiles. The first is the best guess."""
    first, second, third = _DRAWS[starts].T

    def part(middle: Floats | float, share: Floats | float) -> list[Floats]:
        """The log median and log width of the flows about a non-exceedance."""
        levels = middle + share * np.array([[-0.34], [0], [0.34]]) + 0 * first
        low, median, high = np.interp(levels, 1 - curve.e, np.log(curve.y))
        return [median, np.log((high - low) / 2 + 1e-3)]

    if model != "kosugi5":
        a, b = part(0.5, 1)
        return np.transpose([a, b + first - 0.5, 0.8 * (second - 0.5)][: int(model[-1])])
    # In turns: the curve split in two, and a narrow part somewhere along it.
    w, is_bump = 0.02 + 0.96 * first, np.arange(MOST_STARTS)[starts] % 2 == 1
    split = [*part(w / 2, w), *part((1 + w) / 2, 1 - w), logit(w)]
    bump = [*part(w, 0.05 + 0.3 * second), *part(0.5, 1), -3 + 2 * third]
    return np.where(is_bump, bump, split).T


def tuned_scipy(model: str, records: Sequence[Floats], starts: slice) -> Floats:
    """MINPACK with no wrapper, merged ties, and an analytic Jacobian that reuses the residuals."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return np.array([_minpack(model, merged(flows), starts) for flows in records])


def _minpack(model: str, curve: Merged, starts: slice) -> float:
    y, e, weight, within_ties = curve
    log_y = np.log(y)
    density_weight = weight / np.sqrt(2 * np.pi)
    last: dict[str, Any] = {}

    def residuals(x: Floats) -> Floats:
        if model == "kosugi5":
            z = (x[0:4:2, None] - log_y) * np.exp(-x[1:4:2, None])
            parts, w = ndtr(z), expit(x[4])
            last.update(x=x.copy(), z=z, parts=parts)
            return weight * (w * parts[0] + (1 - w) * parts[1] - e)
        shifted = np.maximum(y - x[2], 1e-100) if model == "kosugi3" else None
        z = (x[0] - (log_y if shifted is None else np.log(shifted))) * np.exp(-x[1])
        last.update(x=x.copy(), z=z, shifted=shifted)
        return weight * (ndtr(z) - e)

    def jacobian(x: Floats) -> Floats:
        if (x != last["x"]).any():
            residuals(x)
        z, columns = last["z"], np.empty((len(x), len(y)))
        density = density_weight * np.exp(-0.5 * z * z)
        if model == "kosugi5":
            w = expit(x[4])
            density *= [[w], [1 - w]]
            columns[0:4:2], columns[1:4:2] = density * np.exp(-x[1:4:2, None]), -density * z
            columns[4] = w * (1 - w) * weight * (last["parts"][0] - last["parts"][1])
            return columns
        columns[0], columns[1] = density * np.exp(-x[1]), -density * z
        if model == "kosugi3":
            columns[2] = columns[0] / last["shifted"]
        return columns

    ends = [
        leastsq(residuals, x0, Dfun=jacobian, col_deriv=True, ftol=1e-5, maxfev=60)[0]
        for x0 in good_starts(model, curve, starts)
    ]
    return float(np.sqrt(np.nanmin([np.sum(residuals(x) ** 2) for x in ends]) + within_ties))


def batched_optimistix(model: str, records: Sequence[Floats], starts: slice) -> Floats:
    """Its Levenberg-Marquardt under `vmap`, on merged ties, with like lengths batched together."""
    import jax

    curves = [merged(flows) for flows in records]
    by_length = np.argsort([-len(curve.y) for curve in curves])
    lanes = [(i, x0) for i in by_length for x0 in good_starts(model, curves[i], starts)]
    lowest = np.full(len(curves), np.inf)
    for first in range(0, len(lanes), LANES):
        owners, x0 = map(
            np.array, zip(*(lanes[first : first + LANES] * LANES)[:LANES], strict=True)
        )
        padded = np.ones((LANES, 3, -(-len(curves[owners[0]].y) // _LENGTH_STEP) * _LENGTH_STEP))
        padded[:, 2] = 0
        for lane, owner in zip(padded, owners, strict=True):
            lane[:, : len(curves[owner].y)] = curves[owner][:3]
        with jax.enable_x64(True):
            np.fmin.at(lowest, owners, np.asarray(_optimistix_kernel(model)(x0, padded)))
    return np.sqrt(lowest + [curve.within_ties for curve in curves])


@cache
def _optimistix_kernel(model: str) -> Callable[[Floats, Floats], ArrayLike]:
    import jax
    import jax.numpy as jnp
    import lineax
    import optimistix
    from jax import Array
    from jax.scipy.special import erfc

    def tail(z: Array) -> Array:
        return 0.5 * erfc(z * np.sqrt(0.5))

    def residuals(x: Array, curve: tuple[Array, ...]) -> Array:
        y, log_y, e, weight = curve
        log_y = jnp.log(jnp.maximum(y - x[2], 1e-100)) if model == "kosugi3" else log_y
        fitted = tail((log_y - x[0]) * jnp.exp(-x[1]))
        if model == "kosugi5":
            w = jax.nn.sigmoid(x[4])
            fitted = w * fitted + (1 - w) * tail((log_y - x[2]) * jnp.exp(-x[3]))
        return weight * (fitted - e)

    def from_start(x0: Array, padded: Array) -> Array:
        curve = (padded[0], jnp.log(padded[0]), *padded[1:])
        linear = lineax.Normal(lineax.Cholesky())  # quicker than its default, QR
        solver = optimistix.LevenbergMarquardt(1e-4, 1e-4, linear_solver=linear)
        found = optimistix.least_squares(residuals, solver, x0, curve, max_steps=40, throw=False)
        return (residuals(found.value, curve) ** 2).sum()

    return jax.jit(jax.vmap(from_start))
