"""Minimising many small problems at once by Levenberg-Marquardt, each within a box.

Each problem is a lane. Lanes are the trailing axes of every array, and unknowns the leading one,
so that all arithmetic runs along contiguous memory. A lane that has finished stays as it is, which
makes its result independent of the others.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.numerics.arrays import folded, take
from jaxfdc.numerics.expansions import Expand, Expansion
from jaxfdc.numerics.linear import on_diagonal, solve_positive, symmetric
from jaxfdc.numerics.packing import packed_rows, unpack

STEP_LIMIT = 2.0  # in any unknown. For a logarithm that is a factor of 7.
_QUADRATIC_CHANGE = 0.03  # of the value, over a step that is short enough to learn curvature from
_LEAST_COSINE_SQUARED = 1e-4  # between step and error, under which a rank-one update blows up

_ACTIVE, _CONVERGED, _JOINED, _STOPPED = np.arange(4, dtype=np.int32)


class Race(NamedTuple):
    """Lanes that solve one problem from several starts, of which only the best matters."""

    first: Array  # for each lane, the first lane of its problem
    # A lane that trails the first has converged once a step makes up less than this share.
    hopeless: ArrayLike
    # It has joined the first, and stops, once a step leaves less than this share of the squared
    # distance between them. With NaN or None it never does.
    joining: ArrayLike | None


class Solution(NamedTuple):
    """The lowest point that each lane has found."""

    x: Array
    packed: Array  # its `Expansion`
    damping: Array  # stays large where the objective has a corner at the solution
    fate: Array

    @property
    def expansion(self) -> Expansion:
        return unpack(Expansion, self.packed, len(self.x))

    @property
    def value(self) -> Array:
        return self.packed[0]

    @property
    def curvature(self) -> Array:
        return symmetric(self.expansion.curvature, len(self.x))

    @property
    def active(self) -> Array:
        return self.fate == _ACTIVE

    @property
    def converged(self) -> Array:
        return self.fate == _CONVERGED

    @property
    def joined(self) -> Array:
        return self.fate == _JOINED


class _Trial(NamedTuple):
    x: Array
    promised: Array  # the fall in value that the quadratic model predicts, or NaN if it has none


class _State(NamedTuple):
    best: Solution
    trial: _Trial
    rounds: Array
    missing: Array | None  # the secant estimate of the curvature that J'J lacks


def levenberg_marquardt(
    expand: Expand,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
    damping: ArrayLike = 1e-3,
    floor: ArrayLike = 0.0,
    secant: Array | bool = False,
    race: Race | None = None,
) -> Solution:
    """Descend from ``start`` until a step promises less than ``tolerance * (|value| + floor)``.

    If ``expand`` gives a true Hessian, this is a damped Newton method. With ``secant``, the
    curvature that J'J lacks is learnt along the way. A lane whose start is NaN is idle. It, and a
    lane with no finite value, ends with an infinite value.
    """

    def advance(state: _State) -> _State:
        at_trial = expand(state.trial.x, state.best.active)
        best = _accept_or_reject(state, at_trial)
        curvature = best.curvature
        missing = state.missing
        if missing is not None:
            missing = jnp.where(secant, _learn_curvature(missing, state, at_trial), 0)
            curvature += missing
        trial = _damped_step(best, curvature, lower, upper)
        fate = _fate(best, trial, tolerance * (abs(best.value) + floor), race)
        return _State(best._replace(fate=fate), trial, state.rounds + 1, missing)

    def any_at_work(state: _State) -> Array:
        # The second row is never read: XLA makes one kernel of two rows, and three of one.
        met = folded(state.best.fate.ravel()) == np.array([[_ACTIVE], [_STOPPED]])
        return met.any(axis=(0, 2))[0] & (state.rounds <= max_steps)

    first = _first_state(jnp.clip(start, lower, upper), damping, learns=secant is not False)
    return lax.while_loop(any_at_work, advance, first).best


def _first_state(start: Array, damping: ArrayLike, *, learns: bool) -> _State:
    """Make the start the first trial, which any finite value there will have accepted."""
    size = len(start)
    lanes = start.shape[1:]
    unknown = jnp.zeros((packed_rows(Expansion, size), *lanes), start.dtype).at[0].set(jnp.inf)
    fate = jnp.where(jnp.isnan(start).any(axis=0), _STOPPED, _ACTIVE)
    damping = jnp.full(lanes, damping, start.dtype)
    return _State(
        best=Solution(start, unknown, damping, fate),
        trial=_Trial(start, promised=damping),  # any positive number, as the fall is infinite
        rounds=jnp.int32(0),
        missing=jnp.zeros((size, size, *lanes), start.dtype) if learns else None,
    )


def _accept_or_reject(state: _State, at_trial: Array) -> Solution:
    """Keep the trial if it is lower, and set the damping by how well the fall was predicted."""
    best = state.best
    fall = best.value - unpack(Expansion, at_trial, len(best.x)).value
    is_better = best.active & (fall > 0) & jnp.isfinite(at_trial).all(axis=0)
    gain = jnp.where(is_better, fall / state.trial.promised, 0)
    # Nielsen's rule, but down to a tenth: most descents are over within ten steps.
    factor = jnp.maximum(0.1, 1 - (2 * jnp.minimum(gain, 1) - 1) ** 3)
    least = 16 * jnp.finfo(gain.dtype).eps
    lowered = jnp.maximum(best.damping * jnp.where(gain < 0, 2, factor), least)
    # From next to nothing, eightfold rises would take many trials to have any effect.
    raised = jnp.maximum(8 * best.damping, jnp.minimum(1e3 * best.damping, 1e-4))
    return Solution(
        x=jnp.where(is_better, state.trial.x, best.x),
        packed=jnp.where(is_better, at_trial, best.packed),
        damping=jnp.where(best.active, jnp.where(is_better, lowered, raised), best.damping),
        fate=best.fate,
    )


def _learn_curvature(missing: Array, state: _State, at_trial: Array) -> Array:
    """Make a symmetric rank-one update, so that the model explains the last change of gradient.

    Gauss-Newton converges only linearly where residuals are large. The estimate is dropped while
    steps are too long for a quadratic to hold, and when it has spoilt the system.
    """
    best = state.best
    size = len(best.x)
    step = state.trial.x - best.x
    change = unpack(Expansion, at_trial - best.packed, size)
    both_ends = unpack(Expansion, at_trial + best.packed, size)
    curvature = symmetric(both_ends.curvature, size) / 2 + missing
    error = change.gradient - (curvature * step).sum(axis=1)
    along = (error * step).sum(axis=0)
    is_sound = along**2 > _LEAST_COSINE_SQUARED * (error**2).sum(axis=0) * (step**2).sum(axis=0)
    update = jnp.where(is_sound, error[:, None] * error / along, 0)
    is_short = abs(change.value) < _QUADRATIC_CHANGE * best.value
    is_usable = is_short & (state.trial.promised > 0) & jnp.isfinite(along)
    return jnp.where(is_usable, missing + update, 0)


def _damped_step(best: Solution, curvature: Array, lower: Array, upper: Array) -> _Trial:
    """Solve the damped normal equations for the unknowns that no wall of the box holds."""
    gradient = best.expansion.gradient
    diagonal = on_diagonal(curvature)
    is_held = ((best.x <= lower) & (gradient >= 0)) | ((best.x >= upper) & (gradient <= 0))
    tiny = jnp.finfo(best.x.dtype).tiny ** 0.25  # products of pivots must not underflow
    # The term in the gradient limits the step along a flat unknown, and vanishes at the optimum.
    ridge = best.damping * abs(curvature) + abs(gradient) / STEP_LIMIT + tiny
    damped = curvature + jnp.where(diagonal, ridge, 0)
    system = jnp.where(is_held[:, None] | is_held, diagonal, damped)
    step = solve_positive(system, jnp.where(is_held, 0, -gradient))
    step = step / jnp.maximum(abs(step).max(axis=0) / STEP_LIMIT, 1)
    # This is -2 gradient' step - step' curvature step, as one sum and so one kernel.
    terms = step[:, None] * (-2 / len(step) * gradient[:, None] - curvature * step)
    promised = terms.sum(axis=(0, 1))
    x = jnp.where(jnp.isnan(promised), best.x, jnp.clip(best.x + step, lower, upper))
    return _Trial(x, promised)


def _fate(best: Solution, trial: _Trial, negligible: ArrayLike, race: Race | None) -> Array:
    """Decide which of the active lanes have converged, joined another, or failed."""
    if race is not None:
        behind = jnp.fmax(best.value - take(best.value, race.first), 0)
        negligible += race.hopeless * behind
    has_converged = (trial.promised <= negligible) & (trial.promised >= 0)
    fate = jnp.where(has_converged, _CONVERGED, best.fate)
    if race is not None and race.joining is not None:
        has_joined = (behind > 0) & _closes_in(best, trial.x, race.first, race.joining)
        fate = jnp.where(has_joined, _JOINED, fate)
    fate = jnp.where(jnp.isfinite(best.value), fate, _STOPPED)
    return jnp.where(best.active, fate, best.fate)


def _closes_in(best: Solution, trial: Array, first: Array, joining: ArrayLike) -> Array:
    """Tell whether a lane's step ends much nearer to where that of its ``first`` lane does."""
    goal = take(trial.T, first).T
    curvature = best.curvature
    before = curvature * (best.x - goal) * (best.x - goal)[:, None]
    after = curvature * (trial - goal) * (trial - goal)[:, None]
    return (after - joining * before).sum(axis=(0, 1)) < 0
