"""Fill the reference pages from the docstrings and the commands' help.

A page asks for its content with ``<!-- reference: jaxfdc.losses -->``, ``commands`` or
``statuses``.
"""

import inspect
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from importlib import import_module

from jaxfdc.cli.app import build_app
from jaxfdc.status import Status

_FLAG_GROUP = re.compile(r"^\*\*(.+)\*\*:\n\n(?:[* ] .*\n)+", re.MULTILINE)
_SHARED_FROM = 3  # commands with the same group of flags


def on_page_markdown(markdown: str, **_: object) -> str:
    def fill(match: re.Match[str]) -> str:
        special = {"commands": _commands, "statuses": _statuses}.get(match[1])
        return special() if special else "\n\n".join(_names(match[1]))

    return re.sub(r"<!-- reference: ([\w.]+) -->", fill, markdown)


def _commands() -> str:
    """The help of every command, in which the groups of flags that many have stand only once."""
    text = build_app().generate_docs() + "\n"
    text = text[text.index("\n**") :]  # from the first group of commands, after a table of contents
    counts = Counter((match[1], match[0]) for match in _FLAG_GROUP.finditer(text))
    shared: dict[str, str] = {}
    for (title, group), count in counts.most_common():
        if count >= _SHARED_FROM and title not in {"Arguments", "Parameters", *shared}:
            shared[title] = group.split("\n", 1)[1]
            link = f"[the shared flags](#{title.lower().replace(' ', '-')})"
            text = text.replace(f"{group}\n", f"**{title}**: {link}.\n\n")
    return text + "\n## Shared flags\n" + "".join(f"\n### {k}\n{v}" for k, v in shared.items())


def _statuses() -> str:
    rows = [f"| `{status}` | {status.meaning} | {status.remedy} |" for status in Status]
    return "\n".join(["| Status | Meaning | Remedy |", "| --- | --- | --- |", *rows])


def _names(module_name: str) -> Iterator[str]:
    """Ready-made objects, such as the models, come first, in a table before their class."""
    module = import_module(module_name)
    values = {name: getattr(module, name) for name in sorted(module.__all__)}
    objects, defined = defaultdict(list), {}
    for name, value in values.items():
        if inspect.isclass(value) or inspect.isroutine(value):
            defined[value] = f"{module_name}.{name}"
        elif not inspect.ismodule(value):
            objects[type(value)].append(f"| `{name}` | {', '.join(value.parameters)} |")
    for kind, rows in objects.items():
        yield "\n".join([f"| `{kind.__name__}` | Parameters |", "| --- | --- |", *rows])
        yield f"::: {defined.pop(kind, f'{kind.__module__}.{kind.__name__}')}"
    for value in sorted(defined, key=inspect.isclass):
        yield f"::: {defined[value]}"
