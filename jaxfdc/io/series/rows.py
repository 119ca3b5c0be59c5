"""Long tables, whose rows say which gauge, quantity and unit they belong to."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.errors import ReadError, listed
from jaxfdc.io.agencies.catalogue import matches
from jaxfdc.io.columns.flows import may_be_gauge
from jaxfdc.io.columns.roles import Layout
from jaxfdc.io.results.table_csv import unguard
from jaxfdc.io.tables.table import NotFlowsError, Table
from jaxfdc.records import vocabulary
from jaxfdc.records.vocabulary import Meaning


class Series(NamedTuple):
    gauge: str | None
    unit: str | None
    rows: NDArray[np.intp] | slice


class _Coded(NamedTuple):
    labels: list[str]
    codes: NDArray[np.int32]


def check_not_attributes(grid: Table, layout: Layout) -> None:
    is_dated = any(vocabulary.is_date(layout.roles[index]) for index in layout.when.values())
    if layout.gauges and not (is_dated or layout.agency.date) and "year" not in layout.when:
        ids = grid.column(layout.gauges[0]).cast(pa.large_string())
        if len(ids.unique()) == len(ids) and not (_counts_rows(ids) and len(grid.names) == 2):
            raise NotFlowsError(
                "the table has one row for each gauge, like a table of attributes. "
                "Flows need one row for each date."
            )


def flow_rows(grid: Table, layout: Layout) -> tuple[Table, Layout]:
    """Only the rows that hold flow, where levels or other statistics share the column."""
    masks = []
    for index, pattern in layout.keep.items():
        labels, codes = _coded(grid.column(index))
        wanted = [matches(pattern, label.removesuffix(".0")) for label in labels]
        masks.append((index, labels, np.array(wanted)[codes]))
    if "quantity" in layout.helpers:
        index = layout.helpers["quantity"]
        labels, codes = _coded(grid.column(index))
        meanings = np.array([vocabulary.meaning(label) for label in labels])
        are_ids = meanings.max() <= Meaning.UNKNOWN and all(map(may_be_gauge, labels))
        if are_ids and not layout.gauges and vocabulary.key(grid.names[index]) == "variable":
            layout = replace(layout, gauges=(index,))  # as pandas.melt heads them
        else:
            masks.append((index, labels, (meanings == min(*meanings, Meaning.UNKNOWN))[codes]))
            layout = replace(layout, helpers={"series": index} | layout.helpers)
    if not masks:
        return grid, layout
    keep = np.ones_like(masks[0][2])
    for index, labels, mask in masks:
        if not (keep := keep & mask).any():
            raise NotFlowsError(
                f"no row holds daily flow: {grid.names[index]} is {listed(labels)}. "
                "Fetch the discharge series."
            )
    fetch = grid.fetch
    return replace(grid, aligned=None, fetch=lambda at: [c.filter(keep) for c in fetch(at)]), layout


def find_series(grid: Table, layout: Layout) -> Iterator[Series]:
    """Each series of a long table; of a wide one, all rows. A gauge with several gets suffixes."""
    if (gauge := _only_gauge(grid, layout)) is not None:
        yield Series(gauge, None, slice(None))
        return
    extras = (layout.helpers.get(role) for role in ("series", "unit"))
    keys = [_ids(grid, layout), *(None if i is None else _coded(grid.column(i)) for i in extras)]
    combined = np.zeros(1, np.int64)
    for key in filter(None, keys):
        combined = combined * len(key.labels) + key.codes
    order = np.argsort(combined, kind="stable")
    groups = {
        tuple(key.labels[key.codes[rows[0]]] if key else "" for key in keys): rows
        for rows in np.split(order, np.flatnonzero(np.diff(combined[order])) + 1)
    }
    counts = Counter(gauge for gauge, _ in {labels[:2] for labels in groups})
    for (gauge, series, unit), rows in groups.items():
        name = f"{gauge}:{series}".lstrip(":") if counts[gauge] > 1 else gauge
        yield Series(name or None, unit or None, rows if len(groups) > 1 else slice(None))


def _only_gauge(grid: Table, layout: Layout) -> str | None:
    """The id that fixed-width text repeats on every row, which is quick to see."""
    if not grid.aligned or len(layout.gauges) != 1 or layout.helpers:
        return None
    row, index = grid.sample[0], layout.gauges[0]
    is_whole = index < len(row) == len(grid.aligned.fields)
    return row[index] if is_whole and grid.aligned.is_constant[index] else None


def _ids(grid: Table, layout: Layout) -> _Coded | None:
    ids = None
    for column in grid.fetch(layout.gauges):
        text = column.cast(pa.large_string())
        if text.null_count < len(text):
            ids = text if ids is None else ids.fill_null(text)
    if ids is None or (len(ids) > 2 and _counts_rows(ids)):
        return None
    if ids.null_count:
        raise ReadError("some rows have no gauge id. Fill in the id on every row.")
    labels, codes = _coded(ids)
    labels = unguard(pa.array(labels)).to_pylist()
    labels = [label.removeprefix(layout.agency.id_prefix) for label in labels]
    # Two spellings of one id must not part its rows.
    first = {label: code for code, label in reversed(list(enumerate(labels)))}
    return _Coded(labels, np.array([first[label] for label in labels], np.int32)[codes])


def _counts_rows(ids: pa.Array) -> bool:
    """Whether a column of ids only numbers the rows."""
    first = ids[:50].to_pylist()
    counts = any(first == [str(start + i) for i in range(len(first))] for start in (0, 1))
    return counts and len(ids.unique()) == len(ids)


def _coded(column: pa.Array) -> _Coded:
    coded = column.cast(pa.large_string()).fill_null("").dictionary_encode()
    return _Coded(coded.dictionary.to_pylist(), coded.indices.to_numpy())
