"""The daily flows of HYDAT, Canada's national archive, some stations at a time."""

from dataclasses import replace
from pathlib import Path

from jaxfdc.io.containers import databases
from jaxfdc.io.containers.scratch import PerFile
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.extraction import read_arrow
from jaxfdc.records.record import Record

_MONTH_BYTES = 31 * 16
_MONTHS_AT_ONCE = 10_000  # rows come from the database as Python objects, which are large

_stations: PerFile[dict[str, int]] = PerFile()


def read(
    path: Path, name: str, options: ReadOptions, *, part: tuple[int, int] | None
) -> list[Record]:
    months, areas = _months(path), databases.drainage_areas(path)
    stations, records = list(months)[slice(*part or (None,))], []
    first, held = 0, 0
    for last, station in enumerate(stations):
        held += months[station]
        if held >= _MONTHS_AT_ONCE or last == len(stations) - 1:
            records += read_arrow(
                databases.daily_flows(path, stations[first], station), name, options
            )
            first, held = last + 1, 0
    return [replace(record, area_km2=areas.get(record.gauge)) for record in records]


def measure(path: Path) -> tuple[int, int]:
    """How many stations there are, and the bytes that one takes on average."""
    months = _months(path)
    return len(months), _MONTH_BYTES * sum(months.values()) // len(months)


def _months(path: Path) -> dict[str, int]:
    if not (months := _stations.get(path, None, lambda: databases.months_by_station(path))):
        raise NotFlowsError("the table DLY_FLOWS is empty. Fetch the database again.")
    return months
