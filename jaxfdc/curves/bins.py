"""A few points that stand in for all the days of ranked records.

Days are counted upwards from the lowest flow, so that day i lies between the borders i and i + 1.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, nn

from jaxfdc.curves.ranked import TILE, Ranked
from jaxfdc.numerics.linear import take
from jaxfdc.numerics.sorting import last_up_to

NODES = 4  # in a panel
_OUTERMOST = 4  # panels are of equal width in the normal quantile, up to this one


class Condensed(NamedTuple):
    """Record x node. ``day`` is not a whole number, and the weights sum to 1."""

    day: Array
    value: Array
    weight: Array


def bin_borders(n: Array, bins: int, narrowing: bool) -> Array:
    """Record x border, for bins of equal size, or ones that narrow to single days at both ends."""
    shares = np.linspace(0, 1, bins + 1, dtype=n.dtype)
    if narrowing:
        return jnp.round(n * nn.sigmoid(jnp.log(3 * n) * (2 * shares - 1)))
    return n * shares


def least_days(panels: int) -> int:
    """The shortest record that ``condense`` can cut into so many panels."""
    return 2 * NODES * panels


def condense(ranked: Ranked, values: Array, panels: int) -> Condensed:
    """Restate ``values``, which has one for each slot, for fits of a smooth function of the day.

    In each panel the nodes and weights are the Gauss rule for sums over its days, and the values
    lie on the least-squares cubic through those of the days. So the squared error of a function
    that is cubic in each panel is the same at the nodes as on all days, but for a constant.
    """
    n = jnp.maximum(ranked.n, least_days(panels)).astype(values.dtype)[:, None]
    borders = _panel_borders(n, panels)
    start, days = borders[:, :-1, None], jnp.diff(borders)[..., None]
    moments = _moments(ranked, values, borders)

    # The recurrence of the polynomials that are orthogonal over a panel's days, scaled to (-1, 1).
    b1, b2, b3 = (k * k * (1 - (k / days) ** 2) / (4 * k * k - 1) for k in (1, 2, 3))
    middle = (b1 + b2 + b3) / 2
    outer, side = np.array([[1, -1, -1, 1], [-1, -1, 1, 1]], values.dtype)
    node = side * jnp.sqrt(middle + outer * jnp.sqrt(middle * middle - b1 * b3))
    polynomials = 1, node, node * node - b1, node * (node * node - b1 - b2)
    norms = 1, b1, b1 * b2, b1 * b2 * b3
    duals = [p / norm for p, norm in zip(polynomials, norms, strict=True)]
    value = sum(moments[..., k : k + 1] * dual for k, dual in enumerate(duals))
    weight = days / (n[..., None] * sum(p * d for p, d in zip(polynomials, duals, strict=True)))
    day = start + days * (1 + node) / 2 - 0.5
    return Condensed(*(array.reshape(len(n), -1) for array in (day, value, weight)))


def _panel_borders(n: Array, panels: int) -> Array:
    """A panel has at least ``NODES`` days. The knots of the splines fall on borders."""
    half = np.arange(panels // 2 + 1, dtype=n.dtype)
    shares = np.array([NormalDist().cdf(_OUTERMOST * (2 * j / panels - 1)) for j in half], n.dtype)
    spare = jnp.maximum(jnp.maximum(n * shares - NODES * half, n * shares[1] - NODES), 0)
    lower = jnp.where(half > 0, NODES * half + jnp.round(spare), 0)
    return jnp.concatenate([lower, n - lower[:, -2::-1]], axis=1)


def _moments(ranked: Ranked, values: Array, borders: Array) -> Array:
    """Record x panel x degree: the mean of the values times each orthogonal polynomial.

    Summed by parts, each step between two slots adds one term, however many days they hold.
    """
    count, width = borders.shape
    below, table = ranked.below.reshape(-1, TILE).astype(values.dtype), borders.ravel()
    panel = last_up_to(table, ranked.owner[:, None] * width, width - 1, below, width)
    start = take(table, panel)
    days = take(table, panel + 1) - start
    x = 2 * (below - start) / days - 1
    inside = (below > start) & (ranked.days() > 0)
    step = jnp.where(inside, (values - jnp.roll(values, 1)).reshape(-1, TILE), 0)
    arch = step * (1 - x * x)
    terms = step * (1 - x) / 2, arch / 4, arch * x / 6, arch * (5 * x * x - 1 + 4 / days**2) / 40
    opening = take(values, ranked.slot_of(borders)).reshape(-1, 1)
    sums = (
        jnp.pad(opening, ((0, 0), (0, NODES - 1)))
        .at[panel]
        .add(jnp.stack(terms, axis=-1), mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return sums.reshape(count, width, NODES)[:, :-1]
