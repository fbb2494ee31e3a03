"""The set-up's requests of version 0.2, for programs that make them. The page no longer does."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field

from ambusite.app.library import Library
from ambusite.app.pages import Nothing, action
from ambusite.app.set_up.draft_reading import DraftReading
from ambusite.app.set_up.hand_tables import number_in
from ambusite.app.set_up.screen import Seen
from ambusite.app.uploads import KINDS
from ambusite.readers.matching import common_values
from ambusite.results.base import Json, Record
from ambusite.results.plans import StationRow
from ambusite.storage.files import json_text, read_record, write_text
from ambusite.storage.study_drafts import ANSWERS, settings_of_answers
from ambusite.study.loading import load_study
from sim.errors import InputError
from sim.workers import Workers

_FIELDS = {"priorities": "measured", "stations": "stations"}


class RowChoice(Record):
    """The rows that have one of these values in a column."""

    column: str = ""
    values: tuple[str, ...] = ()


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


class Earlier(Record):
    """The folder of a study that was set up before."""

    folder: str


class ReleasedSetUp:
    """Each request replaces the draft of the library's first study, until that is written."""

    def __init__(self, library: Library) -> None:
        self._library, self._screens = library, library.screens("")
        self._study = self._screens.workspace.study
        if self._study.exists():
            raise InputError("The study has been set up. Reload the page.")

    @action
    def begin(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The answers so far, and the studies that were set up before."""
        path, earlier = self._study.with_name(ANSWERS), {}
        answers = read_record(path, Answers, 1) if path.exists() else Answers()
        for study in (Path(entry.study) for entry in self._library.entries().values()):
            with contextlib.suppress(InputError):
                earlier[study.parent.name] = load_study(study).name
        yield {"answers": answers.model_dump(exclude_none=True), "earlier": earlier}

    @action
    def note(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """Keep the answers."""
        write_text(self._study.with_name(ANSWERS), json_text(answers.model_dump()))
        yield {}

    @action
    def look(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """Some rows, the calls' places, the stations, and any faults."""
        seen, reading = self._read(answers, workers)
        page, chart = self._screens.set_up.show(seen, workers)
        export, uploads = reading.log.export, self._screens.set_up.uploads
        stations = [
            row | {cell: number_in(row, cell) for cell in ("lat", "lon", "units")}
            for row in reading.stations
        ]
        listed = bool(uploads.files("stations"))
        yield {
            "files": {kind: [path.name for path in uploads.files(kind)] for kind in KINDS},
            "headings": list(export.table.header) if export else [],
            "common": {
                key: f"The commonest are {common_values(export.sample.raw(picked.column))}."
                for key, picked in (("keep", answers.keep), ("measured", answers.measured))
                if export and picked.column in export.table.header
            },
            "columns": page["form"] if export else "",
            "calls": chart["chart"]["calls"],
            "listed": [[row["lat"], row["lon"]] for row in stations] if listed else None,
            "stations": [] if listed else stations,
            "station_notes": " ".join(reading.station_notes),
            "faults": _by_field(page),
            "ready": bool(reading.study),
        }

    @action
    def check(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """The verdict on history."""
        seen, _ = self._read(answers, workers)
        page, chart = self._screens.set_up.fit(seen, workers)
        if page["checked"]:
            yield {"check": page["form"], "scenery": chart["chart"]["scenery"] | {"hospitals": []}}
        yield {"faults": _by_field(page)}

    @action
    def finish(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """Write the study file."""
        page = next(self._screens.set_up.write(self._read(answers, workers)[0], workers))
        if done := page.get("done", False):
            self._study.with_name(ANSWERS).unlink()
        yield {"faults": _by_field(page), "done": done}

    @action
    def resume(self, earlier: Earlier, workers: Workers) -> Iterator[Json]:
        """Turn to a study that was set up before."""
        for key, entry in self._library.entries().items():
            if Path(entry.study).parent.name == earlier.folder and Path(entry.study).exists():
                self._library.first = key
                yield {"done": True}
                return
        raise InputError("That study cannot be opened now. Reload the page.")

    def _read(self, answers: Answers, workers: Workers) -> tuple[Seen, DraftReading]:
        next(self.note(answers, workers))
        settings = settings_of_answers(answers.model_dump(mode="json"), self._study.parent)
        return self._screens.set_up.replaced(settings, workers)


def _by_field(page: Json) -> dict[str, str]:
    """Faults under the names that their fields had."""

    def name(key: list[str]) -> str:
        return _FIELDS.get(key[0], key[0] if key[-1] == "file" else key[-1])

    return {name(key.split(".")): text for key, text in page.get("faults", {}).items()}
