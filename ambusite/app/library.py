"""The studies that the page can open: its own, and any whose file the user has named."""

import contextlib
import itertools
import shutil
import threading
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ambusite.app.pages import Nothing, action, html
from ambusite.app.set_up.screen import SetUp
from ambusite.app.wording import question_sentence
from ambusite.app.working import Options
from ambusite.app.workspace import Workspace
from ambusite.results.base import Json, Record
from ambusite.storage.files import (
    claimed,
    digest,
    explained,
    json_text,
    read_record,
    unused,
    write_text,
)
from ambusite.storage.results import default_folder
from ambusite.storage.study_drafts import ANSWERS, DRAFT
from ambusite.study.base import name_from
from ambusite.study.loading import load_study, study_file_text
from ambusite.study.rewriting import rewritten
from sim.errors import InputError
from sim.workers import Workers

_STUDY, _OTHERS = "study.toml", "other-studies.json"
_FILE_KEYS = ("file", "matrix", "population", "closed_roads", "hospitals")
_KEPT_FITTED = 2


class ListedStudy(Record):
    """A study file, which may not be written yet, and its results folder."""

    study: str
    out: str

    @property
    def key(self) -> str:
        return digest(self.study)[:12]


class Others(Record):
    """The studies that lie outside the library's folder."""

    format: int
    entries: tuple[ListedStudy, ...]


class Named(Record):
    """A study, by its key or by the path of its file."""

    name: Annotated[str, Field(max_length=4000)]


@dataclass(frozen=True)
class Screens:
    """The two pages of an open study."""

    workspace: Workspace
    set_up: SetUp


class Library:
    """New studies go in folders under `root`. An opened study's folder stays claimed."""

    def __init__(self, root: Path, options: Options, held: contextlib.ExitStack) -> None:
        self.options, self._root, self._held = options, root.absolute(), held
        self._others, self._open = dict[str, ListedStudy](), dict[str, Screens]()
        self._lock, self.first = threading.RLock(), ""
        with contextlib.suppress(InputError):
            self._others = {e.key: e for e in read_record(root / _OTHERS, Others, 1).entries}

    def add(self, study: Path, out: Path) -> str:
        """List a study, and give its key."""
        entry = ListedStudy(study=str(study.absolute()), out=str(out.absolute()))
        with self._lock:
            self._others[entry.key] = entry
        return entry.key

    def entries(self) -> dict[str, ListedStudy]:
        """The studies that are written or begun."""
        signs = _STUDY, f"app/{DRAFT}", ANSWERS
        folders = sorted(self._root.glob("study-*"), key=lambda path: (len(path.name), path.name))
        own = [
            ListedStudy(study=str(folder / _STUDY), out=str(folder))
            for folder in folders
            if any((folder / sign).exists() for sign in signs)
        ]
        with self._lock:
            return {entry.key: entry for entry in own} | self._others

    def unfinished(self) -> str:
        """Open the first of its own studies that is not yet written, or else a new one."""
        for key, entry in self.entries().items():
            if key not in self._others and not Path(entry.study).exists():
                with self._lock, contextlib.suppress(InputError):
                    self._opened(entry)
                    return key
        return self.begin()

    def begin(self) -> str:
        """Open a study that has nothing in it yet."""
        with self._lock:
            for number in itertools.count(1):
                folder = self._root / f"study-{number}"
                entry = ListedStudy(study=str(folder / _STUDY), out=str(folder))
                if entry.key not in self.entries():
                    with contextlib.suppress(InputError):  # Another server has it.
                        self._opened(entry)
                        break
        return entry.key

    def screens(self, key: str) -> Screens:
        """A study's pages. Only the studies that were used last stay fitted."""
        with self._lock:
            if not (found := self._open.pop(key := key or self.first, None)):
                if not (entry := self.entries().get(key)):
                    raise InputError("There is no such study. Choose one from the list of studies.")
                found = self._opened(entry)
            self._open[key] = found
            for idle in list(self._open.values())[:-_KEPT_FITTED]:
                idle.workspace.adopt(None)
                idle.set_up.rest()
            return found

    @action
    def studies(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """Each study with its question, or else its error."""
        rows = []
        for key, entry in self.entries().items():
            path = Path(entry.study)
            begun = not path.exists() and key not in self._others
            row = {"key": key, "path": path, "name": path.parent.name, "question": "", "fault": ""}
            try:
                if not begun:
                    study = load_study(path)
                    row |= {"name": study.name, "question": question_sentence(study)}
            except InputError as error:
                row["fault"] = str(error).replace(str(path), path.name)
            rows.append(row)
        yield {"html": html("study-list", studies=rows)}

    @action
    def new_study(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """Begin a study."""
        self._remember()
        yield {"study": self.begin()}

    @action
    def open_study(self, named: Named, workers: Workers) -> Iterator[Json]:
        """List the study file at a path."""
        path = Path(named.name.strip().strip('"').replace("\0", "")).expanduser()
        path = (path / _STUDY if path.is_dir() else path).absolute()
        if path.suffix.lower() != ".toml":
            raise InputError("Give the path of a study file, whose name ends in .toml.")
        out, entries = default_folder(load_study(path)).absolute(), self.entries().values()
        known = (e.key for e in entries if Path(e.study).resolve() == path.resolve())
        if not (key := next(known, None)):
            taken = any(Path(entry.out) == out for entry in entries)
            key = self.add(path, unused(out, path.stem) if taken else out)
            self._remember()
        yield {"study": key}

    @action
    def copy_study(self, named: Named, workers: Workers) -> Iterator[Json]:
        """Copy a study's file and its kept plans. The copy reads the same input files."""
        if not (entry := self.entries().get(named.name)):
            raise InputError("There is no such study.")
        source = Path(entry.study)
        name, text = load_study(source).name, study_file_text(source)
        with self._lock:
            self._remember()
            workspace = self._open.pop(key := self.begin()).workspace
            settings = _moved(tomllib.loads(text), source.parent, workspace.study.parent)
            with explained(workspace.folder):
                if (plans := Path(entry.out) / "app" / "drafts").exists():
                    shutil.copytree(plans, workspace.folder / "drafts", dirs_exist_ok=True)
            write_text(workspace.study, rewritten(text, settings | {"name": f"{name} (copy)"}))
            self._open[key] = self._screens_of(workspace.study, workspace.folder)
        yield {"study": key}

    def _opened(self, entry: ListedStudy) -> Screens:
        if entry.key not in self._open:
            self._held.enter_context(claimed(folder := Path(entry.out) / "app"))
            self._open[entry.key] = self._screens_of(Path(entry.study), folder)
        return self._open[entry.key]

    def _screens_of(self, study: Path, folder: Path) -> Screens:
        workspace = Workspace(study, folder, self.options)
        return Screens(workspace, SetUp(workspace))

    def _remember(self) -> None:
        with self._lock:
            if others := tuple(e for e in self._others.values() if Path(e.study).exists()):
                write_text(self._root / _OTHERS, json_text(Others(format=1, entries=others)))


def _moved(value: Any, old: Path, new: Path, key: str = "") -> Any:
    """Settings for a study file in another folder, which name the same files."""
    if isinstance(value, dict):
        of_columns = key in ("keep", "drop", "where", "time_format")
        return value if of_columns else {k: _moved(part, old, new, k) for k, part in value.items()}
    if isinstance(value, list):
        return [_moved(part, old, new, key) for part in value]
    is_file = isinstance(value, str) and key in _FILE_KEYS
    return name_from(new, old / value.replace("\\", "/")) if is_file else value
