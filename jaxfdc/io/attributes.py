"""Tables with one row for each gauge: joining several, and matching their ids to the gauges'."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache, reduce
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxfdc.errors import JaxfdcError, ReadError, listed, warn
from jaxfdc.io.attribute_files import indexed, read_file
from jaxfdc.io.containers.paths import is_not_data
from jaxfdc.io.failures import describe, lines_of
from jaxfdc.io.options import OneSource, Source
from jaxfdc.text import counted

_PREFIX = re.compile(r"[A-Za-z]+[_-](?=.*\d)")  # as in camelsgb_10002 and USGS-01013500


class Matched(NamedTuple):
    table: pd.DataFrame  # one row for each gauge asked for, in that order; NaN where unmatched
    unmatched: list[str]


def read_attributes(source: Source) -> pd.DataFrame:
    """Read and join the tables, by gauge id as text. Codes with leading zeros stay text too.

    Where several have a column of one name, the first that has a value counts.
    """
    tables = []
    for own in _each(source):
        try:
            if isinstance(own, pd.DataFrame):
                tables.append(indexed(own))
            else:
                states = tuple((file, file.stat().st_mtime_ns) for file in files_of(own))
                tables.append(_read_files(states, Path(own).expanduser().is_dir()).copy())
        except Exception as error:  # each library has its own errors for a damaged file
            name = "The attributes" if isinstance(own, pd.DataFrame) else str(own)
            raise ReadError(describe(name, error)) from error
    if not tables:
        raise ReadError("The list of attributes is empty. Give a table, a file or a folder.")
    return reduce(_joined, tables)


def absolute(source: Source | None) -> list[Path | pd.DataFrame]:
    """List its parts, with paths that hold in any working folder."""
    parts = _each(source)
    return [p if isinstance(p, pd.DataFrame) else Path(p).expanduser().absolute() for p in parts]


def files_of(source: Source | None) -> list[Path]:
    """List the files that are named, and those in any folders that may be tables."""
    found = []
    for path in (own for own in absolute(source) if isinstance(own, Path)):
        inside = (file for file in sorted(path.rglob("*")) if file.is_file())
        found += [f for f in inside if not is_not_data(f.name)] if path.is_dir() else [path]
    return found


def match_attributes(table: pd.DataFrame, gauges: Iterable[str]) -> Matched:
    """Align the rows of ``read_attributes``' table with gauge ids.

    An id with no exact match may match one that differs only in leading zeros, which spreadsheets
    drop, or in a prefix that all ids of one side have. No other id on either side may be meant.
    """
    wanted, known = list(gauges), set(table.index.tolist())
    loose = _loose_matches(set(wanted), known) if not known.issuperset(wanted) else {}
    rows = [gauge if gauge in known else loose.get(gauge) for gauge in wanted]
    unmatched = [gauge for gauge, row in zip(wanted, rows, strict=True) if row is None]
    aligned = table.reindex(rows).set_axis(pd.Index(wanted, dtype="str", name="gauge"))
    return Matched(aligned, list(dict.fromkeys(unmatched)))


def warn_of_unmatched(unmatched: Sequence[str], gauges: int, table: pd.DataFrame) -> None:
    """Say in one line how many gauges found no row, with an id from each side."""
    if unmatched:
        warn(
            f"{len(unmatched):,} of {counted(gauges, 'gauge')} found no row among the attributes: "
            f"{listed(unmatched, 3)}. The ids there are like {listed(table.index[:1]) or 'none'}."
        )


def _each(source: Source | None) -> Sequence[OneSource]:
    if source is None:
        return []
    return source if isinstance(source, list | tuple) else [source]  # type: ignore[list-item]


@lru_cache(maxsize=32)  # a streamed run asks again for each batch
def _read_files(states: tuple[tuple[Path, int], ...], is_folder: bool) -> pd.DataFrame:
    tables, passed_over = [], []
    for file, _ in states:
        try:
            tables.append(read_file(file, needs_ids=is_folder))
        except (JaxfdcError, ValueError) as error:
            if not is_folder:
                raise
            passed_over.append(describe(str(file), error))
    if not tables:
        raise ReadError("the folder has no table with a column of ids. Give its files outright.")
    if passed_over:
        warn(f"Passed over, as not attributes:\n{lines_of(passed_over)}")
    return reduce(_joined, tables)


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    ids = _loose_matches(set(second.index), set(first.index))
    both = pd.concat([first, second.rename(index=ids)])
    return both.groupby(level=0, sort=False).first()


def _loose_matches(wanted: Collection[str], known: Collection[str]) -> dict[str, str]:
    prefixes = _shared_prefix(wanted), _shared_prefix(known)
    if all(prefixes):  # two different ones are two different networks
        prefixes = ("", "")
    ours, theirs = (
        {gauge: _bare(gauge.removeprefix(prefix)) for gauge in side}
        for side, prefix in zip((wanted, known), prefixes, strict=True)
    )
    counts = Counter(ours.values()) + Counter(theirs.values())
    by_bare = {bare: gauge for gauge, bare in theirs.items() if counts[bare] == 2}
    return {g: by_bare[bare] for g, bare in ours.items() if bare in by_bare and g not in known}


def _shared_prefix(ids: Collection[str]) -> str:
    match = _PREFIX.match(next(iter(ids), ""))
    return match[0] if match and all(gauge.startswith(match[0]) for gauge in ids) else ""


def _bare(gauge: str) -> str:
    return gauge.lstrip("0") if gauge.isdecimal() else gauge
