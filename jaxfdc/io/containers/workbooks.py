"""Excel workbooks. Each sheet is turned into CSV, for the one reader of text tables."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxfdc.errors import import_extra
from jaxfdc.io.containers.sources import check_archive


def sheets(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the text of each sheet that has anything in it."""
    openpyxl = import_extra("openpyxl", "excel", "An Excel workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        with zipfile.ZipFile(file) as archive:
            check_archive(archive, path.stat().st_size)
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        texts = [(sheet.title, _as_csv(sheet)) for sheet in workbook.worksheets]
    return ((title, text) for title, text in texts if text)


def _as_csv(sheet: Any) -> bytes:
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    rows = [[_as_text(cell) for cell in row] for row in sheet.iter_rows()]
    width = max((i + 1 for row in rows for i, cell in enumerate(row) if cell), default=0)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(row[:width] + [""] * (width - len(row)) for row in rows if any(row))
    return text.getvalue().encode()


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id, shown with its leading zeros
    return "" if value is None else " ".join(str(value).split())
