"""Where gauges lie on a map."""

import os
from typing import TypeAlias

import pandas as pd

from jaxfdc.io.attributes import match_attributes
from jaxfdc.regional.sites import numbers, site_table

Attributes: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def positions(attributes: Attributes, gauges: list[str]) -> pd.DataFrame:
    """``lon`` and ``lat`` of each gauge, NaN if unknown. No country is cut at the date line."""
    place = numbers(match_attributes(site_table(attributes), gauges).table, ["lon", "lat"])
    signed, eastward = (place["lon"] + 180) % 360 - 180, place["lon"] % 360
    is_cut = signed.max() - signed.min() > eastward.max() - eastward.min() + 90
    return place.assign(lon=eastward if is_cut else signed)
