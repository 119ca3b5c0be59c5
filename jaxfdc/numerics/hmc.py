"""Sampling by Hamiltonian Monte Carlo on BlackJAX's kernel, with all chains in step.

Under ``vmap``, NUTS makes every chain wait for the longest trajectory. Here the chains share one
step size and one trajectory length, which is jittered about a quarter turn: in whitened
coordinates, that takes a Gaussian to an independent point.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.numerics.chains import Chains, LogDensity

if TYPE_CHECKING:
    from blackjax.adaptation.step_size import DualAveragingAdaptationState
    from blackjax.mcmc.hmc import HMCState

MAX_LEAPS = 32  # so that one gauge with a tiny step does not hold up its batch
MAX_STEP_SIZE = 1.2  # the leapfrog is unstable from 2 on, even for a unit Gaussian
_GOLDEN = (math.sqrt(5) - 1) / 2


class _State(NamedTuple):
    now: "HMCState"
    tuning: "DualAveragingAdaptationState"
    kept: Chains


def hmc(
    log_density: LogDensity,
    key: Array,
    start: Array,
    warmup: int,
    draws: int,
    thin: int | Array = 1,
) -> Chains:
    """Keep one state in every ``thin``: ``warmup`` of them to tune the step on, and then ``draws``.

    ``start`` is row x chain x coordinate, and the chains begin at its last row. Coordinates should
    be scaled so that the target is about one unit wide. A larger ``thin`` marks a harder target, so
    it also asks for a higher acceptance, and thus for shorter steps.
    """
    import blackjax  # slow to import
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    _, chains, size = start.shape
    kernel = blackjax.hmc.build_kernel()
    begin_tuning, tune, _ = dual_averaging_adaptation(1 - 0.15 / jnp.asarray(thin, start.dtype))

    def transition(index: Array, state: _State) -> _State:
        row = index // thin - warmup
        log_step = jnp.where(row < 0, state.tuning.log_step_size, state.tuning.log_step_size_avg)
        step_size = jnp.minimum(jnp.exp(log_step), MAX_STEP_SIZE)
        length = (math.pi / 2 * (0.6 + 0.8 * (index * _GOLDEN % 1))).astype(start.dtype)
        leaps = jnp.clip(jnp.ceil(length / step_size).astype(int), 1, MAX_LEAPS)
        step_size = jnp.minimum(step_size, length / leaps)
        now, info = jax.vmap(
            lambda k, one: kernel(k, one, log_density, step_size, jnp.ones_like(start[0, 0]), leaps)
        )(jax.random.split(jax.random.fold_in(key, index), chains), state.now)

        # The harmonic mean gives a stuck chain the say that it needs to get free.
        tuned = tune(state.tuning, 1 / (1 / jnp.maximum(info.acceptance_rate, 0.05)).mean())
        slot = jnp.maximum(row, 0)
        kept = state.kept
        divergent = kept.divergent[slot] | (info.is_divergent & (row >= 0))
        return _State(
            now,
            jax.tree.map(lambda new, old: jnp.where(row < 0, new, old), tuned, state.tuning),
            Chains(
                kept.position.at[slot].set(now.position),
                kept.log_density.at[slot].set(now.logdensity),
                kept.divergent.at[slot].set(divergent),
                kept.acceptance + (row >= 0) * info.acceptance_rate.mean() / (draws * thin),
            ),
        )

    first = _State(
        jax.vmap(lambda x: blackjax.hmc.init(x, log_density))(start[-1]),
        begin_tuning(jnp.asarray(0.3, start.dtype)),
        Chains(
            jnp.zeros((draws, chains, size), start.dtype),
            jnp.zeros((draws, chains), start.dtype),
            jnp.zeros((draws, chains), bool),
            jnp.zeros((), start.dtype),
        ),
    )
    return lax.fori_loop(0, (warmup + draws) * thin, transition, first).kept
