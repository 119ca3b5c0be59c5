"""Every model on flows with few ties, against its fit to all days: the worst reach.

The reaches are those of the synthetic national model, and the gauges of CAMELS-US with a jitter.
"""

from unittest import mock

import pandas as pd
import xarray as xr

import jaxfdc
from bench.common import Row, data_folder, time_compiled, time_once, untied
from bench.national import stores
from jaxfdc.fitting import host_plan
from jaxfdc.fitting.objective import has_corners
from jaxfdc.models.model import definition_of
from jaxfdc.models.registry import BUILT_IN

ALLOWED = 1e-5


def run() -> list[Row]:
    camels = pd.read_parquet(data_folder() / "data/camels_us/flows.parquet")
    with stores(1000) as folder:
        reaches = xr.open_zarr(folder / "by_reach.zarr").streamflow.to_pandas()
    flows = pd.concat([reaches, untied(camels)], axis=1)
    definitions = {name: definition_of(model) for name, model in BUILT_IN.items()}
    # The others are never condensed, or have the curves of one of these.
    condensed = [n for n, d in definitions.items() if not (d.twin or has_corners(d, d.space))]
    return [_row(flows, name) for name in condensed]


def _row(flows: pd.DataFrame, model: str) -> Row:
    own = time_compiled(lambda: jaxfdc.fit(flows, model).to_frame(), repeats=1)
    with mock.patch.object(host_plan, "can_be_condensed", lambda _, census: census.n < 0):
        exact, seconds = time_once(lambda: jaxfdc.fit(flows, model).to_frame())
    above = own.value["rmse"] / exact["rmse"] - 1
    quality = (
        f"RMSE from {above.min():+.0e} to {above.max():+.0e}; of {len(above):,}, "
        f"{(above > ALLOWED).sum()} over {ALLOWED:g} and {(above < -ALLOWED).sum()} under; "
        f"{(own.value['status'] != exact['status']).sum()} with another status"
    )
    each = len(above)
    return Row(model, "reach", own.seconds / each, "on all days", seconds / each, quality=quality)
