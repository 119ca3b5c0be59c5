"""What the results of the posterior and the bootstrap share."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.curves.positions import PLOTTING_POSITIONS, Floats
from jaxfdc.errors import UsageError
from jaxfdc.fitting.result import as_probabilities, stored_model
from jaxfdc.models.model import Model
from jaxfdc.records.collection import (
    Key,
    Records,
    column_of,
    concatenated,
    labels,
    notes_of,
    or_empty,
)
from jaxfdc.status import Verdict
from jaxfdc.study.result import Contents, Result

EMPIRICAL = "empirical"  # stands where a model's name would, for the record's own curve
BAND_EXCEEDANCES = (0.001, 0.01, 0.02, 0.05, *(k / 10 for k in range(1, 10)), 0.95, 0.98, 0.99)
_KEYS = ["gauge", "group"]

Columns = dict[str, ArrayLike]  # each is one value, or one for each of a gauge's rows
Arrays = Mapping[str, np.ndarray]


class Outcome(NamedTuple):
    """All that was found for one record. What `columns` lacks is NaN, and `arrays` empty."""

    verdict: Verdict
    columns: Columns
    arrays: Arrays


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
    def _assemble(
        cls,
        chunks: Iterable[tuple[Records, list[Outcome]]],
        names: Sequence[str],
        settings: Mapping[str, object],
        model: Model | None,
        keep: bool,
    ) -> Self:
        """`names` are the columns of numbers, and `settings["rows"]` names each gauge's rows."""
        parts, each = zip(*chunks, strict=True)
        records, outcomes = concatenated(parts), [outcome for own in each for outcome in own]
        name = EMPIRICAL if model is None else model.name
        about = labels(records).assign(
            model=name,
            status=[outcome.verdict.status.value for outcome in outcomes],
            **{key: settings[key] for key in ("level", "space", "sampler") if key in settings},
            unit=or_empty(column_of(records, "unit")),
            note=[o.verdict.note(own) for o, own in zip(outcomes, notes_of(records), strict=True)],
        )
        about = about.astype(dict.fromkeys(about.columns.drop("level"), "str"))
        rows = {"parameter": np.array(settings["rows"], object)}
        table = _tabulate(about, rows, names, [outcome.columns for outcome in outcomes])
        cells = {
            key: pd.Series(
                [np.asarray(o.arrays.get(key, ()), kind) for o in outcomes], dtype=object
            )
            for key, kind in cls._arrays.items()
        }
        extras = {"draws": labels(records).assign(**cells)} if keep else {}
        return cls(Contents(table, extras, {"model": name, **settings}, (model,) if model else ()))

    def _contents(self) -> Contents:
        extras = {} if self._kept is None else {"draws": self._kept}
        return Contents(self._table, extras, self._settings, (self._model,) if self._model else ())

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        return cls(contents)

    def __len__(self) -> int:
        return len(self._table) // self._each

    @abstractmethod
    def _bands(self, arrays: Arrays, points: Floats) -> Columns:
        """The `_band_columns` of one gauge."""

    def _band_table(self, exceedance: ArrayLike) -> pd.DataFrame:
        points = exceedances(exceedance)
        found = [self._bands(arrays, points) for arrays in self._cells]
        about = self._table.iloc[:: self._each]
        about = about.filter([*_KEYS, "model", "status", "level", "space", "unit", "note"])
        return _tabulate(about, {"exceedance": points}, self._band_columns, found)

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


def _tabulate(
    about: pd.DataFrame, rows: Arrays, names: Sequence[str], found: Sequence[Columns]
) -> pd.DataFrame:
    """Each gauge's row of `about` once for each of `rows`, with the numbers after its status.

    A `remark` among a gauge's columns goes before the note of its row.
    """
    ((label, each),) = rows.items()
    values = np.full((len(about), len(each), len(names)), np.nan)
    for block, columns in zip(values, found, strict=True):
        for column, name in zip(block.T, names, strict=True):
            column[:] = columns.get(name, np.nan)
    numbers = pd.DataFrame(values.reshape(-1, len(names)), columns=list(names))
    numbers.insert(0, label, np.tile(each, len(about)))
    about = about.iloc[np.arange(len(about)).repeat(len(each))].reset_index(drop=True)
    remarks = (
        r for columns in found for r in np.broadcast_to(columns.get("remark", ""), len(each))
    )
    notes = ["; ".join(filter(None, both)) for both in zip(remarks, about["note"], strict=True)]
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
