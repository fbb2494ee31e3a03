"""What the set-up's templates and map are given."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ambusite.app import drawing
from ambusite.app.set_up import hand_tables
from ambusite.app.set_up.draft_reading import DraftReading
from ambusite.app.set_up.fields import Field, field_at, shown
from ambusite.app.set_up.hand_tables import number_in
from ambusite.app.wording import question_sentence
from ambusite.readers.points import split_ids
from ambusite.results.base import Json
from ambusite.results.calibration import Calibration
from ambusite.storage.study_drafts import Key, setting
from ambusite.study.calls import EVENTS
from sim.arrays import Floats
from sim.geo.projection import Projection

_MOST_DOTS = 4000
_TICK = TypeAdapter(bool)


@dataclass
class Form:
    """A draft as its fields show it. It notes the faults that found their field, so that the others
    can be listed."""

    reading: DraftReading
    placed: set[tuple[str | int, ...]] = field(default_factory=set)

    def field(self, key: Key) -> Field | None:
        return field_at(key)

    def value(self, key: Key) -> Any:
        """A setting as it is used, or where it is not, as it was given."""
        own, reading = field_at(key), self.reading
        sources = reading.settings, reading.draft
        for settings in sources[::-1] if own and own.kind == "rule" else sources:
            if (value := setting(settings, key)) is not None:
                return value
        return None

    def text(self, key: Key) -> str:
        return shown(field_at(key) or Field(""), self.value(key))

    def is_on(self, key: Key) -> bool:
        """Whether a tick or a table is on. A study file may spell a tick as "no" or 0."""
        try:
            return _TICK.validate_python(value := self.value(key))
        except ValidationError:
            return isinstance(value, dict)

    def entries(self, key: Key) -> range:
        """The numbers of a list's entries."""
        rows = self.value(key)
        return range(len(rows) if isinstance(rows, list) else 0)

    def fault(self, key: Key) -> str:
        self.placed.add(tuple(key))
        return self.reading.faults.get(tuple(key), "")

    def other_faults(self) -> dict[tuple[str | int, ...], str]:
        return {key: text for key, text in self.reading.faults.items() if key not in self.placed}

    def ticked(self, key: Key) -> list[str]:
        value = setting(self.value(key[:-1]), key[-1:]) or []
        return [*map(str, value)] if isinstance(value, list) else [str(value)]

    def choices(self, key: Key) -> dict[str, Any]:
        """The values that a field offers, each with its label or its count of rows."""
        own, log, ticked = field_at(key), self.reading.log, self.ticked(key)
        if not own:  # A column of a rule.
            return dict(log.values(str(key[-1]), ticked))
        if not isinstance(source := own.choices, str):
            return dict(source) | {name: name for name in ticked if name not in source}
        if source in ("priority", "vehicle"):
            return dict(log.values(log.columns.get(source), ticked))
        times = [log.columns[event] for event in EVENTS if log.columns.get(event)]
        names = times if source == "times" else self.reading.names(source)
        chosen = [] if own.kind == "factors" else ticked
        return {name: name for name in (*names, *chosen) if name}

    def free_name(self, table: str, noun: str) -> str:
        """A name for a new entry."""
        taken = self.reading.names(table)
        return next(name for n in itertools.count(1) if (name := f"{noun} {n}") not in taken)

    @property
    def question(self) -> str:
        assert self.reading.study
        return question_sentence(self.reading.study)

    def hours_found(self, calibration: Calibration) -> list[Json]:
        """The stations that state no hours though the log shows some: each unit's, and the edits
        that state them."""
        rows = {row.get("name"): (n, row) for n, row in enumerate(self.reading.stations)}
        found = []
        for station in calibration.model.stations:
            number, row = rows.get(station.name, (0, None))
            if not (station.hours_found and row) or row.get("unit_hours"):
                continue
            hours, ids = station.hours_found.split("; "), split_ids(station.unit_ids or "")
            cells = {"unit_hours": station.hours_found, "unit_ids": station.unit_ids}
            edits = [[["stations", "rows", number, k], text] for k, text in cells.items() if text]
            units = zip(
                ids if len(ids) == len(hours) else ["a unit"] * len(hours), hours, strict=True
            )
            found.append({"name": station.name, "units": list(units), "edits": edits})
        return found

    def file_names(self, key: Key) -> str:
        given = setting(self.reading.draft, key) or []
        names = []
        for name in map(str, given if isinstance(given, list) else [given]):
            path = self.reading.folder / name
            parts = sorted(part.name for part in path.glob("[!.]*")) if path.is_dir() else []
            names += parts[:8] or [PurePosixPath(name).name]
        return ", ".join(names)

    def pins(self) -> Iterator[Json]:
        """The places that can be dragged."""
        reading, cells = self.reading, hand_tables.unit_cells(self.reading.vehicles)
        for table, kind in (("stations", "station today"), ("hospitals", "infirmary")):
            rows = zip(reading.rows.get((table,), []), reading.places_of(table), strict=True)
            for number, (row, at) in enumerate(rows):
                units = np.nansum([number_in(row, cell) for cell in cells])
                mark = f"{units:g}" if table == "stations" else "H"
                yield from _pin((table, "rows", number), kind, row.get("name", ""), mark, at)
        for number in self.entries(["scenarios"]):
            for entry in self.entries(key := ("scenarios", number, "developments")):
                place = [self.value((*key, entry, axis)) for axis in ("lat", "lon")]
                name = self.text(("scenarios", number, "name"))
                yield from _pin((*key, entry), "station new", name, "+", place)

    def chart(self, drawn: str) -> Json:
        """The map. The roads are left out if the page has already `drawn` these."""
        reading, calls = self.reading, self.reading.log.places
        pins, roads = list(self.pins()), reading.road_places
        # A few calls are always far off, and must not shrink the rest to a speck.
        core = [np.quantile(calls, [0.005, 0.995], axis=0)] if len(calls) else []
        if len(roads) and (
            not core or reading.faults.keys() & {("calls", "crs"), ("roads", "file")}
        ):
            core.append(np.quantile(roads, [0, 1], axis=0))
        near = [pin["at"] for pin in pins if not reading.faults.under(*pin["key"])]
        places = np.vstack([*core, np.reshape(near, (-1, 2))])
        closures = [
            shape
            for key, rows in reading.rows.items()
            for shape in hand_tables.shapes_of(rows if key[0] == "scenarios" else [])
        ]
        found = {
            "calls": calls[:: 1 + len(calls) // _MOST_DOTS].round(5).tolist(),
            "pins": pins,
            "closures": drawing.outlines(np.array(closures, object)),
        }
        if not len(places):
            return found
        bounds = _padded(places, 0.06)
        maps = [reading.files.mark(k) for k in ("roads", "districts") if getattr(reading, k)]
        if (mark := f"{maps}{np.round(core or bounds, 2).tolist()}") == drawn:
            return found
        flat = reading.road_projection if reading.roads else Projection.around(bounds)
        extent = np.sort(flat.to_km(_padded(places, 0.3)), axis=0).ravel()
        scenery = drawing.base_map(reading.roads, reading.districts, flat, extent)
        miles = self.value(["report", "distance"]) == "miles"
        return found | {
            "drawn": mark,
            "scenery": scenery | {"bounds": bounds.tolist(), "miles": miles},
        }


def _pin(key: Key, kind: str, name: str, mark: str, at: Any) -> Iterator[Json]:
    if all(isinstance(x, int | float) and math.isfinite(x) for x in at) and abs(at[0]) <= 90:
        yield {"key": list(key), "kind": kind, "name": name, "mark": mark, "at": list(at)}


def _padded(places: Floats, share: float) -> Floats:
    low, high = places.min(axis=0), places.max(axis=0)
    margin = share * (high - low) + 0.003
    return np.array([low - margin, high + margin])
