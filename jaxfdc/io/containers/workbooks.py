"""Excel workbooks, new and old. Each sheet is turned into CSV, for the one reader of tables."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from jaxfdc.errors import import_extra
from jaxfdc.io.containers.archives import check_zip
from jaxfdc.io.containers.lines import as_csv
from jaxfdc.io.containers.signatures import Container, file_container

_Sheet = tuple[str, list[list[str]]]


def sheets(path: Path) -> list[tuple[str, bytes]]:
    """The name and the text of each sheet that has anything in it."""
    read = _old_sheets if file_container(path) is Container.OLD_WORKBOOK else _new_sheets
    return [(title, text) for title, rows in read(path) if (text := as_csv(rows))]


def _new_sheets(path: Path) -> Iterator[_Sheet]:
    openpyxl = import_extra("openpyxl", "excel", "An Excel workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        with zipfile.ZipFile(file) as archive:
            check_zip(archive, path.stat().st_size)
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
            rows = sheet.iter_rows()
            yield sheet.title, [[_as_text(c.value, c.number_format) for c in row] for row in rows]


def _old_sheets(path: Path) -> Iterator[_Sheet]:
    xlrd = import_extra("xlrd", "excel", "An Excel workbook")
    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO()
    )

    def text(kind: int, value: float | str, style: int) -> str:
        if kind == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            return _as_text(moment.time() if 0 <= float(value) < 1 else moment, None)
        if kind in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):  # stored as small numbers
            return "#N/A"
        if isinstance(value, float) and value.is_integer():
            shown = book.format_map.get(book.xf_list[style].format_key)
            return _as_text(int(value), shown and shown.format_str)
        return str(value)

    for sheet in book.sheets():
        rows = sheet.get_rows()
        yield sheet.name, [[text(c.ctype, c.value, c.xf_index) for c in row] for row in rows]


def _as_text(value: object, number_format: str | None) -> str:
    if isinstance(value, datetime.datetime):
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int) and number_format and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))  # an id, shown with its leading zeros
    return "" if value is None else str(value)
