"""HYDAT, the SQLite database of the Water Survey of Canada."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pyarrow as pa

from jaxfdc.io.failures import NotFlowsError

_COLUMNS = (
    *("STATION_NUMBER", "YEAR", "MONTH"),
    *(f"{stem}{day}" for day in range(1, 32) for stem in ("FLOW", "FLOW_SYMBOL")),
)


def months_by_station(path: Path) -> dict[str, int]:
    """How many rows of daily flows each station has, in order of their ids."""
    with _opened(path) as database:
        query = "SELECT STATION_NUMBER, COUNT(*) FROM DLY_FLOWS GROUP BY 1 ORDER BY 1"
        return dict(database.execute(query))


def daily_flows(path: Path, first: str, last: str) -> pa.Table:
    """The rows of the stations from ``first`` to ``last``, one for each month."""
    with _opened(path) as database:
        rows = database.execute(
            f"SELECT {', '.join(_COLUMNS)} FROM DLY_FLOWS "
            "WHERE STATION_NUMBER BETWEEN ? AND ? ORDER BY 1, 2, 3",
            (first, last),
        ).fetchall()
    return pa.table(dict(zip(_COLUMNS, map(_column, zip(*rows, strict=True)), strict=True)))


def drainage_areas(path: Path) -> dict[str, float]:
    """In km2, for the stations that have one."""
    query = "SELECT STATION_NUMBER, DRAINAGE_AREA_GROSS FROM STATIONS"
    with _opened(path) as database:
        try:
            rows = database.execute(query).fetchall()
        except sqlite3.OperationalError:  # an extract with only the flows
            return {}
    return {station: area for station, area in rows if isinstance(area, int | float) and area > 0}


def _column(cells: tuple[str | float | None, ...]) -> pa.Array:
    try:
        return pa.array(cells)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # SQLite lets text stand among numbers
        return pa.array([None if cell is None else str(cell) for cell in cells])


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        tables = database.execute("SELECT upper(name) FROM sqlite_master WHERE type = 'table'")
        if ("DLY_FLOWS",) not in tables.fetchall():
            raise NotFlowsError(
                "the database is not HYDAT: it has no table DLY_FLOWS. Export its flows as CSV."
            )
        yield database
