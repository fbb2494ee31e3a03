"""Writing a first study file for an export."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ambusite.arguments import File
from ambusite.guessing.columns import Clues, Guessed, guess_columns, scene_headings
from ambusite.guessing.export import Export, read_export
from ambusite.guessing.preview import Preview
from ambusite.guessing.station_list import study_station_list
from ambusite.guessing.stations import derive_stations, inferred_stations, station_places
from ambusite.guessing.study_text import KEYS, MEANINGS, NamedFiles, study_text
from ambusite.guessing.systems import find_system
from ambusite.inputs.reading import read_inputs
from ambusite.phrases import count, listed
from ambusite.readers.files.kinds import require_file
from ambusite.readers.maps.roads import places_on
from ambusite.readers.maps.zones import read_zone_file
from ambusite.readers.place_columns import find_places
from ambusite.readers.places import read_places
from ambusite.readers.plausibility import require_sense
from ambusite.readers.rows import label
from ambusite.results.commands import Draft, Guess
from ambusite.results.plans import StationRow
from ambusite.storage.files import text_writer, write_files
from ambusite.storage.stations import stations_csv
from ambusite.study.base import AreaSource
from ambusite.study.calls import is_time_zone
from ambusite.study.loading import load_study
from ambusite.study.settings import RoadsTable
from sim.arrays import Floats
from sim.errors import InputError

NEEDS_EDIT = "The study file needs an edit before it runs."


def init(
    calls: File | Sequence[File],
    *,
    stations: File | None = None,
    roads: File | None = None,
    out: File = "study.toml",
    timezone: str | None = None,
    crs: str | None = None,
    zones: File | None = None,
) -> dict[str, Any]:
    """Guess an export's columns and write a commented study file; return the guesses.

    Args:
        calls: the dispatch export, as one file or a list of them.
        stations: a list of today's stations; without one they are inferred from the log.
        roads: a road file.
        out: the study file to write, which must not exist.
        timezone: that of the log's clock, such as "Europe/Paris".
        crs: the coordinate system of projected places, such as "EPSG:27700".
        zones: a map of the zones that the log gives in place of coordinates.
    """
    files = [Path(path) for path in ([calls] if isinstance(calls, str | PathLike) else calls)]
    out, notes, warnings = Path(out), list[str](), list[str]()
    if out.exists():
        raise InputError(f"{out} exists already. Remove it, or name another file with --out.")
    if not files:
        raise InputError("Name at least one file of calls.")
    if timezone and not is_time_zone(timezone):
        raise InputError(f'"{timezone}" is not a time zone such as "America/Chicago".')
    for path in (*files, *(Path(other) for other in (stations, roads, zones) if other)):
        require_file(path)

    export, known = read_export(files, crs), None
    listed_at, roads_at = (Path(path) if path else None for path in (stations, roads))
    crs = crs or _system_of_log(export, listed_at, roads_at, notes, warnings)
    with _as_warning(warnings):
        places = partial(_degrees_of_log, export, crs)
        known = study_station_list(listed_at, crs, places) if listed_at else None
        warnings += [known.doubt] if known and known.doubt else []
    clues = Clues(
        timezone, crs, known, read_zone_file(AreaSource(file=Path(zones))) if zones else None
    )
    guessed = guess_export(export, clues)
    warnings += guessed.doubts
    preview = _previewed(export, guessed, clues, warnings)

    written = {}
    if stations is None:
        names = (f"{out.stem}-stations{n or ''}.csv" for n in range(1000))
        stations = next(path for name in names if not (path := out.with_name(name)).exists())
        unit = guessed.columns["unit"].column if "unit" in guessed.columns else None
        found, more, doubts = stations_of_log(export, unit, crs, preview, str(stations))
        notes, warnings = notes + more, warnings + doubts
        if found:
            written[stations] = text_writer(stations_csv(found))
        else:
            warnings.append(
                f"The log does not show where its stations are. Write {stations} with the columns "
                "name, lat, lon and units."
            )
    paths = NamedFiles(
        out.parent, Path(stations), *(Path(p) if p else None for p in (roads, zones))
    )
    write_files(written | {out: text_writer(study_text(export, guessed, clues, paths))})
    if paths.stations.exists() and not any(NEEDS_EDIT in warning for warning in warnings):
        with _as_warning(warnings):
            warnings += read_inputs(load_study(out, roads=None)).warnings

    lacking = [] if {"lat", "x", "location", "zone"} & set(guessed.columns) else ["lat", "lon"]
    return Draft(
        study=str(out),
        guessed={key: guessed.columns[key] for key in KEYS if key in guessed.columns},
        not_found=(*(key for key in MEANINGS if key not in guessed.columns), *lacking),
        station_columns=known.columns if known else {},
        sample=preview.sample() if preview else (),
        median_response=preview.median_response if preview else None,
        notes=(*(preview.notes if preview else ()), *notes),
        warnings=tuple(warnings),
    ).as_json()


def _system_of_log(
    export: Export, stations: Path | None, roads: Path | None, notes: list[str], warnings: list[str]
) -> str | None:
    """The coordinate system of the log's places, if they are projected and it can be found."""

    def of_stations() -> Floats | None:
        with contextlib.suppress(InputError):
            return study_station_list(stations, None).degrees if stations else None
        return None

    def of_roads() -> Floats | None:
        return places_on(RoadsTable(file=roads)) if roads else None

    known = {"the stations": of_stations, "the roads": of_roads}
    table = export.sample
    if not (found := find_system(table, find_places(table, scene_headings(table)), known)):
        return None
    (notes if found.sure else warnings).append(f"The log is projected. {found.note}")
    return found.code


def _degrees_of_log(export: Export, crs: str | None) -> Floats | None:
    with contextlib.suppress(InputError):
        table = export.sample
        degrees = read_places(table, find_places(table, scene_headings(table)), crs)
        return np.asarray(degrees[np.isfinite(degrees[:, 0])])
    return None


def guess_export(export: Export, clues: Clues) -> Guessed:
    """Guess the columns of an export, which may be two tables."""
    guessed = guess_columns(export.sample, clues)
    if export.join:
        guessed.columns["incident"] = Guess(
            column=export.join[1], why="its ids, which both tables have"
        )
    return guessed


@contextlib.contextmanager
def _as_warning(warnings: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warnings.append(f"{NEEDS_EDIT} {error}")


def _previewed(
    export: Export, guessed: Guessed, clues: Clues, warnings: list[str]
) -> Preview | None:
    """Read the log by the guesses, or warn of what stands in the way."""
    keys, preview = set(guessed.columns), None
    lacking = [
        what
        for what, any_of in (
            ("the time of the call (received)", {"received", "assigned", "enroute"}),
            ("the arrival (on_scene)", {"on_scene"}),
            ("the place (lat and lon, or zone)", {"lat", "x", "location", "zone"}),
        )
        if not keys & any_of
    ]
    with _as_warning(warnings):
        for key, readings in (pair for pair in guessed.undecided.items() if pair[0] not in keys):
            medians = [f'{median:.2f} min by "{heading}"' for heading, median in readings.items()]
            what = "arrival" if key == "on_scene" else "call"
            raise InputError(
                f"The log does not show which column is the time of the {what}. The median "
                f"response takes {listed(medians)}. Choose one as [calls.columns] {key} by hand."
            )
        if lacking:
            raise InputError(f"No column was found for {listed(lacking)}.")
        preview = Preview.of(export, guessed, clues)
        require_sense(preview.incidents, preview.calls)
    if "zone" in keys and not clues.zones:
        zone = guessed.columns["zone"].column
        warnings.append(
            f'{NEEDS_EDIT} The log gives its places only as zones, in "{zone}". '
            "Name a file of those zones' polygons or points, with --zones or as [zones] file."
        )
    return preview


def stations_of_log(
    export: Export, unit: str | None, crs: str | None, preview: Preview | None, where: str
) -> tuple[list[StationRow], list[str], list[str]]:
    """The stations that the log shows, for a user who has no list of them, with notes and warnings
    that say `where` they are listed."""
    found, notes, warnings = list[StationRow](), list[str](), list[str]()
    if place := station_places(export.sample):
        try:
            found = derive_stations(export.table, place, unit, crs)
        except InputError as error:
            warnings.append(f"The stations' places in the log cannot be used. {error}")
        columns = listed([f'"{heading}"' for heading in place.values()])
        counted = "Check their units." if unit else "One unit each is assumed; correct that."
        derived = f"Derived {count(len(found), 'station')} from {columns} into {where}. {counted}"
        notes += [derived] if found else []
    if unit and preview and not found:
        degrees = preview.frame[["lat", "lon"]].to_numpy()
        if found := inferred_stations(preview.frame[label(unit)], degrees, preview.drives):
            warnings.append(
                f"With no stations file, {count(len(found), 'base')} were inferred from where each "
                f"unit's drives are shortest, and written to {where}. They may be a kilometre or "
                "more out, and their units are counted from the log. Correct them before you rely "
                "on any advice."
            )
    return found, notes, warnings
