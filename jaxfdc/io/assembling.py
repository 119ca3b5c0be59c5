"""Reading some pieces of the input, and making one record of each gauge that they hold."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from jaxfdc.errors import warn
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.dispatch import read_piece
from jaxfdc.io.failures import Doubt, InterruptedReadError, NotFlowsError, describe, lines_of
from jaxfdc.io.pace import map_pieces
from jaxfdc.io.pieces import Piece
from jaxfdc.io.series.assembly import assemble
from jaxfdc.io.series.checks import alike_ids
from jaxfdc.records.collection import Records, blocks_of, column_of, concatenated, from_blocks
from jaxfdc.records.record import Record


class Found(NamedTuple):
    records: Records  # thinned; what could not be read is in its `failures`
    gauges: list[str]  # that the pieces hold, chosen or not


class _Outcome(NamedTuple):
    """What came of a file, or of the pieces of one stripe."""

    flows: Records | list[Record]  # blocks that are thinned already, or series as they are stored
    gauges: Sequence[str]
    failures: Sequence[str] = ()
    passed_over: Sequence[str] = ()


def read_pieces(
    pieces: Sequence[Piece], reading: Reading, only: Collection[str] | None = None
) -> Found:
    """The records in these pieces. A bad file is listed in ``failures``, and stops no other.

    With ``only``, all other gauges are dropped as each piece is read.
    """
    outcomes = _outcomes(pieces, reading, only, keep_blocks=only is None)
    in_blocks = [g for o in outcomes if isinstance(o.flows, Records) for g in o.gauges]
    in_series = {g for o in outcomes if not isinstance(o.flows, Records) for g in o.gauges}
    if len(set(in_blocks) - in_series) < len(in_blocks):  # then a gauge has parts to be joined
        outcomes = _outcomes(pieces, reading, only, keep_blocks=False)
    if passed_over := [*dict.fromkeys(line for o in outcomes for line in o.passed_over)]:
        warn(f"Passed over, as not flow records:\n{lines_of(passed_over)}")
    _warn_of_doubts(outcome.flows for outcome in outcomes)

    series = [r for o in outcomes if not isinstance(o.flows, Records) for r in o.flows]
    records, rejected = assemble(series, reading.options)
    parts = [o.flows for o in outcomes if isinstance(o.flows, Records)]
    whole = concatenated([*parts, reading.selection.thin(Records(records))])

    gauges = list(dict.fromkeys(chain.from_iterable(outcome.gauges for outcome in outcomes)))
    if lost := in_series.difference(record.gauge for record in records):
        gauges = [gauge for gauge in gauges if gauge not in lost]
    if pairs := alike_ids(gauges):
        warn(
            f"The ids {pairs[0][0]!r} and {pairs[0][1]!r} are read as two gauges"
            + (f", as are {len(pairs) - 1} more such pairs" if pairs[1:] else "")
            + ". If they are one, spell them alike."
        )
    failures = dict.fromkeys(line for outcome in outcomes for line in outcome.failures)
    blocks = blocks_of(whole)
    if parts and records:  # they go in the order of the input
        place_of = dict(zip(gauges, range(len(gauges)), strict=True)).__getitem__
        blocks = tuple(b.labelled(place=np.array([*map(place_of, b.labels.gauge)])) for b in blocks)
    return Found(from_blocks(blocks, [*failures, *rejected]), gauges)


def _outcomes(
    pieces: Sequence[Piece], reading: Reading, only: Collection[str] | None, *, keep_blocks: bool
) -> list[_Outcome]:
    groups = [list(own) for _, own in groupby(pieces, lambda piece: piece.stripe or id(piece))]
    group_of = {id(group[0]): group for group in groups}

    def attempt(first: Piece) -> _Outcome:
        try:
            return _read(group_of[id(first)], reading, only, keep_blocks)
        except InterruptedReadError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            if isinstance(error, NotFlowsError) and not first.named:
                return _Outcome([], (), passed_over=[f"{first.name}: {error}"])
            return _Outcome([], (), [describe(first.name, error)])

    return list(map_pieces(attempt, [group[0] for group in groups]))


def _read(
    group: Sequence[Piece], reading: Reading, only: Collection[str] | None, keep_blocks: bool
) -> _Outcome:
    """Read one piece, or those of one stripe."""
    first, parts = group[0], [piece.part for piece in group if piece.part is not None]
    if (stripe := first.stripe) is None:
        found = [
            replace(record, source=first.name) for record in read_piece(first, reading.options)
        ]
        failures: list[str] = []
    elif keep_blocks and stripe.is_regular:
        records = stripe.read(parts, reading)
        is_all = reading.selection.gauge is None
        gauges = column_of(records, "gauge").tolist() if is_all else stripe.ids(parts)
        return _Outcome(records, gauges, records.failures)
    else:
        found, failures = stripe.series(parts, reading)
    if only is not None:  # copied, as a column would keep its whole piece in memory
        found = [_copied(record) for record in found if record.gauge in only]
    return _Outcome(found, [record.gauge for record in found], failures)


def _warn_of_doubts(found: Iterable[Records | list[Record]]) -> None:
    """One warning with each doubt, and the first file that gave rise to it."""
    sources: dict[tuple[str, ...], str | None] = {}
    for flows in found:
        if isinstance(flows, Records):
            own = zip(column_of(flows, "remarks"), column_of(flows, "source"), strict=True)
            sources |= {remarks: source for remarks, source in own if remarks not in sources}
        else:
            for record in flows:
                sources.setdefault(record.remarks, record.source)
    doubts: dict[str, str] = {}
    for remarks, source in sources.items():
        for remark in remarks:
            if isinstance(remark, Doubt):
                doubts.setdefault(remark, f"{source}: {remark}")
    if doubts:
        warn(lines_of(list(doubts.values())))


def _copied(record: Record) -> Record:
    dates = None if record.dates is None else record.dates.copy()
    return replace(record, raw=record.raw.copy(), dates=dates)
