"""Describing the gauges that are solved together, and what each plan must offer to make them."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.batches import Rows
from jaxfdc.curves.ranked import Census
from jaxfdc.curves.tally import Days
from jaxfdc.fitting.problem import Problem
from jaxfdc.fitting.status import can_be_fitted
from jaxfdc.fitting.targets import Facts, Targets


class Group(NamedTuple):
    """Gauges with their targets in one space. All but the targets is on the host."""

    space: str
    rows: Rows  # in the batch, of the gauges that it begins with. On a device, spare ones follow.
    targets: Targets
    facts: Facts
    census: Census
    is_condensed: NDArray[np.bool_]  # whether each gauge's finest curve has fewer points than days
    # In exceedance space, the sorted flows of the condensed gauges, in their order.
    days: Days | None = None

    @property
    def may_end_early(self) -> NDArray[np.bool_] | None:
        """The gauges that have no final curve, if there are any."""
        return None if self.days is None else self.is_condensed

    def suits(self, problem: Problem) -> NDArray[np.bool_]:
        """Tell which gauges a problem can be solved for on these targets."""
        is_possible = can_be_fitted(self.census.n, self.census.distinct, problem.size)
        # A curve with corners has a minimum between any two flows, so it needs them all.
        return is_possible & ~self.is_condensed if problem.has_corners else is_possible


class SortedFlows(Protocol):
    """The sorted flows of some gauges of a batch."""

    rows: Rows
    census: Census

    def condense(self) -> Iterator[Group]:
        """Make the targets of every space in the run, with as few points as will do."""

    def on_all_days(self, space: str, rows: Rows) -> Iterator[Group]:
        """Make exact targets for some gauges whose final curves were condensed."""
