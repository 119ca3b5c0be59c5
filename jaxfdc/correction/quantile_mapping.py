"""A trained mapping, which can be saved and applied to other runs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from jaxfdc.batching.devices import parallel
from jaxfdc.correction.corrected_series import Corrected, apply_gauge, describe
from jaxfdc.correction.gauge_mapping import Trained, unmatched, warn_if_unlike
from jaxfdc.correction.result import Correction, gather, warn_of
from jaxfdc.correction.settings import Settings, make_settings
from jaxfdc.correction.targets import simulations
from jaxfdc.correction.transfer import learn
from jaxfdc.curves.knots import Knots
from jaxfdc.errors import UsageError, listed, warn
from jaxfdc.io.flows import Flows
from jaxfdc.io.results.tables import write_bundle
from jaxfdc.metrics.partners import partner_ids
from jaxfdc.records.notes import as_objects
from jaxfdc.records.origin import Origin, origin_in, stamped
from jaxfdc.records.record import Record
from jaxfdc.study.result import Contents, Result
from jaxfdc.views import View, counted

_SCALARS = Trained._fields[3:]  # what a gauge has beside its transfers


class QuantileMapping(Result):
    """A bias correction that `train_mapping` has learnt, for use on other runs of the same model.

    It holds the sorted training flows and the target curves, so it needs neither again. `save` it
    as a `.nc` file, which carries the version of its format.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(3, years=5)
        >>> mapping = jaxfdc.train_mapping(0.5 * observed, observed, method="delta")
        >>> mapping.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok']
        >>> mapping.save("mapping.nc")
        >>> wetter = jaxfdc.QuantileMapping.load("mapping.nc").apply(0.6 * observed)
        >>> (wetter.flows.mean() / observed.mean()).round(2).tolist()
        [1.2, 1.2, 1.2]
    """

    _figure = "jaxfdc.plot.correction:mapping_curves"

    def __init__(
        self, settings: Settings, gauges: Sequence[Trained], origin: Origin | None = None
    ) -> None:
        self._settings = settings
        self._origin = origin  # of the simulation that it was trained on
        self._gauges = {trained.gauge: trained for trained in gauges}

    def apply(self, simulated: Flows) -> Correction:
        """Correct another run, or all members of an ensemble.

        Args:
            simulated: flows in any form that `fit` takes. Gauges are matched by id. Each member
                of an ensemble, such as a DataArray with a `member` dimension, takes the mapping of
                its gauge. A mapping of one gauge also serves a table with a column for each member.

        Returns:
            The corrected flows, with a status for each series.
        """
        records = simulations(simulated)
        result = apply_each(self, records, mapping_ids(self, [r.gauge for r in records]))
        warn_of(result.summary)
        return result

    def to_frame(self) -> pd.DataFrame:
        """What was trained.

        Returns:
            A row for each gauge with its `status`, the number `n` of training values, their
            `start` and `end`, `annual_months`, `pooled_months`, `unit` and `note`.
        """
        table = pd.DataFrame(
            describe(self._settings, t, t.status, [], {"n": t.n, "start": t.start, "end": t.end})
            for t in self._gauges.values()
        )
        return stamped(table, self._origin)

    def _contents(self) -> Contents:
        gauges = [(t.gauge, *t[3:]) for t in self._gauges.values()]
        curves = [
            (t.gauge, month, t.borrowed[month], baseline.flow, z[:size], flow[:size], span)
            for t in self._gauges.values()
            for month, (baseline, (z, flow, size, span), *_) in t.transfers.items()
        ]
        columns = ["gauge", "month", "borrowed", "simulated", "z", "target", "span"]
        extras = {
            "gauges": pd.DataFrame(gauges, columns=["gauge", *_SCALARS]),
            "curves": pd.DataFrame(curves, columns=columns),
        }
        return Contents(self.to_frame(), extras, self._settings._asdict())

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        settings = make_settings(**contents.settings)
        rows = contents.extras["gauges"].to_dict("records")
        gauges = {row["gauge"]: Trained(transfers={}, borrowed={}, **row) for row in rows}
        for row in contents.extras["curves"].itertuples():
            knots = Knots(row.z, row.target, len(row.z), row.span)
            learnt = learn(row.simulated, knots, settings.offset, settings.tails, np)
            gauges[row.gauge].transfers[row.month] = learnt
            gauges[row.gauge].borrowed[row.month] = row.borrowed
        return cls(settings, list(gauges.values()), origin_in(contents.table.attrs))

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents | None:
        """Its targets change their unit. An offset, or a tail that is left alone, would not."""
        if contents.settings["offset"] or contents.settings["tails"] == "upper":
            return None
        gauges, curves = contents.extras["gauges"], contents.extras["curves"]
        gauges = gauges.assign(unit=unit, unit_factor=factor * gauges["unit_factor"])
        curves = curves.assign(target=as_objects([factor * flows for flows in curves["target"]]))
        return replace(contents, extras={"gauges": gauges, "curves": curves})

    def _view(self) -> View:
        table, (by, _, _, method, _) = self.to_frame(), self._settings
        kind = "Quantile delta mapping" if method == "delta" else "Quantile mapping"
        title = f"{kind} of {counted(len(table), 'gauge')}" + (", by month" if by else "")
        return View(title, table, table["status"])


def save_parts(
    settings: Settings, tables: Callable[[str], Iterable[pd.DataFrame]], path: Path
) -> None:
    """What `save` writes, from the parts of each table, so that the mapping is never held whole."""
    about = {"kind": QuantileMapping.__name__, "version": QuantileMapping._version}
    extras = {name: tables(name) for name in ("gauges", "curves")}
    write_bundle(tables("table"), extras, about | {"settings": settings._asdict()}, path)


def mapping_ids(mapping: QuantileMapping, gauges: Sequence[str]) -> dict[str, str]:
    """For each simulated series that has one, the id of its gauge in the mapping."""
    known = list(mapping._gauges)
    try:
        return partner_ids(gauges, known, "trained", report_unused=False)
    except UsageError:
        # Numbers as long as the gauge's own are other gauges, and not the members of an ensemble.
        if len(known) > 1 or any(
            (g + known[0]).isdecimal() and len(g) == len(known[0]) for g in gauges
        ):
            raise
    warn(f"{listed(gauges, 3)} are all taken as runs of the mapping's one gauge, {known[0]!r}.")
    return dict.fromkeys(gauges, known[0])


def apply_each(
    mapping: QuantileMapping, records: Sequence[Record], ids: Mapping[str, str]
) -> Correction:
    def apply(record: Record) -> Corrected:
        trained = mapping._gauges[ids[record.gauge]] if record.gauge in ids else unmatched(record)
        return apply_gauge(mapping._settings, trained, record, own=False)

    if mapping._origin is not None:
        origins = {record.origin for record in records}
        warn_if_unlike(origins, [mapping._origin.of_flows()], "The simulation and that of training")
    return gather(records, list(parallel(apply, records)))
