"""From one of xarray's variables to a store: its dimensions, its labels and its stored chunks."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfdc.io.datasets.store import Period, Readable, Sites, Store
from jaxfdc.records import conventions
from jaxfdc.records.arrays import bare
from jaxfdc.records.block import as_flows
from jaxfdc.records.conventions import Axis
from jaxfdc.records.origin import origin_of_flows

if TYPE_CHECKING:
    from xarray import DataArray, Variable

_MAP_AXIS = re.compile(
    r"(?i)[nr]?(lat|lon|long)(itude|s)?|[ng]?[xy](c|_?dim|_?coord)?|n?[ij]|rows?|col(umn)?s?"
    r"|(east|north)ing|south_north|west_east"
)
_MAP_NAME = re.compile(r"(grid_)?(lat|long)itude|projection_[xy]_coordinate|degrees?_?[en].*")


class Dimensions(NamedTuple):
    """What each dimension of a variable runs over."""

    time: Hashable | None
    places: tuple[Hashable, ...]
    ensemble: tuple[Hashable, ...]
    squeezed: tuple[Hashable, ...]  # these have length 1, and leave another to name the series


def dimensions_of(array: "DataArray", time: Hashable | None) -> Dimensions:
    others = [dim for dim in array.dims if dim != time]
    squeezed = tuple(dim for dim in others if array.sizes[dim] == 1)[: max(len(others) - 1, 0)]
    ensemble = tuple(dim for dim in others if dim not in squeezed and conventions.is_member(dim))
    places = tuple(dim for dim in others if dim not in (*squeezed, *ensemble))
    return Dimensions(time if time in array.dims else None, places, ensemble, squeezed)


def has_plain_places(array: "DataArray", dims: Dimensions) -> bool:
    """Whether the places are gauges, or else the cells of a map."""

    def is_map_axis(dim: Hashable) -> bool:
        attrs = array.coords[dim].attrs if dim in array.coords else {}
        said = (str(attrs.get(name)) for name in ("standard_name", "units"))
        is_named = _MAP_AXIS.fullmatch(str(dim)) or any(map(_MAP_NAME.fullmatch, said))
        return bool(is_named) or attrs.get("axis") in ("X", "Y")

    return len(dims.places) < 2 or (len(dims.places) == 2 and all(map(is_map_axis, dims.places)))


def labels_along(array: "DataArray", dims: Dimensions) -> Mapping[Hashable, "Variable"]:
    """The array's coordinates, without the dimensions that mean nothing."""
    first = dict.fromkeys(dims.squeezed, 0)
    return {n: v.isel(first, missing_dims="ignore") for n, v in array.coords.variables.items()}


def cell_words(array: "DataArray", dims: Dimensions) -> list[np.ndarray]:
    """The halves of the ids of a grid's cells, such as ``lat45.25`` and ``lon7.75``."""
    return [str(dim) + conventions.as_ids(array[dim].to_numpy()) for dim in dims.places]


def sites_of(
    array: "DataArray",
    dims: Dimensions,
    place_words: Sequence[np.ndarray],
    areas: np.ndarray | None = None,
) -> Sites:
    """The series of a variable, given what each dimension of its places adds to their ids."""
    members = [conventions.as_ids(array[dim].to_numpy()) for dim in dims.ensemble]
    places = dims.places or (None,)
    return Sites((*places, *dims.ensemble), (*place_words, *members), len(places), areas)


def store_of(
    variable: "Variable",
    dims: Dimensions,
    sites: Sites,
    axis: Axis,
    file: str | None = None,
    readable: Readable | None = None,
) -> Store:
    """The store of one variable. It is read through ``readable``, if that is given."""
    starts = _chunk_starts(variable, dims.time)
    period = Period(
        file,
        variable if readable is None else readable,
        dims.time,
        1 if dims.time is None else variable.sizes[dims.time],
        starts.get(dims.time, [0]),
        dims.squeezed,
    )
    along_sites = tuple(np.asarray(starts.get(dim, [0]), np.int64) for dim in sites.dims)
    dtype = as_flows(np.empty(0, variable.dtype)).dtype
    return Store(sites, axis, (period,), along_sites, dtype, origin=origin_of_flows(variable.attrs))


def attached_unit(variable: "Variable") -> str | None:
    """The unit that pint or a like library has attached to the numbers."""
    return None if _is_on_disk(variable) else bare(variable.data).unit


def _chunk_starts(variable: "Variable", time: Hashable | None) -> dict[Hashable, Sequence[int]]:
    """Along each dimension, where the variable can be cut without reading anything twice."""
    if variable.chunks is not None:
        sizes = zip(variable.dims, variable.chunks, strict=True)
        return {dim: np.cumsum([0, *own[:-1]]).tolist() for dim, own in sizes}
    if _is_on_disk(variable):  # with no chunks, it lies in the file row by row
        widths = variable.encoding.get("preferred_chunks") or dict.fromkeys(variable.dims[:1], 1)
    else:
        widths = {dim: 1 for dim in variable.dims if dim != time}
    whole = {dim: max(size, 1) for dim, size in variable.sizes.items()}
    return {dim: range(0, size, widths.get(dim, size)) for dim, size in whole.items()}


def _is_on_disk(variable: "Variable") -> bool:
    """xarray has no public way to ask this, and any look at the data would load them."""
    return hasattr(variable._data, "get_duck_array") and not variable._in_memory
