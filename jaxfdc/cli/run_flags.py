"""The flags that say where a command's work is done, and where its table goes."""

import os
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from jaxfdc.cli.flags import PointsFile, TableFile

if TYPE_CHECKING:
    from jaxfdc.batching.placing import Cost
    from jaxfdc.cli.job import Job
    from jaxfdc.io.options import Source

_RUNNING = Parameter(group=Group("Output and running", sort_key=12))


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Computing:
    """Where the work is done.

    Parameters
    ----------
    device
        Compute on all local devices of this kind. By default, on GPUs if the job is large enough
        to repay their start.
    plan
        host prepares records on the host, in small batches for each core. device sends raw flows
        to the device in large batches. By default, host on a CPU and device on a GPU.
    memory
        Budget in MB for the flows in work at one time, which sets the size of the chunks. By
        default 1000, or a GPU's memory up to 8000.
    cluster
        Spread the chunks over the Dask cluster whose scheduler has this address.
    restart
        Discard the finished chunks of a killed run, which would otherwise be continued.
    quiet
        Show no progress bar, and do not say what was written. Warnings and errors still show.
    """

    device: Annotated[Literal["cpu", "gpu"] | None, _RUNNING] = None
    plan: Annotated[Literal["host", "device"] | None, _RUNNING] = None
    memory: Annotated[float | None, _RUNNING] = None
    cluster: Annotated[str | None, _RUNNING] = None
    restart: Annotated[bool, _RUNNING] = False
    quiet: Annotated[bool, _RUNNING, Parameter(alias="-q")] = False

    def __post_init__(self) -> None:
        if self.device == "cpu" and "jax" not in sys.modules:
            os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would start the GPU all the same

    def job(
        self, cost: "Cost | None" = None, attributes: "Source | None" = None
    ) -> "AbstractContextManager[Job]":
        from jaxfdc.cli.job import started

        return started(cost, attributes, **vars(self))


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Running(Computing):
    """Where the work is done, and where its table goes.

    Parameters
    ----------
    output
        Write the table to this .csv, .parquet or .nc file. Without it, a terminal gets a summary
        and a pipe gets CSV.
    """

    output: Annotated[TableFile, _RUNNING, Parameter(alias="-o")] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RunningAtPlaces(Running):
    """Where the work is done, and where its table goes, which has rows for each gauge.

    Parameters
    ----------
    output
        Write the table to this .csv, .parquet or .nc file, or as points to .geojson or .geoparquet.
        Without it, a terminal gets a summary and a pipe gets CSV.
    add_attributes
        Add each gauge's lat and lon from --attributes, and these of its columns: name,area_km2, or
        all, or lat,lon for no others.
    """

    output: Annotated[PointsFile, _RUNNING, Parameter(alias="-o")] = None
    add_attributes: Annotated[str | None, _RUNNING] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RunningByGauge(RunningAtPlaces):
    """The same, for a table whose gauges are those of the flows that were read.

    Parameters
    ----------
    keep_dims
        Write the .nc file of -o on the dimensions and coordinates of the NetCDF or Zarr input,
        such as its grid.
    """

    keep_dims: Annotated[bool, _RUNNING] = False
