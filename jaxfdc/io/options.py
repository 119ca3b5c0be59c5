"""What a user can state, where the files do not say it or the reader finds it wrongly."""

import codecs
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from jaxfdc.errors import UsageError, check_choice, check_count
from jaxfdc.records.units import canonical_unit

OneSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Source: TypeAlias = OneSource | Sequence[OneSource]  # of attributes: tables, files or folders
ColumnName = str | int  # its name, or its number from 1
TIME_PARTS = ("date", "time", "year", "month", "day", "doy", "hour", "minute")
NO_COLUMN = "none"


@dataclass(frozen=True)
class ReadOptions:
    """See ``jaxfdc.read``. Wrong values are refused here, before any file is opened."""

    column: ColumnName | Iterable[ColumnName] | None = None
    unit: str | None = None
    to_unit: str | None = None
    date_order: str | None = None
    missing: float | str | Iterable[float | str] = ()
    decimal: str | None = None
    encoding: str | None = None
    attributes: Source | None = None
    time_columns: ColumnName | Iterable[ColumnName] | None = None
    gauge_column: ColumnName | None = None
    skip_rows: int | None = None

    @property
    def missing_codes(self) -> tuple[str, ...]:
        return as_texts(self.missing)

    @property
    def missing_numbers(self) -> tuple[float, ...]:
        """Those of the ``missing_codes`` that are numbers."""
        numbers = []
        for code in self.missing_codes:
            with suppress(ValueError):
                numbers.append(float(code.replace(",", ".")))
        return tuple(numbers)

    @property
    def conversion(self) -> tuple[object, ...]:
        """The options that change the numbers of a store."""
        return self.unit, self.to_unit, self.missing

    @property
    def layout(self) -> tuple[object, ...]:
        """The options on which the parts of a table and the roles of its columns depend."""
        text = self.encoding, self.decimal, self.date_order, self.skip_rows
        return self.column, self.time_columns, self.gauge_column, *text

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing", self.missing_codes)  # it may be an iterator
        for name in ("column", "time_columns"):
            if not isinstance(getattr(self, name), str | int | None):
                object.__setattr__(self, name, as_texts(getattr(self, name)))
            if getattr(self, name) in ((), ""):
                raise UsageError(f"{name} is empty. Give a column's name, or its number from 1.")
        for name in ("unit", "to_unit"):
            if (unit := getattr(self, name)) is not None:
                object.__setattr__(self, name, canonical_unit(unit, any_known=name == "unit"))
        if self.date_order is not None:
            check_choice("date order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        if self.skip_rows is not None:
            check_count("skip_rows", self.skip_rows, 0)
        try:
            codecs.encode("", self.encoding or "utf-8").decode(self.encoding or "utf-8")
        except (LookupError, TypeError, AttributeError):
            raise UsageError(
                f"Unknown encoding {self.encoding!r}. Try utf-8, cp1252 or cp1250."
            ) from None


def as_texts(given: object) -> tuple[str, ...]:
    """One value or several, as text."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (str(given),)
    return tuple(map(str, given))
