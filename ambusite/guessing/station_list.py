"""What `init` learns from the user's list of stations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ambusite.guessing.systems import find_system
from ambusite.readers.headings import says
from ambusite.readers.places import read_places
from ambusite.readers.points import places_request, split_ids
from ambusite.readers.station_columns import find_station_columns
from ambusite.readers.station_status import working_rows
from ambusite.readers.tables import Table, read_table
from ambusite.study.base import PLACE_KEYS, Source
from sim.arrays import Floats
from sim.errors import InputError


@dataclass(frozen=True)
class StationList:
    """A list's `columns` by key, the `crs` that it needs if any, and its places.

    `ids` gives, for each column that a log might refer to, the station of each of its values.
    A `doubt` is for the user to check.
    """

    columns: dict[str, str]
    crs: str | None
    degrees: Floats
    ids: dict[str, dict[str, int]]
    doubt: str = ""


def study_station_list(
    path: Path, crs: str | None, calls: Callable[[], Floats | None] = lambda: None
) -> StationList:
    """Read a list as degrees, or else in the log's coordinate system, or in one that puts it among
    the `calls`."""
    try:
        return _read(path, None)
    except InputError as error:
        if crs:
            return _read(path, crs)
        table = _table(path, None)
        if not (found := find_system(table, find_station_columns(table), {"the calls": calls})):
            raise
        note = f"{path.name} is projected. {found.note}"
        if not found.code:
            raise InputError(note) from error
        return replace(_read(path, found.code), doubt=note)


def _table(path: Path, crs: str | None) -> Table:
    return read_table(path, places_request(Source.model_construct(file=path, crs=crs), "station"))


def _read(path: Path, crs: str | None) -> StationList:
    table = _table(path, crs)
    columns = find_station_columns(table)
    table = working_rows(table, columns.get("name"), columns.get("units"))
    place = {key: heading for key, heading in columns.items() if key in PLACE_KEYS}
    degrees = read_places(table, place, crs)
    known = np.isfinite(degrees[:, 0])
    counts = [columns.get(key) for key in ("units", "capacity", "turnout")]
    others = [h for h in table.header if h and h not in (*place.values(), *counts)]
    others = [heading for heading in others if not says(heading, r"^(object ?id|fid|units )")]
    ordered = dict.fromkeys(filter(None, [columns.get("unit_ids"), columns.get("name"), *others]))
    ids = {h: _stations_of(table.take(known), h, h == columns.get("name")) for h in ordered}
    return StationList(columns, crs, degrees[known], {h: own for h, own in ids.items() if own})


def _stations_of(table: Table, heading: str, whole: bool) -> dict[str, int]:
    """Nothing, if two stations share a value."""
    cells = table.text(heading).str.lower()
    pairs = [
        (value, row)
        for row, cell in enumerate(cells)
        for value in ([cell] if whole else split_ids(cell))
        if value
    ]
    return dict(pairs) if len(dict(pairs)) == len(pairs) else {}
