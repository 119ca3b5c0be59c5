"""Sorting quickly, with a derivative that treats equal values alike."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.numerics.arrays import take


class Places(NamedTuple):
    """Where values lie once they are sorted. Equal ones form a group."""

    first: Array  # for each value, the first place of its group
    sizes: Array  # for each place, the size of the group that starts there, or 0
    leaders: Array  # for each place, the first of its group


@jax.custom_jvp
def sort(values: Array) -> Array:
    """Sort a 1-D array of floats without NaN.

    Sorting has a corner wherever two values are equal. There each of them gets the mean of the
    derivatives of the places that they share, so the result does not depend on their order.
    """
    # On the CPU, XLA sorts plain integers four times as fast as floats, or pairs with an index.
    integer = jnp.dtype(f"int{8 * values.dtype.itemsize}")
    keys = _mirror_negatives(lax.bitcast_convert_type(values, integer))
    return lax.bitcast_convert_type(
        _mirror_negatives(lax.sort(keys, is_stable=False)), values.dtype
    )


@sort.defjvp
def _sort_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    ordered = sort(*primals)
    return ordered, _shared(*tangents, places_of(*lax.stop_gradient((*primals, ordered))))


@jax.custom_jvp
def as_sorted(values: Array, ordered: Array, places: Places) -> Array:
    """Give ``sort(values)`` with its derivative, where the order is known."""
    return ordered


as_sorted.defjvp(lambda primals, tangents: (as_sorted(*primals), _shared(tangents[0], primals[2])))


def places_of(values: Array, ordered: Array) -> Places:
    """Find where each value lies among the same values in order."""
    first = _count_below(ordered, values)
    sizes = jnp.zeros_like(first).at[first].add(1, mode="promise_in_bounds")
    return Places(first, sizes, _leaders(sizes))


def _shared(tangent: Array, places: Places) -> Array:
    totals = jnp.zeros_like(tangent).at[places.first].add(tangent, mode="promise_in_bounds")
    return take(totals / jnp.maximum(places.sizes, 1).astype(totals.dtype), places.leaders)


def _mirror_negatives(bits: Array) -> Array:
    """Makes the bits of floats rise with their value. It is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _count_below(ordered: Array, values: Array) -> Array:
    """``searchsorted`` for members of ``ordered``, which with one index a value takes a third."""
    halvings = (len(ordered) - 1).bit_length()
    padded = jnp.pad(ordered, (0, 2**halvings - len(ordered)), constant_values=jnp.inf)

    def narrow(below: Array, width: Array) -> tuple[Array, None]:
        return below + jnp.where(take(padded, below + (width - 1)) < values, width, 0), None

    widths = 2 ** jnp.arange(halvings, dtype=jnp.int32)[::-1]
    return lax.scan(narrow, jnp.zeros_like(values, jnp.int32), widths)[0]


def _leaders(sizes: Array) -> Array:
    """For each place, the first of its group, which is where ``sizes`` is not 0.

    Each round doubles the reach, so where there are no ties there is no round.
    """
    leads = (sizes > 0).at[0].set(True)
    start = jnp.arange(len(leads), dtype=jnp.int32) - ~leads
    return lax.while_loop(lambda at: ~take(leads, at).all(), lambda at: take(at, at), start)
