"""What the page can ask before there is a study. Only these replies may show single calls."""

import contextlib
import io
import itertools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from ambusite.app import drawing
from ambusite.app.answers import COLUMNS, DRAFT, FILES, Answers, Reading, forget_export
from ambusite.app.fits import fit_and_check
from ambusite.app.pages import Nothing, action, html
from ambusite.app.uploads import Uploads
from ambusite.app.working import Options
from ambusite.app.workspace import Workspace
from ambusite.describing.quality import rejected_csv
from ambusite.guessing.study_text import MEANINGS
from ambusite.inputs.reading import read_inputs
from ambusite.readers.matching import common_values
from ambusite.reporting.grid import Grid
from ambusite.results.base import Json, Record, plain
from ambusite.service.service import Service
from ambusite.storage.files import digest, json_text, read_record, write_text
from ambusite.study.loading import load_study
from sim.arrays import Floats
from sim.errors import InputError
from sim.workers import Workers

_STUDY, _ANSWERS = "study.toml", "set-up.json"
_MOST_DOTS, _SAMPLE_ROWS, _ROWS_A_REASON = 4000, 5, 3


class Earlier(Record):
    """The folder of a study that was set up before."""

    folder: str


class SetUp:
    """Sets up a study in a new folder under `root`, and then has its `workspace`."""

    page = "set-up"

    def __init__(
        self, root: Path, options: Options, open_workspace: Callable[[Path, Path], Workspace]
    ) -> None:
        self.options, self._root, self._open_workspace = options, root, open_workspace
        self.workspace: Workspace | None = None
        folders = (root / f"study-{number}" for number in itertools.count(1))
        self._folder = next(folder for folder in folders if not (folder / _STUDY).exists())
        self.uploads = Uploads(self._folder / "inputs", FILES)
        self._lock, self._noting, self._checked = threading.Lock(), threading.Lock(), ""

    @action
    def begin(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The answers so far, and the studies that were set up before."""
        answers, earlier = Answers(), {}
        with contextlib.suppress(InputError):
            answers = read_record(self._folder / _ANSWERS, Answers, 1)
        for folder, path in self._earlier().items():
            with contextlib.suppress(InputError):
                earlier[folder] = load_study(path).name
        yield {"answers": answers.model_dump(exclude_none=True), "earlier": earlier}

    @action
    def note(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """Keep the answers, for a page that is reloaded."""
        with self._noting:
            if self._folder.exists() and not self.workspace:
                stored = answers.model_copy(update={"format": 1})
                write_text(self._folder / _ANSWERS, json_text(stored))
        yield {}

    @action
    def look(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """The guesses beside some rows, the calls' places, and any faults."""
        with self._reading(answers, workers) as reading:
            export, guessed, preview = reading.export, reading.guessed, reading.preview
            rows = export.table.cells.iloc[:_SAMPLE_ROWS] if export else None
            places = preview.incidents[["lat", "lon"]].dropna().to_numpy() if preview else None
            listed = reading.clues.stations
            yield {
                "files": {kind: [p.name for p in self.uploads.files(kind)] for kind in FILES},
                "headings": list(export.table.header) if export else [],
                "common": {
                    key: f"The commonest are {common_values(export.sample.raw(picked.column))}."
                    for key, picked in (("keep", answers.keep), ("measured", answers.measured))
                    if export and picked.column in export.table.header
                },
                "columns": html(
                    "columns", reading=reading, rows=rows, keys=COLUMNS, meanings=MEANINGS
                )
                if guessed
                else "",
                "calls": [] if places is None else _some(places),
                "listed": listed.degrees.tolist() if listed else None,
                "stations": plain(reading.stations),
                "station_notes": " ".join(reading.station_notes),
                "faults": reading.faults,
                "ready": bool(preview and not reading.faults),
            }

    @action
    def check(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """The rows that were set aside, and the verdict on history."""
        with self._reading(answers, workers) as reading:
            if reading.preview and not reading.faults:
                with reading.blaming("check"):
                    workers.report("Reading the files", 0, 0)
                    inputs, folder = read_inputs(reading.study()), self._folder / "app"
                    service, calibration = fit_and_check(inputs, folder, self.options, workers)
                    self._checked = self._state(reading)
                    extent = Grid.of(service, service.system).extent(service.config.fleet.xy)
                    yield {
                        "check": html("check", calibration=calibration, rows=_set_aside(service)),
                        "scenery": drawing.scenery(inputs, extent),
                    }
            yield {"faults": reading.faults}

    @action
    def finish(self, answers: Answers, workers: Workers) -> Iterator[Json]:
        """Write the study file, and turn to its workspace."""
        with self._reading(answers, workers) as reading:
            if reading.faults or not reading.preview or self._checked != self._state(reading):
                reading.faults["finish"] = "Check the model first, since the answers have changed."
            else:
                with reading.blaming("finish"):
                    reading.study(with_question=True)
                    write_text(self._folder / _STUDY, reading.text(with_question=True))
                    for name in (DRAFT, _ANSWERS):
                        (self._folder / name).unlink()
                    self._turn_to(self._folder / _STUDY)
            yield {"faults": reading.faults, "done": self.workspace is not None}

    @action
    def resume(self, earlier: Earlier, workers: Workers) -> Iterator[Json]:
        """Turn to a study that was set up before."""
        with self._lock:
            if self.workspace or not (path := self._earlier().get(earlier.folder)):
                raise InputError("That study cannot be opened now. Reload the page.")
            self._turn_to(path)
        yield {"done": True}

    @contextlib.contextmanager
    def _reading(self, answers: Answers, workers: Workers) -> Iterator[Reading]:
        next(self.note(answers, workers))
        with self._lock:
            workers.go_on()
            if self.workspace:
                raise InputError("The study has been set up. Reload the page.")
            yield Reading.of(self.uploads, answers)

    def _earlier(self) -> dict[str, Path]:
        return {path.parent.name: path for path in sorted(self._root.glob(f"study-*/{_STUDY}"))}

    def _state(self, reading: Reading) -> str:
        files = [(p, p.stat().st_mtime_ns) for kind in FILES for p in self.uploads.files(kind)]
        return digest(reading.text(), reading.stations, files)

    def _turn_to(self, study: Path) -> None:
        self.workspace = self._open_workspace(study, study.parent)
        forget_export()


def _some(places: Floats) -> list[list[float]]:
    return list(places[:: 1 + len(places) // _MOST_DOTS].round(5).tolist())


def _set_aside(service: Service) -> pd.DataFrame:
    """A few of the rows that were set aside for each reason."""
    text = io.StringIO(rejected_csv(service).removeprefix("\ufeff"))
    rows = pd.read_csv(text, dtype=str, keep_default_na=False)
    return rows.groupby("rejected_reason").head(_ROWS_A_REASON).sort_values("rejected_reason")
