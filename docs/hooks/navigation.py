"""Expand the patterns in ``nav``, so that a new page needs no line in ``mkdocs.yml``."""

from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

Entry = str | dict[str, "str | list[Entry]"]


def on_config(config: MkDocsConfig) -> None:
    docs, listed = Path(config.docs_dir), set(_pages(config.nav or []))

    def expand(entries: list[Entry]) -> Iterator[Entry]:
        for entry in entries:
            if isinstance(entry, dict):
                yield {k: v if isinstance(v, str) else list(expand(v)) for k, v in entry.items()}
            elif "*" in entry:
                found = (page.relative_to(docs).as_posix() for page in sorted(docs.glob(entry)))
                yield from (page for page in found if page not in listed)
            else:
                yield entry

    config.nav = list(expand(config.nav or []))


def _pages(entries: list[Entry]) -> Iterator[str]:
    for entry in entries:
        for value in entry.values() if isinstance(entry, dict) else [entry]:
            yield from [value] if isinstance(value, str) else _pages(value)
