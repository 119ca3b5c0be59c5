"""Refining minima to the last digits by Newton's method, with one problem in each lane."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.numerics.expansions import Expand, Expansion
from jaxfdc.numerics.linear import symmetric
from jaxfdc.numerics.packing import Flag, Matrix, Number, Vector, pack, packed_rows, unpack

_LONGEST_STEP = 0.05  # a longer Newton step is no mere correction
_LAST_STEP = 1e-5  # the Hessian is taken before it, which puts gradients off by some times as much
_MOST_STEPS = 4  # each doubles the digits, so that three lead from the longest step to the last


class Refined(NamedTuple):
    """A minimum, with what its derivatives need."""

    value: Number
    flat: Flag  # whether the inverse has a direction left out
    proven: Flag  # whether the Hessian is positive, and the steps have shrunk to nothing
    x: Vector
    inverse: Matrix  # of half the Hessian


class _Inverse(NamedTuple):
    matrix: Array
    is_flat: Array
    is_convex: Array


class _State(NamedTuple):
    best: Array  # a packed `Refined`
    trial: Array
    active: Array
    steps: Array


def refine(expand: Expand, x: Array, active: Array, held: Array, flat_share: float) -> Refined:
    """Take Newton's steps from ``x``, which comparing values has found to half the digits.

    ``expand`` gives the true Hessian. A direction is flat if its curvature is under ``flat_share``
    of the value. A lane that is not ``active`` gets zeros.
    """
    size = len(x)
    eps = float(jnp.finfo(x.dtype).eps)
    last_step = min(eps**0.45, _LAST_STEP)  # whose square is near the rounding
    rounding = eps**0.6  # of a value that is a long sum

    def advance(state: _State) -> _State:
        here = unpack(Expansion, expand(state.trial, state.active), size)
        inverse = _invert(symmetric(here.curvature, size), held, flat_share * here.value)
        step = (inverse.matrix * here.gradient).sum(axis=1)
        length = abs(step).max(axis=0)
        is_last = length <= last_step
        found = Refined(
            value=here.value,
            flat=inverse.is_flat,
            proven=inverse.is_convex & ~inverse.is_flat & is_last,
            x=state.trial - jnp.where(is_last, step, 0),
            inverse=inverse.matrix,
        )
        # Beyond a corner of the objective, a step can lead uphill.
        is_downhill = here.value <= unpack(Refined, state.best, size).value * (1 + rounding)
        is_taken = state.active & ((state.steps == 0) | is_downhill)
        goes_on = is_taken & ~is_last & (length < _LONGEST_STEP)
        return _State(
            best=jnp.where(is_taken, pack(found), state.best),
            trial=jnp.where(goes_on, state.trial - step, state.trial),
            active=goes_on,
            steps=state.steps + 1,
        )

    def any_at_work(state: _State) -> Array:
        return state.active.any() & (state.steps < _MOST_STEPS)

    zeros = jnp.zeros((packed_rows(Refined, size), len(active)), x.dtype)
    last = lax.while_loop(any_at_work, advance, _State(zeros, x, active, jnp.int32(0)))
    return unpack(Refined, last.best, size)


def _invert(hessian: Array, held: Array, flat: Array) -> _Inverse:
    """Invert each lane's Hessian, but for ``held`` unknowns and curvatures under ``flat``.

    The data do not determine the solution along those, so it is taken to stay put.
    """
    is_moving = ~held & ~held[:, None]
    hessian = jnp.where(is_moving & jnp.isfinite(hessian), hessian, 0)
    eigen = jnp.linalg.eigh(hessian.T, symmetrize_input=False)
    directions = eigen.eigenvectors.T
    # Only at a corner of the objective can a minimum curve downwards.
    curvature = abs(eigen.eigenvalues.T)
    rounding = 4 * jnp.finfo(hessian.dtype).eps * curvature.max(axis=0)
    is_firm = curvature > jnp.maximum(flat, rounding)
    weights = jnp.where(is_firm, 1 / jnp.where(is_firm, curvature, 1), 0)
    inverse = (directions[:, None] * directions[:, :, None] * weights[:, None, None]).sum(axis=0)
    return _Inverse(
        matrix=jnp.where(is_moving, inverse, 0),
        is_flat=~is_firm.all(axis=0),
        is_convex=eigen.eigenvalues[:, 0] > 0,
    )
