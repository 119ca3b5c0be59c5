"""Adding mean flows and yields to a table of predicted curves, and changing its unit."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError
from jaxfdc.fitting.result import percentile_names
from jaxfdc.records.origin import origin_in, stamped
from jaxfdc.records.units import canonical_unit, conversion_factors
from jaxfdc.regional.sample import EXCEEDANCES
from jaxfdc.study.volumes import Volumes, read_curves

_FLOWS = ["flow", "lower", "upper", "observed"]


def points_for(volumes: Volumes, points: Floats) -> Floats:
    """Give the points at which to predict, as a volume takes the whole curve."""
    return np.union1d(points, EXCEEDANCES) if volumes.names else points


def with_volumes(curves: pd.DataFrame, points: Floats, volumes: Volumes) -> pd.DataFrame:
    """Turn curves at `points_for` into rows for the points, and then one for each volume.

    An interval's ends are the volumes under the ends of the curve's.
    """
    if not volumes.names:
        return curves
    known = points_for(volumes, points)
    sites = curves.iloc[:: len(known)]
    flows = {
        name: own.to_numpy().reshape(-1, len(known)) for name, own in curves.filter(_FLOWS).items()
    }
    intakes = volumes.design(sites["gauge"].to_numpy(), partial(read_curves, flows["flow"], known))

    names = [*percentile_names(100 * points), *volumes.names]
    table = sites.iloc[np.arange(len(sites)).repeat(len(names))].reset_index(drop=True)
    table.insert(1, "parameter", pd.Series(names * len(sites), dtype="str"))
    table["exceedance"] = np.tile([*points, *[np.nan] * len(volumes.names)], len(sites))
    for name, own in flows.items():
        parts = own[:, known.searchsorted(points)], intakes.of_curves(own, known)
        table[name] = np.hstack(parts).ravel()
    for name, own in volumes.beside_rows(intakes, len(names)).items():
        table.insert(list(table).index("status"), name, own.ravel())
    return table


def in_unit(curves: pd.DataFrame, unit: str | None, to_unit: str, areas: pd.Series) -> pd.DataFrame:
    """Convert curves, by each site's area in km2 where that is needed."""
    if not unit:
        raise UsageError("The model's flows had no unit to convert. Train it again with --unit.")
    to_unit = canonical_unit(to_unit)
    factors = conversion_factors(unit, to_unit, areas[curves["gauge"]].to_numpy())
    flows = {str(name): factors * own for name, own in curves.filter(_FLOWS).items()}
    origin = origin_in(curves.attrs)
    return stamped(curves.assign(**flows, unit=to_unit), origin and replace(origin, unit=to_unit))
