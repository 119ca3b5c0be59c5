"""The rows of a long table: which hold flow, and which series each belongs to."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.errors import ReadError, listed
from jaxfdc.io.agencies.description import ELSE, matches
from jaxfdc.io.columns.key_columns import counts_rows, quantity_of
from jaxfdc.io.columns.roles import Roles
from jaxfdc.io.failures import Doubt, NotFlowsError
from jaxfdc.io.results.table_csv import unguard
from jaxfdc.io.series.labels import found_id
from jaxfdc.io.tables.cells import coded
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import Meaning

Rows = NDArray[np.intp] | slice
Coded = tuple[list[str], NDArray[np.int32]]

_SERIES_KEYS = ("quantity", "statistic", "series")


class Series(NamedTuple):
    gauge: str | None
    unit: str | None
    rows: Rows


class RowChoice(NamedTuple):
    wanted: dict[int, set[str]]  # the cells that mark flow, in each column that holds others too
    remarks: tuple[str, ...] = ()

    def apply(self, table: Table) -> Table | None:
        """The rows of flow, or None if this part of a file has none."""
        keep = np.ones(1, bool)
        for index, cells in self.wanted.items():
            labels, codes = coded(table.column(index))
            keep = keep & np.array([label in cells for label in labels])[codes]
        return table if keep.all() else table.only(np.flatnonzero(keep)) if keep.any() else None


def label_columns(roles: Roles) -> list[int]:
    """The columns whose cells say whether a row holds flow."""
    helpers = roles.keys.helpers
    found = (helpers[role] for role in ("quantity", "statistic", "unit") if role in helpers)
    return [*roles.keys.keep, *found]


def choose_rows(names: Sequence[str], roles: Roles, seen: Mapping[int, Sequence[str]]) -> RowChoice:
    """``seen`` has the distinct cells of the ``label_columns``, in all of the file."""
    choice, role_of = RowChoice({}), {index: role for role, index in roles.keys.helpers.items()}
    for index, labels in seen.items():
        if index in roles.keys.keep:
            tail = ".0" * all(x.endswith(".0") for x in labels if x)  # of a spreadsheet or pandas
            patterns = roles.keys.keep[index].split(ELSE)
            found = ([x for x in labels if matches(own, x.removesuffix(tail))] for own in patterns)
            wanted = next(filter(None, found), [])
        elif role_of[index] == "unit":
            wanted = [label for label in labels if not vocabulary.is_other_unit(label)]
        elif role_of[index] == "statistic":
            wanted = [label for label in labels if not vocabulary.is_extreme(label)] or [*labels]
        else:
            best = min(*map(quantity_of, labels), Meaning.UNKNOWN)
            wanted = [label for label in labels if quantity_of(label) is best]
            if best is Meaning.UNKNOWN and len(wanted) > 1:
                remark = (
                    f"{listed(wanted, 4)} in {names[index]!r} are all read, and may not be flow"
                )
                choice = choice._replace(remarks=(*choice.remarks, Doubt(remark)))
        if not wanted:
            raise NotFlowsError(
                f"no row holds daily flow: {names[index]} is {listed(labels)}. "
                "Fetch the discharge series."
            )
        if others := [label for label in labels if label not in wanted]:
            remark = f"rows whose {names[index]} is {listed(others, 3)} not read"
            choice = RowChoice(choice.wanted | {index: set(wanted)}, (*choice.remarks, remark))
    return choice


def find_series(table: Table, roles: Roles) -> Iterator[Series]:
    """Each series of a long table; of a wide one, all rows. A gauge with several gets suffixes."""
    if (gauge := _only_gauge(table, roles)) is not None:
        yield Series(gauge, None, slice(None))
        return
    helpers, blank = roles.keys.helpers, ([""], np.zeros(1, np.int32))
    keys = [gauge_ids(table, roles) or blank]
    keys += [
        coded(table.column(helpers[role])) if role in helpers else blank
        for role in (*_SERIES_KEYS, "unit")
    ]
    combined = np.zeros(1, np.int64)
    for labels, codes in keys:
        combined = combined * len(labels) + codes if len(labels) > 1 else combined
    groups = {
        tuple(labels[codes[first if len(codes) > 1 else 0]] for labels, codes in keys): rows
        for first, rows in _grouped(combined)
    }
    series: dict[str, set[tuple[str, ...]]] = {}
    for gauge, *parts, _ in groups:
        series.setdefault(gauge, set()).add(tuple(parts))
    for (gauge, *parts, unit), rows in groups.items():
        telling = [x for i, x in enumerate(parts) if len({own[i] for own in series[gauge]}) > 1]
        unit = unit or find_unit(parts[0]) or ""  # that of a quantity such as flow_m3s
        yield Series(":".join(filter(None, (gauge, *telling))) or None, unit or None, rows)


def gauge_ids(table: Table, roles: Roles) -> Coded | None:
    """The distinct ids, and which of them each row has."""
    ids = None
    for index in roles.keys.gauges:
        if (column := table.column(index)).null_count < len(column):
            text = pa.large_string()
            ids = column if ids is None else ids.cast(text).fill_null(column.cast(text))
            if not ids.null_count:
                break
    if ids is None or (len(ids) > 2 and counts_rows(ids)):
        return None
    if ids.null_count:
        row = table.row_number(int(np.argmax(ids.is_null())))
        raise ReadError(f"some rows have no gauge id, such as row {row}. Fill it in on every row.")
    labels, codes = coded(ids)
    labels = unguard(pa.array(labels)).to_pylist()
    if pattern := roles.agency.gauge_in_cell:
        labels = [found_id(pattern, label) or label for label in labels]
    # Two spellings of one id must not part its rows.
    first = {label: code for code, label in reversed(list(enumerate(labels)))}
    if len(first) < len(labels):
        codes = np.array([first[label] for label in labels], np.int32)[codes]
    return labels, codes


def stable_order(codes: NDArray[np.integer]) -> NDArray[np.intp]:
    """NumPy sorts 16-bit numbers by radix, which is several times quicker."""
    return np.argsort(codes.astype(np.uint16) if codes.max() < 1 << 16 else codes, kind="stable")


def _grouped(codes: NDArray[np.int64]) -> Iterator[tuple[int, Rows]]:
    """The first row and all rows of each code."""
    if len(codes) == 1:
        yield 0, slice(None)
        return
    order = None if (codes[1:] >= codes[:-1]).all() else stable_order(codes)
    cuts = np.flatnonzero(np.diff(codes if order is None else codes[order])) + 1
    for start, stop in zip([0, *cuts.tolist()], [*cuts.tolist(), len(codes)], strict=True):
        yield (start, slice(start, stop)) if order is None else (order[start], order[start:stop])


def _only_gauge(table: Table, roles: Roles) -> str | None:
    """The id that fixed-width text repeats on every row, which is quick to see."""
    if not table.aligned or len(roles.keys.gauges) != 1 or roles.keys.helpers:
        return None
    row, index = table.sample[0], roles.keys.gauges[0]
    is_whole = index < len(row) == len(table.aligned.fields)
    return row[index] if is_whole and table.aligned.is_constant[index] else None
