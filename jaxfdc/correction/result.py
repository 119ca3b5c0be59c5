"""The result of a correction."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxfdc.correction.corrected_series import METHOD, MUCH_EXTRAPOLATED, Corrected
from jaxfdc.correction.transfer import Transfer
from jaxfdc.curves.interpolation import flow_exceeded
from jaxfdc.curves.knots import WEIBULL, flow_at, normal_score
from jaxfdc.curves.positions import ascending
from jaxfdc.errors import listed, warn
from jaxfdc.io.input_dims import Like, input_dims
from jaxfdc.records.collection import Records, members, origin_of, with_origin
from jaxfdc.records.notes import as_objects, repeated
from jaxfdc.records.origin import ORIGIN, Origin, attrs_of_flows, stamped
from jaxfdc.records.record import Record
from jaxfdc.status import Status
from jaxfdc.study.result import Contents, Result
from jaxfdc.study.stored_records import converted_records, records_from, records_table
from jaxfdc.views import View, counted

if TYPE_CHECKING:
    import xarray

KEPT_EXCEEDANCES = ndtr(
    np.linspace(-3.7, 3.7, 75)
)  # the exceedances at which a simulation's curve is kept
_COLUMNS = [
    *("gauge", "status", "n", "n_extrapolated", "extrapolated_share"),
    *("annual_months", "pooled_months", "unit", "note"),
]


class Correction(Result):
    """Corrected flows, as `correct` and `QuantileMapping.apply` give them.

    A `.nc` file from `save` keeps all of it. For a table of the flows, write `flows`.

    Attributes:
        flows: a date x gauge table in the unit of the target, on the simulation's calendar.
        extrapolated: whether each of those flows lies beyond the target curve or the training
            flows or, in delta mapping, had its change limited.
        summary: a row for each gauge with its `status`, `n`, `n_extrapolated`,
            `extrapolated_share` (of the values outside training, if there are any),
            `annual_months`, `pooled_months`, `unit` and `note`.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(3, years=5)
        >>> result = jaxfdc.correct(0.5 * observed, observed)
        >>> result.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok']
        >>> result.to_xarray()["flow"].dims
        ('date', 'gauge')
        >>> result.save("corrected.nc")
        >>> jaxfdc.Correction.load("corrected.nc") == result
        True
    """

    _figure = "jaxfdc.plot.correction:correction_curves"

    def __init__(self, summary: pd.DataFrame, records: Records, marks: pd.DataFrame) -> None:
        self.summary = summary
        self._records = records
        self._marks = marks  # for each gauge: the places of extrapolated days, and two curves

    @cached_property
    def flows(self) -> pd.DataFrame:
        table = self._records.to_frame()
        table.attrs["unit"] = common_unit(self.summary)
        return table

    @cached_property
    def extrapolated(self) -> pd.DataFrame:
        pairs = zip(members(self._records), self._marks["extrapolated"], strict=True)
        marked = (
            r.with_values(np.bincount(days, minlength=len(r.values)).astype(float))
            for r, days in pairs
        )
        table = Records(marked).to_frame() == 1
        table.attrs.clear()
        return table

    def to_frame(self) -> pd.DataFrame:
        """The summary.

        Returns:
            A row for each gauge.
        """
        return self.summary.copy()

    def to_xarray(self, like: "Like | None" = None) -> "xarray.Dataset":
        """The flows and the summary together.

        Args:
            like: the simulation, as a DataArray, a Dataset or a path. Its dimensions and
                coordinates, such as those of a grid, then take the place of `gauge`.

        Returns:
            `flow` and `extrapolated` by date and gauge, and the summary's columns by gauge.
        """
        time, unit = self.flows.index.name or "step", self.flows.attrs["unit"]
        flows, extrapolated = self.flows.to_numpy(), self.extrapolated.to_numpy()
        dims: tuple[Hashable, ...] = time, "gauge"
        if like is None:
            dataset = super().to_xarray()
        else:
            own = input_dims(like)
            dataset, dims = own.dataset(self.summary, ["gauge"]), (time, *own.sizes)
            flows = own.series(self.flows, np.nan)
            extrapolated = own.series(self.extrapolated, False)
        attrs = attrs_of_flows(origin_of(self._records)) | ({"units": unit} if unit else {})
        return dataset.assign_coords({time: self.flows.index}).assign(
            flow=(dims, flows, attrs), extrapolated=(dims, extrapolated)
        )

    def _contents(self) -> Contents:
        return Contents(self.summary, {"flows": records_table(self._records), "marks": self._marks})

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        records = records_from(contents.extras["flows"])
        if ORIGIN not in contents.table.attrs:  # whichever release saved them, they are estimates
            records = with_origin(records, Origin(estimated_by=METHOD))
        marks = contents.extras["marks"]
        if "target" not in marks:  # which earlier releases did not keep
            marks = marks.assign(
                target=repeated(_target_curve(None), len(marks)), is_observed=False
            )
        return cls(contents.table, records, marks)

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents:
        flows = converted_records(contents.extras["flows"], factor, unit)
        marks = contents.extras["marks"]
        marks = marks.assign(target=as_objects([factor * own for own in marks["target"]]))
        return replace(contents, extras={"flows": flows, "marks": marks})

    def _view(self) -> View:
        title = f"Corrected flows of {counted(len(self.summary), 'gauge')}"
        notes = self.summary["note"][self.summary["status"] == Status.OK]
        shared = (
            set.intersection(*(set(text.split("; ")) for text in notes)) if len(notes) else set()
        )
        remarks = [f"Note: {text}." for text in sorted(shared) if text]
        return View(title, self.summary, self.summary["status"], remarks)


def gather(simulated: Sequence[Record], corrected: Sequence[Corrected]) -> Correction:
    marks = {
        "gauge": [record.gauge for record in simulated],
        "extrapolated": [np.flatnonzero(one.extrapolated) for one in corrected],
        "simulated": list(map(kept_curve, simulated)),
        "simulated_unit": [record.unit or "" for record in simulated],
        "target": [_target_curve(one.annual) for one in corrected],
        # Only a record's curve has a span.
        "is_observed": [bool(one.annual and one.annual.target.span) for one in corrected],
    }
    summary = pd.DataFrame([one.row for one in corrected], columns=_COLUMNS)
    records = Records(one.flows for one in corrected)
    return Correction(stamped(summary, origin_of(records)), records, pd.DataFrame(marks))


def kept_curve(record: Record) -> np.ndarray:
    ordered = ascending(record.values)
    if not len(ordered):
        return np.nan * KEPT_EXCEEDANCES
    return np.asarray(flow_exceeded(ordered, len(ordered), KEPT_EXCEEDANCES, np, WEIBULL))


def _target_curve(annual: Transfer | None) -> np.ndarray:
    """It has no flows beyond the target's own points."""
    if annual is None:
        return np.nan * KEPT_EXCEEDANCES
    z, knots = normal_score(KEPT_EXCEEDANCES, np), annual.target
    is_within = (z >= knots.z[0]) & (z <= knots.z[knots.size - 1])
    return np.where(is_within, flow_at(z, knots, annual.offset, np), np.nan)


def common_unit(summary: pd.DataFrame) -> str | None:
    units = set(summary["unit"][summary["n"] > 0].fillna(""))
    return units.pop() or None if len(units) == 1 else None


def warn_of(summary: pd.DataFrame) -> None:
    """One warning for each status, and one for the gauges where much was extrapolated."""
    for status, rows in summary[summary["status"] != Status.OK].groupby("status"):
        warn(f"{status} ({listed(rows['gauge'])}): {rows['note'].iloc[0].rpartition('; ')[2]}")
    share = summary.get("extrapolated_share", pd.Series(0.0, summary.index))
    if len(much := summary["gauge"][share > MUCH_EXTRAPOLATED]):
        warn(
            f"Up to {share.max():.0%} of the values of {listed(much)} lie beyond the target curve "
            "or the training flows, and were extrapolated. Train on more years. In a changed "
            "climate, delta mapping (--method delta) extrapolates least."
        )
