"""Where gauges lie on a map."""

import pandas as pd

from jaxfdc.io.attributes import match_attributes, read_attributes
from jaxfdc.io.basins import positions_in
from jaxfdc.io.options import Source


def positions(attributes: Source, gauges: list[str]) -> pd.DataFrame:
    """Give the ``lon`` and ``lat`` of each gauge, or NaN."""
    return unbroken(positions_in(match_attributes(read_attributes(attributes), gauges).table))


def unbroken(place: pd.DataFrame) -> pd.DataFrame:
    """Count longitudes so that no country is cut at the date line."""
    signed, eastward = (place["lon"] + 180) % 360 - 180, place["lon"] % 360
    is_cut = signed.max() - signed.min() > eastward.max() - eastward.min() + 90
    return place.assign(lon=eastward if is_cut else signed)
