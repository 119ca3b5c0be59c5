"""The empirical curves of resampled records, exactly, without sorting any of them.

The record is sorted once and cut into stretches. A replicate's days below a stretch are a weighted
sum over the years, so bisection finds the one that holds a rank. Only that is walked day by day.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.curves.positions import rank_at
from jaxfdc.numerics.arrays import take

_HALVINGS = 9  # of 512 stretches. A halving costs as much as a walk of some ten days.
_STRETCHES = 1 << _HALVINGS


def by_flow(flows: Array, year: Array) -> tuple[Array, Array]:
    """One gauge's valid flows in ascending order, with negative ones as 0, and the year of each.

    Infinity follows the last of them.
    """
    keys = jnp.where(jnp.isnan(flows), jnp.inf, jnp.where(flows > 0, flows, 0))
    # Numbers that are not negative have the order of their bits, which a CPU compares faster.
    bits = lax.bitcast_convert_type(keys, f"int{8 * keys.dtype.itemsize}")
    bits, year = lax.sort((bits, year), num_keys=1, is_stable=False)
    return lax.bitcast_convert_type(bits, keys.dtype).astype(jnp.float64), year


def replicate_quantiles(
    ordered: Array, year: Array, repeats: Array, exceedance: Array, alpha: Array
) -> Array:
    """Replicate x exceedance, level beyond a replicate's ends.

    ``ordered`` and ``year`` are as ``by_flow`` gives them, in a multiple of 512 slots. ``repeats``
    is how often each replicate has each year.
    """
    replicates, years = repeats.shape
    length = len(ordered) // _STRETCHES
    is_valid = (ordered < jnp.inf).astype(jnp.int32)
    stretch = jnp.arange(len(ordered)) // length
    days = jnp.zeros((_STRETCHES, years), jnp.int32).at[stretch, year].add(is_valid)
    days_below = jnp.cumulative_sum(days, axis=0, dtype=jnp.int32, include_initial=True)

    n = (repeats * days_below[-1]).sum(axis=1, keepdims=True).astype(ordered.dtype)
    place = jnp.clip(n - rank_at(exceedance, n, alpha), 0, n - 1)  # type: ignore[arg-type]
    rank = jnp.hstack([jnp.floor(place), jnp.ceil(place)]).astype(jnp.int32)  # from the lowest, 0

    def halve(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        first, passed = carry
        tried = first + (_STRETCHES // 2 >> turn).astype(first.dtype)
        below = (take(days_below, tried) * repeats[:, None]).sum(axis=-1, dtype=jnp.int32)
        return jnp.where(below <= rank, tried, first), jnp.where(below <= rank, below, passed)

    first, passed = lax.fori_loop(0, _HALVINGS, halve, (0 * rank, 0 * rank))
    own_years = years * jnp.arange(replicates, dtype=jnp.int32)[:, None]

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        day, passed = carry
        through = passed + take(repeats.ravel(), own_years + take(year, day))
        is_beyond = through <= rank
        return jnp.where(is_beyond, day + 1, day), jnp.where(is_beyond, through, passed)

    day, _ = lax.fori_loop(0, length - 1, step, (first * length, passed))
    low, high = jnp.split(take(ordered, day), 2, axis=1)
    return low + place % 1 * (high - low)
