"""A draft's dispatch export: guessing what the user has not said, and reading it by the result."""

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ambusite.app.set_up.faults import Faults
from ambusite.app.set_up.fields import COLUMNS
from ambusite.app.set_up.source_files import SourceFiles
from ambusite.guessing.columns import Clues, Guessed, scene_headings
from ambusite.guessing.draft import guess_export
from ambusite.guessing.export import Export, read_export
from ambusite.guessing.preview import Preview
from ambusite.guessing.study_text import FOR_OPERATIONS
from ambusite.guessing.systems import find_system
from ambusite.inputs.records import classify
from ambusite.phrases import listed
from ambusite.readers.files.kinds import require_file
from ambusite.readers.headings import headings_in
from ambusite.readers.maps.systems import ProjectedSystem, system_at, systems_named
from ambusite.readers.matching import matches
from ambusite.readers.place_columns import find_places
from ambusite.readers.plausibility import require_sense
from ambusite.readers.rows import expanded, log_files
from ambusite.results.base import Json
from ambusite.storage.study_drafts import Key, put, setting
from ambusite.study.base import PLACE_KEYS, name_from
from ambusite.study.calls import EVENTS, CallsTable, is_time_zone
from ambusite.study.operations import PriorityTable, VehicleTable
from sim.arrays import Floats
from sim.errors import InputError

Kind = TypeVar("Kind", PriorityTable, VehicleTable)

_MOST_VALUES, _MOST_SYSTEMS = 200, 6
_PLACES = (*PLACE_KEYS, "zone")
_NO_TIMES = "This does not look like a dispatch export, since none of its columns holds times."


@dataclass
class LogReading:
    """Completes `settings` with guesses. `why` says what each guessed column rests on."""

    settings: Json
    folder: Path
    faults: Faults
    files: SourceFiles
    export: Export | None = None
    guessed: Guessed | None = None
    preview: Preview | None = None
    why: dict[str, str] = field(default_factory=dict)
    systems: list[ProjectedSystem] = field(default_factory=list)
    system_note: str = ""

    @property
    def columns(self) -> dict[str, str]:
        return dict(setting(self.settings, ["calls", "columns"]) or {})

    @property
    def places(self) -> Floats:
        """The (lat, lon) of each incident that has a place."""
        if not self.preview:
            return np.zeros((0, 2))
        rows = self.preview.frame
        return rows.loc[rows["first"], ["lat", "lon"]].dropna().to_numpy()

    def values(self, heading: str | None, ticked: list[str]) -> dict[str, int]:
        """A column's commonest values and the `ticked` ones, with the rows that each matches."""
        if not (heading and self._has(heading) and self.export):
            return dict.fromkeys(ticked, 0)
        cells = self.export.table.raw(heading)
        common = cells.value_counts().head(_MOST_VALUES)
        others = common[~matches(common.index.to_series(), ticked)]
        found = {value: int(matches(cells, [value]).sum()) for value in ticked}
        found |= {str(value): int(count) for value, count in others.items()}
        return dict(sorted(found.items(), key=lambda pair: (-pair[1], pair[0])))

    def read_export(self, is_new: bool) -> None:
        """Read the export's cells. A new one may turn out to be two tables."""
        calls, given = self.settings["calls"], setting(self.settings, ["calls", "file"])
        join = setting(calls, ["join", "file"])
        names = [*(given if isinstance(given, list) else [given]), *([join] if join else [])]
        paths = [*expanded([self.folder / str(name).replace("\\", "/") for name in names])]
        how = [calls.get(key) for key in ("encoding", "layer")]

        def read() -> Export:
            for path in paths:
                require_file(path)
            return read_export(paths, None, *how)

        with self.faults.at("calls", "file"):
            self.export = self.files.read("export", paths, how, read)
        if is_new and self.export and self.export.join and not join:
            path, _, incident = self.export.join
            calls["file"] = [name_from(self.folder, own) for own in self.export.files]
            calls["join"] = {"file": name_from(self.folder, path), "incident": incident}

    def find_system(self, known: dict[str, Floats]) -> None:
        """Suggest coordinate systems, and take one if none is given and only one fits."""
        assert self.export
        table, given = self.export.sample, setting(self.settings, ["calls", "crs"])
        chosen = {axis: self.columns.get(axis, "") for axis in "xy"}
        if not all(map(self._has, chosen.values())):
            chosen = {} if self.columns.get("lat") else find_places(table, scene_headings(table))
        places = {what: (lambda at=at: at) for what, at in known.items()}
        key = self.files.mark("export"), chosen, list(known.values())
        with contextlib.suppress(InputError):
            found = self.files.read("system", [], key, lambda: find_system(table, chosen, places))
            self.systems = list(found.candidates if found else ())
            if found and found.code and not given:
                self.settings["calls"]["crs"], self.system_note = found.code, found.note
        if isinstance(given, str) and ":" not in given:
            own, others = systems_named(given), systems_named(given, "ESRI")
            self.systems = self.systems or [*own[:_MOST_SYSTEMS], *others[:_MOST_SYSTEMS]]
            if len(own) != 1 and own + others:
                self.faults.add(("calls", "crs"), "Choose yours from those below.")

    def guess_columns(self, clues: Clues, stated: dict[str, str]) -> None:
        """The user's columns stand wherever the export has them. If the study file `stated` any,
        only those that this export lacks are guessed."""
        export, chosen = self.export, self.columns
        assert export
        zone = setting(self.settings, ["calls", "timezone"])
        clues = replace(clues, timezone=zone if zone and is_time_zone(str(zone)) else None)
        marks = [self.files.mark(kind) for kind in ("export", "station list", "zones")]
        key = marks, clues.timezone, clues.crs, bool(clues.stations), bool(clues.zones)
        with self.faults.blaming("calls", "file"):
            self.guessed = self.files.read("guesses", [], key, lambda: guess_export(export, clues))
        if not self.guessed:
            return
        columns = {k: name for k, name in chosen.items() if not name or self._has(name)}
        placed = any(columns.get(key) for key in _PLACES)
        for name, guess in self.guessed.columns.items():
            if name in _PLACES:
                wanted = not placed or (name in _PLACES[:4] and self._pairs(name, columns))
            else:
                wanted = name in chosen or not (stated or name in FOR_OPERATIONS)
            if wanted and name not in columns:
                columns[name], self.why[name] = guess.column, guess.why
        for name in chosen.keys() - columns.keys() - {*_PLACES}:
            self.faults.add(
                ("calls", "columns", name), f'This export has no column "{chosen[name]}".'
            )
            columns[name] = chosen[name]
        self.settings["calls"]["columns"] = {k: columns[k] for k in COLUMNS if k in columns}
        if self.guessed.measured and not (stated or "priorities" in self.settings):
            self.settings["priorities"] = [
                {"name": "emergency", "where": self.guessed.measured},
                {"name": "other work", "background": True},
            ]

    def read_log(self, clues: Clues) -> None:
        """Read the log as the settings say."""
        columns = {key: name for key, name in self.columns.items() if name}
        put(self.settings, ["calls", "columns"], columns)
        if self._lacks_columns(columns) or self.faults.under("calls"):
            return
        calls = self.faults.validated(CallsTable, self.settings["calls"], "calls")
        priorities = self._kinds("priorities", PriorityTable)
        vehicles = self._kinds("vehicles", VehicleTable)
        if not calls or self._lacks_headings():
            return
        also = [heading for kind in priorities for heading in kind.where]
        key = calls, also, self.files.mark("zones") if clues.zones else None
        with self.faults.blaming("calls", "columns"):
            self.preview = self.files.read(
                "preview", log_files(calls), key, lambda: Preview.read(calls, also, clues.zones)
            )
        if not (preview := self.preview):
            return
        if calls.columns.vehicle:
            with self.faults.at("vehicles"):
                today = [kind for kind in vehicles if not kind.like]
                classify(preview.frame, today, calls.columns.vehicle, "vehicles")
        for number, kind in enumerate(priorities[:-1]):
            if not (kind.where or kind.values):
                remedy = "Choose a column, and tick the values of this kind of call."
                self.faults.add(("priorities", number, "where"), remedy)
                return
        if priorities and (calls.columns.priority or not any(k.values for k in priorities)):
            with self.faults.at("priorities"):
                kinds = classify(preview.frame, priorities, calls.columns.priority, "priorities")
                measured = np.array([not kind.background for kind in priorities])[kinds]
                self.preview = preview = replace(
                    preview, frame=preview.frame.assign(measured=measured)
                )
        with self.faults.blaming("calls", "columns"):
            require_sense(preview.incidents, calls)
        if calls.crs and len(places := self.places):
            lat, lon = np.median(places, axis=0).tolist()
            name, meant = system_at(calls.crs, lat, lon)
            where = f"{name} puts the calls around latitude {lat:.2f}, longitude {lon:.2f}"
            self.system_note += f" {where}{'' if meant else ', where it is not meant for use'}."

    def _kinds(self, table: str, kind: type[Kind]) -> list[Kind]:
        given = self.settings.get(table)
        rows = enumerate(given if isinstance(given, list) else ())
        found = [self.faults.validated(kind, row, table, number) for number, row in rows]
        return [one for one in found if one] if all(found) else []

    def _has(self, name: str) -> bool:
        table = self.export.table if self.export else None
        if not (table and isinstance(name, str) and name):
            return False
        return bool(table.find(name) or all(map(table.find, headings_in([name]))))

    def _pairs(self, name: str, columns: dict[str, str]) -> bool:
        return bool(columns.get({"lat": "lon", "lon": "lat", "x": "y", "y": "x"}[name]))

    def _lacks_columns(self, columns: dict[str, str]) -> bool:
        undecided = self.guessed.undecided if self.guessed else {}
        if not (undecided or any(self._has(columns.get(event, "")) for event in EVENTS)):
            self.faults.add(("calls", "file"), _NO_TIMES)
            return True
        needs = {
            "received": (EVENTS[:3], "Choose the column in which the response time starts."),
            "on_scene": (["on_scene"], "Choose the column in which the response time ends."),
        }
        for key, (any_of, remedy) in needs.items():
            medians = [f'{x:.1f} min by "{name}"' for name, x in undecided.get(key, {}).items()]
            if key not in columns and (medians or not columns.keys() & {*any_of}):
                hint = f" The median response is {listed(medians)}." if medians else ""
                self.faults.add(("calls", "columns", key), remedy + hint)
        for one, other in (("lat", "lon"), ("lon", "lat"), ("x", "y"), ("y", "x")):
            if one in columns and other not in columns:
                remedy = f"This is needed with \u201c{COLUMNS[one]}\u201d."
                self.faults.add(("calls", "columns", other), remedy)
        if len(ways := [key for key in ("lat", "x", "location") if key in columns]) > 1:
            remedy = "The place is given in two ways. Set the columns of one to none."
            self.faults.add(("calls", "columns", ways[-1]), remedy)
        return self.faults.under("calls", "columns")

    def _lacks_headings(self) -> bool:
        for key in rule_keys(self.settings):
            for heading in setting(self.settings, key) or ():
                if not self._has(heading):
                    self.faults.add(key, f'This export has no column "{heading}". Remove it here.')
        return any(tuple(key) in self.faults for key in rule_keys(self.settings))


def rule_keys(settings: Json) -> list[Key]:
    """The settings that pick rows by their values."""
    kinds = settings.get("priorities")
    numbers = range(len(kinds) if isinstance(kinds, list) else 0)
    return [("calls", "keep"), ("calls", "drop"), *(("priorities", n, "where") for n in numbers)]
