"""Errors in the page's words, each beside the field at fault."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ambusite.app.set_up.fields import FIELDS, field_at, shown
from ambusite.results.base import Json
from ambusite.storage.study_drafts import Key, setting
from ambusite.study.loading import explain
from sim.errors import InputError

Table = TypeVar("Table", bound=BaseModel)

_MENTION = re.compile(r"\[\[?([a-z_.]+)\]\]?(?: ([a-z_]+)\b(?: =)?)?|\b([a-z]+_[a-z_]+|crs)\b")
_TABLES = {
    "calls": "the dispatch export",
    "calls.columns": "the list of columns",
    "calls.durations": "the units of any durations",
    "calls.assume": "the assumed times",
    "stations": "the stations",
    "stations.columns": "the stations' column",
    "roads": "the roads",
    "zones": "the zones",
    "districts": "districts",
    "hospitals": "hospitals",
    "priorities": "kinds of call",
    "vehicles": "vehicle types",
    "plan": "the question",
    "target": "a target",
    "roster": "a roster",
    "standards": "standards",
    "scenarios": "scenarios",
    "posting": "posting",
    "costs": "prices",
}
_WORDS = {"unit_ids": "unit ids", "unit_hours": "hours", "on_scene": "\u201cOn scene\u201d"}
_BOUNDS = {"gt": "over", "ge": "at least", "lt": "under", "le": "at most"}
_REMEDIES = {
    "missing": "This is needed.",
    "string_too_short": "This is needed.",
    "string_type": "Type this again. In the study file, it needs quotes.",
    "int_type": "Enter a whole number.",
    "int_from_float": "Enter a whole number.",
    "float_parsing": "Enter a number.",
    "float_type": "Enter a number.",
}


class Faults(dict[tuple[str | int, ...], str]):
    """The first error of each setting. `recent` has the keys of the last edit."""

    def __init__(self, settings: Json, folder: Path, recent: list[Key]) -> None:
        super().__init__()
        self._settings, self._folder, self._recent = settings, folder, recent

    def add(self, key: Key, message: str) -> None:
        self.setdefault(tuple(key), self.worded(message))

    def under(self, *key: str | int) -> bool:
        """Whether this setting or any inside it has an error."""
        return any(own[: len(key)] == key for own in self)

    @contextlib.contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Put any error of a block beside one field."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    @contextlib.contextmanager
    def blaming(self, *otherwise: str | int) -> Iterator[None]:
        """Put any error of a block beside the field that it speaks of."""
        try:
            yield
        except InputError as error:
            self.add(self._blamed(str(error)) or otherwise, str(error))

    def validated(self, kind: type[Table], value: Any, *key: str | int) -> Table | None:
        """Some settings as their table, or else None, with their errors noted."""
        try:
            return kind.model_validate(value, context={"folder": self._folder})
        except ValidationError as error:
            for problem in error.errors():
                self._note((*key, *problem["loc"]), problem)
        return None

    def worded(self, message: str) -> str:
        """A message of the commands, with labels for keys, and files without their folders."""
        for path in sorted(self._files().values(), key=lambda path: -len(str(path))):
            message = message.replace(str(path), path.name)
        message = message.replace(" Paths are relative to the study file.", "")
        # What stands in quotes is the user's own text.
        parts = re.split(r'("[^"]*"|Its columns are: .*)', message)
        parts[::2] = [_MENTION.sub(_in_words, part) for part in parts[::2]]
        message = "".join(parts)
        return message[0].upper() + message[1:] if message.startswith("the ") else message

    def _note(self, where: tuple[str | int, ...], problem: Mapping[str, Any]) -> None:
        key = next((where[:n] for n in range(len(where), 0, -1) if field_at(where[:n])), ())
        own, kind = field_at(key), problem["type"]
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if kind == "extra_forbidden":
            self.setdefault(where, explain({**problem, "loc": where}))
        elif kind == "value_error" and isinstance(problem["input"], Mapping):
            message = f"{'This' if where else 'The study'} {reason}."
            self.add(where if key else self._blamed(message) or where, message)
        elif not own or own.kind in ("list", "table"):
            self.setdefault(where, explain({**problem, "loc": where}))
        elif bound := next((b for b in _BOUNDS if b in problem.get("ctx", {})), None):
            self.add(key, f"This must be {_BOUNDS[bound]} {shown(own, problem['ctx'][bound])}.")
        else:
            self.add(key, _REMEDIES.get(kind, f'"{problem["input"]}" {reason}.'))

    def _blamed(self, message: str) -> Key | None:
        """The field that a message is about. Of several, the one that was changed last."""
        columns = setting(self._settings, ["calls", "columns"]) or {}
        named = [key for found in _MENTION.finditer(message) if (key := _key_of(found))]
        files = [key for key, path in self._files().items() if str(path) in message]
        quoted: list[Key] = [
            ("calls", "columns", key) for key, name in columns.items() if f'"{name}"' in message
        ]
        if others := [key for key in files if key[0] != "calls"]:
            return named[0] if message.startswith("[") and named else others[0]
        if ("calls", "crs") in named or "coordinate system" in message:
            return "calls", "crs"
        suspects = named if message.startswith(("[", "The study")) else quoted or named
        for key in self._recent:
            if any(tuple(key[: len(own)]) == tuple(own) for own in suspects):
                return key if field_at(key) else key[:-1]
        if message.startswith("The study") and self._recent:
            given = [key for key in suspects if setting(self._settings, key) is not None]
            return next(iter(given), self._recent[0])
        return next(iter(suspects), None)

    def _files(self) -> dict[Key, Path]:
        found = dict[Key, Path]()
        for table in self._settings:
            names = setting(self._settings, [table, "file"])
            for number, name in enumerate(names if isinstance(names, list) else [names]):
                if isinstance(name, str):
                    found[(table, "file", *[number] * bool(number))] = self._folder / name
        return found


def _key_of(found: re.Match[str]) -> Key | None:
    table, key, bare = found.groups()
    if bare:
        names = [name for name in FIELDS if name.endswith(f".{bare}") and bare not in _WORDS]
    else:
        names = [name for name in (f"{table}.{key}", f"{table}.file", table) if name in FIELDS]
    return next((tuple(name.split(".")) for name in names if "*" not in name), None)


def _in_words(found: re.Match[str]) -> str:
    table, key, bare = found.groups()
    if bare:
        own = field_at(_key_of(found) or ())
        return f"\u201c{own.label}\u201d" if own else _WORDS.get(bare, bare)
    if own := FIELDS.get(f"{table}.{key}") or FIELDS.get(f"{table}.*.{key}"):
        return f"\u201c{own.label}\u201d"
    return f"{_TABLES[table]} {key or ''}".strip() if table in _TABLES else found[0]
