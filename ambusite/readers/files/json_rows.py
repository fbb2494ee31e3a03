"""The rows of JSON as open-data portals give it: nested, wrapped, or one object to a line."""

import json
import mmap
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ambusite.decoding import decode
from ambusite.readers.files.archives import Member
from ambusite.readers.files.cells import ReadOptions, Sheet
from ambusite.readers.headings import name_key, says
from sim.errors import InputError

_FEATURES = rb'"type"\s*:\s*"(Feature|FeatureCollection|Topology)"|"geometryType"\s*:'
_MOST_DEPTH = 6
_TIMED_KEY = r'"([^"]+)"\s*:\s*(?:"[^"]*\d:\d\d|"?\d{6})'


def is_layer(member: Member) -> bool:
    """Whether a JSON file is GeoJSON or ArcGIS's, and not plain records."""
    with member.path.open("rb") as file:
        opens_list = file.read(200).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"[")
    return not opens_list and _holds(member, _FEATURES)


def require_whole_reply(member: Member) -> None:
    """Refuse an ArcGIS server's reply that holds only its first page."""
    if _holds(member, rb'"exceededTransferLimit"\s*:\s*true'):
        raise InputError(
            f"{member.name} is cut off: the ArcGIS server sent only its first rows "
            "(exceededTransferLimit). Download the whole layer as a file, or join all its pages."
        )


def load_json(member: Member, encoding: str | None = None) -> Any:
    """A file's value; or if it has one to a line, the list of them."""
    text = decode(member.path.read_bytes(), member.name, encoding)[0]
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{member.name} is not valid JSON: {error}") from None


def read_json_rows(member: Member, request: ReadOptions) -> Iterator[Sheet]:
    """The longest list of records, with nested keys joined by dots, as in `location.latitude`."""
    require_whole_reply(member)
    value = load_json(member, request.encoding)
    rows = max(_lists(value, 0), key=len, default=[])
    if rows and isinstance(rows[0], list):
        names, rows = _column_names(value, rows)
        rows = [_record(names, row) if isinstance(row, list) else 0 for row in rows]
    records = [dict(_flat(row, "", 0)) if isinstance(row, dict) else {} for row in rows]
    if not any(records):
        raise InputError(f"{member.name} is JSON with no list of records: {str(value)[:120]}")
    yield Sheet.of(member.name.name, pd.DataFrame(records, dtype=object))


def unnested(
    cells: pd.DataFrame, header: list[str], request: ReadOptions, notes: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each record of a column that lists them, as an incident's units are listed.

    That is the column whose fields are wanted, or if nothing is, the one with the most times. One
    that has arrivals goes before a list of notes.
    """
    lists = {}
    for number, name in enumerate(map(str, cells.columns) if request.nested else ()):
        column, key = cells.iloc[:, number], f"{name_key(name)}."
        asked = any(name_key(wanted).startswith(key) for wanted in request.wanted)
        if (asked or not request.wanted) and column.str.startswith("[").any():
            listing = column[column.str.match(r"\[\s*\{")].iloc[:200]
            keys = [key for cell in listing for key in {*re.findall(_TIMED_KEY, cell)}]
            lists[number] = (any(says(key, "arriv|scene") for key in {*keys}), len(keys))
    if not any(times for _, times in lists.values()):
        return cells, header
    number = max(lists, key=lists.__getitem__)
    name, members = str(cells.columns[number]), [*map(_members, cells.iloc[:, number])]
    records = [dict(_flat(member, f"{name}.", 1)) for own in members for member in own]
    inner = Sheet.of(name, pd.DataFrame(records, dtype=object)).cells
    outer = cells.iloc[np.repeat(np.arange(len(cells)), [*map(len, members)])].drop(columns=name)
    notes.append(f'Each entry in the lists of "{name}" is read as a row, and rows are counted so.')
    header = [*(other for other in header if other != name), *inner.columns]
    return pd.concat([outer.set_axis(inner.index), inner], axis=1), header


def _members(cell: str) -> list[dict[str, Any]]:
    """The records that a cell lists. An incident that has none keeps one row."""
    try:
        value = json.loads(cell or "[]")
    except (ValueError, RecursionError):
        return [{}]
    return (
        [one for one in value if isinstance(one, dict)] or [{}] if isinstance(value, list) else [{}]
    )


def _holds(member: Member, pattern: bytes) -> bool:
    with member.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as m:
        return bool(re.search(pattern, m))


def _lists(value: Any, depth: int) -> Iterator[list[Any]]:
    """The lists that may be rows. Those that describe the columns are passed over."""
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        yield value
    elif isinstance(value, dict) and depth < _MOST_DEPTH:
        for key, inner in value.items():
            if key not in ("meta", "fields", "columns", "schema"):
                yield from _lists(inner, depth + 1)


def _record(columns: list[tuple[str, list[str]]], row: list[Any]) -> dict[str, Any]:
    """A cell that is a list takes the names of its column's parts, if it has any."""
    return {
        name: dict(zip(parts, cell, strict=False)) if parts and isinstance(cell, list) else cell
        for (name, parts), cell in zip(columns, row, strict=False)
    }


def _column_names(value: Any, rows: list[Any]) -> tuple[list[tuple[str, list[str]]], list[Any]]:
    """The headings of rows that are lists: as Socrata, CKAN or pandas give them, else the first.

    Each comes with the names of its parts, which Socrata gives for a place.
    """
    for keys in (("meta", "view", "columns"), ("columns",), ("fields",)):
        found = value
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        if isinstance(found, list):
            names = [c.get("name", c.get("id")) if isinstance(c, dict) else c for c in found]
            parts = (c.get("subColumnTypes") if isinstance(c, dict) else None for c in found)
            return [
                (str(name), [*map(str, own)] if isinstance(own, list) else [])
                for name, own in zip(names, parts, strict=True)
            ], rows
    return [(str(name), []) for name in rows[0]], rows[1:]


def _flat(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if not isinstance(value, dict | list):
            yield prefix + key, value
        elif isinstance(value, list) or depth == _MOST_DEPTH:
            yield prefix + key, json.dumps(value, default=str)
            if len(value) in (2, 3) and all(isinstance(item, float) for item in value):
                yield from ((f"{prefix}{key}.{n}", item) for n, item in enumerate(value, 1))
        elif value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            yield prefix + key, f"POINT ({' '.join(map(str, value['coordinates'][:2]))})"
        else:
            yield from _flat(value, f"{prefix}{key}.", depth + 1)
