"""The store of a DataArray, in memory or lazy."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxfdc.errors import UsageError
from jaxfdc.io.datasets import variables
from jaxfdc.io.datasets.store import Store, as_words
from jaxfdc.io.datasets.variables import Dimensions
from jaxfdc.records import conventions
from jaxfdc.records.coercion import as_floats, stated_unit
from jaxfdc.records.conventions import Axis

if TYPE_CHECKING:
    from xarray import DataArray


def array_store(array: "DataArray") -> Store:
    """A series for each gauge or cell, and for each member if the array holds an ensemble."""
    array = conventions.decoded(array)
    along = conventions.time_dimension(array)
    dims = variables.dimensions_of(array, array.dims[0] if along is None and array.ndim else along)
    if not array.ndim or not variables.has_plain_places(array, dims):
        raise UsageError(
            f"Flows have the dimensions {array.dims}. Keep only time, gauge and any that is "
            "named member, or give a grid whose dimensions are named y and x, or lat and lon."
        )
    time = conventions.time_coordinate(array)
    axis = Axis(None) if time is None else conventions.time_axis(time)
    sites = variables.sites_of(array, dims, _place_words(array, dims))
    variable = array.variable
    if variable.dtype.kind not in "fiu":
        numbers = as_floats(str(sites.ids(np.zeros(1, int))[0]), variable.to_numpy().ravel())
        variable = variable.copy(data=numbers.reshape(variable.shape))
    unit = variables.attached_unit(variable) or stated_unit(array.attrs, axis)
    return replace(variables.store_of(variable, dims, sites, axis), unit=unit, remarks=axis.remarks)


def _place_words(array: "DataArray", dims: Dimensions) -> list[np.ndarray]:
    if len(dims.places) > 1:
        return variables.cell_words(array, dims)
    ids = conventions.gauge_ids(variables.labels_along(array, dims), dims.places)
    if ids is not None:
        return [ids]
    if dims.places:
        return [as_words(np.arange(array.sizes[dims.places[0]]))]
    if dims.ensemble:  # with no gauge named, the members are all that tells the series apart
        return [as_words([""])]
    return [as_words(["0" if array.name is None else str(array.name)])]
