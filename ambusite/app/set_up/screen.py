"""What the set-up page can ask. Only its replies may show single calls."""

import contextlib
import io
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import pandas as pd
from pydantic import Field

from ambusite.app.fits import Fits
from ambusite.app.pages import action, html
from ambusite.app.set_up.draft_reading import QUESTION, DraftReading
from ambusite.app.set_up.editing import FieldEdit, apply
from ambusite.app.set_up.fields import COLUMNS, field_at
from ambusite.app.set_up.form import Form
from ambusite.app.set_up.hand_tables import unit_cells
from ambusite.app.set_up.source_files import SourceFiles
from ambusite.app.uploads import Uploads
from ambusite.app.workspace import Workspace
from ambusite.describing.quality import rejected_csv
from ambusite.guessing.study_text import MEANINGS
from ambusite.phrases import listed
from ambusite.results.base import Json, Record
from ambusite.results.calibration import Calibration
from ambusite.service.service import Service
from ambusite.stages.posing import pose_question
from ambusite.storage.files import digest, text_writer, unused, write_files
from ambusite.storage.study_drafts import DRAFT, EARLIER, Key, StudyDraft
from ambusite.study.loading import study_file_text
from ambusite.study.rewriting import rewritten
from sim.workers import Workers

_ROWS_A_REASON = 3
_HEADING = "# Paths are relative to this file. docs/study-file.md explains every key.\n"


class Seen(Record):
    """The revision of the draft that the page shows, and a mark of the roads that it has."""

    revision: int = -1
    drawn: str = ""


class Edits(Seen):
    """Edits that are made, and undone, together."""

    edits: Annotated[tuple[FieldEdit, ...], Field(max_length=2000)]


@dataclass(frozen=True)
class Checked:
    """The check against history of the settings and files that have this `mark`."""

    mark: str
    calibration: Calibration
    set_aside: pd.DataFrame | None


class SetUp:
    """Edits a draft of a workspace's study file."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._path = workspace, workspace.study
        self.uploads = Uploads(self._path.parent / "inputs")
        self._lock, self._reading_lock = threading.Lock(), threading.RLock()
        self._files, self._recent, self._notices = SourceFiles(), list[Key](), list[str]()
        self._draft: StudyDraft | None = None
        self._fits: Fits | None = None
        self._checked: Checked | None = None

    def rest(self) -> None:
        """Free the memory of all that can be read again."""
        self._files, self._fits = SourceFiles(), None

    @action
    def show(self, seen: Seen, workers: Workers) -> Iterator[Json]:
        """The form as the draft now stands, and then its map."""
        revision, reading = self._read(workers)
        yield from self._shown(revision, reading, seen)

    @action
    def edit(self, given: Edits, workers: Workers) -> Iterator[Json]:
        """Keep some edits, and say whether others were made since the page was drawn."""
        with self._held() as draft:

            def change(settings: Json) -> None:
                for edit in given.edits:
                    apply(settings, edit, self.uploads, lambda: self._reading(settings, draft.base))

            behind = given.revision != draft.latest.number
            draft.edit(given.revision, change)
            self._recent = [edit.key for edit in given.edits]
            yield {"revision": draft.latest.number, "behind": behind}

    @action
    def take_back(self, seen: Seen, workers: Workers) -> Iterator[Json]:
        """Undo the last edit."""
        with self._held() as draft:
            draft.undo(seen.revision)
            yield {"revision": draft.latest.number}

    @action
    def discard(self, seen: Seen, workers: Workers) -> Iterator[Json]:
        """Go back to the study file. This can be undone."""
        with self._held() as draft:
            draft.require_latest(seen.revision)
            draft.replace(draft.base)
            yield {"revision": draft.latest.number}

    @action
    def fit(self, seen: Seen, workers: Workers) -> Iterator[Json]:
        """Fit the model, and show the verdict on history."""
        revision, reading = self._read(workers)
        if reading.study:
            with reading.faults.blaming("check"):
                self._fitted(reading, workers)
        yield from self._shown(revision, reading, seen)

    @action
    def write(self, seen: Seen, workers: Workers) -> Iterator[Json]:
        """Write the study file, if its model can be fitted and its question posed."""
        with self._held() as draft:
            if seen.revision != draft.latest.number:
                self._notices.append("Nothing was saved. Check the page, and save again.")
            draft.require_latest(seen.revision)
        revision, reading = self._read(workers)
        if reading.study:
            with reading.faults.blaming("finish"):
                fits = self._fitted(reading, workers)
                workers.report("Checking the question", 0, 0)
                pose_question(fits.reference(fits.own, workers).analysis.on(workers))
                with self._held() as draft:
                    draft.require_latest(seen.revision)
                    self._write(reading.settings)
                    draft.saved(reading.settings)
                self._workspace.adopt(fits)
                self.rest()
                yield {"done": True}
                return
        yield from self._shown(revision, reading, seen)

    def replaced(self, settings: Json, workers: Workers) -> tuple[Seen, DraftReading]:
        """Put other settings in the draft's place, and read them."""
        with self._held() as draft:
            draft.replace(settings)
        revision, reading = self._read(workers)
        return Seen(revision=revision), reading

    @contextlib.contextmanager
    def _held(self) -> Iterator[StudyDraft]:
        """The draft, with any changes that were made to the study file."""
        with self._lock:
            draft = self._draft or StudyDraft(self._path, self._workspace.folder / DRAFT)
            self._draft, begun = draft, draft.latest.number
            if (clashes := draft.follow_file()) is not None and begun:
                names = [own.label if (own := field_at(k)) else str(k[-1]) for k in clashes]
                kept = f" For {listed(names)}, it keeps what was entered here." if names else ""
                self._notices.append(f"The study file has changed, and the page shows that.{kept}")
            yield draft

    def _read(self, workers: Workers) -> tuple[int, DraftReading]:
        with self._held() as draft:
            latest, base = draft.latest, draft.base
        workers.report("Reading the files", 0, 0)
        with self._reading_lock:
            workers.go_on()
            return latest.number, self._reading(latest.settings, base)

    def _reading(self, settings: Json, base: Json) -> DraftReading:
        with self._reading_lock:
            return DraftReading(settings, base, self._path, self._files, self._recent)

    def _shown(self, revision: int, reading: DraftReading, seen: Seen) -> Iterator[Json]:
        form, checked, draft = Form(reading), self._checked, self._draft
        assert draft
        values = {
            "form": form,
            "reading": reading,
            "columns": COLUMNS,
            "meanings": MEANINGS,
            "unit_cells": unit_cells(reading.vehicles),
            "checked": checked,
            "is_checked": bool(checked and checked.mark == self._mark(reading)),
        }
        notices, self._notices = self._notices, []
        yield {
            "revision": revision,
            "form": html("form", **values),
            "notice": " ".join(notices),
            "can_undo": draft.can_undo,
            "saved": self._path.exists(),
            "changed": reading.draft != draft.base,
            "name": form.text(["name"]),
            "checked": values["is_checked"],
            "faults": {".".join(map(str, key)): text for key, text in reading.faults.items()},
        }
        yield {"chart": form.chart(seen.drawn)}

    def _mark(self, reading: DraftReading) -> str:
        """What the check against history depends on."""
        data = {k: v for k, v in reading.settings.items() if k not in (*QUESTION, "name", "report")}
        return digest(data, [self._files.mark(kind) for kind in ("export", "roads", "stations")])

    def _fitted(self, reading: DraftReading, workers: Workers) -> Fits:
        new = {reading.folder / name: text for name, text in reading.new_files.items()}
        write_files({path: text_writer(text) for path, text in new.items() if not path.exists()})
        fits, workspace = self._fits or self._workspace.fitted, self._workspace
        if not fits or fits.settings != reading.settings or fits.changed_files():
            fits = Fits(self._path, workspace.folder, workspace.options, reading.settings)
        self._fits = fits
        service, calibration = fits.fitted(fits.own.posting, workers)
        self._checked = Checked(self._mark(reading), calibration, _set_aside(service))
        return fits

    def _write(self, settings: Json) -> None:
        """Replace the study file, and keep a copy of it as it was and as it now is."""
        old = study_file_text(self._path) if self._path.exists() else None
        new = rewritten(old or _HEADING, settings)
        if old and b"\r\n" in self._path.read_bytes():
            old, new = (text.replace("\n", "\r\n") for text in (old, new))
        for text in filter(None, (old, new)):
            copy = unused(self._workspace.folder / EARLIER, "study", ".toml", text.encode())
            write_files({copy: text_writer(text)})
        if new != old:
            write_files({self._path: text_writer(new)})


def _set_aside(service: Service) -> pd.DataFrame | None:
    """A few of the rows that were set aside for each reason."""
    if not service.data:
        return None
    text = io.StringIO(rejected_csv(service).removeprefix("\ufeff"))
    rows = pd.read_csv(text, dtype=str, keep_default_na=False)
    return rows.groupby("rejected_reason").head(_ROWS_A_REASON).sort_values("rejected_reason")
