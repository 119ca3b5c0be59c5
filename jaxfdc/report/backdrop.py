"""What lies behind the gauges on the page's map."""

import numpy as np
import pandas as pd

from jaxfdc.plot.countries import country_outlines

_WIDTH, _HEIGHT = 820, 530  # of the map in map.js
_DETAIL = 3  # the zoom up to which the coasts look smooth
_LEAST_SPAN = 2.0  # degrees of latitude, so that a few close gauges still get some surroundings


def backdrop(place: pd.DataFrame) -> dict[str, object] | None:
    """The map's `box` as west, south, east and north, and the rings of the `land` within it."""
    if place.empty:
        return None
    points = place[["lon", "lat"]].to_numpy(float)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    # Degrees across and up the page, for one of latitude up it.
    shape = np.array([_WIDTH / _HEIGHT / max(np.cos(np.radians(middle[1])), 0.1), 1])
    half = shape * max(1.1 * (np.ptp(points, axis=0) / shape).max(), _LEAST_SPAN) / 2
    wider = 1.02 * half  # keeps the cut edges out of sight
    land = country_outlines(*(middle - wider), *(middle + wider), pixels=_DETAIL * _WIDTH)
    return {
        "box": [*(middle - half).tolist(), *(middle + half).tolist()],
        "land": [ring.round(3).tolist() for ring in land],
    }
