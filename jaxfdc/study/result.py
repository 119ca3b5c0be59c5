"""The one face of every study's result."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from jaxfdc.curves.percentiles import split_list
from jaxfdc.errors import JaxfdcError, ReadError, UsageError, import_extra, warn
from jaxfdc.io.basins import with_attributes
from jaxfdc.io.input_dims import Like, input_dims
from jaxfdc.io.options import Source
from jaxfdc.io.results.tables import is_netcdf, read_bundle, write_bundle, write_table
from jaxfdc.records.notes import repeated
from jaxfdc.records.origin import AVERAGING, ORIGIN, Origin, combined, origin_in, stamped
from jaxfdc.records.units import known_factor
from jaxfdc.study.verdicts import joined_texts
from jaxfdc.views import Shown

if TYPE_CHECKING:
    import xarray

    from jaxfdc.models.model import Model


class Tabular(Protocol):
    def to_frame(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class Contents:
    """All that a result holds, in the one form that is saved, compared and joined.

    Attributes:
        table: what `to_frame` gives, with the origin in its `attrs`.
        extras: further tables, each with a `gauge` column. A column may hold a NumPy array of
            numbers in every cell, of any shape and one dtype; a gauge with none has an empty one.
        settings: what holds for all gauges, as JSON.
        models: the models that the table or the settings name. They are code, so they are not
            stored: `load` puts here those that its caller gives.
    """

    table: pd.DataFrame
    extras: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    models: tuple["Model", ...] = ()


class Result(Shown, ABC):
    """A study's result. A subclass also gives `_rescaled`, `_view` and `_figure`."""

    _version: ClassVar[int] = 1  # of its contents; `_restore` must go on reading the earlier ones
    _dimensions: ClassVar[tuple[str, ...]] = ("gauge", "group")  # the columns that label a row
    _table_is_whole: ClassVar[bool] = False  # whether `_restore` can do with the table alone

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The result as a table."""

    @abstractmethod
    def _contents(self) -> Contents: ...

    @classmethod
    @abstractmethod
    def _restore(cls, contents: Contents) -> Self:
        """The inverse of `_contents`. `load` adds the file's name to any error."""

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents | None:
        """Multiply all flows by a factor, as for another unit. None if that cannot be done."""
        return None

    @property
    def origin(self) -> dict[str, Any] | None:
        """What it was made from: the selection, the unit, and any `estimated_by`.

        It is None for a file of a release that did not keep this.
        """
        origin = origin_of_result(self)
        return None if origin is None else origin.as_dict()

    def _made_from(self) -> str:
        origin = origin_of_result(self)
        return "" if origin is None else origin.sentence()

    def to_xarray(self, like: "Like | None" = None) -> "xarray.Dataset":
        """The table as a dataset, with a dimension for each column that labels its rows.

        Args:
            like: the flows, as a DataArray, a Dataset or a path. Their dimensions and coordinates,
                such as those of a grid, then take the place of `gauge`.

        Returns:
            A variable for each other column. Labels keep the order of the table.

        Example:
            >>> import jaxfdc
            >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
            >>> fits.to_xarray()["rmse"].dims
            ('gauge', 'model')
        """
        xarray = import_extra("xarray", "netcdf", "to_xarray")
        table = self.to_frame()
        if like is not None:
            return input_dims(like).dataset(table, self._dimensions)
        labels = {name: table[name].unique() for name in self._dimensions if name in table}
        text = {name: object for name in table if pd.api.types.is_string_dtype(table[name])}
        dataset = xarray.Dataset.from_dataframe(table.astype(text).set_index(list(labels)))
        dataset = dataset.reindex({name: np.asarray(order) for name, order in labels.items()})
        return dataset.assign_attrs({ORIGIN: table.attrs[ORIGIN]} if ORIGIN in table.attrs else {})

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        attributes: Source | None = None,
        columns: Sequence[str] = (),
    ) -> None:
        """Write the result to a file, whole or not at all.

        Args:
            path: a `.nc` file keeps everything, so that `load` gives an equal result.
                A `.csv` or `.parquet` file keeps the table of `to_frame`. A `.geojson` or
                `.geoparquet` file has its rows as points, and needs `attributes`.
            attributes: a table or file, from which the table gets each gauge's `lat` and `lon`.
            columns: further attributes to add, or `["all"]`.

        Example:
            >>> import jaxfdc
            >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
            >>> fits.save("fits.nc")
        """
        if attributes is not None:
            if is_netcdf(path):
                raise UsageError("A .nc file keeps the result as it is. Add attributes to a table.")
            write_table(with_attributes(self.to_frame(), attributes, split_list(columns)), path)
            return
        if not is_netcdf(path):
            write_table(self.to_frame(), path)
            return
        contents = self._contents()
        about = {"kind": type(self).__name__, "version": self._version}
        write_bundle(contents.table, contents.extras, about | {"settings": contents.settings}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, models: Iterable["Model"] = ()) -> Self:
        """Open what `save` wrote.

        Args:
            path: the file.
            models: the models of your own that the result uses, as a file holds only their names.

        Returns:
            A result equal to the one that was saved.

        Example:
            >>> import jaxfdc
            >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
            >>> fits.save("fits.nc")
            >>> jaxfdc.Fits.load("fits.nc") == fits
            True
        """
        table, extras, about = read_bundle(path)
        name = cls.__name__
        if not about and not cls._table_is_whole:
            raise ReadError(
                f"{path} holds a table and not a whole {name}. Open it with jaxfdc.read_table, or "
                f"give a .nc file that {name}.save wrote."
            )
        if (kind := about.get("kind", name)) != name:
            raise ReadError(f"{path} holds {kind}, not {name}. Open it with jaxfdc.{kind}.load.")
        if about.get("version", 1) > cls._version:
            raise ReadError(
                f"{path} is in version {about['version']} of its format, and this release reads "
                f"up to {cls._version}. Upgrade jaxfdc."
            )
        try:
            return cls._restore(Contents(table, extras, about.get("settings", {}), tuple(models)))
        except JaxfdcError as error:
            raise ReadError(f"{Path(path)}: {error}") from None
        except (LookupError, TypeError, ValueError) as error:
            raise ReadError(
                f"{path} is not a whole {name} ({error!r}). Save it again with jaxfdc."
            ) from error

    @classmethod
    def concat(cls, results: Iterable[Self]) -> Self:
        """Join results that were computed alike for different gauges.

        Parts in other units are converted to that of the first, unless it takes a catchment's area.
        That brings a warning, as do parts with another time step or window. The `origin` of the
        whole lists as `mixed` whatever differs between the parts.

        Args:
            results: the parts, in order.

        Returns:
            The result that one call on all the gauges would have given.

        Example:
            >>> import jaxfdc
            >>> flows = jaxfdc.synthetic_flows(3, years=5)
            >>> parts = [jaxfdc.fit(flows[[gauge]], "kosugi2") for gauge in flows]
            >>> len(jaxfdc.Fits.concat(parts))
            3
        """
        given = list(results)
        if not given or not all(isinstance(result, cls) for result in given):
            raise UsageError(f"Give one or more results of the kind {cls.__name__} to join.")
        first, *_ = parts = [result._contents() for result in given]
        if any(not _same_settings(part, first) for part in parts):
            raise UsageError("These results have different settings. Compute them alike.")
        parts = cls._in_one_unit(parts)
        table = pd.concat([part.table for part in parts], ignore_index=True)
        labels = [name for name in cls._dimensions if name in table]
        if (twice := table.duplicated(labels)).any():
            gauge = table["gauge"][twice].iloc[0]
            raise UsageError(f"Gauge {gauge!r} is in more than one of the results. Give it once.")
        stamped(table, _origin_of_all([part.table for part in parts]))
        extras = {
            name: pd.concat([part.extras[name] for part in parts], ignore_index=True)
            for name in first.extras
        }
        models = {model.name: model for part in parts for model in part.models}
        return cls._restore(replace(first, table=table, extras=extras, models=(*models.values(),)))

    @classmethod
    def _in_one_unit(cls, parts: list[Contents]) -> list[Contents]:
        units = [_unit_of(part.table) for part in parts]
        wanted = next(filter(None, units), None)
        alike = []
        for part, unit in zip(parts, units, strict=True):
            if unit is None or wanted is None or unit == wanted:
                alike.append(part)
                continue
            factor = known_factor(unit, wanted)
            converted = None if factor is None else cls._rescaled(part, factor, wanted)
            if converted is None:
                warn(f"Results in {unit} cannot be converted to {wanted}. See the column unit.")
                alike.append(part)
                continue
            warn(f"Results in {unit} were converted to {wanted}, the unit of the first.")
            alike.append(replace(converted, table=_relabelled(converted.table, unit, wanted)))
        return alike

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result) or type(other) is not type(self):
            return NotImplemented
        ours, theirs = self._contents(), other._contents()
        return (
            _same_settings(ours, theirs)
            and _same_table(ours.table, theirs.table)
            and all(_same_table(table, theirs.extras[name]) for name, table in ours.extras.items())
        )

    def __hash__(self) -> int:
        return hash((type(self), len(self.to_frame())))


def origin_of_result(result: Tabular) -> Origin | None:
    """Give what a result was made from, if it knows."""
    return origin_in(result.to_frame().attrs)


def _origin_of_all(tables: list[pd.DataFrame]) -> Origin | None:
    """Combine the origins of some parts, and warn if their curves are of different kinds."""
    origins = [origin_in(table.attrs) for table in tables if len(table)]
    known = list(dict.fromkeys(origin for origin in origins if origin is not None))
    for other in known[1:]:
        if contrast := known[0].contrast(other, AVERAGING):
            warn(f"The curves of these results are not alike: {contrast}.")
    return combined(known) if known and None not in origins else None


def _unit_of(table: pd.DataFrame) -> str | None:
    """The one unit that its rows state, if there is one."""
    units = set(table["unit"].dropna().unique()) - {""} if "unit" in table else set()
    return units.pop() if len(units) == 1 else None


def _relabelled(table: pd.DataFrame, unit: str, to_unit: str) -> pd.DataFrame:
    """The note stays as it is, so it says which unit its own figures are in."""
    notes = joined_texts(table["note"].to_numpy(object), repeated(f"converted from {unit}", 1))
    origin = origin_in(table.attrs)
    relabelled = table.assign(unit=to_unit, note=pd.Series(notes, table.index, dtype="str"))
    return stamped(relabelled, origin and replace(origin, unit=to_unit))


def _same_settings(one: Contents, other: Contents) -> bool:
    as_stored = (json.dumps(part.settings, sort_keys=True) for part in (one, other))
    return set(one.extras) == set(other.extras) and len(set(as_stored)) == 1


def _same_table(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Equal in every value, with gaps in the same places, however the values are typed."""
    if list(one.columns) != list(other.columns) or len(one) != len(other):
        return False
    return all(_same_column(one[name], other[name]) for name in one)


def _same_column(one: pd.Series, other: pd.Series) -> bool:
    if len(one) and isinstance(one.iloc[0], np.ndarray):
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, other, strict=True))
    known = one.notna().to_numpy()
    return np.array_equal(known, other.notna()) and np.array_equal(one[known], other[known])
