"""Roads from OpenStreetMap."""

import re
from pathlib import Path
from typing import Protocol

import numpy as np
import osmium

from sim.errors import InputError
from sim.geo.network import RoadLines
from sim.geo.projection import Projection

# The class speeds of OSRM's car profile, on whose times the published travel regression rests.
CLASS_KMH = {
    "motorway": 90,
    "motorway_link": 45,
    "trunk": 85,
    "trunk_link": 40,
    "primary": 65,
    "primary_link": 30,
    "secondary": 55,
    "secondary_link": 25,
    "tertiary": 40,
    "tertiary_link": 20,
    "unclassified": 25,
    "residential": 25,
    "road": 25,
    "living_street": 10,
    "service": 15,
}
SHARE_OF_LIMIT = 0.8  # Also OSRM's: traffic averages this share of a posted limit.
KMH_PER_MPH = 1.609344


class Tags(Protocol):
    def get(self, key: str, default: str, /) -> str | None: ...


def is_osm(path: Path) -> bool:
    """Whether a file is OpenStreetMap data."""
    return bool(re.search(r"\.(pbf|osm|osm\.(gz|bz2|xml))$", path.name.lower()))


def read_osm(path: Path, projection: Projection) -> RoadLines:
    """Read the roads that a vehicle can drive from OpenStreetMap data."""
    vertices: list[tuple[float, float, int, int]] = []
    lines: list[tuple[float, bool, bool, bool]] = []
    try:
        ways = osmium.FileProcessor(path, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        ways = ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
        for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
            if not isinstance(way, osmium.osm.Way) or not (road := describe(way.tags)):
                continue
            lines.append(road)
            for node in way.nodes:
                if (location := node.location).valid():
                    vertices.append((location.lat, location.lon, len(lines) - 1, node.ref))
                else:  # The extract's edge cuts the way here.
                    lines.append(road)
    except RuntimeError as error:
        raise InputError(f"{path} cannot be read as OpenStreetMap data: {error}") from None
    if not vertices:
        raise InputError(f"{path} has no roads that a vehicle may use.")
    table, traits = np.array(vertices), np.array(lines)
    line, node_ids = table[:, 2:].astype(np.int64).T
    forward, backward, frontage = traits[:, 1:].astype(bool).T
    xy = projection.to_km(table[:, :2])
    return RoadLines(xy, line, node_ids, traits[:, 0], forward, backward, frontage)


def describe(tags: Tags) -> tuple[float, bool, bool, bool] | None:
    """A way's speed, its directions and whether it has frontage; None if it cannot be driven."""
    kind = tags.get("highway", "") or ""
    if kind not in CLASS_KMH or tags.get("area", "") == "yes":
        return None
    rules = (
        tags.get(key, "") for key in ("emergency", "motorcar", "motor_vehicle", "vehicle", "access")
    )
    if next(filter(None, rules), "") in ("no", "agricultural", "forestry"):
        return None
    speed = float(CLASS_KMH[kind])
    if limit := re.match(r"([1-9]\d*)\s*(mph)?", tags.get("maxspeed", "") or ""):
        speed = SHARE_OF_LIMIT * int(limit[1]) * (KMH_PER_MPH if limit[2] else 1)
    implied = kind == "motorway" or tags.get("junction", "") in ("roundabout", "circular")
    oneway = tags.get("oneway", "") or ("yes" if implied else "no")
    frontage = kind not in ("motorway", "motorway_link", "trunk_link")
    return speed, oneway != "-1", oneway not in ("yes", "true", "1"), frontage
