"""The text of a first study file."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ambusite.guessing.columns import Clues, Guessed
from ambusite.guessing.export import Export
from ambusite.readers.headings import headings_in
from ambusite.study.base import PLACE_KEYS, name_from
from ambusite.study.calls import EVENTS

MEANINGS = {
    "incident": "rows with one value are one incident",
    "unit": "matched with unit_ids in the stations file",
    "received": "the response time starts here",
    "assigned": "a unit is given the call",
    "enroute": "it starts to drive",
    "on_scene": "the response time ends here",
    "clear": "it can take another call",
}
FOR_OPERATIONS = ("priority", "vehicle", "left_scene", "at_hospital")
_EXAMPLE_QUESTION = (
    "# move = 2  # move at most this many stations; all by default",
    '# keep = ["Headquarters"]',
    "# add = 1",
)
KEYS = (
    "incident",
    "unit",
    *PLACE_KEYS,
    "zone",
    "date",
    *EVENTS,
    "priority",
    "vehicle",
)


@dataclass(frozen=True)
class NamedFiles:
    """The study file's folder, and the other files that it names."""

    folder: Path
    stations: Path
    roads: Path | None
    zones: Path | None

    def relative(self, path: Path) -> str:
        return _quoted(name_from(self.folder, path))


def study_text(export: Export, guessed: Guessed, clues: Clues, paths: NamedFiles) -> str:
    """A commented study file."""
    lines = [
        "# Paths are relative to this file. Lines that start with # are optional.",
        "format = 1",
        f"name = {_quoted(f'Station study: {export.files[0].stem}')}",
        *_calls(export, clues, paths),
        *_columns(export, guessed),
        *_stations(guessed, clues, paths),
        *_maps(guessed, paths),
        *_priorities(guessed),
        "",
        "[plan]",
        *_EXAMPLE_QUESTION,
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _by_column(values: Mapping[str, list[str]]) -> str:
    pairs = (f"{_quoted(name)} = [{', '.join(map(_quoted, of))}]" for name, of in values.items())
    return f"{{ {', '.join(pairs)} }}"


def _optional(key: str, value: str | None, example: str, comment: str) -> str:
    return f"{key} = {_quoted(value)}" if value else f"# {key} = {example}  # {comment}"


def _calls(export: Export, clues: Clues, paths: NamedFiles) -> Iterator[str]:
    files = ", ".join(map(paths.relative, export.files))
    yield from ("", "[calls]", f"file = {files}" if len(export.files) == 1 else f"file = [{files}]")
    zone_use = "needed for daylight saving, and for times in UTC"
    yield _optional("timezone", clues.timezone, '"America/Chicago"', zone_use)
    yield _optional("crs", clues.crs, '"EPSG:26915"', "needed when x and y are not degrees")
    order_use = "needed when day and month cannot be told apart"
    yield _optional("date_order", None, '"dmy"', order_use)
    yield _optional("keep", None, '{ "Call Type" = ["Medical*"] }', "use only these rows")
    yield _optional("drop", None, '{ "Call Type" = ["*transfer*"] }', "leave these rows out")
    if export.join:
        file, _, incident = export.join
        yield from ("", "[calls.join]", f"file = {paths.relative(file)}")
        yield f"incident = {_quoted(incident)}"


def _columns(export: Export, guessed: Guessed) -> Iterator[str]:
    yield from ("", "[calls.columns]")
    for key in KEYS:
        if (guess := guessed.columns.get(key)) and key in FOR_OPERATIONS:
            yield f"# {key} = {_quoted(guess.column)}  # see docs/operations.md"
        elif guess:
            why = " ".join(guess.why.split())
            notes = "; ".join(filter(None, [MEANINGS.get(key), why and f"guessed from {why}"]))
            yield f"{key} = {_quoted(guess.column)}" + (notes and f"  # {notes}")
        elif readings := guessed.undecided.get(key):
            yield f'{key} = "choose one of the lines below"  # {MEANINGS[key]}'
            for heading, median in readings.items():
                yield f"# {key} = {_quoted(heading)}  # the median response is {median:.2f} min"
        elif key in MEANINGS:
            yield f'# {key} = ""  # not found: {MEANINGS[key]}'
    used = headings_in(guess.column for guess in guessed.columns.values())
    if unused := [heading for heading in export.table.header if heading not in used]:
        yield f"# Other columns: {', '.join(map(_quoted, unused))}"


def _stations(guessed: Guessed, clues: Clues, paths: NamedFiles) -> Iterator[str]:
    yield from ("", "[stations]")
    yield f"file = {paths.relative(paths.stations)}  # name, lat, lon, units, unit_ids"
    if not (listed := clues.stations):
        return
    if listed.crs:
        yield f"crs = {_quoted(listed.crs)}"
    columns = dict(listed.columns)
    if guessed.unit_ids and guessed.unit_ids != columns.get("name"):
        columns["unit_ids"] = guessed.unit_ids
    if any(key != heading for key, heading in columns.items()):
        yield from ("", "[stations.columns]")
        yield from (f"{key} = {_quoted(heading)}" for key, heading in columns.items())


def _maps(guessed: Guessed, paths: NamedFiles) -> Iterator[str]:
    if "zone" in guessed.columns:
        yield ""
        if paths.zones:
            yield from ("[zones]", f"file = {paths.relative(paths.zones)}")
        else:
            yield from ("# [zones]", '# file = "zones.geojson"  # needed: their polygons or points')
        yield '# population = "blocks.csv"  # where people live within the zones'
    yield ""
    if paths.roads:
        yield from ("[roads]", f"file = {paths.relative(paths.roads)}")
    else:
        yield from ("# [roads]", '# file = "roads.osm.pbf"  # without it, trips are straight lines')


def _priorities(guessed: Guessed) -> Iterator[str]:
    if measured := guessed.measured:
        yield from ("", "[[priorities]]", 'name = "emergency"')
        yield f"where = {_by_column(measured)}"
        yield from ("", "[[priorities]]", 'name = "other work"')
        yield "background = true  # it keeps units busy, but its response times do not count"
