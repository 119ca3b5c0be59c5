"""Linear regression on values censored from below (Tobit), many problems at a time."""

from collections import defaultdict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.positions import Floats
from jaxfdc.numerics.linear import solve_positive_in_loop

WIDTH = 7  # an intercept and up to six predictors
_FEWEST_ROWS = 80  # and eight times as many at each step, so that few shapes are compiled
_ROWS_PER_BLOCK = 5120
_ROW_BYTES = 500
_MOST_STEPS = 60
_RIDGE = 1e-8  # keeps padding at zero, and the optimum finite where a plane separates the zeros


class Problem(NamedTuple):
    design: Floats  # the first column is ones
    values: Floats  # those censored hold their limit
    censored: NDArray[np.bool_]


def fit_tobit(problems: list[Problem]) -> list[Floats]:
    """The maximum-likelihood coefficients of each problem."""
    by_rows = defaultdict(list)
    for index, problem in enumerate(problems):
        rows = _FEWEST_ROWS
        while rows < len(problem.values):
            rows *= 8
        by_rows[rows].append(index)
    found: dict[int, Floats] = {}
    for rows, indices in by_rows.items():

        def solve(block: NDArray[np.intp], rows: int = rows) -> Array:
            return compiled(_solve)(*_padded([problems[index] for index in block], rows))

        size = batch_size(_ROW_BYTES * rows, len(indices), host=max(_ROWS_PER_BLOCK // rows, 1))
        solved = map_rows(solve, np.array(indices), size)
        found |= zip(indices, solved, strict=True)
    return [found[index][: problem.design.shape[1]] for index, problem in enumerate(problems)]


def _padded(problems: list[Problem], rows: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    design, values = np.zeros((len(problems), rows, WIDTH)), np.zeros((len(problems), rows))
    censored = np.zeros(values.shape, bool)
    for index, problem in enumerate(problems):
        count, width = problem.design.shape
        design[index, :count, :width], values[index, :count], censored[index, :count] = problem
    return design, values, censored


@jax.vmap
def _solve(design: Array, values: Array, censored: Array) -> Array:
    """Newton's method in (coefficients, 1) / sigma, where the problem is convex."""
    real = design[:, 0] > 0
    centre = values.sum() / real.sum()
    # Each row times the unknowns is that value's standardised residual.
    rows = jnp.column_stack([-design, jnp.where(real, values - centre, 0)])
    exact = (real & ~censored).sum()
    last = jnp.eye(WIDTH + 1)[-1]

    def loss_and_step(unknowns: Array) -> tuple[Array, Array, Array]:
        residual, precision = rows @ unknowns, unknowns[-1]
        log_below = log_ndtr(residual)
        hazard = jnp.exp(-(residual**2) / 2 - log_below) / np.sqrt(2 * np.pi)
        loss = jnp.where(censored, -log_below, residual**2 / 2).sum() - exact * jnp.log(precision)
        slope = jnp.where(censored, -hazard, residual) @ rows - last * exact / precision
        slope += _RIDGE * unknowns
        bend = jnp.where(censored, hazard * (hazard + residual), 1)
        hessian = (rows.T * bend) @ rows + jnp.diag(last * exact / precision**2 + _RIDGE)
        step = -solve_positive_in_loop(hessian, slope[:, None])[:, 0]
        return loss + _RIDGE * unknowns @ unknowns / 2, step, -step @ slope

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        unknowns, loss, step, gain, count = state
        trial = (unknowns + step, *loss_and_step(unknowns + step))
        better = trial[1] <= loss  # false for the NaN of a negative sigma
        halved = (unknowns, loss, step / 2, gain / 2)
        return *(jnp.where(better, a, b) for a, b in zip(trial, halved, strict=True)), count + 1

    with jax.default_matmul_precision("highest"):
        endless = jnp.array(jnp.inf)
        start: tuple[Array, ...] = (jnp.zeros(WIDTH + 1), endless, last, endless, jnp.array(0))
        unknowns, *_ = jax.lax.while_loop(
            lambda state: (state[3] > 1e-9) & (state[4] < _MOST_STEPS), advance, start
        )
    return (unknowns[:-1] / unknowns[-1]).at[0].add(centre)
