"""Applying the page's edits to a draft's settings."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pydantic import JsonValue

from ambusite.app.set_up.draft_reading import DraftReading
from ambusite.app.set_up.fields import field_at, read_typed
from ambusite.app.set_up.hand_tables import OF_THE_FILE
from ambusite.app.uploads import Uploads
from ambusite.results.base import Json
from ambusite.storage.files import explained
from ambusite.storage.study_drafts import ConflictError, Key, put, setting
from ambusite.study.base import name_from
from ambusite.study.loading import study_keys
from sim.errors import InputError

_SHAPEFILE = r"(?i).*\.(shp|shx|dbf|prj|cpg|sbn|sbx|qix|shp\.xml)"
_TABLES = ("stations", "hospitals", "closed_roads")


class FieldEdit(NamedTuple):
    """What was typed or chosen for one setting. For a file, it is the batch that was uploaded."""

    key: tuple[str | int, ...]
    value: JsonValue


def apply(
    settings: Json, edit: FieldEdit, uploads: Uploads, read: Callable[[], DraftReading]
) -> None:
    """Make one edit. `read` gives what the page showed of these settings."""
    key, own = edit.key, field_at(edit.key)
    if not key:
        raise InputError("The page cannot change that setting.")
    if own and own.kind == "file":
        _give_file(settings, str(key[0]), edit.value, uploads)
        return
    if edit.value is None and not _is_known(key):
        put(settings, key, None)
        return
    value = read_typed(key, edit.value)
    numbered = max((n for n, part in enumerate(key[:-1]) if isinstance(part, int)), default=-1)
    if table := next((key[: n + 1] for n, part in enumerate(key) if part in _TABLES), None):
        _take_rows(settings, table, read)
        if key[-1] == "rows":  # The stations are to be suggested again.
            put(settings, table, None)
            return
        if key[-1] in ("lat", "lon"):
            put(settings, (*key[:-1], "inferred"), None)
    if key[0] == "priorities" and "priorities" not in settings:
        put(settings, key[:1], read().settings.get("priorities"))
    if numbered >= 0 and setting(settings, key[: numbered + 1]) is None:
        raise ConflictError("That row is gone.")
    put(settings, key, value)
    if key[0] != "priorities" and key[-2:-1] == ("districts",) and not setting(settings, key[:-1]):
        put(settings, key[:-1], None)


def _is_known(key: Key) -> bool:
    """Whether a key is one of the page's or of a study file's. Others can only be removed."""
    names = tuple(part for part in key if isinstance(part, str))
    return bool(field_at(key) or field_at(key[:-1]) or names in set(study_keys()))


def _take_rows(settings: Json, table: Key, read: Callable[[], DraftReading]) -> None:
    """Put a table's rows in place of its file, which is never changed."""
    if setting(settings, [*table, "rows"]) is not None:
        return
    reading, own = read(), setting(settings, table)
    kept = {k: v for k, v in own.items() if k not in OF_THE_FILE} if isinstance(own, dict) else {}
    put(settings, table, kept | {"rows": [*map(dict, reading.rows.get(tuple(table), []))]})
    if table[0] == "stations" and setting(own, ["file"]):  # The guesses rested on that file.
        for name in reading.log.why:
            put(settings, ["calls", "columns", name], reading.log.columns.get(name))
        put(settings, ["calls", "crs"], setting(reading.settings, ["calls", "crs"]))


def _give_file(settings: Json, table: str, batch: JsonValue, uploads: Uploads) -> None:
    folder, before = uploads.folder.parent, setting(settings, [table, "file"])
    stale = ("file", "layer", "encoding", "join") if table == "calls" else OF_THE_FILE
    for key in stale:
        put(settings, [table, key], None)
    if batch is None:
        put(settings, [table], settings.get(table) if table in ("calls", "hospitals") else None)
        return
    if not (files := uploads.files(str(batch))):
        raise InputError("No file has arrived. Choose it again.")
    if isinstance(before, str) and (folder / before).parent == uploads.folder:
        _add_other_parts(files, folder / before)
    # A map is named by its folder, in which no file that points elsewhere is followed.
    is_table = table in ("stations", "hospitals") and not re.fullmatch(_SHAPEFILE, files[0].name)
    if table == "calls":
        names = [name_from(folder, path) for path in files]
    else:
        names = [name_from(folder, files[0] if is_table and not files[1:] else files[0].parent)]
    put(settings, [table, "file"], names if names[1:] else names[0])


def _add_other_parts(files: list[Path], earlier: Path) -> None:
    """A shapefile's parts may be given a few at a time."""
    if all(re.fullmatch(_SHAPEFILE, path.name) for path in files):
        for part in earlier.glob("*"):
            there = files[0].with_name(part.name)
            if part.stem == files[0].stem and not there.exists():
                with explained(there):
                    shutil.copyfile(part, there)
