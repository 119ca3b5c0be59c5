"""Text files, documents and workbooks, each of which may hold several tables."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePath

from jaxfdc.errors import ReadError
from jaxfdc.io.agencies.dialects import as_table
from jaxfdc.io.containers import encodings
from jaxfdc.io.containers.documents import listings
from jaxfdc.io.containers.pages import page_text
from jaxfdc.io.failures import Doubt, NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.extraction import extract
from jaxfdc.io.series.labels import file_stem
from jaxfdc.io.tables.declarations import declared
from jaxfdc.io.tables.table import Table
from jaxfdc.io.tables.text import NoTableError, read_tables
from jaxfdc.io.tables.truncation import ends_before_data
from jaxfdc.io.tables.typed import from_listing
from jaxfdc.io.tables.year_blocks import from_year_blocks
from jaxfdc.records import vocabulary
from jaxfdc.records.record import Record

_DATA_ENDING = r"(?i)\.(csv|tsv|tab|dly|rdb|day|dat|parquet|nc|xlsx?|zip|gz)$"
_DOCUMENT = re.compile(rb'\s*(<[!?a-zA-Z]|\{\s*["}]|\[\s*([\[{\]]|"[^"]*"\s*,))')
_WRAPPING = re.compile(rb"(?:(?:```|//)[^\n]*\n)+")  # of a document that was pasted
_PAGE = re.compile(rb"(?i)<(!doctype html|html|body|table|pre|p)[\s>]")


def read_text(data: bytes, name: str, options: ReadOptions, *, named: bool) -> list[Record]:
    records = _from_any_text(encodings.to_utf8(data, options.encoding), name, options, named)
    if (
        all(r.gauge.isascii() for r in records)
        or options.encoding
        or not encodings.is_guessed(data)
    ):
        return records
    remark = "letters were taken to be Western European: if the id looks wrong, see --encoding"
    is_garbled = any(re.search(r"[^\0-\x7f]{3}", record.gauge) for record in records)
    return _remarked(records, Doubt(remark) if is_garbled else remark)


def is_plain_table(head: bytes) -> bool:
    """Whether UTF-8 text that begins so can be read a block of lines at a time."""
    try:
        return (
            not _DOCUMENT.match(head) and as_table(head) is head and from_year_blocks(head) is head
        )
    except ValueError:  # it is in a dialect, and ends too soon for it
        return False


def read_sheets(
    sheets: list[tuple[str, bytes]], name: str, options: ReadOptions, *, named: bool
) -> list[Record]:
    found: dict[str, list[Record]] = {}
    refusal = NotFlowsError("the workbook is empty. Save it again.")
    for title, text in sheets:
        try:
            text = from_year_blocks(encodings.to_utf8(text, None))
            tables = read_tables(text, options)
            found[title] = _from_tables(tables, name, options, named and len(sheets) == 1)
        except NotFlowsError as error:
            refusal = error
        except ValueError as error:
            raise ReadError(f"sheet {title!r}: {error}") from None
    if not found:
        raise refusal
    stem, records = file_stem(name), []
    if len(found) > 1 and options.column is None:  # a sheet may be named for its quantity
        flows = [t for t in found if vocabulary.meaning(t) is not vocabulary.Meaning.OTHER_QUANTITY]
        found = {title: found[title] for title in flows or found}
    for title, own in found.items():
        # Where only the file's name identifies several sheets' gauges, the sheets' names must.
        records += [
            replace(record, gauge=title + record.gauge[len(stem) :])
            if len(found) > 1 and record.gauge.partition(":")[0] == stem
            else record
            for record in own
        ]
    skipped = ", ".join(repr(title) for title, _ in sheets if title not in found)
    return _remarked(records, f"no flows in the sheets {skipped}") if skipped else records


def _from_any_text(data: bytes, name: str, options: ReadOptions, named: bool) -> list[Record]:
    if not data or data.isspace():
        raise ReadError("the file is empty. Fetch it again.")
    is_data_file = re.search(_DATA_ENDING, name)
    if (wrapping := _WRAPPING.match(data)) and _DOCUMENT.match(data, wrapping.end()):
        data = data[wrapping.end() :].rstrip().removesuffix(b"```")
    if _DOCUMENT.match(data):
        if not (data.lstrip().startswith(b"<") and _PAGE.search(data, 0, 2000)):
            return _from_document(data, name, options, named)
        if not (data := page_text(data)):
            refusal = ReadError if is_data_file else NotFlowsError
            raise refusal("the file is a web page, not a table. Fetch it as CSV.")
    try:
        tables = read_tables(from_year_blocks(as_table(data)), options)
        return _from_tables(tables, name, options, named)
    except NotFlowsError as error:
        head = data[:60_000].decode(errors="ignore")
        if ends_before_data(head, PurePath(name).name):
            raise ReadError("the file ends before its data begin. Fetch it again.") from None
        first = re.split(r"[,;\t]", head.partition("\n")[0])
        lists_gauges = vocabulary.gauge_columns(first) and head.count("\n") > 1
        if isinstance(error, NoTableError) and is_data_file and not lists_gauges:
            raise ReadError(str(error)) from None
        raise


def _from_tables(
    tables: Iterable[Table], name: str, options: ReadOptions, named: bool
) -> list[Record]:
    found, refusal = _each_table(tables, name, options, named)
    records = [record for own in found for record in own]
    return (
        _remarked(records, f"another table in the file was not read: {refusal}")
        if refusal
        else records
    )


def _from_document(data: bytes, name: str, options: ReadOptions, named: bool) -> list[Record]:
    try:
        tables = [from_listing(listing) for listing in listings(data)]
    except ReadError as error:
        raise (error if named or re.search(_DATA_ENDING, name) else NotFlowsError(error)) from None
    if not tables:
        refusal = ReadError if re.search(_DATA_ENDING, name) else NotFlowsError
        raise refusal(
            "the file is XML or JSON with no list of dated values. Fetch the flows again."
        )
    found = _each_table(tables, name, options, named)[0]
    # Each list is a series of its own, so two of one gauge must not be joined.
    counts, seen = Counter(r.gauge for own in found for r in own), Counter[str]()
    records = []
    for record in (record for own in found for record in own):
        seen[record.gauge] += 1
        is_shared = counts[record.gauge] > 1
        records.append(
            replace(record, gauge=f"{record.gauge}:{seen[record.gauge]}") if is_shared else record
        )
    return records


def _each_table(
    tables: Iterable[Table], name: str, options: ReadOptions, named: bool
) -> tuple[list[list[Record]], NotFlowsError | None]:
    """The records of each table of flows, and why another was not one. Means go before extremes."""
    usual: list[list[Record]] = []
    extremes: list[list[Record]] = []
    refusal = None
    for table in tables:
        try:
            found = extremes if declared(table.preamble).is_extreme else usual
            found.append(extract(table, name, options, named=named))
        except NotFlowsError as error:  # such as a site with only water levels, among others
            refusal = error
    if refusal is not None and not usual + extremes:
        raise refusal
    gauges = {record.gauge for own in usual for record in own}
    remark = "the file says that these are least or greatest values, not means"
    return usual + [
        _remarked(own, remark) for own in extremes if own[0].gauge not in gauges
    ], refusal


def _remarked(records: list[Record], remark: str) -> list[Record]:
    return [replace(record, remarks=(*record.remarks, remark)) for record in records]
