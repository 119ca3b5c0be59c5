import re
from pathlib import Path

import pytest

from jaxfdc import Status
from jaxfdc.errors import MOST
from tests.interface.surface import promises

HERE = Path(__file__).parent
PAGES = sorted((HERE.parents[1] / "docs").rglob("*.md"))


@pytest.mark.parametrize("release", sorted(HERE.glob("*.txt")), ids=lambda path: path.stem)
def test_what_a_release_took_is_still_taken(release):
    now, then = set(promises()), set(release.read_text().splitlines())
    assert len(then) > 1000

    def needs(lines):
        parts = (line.partition(" needs only") for line in lines)
        return {name: set(names.split()) for name, found, names in parts if found}

    assert {line for line in then - now if " needs only" not in line} == set()
    needed = needs(now)
    assert [name for name, given in needs(then).items() if needed[name] - given] == []


def statuses_in(page):
    """The first cells of each table whose first heading is "Status"."""
    tables = re.findall(r"(?im)^\| *`?status`? *\|.*\n\|[ :|-]+\n((?:\|.*\n?)+)", page)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return [name for cell in cells for name in re.findall(r"`([^`]+)`", cell) or [cell]]


def test_the_status_tables_of_the_docs_name_only_statuses():
    named = {(page.name, name) for page in PAGES for name in statuses_in(page.read_text("utf-8"))}
    assert named
    assert {(page, name) for page, name in named if name not in list(Status)} == set()


def test_the_docs_state_the_limits_of_counts():
    page = (HERE.parents[1] / "docs/how-to/run-a-country.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (.+) \| ([\d,]+) \|$", page)
    stated = {name: most for names, most in rows for name in re.findall("`(.+?)`", names)}
    assert stated == {name: f"{most:,}" for name, most in MOST.items()}


def test_every_status_says_what_it_means_and_what_to_do():
    assert all(s.meaning.endswith(".") and (s.remedy.endswith(".") or s == "ok") for s in Status)
    assert all(status == status.name.lower() for status in Status)
