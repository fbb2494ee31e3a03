"""How far a draft can be taken: its files read, its gaps guessed, and its faults found."""

import contextlib
import copy
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.app.set_up import hand_tables
from ambusite.app.set_up.faults import Faults
from ambusite.app.set_up.hand_tables import OF_THE_FILE, Row, number_in
from ambusite.app.set_up.log_reading import LogReading, rule_keys
from ambusite.app.set_up.source_files import SourceFiles
from ambusite.guessing.columns import Clues
from ambusite.guessing.draft import stations_of_log
from ambusite.guessing.station_list import StationList, study_station_list
from ambusite.inputs.nearness import FAR_FROM_CALLS_KM, Nearness
from ambusite.inputs.stations import local_stations
from ambusite.phrases import count, some
from ambusite.readers.maps.areas import Areas, read_areas, read_closures
from ambusite.readers.maps.roads import RoadMap, places_on, read_network
from ambusite.readers.maps.zones import ZoneFile, read_zone_file
from ambusite.readers.points import (
    INFERRED,
    MOST_STATIONS,
    places_request,
    read_hospitals,
    read_sites,
    split_ids,
)
from ambusite.readers.rows import label
from ambusite.readers.tables import Table, read_table
from ambusite.results.base import Json
from ambusite.stages.study_rules import require_a_possible_question
from ambusite.storage.study_drafts import Key, put, setting
from ambusite.study.base import AreaSource, ShapeSource, Source, StationSource, as_file
from ambusite.study.settings import RoadsTable, Study, ZoneSource
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.closures import closed_stretches
from sim.geo.projection import Projection

QUESTION = ("plan", "target", "standards", "roster", "costs", "scenarios")
_MAY_BE_EMPTY = ("target", "roster", "posting")
_MOST_LISTED = 200 * MOST_STATIONS  # A national list is cut to the area of the calls.
_OFF_THE_MAP_KM = 5.0
_MANY_STRANGERS = 0.2


class DraftReading:
    """`settings` are the draft's with the guesses, as a study file would have them.

    `rows` has each table that the page can edit, and `new_files` the text of those that it has
    edited, by their names. `study` is None while anything is at fault.
    """

    def __init__(
        self, draft: Json, base: Json, path: Path, files: SourceFiles, recent: list[Key]
    ) -> None:
        self.draft, self.settings, self._base = draft, copy.deepcopy(draft), base
        self.folder, self.files = path.parent, files
        self.faults = Faults(self.settings, self.folder, recent)
        self.log = LogReading(self.settings, self.folder, self.faults, files)
        self.rows: dict[tuple[str | int, ...], list[Row]] = {}
        self.new_files: dict[str, str] = {}
        self.station_notes: list[str] = []
        self.closed: dict[tuple[str | int, ...], str] = {}
        self.roads: RoadMap | None = None
        self.road_places: Floats = np.zeros((0, 2))
        self.districts: Areas | None = None
        self.study: Study | None = None

        self._drop_what_is_empty()
        self._read_maps()
        if setting(draft, ["calls", "file"]):
            self._read_log()
        self._read_stations()
        self._read_hospitals_and_closures()
        self._compare_places()
        if not self.faults.under("calls") and (self.log.preview or "demand" in draft):
            self._read_question()

    @property
    def vehicles(self) -> list[str]:
        return self.names("vehicles")

    @property
    def stations(self) -> list[Row]:
        return self.rows.get(("stations",), [])

    @property
    def road_projection(self) -> Projection:
        return Projection.around(self.road_places)

    def names(self, table: str) -> list[str]:
        """The names of a list's entries."""
        if table == "districts":
            return list(self.districts.names if self.districts else ())
        rows = self.rows.get((table,), self.settings.get(table))
        return [str(setting(row, ["name"]) or "") for row in rows] if isinstance(rows, list) else []

    def strangers(self) -> tuple[float, list[str]] | None:
        """If many calls were answered by units of no station: their share, and the other units."""
        column, preview = self.log.columns.get("unit"), self.log.preview
        if not (column and preview):
            return None
        own = {x.lower() for row in self.stations for x in split_ids(row.get("unit_ids", ""))}
        units = preview.incidents[label(column)]
        known = units.str.lower().isin(own)
        share = float((~known & (units != "")).mean())
        return (
            (share, sorted(set(units[known]))) if known.any() and share > _MANY_STRANGERS else None
        )

    def _drop_what_is_empty(self) -> None:
        for key in rule_keys(self.settings):
            if isinstance(rule := setting(self.settings, key), dict):
                put(self.settings, key, {k: v for k, v in rule.items() if v != []} or None)
        for name, table in list(self.settings.items()):
            if table in ({}, []) and name not in _MAY_BE_EMPTY and self._base.get(name) != table:
                del self.settings[name]

    def _is_new(self, table: str) -> bool:
        return bool(setting(self.draft, [table, "file"]) != setting(self._base, [table, "file"]))

    def _source(self, kind: type[Any], *key: str | int) -> Any:
        """A table that names a file, with only the keys that say how to read it."""
        table = as_file(setting(self.settings, key))
        if not (isinstance(table, dict) and table.get("file")):
            return None
        own = {name: value for name, value in table.items() if name in kind.model_fields}
        return self.faults.validated(kind, own, *key)

    def _read_maps(self) -> None:
        def read_roads() -> tuple[Floats, RoadMap]:
            places = places_on(roads)
            return places, read_network(roads, Projection.around(places))

        if roads := self._source(RoadsTable, "roads"):
            with self.faults.at("roads", "file"):
                found = self.files.read("roads", [roads.file], roads, read_roads)
                self.road_places, self.roads = found
        if areas := self._source(AreaSource, "districts"):
            with self.faults.at("districts", "file"):
                self.districts = self.files.read(
                    "districts", [areas.file], areas, lambda: read_areas(areas)
                )

    def _read_log(self) -> None:
        log, zones = self.log, self._zones()
        log.read_export(self._is_new("calls"))
        if not log.export:
            return
        listed = self._station_list(None)
        known = {"the stations": listed.degrees} if listed else {}
        log.find_system(known | ({"the roads": self.road_places} if self.roads else {}))
        crs = setting(self.settings, ["calls", "crs"])
        listed = listed or self._station_list(crs)
        clues = Clues(None, crs, listed, zones)
        stated = setting(self._base, ["calls", "columns"]) or {}
        if self._is_new("calls") or not stated:
            log.guess_columns(clues, stated)
        if "zone" in log.columns and log.columns["zone"] and "zones" not in self.settings:
            self.faults.add(("zones", "file"), "The log gives its places as zones. Give their map.")
        if not self.faults.under("zones"):
            log.read_log(clues)
        if listed := listed or self._station_list(crs, log.places):
            self._note_station_columns(listed)

    def _zones(self) -> ZoneFile | None:
        if source := self._source(ZoneSource, "zones"):
            with self.faults.at("zones", "file"):
                return self.files.read(
                    "zones", [source.file], source, lambda: read_zone_file(source)
                )
        return None

    def _station_list(self, crs: str | None, calls: Floats | None = None) -> StationList | None:
        """A stations file that has just been given. Its errors are noted elsewhere."""
        if not (self._is_new("stations") and (source := self._source(Source, "stations"))):
            return None
        kind = f"station list{' by crs' * bool(crs)}"
        near = calls if calls is not None and len(calls) else None
        with contextlib.suppress(InputError):
            listed = self.files.read(
                kind + " by calls" * (near is not None),
                [source.file],
                (crs, near),
                lambda: study_station_list(source.file, crs, lambda: near),
            )
            return listed if len(listed.degrees) <= _MOST_LISTED else None
        return None

    def _note_station_columns(self, listed: StationList) -> None:
        table, guessed = self.settings["stations"], self.log.guessed
        self.station_notes += [listed.doubt] if listed.doubt else []
        table |= {"crs": listed.crs} if listed.crs else {}
        ids = guessed.unit_ids if guessed else None
        if ids and ids not in (listed.columns.get("name"), listed.columns.get("unit_ids")):
            table["columns"] = {"unit_ids": ids}

    def _read_stations(self) -> None:
        log, rows = self.log, setting(self.draft, ["stations", "rows"])
        if source := self._source(StationSource, "stations"):
            with self.faults.at("stations", "file"):
                self.rows["stations",] = self._listed_stations(source)
            return
        if rows is None and log.export and log.preview:
            rows = self._suggested_stations()
        if rows is not None:
            self._take_rows(("stations",), rows, self.vehicles)
            if not rows and "demand" not in self.draft:
                self.faults.add(("stations", "rows"), "Place at least one station, or give a file.")

    def _listed_stations(self, source: StationSource) -> list[Row]:
        def read() -> Any:
            table = read_table(source.file, places_request(source, "station", source.columns))
            if len(table) > _MOST_LISTED or (self.log.export and self._is_the_log(table)):
                raise InputError(
                    f"{source.file.name} has {len(table):,} rows, and does not look like a list of "
                    "stations. Is it the dispatch export?"
                )
            with contextlib.suppress(InputError):
                return read_sites(source, self.vehicles, "station", priced=True)
            return read_sites(source, self.vehicles, "station", "costs" in self.settings)

        stations = self.files.read("stations", [source.file], (source, self.vehicles), read)
        self.station_notes += stations.warnings
        if near := self._near_calls():
            stations = local_stations(stations, near, self._units(), self.station_notes)
        if len(stations) > MOST_STATIONS:
            raise InputError(
                f"{source.file.name} has {len(stations):,} rows, which is too many for a list of "
                f"stations: the limit is {MOST_STATIONS}. Is it the dispatch export?"
            )
        if stations.assumed.any():
            lacking = count(int(stations.assumed.sum()), "station")
            self.station_notes.append(f"The file has no units for {lacking}, so one is assumed.")
        return hand_tables.station_rows(stations, self.vehicles)

    def _is_the_log(self, table: Table) -> bool:
        return bool((arrival := self.log.columns.get("on_scene")) and table.find(arrival))

    def _suggested_stations(self) -> list[Row]:
        export, preview = self.log.export, self.log.preview
        assert export and preview
        given = preview.calls.columns.unit, preview.calls.crs, preview, "the list below"
        found, notes, warnings = self.files.read(
            "suggested", [], self.files.mark("preview"), lambda: stations_of_log(export, *given)
        )
        self.station_notes += [*notes, *warnings]
        return [
            {key: str(value) for key, value in row.cells().items()}
            | ({"inferred": "yes"} if row.name.startswith(INFERRED) else {})
            for row in found
        ]

    def _take_rows(self, key: tuple[str | int, ...], rows: list[Row], vehicles: Any = None) -> None:
        """Check a table of places that was made on the page, and name a file for it."""
        self.rows[key] = rows
        counts = hand_tables.unit_cells(vehicles) if vehicles is not None else ()
        for number, cell, message in hand_tables.cell_faults(rows, counts):
            self.faults.add((*key, "rows", number, cell), message)
        usable = rows and not self.faults.under(*key, "rows")
        self._name_file(key, "csv", hand_tables.places_text(rows, vehicles) if usable else None)

    def _name_file(self, key: Key, suffix: str, text: str | None) -> None:
        """A file is named for its content, so that none is ever written over."""
        table = {
            k: v for k, v in (setting(self.settings, key) or {}).items() if k not in OF_THE_FILE
        }
        if text:
            name = f"inputs/{key[-1]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}.{suffix}"
            self.new_files[name], table = text, {"file": name} | table
        put(self.settings, key, table or None)

    def _read_hospitals_and_closures(self) -> None:
        if (rows := setting(self.draft, ["hospitals", "rows"])) is not None:
            self._take_rows(("hospitals",), rows)
        elif source := self._source(Source, "hospitals"):
            with self.faults.at("hospitals", "file"):
                found = read_hospitals(source)
                self.rows["hospitals",] = hand_tables.hospital_rows(found) if found else []
        for number in range(len(self.names("scenarios"))):
            key = "scenarios", number, "closed_roads"
            if (rows := setting(self.draft, [*key, "rows"])) is not None:
                self.rows[key] = rows
                whole = rows and not shapely.is_missing(hand_tables.shapes_of(rows)).any()
                self._name_file(key, "geojson", hand_tables.closures_text(rows) if whole else None)
            elif source := self._source(ShapeSource, *key):
                with self.faults.at(*key, "rows"):
                    self.rows[key] = hand_tables.closure_rows(read_closures(source))
            for row, shape in enumerate(hand_tables.shapes_of(self.rows.get(key, []))):
                with self.faults.at(*key, "rows", *[row] * (rows is not None)):
                    self.closed[*key, "rows", row] = self._roads_crossed(shape, rows is not None)

    def _roads_crossed(self, shape: Any, drawn: bool) -> str:
        if not (self.roads and shape):
            return "A line"
        flat, network = self.road_projection, self.roads.network
        shapes = shapely.transform(np.array([shape]), lambda xy: flat.to_km(xy[:, ::-1]))
        links = self.files.read(
            f"closure {shape.wkt[:200]}",
            [],
            self.files.mark("roads"),
            lambda: np.flatnonzero(np.isfinite(closed_stretches(network, shapes)[:, 0])),
        )
        if drawn and not len(links):
            raise InputError("This line crosses no road. Remove it, and draw it across the road.")
        names = sorted({name or "an unnamed road" for name in network.traits.name[links]})
        return f"Closes {some(names, 4) or 'no road'}"

    def _units(self) -> set[str]:
        column, preview = self.log.columns.get("unit"), self.log.preview
        return set(preview.frame[label(column)].str.lower()) if column and preview else set()

    def _near_calls(self) -> Nearness | None:
        if not len(places := self.log.places):
            return None
        flat = Projection.around(places)
        return Nearness(flat, flat.to_km(places[:: 1 + len(places) // 20_000]), "the call log")

    def _compare_places(self) -> None:
        """Calls, roads and stations must lie together."""
        if not (near := self._near_calls()):
            return
        projected = bool(setting(self.settings, ["calls", "crs"]))
        if self.roads:
            roads = KDTree(np.nan_to_num(near.projection.to_km(self.road_places), nan=2e4))
            if (km := float(np.median(roads.query(np.nan_to_num(near.xy))[0]))) > _OFF_THE_MAP_KM:
                remedy = "Choose another system" if projected else "Check both files"
                message = f"The calls lie about {km:,.0f} km from the roads. {remedy}."
                self.faults.add(("calls", "crs") if projected else ("roads", "file"), message)
        for number, at in enumerate(self.places_of("stations")):
            if np.isfinite(at).all() and (km := near.km(at[None])[0]) > FAR_FROM_CALLS_KM:
                message = f"This is {km:,.0f} km from the nearest call."
                cell = "lon" if near.km(at[None] * [1, -1])[0] <= FAR_FROM_CALLS_KM else "lat"
                self.faults.add(("stations", "rows", number, cell), message)

    def places_of(self, table: str) -> Iterator[Floats]:
        """The (lat, lon) of each of a table's rows."""
        for row in self.rows.get((table,), []):
            yield np.array([number_in(row, "lat"), number_in(row, "lon")])

    def _read_question(self) -> None:
        # A table of stations that is at fault has no file yet, which would hide other faults.
        stand_in = {"stations": {"file": "stations.csv"}} if self.faults.under("stations") else {}
        study = self.faults.validated(Study, self.settings | stand_in)
        if study and not self.faults.under("stations"):
            cells = hand_tables.unit_cells(self.vehicles)
            units = [sum(number_in({c: "0"} | row, c) for c in cells) for row in self.stations]
            with self.faults.blaming("plan"):
                require_a_possible_question(study, [int(count) for count in units if count])
        self.study = None if self.faults else study
