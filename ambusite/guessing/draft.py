"""Writing a first study file for an export."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ambusite.guessing.columns import guess_columns, station_columns
from ambusite.guessing.stations import derive_stations
from ambusite.readers.maps.layers import require_file
from ambusite.readers.rows import read_rows
from ambusite.readers.tables import Table, read_table
from ambusite.results.commands import Draft, Guess
from ambusite.storage.files import text_writer, write_files
from ambusite.storage.stations import stations_csv
from ambusite.study.calls import EVENTS
from ambusite.study.loading import load_study
from sim.errors import InputError

_SAMPLE_ROWS = 20_000
_MEANINGS = {
    "incident": "rows with one value are one incident",
    "unit": "matched with unit_ids in the stations file",
    "received": "the response time starts here",
    "assigned": "a unit is given the call",
    "enroute": "it starts to drive",
    "on_scene": "the response time ends here",
    "clear": "it can take another call",
}
_FOR_OPERATIONS = ("priority", "vehicle", "left_scene", "at_hospital")


def init(
    calls: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    stations: str | os.PathLike[str] | None = None,
    roads: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] = "study.toml",
    timezone: str | None = None,
    crs: str | None = None,
) -> dict[str, Any]:
    """Guess an export's columns and write a commented study file; return the guesses."""
    files = [Path(path) for path in ([calls] if isinstance(calls, str | os.PathLike) else calls)]
    out = Path(out)
    if out.exists():
        raise InputError(f"{out} exists already. Remove it, or name another file with --out.")
    for path in (*files, *(Path(other) for other in (stations, roads) if other)):
        require_file(path)
    table = read_table(files[0], crs=crs)
    sample = table.take(np.arange(len(table)) % (1 + len(table) // _SAMPLE_ROWS) == 0)
    guesses, notes, warnings, written = guess_columns(sample), [], [], {}

    if stations is None:
        names = (f"{out.stem}-stations{n or ''}.csv" for n in range(1000))
        stations = next(path for name in names if not (path := out.with_name(name)).exists())
        if columns := station_columns(sample):
            derived = derive_stations(
                table, *columns, guesses["unit"].column if "unit" in guesses else None
            )
            written[stations] = text_writer(stations_csv(derived))
            notes.append(
                f'Derived {len(derived)} stations from "{columns[0]}" and "{columns[1]}" into '
                f"{stations}. Check their units."
            )
        else:
            warnings.append(
                f"The log has no station coordinates. Write {stations} with the columns name, lat, "
                "lon and units."
            )

    lines = _lines(
        out.parent,
        files,
        Path(stations),
        Path(roads) if roads else None,
        guesses,
        sample,
        timezone=timezone,
        crs=crs,
    )
    write_files(written | {out: text_writer("\n".join(lines) + "\n")})
    not_found = [key for key in _MEANINGS if key not in guesses] + (
        [] if {"lat", "x", "location"} & set(guesses) else ["lat", "lon"]
    )
    try:
        study = load_study(out)
        assert study.calls
        read_rows(study.calls)
    except InputError as error:
        warnings.append(f"The study file needs an edit before it runs. {error}")
    guessed = {
        key: guesses[key]
        for key in sorted(guesses, key=lambda key: EVENTS.index(key) if key in EVENTS else -1)
    }
    return Draft(
        study=str(out),
        guessed=guessed,
        not_found=tuple(not_found),
        notes=tuple(notes),
        warnings=tuple(warnings),
    ).as_json()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _lines(
    folder: Path,
    files: list[Path],
    stations: Path,
    roads: Path | None,
    guesses: dict[str, Guess],
    table: Table,
    *,
    timezone: str | None,
    crs: str | None,
) -> Iterator[str]:
    def relative(path: Path) -> str:
        try:
            return _quoted(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
        except ValueError:  # On another drive.
            return _quoted(path.resolve().as_posix())

    def optional(key: str, value: str | None, example: str, comment: str) -> str:
        return f"{key} = {_quoted(value)}" if value else f"# {key} = {example}  # {comment}"

    yield from (
        "# Paths are relative to this file. Lines that start with # are optional.",
        "format = 1",
    )
    yield from (f"name = {_quoted(f'Station study: {files[0].stem}')}", "", "[calls]")
    yield (
        f"file = {relative(files[0])}"
        if len(files) == 1
        else f"file = [{', '.join(map(relative, files))}]"
    )
    yield optional(
        "timezone",
        timezone,
        '"America/Chicago"',
        "needed for daylight saving, and for times in UTC",
    )
    yield optional("crs", crs, '"EPSG:26915"', "needed when x and y are not degrees")
    yield optional("date_order", None, '"dmy"', "needed when day and month cannot be told apart")
    yield optional("keep", None, '{ "Call Type" = ["Medical"] }', "use only these rows")

    yield from ("", "[calls.columns]")
    for key in (
        "incident",
        "unit",
        "lat",
        "lon",
        "x",
        "y",
        "location",
        "date",
        *EVENTS,
        "priority",
        "vehicle",
    ):
        if key in guesses and key in _FOR_OPERATIONS:
            yield f"# {key} = {_quoted(guesses[key].column)}  # see docs/operations.md"
        elif key in guesses:
            meaning = f"{_MEANINGS[key]}; " if key in _MEANINGS else ""
            guess = guesses[key]
            yield f"{key} = {_quoted(guess.column)}  # {meaning}guessed from {guess.why}"
        elif key in _MEANINGS:
            yield f'# {key} = ""  # not found: {_MEANINGS[key]}'
    if unused := [
        heading
        for heading in table.header
        if heading not in {guess.column for guess in guesses.values()}
    ]:
        yield f"# Other columns: {', '.join(map(_quoted, unused))}"

    yield from (
        "",
        "[stations]",
        f"file = {relative(stations)}  # name, lat, lon, units, unit_ids",
        "",
    )
    yield from (
        ("[roads]", f"file = {relative(roads)}")
        if roads
        else ("# [roads]", '# file = "roads.osm.pbf"  # without it, trips are straight lines')
    )
    yield from (
        "",
        "[plan]",
        "# move = 2  # move at most this many stations; all by default",
        '# keep = ["Headquarters"]',
        "# add = 1",
    )
