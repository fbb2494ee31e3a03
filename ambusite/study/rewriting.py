"""Changing a study file's settings, with its comments and layout left as they are."""

import difflib
import tomllib
from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, InlineTable

from sim.errors import InputError

_INLINE = ("keep", "drop", "where", "districts")  # Inside another table, these map names to values.


def rewritten(text: str, settings: Mapping[str, Any]) -> str:
    """The text of a study file, changed as little as it takes to have just these settings."""
    try:
        document = tomlkit.parse(text)
        _update(document, settings, top=True)
        changed = tomlkit.dumps(document)
        right = tomllib.loads(changed) == settings
    except (TOMLKitError, tomllib.TOMLDecodeError, ValueError, KeyError):
        right = False
    if not right:  # Some layouts, such as a table that is given in parts, cannot be kept.
        document = tomlkit.document()
        _update(document, settings, top=True)
        if tomllib.loads(changed := tomlkit.dumps(document)) != settings:
            raise InputError("These settings cannot be written as a study file.")
    kept = set(_comments(changed))
    orphans = "".join(f"{comment}\n" for comment in _comments(text) if comment not in kept)
    return changed.rstrip("\n") + "\n" + (orphans and f"\n{orphans}")


def _comments(text: str) -> list[str]:
    """A comment starts at the first # of a line that can be cut off without changing a setting."""
    lines, settings, found = text.split("\n"), tomllib.loads(text), []
    for number, line in enumerate(lines):
        for start in (at for at, mark in enumerate(line) if mark == "#"):
            try:
                cut = tomllib.loads(
                    "\n".join([*lines[:number], line[:start], *lines[number + 1 :]])
                )
            except tomllib.TOMLDecodeError:
                continue
            if cut == settings:
                found.append(line[start:].rstrip())
                break
    return found


def _update(table: MutableMapping[str, Any], wanted: Mapping[str, Any], top: bool = False) -> None:
    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        own: Any = table.get(key)
        if (own.unwrap() if hasattr(own, "unwrap") else own) == value:
            continue
        if isinstance(own, MutableMapping) and isinstance(value, dict):
            _update(own, value)
        elif isinstance(own, AoT) and _are_tables(value):
            _update_tables(own, value)
        else:
            inline = isinstance(table, InlineTable) or (key in _INLINE and not top)
            table[key] = _item(value, inline)


def _update_tables(tables: AoT, wanted: list[dict[str, Any]]) -> None:
    """Tables that stay, or change in place, keep their comments."""
    old, new = ([repr(sorted(row.items())) for row in rows] for rows in (tables.unwrap(), wanted))
    for _, start, end, first, last in difflib.SequenceMatcher(a=old, b=new).get_opcodes()[::-1]:
        shared = min(end - start, last - first)
        for offset in range(shared):
            _update(tables[start + offset], wanted[first + offset])
        for _ in range(end - start - shared):
            del tables[start + shared]
        for row in wanted[first + shared : last][::-1]:
            tables.insert(start + shared, _item(row, False))


def _item(value: Any, inline: bool) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table() if inline else tomlkit.table()
        _update(table, value)
        return table
    if not _are_tables(value):
        return value
    rows = tomlkit.array() if inline else tomlkit.aot()
    rows.extend(_item(row, inline) for row in value)
    return rows


def _are_tables(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)
