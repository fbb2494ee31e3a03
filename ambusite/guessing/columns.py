"""Which column of an export is which."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ambusite.guessing.events import Whereabouts, guess_events
from ambusite.guessing.labels import guess_incident, guess_kinds, guess_unit
from ambusite.guessing.station_list import StationList
from ambusite.phrases import some
from ambusite.readers.headings import headings_in, named, says
from ambusite.readers.maps.zones import ZoneFile
from ambusite.readers.place_columns import find_places
from ambusite.readers.places import read_angles, read_places
from ambusite.readers.standards import nemsis_emergencies, response_mode_doubts
from ambusite.readers.tables import Table
from ambusite.results.commands import Guess
from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.projection import Projection
from sim.model.calendar import DAY

STATION = r"station|post\b|base\b|permanence|depot|quarters|home|unit|vehicle|origin|caserne|wache"
_OTHER_PLACE = STATION + r"|hosp|dest|response 1[67]"
_ZONE = (
    r"\bzip|post ?(al )?code|postal|scene 19|\bplz\b",
    r"tract|grid|\bcell\b|lsoa|scene 23",
    r"zone|beat|ward|district|neighbou?rhood|\barea\b|borough|municipal",
)


@dataclass(frozen=True)
class Clues:
    """What the user has said besides the export."""

    timezone: str | None = None
    crs: str | None = None
    stations: StationList | None = None
    zones: ZoneFile | None = None


@dataclass(frozen=True)
class Guessed:
    """The column for each key of [calls.columns], the column of the stations file that holds the
    log's units, and what the user should check. `undecided` has the columns that a key could be,
    each with its median response. `measured` picks the emergencies, if a standard's codes do."""

    columns: dict[str, Guess]
    unit_ids: str | None
    doubts: list[str]
    undecided: dict[str, dict[str, float]]
    measured: dict[str, list[str]]


def guess_columns(table: Table, clues: Clues) -> Guessed:
    """Guess which column holds each key of [calls.columns]."""
    headings = [h for h in dict.fromkeys(table.header) if h and table.header.count(h) == 1]
    guesses = _places(table, scene_headings(table), clues)

    def free() -> list[str]:
        taken = headings_in(guess.column for guess in guesses.values())
        return [heading for heading in headings if heading not in taken]

    places = _whereabouts(table, {key: guess.column for key, guess in guesses.items()}, clues)
    events = guess_events(table, free(), places, clues.timezone)
    guesses |= events.guesses
    first = min(events.stamps.values(), key=lambda column: column.lag, default=None)
    start = np.zeros(len(table)) if not first else np.nan_to_num(first.day) * DAY + first.minute
    if first and not first.dated and events.days is not None:
        start = events.days * DAY + first.minute
    if incident := guess_incident(table, free(), start, places.xy):
        guesses["incident"] = incident
    unit = guess_unit(table, free(), places, clues.stations.ids if clues.stations else {})
    if unit:
        guesses["unit"] = unit[0]
    doubts = events.doubts + response_mode_doubts(table, headings)
    if repeated := [f'"{h}"' for h in dict.fromkeys(table.header) if h and h not in headings]:
        doubts.append(f"Several columns are named {some(repeated)}. Rename them to use them.")
    return Guessed(
        guesses | guess_kinds(table, free()),
        unit[1] if unit else None,
        doubts,
        events.undecided,
        nemsis_emergencies(table),
    )


def scene_headings(table: Table) -> list[str]:
    """The headings that may hold a call's own place."""
    single = (heading for heading in table.header if heading and table.header.count(heading) == 1)
    return [heading for heading in single if not says(heading, _OTHER_PLACE)]


def _places(table: Table, headings: list[str], clues: Clues) -> dict[str, Guess]:
    """Coordinates; and a zone if there are none, or if a file of zones was given."""
    found = find_places(table, headings)
    guesses = {key: Guess(column=h, why="its name") for key, h in found.items()}
    # The items of a list may have latitude or longitude first.
    parts = [h for h in headings if not found or h.startswith(f"{found.get('location')}.")]
    if parts and clues.stations:
        guesses = _near_stations(table, parts, clues.stations.degrees) or guesses
    free = [heading for heading in headings if heading not in found.values()]
    by_name = [
        heading for heading in named(free, *_ZONE) if (table.text(heading) != "").mean() > 0.5
    ]
    if zones := clues.zones:
        # Small numbers of any kind are in most lists of zones, so those need the name too.
        free = [h for h in free if not table.text(h).str.fullmatch(r"\d{0,3}").all()]
        order = dict.fromkeys([*by_name, *free])
        shares = {heading: zones.best_field(table.text(heading))[1] for heading in order}
        if heading := next((h for h, share in shares.items() if share > 0.5), None):
            return guesses | {
                "zone": Guess(column=heading, why="its values, which the zones file has")
            }
    if by_name and (zones or not guesses):
        guesses["zone"] = Guess(column=by_name[0], why="its name")
    return guesses


def _near_stations(table: Table, headings: list[str], stations: Floats) -> dict[str, Guess]:
    """Columns of any name whose numbers are degrees among the stations'."""
    found: dict[str, list[str]] = {"lat": [], "lon": []}
    for heading in headings:
        if table.text(heading).str.fullmatch(r"-?\d{1,3}[.,]\d{3,}").mean() > 0.5:
            values = read_angles(table, heading)
            for axis, known in zip(found, stations.T, strict=True):
                if (np.abs(values - np.clip(values, known.min(), known.max())) < 0.5).mean() > 0.5:
                    found[axis].append(heading)
    if any(len(headings) != 1 for headings in found.values()) or found["lat"] == found["lon"]:
        return {}
    why = "its values, which lie among the stations'"
    return {axis: Guess(column=headings[0], why=why) for axis, headings in found.items()}


def _whereabouts(table: Table, columns: dict[str, str], clues: Clues) -> Whereabouts:
    degrees, zone = np.full((len(table), 2), np.nan), columns.pop("zone", None)
    with contextlib.suppress(InputError):
        if columns:
            degrees = read_places(table, columns, clues.crs)
        elif zone and clues.zones:
            degrees = clues.zones.centres_of(table.text(zone))
    if np.isnan(degrees).all():  # Projected places, or zones, still say which calls are neighbours.
        if "x" in columns:
            return Whereabouts(np.column_stack([table.numbers(columns[k]) for k in "xy"]) / 1000)
        if zone:
            code = table.text(zone).replace("", None).factorize()[0]
            return Whereabouts(np.where(code < 0, np.nan, code).repeat(2).reshape(-1, 2))
        return Whereabouts(degrees)
    projection = Projection.around(degrees[np.isfinite(degrees[:, 0])])
    stations = np.nan_to_num(projection.to_km(clues.stations.degrees)) if clues.stations else None
    return Whereabouts(projection.to_km(degrees), stations)
