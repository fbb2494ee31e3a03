"""The road network, from OpenStreetMap or from a layer of centrelines."""

import numpy as np
import shapely

from ambusite.readers.formats import as_text
from ambusite.readers.maps.layers import read_layer, require_file
from ambusite.readers.maps.osm import CLASS_KMH, KMH_PER_MPH, is_osm, read_osm
from ambusite.readers.tables import Table, parse_numbers
from ambusite.study.settings import Roads
from sim.arrays import Bools, Floats
from sim.errors import InputError
from sim.geo.network import Network, RoadLines, build_network, join_crossings, nodes_by_position
from sim.geo.projection import Projection

_SPEED = (
    "speed_kmh",
    "speed_kph",
    "kph",
    "speed_mph",
    "mph",
    "maxspeed",
    "speedlimit",
    "speed_limit",
    "speed",
)
_ONEWAY = ("oneway", "one_way", "oneway_dir")
_FORWARD_ONLY = ("yes", "y", "true", "1", "ft", "f", "forward")
_BACKWARD_ONLY = ("-1", "tf", "t", "reverse", "backward")
_BOTH_WAYS = ("", "no", "n", "false", "0", "b", "both", "reversible", "alternating")
# The US Census Bureau's feature classes (MTFCC) as OpenStreetMap's. Other S codes are paths.
_TIGER = {
    "s1100": "motorway",
    "s1200": "secondary",
    "s1400": "residential",
    "s1630": "motorway_link",
    "s1500": "living_street",
    **dict.fromkeys(("s1640", "s1730", "s1740", "s1750", "s1780"), "service"),
}
_PATHS = r"s17[12]0|s18\d0|footway|path|steps|cycleway|bridleway|pedestrian|track.*"
_WELL_JOINED = 0.9


def read_network(roads: Roads, projection: Projection) -> tuple[Network, list[str]]:
    """The network, and notes on what was assumed."""
    require_file(roads.file)
    if is_osm(roads.file):
        return build_network(read_osm(roads.file, projection)), []
    lines, notes = _centrelines(roads, projection)
    network = build_network(lines)
    if network.km.sum() < _WELL_JOINED * (network.km.sum() + network.cut_off_km):
        network = build_network(join_crossings(lines))
        notes.append(
            "The road lines share too few vertices to form a network, so they were joined wherever "
            "they cross. A bridge then counts as a junction."
        )
    return network, notes


def _centrelines(roads: Roads, projection: Projection) -> tuple[RoadLines, list[str]]:
    layer = read_layer(roads.file, "Line", roads.layer, roads.crs)
    table = Table(roads.file, as_text(layer.fields), tuple(layer.fields.columns))
    kinds = np.full(len(layer.shapes), "", object)
    drivable = shapely.get_dimensions(layer.shapes) == 1
    if heading := table.find("highway", "fclass", "mtfcc"):
        text = table.text(heading).str.lower()
        drivable &= ~text.str.fullmatch(_PATHS).to_numpy(bool)
        kinds = np.array([_TIGER.get(kind, kind) for kind in text], object)
    if not drivable.any():
        raise InputError(f"{roads.file} has no lines that a vehicle may use.")

    speed, note = _speeds(table, roads)
    by_class = np.array([CLASS_KMH.get(kind, roads.default_kmh) for kind in kinds], float)
    forward, backward = _directions(table, roads)
    parts, feature = shapely.get_parts(layer.shapes[drivable], return_index=True)
    feature = np.flatnonzero(drivable)[feature]
    lon_lat, line = shapely.get_coordinates(parts, return_index=True)
    xy = projection.to_km(lon_lat[:, ::-1])
    lines = RoadLines(
        xy,
        line,
        nodes_by_position(xy),
        np.where(speed > 0, speed, by_class)[feature],
        forward[feature],
        backward[feature],
        ~np.isin(kinds, ["motorway", "motorway_link", "trunk_link"])[feature],
    )
    return lines, [note] if note else []


def _speeds(table: Table, roads: Roads) -> tuple[Floats, str]:
    heading = roads.speed or table.find(*_SPEED)
    if not heading:
        note = f"The roads have no speeds, so each has its class's or {roads.default_kmh:g} km/h."
        return np.full(len(table), np.nan), note
    text = table.text(heading).str.lower()
    speed = parse_numbers(text.str.replace(",", ".").str.replace(r"\s*[a-z/]+$", "", regex=True))
    named = "mph" if "mph" in heading.lower() else "kmh" if "k" in heading.lower() else None
    unit = roads.speed_unit or named
    in_mph = text.str.contains("mph").to_numpy(bool) | (unit == "mph")
    note = (
        f'Speeds in "{heading}" are taken as km/h. If they are not, set [roads] speed_unit = "mph".'
    )
    return speed * np.where(in_mph, KMH_PER_MPH, 1), "" if unit else note


def _directions(table: Table, roads: Roads) -> tuple[Bools, Bools]:
    heading = roads.oneway or table.find(*_ONEWAY)
    if not heading:
        return np.ones(len(table), bool), np.ones(len(table), bool)
    flag = table.text(heading).str.lower()
    if flag.isin(["t", "f", ""]).all() and (flag == "t").any():
        table.refuse(
            heading, flag == "t", 'which may mean "true" or "towards the start". Use FT, TF and B'
        )
    known = flag.isin([*_FORWARD_ONLY, *_BACKWARD_ONLY, *_BOTH_WAYS])
    if not known.all():
        table.refuse(
            heading, ~known, "which is not a one-way flag. Use yes, no and -1, or FT, TF and B"
        )
    return ~flag.isin(_BACKWARD_ONLY).to_numpy(bool), ~flag.isin(_FORWARD_ONLY).to_numpy(bool)
