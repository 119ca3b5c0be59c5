"""Collecting the fits of a batch as they come in from its groups."""

from collections.abc import Sequence

import numpy as np

from jaxfdc.batching.batches import Batch, Rows
from jaxfdc.curves.ranked import Census
from jaxfdc.curves.ties import Distinct, merge_rows
from jaxfdc.fitting.judge import ModelFits
from jaxfdc.fitting.reported_rmse import correct_rmse
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.status import obstacles
from jaxfdc.models.model import Model, definition_of
from jaxfdc.records.collection import part_of, stacked


class BatchFits:
    """A row for each gauge of a batch, and a table for each model."""

    def __init__(self, settings: FitSettings, batch: Batch) -> None:
        self.settings = settings
        self.census = Census._make([*np.zeros((4, len(batch)), np.int64), np.zeros(len(batch))])
        self._records = batch.records
        self._fits = {m: ModelFits.blank(len(batch), len(m.parameters)) for m in settings.models}

    def put_census(self, rows: Rows, census: Census) -> None:
        """Keep the counts of some gauges."""
        _put(self.census, rows, census)

    def put(self, model: Model, rows: Rows, fits: ModelFits) -> None:
        """Keep the fits of some gauges, in place of any earlier ones."""
        _put(self._fits[model], rows, fits)

    def finish(self) -> list[ModelFits]:
        """Give each model's fits, with a status for the gauges that it could not be fitted to."""
        for model, fits in self._fits.items():
            status = obstacles(self.census, len(model.parameters))
            blocked = np.flatnonzero(status != "")
            blank = ModelFits.blank(len(blocked), len(model.parameters))
            _put(fits, blocked, blank._replace(status=status[blocked]))
            if self.settings.space_of(model) == "exceedance":
                correct_rmse(definition_of(model), self.settings.alpha, fits, self._distinct_flows)
        return list(self._fits.values())

    def _distinct_flows(self, row: int) -> Distinct:
        return merge_rows(stacked(part_of(self._records, slice(row, row + 1))))[0]


def _put(whole: Sequence[np.ndarray], rows: Rows, parts: Sequence[np.ndarray]) -> None:
    for column, part in zip(whole, parts, strict=True):
        column[rows] = part[: len(rows)]
