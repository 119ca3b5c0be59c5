"""What a user can say to override the reader's guesses."""

import codecs
import os
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from jaxfdc.errors import UsageError, check_choice
from jaxfdc.records.units import canonical_unit


@dataclass(frozen=True)
class ReadOptions:
    """See ``jaxfdc.read``. Wrong values are refused here, before any file is opened."""

    column: str | int | None = None
    unit: str | None = None
    to_unit: str | None = None
    date_order: str | None = None
    missing: float | str | Iterable[float | str] = ()
    decimal: str | None = None
    encoding: str | None = None
    attributes: str | os.PathLike[str] | pd.DataFrame | None = None
    time_columns: str | int | Iterable[str | int] | None = None
    gauge_column: str | int | None = None
    skip_rows: int | None = None

    @property
    def missing_codes(self) -> tuple[str, ...]:
        if isinstance(self.missing, str) or not isinstance(self.missing, Iterable):
            return (str(self.missing),)
        return tuple(map(str, self.missing))

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing", self.missing_codes)  # it may be an iterator
        for name in ("unit", "to_unit"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, canonical_unit(getattr(self, name)))
        if self.date_order is not None:
            check_choice("date order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        try:
            codecs.encode("", self.encoding or "utf-8").decode(self.encoding or "utf-8")
        except (LookupError, TypeError, AttributeError):
            raise UsageError(
                f"Unknown encoding {self.encoding!r}. Try utf-8, cp1252 or cp1250."
            ) from None
