"""The last step of reading, for tables that are in memory and so have no flags to offer."""

import re
from itertools import chain

from jaxfdc.errors import JaxfdcError, warn
from jaxfdc.io.failures import Doubt
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.assembly import assemble
from jaxfdc.records.collection import Records, column_of
from jaxfdc.records.record import Record

_ADVICE_ON_FLAGS = re.compile(r"(?:[.:] (?:[^.:]|[.:]\S)*)--[a-z].*$")


def assembled(series: list[Record]) -> Records:
    """Finished records. A gauge that cannot be made one is an error, and a doubt a warning."""
    records, failures = assemble(series, ReadOptions())
    if failures:
        raise JaxfdcError(failures[0].partition(": ")[2])
    return warn_of_doubts(Records(records))


def warn_of_doubts(records: Records) -> Records:
    """Warn of the first few doubts among the remarks, and hand the records back."""
    notes = dict.fromkeys(chain.from_iterable(column_of(records, "remarks")))
    for doubt in [note for note in notes if isinstance(note, Doubt)][:5]:
        warn(f"{without_flags(doubt)}. If that is wrong, tidy the table first.")
    return records


def without_flags(message: str) -> str:
    """A message of the reader, less any closing advice that names a flag of the command."""
    return _ADVICE_ON_FLAGS.sub("", message).rstrip(".")
