"""Derivatives of a least-squares solution with respect to its data.

At a minimum the gradient is zero, and stays so as the data move. So the solution moves by
``-H^-1 d(gradient)``, where H is the true Hessian; ``J'J`` is wrong wherever residuals are left.
Nothing of the solver is differentiated or stored.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.numerics.levenberg import jacobian

# Takes the data, what is fixed, and a scalar for each unknown. Residual i depends on datum i alone.
Residuals = Callable[..., Array]


_LONGEST_STEP = 0.05  # a longer Newton step is no mere correction
_NEWTON_STEPS = 3


class Refined(NamedTuple):
    x: Array
    value: Array
    inverse: Array  # of half the Hessian
    flat: Array  # whether that has a direction left out


def refine(expand: Callable[[Array], Array], x: Array, held: Array, flat_share: float) -> Refined:
    """Comparing values finds a minimum to half the digits. Newton's steps from there give the rest.

    ``expand`` gives what ``newton_expansion`` does. A direction is flat if its curvature is under
    ``flat_share`` of the sum of squares.
    """
    eps = float(jnp.finfo(x.dtype).eps)

    def advance(carry: tuple[Refined, Array, Array]) -> tuple[Refined, Array, Array]:
        before, step, count = carry
        trial = before.x - step
        (value,), gradient, hessian = jnp.split(expand(trial), [1, 1 + len(x)])
        hessian = hessian.reshape(len(x), len(x))
        found = Refined(trial, value, *invert_hessian(hessian, held, flat_share * value))
        step = (found.inverse * gradient).sum(axis=1)
        # Beyond a corner of the objective, a step can lead uphill.
        taken = (count == 0) | (value <= before.value * (1 + eps**0.6))
        step = jnp.where(taken & (abs(step).max() < _LONGEST_STEP), step, 0)
        return jax.tree.map(partial(jnp.where, taken), found, before), step, count + 1

    def unsettled(carry: tuple[Refined, Array, Array]) -> Array:
        _, step, count = carry
        return (count == 0) | ((count < _NEWTON_STEPS) & (abs(step).max() > eps**0.45))

    blank = Refined(x, jnp.zeros((), x.dtype), jnp.zeros(2 * x.shape, x.dtype), jnp.bool(False))
    last, step, _ = lax.while_loop(unsettled, advance, (blank, jnp.zeros_like(x), jnp.int32(0)))
    return last._replace(x=last.x - jnp.where(abs(step).max() > eps**0.45, 0, step))


def newton_expansion(residuals: Callable[..., Array], x: Array) -> Array:
    """A sum of squares along the last axis, half its gradient and half its true Hessian, flat."""

    def half_gradient(*at: Array) -> Array:
        value, slopes = jacobian(residuals, jnp.stack(at))
        return jnp.concatenate([value[None] * value, value * slopes])

    first, second = jacobian(half_gradient, x)
    return jnp.concatenate([first.sum(axis=-1), *(row[1:].sum(axis=-1) for row in second)])


def invert_hessian(matrix: Array, held: Array, flat: Array) -> tuple[Array, Array]:
    """The inverse of a Hessian, and whether it has a direction left out.

    Left out are the ``held`` coordinates, and directions with a curvature under ``flat``: the data
    do not determine the solution along them, so it is taken to stay put.
    """
    moving = ~held & ~held[:, None]
    curvature, directions = jnp.linalg.eigh(jnp.where(moving & jnp.isfinite(matrix), matrix, 0))
    # Only at a corner of the objective can a minimum curve downwards.
    curvature = abs(curvature)
    firm = curvature > jnp.maximum(flat, 4 * jnp.finfo(matrix.dtype).eps * curvature.max())
    weights = jnp.where(firm, 1 / jnp.where(firm, curvature, 1), 0)
    inverse = (directions[:, None] * directions * weights).sum(axis=-1)
    return jnp.where(moving, inverse, 0), ~firm.all()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_minimum(residuals: Residuals, data: Array, fixed: Array, x: Array, inverse: Array) -> Array:
    """``x``, which minimises the sum of squares, as a function of ``data`` with every derivative.

    ``inverse`` is that of half the Hessian at ``x``, which the solver has at hand.
    """
    return x


@at_minimum.defjvp
def _at_minimum_jvp(
    residuals: Residuals, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    data, fixed, _, inverse = primals
    x = at_minimum(residuals, *primals)

    def gradient_terms(values: Array) -> Array:
        misfit, slopes = jacobian(partial(residuals, values, fixed), x[:, None])
        return misfit * slopes

    mixed = jax.jvp(gradient_terms, (data,), (jnp.ones_like(data),))[1]
    # Only higher derivatives, which need its change, ever compute this Hessian.
    hessian = newton_expansion(partial(residuals, data, fixed), x[:, None])[1 + len(x) :]
    move = lax.custom_linear_solve(
        lambda v: (hessian.reshape(len(x), -1) * v).sum(axis=1),
        (mixed * tangents[0]).sum(axis=1),
        lambda _, v: (inverse * v).sum(axis=1),
        symmetric=True,
    )
    return x, -move
