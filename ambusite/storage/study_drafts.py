"""Changes to a study that are not yet in its file, kept as they are made."""

import copy
import json
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ambusite.results.base import Json, Record
from ambusite.storage.files import json_text, read_json, read_record, write_text
from ambusite.study.loading import study_file_text
from sim.errors import InputError

Key = Sequence[str | int]
"""The way to a setting: the names of tables and keys, and the numbers of a list's entries."""

FORMAT = 1
DRAFT, EARLIER = "study-draft.json", "versions"
"""In the app's folder: the draft, and each version of the study file that it saved or replaced."""

ANSWERS = "set-up.json"
NEW: Json = {"format": 1}
_MOST_STEPS = 60


class ConflictError(InputError):
    """An edit was made to a setting that has changed since its page was drawn."""


class Revision(Record):
    """The settings after an edit, and the number of the revision that undoing it goes back to."""

    number: int
    settings: Json
    before: int | None


class Stored(Record):
    """The settings of the study file when it was last read, and the revisions since."""

    format: int
    base: Json
    revisions: tuple[Revision, ...]


def setting(settings: Any, key: Key) -> Any:
    """One setting, or None if it is not given."""
    for part in key:
        if isinstance(settings, dict) and isinstance(part, str):
            settings = settings.get(part)
        elif isinstance(settings, list) and isinstance(part, int) and 0 <= part < len(settings):
            settings = settings[part]
        else:
            return None
    return settings


def put(settings: Json, key: Key, value: Any) -> None:
    """Change one setting. None removes it, and the number after a list's last adds an entry."""
    *above, last = key
    kind = list if isinstance(last, int) else dict
    if not isinstance(setting(settings, above), kind):
        if value is None:
            return
        put(settings, above, kind())
    holder = setting(settings, above)
    if isinstance(last, int):
        if not 0 <= last <= len(holder):
            raise ConflictError("That row is gone, perhaps in another tab.")
        holder[last : last + 1] = [] if value is None else [value]
    elif value is None:
        holder.pop(last, None)
    else:
        holder[last] = value


def merged(base: Any, ours: Any, theirs: Any, clashes: list[Key], key: Key = ()) -> Any:
    """A three-way merge. Where both changed a setting, ours wins and its key joins `clashes`."""
    if ours in (base, theirs):
        return theirs
    if theirs == base:
        return ours
    if isinstance(ours, dict) and isinstance(theirs, dict):
        parts = {
            name: merged(
                setting(base, [name]), ours.get(name), theirs.get(name), clashes, (*key, name)
            )
            for name in theirs | ours
        }
        return {name: part for name, part in parts.items() if part is not None}
    sides = base, ours, theirs
    if all(
        isinstance(rows, list) and all(isinstance(x, dict) for x in rows) for rows in sides
    ) and (len(base) == len(ours) == len(theirs)):
        rows = enumerate(zip(*sides, strict=True))
        return [merged(row[0], row[1], row[2], clashes, (*key, number)) for number, row in rows]
    clashes.append(key)
    return ours


class StudyDraft:
    """The revisions of a study's settings, stored at `path`. One thread may use it at a time."""

    def __init__(self, study: Path, path: Path) -> None:
        self.study, self._path = study, path
        first, answers = NEW, study.with_name(ANSWERS)
        if answers.exists() and not study.exists():
            first = settings_of_answers(read_json(answers, 1), study.parent)
        start = Revision(number=0, settings=first, before=None)
        self._stored = Stored(format=FORMAT, base=NEW, revisions=(start,))
        if path.exists():
            self._stored = read_record(path, Stored, FORMAT)

    @property
    def base(self) -> Json:
        return self._stored.base

    @property
    def latest(self) -> Revision:
        return self._stored.revisions[-1]

    @property
    def can_undo(self) -> bool:
        return self._numbered(self.latest.before) is not None

    def follow_file(self) -> list[Key] | None:
        """Take in any change to the study file. Gives the keys in which the draft overrules it, or
        None if the file is as it was."""
        text = study_file_text(self.study) if self.study.exists() else None
        found = json.loads(json.dumps(tomllib.loads(text), default=str)) if text else self.base
        if found == self.base:
            return None
        clashes: list[Key] = []
        self._add(merged(self.base, self.latest.settings, found, clashes), None, found)
        return clashes

    def edit(self, seen: int, change: Callable[[Json], None]) -> None:
        """Change the revision that a page has `seen`, and merge that with any later ones."""
        if not (then := self._numbered(seen)):
            raise ConflictError("The study has changed too much since this page was drawn.")
        settings, clashes = copy.deepcopy(then.settings), list[Key]()
        change(settings)
        settings = merged(then.settings, settings, self.latest.settings, clashes)
        if clashes:
            raise ConflictError("The same thing was changed in another tab, or in the study file.")
        self.replace(settings)

    def undo(self, seen: int) -> None:
        self.require_latest(seen)
        if earlier := self._numbered(self.latest.before):
            self._add(earlier.settings, earlier.before)

    def replace(self, settings: Json) -> None:
        if settings != self.latest.settings:
            self._add(settings, self.latest.number)

    def require_latest(self, seen: int) -> None:
        if seen != self.latest.number:
            raise ConflictError("The study was changed in another tab, or in its file.")

    def saved(self, settings: Json) -> None:
        """Note that the study file now has these settings."""
        self._add(settings, None, settings)

    def _numbered(self, number: int | None) -> Revision | None:
        return next((one for one in self._stored.revisions if one.number == number), None)

    def _add(self, settings: Json, before: int | None, base: Json | None = None) -> None:
        new = Revision(number=self.latest.number + 1, settings=settings, before=before)
        revisions = (*self._stored.revisions[-_MOST_STEPS:], new)
        stored = Stored(format=FORMAT, base=base or self.base, revisions=revisions)
        write_text(self._path, json_text(stored, None))
        self._stored = stored


def settings_of_answers(given: Json, folder: Path) -> Json:
    """The settings of a set-up as version 0.2 kept it: its answers, and its files by kind."""
    settings = dict(NEW)
    for kind in ("calls", "stations", "roads", "zones"):
        if names := [
            f"inputs/{kind}/{p.name}" for p in sorted(folder.glob(f"inputs/{kind}/[!.]*"))
        ]:
            listed = kind == "calls" or (kind == "stations" and not names[1:])
            settings[kind] = {
                "file": (names if names[1:] else names[0]) if listed else f"inputs/{kind}"
            }
    keep, measured = (
        {rule["column"]: rule["values"]} if rule.get("column") and rule.get("values") else None
        for rule in (given.get("keep", {}), given.get("measured", {}))
    )
    kinds = [{"name": "emergency", "where": measured}, {"name": "other work", "background": True}]
    rows = [
        {k: str(v) for k, v in row.items() if v is not None} for row in given.get("stations") or ()
    ]
    for key, value in (
        *((("calls", key), given.get(key)) for key in ("timezone", "crs", "date_order", "columns")),
        (("calls", "keep"), keep),
        (("name",), given.get("name")),
        (("priorities",), measured and kinds),
        (("operations", "fit_shifts"), given.get("fit_shifts")),
        (("stations", "rows"), "stations" not in settings and rows),
        (("plan",), given.get("question")),
    ):
        put(settings, key, value or None)
    return settings
