"""Bringing blocks of flows onto a device, with no pass over them on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.numerics.arrays import AnyArray, take
from jaxfdc.numerics.buffers import unset
from jaxfdc.records import screen
from jaxfdc.records.block import Block, by_gauge
from jaxfdc.records.notes import Objects

# Each shape that is sent as it lies needs a small kernel of its own. Fewer bytes than these are
# copied in far less time than that takes to compile.
_LEAST_IN_PLACE = 1 << 24
_SIZES_AN_OCTAVE = 8  # of the buffers that flows are copied to, so that an eighth is spare at most


class _Parcel(NamedTuple):
    """Flows in any layout, and where each gauge's lie once the array is flattened."""

    values: AnyArray
    first: NDArray[np.int64]
    length: NDArray[np.int64]
    step: int  # from one time to the next


class _Extremes(NamedTuple):
    lowest: Array
    highest: Array
    least_positive: Array
    has_subnormal: Array


def send(blocks: Sequence[Block], gauges: int, days: int) -> tuple[Array, Objects]:
    """Put the screened flows on the device as ``gauges`` x ``days``, and give each gauge's notes.

    The blocks have one dtype. The device finds each gauge's extremes, and the host looks only at
    those gauges whose extremes leave something to be told.
    """
    parcel = _pack(blocks)
    spare = (0, gauges - len(parcel.first))
    parcel = parcel._replace(first=np.pad(parcel.first, spare), length=np.pad(parcel.length, spare))
    flows, extremes = compiled(_unpack, days)(parcel)
    extremes = jax.device_get(extremes)
    if extremes.has_subnormal.any():
        return send([block.mapped(_without_subnormals) for block in blocks], gauges, days)
    may_have_codes = ~screen.is_plain(extremes.lowest, extremes.highest)  # type: ignore[arg-type]
    if may_have_codes.any():
        flows = compiled(_without_codes)(flows)
    is_odd = may_have_codes | (extremes.least_positive < screen.TRACE * extremes.highest)
    ends = np.cumsum([len(block) for block in blocks])
    return flows, np.concatenate(list(map(_notes, blocks, np.split(is_odd, ends))))


def _pack(blocks: Sequence[Block]) -> _Parcel:
    """A large block is sent as it lies in memory. Others are copied, end to end."""
    length = np.repeat([block.flows.shape[1] for block in blocks], list(map(len, blocks)))
    first = np.cumsum(length) - length
    flows = blocks[0].flows
    if len(blocks) == 1 and isinstance(flows, Array):  # it is on a device already
        return _Parcel(flows, first, length, 1)
    if len(blocks) == 1 and flows.nbytes >= _LEAST_IN_PLACE:
        if flows.strides[0] == flows.itemsize:
            return _Parcel(flows.T, np.arange(len(flows)), length, len(flows))
        return _Parcel(flows, first, length, 1)
    total = max(int(length.sum()), 1)
    unit = max((1 << total.bit_length() - 1) // _SIZES_AN_OCTAVE, 1)
    values = unset(-(-total // unit) * unit, flows.dtype)
    start = 0
    for block in blocks:
        own = values[start : start + block.flows.size].reshape(block.flows.shape)
        own[...] = by_gauge(np.asarray(block.flows))
        start += own.size
    return _Parcel(values, first, length, 1)


def _unpack(days: int, parcel: _Parcel) -> tuple[Array, _Extremes]:
    """Gauge x day with NaN after each record's end, and the extremes of each gauge."""
    day = jnp.arange(days)
    is_inside = day < parcel.length[:, None]
    places = jnp.where(is_inside, parcel.first[:, None] + parcel.step * day, 0)
    values = take(parcel.values.ravel(), places)
    is_single = jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.itemsize <= 4
    flows = jnp.where(is_inside, values.astype("float32" if is_single else "float64"), jnp.nan)
    is_known = ~jnp.isnan(flows)
    extremes = (
        flows.min(axis=1, initial=jnp.inf, where=is_known),
        flows.max(axis=1, initial=-jnp.inf, where=is_known),
        flows.min(axis=1, initial=jnp.inf, where=flows > 0),
    )
    # Only the bits tell these from zero. Positive numbers have the order of their bits.
    bits = flows.view(f"int{8 * flows.dtype.itemsize}")
    has_subnormal = ((bits > 0) & (bits < 1 << jnp.finfo(flows.dtype).nmant)).any(axis=1)
    return flows, _Extremes._make([*(own.astype(jnp.float64) for own in extremes), has_subnormal])


def _without_subnormals(flows: screen.Flows) -> screen.Flows:
    """Keep the very least flows positive, which XLA would take for zero."""
    wide = np.asarray(flows, np.float64)
    return np.where(wide > 0, np.maximum(wide, np.finfo(np.float64).tiny), wide)


def _without_codes(flows: Array) -> Array:
    """NaN for what ``screen.screen_rows`` counts as missing."""
    values = flows.astype(jnp.float64)
    is_missing = abs(values) >= screen.FILL
    for code in screen.in_both_precisions(screen.MISSING_CODES):
        is_missing |= values == code
    return jnp.where(is_missing, jnp.nan, flows)


def _notes(block: Block, is_odd: NDArray[np.bool_]) -> Objects:
    if block.logged is not None:  # the device has not seen the values as they were given
        return block.notes()
    notes = block.labels.remarks.copy()
    if is_odd.any():
        notes[is_odd] = block.take(is_odd).mapped(np.asarray).notes()
    return notes
