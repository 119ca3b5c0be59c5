"""Sampling by DREAM: differential evolution Metropolis with adapted subspace crossover.

A jump is the difference of two past states, in a random subset of the coordinates. The archive of
past states, the crossover odds and the removal of outliers all stop changing when warm-up ends.
From then on each chain is an independent Metropolis chain with a fixed symmetric proposal, so the
target is exactly stationary. It also lets the jumps of many steps be drawn at once.

Vrugt et al. (2009), Int. J. Nonlinear Sci. Numer. Simul. 10, 273-290. The archive is that of
ter Braak and Vrugt (2008), Statistics and Computing 18, 435-446.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.numerics.chains import Chains, LogDensity

SWEEP = 50  # steps between adaptations
CROSSOVERS = 3  # a jump moves each coordinate with a chance of 1/3, 2/3 or 1
UNIT_JUMPS = 0.2  # the share of whole differences, which carry a chain from one mode to another
# Chains that agree closely have a tiny interquartile range, which alone would cull a lesser mode.
OUTLIER_GAP = 5.0


class _Point(NamedTuple):
    position: Array
    log_density: Array


class _State(NamedTuple):
    now: _Point
    history: _Point
    travelled: Array  # for each crossover, the sum of squared standardised moves
    tried: Array
    accepted: Array


def dream(
    log_density: LogDensity,
    key: Array,
    start: Array,
    warmup: int,
    draws: int,
    thin: int | Array = 1,
) -> Chains:
    """Keep one state in every ``thin``: ``warmup`` of them to adapt on, and then ``draws``.

    ``start`` is row x chain x coordinate. It is the first archive, and its last row is where the
    chains begin. Coordinates should be scaled so that the target is about one unit wide.
    """
    seeded, chains, _ = start.shape
    evaluate = jax.vmap(log_density)
    rows = seeded + warmup + draws

    def step(now: _Point, move: tuple[Array, Array]) -> tuple[_Point, tuple[_Point, Array]]:
        jump, threshold = move
        trial = _Point(now.position + jump, evaluate(now.position + jump))
        taken = trial.log_density > now.log_density + threshold
        now = _choose(taken, trial, now)
        return now, (now, taken)

    def sweep(index: Array, state: _State) -> _State:
        steps = index * SWEEP + jnp.arange(SWEEP)
        filled = seeded + jnp.minimum(steps[0] // thin, warmup)
        odds = state.travelled / state.tried
        jumps, crossover, thresholds = _propose(
            jax.random.fold_in(key, index), state.history.position, filled, odds + 0.1 * odds.sum()
        )
        now, visited = lax.scan(step, state.now, (jumps, thresholds))
        path, taken = visited

        row = seeded + steps // thin
        stored = jnp.where((steps + 1) % thin == 0, row, rows)
        history = jax.tree.map(
            lambda old, new: old.at[stored].set(new, mode="drop"), state.history, path
        )
        adapting = row[-1] < seeded + warmup
        spread = jumps.var(axis=(0, 1))
        moved = taken * (jumps**2 / spread).sum(axis=-1)
        used = adapting & (crossover[..., None] == jnp.arange(CROSSOVERS))
        counted = (row >= seeded + warmup) & (row < rows)
        level = path.log_density.mean(axis=0)
        best = jax.tree.map(lambda array: array[jnp.argmax(level)], now)
        return _State(
            now=_choose(adapting & _is_outlier(level), best, now),
            history=history,
            travelled=state.travelled + (used * moved[..., None]).sum(axis=(0, 1)),
            tried=state.tried + used.sum(axis=(0, 1), dtype=start.dtype),
            accepted=state.accepted + (taken & counted[:, None]).sum(dtype=start.dtype),
        )

    archive = jnp.pad(start, ((0, warmup + draws), (0, 0), (0, 0)))
    first = _State(
        now=_Point(start[-1], evaluate(start[-1])),
        history=_Point(archive, jnp.zeros((rows, chains), start.dtype)),
        travelled=jnp.ones(CROSSOVERS, start.dtype),
        tried=jnp.ones(CROSSOVERS, start.dtype),
        accepted=jnp.zeros((), start.dtype),
    )
    last = lax.fori_loop(0, ((warmup + draws) * thin + SWEEP - 1) // SWEEP, sweep, first)
    position, density = (array[-draws:] for array in last.history)
    acceptance = last.accepted / (draws * chains * thin)
    return Chains(position, density, jnp.zeros((draws, chains), bool), acceptance)


def _propose(key: Array, archive: Array, filled: Array, odds: Array) -> tuple[Array, Array, Array]:
    """For each step and chain: its jump, its crossover (-1 for a unit jump) and its threshold."""
    _, chains, size = archive.shape
    uniform = jax.random.uniform(key, (5 + 3 * size, SWEEP, chains), archive.dtype)
    pair = uniform[:2]
    (kind, unit, luck) = uniform[2:5]
    pick, stretch, nudge = jnp.moveaxis(uniform[5:].reshape(3, size, SWEEP, chains), 1, -1)

    # The older half of the archive is forgotten, as the chains were then still on their way.
    oldest = filled // 2 * chains
    count = (filled - filled // 2) * chains
    one = (pair[0] * count).astype(int)
    other = (one + 1 + (pair[1] * (count - 1)).astype(int)) % count
    states = archive.reshape(-1, size)
    difference = states[oldest + one] - states[oldest + other]

    crossover = (kind[..., None] * odds.sum() > jnp.cumsum(odds)[:-1]).sum(axis=-1)
    moving = pick * CROSSOVERS < crossover[..., None] + 1
    moving |= pick == pick.min(axis=-1, keepdims=True)
    scale = 2.38 * lax.rsqrt(2 * moving.sum(axis=-1, keepdims=True, dtype=archive.dtype))
    whole = unit < UNIT_JUMPS
    scale = jnp.where(whole[..., None], 1, moving * scale * (0.9 + 0.2 * stretch))
    return scale * difference + 1e-6 * (nudge - 0.5), jnp.where(whole, -1, crossover), jnp.log(luck)


def _is_outlier(level: Array) -> Array:
    """Whether each chain's mean log density is far below the lower quartile of them all."""
    ranked = jnp.sort(level)
    low = ranked[len(level) // 4]
    high = ranked[-1 - len(level) // 4]
    return jnp.isneginf(level) | (level < low - jnp.maximum(2 * (high - low), OUTLIER_GAP))


def _choose(where: Array, new: _Point, old: _Point) -> _Point:
    return _Point(
        jnp.where(where[:, None], new.position, old.position),
        jnp.where(where, new.log_density, old.log_density),
    )
