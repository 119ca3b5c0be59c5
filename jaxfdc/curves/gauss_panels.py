"""Restating a least-squares problem on many weighted points on a few.

For a smooth ``f``, ``sum w (f(x) - t)^2`` is nearly ``sum W (f(X) - T)^2`` plus a constant. In
each panel of points, ``X`` and ``W`` are the Gauss rule of the points themselves, and ``T`` is the
least-squares polynomial through ``t``. The two sums are equal if ``f`` is a polynomial of degree
under ``nodes`` in each panel, and for any ``f`` in a panel of at most ``nodes`` points.

Unlike the panels of ``bins``, which are in days, these take any ``x``.

Golub and Welsch (1969), Mathematics of Computation 23, 221-230.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfdc.numerics.arrays import sum_by, take
from jaxfdc.numerics.eigen import eigh

NODES = 4  # in a panel: as many as a cubic has coefficients
_LEAST_NORM = 1e-7  # of a polynomial on a panel of width 1. Below, the panel's points have run out.


class Condensed(NamedTuple):
    """``nodes`` points for each panel. Those that a panel does not need have no weight."""

    x: Array
    target: Array
    weight: Array
    constant: Array


def condense(
    x: Array, target: Array, weight: Array, starts: Array, nodes: int = NODES
) -> Condensed:
    """Restate one problem, in which ``x`` is monotone. Points of no weight must be finite.

    ``starts`` has each panel's first index. It begins with 0, and a repeat is an empty panel, as
    is one that starts beyond the last point.
    """
    panels = len(starts)
    panel = jnp.cumsum(
        jnp.zeros(len(x), jnp.int32).at[starts[1:]].add(1, mode="drop"), dtype=jnp.int32
    )
    mass = sum_by(panel, weight, panels)

    def each(values: Array) -> Array:
        return take(values, panel)

    share = weight / each(jnp.where(mass > 0, mass, 1))

    def mean(values: Array) -> Array:
        return sum_by(panel, share * values, panels)

    last = jnp.where(weight > 0, jnp.arange(len(x)), 0).max()
    ends = jnp.clip(jnp.append(starts[1:] - 1, last), 0, last)
    starts = jnp.minimum(starts, last)
    origin = x[starts]
    width = x[ends] - x[starts]
    place = jnp.where(weight > 0, (x - each(origin)) / each(jnp.where(width == 0, 1, width)), 0)

    # Lanczos's recurrence gives each panel's orthonormal polynomials, until its points run out.
    jacobi = jnp.zeros((panels, nodes, nodes), x.dtype)
    coefficients = []
    basis = [jnp.ones_like(x)]
    rest = target
    for k in range(nodes):
        coefficients.append(mean(rest * basis[k]))
        rest -= each(coefficients[k]) * basis[k]
        following = place * basis[k]
        jacobi = jacobi.at[:, k, k].set(mean(following * basis[k]))
        if k + 1 < nodes:
            for earlier in basis[::-1]:
                following -= each(mean(following * earlier)) * earlier
            norm = jnp.sqrt(mean(following**2))
            norm = jnp.where(norm > _LEAST_NORM, norm, 0)
            jacobi = jacobi.at[:, k + 1, k].set(norm).at[:, k, k + 1].set(norm)
            basis.append(following / each(jnp.where(norm > 0, norm, jnp.inf)))

    places, vectors = jax.vmap(eigh)(jacobi)
    is_used = (abs(vectors[:, 0]) > 1e-9) & (mass[:, None] > 0)
    polynomial = (jnp.stack(coefficients, axis=1)[..., None] * vectors).sum(axis=1)
    return Condensed(
        x=jnp.where(is_used, origin[:, None] + width[:, None] * places, origin[:, None]).ravel(),
        target=jnp.where(is_used, polynomial / vectors[:, 0], target[starts, None]).ravel(),
        weight=jnp.where(is_used, mass[:, None] * vectors[:, 0] ** 2, 0).ravel(),
        constant=(weight * rest**2).sum(),
    )
