"""Condensing a batch on the device that has sorted it, in calls that fit its memory."""

from collections.abc import Iterator

import jax
import numpy as np
from jax import Array

from jaxfdc.batching.batches import Call, DeviceBatch, Rows
from jaxfdc.batching.kernels import Kernel, compiled
from jaxfdc.curves.ranked import Census, slot_for_each_day, slot_for_each_flow
from jaxfdc.fitting import exceedance_targets, flow_targets
from jaxfdc.fitting.descent import LEAST_LANES
from jaxfdc.fitting.groups import Group
from jaxfdc.fitting.misfit import Readings
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.targets import Facts, Targets
from jaxfdc.numerics.arrays import take

# What a gauge takes on a device, with the working arrays of every stage. `make cards` holds these
# against XLA's own figures.
_BYTES_A_SLOT = {"exceedance": 80, "flow": 160, "log_flow": 160}
_BYTES_A_DAY = 8  # while ties are merged
_BYTES_AN_ENTRY = 100  # of a lane's normal equations, of which the solver holds a dozen


class SortedOnDevice:
    """The `SortedFlows` of a whole batch. Its final curves are exact."""

    def __init__(self, settings: FitSettings, batch: DeviceBatch) -> None:
        self._settings = settings
        self._batch = batch
        self.rows = np.arange(len(batch))
        self.census = batch.census

    def condense(self) -> Iterator[Group]:
        """Make the targets, which stay on the device. A call's spare rows have nothing to fit."""
        for space in self._settings.spaces:
            for call in self.calls(space):
                kernel, arguments = self.kernel_call(space, call)
                targets, facts = kernel(*arguments)
                is_gauge = np.arange(call.size) < len(call.rows)
                census = Census._make(np.where(is_gauge, c[call.padded], 0) for c in self.census)
                is_condensed = np.zeros(call.size, bool)
                yield Group(space, call.rows, targets, jax.device_get(facts), census, is_condensed)

    def on_all_days(self, space: str, rows: Rows) -> Iterator[Group]:
        """Give no group, as no fit to an exact curve is in doubt."""
        assert not len(rows)
        return iter(())

    def calls(self, space: str) -> Iterator[Call]:
        """Cut the batch into calls whose targets and solver fit on the device."""
        batch = self._batch
        size = max(len(model.parameters) for model in self._settings.models)
        solver = _BYTES_AN_ENTRY * (size + 1) ** 2 * max(self._settings.starts, LEAST_LANES)
        slots = batch.slots if space == "exceedance" else batch.days
        row_bytes = _BYTES_A_SLOT[space] * slots + _BYTES_A_DAY * batch.days + solver
        return batch.calls(self.rows, lambda _: row_bytes)

    def kernel_call(
        self, space: str, call: Call
    ) -> tuple[Kernel[tuple[Targets, Facts]], tuple[object, ...]]:
        """Give the kernel that makes the targets of a call, and its arguments."""
        alpha = self._settings.alpha
        census = Census._make(column[call.padded] for column in self.census)
        asked = Readings.locate(census, alpha).days()
        kernel = compiled(_targets_of_rows, space, call.slots if space == "exceedance" else 0)
        return kernel, (alpha, self._batch.ordered, call.padded, census.n, census.distinct, asked)


def targets_of_sorted(
    space: str,
    alpha: float,
    ordered: Array,
    n: Array,
    distinct: Array,
    asked: Array,
    *,
    slots: int,
    dtype: np.dtype,
) -> tuple[Targets, Facts]:
    """Make exact targets within a program, from what ``sort_block`` gives.

    In exceedance space, each record's distinct flows get so many ``slots``.
    """
    if space == "exceedance":
        ranked = slot_for_each_flow(ordered, n, distinct, slots)
        ranked = ranked._replace(flows=ranked.flows.astype(dtype))
        return exceedance_targets.exact(alpha, ranked, asked, on_host=False)
    ranked = slot_for_each_day(ordered.astype(dtype), n)
    return flow_targets.exact(space, alpha, ranked, asked, on_host=False)


def _targets_of_rows(
    space: str,
    slots: int,
    alpha: float,
    ordered: Array,
    rows: Array,
    n: Array,
    distinct: Array,
    asked: Array,
) -> tuple[Targets, Facts]:
    own = take(ordered, rows)
    return targets_of_sorted(
        space, alpha, own, n, distinct, asked, slots=slots, dtype=np.dtype(np.float64)
    )
