"""JSON and XML, in which each list of dated values is a table and what surrounds it a preamble."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

from jaxfdc.errors import ReadError
from jaxfdc.records.dates import looks_like_date

Node: TypeAlias = "dict[str, Node] | list[Node] | str | bool | None"  # numbers stay as written

_MAX_FACTS = 200
_MAX_COLUMNS = 100_000
_COLUMN_LISTS = ("columns", "fields", "header", "headers")
_TIME_KEY = re.compile(r"(?i)date|time|ymd|^(t|x|dt|year|index)$")
_VAGUE = ("value", "id", "key", "code", "name", "title", "href", "label")
_POINTS = ("value", "point", "event", "E")  # XML lists that may have only one member


class Listing(NamedTuple):
    facts: list[str]  # as ``label: value``, the nearest first
    columns: dict[str, list[str | None]]


def listings(data: bytes) -> Iterator[Listing]:
    """Each table of dated values in a document."""
    try:
        yield from _listings(_from_xml(data) if data.lstrip()[:1] == b"<" else _from_json(data), [])
    except RecursionError:
        raise ReadError("the document is nested too deeply. Save its flows as CSV.") from None


def _from_json(data: bytes) -> Node:
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    text, position, found = data.decode().strip(), 0, []
    while position < len(text):  # one document, or one on each line
        try:
            node, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise ReadError(
                f"the JSON is truncated or damaged ({error}). Fetch it again."
            ) from None
        found.append(node)
        while text[position : position + 1].isspace():
            position += 1
    return found[0] if len(found) == 1 else found


def _from_xml(data: bytes) -> Node:
    if b"<!ENTITY" in data:
        raise ReadError("the XML defines entities, which can unpack without limit. Remove them.")
    try:
        return _element(ElementTree.fromstring(data.decode().strip()))
    except ElementTree.ParseError as error:
        raise ReadError(f"the XML is truncated or damaged ({error}). Fetch it again.") from None


def _element(element: ElementTree.Element) -> Node:
    text = (element.text or "").strip()
    if not len(element) and not element.attrib:
        return text or None
    node: dict[str, Node] = {"value": text} if text else {}
    node |= {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    children: dict[str, list[Node]] = {}
    for child in element:
        children.setdefault(child.tag.rpartition("}")[2], []).append(_element(child))
    for tag, same in children.items():
        is_list = len(same) > 1 or (tag in _POINTS and bool(_rows(same, {})))
        node[tag] = same if is_list else same[0]
    return node


def _listings(node: Node, facts: list[str]) -> Iterator[Listing]:
    if isinstance(node, list):
        if columns := _rows(node, {}):
            yield Listing(facts, columns)
        else:
            for member in node:
                yield from _listings(member, facts)
    elif isinstance(node, dict):
        holders = [name for name, child in node.items() if _holds_table(child)]
        own = {name: child for name, child in node.items() if name not in holders}
        facts = [f"{k}: {v}" for k, v in _flat(own).items() if v][:_MAX_FACTS] + facts
        if columns := _parallel(node):
            yield Listing(facts, columns)
            return
        for name in holders:
            child, label = node[name], [f"series: {name}"]
            if isinstance(child, list) and (columns := _rows(child, node)):
                yield Listing(facts + label, columns)
            else:
                yield from _listings(child, facts + label)


def _holds_table(node: Node) -> bool:
    if isinstance(node, dict):
        return bool(_parallel(node)) or any(map(_holds_table, node.values()))
    return isinstance(node, list) and (bool(_rows(node[:4], {})) or any(map(_holds_table, node)))


def _rows(rows: list[Node], parent: dict[str, Node]) -> dict[str, list[str | None]] | None:
    """The columns of a list whose members are dated rows."""
    while rows[1:] and isinstance(rows[0], dict | None) and not any(_flat(rows[0]).values()):
        rows = rows[1:]  # an empty point
    first = rows[0] if rows else None
    if isinstance(first, str) and len(rows) > 3 and not len(rows) % 2 and _is_time("", first):
        if not _is_time("", rows[1]):  # date, value, date, value
            return {"date": _texts(rows[::2]), "value": _texts(rows[1::2])}
    elif isinstance(first, list) and len(first) > 1:
        stated = next((parent[name] for name in _COLUMN_LISTS if name in parent), None)
        names = _texts(stated.split(",") if isinstance(stated, str) else stated)
        if len(names) != len(first) or not all(names):
            names = ["time", "value", *(f"field {i + 1}" for i in range(2, len(first)))]
        if any(map(_is_time, map(str, names), first)):
            lists = [dict(zip(map(str, names), _texts(row), strict=False)) for row in rows]
            return {str(name): [row.get(str(name)) for row in lists] for name in names}
    elif isinstance(first, dict) and any(map(_is_time, (top := _flat(first)), top.values())):
        if any(_holds_table(child) for row in rows[:20] for child in _children(row)):
            return None
        flat = [_flat(row) for row in rows]
        keys = dict.fromkeys(name for row in flat for name in row)
        if len(keys) <= _MAX_COLUMNS:
            return {name: [row.get(name) for row in flat] for name in keys}
    return None


def _parallel(node: dict[str, Node]) -> dict[str, list[str | None]] | None:
    """The columns of an object with a list for each, or with a value for each date."""
    names = list(node)
    is_keyed = len(names) > 1 and looks_like_date(names[0]) and looks_like_date(names[-1])
    if is_keyed and not isinstance(node[names[0]], dict | list):
        return {"date": list(names), "value": _texts(list(node.values()))}
    lists = {
        name: child
        for name, child in node.items()
        if isinstance(child, list) and len(child) > 1 and not isinstance(child[0], dict | list)
    }
    length = next((len(cells) for name, cells in lists.items() if _is_time(name, cells[0])), 0)
    columns = {name: _texts(cells) for name, cells in lists.items() if len(cells) == length}
    return columns if len(columns) > 1 else None


def _flat(node: Node, path: tuple[str, ...] = ()) -> dict[str, str | None]:
    """The leaves, each under its own key. ``value`` and the like take their parent's too."""
    if not isinstance(node, dict | list):
        return {" ".join(path): None if node is None else str(node)}
    if isinstance(node, list) and not any(isinstance(member, dict | list) for member in node):
        return {" ".join(path): " ".join(map(str, node[:20])) or None}
    found: dict[str, str | None] = {}
    for member in node if isinstance(node, list) else [node]:
        for name, child in member.items() if isinstance(member, dict) else ():
            is_vague = name.lower() in _VAGUE
            inner = (*path[-1:], name) if is_vague and path[-1:] != (name,) else (name,)
            inner = path[-1:] if name == "@id" and path else inner  # what its parent stands for
            inner = (name,) if path[-1:] in (("properties",), ("MeasurementTVP",)) else inner
            found = _flat(child, inner) | found if path else found | _flat(child, inner)
    return found


def _children(node: Node) -> list[Node]:
    return (
        [c for c in node.values() if isinstance(c, dict | list)] if isinstance(node, dict) else []
    )


def _texts(cells: object) -> list[str | None]:
    if not isinstance(cells, list):
        return []
    return [None if cell is None or isinstance(cell, dict | list) else str(cell) for cell in cells]


def _is_time(name: str, cell: Node) -> bool:
    if not isinstance(cell, str):
        return False
    if looks_like_date(cell):
        return True
    return bool(_TIME_KEY.search(name) and re.fullmatch(r"-?\d{8,14}|(18|19|20)\d\d", cell))
