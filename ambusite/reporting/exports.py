"""A study's tables as one workbook, and its map as one GeoPackage."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from ambusite.reporting import sheets, words
from ambusite.results.figures import Figures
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
    cells = shapely.transform(
        shapely.box(*corners.T, *(corners + side).T), lambda xy: projection.to_degrees(xy)[:, ::-1]
    )
    layers = {
        "stations": Features(stations, [shapely.Point(row["lon"], row["lat"]) for row in stations]),
        "moves": Features(moves, list(map(shapely.LineString, ends))),
        "cells": Features(
            list(_cells(figures)), [shape for _ in figures.cells.p90 for shape in cells]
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
