"""MOPEX's dates, whose fields run together: ``1948 1 1``, ``1948 110``, ``19481010``."""

import re

import numpy as np

from jaxfdc.io.containers.lines import raw_bytes, split_lines

_ROW = re.compile(rb"^\d{4}[ 01]\d[ 0-3]\d(?: +-?\d+\.\d+){5}\s*$", re.MULTILINE)


def pad_dates(data: bytes) -> bytes:
    """MOPEX text with its dates as YYYYMMDD. Any other text is returned as it is."""
    if not _ROW.search(data, 0, 2000) or re.search(
        rb"(?m)^\d{4} +\d\d? +\d\d |^\d{4} \d\d \d ", data[:4000]
    ):
        return data
    starts = raw_bytes(split_lines(data))[0][:-1]
    starts = starts[starts + 8 < len(data)]
    text = np.frombuffer(data, np.uint8).copy()
    is_row = text[starts + 8] == ord(" ")
    for digit in (0, 5, 7):
        is_row &= text[starts + digit] - ord("0") < 10  # smaller bytes wrap round
    for gap in (starts[is_row] + 4, starts[is_row] + 6):
        text[gap[text[gap] == ord(" ")]] = ord("0")
    return text.tobytes()
