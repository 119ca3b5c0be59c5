"""The columns that a user names in an option."""

import re
from collections.abc import Mapping

from jaxfdc.errors import ReadError, listed
from jaxfdc.io.options import as_texts
from jaxfdc.records.vocabulary import key


def named_column(names: Mapping[int, str], wanted: str, flag: str) -> int:
    if (index := _find(names, wanted)) is None:
        raise ReadError(
            f"{flag} {wanted!r} does not name one column. Choose from {listed(names.values(), 20)}."
        )
    return index


def split_names(names: Mapping[int, str], given: object) -> list[str]:
    """Commas part several names, unless they belong to the name of a column."""
    texts = as_texts(given)
    if len(texts) > 1 or "," not in texts[0] or texts[0] in names.values():
        return list(texts)
    return [part.strip() for part in re.split(r",(?![^(\[]*[)\]])", texts[0])]


def _find(names: Mapping[int, str], wanted: str) -> int | None:
    for same in (
        lambda index, name: name == wanted,
        lambda index, name: name.casefold() == wanted.casefold(),
        lambda index, name: key(name) == key(wanted),
        lambda index, name: str(index + 1) == wanted,
    ):
        found = [index for index, name in names.items() if same(index, name)]
        if len(found) == 1:
            return found[0]
    return None
