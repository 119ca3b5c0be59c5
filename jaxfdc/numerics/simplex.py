"""Minimising many small problems at once by Nelder-Mead, for objectives with corners.

Each lane is a state machine that asks for one value a round, so lanes in different phases share
one batched evaluation and none computes a branch that it does not take.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

# Phases from 0 up evaluate that vertex, at the start and after the simplex has shrunk.
_REFLECT, _EXPAND, _CONTRACT = -1, -2, -3


class SimplexSolution(NamedTuple):
    x: Array
    value: Array
    converged: Array


class _Lane(NamedTuple):
    vertices: Array
    values: Array
    phase: Array
    trial: Array
    converged: Array


class _State(NamedTuple):
    lanes: _Lane
    rounds: int


def nelder_mead(
    objective: Callable[[Array, Array], Array],
    start: Array,
    size: ArrayLike,
    *,
    tolerance: ArrayLike,
    max_evaluations: int,
) -> SimplexSolution:
    """Descend from a simplex of edge ``size`` until its values agree to ``tolerance``, relatively.

    ``start`` is parameter x lane, and NaN in idle lanes. ``objective`` takes such an array and the
    lanes still at work. It may give NaN or infinity where a point is not allowed.
    """
    count, lanes = start.shape
    vertices = start + size * jnp.eye(count + 1, count, k=-1, dtype=start.dtype)[..., None]
    values = jnp.full((count + 1, lanes), jnp.inf, start.dtype)
    idle = jnp.isnan(start).any(axis=0)
    first = _Lane(vertices, values, jnp.zeros(lanes, jnp.int32), start, idle)
    step = jax.vmap(partial(_step, tolerance=tolerance), in_axes=-1, out_axes=-1)

    def advance(state: _State) -> _State:
        lanes = state.lanes
        value = objective(lanes.trial, ~lanes.converged)
        moved = step(lanes, jnp.where(jnp.isnan(value), jnp.inf, value))
        kept = jax.tree.map(partial(jnp.where, lanes.converged), lanes, moved)
        return _State(kept, state.rounds + 1)

    def any_at_work(state: _State) -> Array:
        return ~state.lanes.converged.all() & (state.rounds < max_evaluations)

    last = lax.while_loop(any_at_work, advance, _State(first, 0)).lanes
    best = jnp.take_along_axis(last.vertices, last.values.argmin(axis=0)[None, None], axis=0)[0]
    return SimplexSolution(best, last.values.min(axis=0), last.converged & ~idle)


def _step(lane: _Lane, value: Array, tolerance: ArrayLike) -> _Lane:
    """Take in the value at the trial, and choose the next trial.

    A trial that beats the vertex it competes with replaces it at once. An expansion or contraction
    then goes on from that vertex, which gives the textbook points with no further state.
    """
    vertices = lane.vertices
    values = lane.values
    phase = lane.phase
    index = jnp.arange(len(values))

    def pick(rows: Array, row: Array) -> Array:
        return jnp.where((index == row)[:, None], rows, 0).sum(axis=0)

    def along(rows: Array, row: Array, factor: ArrayLike) -> Array:
        vertex = pick(rows, row)
        centroid = (rows.sum(axis=0) - vertex) / (len(rows) - 1)
        return centroid + factor * (vertex - centroid)

    building = phase >= 0
    rival = jnp.where(
        building, phase, jnp.where(phase == _EXPAND, values.argmin(), values.argmax())
    )
    better = building | (value < jnp.where(index == rival, values, 0).sum())
    expand = (phase == _REFLECT) & (value < values.min())
    contract = (phase == _REFLECT) & (value >= jnp.where(index == rival, -jnp.inf, values).max())
    shrink = (phase == _CONTRACT) & ~better

    replaced = better & (index == rival)
    vertices = jnp.where(replaced[:, None], lane.trial, vertices)
    values = jnp.where(replaced, value, values)
    vertices = jnp.where(shrink, (vertices + pick(vertices, values.argmin())) / 2, vertices)

    phase = jnp.where(building & (phase < len(values) - 1), phase + 1, _REFLECT)
    phase = jnp.where(shrink, 0, jnp.where(expand, _EXPAND, jnp.where(contract, _CONTRACT, phase)))
    mover = jnp.where(phase >= 0, phase, jnp.where(phase == _REFLECT, values.argmax(), rival))
    factor = jnp.where(phase >= 0, 1, jnp.where(expand, 2, jnp.where(contract, 0.5, -1)))
    collapsed = abs(vertices - vertices[0]).max() <= 64 * jnp.finfo(value.dtype).eps
    level = values.max() - values.min() <= tolerance * abs(values.min())
    converged = (phase == _REFLECT) & (level | collapsed) & jnp.isfinite(values.min())
    return _Lane(vertices, values, phase, along(vertices, mover, factor), converged)
