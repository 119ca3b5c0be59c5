import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

import jaxfdc
from jaxfdc.plot.countries import country_outlines


def countries_at(rings, lon, lat):
    return [i for i, ring in enumerate(rings) if Path(ring).contains_point((lon, lat))]


def test_land_sea_and_a_border_lie_where_an_atlas_has_them():
    rings = country_outlines(-6, 45, 10, 56)
    london, paris, lyon = (countries_at(rings, *at) for at in [(0, 51.6), (2.3, 48.9), (4.8, 45.8)])
    assert len(london) == len(paris) == 1
    assert london != paris == lyon != countries_at(rings, 4.4, 50.8)
    assert countries_at(rings, 3, 55) == []
    points = np.concatenate(rings)
    assert (points.min(axis=0) >= [-6, 45]).all() and (points.max(axis=0) <= [10, 56]).all()
    assert len(np.concatenate(country_outlines(-6, 45, 10, 56, pixels=50))) < len(points) / 4


def test_an_enclave_is_drawn_once_and_after_the_country_around_it():
    rings = country_outlines(20, -33, 33, -25)
    south_africa, lesotho = countries_at(rings, 28.2, -29.5)
    assert countries_at(rings, 24, -30) == [south_africa]
    assert south_africa < lesotho


def test_land_beyond_the_date_line_and_open_sea():
    assert countries_at(country_outlines(170, -48, 190, -40), 183.4, -44.0)  # Chatham Island
    assert country_outlines(-130, -50, -120, -40) == []


def test_a_map_shows_its_gauges_and_not_the_whole_coast():
    gauges = pd.DataFrame({"gauge": ["a", "b"], "lat": [51, 57], "lon": [-4, -3], "x": [1, 2]})
    ax = jaxfdc.plot.gauge_map(gauges, "x", gauges)
    assert 48 < ax.get_ylim()[0] < 51 and 57 < ax.get_ylim()[1] < 60
    assert ax.patches
    assert not jaxfdc.plot.gauge_map(gauges, "x", gauges, borders=False).patches
    with pytest.raises(jaxfdc.JaxfdcError, match="degrees"):
        jaxfdc.plot.gauge_map(gauges, "x", gauges.assign(lat=[5.6e6, 6.3e6]))
    plt.close("all")
