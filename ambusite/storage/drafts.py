"""The app's plans, each with the steps that led to it, kept as they are made."""

import re
import secrets
import threading
import unicodedata
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from ambusite.results.base import Record
from ambusite.storage.files import json_text, read_record, write_text
from sim.errors import InputError

FORMAT = 2
MOST_STEPS = 200
_LONGEST_NAME = 60
_DEVICES = r"(?i)con|prn|aux|nul|(com|lpt)\d"  # No file on Windows may have these names.

_Text = Annotated[str, Field(max_length=2000)]


class DraftUnit(Record):
    """A unit's vehicle type by its number, and its hours as a stations file gives them."""

    vehicle: Annotated[int, Field(ge=0)]
    hours: _Text


class DraftStation(Record):
    """A station as the page holds it. One with no units is closed."""

    name: _Text
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]
    units: tuple[DraftUnit, ...]
    turnout: Annotated[float, Field(ge=0, le=10_000)] | None = None


class Step(Record):
    """The stations that differ from today's, and the scenario and posting policy on screen."""

    stations: tuple[DraftStation, ...]
    scenario: _Text | None
    posting: _Text | None


class KeptPlan(Record):
    """A named plan, which stands `at` one of its steps. Each change raises its `revision`.

    Its steps are changes to the stations `today`, whose types are numbered as in `vehicles`.
    Format 1 has neither.
    """

    format: int = FORMAT
    id: Annotated[str, Field(pattern=r"^[0-9a-f]{12}$")] | None
    name: _Text
    revision: int
    steps: Annotated[tuple[Step, ...], Field(max_length=MOST_STEPS)]
    at: Annotated[int, Field(ge=0)]
    today: tuple[DraftStation, ...] | None = None
    vehicles: tuple[_Text, ...] = ()

    @model_validator(mode="after")
    def _at_a_step(self) -> Self:
        if self.at >= len(self.steps):
            raise ValueError("has no such step")
        return self

    @property
    def step(self) -> Step:
        return self.steps[self.at]


def file_stem(name: str) -> str:
    """A name that any system takes for a file, and that leads to no other folder."""
    marks = (x if unicodedata.category(x)[0] in "LMN" or x in " ()+,&'-" else "_" for x in name)
    stem = "".join(marks)[:_LONGEST_NAME].encode()[:200].decode(errors="ignore").strip() or "Plan"
    return f"{stem}_" if re.fullmatch(_DEVICES, stem) else stem


class DraftStore:
    """A folder of plans. No plan may have one of the `reserved` names.

    `unread` says why any file there could not be opened; such a file is left as it is.
    """

    def __init__(self, folder: Path, reserved: tuple[str, ...]) -> None:
        self._folder, self._reserved, self._lock = folder, reserved, threading.Lock()
        self._plans: dict[str, KeptPlan] = {}
        self.unread: list[str] = []
        for path in sorted(folder.glob("*.json"), key=lambda path: path.stat().st_mtime_ns):
            try:
                plan = read_record(path, KeptPlan, FORMAT)
                self._plans[path.stem] = plan.model_copy(update={"id": path.stem})
            except InputError as error:
                self.unread.append(str(error))

    def all(self) -> list[KeptPlan]:
        """The plans, with the one that was changed last at the end."""
        with self._lock:
            return list(self._plans.values())

    def get(self, key: str) -> KeptPlan:
        if not (plan := self._plans.get(key)):
            raise InputError("That plan has been deleted, perhaps in another tab.")
        return plan

    def keep(self, plan: KeptPlan) -> KeptPlan:
        """Store a plan, and give it as stored.

        One that has changed elsewhere since it was read is stored as a new plan, so both survive.
        """
        with self._lock:
            stored = self._plans.get(plan.id or "")
            key = (
                str(plan.id)
                if stored and stored.revision == plan.revision
                else secrets.token_hex(6)
            )
            name = self._free_name(plan.name, key)
            update = {"format": FORMAT, "id": key, "name": name, "revision": plan.revision + 1}
            plan = plan.model_copy(update=update)
            write_text(self._folder / f"{key}.json", json_text(plan, None))
            self._plans.pop(key, None)
            self._plans[key] = plan
            return plan

    def date(self, today: tuple[DraftStation, ...], vehicles: tuple[str, ...]) -> None:
        """Take the plans that do not say which stations they change as changes to these."""
        with self._lock:
            for key, plan in self._plans.items():
                if plan.today is None:
                    update = {"format": FORMAT, "today": today, "vehicles": vehicles}
                    self._plans[key] = plan.model_copy(update=update)
                    write_text(self._folder / f"{key}.json", json_text(self._plans[key], None))

    def remove(self, key: str, revision: int) -> None:
        with self._lock:
            if self.get(key).revision != revision:
                raise InputError("This plan has changed in another tab, so it was not deleted.")
            (self._folder / f"{key}.json").unlink(missing_ok=True)
            del self._plans[key]

    def _free_name(self, wanted: str, key: str) -> str:
        """The name, numbered if another plan has it."""
        others = (plan.name for other, plan in self._plans.items() if other != key)
        taken = {name.casefold() for name in (*others, *self._reserved)}
        wanted = " ".join(wanted.split())[: _LONGEST_NAME - 6].strip() or "Plan"
        base = re.sub(r" \(\d+\)$", "", wanted)
        names = (wanted, *(f"{base} ({number})" for number in range(2, len(taken) + 3)))
        return next(name for name in names if name.casefold() not in taken)
