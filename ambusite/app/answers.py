"""What the user has told the set-up page, and the study file that it comes to."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from pydantic import Field

from ambusite.app.uploads import Uploads
from ambusite.guessing.columns import Clues, Guessed
from ambusite.guessing.draft import NEEDS_EDIT, guess_export, previewed, stations_of_log
from ambusite.guessing.export import Export, read_export
from ambusite.guessing.preview import Preview
from ambusite.guessing.station_list import study_station_list
from ambusite.guessing.study_text import FOR_OPERATIONS, KEYS, NamedFiles, study_text
from ambusite.readers.maps.zones import read_zone_file
from ambusite.results.base import Record
from ambusite.results.commands import Guess
from ambusite.results.plans import StationRow
from ambusite.storage.files import write_text
from ambusite.storage.stations import stations_csv
from ambusite.study.base import AreaSource
from ambusite.study.calls import is_time_zone
from ambusite.study.loading import load_study
from ambusite.study.settings import Study
from sim.errors import InputError

FILES = ("calls", "stations", "roads", "zones")
COLUMNS = tuple(key for key in KEYS if key not in FOR_OPERATIONS)
QUESTION = ("objective", "standard", "move", "add", "add_units", "shift_hours")
DRAFT = ".draft.toml"
_SETTINGS = {
    "timezone": "timezone",
    "date_order": "date_order",
    "crs": "crs",
    "keep": "[calls] keep",
    "measured": "[[priorities]]",
    "fit_shifts": "fit_shifts",
}


class RowChoice(Record):
    """The rows that have one of these values in a column."""

    column: str = ""
    values: tuple[str, ...] = ()

    @property
    def rule(self) -> dict[str, list[str]]:
        return {self.column: list(self.values)} if self.column and self.values else {}


class Answers(Record):
    """`columns` correct the guesses, and `stations` were placed by hand."""

    format: int = 1
    name: str = ""
    timezone: str = ""
    crs: str = ""
    date_order: str = ""
    keep: RowChoice = RowChoice()
    measured: RowChoice = RowChoice()
    fit_shifts: bool = False
    columns: dict[str, str] = Field(default_factory=dict)
    stations: tuple[StationRow, ...] | None = None
    question: dict[str, int | float | str] = Field(default_factory=dict)


@dataclass
class Reading:
    """How far the files and answers could be taken. `faults` are errors, by the field at fault."""

    uploads: Uploads
    answers: Answers
    faults: dict[str, str] = field(default_factory=dict)
    station_notes: list[str] = field(default_factory=list)
    export: Export | None = None
    guessed: Guessed | None = None
    clues: Clues = field(default_factory=Clues)
    preview: Preview | None = None
    stations: list[StationRow] = field(default_factory=list)

    @classmethod
    def of(cls, uploads: Uploads, answers: Answers) -> "Reading":
        reading = cls(uploads, answers)
        if uploads.files("calls"):
            reading._read_files()
        if reading.export and not reading.faults:
            with reading.blaming("columns"):
                reading._read_log(reading.export)
        return reading

    @property
    def folder(self) -> Path:
        return self.uploads.folder.parent

    def text(self, with_question: bool = False) -> str:
        """The study file."""
        assert self.export and self.guessed
        stations = self._path("stations") or self.uploads.folder / "stations.csv"
        paths = NamedFiles(self.folder, stations, self._path("roads"), self._path("zones"))
        given = self.answers if with_question else Answers()
        question = {key: given.question[key] for key in QUESTION if key in given.question}
        return study_text(self.export, self.guessed, self.clues, paths, given.name, question)

    def study(self, with_question: bool = False) -> Study:
        """The study, as the commands would read it."""
        write_text(self.folder / DRAFT, self.text(with_question))
        return load_study(self.folder / DRAFT)

    @contextlib.contextmanager
    def blaming(self, otherwise: str) -> Iterator[None]:
        """Put an error beside the field that it names, or else beside this one."""
        try:
            yield
        except InputError as error:
            self._blame(str(error), otherwise)

    def _blame(self, message: str, otherwise: str) -> None:
        columns = self.guessed.columns if self.guessed else {}
        kinds = [kind for kind in FILES[1:] if self.uploads.files(kind)]
        signs = [
            *((kind, str(self.uploads.folder / kind)) for kind in kinds),
            ("stations", "stations.csv"),
            ("roads", "[roads]"),
            ("zones", "[zones]"),
            *((key, f"[plan] {key} ") for key in QUESTION),
            *((key, f"[calls.columns] {key} ") for key in COLUMNS),
            *((key, f'to "{guess.column}"') for key, guess in columns.items()),
            *_SETTINGS.items(),
            ("crs", "coordinate system"),
            *((key, f'"{guess.column}"') for key, guess in columns.items()),
        ]
        at_fault = next((key for key, sign in signs if sign in message), otherwise)
        for folder in (*(self.uploads.folder / kind for kind in FILES), self.uploads.folder):
            message = message.replace(str(folder / "_")[:-1], "")
        self.faults.setdefault(at_fault, message.removeprefix(f"{self.folder / DRAFT}: "))

    def _path(self, kind: str) -> Path | None:
        """A map is named by its folder, in which no file that points elsewhere is followed."""
        found = self.uploads.files(kind)
        if len(found) == 1 and kind == "stations":
            return found[0]
        return found[0].parent if found else None

    def _read_files(self) -> None:
        given, crs = self.answers, self.answers.crs.strip() or None
        timezone, stations, zones = given.timezone.strip() or None, None, None
        if timezone and not is_time_zone(timezone):
            self.faults["timezone"] = f'"{timezone}" is not a time zone such as "America/Chicago".'
        with self.blaming("calls"):
            files = self.uploads.files("calls")
            self.export = _export(tuple((p, p.stat().st_mtime_ns) for p in files), crs)
        with self.blaming("stations"):
            stations = study_station_list(path, crs) if (path := self._path("stations")) else None
        with self.blaming("zones"):
            zones = read_zone_file(AreaSource(file=path)) if (path := self._path("zones")) else None
        rows = given.keep.rule, given.measured.rule
        order = given.date_order or None
        self.clues = Clues(timezone, crs, stations, zones, order, *rows, given.fit_shifts)

    def _read_log(self, export: Export) -> None:
        guessed, chosen = guess_export(export, self.clues), self.answers.columns
        columns = guessed.columns | {
            k: Guess(column=chosen[k], why="") for k in COLUMNS if k in chosen
        }
        self.guessed = replace(guessed, columns={k: g for k, g in columns.items() if g.column})
        self.study()
        found, notes, path = list[str](), list[str](), self.uploads.folder / "stations.csv"
        self.preview = previewed(export, self.guessed, self.clues, found)
        for fault in found:
            self._blame(fault.removeprefix(f"{NEEDS_EDIT} "), "columns")
        if self.faults or self._path("stations"):
            return
        if self.answers.stations is None:
            self.stations = stations_of_log(
                export, self.guessed, self.clues, self.preview, path, notes=notes, warnings=notes
            )
            self.station_notes = [
                n.replace(str(path), "the list below") for n in notes if self.stations
            ]
        else:
            self.stations = list(self.answers.stations)
        write_text(path, stations_csv(self.stations))


@lru_cache(maxsize=1)
def _export(files: tuple[tuple[Path, int], ...], crs: str | None) -> Export:
    return read_export([path for path, _ in files], crs)


def forget_export() -> None:
    """Free the export that was read last."""
    _export.cache_clear()
