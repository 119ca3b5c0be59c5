"""Many gauges' records: a mapping for users, and blocks for the studies."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.errors import UsageError
from jaxfdc.records.alignment import common_clock, on_clock_of
from jaxfdc.records.block import Block, by_gauge
from jaxfdc.records.clock import time_index
from jaxfdc.records.notes import Objects, as_objects, repeated
from jaxfdc.records.origin import Origin, attrs_of_flows, combined, stamped
from jaxfdc.records.packing import packed, union
from jaxfdc.records.record import Record
from jaxfdc.records.screen import Flows
from jaxfdc.records.summary import facts
from jaxfdc.views import SHOWN_ROWS, Shown, View, counted

Key = str | tuple[str, str]
_SHOWN = ["unit", "start", "end", "n_valid", "mean", "note"]


class Records(Shown, Mapping[Key, pd.Series]):
    """Flow records, as a read-only mapping from gauge id to Series.

    `read` and `select` give these, and every study takes them. Records that `select` split into
    groups are keyed by `(gauge, group)`. Each Series has its unit in `attrs["unit"]`, and any
    selection in `attrs["flow_origin"]`. Printing the records shows the first ten, and `plot()`
    draws their duration curves.

    Attributes:
        failures: One message for each file that could not be read.

    Example:
        >>> import jaxfdc
        >>> records = jaxfdc.select(jaxfdc.synthetic_flows(3, years=5), start="1992")
        >>> list(records)
        ['perennial_000', 'snow_001', 'intermittent_002']
        >>> records["snow_001"].attrs["unit"]
        'mm/day'
        >>> records.to_frame().shape
        (1369, 3)
        >>> axes = records.plot()
    """

    _figure = "jaxfdc.plot.duration:small_multiples"

    def __init__(self, members: Iterable[Record], failures: Iterable[str] = ()) -> None:
        self._blocks = tuple(packed(_single_records(members)))
        self.failures = tuple(failures)

    @cached_property
    def _homes(self) -> NDArray[np.intp]:
        """The block of each record."""
        return in_order(self, [np.full(len(b), home) for home, b in enumerate(self._blocks)], int)

    @cached_property
    def _places(self) -> dict[Key, int]:
        names = zip(column_of(self, "gauge"), column_of(self, "group"), strict=True)
        keys = [gauge if group is None else (gauge, group) for gauge, group in names]
        return dict(zip(keys, range(len(keys)), strict=True))

    @cached_property
    def _members(self) -> tuple[Record, ...]:
        return tuple(in_order(self, [as_objects(block.records()) for block in self._blocks]))

    def __getitem__(self, key: Key) -> pd.Series:
        place = self._places[key]
        block = self._blocks[self._homes[place]]
        record = block.record(int(block.labels.place.searchsorted(place))).as_logged
        series = pd.Series(record.values, index=record.index, name=key, copy=True)
        series.attrs = {"unit": record.unit, **record.clock.attrs, **attrs_of_flows(record.origin)}
        return series

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[Key]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._homes)

    @property
    def origin(self) -> dict[str, Any]:
        """What the flows were made from: their selection, their unit, and any `estimated_by`."""
        return origin_of(self).as_dict()

    def to_frame(self) -> pd.DataFrame:
        """The flows as one table. Times of different zones are lined up by their instants.

        Returns:
            A date x gauge table. A calendar with days that no real year has gives a `CFTimeIndex`.
        """
        records = {key: self._members[place].as_logged for key, place in self._places.items()}
        dated = [record for record in records.values() if record.dates is not None]
        origin = origin_of(self)
        attrs = attrs_of_flows(origin) | ({"unit": origin.unit} if origin.unit else {})
        if not dated:
            frame = pd.DataFrame(dict(self))
            frame.attrs = attrs
            return frame
        if len(dated) < len(records):
            raise UsageError("Some records have dates and others have none. Select one kind.")
        reference = next((r for r in dated if r.clock.utc_offset is not None), dated[0])
        aligned = {key: on_clock_of(record, reference) for key, record in records.items()}
        clock = common_clock(aligned.values())
        each = [record.dates for record in aligned.values() if record.dates is not None]
        if all(own is each[0] or np.array_equal(own, each[0]) for own in each):
            dates, table = each[0], np.stack([record.values for record in aligned.values()])
        else:
            dates = reduce(union, each)
            table = np.full((len(each), len(dates)), np.nan)
            for row, own, record in zip(table, each, aligned.values(), strict=True):
                row[dates.searchsorted(own)] = record.values
        frame = pd.DataFrame(table.T, time_index(dates, clock), pd.Index(list(aligned)), copy=False)
        frame.attrs = {**clock.attrs, **attrs}
        return frame

    def _origins(self) -> Iterator[Origin]:
        for block in self._blocks:
            origin = block.dated_origin
            yield from (replace(origin, unit=unit) for unit in set(block.labels.unit))

    def _made_from(self) -> str:
        return origin_of(self).sentence() if len(self) else ""

    def _view(self) -> View:
        # Only the rows that are shown are computed, as there may be thousands.
        table = labels(self).join(facts(members(part_of(self, slice(SHOWN_ROWS))))[_SHOWN])
        gauges = len(set(column_of(self, "gauge")))
        title = f"Records of {counted(gauges, 'gauge')}"
        title += f", in {len(self):,} series" if len(self) > gauges else ""
        lost = f"{counted(len(self.failures), 'input')} could not be read: see failures."
        return View(title, table, remarks=[lost] if self.failures else [])


# These are functions, and not methods, because blocks are no part of the public interface.


def from_blocks(blocks: Iterable[Block], failures: Iterable[str] = ()) -> Records:
    """Records in the order of the blocks' places. Of equal places, the earlier block's is first."""
    kept = [block for block in blocks if len(block)]
    records = Records((), failures)
    if kept:
        order = np.concatenate([block.labels.place for block in kept]).argsort(kind="stable")
        places = np.split(order.argsort(), np.cumsum([len(block) for block in kept[:-1]]))
        records._blocks = tuple(b.labelled(place=p) for b, p in zip(kept, places, strict=True))
    return records


def concatenated(parts: Iterable[Records]) -> Records:
    """The records of all parts, one part after another."""
    blocks: list[Block] = []
    failures: list[str] = []
    count = 0
    for part in parts:
        blocks += [block.labelled(place=block.labels.place + count) for block in part._blocks]
        failures += part.failures
        count += len(part)
    return from_blocks(blocks, dict.fromkeys(failures))


def blocks_of(records: Records) -> tuple[Block, ...]:
    return records._blocks


def members(records: Records) -> tuple[Record, ...]:
    """Each record on its own, for work that cannot be done on a block."""
    return records._members


def part_of(records: Records, cut: slice) -> Records:
    """Some consecutive records, in the same memory."""
    ends = cut.indices(len(records))[:2]
    blocks = (records._blocks[home] for home in np.unique(records._homes[cut]))
    return from_blocks(b.take(slice(*b.labels.place.searchsorted(ends))) for b in blocks)


def of_gauges(records: Records, gauges: Collection[str]) -> Records:
    """The records of some gauges."""
    blocks = (block.take(is_in(block.labels.gauge, gauges)) for block in records._blocks)
    return from_blocks(blocks)


def is_in(gauges: np.ndarray, wanted: Collection[str]) -> NDArray[np.bool_]:
    """Which of the ids are among the wanted ones, which are a set or a dictionary."""
    return np.fromiter(map(wanted.__contains__, gauges), bool, len(gauges))


def screened(records: Records) -> Records:
    return from_blocks(map(Block.screened, records._blocks), records.failures)


def owning(records: Records) -> Records:
    """Give records that share no memory with the caller, for those that outlast a call."""
    return from_blocks(map(Block.owning, records._blocks), records.failures)


def with_origin(records: Records, origin: Origin) -> Records:
    """Give the same flows with this origin."""
    return from_blocks((replace(b, origin=origin) for b in records._blocks), records.failures)


def origin_of(records: Records) -> Origin:
    """Give what all the records were made from, with their unit and time step."""
    return combined(records._origins())


def origin_column(records: Records) -> Objects:
    """Give the stored form of each record's origin, with its time step."""
    return in_order(records, [repeated(str(b.dated_origin), len(b)) for b in records._blocks])


def without_flows(records: Records) -> Records:
    """Empty records with the same labels and notes."""
    return from_blocks(
        Block(np.empty((len(block), 0)), block.labels._replace(remarks=block.notes()))
        for block in records._blocks
    )


def in_order(records: Records, parts: Sequence[np.ndarray], dtype: type = object) -> np.ndarray:
    """An array with a value for each record, from one with the values of each block."""
    values: np.ndarray = np.empty(sum(map(len, parts)), dtype)
    for block, part in zip(records._blocks, parts, strict=True):
        values[block.labels.place] = part
    return values


def column_of(records: Records, label: str) -> Objects:
    """One of the ``Labels`` of each record."""
    return in_order(records, [getattr(block.labels, label) for block in records._blocks])


def notes_of(records: Records) -> Objects:
    """All that the user should be told about each record, as a tuple of texts."""
    return in_order(records, [block.notes() for block in records._blocks])


def lengths_of(records: Records) -> NDArray[np.int64]:
    """The number of times in each record, with a value or without."""
    return in_order(records, [block.lengths for block in records._blocks], np.int64)


def widths_of(records: Records) -> NDArray[np.int64]:
    """The number of times in each record's block."""
    return np.array([block.flows.shape[1] for block in records._blocks], np.int64)[records._homes]


def stacked(records: Records) -> Flows:
    """The screened flows as one record x time array, padded with NaN, for work without dates."""
    parts = [by_gauge(np.asarray(block.screened().flows)) for block in records._blocks]
    if len(parts) == 1:
        return parts[0]
    dtype = np.result_type(np.float32, *{part.dtype for part in parts})
    flows = np.empty((len(records), widths_of(records).max(initial=0)), dtype)
    for block, part in zip(records._blocks, parts, strict=True):
        flows[block.labels.place, : part.shape[1]] = part
        flows[block.labels.place, part.shape[1] :] = np.nan
    return flows


def labels(records: Records) -> pd.DataFrame:
    """The ``label_columns`` of the records, as a table."""
    columns = label_columns(column_of(records, "gauge"), column_of(records, "group"))
    return pd.DataFrame(columns, dtype="str")


def label_columns(gauges: Objects, groups: Objects) -> dict[str, Objects]:
    """The first columns of a result table: gauge, and group if there are any."""
    return {"gauge": gauges} | ({} if pd.isna(groups).all() else {"group": or_empty(groups)})


def or_empty(texts: Objects) -> Objects:
    """The texts, with an empty one for each None."""
    return np.where(pd.isna(texts), "", texts)


def summarise(records: Records) -> pd.DataFrame:
    """The table of ``inspect``."""
    return stamped(labels(records).join(facts(members(records))), origin_of(records))


def _single_records(members: Iterable[Record]) -> Iterator[Record]:
    """Refuse anything else by name. An empty table or a number would not show it by its items."""
    is_listed = isinstance(members, Iterable) and not hasattr(members, "shape")
    for member in members if is_listed else [members]:
        if not isinstance(member, Record):
            raise UsageError(
                f"Records cannot be made from a {type(members).__name__}. Use jaxfdc.select(flows) "
                "for flows in memory, or jaxfdc.read(path) for files."
            )
        yield member
