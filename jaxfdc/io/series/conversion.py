"""Bringing all series of a store to the unit that is asked for."""

from typing import NamedTuple

import numpy as np

from jaxfdc.errors import JaxfdcError
from jaxfdc.io.basins import why_no_area
from jaxfdc.io.options import ReadOptions
from jaxfdc.records.screen import Floats
from jaxfdc.records.units import conversion_factor, conversion_factors, split_factor


class Conversion(NamedTuple):
    unit: str | None
    factors: Floats | None  # for each series; NaN for one that cannot be converted
    remarks: tuple[str, ...]
    failures: list[str]  # why some cannot be


def factor_to(unit: str | None, area: float | None, options: ReadOptions) -> float:
    """Give the factor to the unit that is asked for, or say why the attributes did not help."""
    assert options.to_unit is not None
    is_lacking = np.isnan(conversion_factors(unit, options.to_unit, np.array(area, float)))
    if is_lacking and options.attributes is not None:
        raise JaxfdcError(
            f"converting {unit} to {options.to_unit} {why_no_area(options.attributes)}"
        )
    return conversion_factor(unit, options.to_unit, area)


def conversion_of(unit: str | None, areas: Floats, options: ReadOptions) -> Conversion:
    """From the unit of a store, and the catchment area of each series or NaN."""
    unit = options.unit or unit
    if options.to_unit is None:
        factor, plain = split_factor(unit)
        if factor == 1:
            return Conversion(unit, None, (), [])
        remark = f"values in {unit} multiplied by {factor:g}"
        return Conversion(plain, np.full(len(areas), factor), (remark,), [])
    factors = np.full(len(areas), np.nan)
    try:
        factors = conversion_factors(unit, options.to_unit, areas)
        if np.isnan(factors).any():
            factor_to(unit, None, options)  # which says what is lacking
    except JaxfdcError as error:
        return Conversion(options.to_unit, factors, (), [str(error)])
    return Conversion(options.to_unit, factors, (), [])
