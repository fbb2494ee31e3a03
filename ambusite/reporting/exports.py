"""A study's tables as one workbook, and its map as one GeoPackage."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from ambusite.reporting import sheets, words
from ambusite.results.figures import Area, Figures
from ambusite.results.study import StudyResults
from ambusite.storage.files import Writer
from ambusite.storage.tables import Features, geopackage_writer, workbook_writer
from sim.geo.projection import Projection

EXPORTS = WORKBOOK, GEOPACKAGE = "tables.xlsx", "map.gpkg"


def export_files(
    folder: Path, results: StudyResults, figures: Figures, projection: Projection
) -> dict[Path, Writer]:
    """The writers of both files, which hold no more of the log than the report does."""
    plans = list(figures.stations)
    stations, changes = list(sheets.stations(results, plans)), list(sheets.changes(results, plans))
    moves = [row for row in changes if row["kind"] == "move"]
    ends = [[(row[f"{end}_lon"], row[f"{end}_lat"]) for end in ("from", "to")] for row in moves]
    side, corners = figures.cells.km, np.reshape(figures.cells.corners, (-1, 2))

    def in_degrees(shapes: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shapes, lambda xy: projection.to_degrees(xy)[:, ::-1])

    def area(drawn: Area) -> shapely.Geometry:
        rings = [shapely.LinearRing(np.reshape(ring, (-1, 2)) / 1000) for ring in drawn.rings]
        parts = shapely.get_parts(shapely.build_area(shapely.union_all(rings)))
        return in_degrees(shapely.MultiPolygon(list(parts)))

    cells = in_degrees(shapely.box(*corners.T, *(corners + side).T))
    new = [row for row in changes if row["kind"] in ("move", "add")]
    bands: list[tuple[sheets.Row, Area]] = [
        ({"plan": words.plan_name(name), "within_minutes": band.minutes}, band)
        for name, drawn in figures.bands.items()
        for band in drawn
        if band.rings
    ]
    layers = {
        "stations": Features(stations, [shapely.Point(row["lon"], row["lat"]) for row in stations]),
        "moves": Features(moves, list(map(shapely.LineString, ends))),
        "cells": Features(
            list(_cells(figures)), [shape for _ in figures.cells.p90 for shape in cells]
        ),
        "drive_bands": Features([row for row, _ in bands], [area(shape) for _, shape in bands]),
        "nearly_as_good": Features(
            [{"station": row["station"]} for row in new][: len(figures.land)],
            list(map(area, figures.land)),
        ),
    }
    return {
        folder / WORKBOOK: workbook_writer(sheets.tables_of(results)),
        folder / GEOPACKAGE: geopackage_writer(layers),
    }


def _cells(figures: Figures) -> Iterator[sheets.Row]:
    """A row for each plan in each cell. A change that may be only noise is left empty."""
    cells = figures.cells
    for name, minutes in cells.p90.items():
        for calls, p90, change in zip(cells.calls, minutes, cells.changes(name), strict=True):
            yield {"plan": words.plan_name(name), "calls": calls, "p90": p90, "p90_change": change}
