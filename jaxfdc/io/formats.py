"""Handing one file to the reader that its content calls for."""

import re
import tempfile
import threading
import zipfile
from dataclasses import replace
from pathlib import Path, PurePath

from jaxfdc.errors import ReadError
from jaxfdc.io import parquet
from jaxfdc.io.containers import lines, sources
from jaxfdc.io.containers import workbooks as excel
from jaxfdc.io.datasets import netcdf
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.pieces import Piece
from jaxfdc.io.series.extraction import extract
from jaxfdc.io.tables import mopex
from jaxfdc.io.tables.table import NotFlowsError
from jaxfdc.io.tables.text import NoTableError, read_grids
from jaxfdc.io.tables.truncation import ends_before_data
from jaxfdc.records import vocabulary
from jaxfdc.records.record import Record

_ONE_AT_A_TIME = threading.Lock()  # the NetCDF library and warning filters are not thread-safe
_DATA_ENDING = r"(?i)\.(csv|tsv|tab|dly|rdb|day|dat|parquet|nc|xlsx|zip|gz)$"


def read_piece(piece: Piece, options: ReadOptions, archive: zipfile.ZipFile | None) -> list[Record]:
    """The piece's records, in the file's own order of rows."""
    if not piece.named and sources.is_not_data(piece.name):
        raise NotFlowsError("not a kind of file that holds flows")
    if archive is not None and piece.member is not None:
        return _from_bytes(archive.read(piece.member), piece, options)
    kind = sources.file_kind(piece.path)
    if kind not in ("text", "gzip", "stream"):
        return _from_binary(piece.path, kind, piece, options)
    if kind == "text" and piece.size > 16 * lines.MAX_LINE_BYTES:
        with piece.path.open("rb") as file:  # refuse before loading it all
            lines.check_line_length(len(file.read(lines.MAX_LINE_BYTES + 1).splitlines()[0]))
    return _from_bytes(piece.path.read_bytes(), piece, options)


def _from_bytes(data: bytes, piece: Piece, options: ReadOptions) -> list[Record]:
    if sources.content_kind(data) == "gzip":
        data = sources.gunzip(data)
    if data[257:262] == b"ustar":
        raise ReadError("tar archives are not read. Unpack it, and give the folder.")
    if (kind := sources.content_kind(data)) == "text":
        return _from_text(data, piece, options)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "unpacked"  # never the member's own name, which may be ../x
        copy.write_bytes(data)
        return _from_binary(copy, kind, piece, options)


def _from_binary(path: Path, kind: str, piece: Piece, options: ReadOptions) -> list[Record]:
    if kind == "parquet":
        return parquet.read(path, piece.name, options, named=piece.named, part=piece.part)
    if kind == "netcdf":
        with _ONE_AT_A_TIME:
            return netcdf.read(path, piece.name, options, named=piece.named, part=piece.part)
    if kind == "xls":
        raise ReadError("this is an old Office file. Save it as .xlsx or CSV.")
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            if sources.is_workbook(archive):
                return _from_workbook(path, piece, options)
    raise ReadError("an archive inside an archive is not read. Unpack the outer one.")


def _from_workbook(path: Path, piece: Piece, options: ReadOptions) -> list[Record]:
    with _ONE_AT_A_TIME:
        sheets = list(excel.sheets(path))
    found: dict[str, list[Record]] = {}
    refusal = NotFlowsError("the workbook is empty. Save it again.")
    for title, text in sheets:
        try:
            named = piece.named and len(sheets) == 1
            found[title] = _from_utf8(lines.to_utf8(text, None), piece.name, options, named=named)
        except NotFlowsError as error:
            refusal = error
        except ValueError as error:
            raise ReadError(f"sheet {title!r}: {error}") from None
    if not found:
        raise refusal
    stem = PurePath(piece.name).stem
    skipped = ", ".join(repr(title) for title, _ in sheets if title not in found)
    remarks = (f"no flows in the sheets {skipped}",) if skipped else ()
    return [
        replace(
            record,
            # Where only the file's name identifies several sheets' gauges, the sheets' names must.
            gauge=title + record.gauge[len(stem) :]
            if len(found) > 1 and record.gauge.partition(":")[0] == stem
            else record.gauge,
            remarks=record.remarks + remarks,
        )
        for title, records in found.items()
        for record in records
    ]


def _from_text(data: bytes, piece: Piece, options: ReadOptions) -> list[Record]:
    records = _from_any_text(lines.to_utf8(data, options.encoding), piece, options)
    if all(r.gauge.isascii() for r in records) or options.encoding or lines.is_unicode(data):
        return records
    remark = "letters were taken to be Western European: if the id looks wrong, see --encoding"
    return [replace(record, remarks=(*record.remarks, remark)) for record in records]


def _from_any_text(data: bytes, piece: Piece, options: ReadOptions) -> list[Record]:
    if not data or data.isspace():
        raise ReadError("the file is empty. Fetch it again.")
    is_data_file = re.search(_DATA_ENDING, piece.name)
    if re.match(rb'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*\{)', data):
        refusal = ReadError if is_data_file else NotFlowsError
        raise refusal("the file is a web page, XML or JSON, not a table. Fetch it as CSV.")
    try:
        return _from_utf8(mopex.pad_dates(data), piece.name, options, named=piece.named)
    except NotFlowsError as error:
        head = data[:60_000].decode(errors="ignore")
        if ends_before_data(head, PurePath(piece.name).name):
            raise ReadError("the file ends before its data begin. Fetch it again.") from None
        first = re.split(r"[,;\t]", head.partition("\n")[0])
        lists_gauges = vocabulary.gauge_columns(first) and head.count("\n") > 1
        if isinstance(error, NoTableError) and is_data_file and not lists_gauges:
            raise ReadError(str(error)) from None
        raise


def _from_utf8(data: bytes, name: str, options: ReadOptions, *, named: bool) -> list[Record]:
    records, refusal = [], None
    for grid in read_grids(data, options):
        try:
            records += extract(grid, name, options, named=named)
        except NotFlowsError as error:  # such as a site with only water levels, among others
            refusal = error
    if refusal is not None and not records:
        raise refusal
    remarks = () if refusal is None else (f"another table in the file was not read: {refusal}",)
    return [replace(record, remarks=record.remarks + remarks) for record in records]
