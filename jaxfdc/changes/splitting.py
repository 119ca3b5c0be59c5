"""Cutting each record in two at a date, which may be its own."""

import datetime
import re
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError, listed
from jaxfdc.io.attributes import match_attributes, read_attributes
from jaxfdc.io.options import Source
from jaxfdc.records.block import Block, Mask
from jaxfdc.records.calendars import Dates
from jaxfdc.records.collection import Records, blocks_of, from_blocks
from jaxfdc.records.date_range import check_range, date_range
from jaxfdc.records.notes import noted

Split: TypeAlias = str | pd.Series  # one date, or each gauge's, as text


def checked_split(split: int | str | datetime.date, attributes: Source | None) -> Split:
    """Read a date, or look up the column of the attributes that has that name."""
    table = pd.DataFrame() if attributes is None else read_attributes(attributes)
    if str(split) in table:
        return table[str(split)].dropna().astype(str).str.removesuffix(".0")
    if not re.match(r"\d", str(split)):
        raise UsageError(
            f"split is a date such as 1976 or 1976-10-01, or a column of the attributes, unlike "
            f"{split!r}. The columns are {listed(table.columns) or 'none'}."
        )
    check_range(str(split), None)
    return str(split)


def split_records(records: Records, split: Split) -> tuple[Records, Records]:
    """Give the flows before each gauge's date, and those from it on."""
    blocks = [_halves(block.screened(), split) for block in blocks_of(records)]
    return from_blocks(pair[0] for pair in blocks), from_blocks(pair[1] for pair in blocks)


def _halves(block: Block, split: Split) -> tuple[Block, Block]:
    if block.dates is None:
        return block, block
    texts = pd.Series([split] * len(block) if isinstance(split, str) else _of_gauges(split, block))
    dates = {text: _first_moment(text, block) for text in texts.dropna().unique()}
    firsts = np.array([dates.get(text) for text in texts], "M8[us]")
    remarks = noted(block.labels.remarks, np.isnat(firsts), "has no date to be split at")
    block = block.labelled(remarks=remarks)

    def side(comparison: Callable[..., Mask], dates: Dates) -> Mask:
        return comparison(dates, firsts[:, None])

    return block.within(partial(side, np.less)), block.within(partial(side, np.greater_equal))


def _of_gauges(split: pd.Series, block: Block) -> np.ndarray:
    return match_attributes(split.to_frame(), block.labels.gauge).table.iloc[:, 0].to_numpy()


def _first_moment(text: str, block: Block) -> np.datetime64 | None:
    """A cell such as "none" or -99 costs only its own gauge."""
    try:
        return date_range(text, None, block.clock).first
    except UsageError:
        return None
