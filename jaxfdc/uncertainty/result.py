"""What the results of the posterior and the bootstrap share."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.batching.batches import Batch
from jaxfdc.curves.positions import PLOTTING_POSITIONS, Floats
from jaxfdc.errors import UsageError
from jaxfdc.fitting.result import as_probabilities, stored_model
from jaxfdc.models.model import Model
from jaxfdc.records.block import Block
from jaxfdc.records.collection import (
    Key,
    Records,
    blocks_of,
    column_of,
    in_order,
    label_columns,
    or_empty,
)
from jaxfdc.records.notes import Objects, repeated
from jaxfdc.records.origin import Origin, origin_in, stamped
from jaxfdc.study.caveats import Caveat, warn_of_caveats
from jaxfdc.study.coverage import coverage_notes
from jaxfdc.study.result import Contents, Result
from jaxfdc.study.verdicts import Verdicts, joined_texts
from jaxfdc.uncertainty.rescaling import rescaled

EMPIRICAL = "empirical"  # stands where a model's name would, for the record's own curve
BAND_EXCEEDANCES = (0.001, 0.01, 0.02, 0.05, *(k / 10 for k in range(1, 10)), 0.95, 0.98, 0.99)
_KEYS = ["gauge", "group"]

Arrays = Mapping[str, np.ndarray]


class Outcomes(NamedTuple):
    """All that was found for some gauges, in arrays that have them along the first axis."""

    labels: dict[str, Objects]  # gauge, group and unit
    status: Objects
    note: Objects
    columns: dict[str, np.ndarray]  # gauge x row: the numbers, and any `remark`
    arrays: dict[str, Objects]  # an array in each cell, which is empty if there is nothing to keep

    @classmethod
    def of(
        cls,
        batch: Batch,
        verdicts: Verdicts,
        columns: dict[str, np.ndarray],
        arrays: dict[str, Objects],
    ) -> Self:
        labels = {name: column_of(batch.records, name) for name in (*_KEYS, "unit")}
        notes = batch.notes + coverage_notes(batch.records) + _notes_on_estimates(batch.records)
        return cls(labels, verdicts.status, verdicts.notes(notes), columns, arrays)


class Gauge(NamedTuple):
    """One gauge of a result: its rows of the table, and what was kept of its draws."""

    rows: pd.DataFrame
    arrays: Arrays

    @property
    def name(self) -> str:
        return ", ".join(self.rows.filter(_KEYS).iloc[0])

    @property
    def has_draws(self) -> bool:
        return bool(self.arrays["draws"].size)


class Uncertainty(Result):
    """A table with the same rows for every gauge, and a table of each gauge's arrays."""

    _dimensions = (*_KEYS, "parameter")
    _figure = "jaxfdc.plot.uncertainty:uncertainty_bands"
    _arrays: ClassVar[Mapping[str, type]]  # the names and dtypes of what is kept
    _band_columns: ClassVar[tuple[str, ...]]

    def __init__(self, contents: Contents) -> None:
        self._table, self._settings = contents.table, contents.settings
        self._kept = contents.extras.get("draws")
        self._alpha = PLOTTING_POSITIONS[self._settings["plotting_position"]]
        self._each = len(self._settings["rows"])
        name = self._settings["model"]
        self._model: Model | None = (
            None if name == EMPIRICAL else stored_model(name, contents.models)
        )

    @classmethod
    def _blank_arrays(cls, gauges: int) -> dict[str, Objects]:
        """The `arrays` of `Outcomes` with nothing in them."""
        return {name: repeated(np.empty(0, kind), gauges) for name, kind in cls._arrays.items()}

    @classmethod
    def _assemble(
        cls,
        found: Outcomes,
        names: Sequence[str],
        settings: Mapping[str, object],
        model: Model | None,
        origin: Origin,
    ) -> Self:
        """`names` are the columns of numbers, and `settings["rows"]` names each gauge's rows."""
        name = EMPIRICAL if model is None else model.name
        keys = label_columns(found.labels["gauge"], found.labels["group"])
        labels = pd.DataFrame(keys, dtype="str")
        about = labels.assign(
            model=name,
            status=found.status,
            **{key: settings[key] for key in ("level", "space", "sampler") if key in settings},
            unit=or_empty(found.labels["unit"]),
            note=found.note,
        )
        about = about.astype(dict.fromkeys(about.columns.drop("level"), "str"))
        rows = {"parameter": np.array(settings["rows"], object)}
        table = stamped(_tabulate(about, rows, names, found.columns), origin)
        warn_of_caveats(table)
        cells = {key: found.arrays[key] for key in cls._arrays if found.arrays}
        extras = {"draws": labels.assign(**cells)} if cells else {}
        return cls(Contents(table, extras, {"model": name, **settings}, (model,) if model else ()))

    def _contents(self) -> Contents:
        extras = {} if self._kept is None else {"draws": self._kept}
        return Contents(self._table, extras, self._settings, (self._model,) if self._model else ())

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        return cls(contents)

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents:
        return rescaled(contents, cls(contents)._model, factor)

    def __len__(self) -> int:
        return len(self._table) // self._each

    @abstractmethod
    def _bands(self, arrays: Arrays, points: Floats) -> Arrays:
        """Those of the `_band_columns` that one gauge has, and any `remark`."""

    def _band_table(self, exceedance: ArrayLike) -> pd.DataFrame:
        points = exceedances(exceedance)
        shape = len(self._cells), len(points)
        found: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in self._band_columns}
        found["remark"] = np.full(shape, "", object)
        for row, arrays in enumerate(self._cells):
            for name, values in self._bands(arrays, points).items():
                found[name][row] = values
        about = self._table.iloc[:: self._each]
        about = about.filter([*_KEYS, "model", "status", "level", "space", "unit", "note"])
        table = _tabulate(about, {"exceedance": points}, self._band_columns, found)
        return stamped(table, origin_in(self._table.attrs))

    @cached_property
    def _cells(self) -> list[Arrays]:
        if self._kept is None:
            raise UsageError("The draws were not kept. Compute them again with keep_draws=True.")
        rows = zip(*(self._kept[name] for name in self._arrays), strict=True)
        return [dict(zip(self._arrays, row, strict=True)) for row in rows]

    def _gauge(self, index: int) -> Gauge:
        rows = self._table.iloc[index * self._each : (index + 1) * self._each]
        return Gauge(rows, self._cells[index])

    def _with_draws(self) -> Iterator[Gauge]:
        return (self._gauge(k) for k, arrays in enumerate(self._cells) if arrays["draws"].size)


def _notes_on_estimates(records: Records) -> Objects:
    def of_block(block: Block) -> Objects:
        method = block.origin.estimated_by
        note = f"these flows were estimated by {method}, and the interval {Caveat.ESTIMATED.mark}"
        return repeated((note,) if method else (), len(block))

    return in_order(records, list(map(of_block, blocks_of(records))))


def _tabulate(
    about: pd.DataFrame, rows: Arrays, names: Sequence[str], found: Arrays
) -> pd.DataFrame:
    """Each gauge's row of `about` once for each of `rows`, with the numbers after its status.

    `found` is gauge x row. Its `remark` goes before the note of each row.
    """
    ((label, each),) = rows.items()
    numbers = pd.DataFrame({name: found[name].ravel() for name in names}, dtype=float)
    numbers.insert(0, label, np.tile(each, len(about)))
    about = about.iloc[np.arange(len(about)).repeat(len(each))].reset_index(drop=True)
    if "remark" in found:
        notes = joined_texts(found["remark"].ravel(), about["note"].to_numpy(object))
        about["note"] = pd.Series(notes, dtype="str")
    at = list(about).index("status") + 1
    return pd.concat([about.iloc[:, :at], numbers, about.iloc[:, at:]], axis=1)


def gauge_of(result: Uncertainty, gauge: Key | None) -> Gauge:
    """`gauge`, which must have draws. By default, the first that has."""
    if not isinstance(result, Uncertainty):
        raise UsageError("Give the result of jaxfdc.sample or jaxfdc.bootstrap, not its table.")
    if not result._cells:
        raise UsageError("There are no gauges in this result.")
    rows = result._table.iloc[:: result._each].filter(_KEYS).itertuples(index=False, name=None)
    keys = [key if key[1:] and key[1] else key[0] for key in rows]
    if gauge is None:
        found = next(result._with_draws(), None) or result._gauge(0)
    elif gauge in keys:
        found = result._gauge(keys.index(gauge))
    else:
        raise UsageError(f"There is no gauge {gauge!r} here. The first one is {keys[0]!r}.")
    if not found.has_draws:
        status, remark = found.rows[["status", "note"]].iloc[0]
        raise UsageError(f"Gauge {found.name} has no draws ({status}). {remark}")
    return found


def gauge_statuses(table: pd.DataFrame) -> pd.Series:
    """The status of each gauge, which all its rows share."""
    return table.drop_duplicates(list(table.filter(_KEYS)))["status"]


def exceedances(values: ArrayLike) -> Floats:
    found = as_probabilities(values)
    if not len(found) or ((found == 0) | (found == 1)).any():
        raise UsageError("Give at least one exceedance, above 0 and below 1. For Q95, give 0.95.")
    return pd.unique(found)
