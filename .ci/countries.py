"""Make jaxfdc/plot/countries.npz: `python .ci/countries.py ne_10m_admin_0_countries_deu.zip`.

The archive is Natural Earth's "Admin 0 - Countries" at 1:10 million, with the borders that Germany
recognises. It is in the public domain, at naturalearthdata.com. This needs pyshp and shapely.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapefile
import shapely

DEGREES = 0.002  # to which points are rounded: under a pixel of the report's closest map
TOLERANCE = 0.005  # degrees, or some 500 m, which is finer than the source's own scale shows


def outer_rings(archive: str) -> Iterator[np.ndarray]:
    """The simplified rings, in units of ``DEGREES``. Holes are other countries, and drawn later."""
    with shapefile.Reader(archive) as countries:
        for country in countries.iterShapes():
            for points in np.split(np.array(country.points), country.parts[1:]):
                ring = shapely.Polygon(points)
                if not ring.exterior.is_ccw:  # as a shapefile's holes are
                    simple = shapely.get_coordinates(ring.simplify(TOLERANCE).exterior)
                    yield np.rint(simple / DEGREES).astype(np.int32)


if __name__ == "__main__":
    rings = list(outer_rings(sys.argv[1]))
    np.savez_compressed(
        Path(__file__).parents[1] / "jaxfdc/plot/countries.npz",
        steps=np.diff(np.concatenate(rings), axis=0, prepend=np.int32(0)).T.copy(),  # packs well
        sizes=np.array([len(ring) for ring in rings], np.int32),
        degrees=DEGREES,
    )
