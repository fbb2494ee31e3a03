"""Stations, hospitals and closed roads as rows of text that the page edits, and as files.

While a table is being edited, its `rows` stand in the settings in place of its `file`.
"""

import json
import math
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from ambusite.readers.maps.layers import Shapes
from ambusite.readers.points import MOST_UNITS, Points, Stations, unit_columns
from ambusite.readers.station_status import DATES
from ambusite.storage.stations import csv_text
from ambusite.typed import read_hours
from sim.plans.constraints import UNLIMITED
from sim.plans.duties import hours_text, join_ids

Row = dict[str, str]

OF_THE_FILE = ("file", "rows", "layer", "encoding", "crs", "columns", "name", "speed", "oneway")
"""The keys of a table that no longer hold once it has another file."""

_NUMBERS = {"lat": ("latitude", -90, 90), "lon": ("longitude", -180, 180)}


def unit_cells(vehicles: Sequence[str]) -> list[str]:
    """The cells that count units. They go by the type's number, since its name may change."""
    return ["units", *(f"units {number}" for number in range(1, len(vehicles)))]


def station_rows(stations: Stations, vehicles: Sequence[str]) -> list[Row]:
    rows = []
    for n, name in enumerate(stations.names):
        row = {"name": name, **_place(stations.degrees[n])}
        row |= zip(unit_cells(vehicles), map(str, stations.by_vehicle[n]), strict=True)
        row |= {
            "unit_ids": join_ids(stations.unit_ids[n]),
            "unit_hours": "; ".join(hours_text(duty.hours) for duty in stations.duties[n]),
            "turnout": _text(stations.turnout[n]),
            "capacity": str(stations.capacity[n]) if stations.capacity[n] < UNLIMITED else "",
            "cost": _text(stations.cost[n]),
            "inferred": "yes" if name in stations.inferred else "",
        }
        for event, day in zip(DATES, stations.dates[n], strict=True):
            row[event] = "" if np.isnan(day) else str(np.datetime64(int(day), "D"))
        rows.append({key: text for key, text in row.items() if text})
    return rows


def hospital_rows(hospitals: Points) -> list[Row]:
    shared = hospitals.weight.any()
    return [
        {"name": name, **_place(at)} | ({"share": _text(share)} if shared else {})
        for name, at, share in zip(
            hospitals.names, hospitals.degrees, hospitals.weight, strict=True
        )
    ]


def closure_rows(shapes: Shapes) -> list[Row]:
    return [{"shape": shapely.to_wkt(shape, 7)} for shape in shapes]


def shapes_of(rows: Sequence[Row]) -> Shapes:
    """The closures' shapes, with None for any that cannot be read."""
    return np.asarray(shapely.from_wkt([row.get("shape") for row in rows], on_invalid="ignore"))


def number_in(row: Row, cell: str) -> float:
    """A cell's number; NaN if it has none."""
    try:
        return float(row.get(cell, "").replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return math.nan


def cell_faults(rows: Sequence[Row], counts: Sequence[str] = ()) -> Iterator[tuple[int, str, str]]:
    """The row, the cell and the error of each cell that cannot be used."""
    names = [row.get("name", "").casefold() for row in rows]
    for number, row in enumerate(rows):
        if not names[number] or names[number] in names[:number]:
            yield number, "name", "Each needs a name of its own."
        for cell, (what, least, most) in _NUMBERS.items():
            if not least <= number_in(row, cell) <= most:
                yield number, cell, f"The {what} must be a number from {least} to {most}."
        units = [number_in({cell: "0"} | row, cell) for cell in counts]
        for cell, count in zip(counts, units, strict=True):
            if not (0 <= count <= MOST_UNITS and count.is_integer()):
                yield number, cell, "The units must be a whole number."
        hours = [part.strip() for part in row.get("unit_hours", "").split(";") if part.strip()]
        for text in hours:
            try:
                read_hours(text)
            except ValueError as error:
                yield number, "unit_hours", f'"{text}" {error}.'
        if len(hours) > sum(units) > 0:
            yield number, "unit_hours", "These are the hours of more units than the station has."


def places_text(rows: Sequence[Row], vehicles: Sequence[str] | None = None) -> str:
    """The file of some hospitals, or with their `vehicles`, of some stations."""
    counts = {}
    if vehicles is not None:
        counts = dict(zip(unit_cells(vehicles), unit_columns(vehicles), strict=True))
    others = [cell for row in rows for cell in row if not cell.startswith("units")]
    marks = ["inferred"] * (vehicles is not None)
    cells = list(dict.fromkeys(["name", *_NUMBERS, *counts, *others, *marks]))

    def value(row: Row, cell: str) -> object:
        if cell in counts:
            return int(number_in({cell: "0"} | row, cell))
        return number_in(row, cell) if cell in _NUMBERS else row.get(cell, "")

    header = [counts.get(cell, cell) for cell in cells]
    return csv_text(header, ([value(row, cell) for cell in cells] for row in rows))


def closures_text(rows: Sequence[Row]) -> str:
    features = [
        {"type": "Feature", "properties": {}, "geometry": json.loads(shapely.to_geojson(shape))}
        for shape in shapes_of(rows)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def _place(degrees: Sequence[float]) -> Row:
    return {axis: _text(round(value, 7)) for axis, value in zip(_NUMBERS, degrees, strict=True)}


def _text(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.12g}"
