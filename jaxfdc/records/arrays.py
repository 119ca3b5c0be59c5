"""Arrays that carry more than numbers: a mask, or a unit as pint, unyt and Astropy attach it."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.records.units import declared_unit

# Whatever array held them, so that a traced one stays traced. No one type covers all libraries'.
Numbers: TypeAlias = Any


class Bare(NamedTuple):
    values: Numbers
    unit: str | None


def bare(values: Numbers) -> Bare:
    """The numbers, with NaN where they are masked, and any unit that is attached to them."""
    if isinstance(values, list | tuple):
        if not any(map(_carries_more, set(map(type, values)))):
            return Bare(values, None)
        rows, units = zip(*map(bare, values), strict=True)
        if len(stated := set(units) - {None}) > 1:
            raise ValueError(f"they mix the units {' and '.join(sorted(stated))}")
        return Bare(list(rows), next(iter(stated), None))
    if isinstance(values, pd.Series):  # whose attributes may be its labels
        unit = getattr(values.dtype, "units", None)  # as pint-pandas has it
        return Bare(values, None) if unit is None else bare(values.array.quantity)
    unit = getattr(values, "units", None) or getattr(values, "unit", None)
    if hasattr(values, "magnitude"):
        values = values.magnitude
    elif hasattr(values, "ncattrs"):  # a variable of netCDF4, which masks as it reads
        values = values[...]
    if hasattr(values, "mask") and hasattr(values, "filled"):
        values = np.where(values.mask, np.nan, np.asarray(values, np.float64))
    elif unit is not None and isinstance(values, np.ndarray):
        values = np.asarray(values)
    return Bare(values, None if unit is None else declared_unit({"units": str(unit)}))


def plain_flows(values: Numbers, name: str) -> Numbers:
    """For an argument that must be in a unit that is set already: one of its own is refused."""
    numbers, unit = bare(values)
    if unit is not None:
        raise UsageError(
            f"{name} takes plain numbers in the records' unit, not a quantity in {unit}."
        )
    return numbers


def _carries_more(kind: type) -> bool:
    return hasattr(kind, "magnitude") or (issubclass(kind, np.ndarray) and kind is not np.ndarray)
