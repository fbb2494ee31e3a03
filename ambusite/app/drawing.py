"""The map's shapes and shadings for the page, in (lat, lon). None gives away a call's place."""

import itertools
from collections.abc import Iterable

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.app.best_sites import Places
from ambusite.app.progressive import Reference
from ambusite.inputs.reading import Inputs
from ambusite.readers.maps.areas import Areas
from ambusite.readers.maps.layers import Shapes
from ambusite.readers.maps.roads import RoadMap
from ambusite.reporting.map import CHANGE, layers
from ambusite.reporting.scenery import labels, land_pixels, road_lines
from ambusite.results.base import Json
from ambusite.results.figures import Cells
from sim.arrays import Floats
from sim.geo.projection import Projection

Line = list[list[float]]

_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_REACH = 6  # A site colours the land within so many pixels.


def scenery(inputs: Inputs, extent: Floats) -> Json:
    """The roads, names, districts and hospitals."""
    hospitals = inputs.hospitals
    places = zip(hospitals.names, hospitals.degrees.tolist(), strict=True) if hospitals else ()
    return base_map(inputs.roads, inputs.districts, inputs.projection, extent) | {
        "hospitals": [{"name": name, "at": at} for name, at in places],
        "miles": inputs.study.report.distance == "miles",
    }


def base_map(
    roads: RoadMap | None, districts: Areas | None, projection: Projection, extent: Floats
) -> Json:
    """The roads, names and districts."""
    names = labels(roads, districts, projection, extent)
    (places,) = _degrees(projection, [np.reshape([label.at for label in names], (-1, 2))])
    (bounds,) = _degrees(projection, [extent.reshape(2, 2)])
    borders = shapely.boundary(districts.shapes if districts else [])
    borders = shapely.clip_by_rect(borders, *np.sort(bounds, axis=0)[:, ::-1].ravel())
    return {
        "bounds": bounds,
        "roads": {
            kind: _degrees(projection, (np.reshape(line, (-1, 2)) / 1000 for line in lines))
            for kind, lines in (road_lines(roads.network, extent) if roads else {}).items()
        },
        "credit": "Roads © OpenStreetMap contributors" if roads and roads.openstreetmap else "",
        "labels": [
            {"text": label.text, "kind": label.kind, "at": at, "slope": label.slope}
            for label, at in zip(names, places, strict=True)
        ],
        "borders": outlines(shapely.simplify(borders, 2e-4)),
    }


def outlines(shapes: Shapes) -> list[Line]:
    """Lines, and the edges of polygons, that are given as (lon, lat)."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    return [
        shapely.get_coordinates(line)[:, ::-1].round(5).tolist()
        for line in shapely.get_parts(lines)
    ]


def squares(reference: Reference) -> list[Line]:
    """The outline of each cell."""
    grid = reference.grid
    corners = (corner + grid.side * _SQUARE for corner in grid.corners)
    return _degrees(reference.fitted.inputs.projection, corners)


def shadings(cells: Cells, logged: bool) -> Json:
    """The report's layers by key, each with a colour and a text for every cell that has a value."""
    corners = [(round(x, 3), round(-y - cells.km, 3)) for x, y in cells.corners]
    found = {}
    for layer in layers(cells, logged, one_scale=True):
        shades = {(x, y): (colour, text) for x, y, colour, text in layer.cells}
        found[layer.key] = {
            "title": layer.title,
            "legend": layer.legend,
            "cells": [shades.get(corner) for corner in corners],
        }
    return found


def place_shading(reference: Reference, places: Places, name: str) -> Json:
    """The land in bands of the change that a station would bring there."""
    inputs, goal, extent = reference.fitted.inputs, reference.fitted.metrics.goal, reference.extent
    grid, xy, side = land_pixels(inputs.router, extent, reference.grid, _REACH / 2)
    km, site = KDTree(places.xy).query(xy)
    loss = -np.vectorize(goal.gain)(places.change)
    edges = _edges(loss, 60 if goal.unit == "minutes" else 1)
    band, bands = np.where(km <= _REACH * side, np.digitize(loss[site], edges), -1), []
    for number, colour in enumerate(CHANGE):
        boxes = shapely.box(*grid[band == number].T, *(grid[band == number] + 1).T)
        parts = shapely.get_parts(shapely.simplify(shapely.coverage_union_all(boxes), 0))
        rings = (extent[:2] + side * shapely.get_coordinates(r) for r in shapely.get_rings(parts))
        bands.append({"colour": colour, "rings": _degrees(inputs.projection, rings)})

    def size(edge: float) -> str:
        if goal.unit == "share":
            return f"{100 * abs(edge):.2g}\u00a0points"
        return (
            f"{round(60 * abs(edge), 3):g}\u00a0s" if goal.unit == "minutes" else f"{abs(edge):g}"
        )

    between = [
        " to ".join(map(size, sorted(pair, key=abs))) + (" better" if pair[1] < 0 else " worse")
        if pair[0] * pair[1] > 0
        else "about the same"
        for pair in itertools.pairwise(edges)
    ]
    texts = [f"over {size(edges[0])} better", *between, f"over {size(edges[-1])} worse"]
    return {
        "title": f"If {name} stood here: the metamodel's estimate for the {goal.label}",
        "legend": list(zip(CHANGE, texts, strict=True)),
        "bands": bands,
    }


def _edges(loss: Floats, scale: float) -> Floats:
    """Round bounds for three bands of gain, one of no change, and three of loss.

    Gains and losses each have their own scale, since most places are far worse than the best.
    """
    poor = float(np.quantile(loss[loss > 0], 0.75)) if (loss > 0).any() else 0.0
    best = max(-float(loss.min()), poor / 3, 1e-9)
    poor = max(poor, best)
    edges = [-best * 0.7, -best * 0.35, -best * 0.15, best * 0.15, poor * 0.4, poor]
    return np.array([float(f"{scale * edge:.1g}") / scale for edge in edges])


def _degrees(projection: Projection, lines: Iterable[Floats]) -> list[Line]:
    listed = list(lines)
    if not (ends := np.cumsum([0, *map(len, listed)]).tolist())[-1]:
        return [[] for _ in listed]
    points = projection.to_degrees(np.vstack(listed)).round(5).tolist()
    return [points[start:end] for start, end in itertools.pairwise(ends)]
