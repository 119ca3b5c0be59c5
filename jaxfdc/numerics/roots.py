"""Finding the bracketed roots of many scalar equations at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Elementwise = Callable[[Array], Array]

MAX_STEPS = 200  # every second step at least halves the move, so float64 is exhausted before this


class _Search(NamedTuple):
    x: Array
    lower: Array
    upper: Array
    last_move: Array
    move_before: Array
    done: Array
    steps: Array


def find_root(
    rising: Elementwise,
    lower: Array,
    upper: Array,
    start: Array | None = None,
    steps: Array | int = MAX_STEPS,
) -> Array:
    """Solve ``rising(x) = 0`` for each element, given a change of sign from minus to plus.

    Newton's method, with a bisection whenever its step leaves the bracket or stops shrinking. With
    no change of sign it ends at the nearer end. The tolerance is relative to ``max(|x|, 1)``, so
    solve for the logarithm of a quantity that can be tiny. An element stays put once it is solved,
    so it does not depend on its neighbours. The result has implicit derivatives of any order with
    respect to all that ``rising`` closes over. ``lower`` and ``upper`` have the result's shape.
    """
    lower, upper = lax.stop_gradient((lower, upper))
    start = (lower + upper) / 2 if start is None else jnp.clip(start, lower, upper)

    def solve(function: Elementwise, x: Array) -> Array:
        width = upper - lower
        first = _Search(x, lower, upper, width, 2 * width, ~(width > 0), jnp.int32(0))
        return lax.while_loop(
            lambda s: ~s.done.all() & (s.steps < steps), lambda s: _step(function, s), first
        ).x

    def divide_by_slope(linear: Elementwise, value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope == 0, jnp.inf, slope)

    return lax.custom_root(rising, lax.stop_gradient(start), solve, divide_by_slope)


def _step(rising: Elementwise, s: _Search) -> _Search:
    value, slope = jax.jvp(rising, (s.x,), (jnp.ones_like(s.x),))
    lower = jnp.where(value < 0, s.x, s.lower)
    upper = jnp.where(value > 0, s.x, s.upper)
    move = jnp.where(value == 0, 0, -value / slope)
    trusted = (s.x + move >= lower) & (s.x + move <= upper) & (2 * abs(move) <= s.move_before)
    trusted &= jnp.isfinite(slope) | (value == 0)
    move = jnp.where(trusted, move, (lower + upper) / 2 - s.x)
    # Newton's error squares, so a step of eps^(3/4) leaves none, yet is above rounding noise.
    eps = float(jnp.finfo(s.x.dtype).eps)
    small = abs(move) <= jnp.where(trusted, eps**0.75, 2 * eps) * jnp.maximum(abs(s.x), 1)
    x = jnp.where(s.done, s.x, jnp.where(jnp.isnan(value), jnp.nan, s.x + move))
    done = s.done | small | jnp.isnan(x)
    return _Search(x, lower, upper, abs(move), s.last_move, done, s.steps + 1)
