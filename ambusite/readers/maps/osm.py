"""Roads from OpenStreetMap."""

import itertools
from pathlib import Path

import numpy as np

from ambusite.phrases import count
from ambusite.readers.maps.osm_files import Extract
from ambusite.readers.maps.osm_tags import Road, delay_at, describe, is_conditional
from sim.errors import InputError
from sim.geo.lines import RoadLines, Traits
from sim.geo.projection import Projection

PlaceName = tuple[str, tuple[float, float]]
_PLACES = ("city", "town", "suburb", "village", "quarter", "neighbourhood", "hamlet")


def place_names(extract: Extract, projection: Projection) -> tuple[PlaceName, ...]:
    """The names of settlements and their parts, with their (x, y), from the largest kind down."""
    found = sorted(
        (_PLACES.index(tags["place"]), tags["name"], extract.places[node])
        for node, tags in extract.node_tags.items()
        if tags.get("place") in _PLACES and tags.get("name") and node in extract.places
    )
    xy = projection.to_km(np.reshape([degrees for _, _, degrees in found], (-1, 2))).tolist()
    return tuple((name, (x, y)) for (_, name, _), (x, y) in zip(found, xy, strict=True))


def osm_roads(extract: Extract, name: Path, projection: Projection) -> tuple[RoadLines, list[str]]:
    """The roads that an ambulance can drive, and notes on what was left out or assumed."""
    delays = {node: delay_at(tags) for node, tags in extract.node_tags.items()}
    numbers: dict[int, int] = {}
    dead_ends = itertools.count(-1, -1)
    vertices: list[tuple[float, float, int, int, float]] = []
    lines: list[Road] = []
    names: list[str] = []
    left_out = untimed = 0
    for tags, nodes in extract.ways:
        if not (road := describe(tags)):
            left_out += "highway" in tags or tags.get("route") == "ferry"
            continue
        untimed += "highway" not in tags and not road.minutes
        lines.append(road)
        first = len(lines) - 1
        for node in nodes:
            if not (place := extract.places.get(node)):  # The extract's edge cuts the way here.
                lines.append(road)
            elif (delay := delays.get(node, 0.0)) is None:  # The road ends on both sides.
                vertices.append((*place, len(lines) - 1, next(dead_ends), 0.0))
                lines.append(road)
                vertices.append((*place, len(lines) - 1, next(dead_ends), 0.0))
            else:
                number = numbers.setdefault(node, len(numbers))
                vertices.append((*place, len(lines) - 1, number, delay))
        names += [tags.get("name") or tags.get("ref", "")] * (len(lines) - first)
    if not vertices:
        remedy = " Its ways lack their nodes; in Overpass, ask for `out geom`." if lines else ""
        raise InputError(f"{name} has no roads that a vehicle may use.{remedy}")

    table, traits = np.array(vertices), np.array(lines, float)
    xy, (line, node_ids) = projection.to_km(table[:, :2]), table[:, 2:4].astype(np.int64).T
    steps = np.linalg.norm(np.diff(xy, axis=0), axis=1) * (np.diff(line) == 0)
    km, minutes = np.bincount(line[1:], steps, len(lines)), traits[:, 4]
    speed = np.where((minutes > 0) & (km > 0), 60 * km / np.maximum(minutes, 1e-9), traits[:, 0])
    forward, backward, frontage = traits[:, 1:4].astype(bool).T
    every = np.ones(len(lines), bool)
    notes = []
    if left_out:
        notes.append(
            f"Left out of the roads as paths, closed or unbuilt: {count(left_out, 'way')}."
        )
    if seasonal := sum(is_conditional(tags) for tags, _ in extract.ways):
        notes.append(f"Taken as always open, though closed at times: {count(seasonal, 'way')}.")
    if any("highway" not in tags and describe(tags) for tags, _ in extract.ways):
        slow = f" The {untimed} with no stated duration go at walking pace." if untimed else ""
        notes.append(f"Car ferries leave as soon as they are needed, at any hour.{slow}")
    return RoadLines(
        xy,
        line,
        node_ids,
        np.zeros(len(xy), np.int64),
        table[:, 4],
        Traits(
            speed,
            forward,
            backward,
            frontage,
            every,
            ~every,
            np.array(names, object),
            traits[:, 5],
            traits[:, 6] > 0,
        ),
    ), notes
