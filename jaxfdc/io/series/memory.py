"""The last step of reading, for tables that are in memory and so have no flags to offer."""

import re

from jaxfdc.errors import JaxfdcError, warn
from jaxfdc.io.failures import Doubt
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.assembly import assemble
from jaxfdc.records.record import Record

_ADVICE_ON_FLAGS = re.compile(r"(?:[.:] (?:[^.:]|[.:]\S)*)--[a-z].*$")


def assembled(series: list[Record]) -> list[Record]:
    """Finished records. A gauge that cannot be made one is an error, and a doubt a warning."""
    records, failures = assemble(series, ReadOptions())
    if failures:
        raise JaxfdcError(failures[0].partition(": ")[2])
    doubts = (note for record in records for note in record.remarks if isinstance(note, Doubt))
    for doubt in list(dict.fromkeys(doubts))[:5]:
        warn(f"{without_flags(doubt)}. If that is wrong, tidy the table first.")
    return records


def without_flags(message: str) -> str:
    """A message of the reader, less any closing advice that names a flag of the command."""
    return _ADVICE_ON_FLAGS.sub("", message).rstrip(".")
