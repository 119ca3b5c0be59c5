"""Text in any encoding, as UTF-8."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from jaxfdc.errors import ReadError
from jaxfdc.io.containers.lines import check_line_length

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Encodings that give themselves away, by how they spell flow, station or date.
_TELLING_WORDS = {
    word.encode(encoding): encoding
    for encoding, words in {
        "cp932": ("流量", "観測所"),
        "gb18030": ("流量",),
        "cp949": ("유량",),
        "cp1251": ("асход", "Дата"),
    }.items()
    for word in words
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Spaces of all widths, and full-width digits and brackets.
_LOOKALIKE = re.compile("[\xa0\u2007\u2009\u202f\u3000\uff08\uff09\uff0d-\uff1a]")
_HEAD_BYTES = 4096


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text in UTF-8, without byte-order marks and with every line ending in a line feed."""
    encoding = _evident_encoding(data[:_HEAD_BYTES], encoding)
    if encoding or not data.isascii():
        text = unicodedata.normalize("NFC", _decode(data, encoding).replace("\ufeff", ""))
        text = _LOOKALIKE.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
        data = text.encode(errors="replace")
    if b"\0" in data or len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:1000])) > 2:
        raise ReadError("the file holds binary data, not text. It may be damaged: fetch it again.")
    if re.search(rb"\r[^\r\n]", data[:_HEAD_BYTES]) or b"\n" not in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")  # the end-of-file mark of DOS


def utf8_blocks(file: IO[bytes], encoding: str | None, size: int) -> Iterator[bytes]:
    """``to_utf8`` of a file too large to hold, in blocks of whole lines."""
    block, rest = file.read(size), b""
    encoding = _evident_encoding(block[:_HEAD_BYTES], encoding)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while block:
        following = file.read(size)
        try:
            block = rest + (decoder.decode(block, not following).encode() if decoder else block)
        except UnicodeError:
            raise _not_in(encoding) from None
        end = (block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1) if following else len(block)
        rest = block[end:]
        check_line_length(len(rest))
        if end:
            yield to_utf8(block[:end], None)
        block = following


def is_guessed(data: bytes) -> bool:
    """Whether nothing tells the encoding of these bytes, so that they are taken as Western."""
    if _evident_encoding(data[:_HEAD_BYTES], None):
        return False
    return len(data.decode(errors="ignore").encode()) < len(data)


def _evident_encoding(head: bytes, stated: str | None) -> str | None:
    if encoding := next((name for mark, name in _MARKS if head.startswith(mark)), stated):
        return encoding
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > min(len(head), 200) / 4:
        return "utf-16-be" if even else "utf-16-le"
    if head.isascii() or len(head.decode(errors="ignore").encode()) > len(head) - 4:
        return None
    return next((name for word, name in _TELLING_WORDS.items() if word in head), None)


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding is None:  # byte by byte, since files edited in two programs mix the two
            return _STRAY_BYTE.sub(_as_western, data.decode(errors="surrogateescape"))
    raise _not_in(encoding)


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _not_in(encoding: str | None) -> ReadError:
    return ReadError(f"the file is cut short, or is not {encoding} text. Check it, or --encoding.")
