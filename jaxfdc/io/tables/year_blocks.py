"""Pages of a yearbook: days by months, or months by days, under a title that has the year."""

import calendar
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxfdc.errors import ReadError
from jaxfdc.io.containers.lines import SPACES, split_row
from jaxfdc.records import vocabulary
from jaxfdc.records.dates import month_number

_HINT = re.compile(rb"nov[^\d\n]{1,20}d(?:e|i|\xc3\xa9)[cz]|11\xe6\x9c\x88|29\D{1,9}30\D{1,9}31")
_HEAD_BYTES = 6000
_PLAINER = bytes.maketrans(b"NOVDEICZ", b"novdeicz")
_YEAR = r"(?<![\d.,])((?:18|19|20)\d\d)(?![\d.,]?\d)"
_LABELLED_YEAR = (
    rf"(?i)\b(?:year|jahr|ann[ée]e|a[nñ]n?o|jaar|rok|год)\b\D{{0,16}}{_YEAR}|{_YEAR} ?[年г]"
)


class _Heading(NamedTuple):
    delimiter: str
    width: int
    places: dict[int, int]  # the month or the day of each column
    months_across: bool


def from_year_blocks(data: bytes) -> bytes:
    """The pages as a table of dates and values. Any other text is returned as it is."""
    if not _HINT.search(data[:_HEAD_BYTES].translate(_PLAINER)):
        return data
    if not any(map(_heading, data[:_HEAD_BYTES].decode(errors="ignore").splitlines())):
        return data
    heading, year = None, 0
    titles: list[str] = []
    preamble: list[str] = []
    rows: list[str] = []
    for line in data.decode().splitlines():
        if found := _heading(line):
            heading = found
        elif heading and (label := _label(cells := split_row(line, heading.delimiter), heading)):
            if label == 1 or not year:
                year = _year(titles, heading, year)
            preamble, titles = preamble or [*titles, ""], []
            rows += _days(cells, label, year, heading)
        else:
            titles.append(line)
    if not rows:
        return data
    return "\n".join([*(f"# {line}" for line in preamble), "date;value;flag", *rows, ""]).encode()


def _heading(line: str) -> _Heading | None:
    delimiter = max(";\t,|", key=line.count)
    delimiter = delimiter if line.count(delimiter) >= 11 else SPACES
    cells = split_row(line, delimiter)
    for months_across, count, number in ((True, 12, month_number), (False, 31, _day_number)):
        places = {index: n for index, cell in enumerate(cells[:80]) if (n := number(cell))}
        is_whole = sorted(places.values()) == list(range(1, count + 1))
        if is_whole and min(places) <= 1 and vocabulary.date_part(cells[0]) != "year":
            shift = 1 - min(places)  # the corner may have no heading
            places = {index + shift: n for index, n in places.items()}
            return _Heading(delimiter, len(cells) + shift, places, months_across)
    return None


def _day_number(cell: str) -> int:
    match = re.fullmatch(r"(\d\d?)[日.]?", cell)
    return int(match[1]) if match and int(match[1]) <= 31 else 0


def _label(cells: list[str], heading: _Heading) -> int:
    """The day or month that begins a row, or 0 if this is no row."""
    if len(cells) < 7:
        return 0
    if heading.months_across:
        return _day_number(cells[0])
    return month_number(cells[0]) or (day if (day := _day_number(cells[0])) <= 12 else 0)


def _year(titles: list[str], heading: _Heading, previous: int) -> int:
    """The calendar year of January, from the lines since the last block."""
    months = list(heading.places.values()) if heading.months_across else [1]
    text = "\n".join(titles)
    if months[0] > 1:
        span = re.findall(rf"{_YEAR}(?: ?[-/] ?| to [a-z]+ )(?:\d\d)?(\d\d)\b", text, re.IGNORECASE)
        years = [int(a) + 1 for a, b in span if (int(a) + 1) % 100 == int(b)][-1:]
    else:
        labelled = [a or b for a, b in re.findall(_LABELLED_YEAR, text)]
        alone = re.findall(rf"(?m)^\W*{_YEAR}\W*$", text)
        years = [*map(int, (labelled or alone)[-1:] or set(re.findall(_YEAR, text)))]
    if len(years) != 1 or years[0] == previous:
        example = "Year 1990" if months[0] == 1 else "1990-1991"
        raise ReadError(
            f"a table of days and months does not say which year it is. Write a line such as "
            f"{example!r} above each."
        )
    return years[0]


def _days(cells: list[str], label: int, january: int, heading: _Heading) -> Iterator[str]:
    first = next(iter(heading.places.values()))
    dates = {}
    for index, number in heading.places.items():
        month, day = (number, label) if heading.months_across else (label, number)
        year = january - (heading.months_across and 1 < first <= month)
        if day <= calendar.monthrange(year, month)[1]:
            dates[index] = f"{year}-{month:02}-{day:02}"
    if heading.delimiter == SPACES and len(cells) != heading.width:
        # Days that do not exist are left blank, and the cells after them move up.
        if len(cells) != heading.width - len(heading.places) + len(dates):
            raise ReadError(
                f"the row {' '.join(cells)[:60]!r} has blank cells, so the days of its values "
                "are unclear. Fill them with NA."
            )
        dates = dict(enumerate(dates.values(), 1))
    has_flags = 2 not in heading.places
    for index, date in dates.items():
        value, flag, *_ = (*cells[index : index + 1 + has_flags], "", "")
        yield f"{date};{value};{flag}"
