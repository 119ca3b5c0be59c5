"""Handing one piece to the reader that its content calls for."""

import tempfile
import zipfile
from itertools import chain
from pathlib import Path

from jaxfdc.errors import ReadError
from jaxfdc.io import netcdf_lock
from jaxfdc.io.containers import archives, encodings, paths, workbooks
from jaxfdc.io.containers.scratch import PerFile
from jaxfdc.io.containers.signatures import HEAD_BYTES, Container, container_of
from jaxfdc.io.datasets import netcdf
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.formats import hydat, parquet, text
from jaxfdc.io.formats.spool import Spool
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.pieces import Piece
from jaxfdc.io.tables.text import read_blocks
from jaxfdc.records.record import Record

_BLOCK_BYTES = 1 << 18, 1 << 22  # the least and the most
_STREAMS = (Container.TEXT, Container.PACKED, Container.PIPE)

_spools: PerFile[Spool | bool] = PerFile()


def read_piece(piece: Piece, options: ReadOptions) -> list[Record]:
    """The piece's records, in the file's own order of rows."""
    if not piece.named and paths.is_not_data(piece.name):
        raise NotFlowsError("not a kind of file that holds flows")
    if piece.share is not None:
        detail = piece.member, piece.named, options.layout
        spool = _spools.get(piece.path, detail, lambda: _spooled(piece, options) or False)
        if isinstance(spool, Spool):
            return spool.read(*piece.share, options)
        if piece.share[0]:  # it cannot be divided, so the first share is all of it
            return []
    if piece.container not in _STREAMS:
        return _from_file(piece.path, piece.container, piece, options)
    if piece.member is None and piece.container is Container.TEXT:
        data = piece.path.read_bytes()
    else:
        with archives.opened(piece.path, piece.member) as file:
            data = file.read()
    if (kind := container_of(data[:HEAD_BYTES])) is Container.TEXT:
        return text.read_text(data, piece.name, options, named=piece.named)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "unpacked"  # never the member's own name, which may be ../x
        copy.write_bytes(data)
        return _from_file(copy, kind, piece, options)


def release() -> None:
    """Give back the open archives and the scratch files that were kept for further pieces."""
    _spools.clear()
    archives.close_archives()


def _from_file(path: Path, kind: Container, piece: Piece, options: ReadOptions) -> list[Record]:
    if kind is Container.PARQUET:
        return parquet.read(path, piece.name, options, named=piece.named, part=piece.part)
    if kind is Container.DATABASE:
        return hydat.read(path, piece.name, options, part=piece.part)
    if kind is Container.DATASET:
        return netcdf.read(path, piece.name, options, named=piece.named)
    if kind is not Container.OLD_WORKBOOK and not _is_workbook(path, kind):
        raise ReadError("an archive inside an archive is not read. Unpack the outer one.")
    with netcdf_lock.alone():  # as both set warning filters, which all threads share
        sheets = workbooks.sheets(path)
    return text.read_sheets(sheets, piece.name, options, named=piece.named)


def _is_workbook(path: Path, kind: Container) -> bool:
    if kind is not Container.ZIP:
        return False
    with zipfile.ZipFile(path) as archive:
        return archives.is_workbook(archive)


def _spooled(piece: Piece, options: ReadOptions) -> Spool | None:
    """None if the file is of a kind that must be read whole."""
    if piece.container is Container.PARQUET:
        return Spool(parquet.blocks(piece.path), piece.name, options, named=piece.named)
    with archives.opened(piece.path, piece.member) as file:
        if container_of(file.read(HEAD_BYTES)) is not Container.TEXT:
            return None
    size = min(max(piece.size // 4, _BLOCK_BYTES[0]), _BLOCK_BYTES[1])
    with archives.opened(piece.path, piece.member) as file:
        blocks = encodings.utf8_blocks(file, options.encoding, size)
        if not text.is_plain_table((first := next(blocks))[: 1 << 16]):
            return None
        tables = read_blocks(chain([first], blocks), options)
        del first
        return Spool(tables, piece.name, options, named=piece.named)
