"""Roads from a layer of centrelines: their classes, speeds, directions and levels.

TIGER and others put one at every crossing, so a limited-access road (`S1100`, or NENA's Primary)
joins only ramps and the roads that end at it. If that leaves over a tenth of the roads cut off,
those lines are joined to whatever they cross. Lines that already reach each other still cross by a
bridge.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from ambusite.phrases import count
from ambusite.readers.files.cells import as_text
from ambusite.readers.headings import words_of
from ambusite.readers.maps.layer_forms import as_osm_fields, is_driving_tag
from ambusite.readers.maps.layers import Layer
from ambusite.readers.maps.osm_tags import (
    CLASS_KMH,
    KMH_PER_MPH,
    NOT_BUILT,
    SHARE_OF_LIMIT,
    Road,
    describe,
    posted_kmh,
)
from ambusite.readers.tables import Table, Text, parse_numbers
from ambusite.study.settings import RoadsTable
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.geo.lines import RoadLines, Traits, nodes_by_position, overpasses
from sim.geo.projection import Projection

_SPEED = (
    "speed_kmh",
    "speed_kph",
    "kph",
    "kmh",
    "speed_mph",
    "mph",
    "maxspeed",
    "speedlimit",
    "speed_limit",
    "speed",
    "spd_limit",
    "speed_lim",
    "speedlim",
)
_POSTED = r"lim|max|posted"
_ONEWAY = ("oneway", "one_way", "oneway_dir")
_FORWARD_ONLY = ("yes", "y", "true", "1", "ft", "f", "forward")
_BACKWARD_ONLY = ("-1", "tf", "t", "reverse", "backward")
_BOTH_WAYS = ("", "no", "n", "false", "0", "b", "both", "reversible", "alternating")
_LEVELS = (
    ("f_elev", "t_elev"),
    ("f_zlev", "t_zlev"),
    ("from_elev", "to_elev"),
    ("fromelev", "toelev"),
    ("from_level", "to_level"),
    ("fromlevel", "tolevel"),
    ("f_level", "t_level"),
    ("nodelevelf", "nodelevelt"),
)
_NAME = (
    "fullname",
    "full_name",
    "street_name",
    "streetname",
    "road_name",
    "roadname",
    "name",
    "street",
)
_NENA_NAME = ("st_predir", "st_pretyp", "st_name", "st_postyp", "st_posdir")
_CLASS = ("highway", "fclass", "mtfcc", "roadclass", "road_class", "class")
# The US Census Bureau's feature classes (MTFCC), and NENA's names for them, as OpenStreetMap's.
_AS_OSM = {
    "s1100": "motorway",
    "s1200": "secondary",
    "l4165": "ferry",
    **dict.fromkeys(("s1400", "local"), "residential"),
    **dict.fromkeys(("s1630", "ramp"), "motorway_link"),
    **dict.fromkeys(("s1500", "vehicular trail"), "living_street"),
    **dict.fromkeys(("s1640", "s1730", "s1740", "s1750", "s1780"), "service"),
    **dict.fromkeys(("service drive", "alley", "private", "parking lot"), "service"),
}
_NOT_ROADS = re.compile(
    r"[a-z]\d{4}|track(_grade\d)?|footway|steps|cycleway|bridleway|corridor|platform|raceway|"
    r"elevator|via_ferrata|trail|river|stream|waterway|canal|ditch|drain|rail(way|road)?|tram|subway|"
    rf"{'|'.join(NOT_BUILT)}|(.*\W)?(path|walkway|pedestrian|stairway|sidewalk)(\W.*)?"
)
_GRADES = "tunnel", "bridge"
# Rough outlines of the United States and of Britain, where limits are posted in mph.
# OpenStreetMap's
# bare numbers are km/h everywhere.
_MPH_LANDS = shapely.from_wkt(
    "MULTIPOLYGON (((-125 48.3, -123.2 48.3, -123.2 49, -95 49, -89.5 48, -84.4 46.5, -82.4 43, "
    "-83.1 42.3, -83.1 41.8, -78.9 42.9, -79.1 43.5, -76.5 43.9, -74.8 45, -71.5 45, -69.2 47.4, "
    "-67.8 47, -67 44.5, -65 17.5, -68 17.8, -79.5 27, -80 24, -97.2 25.9, -99.2 26.5, "
    "-101.4 29.8, "
    "-103.2 29, -106.5 31.78, -111 31.34, -114.8 32.7, -117.2 32.54, -125 34, -125 48.3)), "
    "((-170 52, -141 59, -141 72, -170 72, -170 52)), "
    "((-161 18, -154 18, -154 23, -161 "
    "23, -161 18)), "
    "((-6 49.8, 1.5 50.9, 2 53, 0 61, -8 59, -8 54.3, -5.5 54, -6 49.8)))"
)
# A layer with one of these fields mixes OpenStreetMap's roads with its other lines.
_OTHER_LINES = ("waterway", "railway", "aerialway", "barrier", "boundary", "power", "other_tags")


def read_centrelines(
    layer: Layer, roads: RoadsTable, projection: Projection
) -> tuple[RoadLines, Bools, list[str]]:
    """The lines that a vehicle may use, which of them have limited access, and notes on what was
    left out or assumed."""
    notes: list[str] = []
    layer = as_osm_fields(layer, notes)
    table = Table(roads.file, as_text(layer.fields), tuple(layer.fields.columns))
    kinds, drivable = _classes(table, len(layer.shapes), notes)
    tagged = _by_tags(table, kinds, drivable, notes)
    drivable = (tagged["speed_kmh"] > 0).to_numpy() & (shapely.get_dimensions(layer.shapes) == 1)
    drivable &= ~shapely.is_empty(layer.shapes)
    if not drivable.any():
        raise InputError(f"{roads.file} has no lines that a vehicle may use.")
    table, kinds = table.take(drivable) if table.header else table, kinds[drivable]
    tagged = tagged[drivable]

    lon, lat = shapely.get_coordinates(layer.shapes[drivable][len(kinds) // 2])[0]
    speed, measured = _speeds(table, len(kinds), roads, shapely.Point(lon, lat), notes)
    by_class = np.array([CLASS_KMH.get(kind, roads.default_kmh) for kind in kinds], float)
    by_tags = tagged["limits"].to_numpy() & (roads.speed is None) & ~(measured & (speed > 0))
    forward, backward = _directions(table, len(kinds), roads, notes)
    implied = tagged[["forward", "backward"]].to_numpy(bool).T | bool(roads.oneway)
    traits = Traits(
        np.where(by_tags, tagged["speed_kmh"], np.where(speed > 0, speed, by_class)),
        forward & implied[0],
        backward & implied[1],
        frontage=tagged["frontage"].to_numpy(bool),
        gives_way=~(measured & (speed > 0)),
        gap=np.zeros(len(kinds), bool),
        name=_names(table, len(kinds)),
        skew=np.where(by_tags, tagged["skew"], 0.0),
        bridge=tagged["bridge"].to_numpy(bool),
    )
    parts, feature = layer.shapes[drivable], np.arange(drivable.sum())
    if (shapely.get_type_id(parts) != shapely.GeometryType.LINESTRING).any():  # It copies them all.
        parts, feature = shapely.get_parts(parts, return_index=True)
    lon_lat, line = shapely.get_coordinates(parts, return_index=True)
    xy = projection.to_km(lon_lat[:, ::-1])
    if np.isnan(xy).any():
        raise InputError(f"{roads.file} has a line whose coordinates are no place on Earth.")
    level = _levels(table, feature[line])
    limited, ramp = (np.isin(kinds, of)[feature] for of in ("motorway", "motorway_link"))
    # OpenStreetMap's lines share a vertex only where they meet.
    limited &= not table.find(*_CLASS[:2])
    if not level.any() and (over := overpasses(xy, line, limited, ramp)).any():
        level, crossings = level + over, len(np.unique(nodes_by_position(xy[over])))
        notes.append(
            f"Limited-access roads cross others with no ramp at {count(crossings, 'place')}. Each "
            "is taken for an overpass, and no junction."
        )
    node = nodes_by_position(xy, level)
    return RoadLines(xy, line, node, level, np.zeros(len(xy)), traits.take(feature)), limited, notes


def _by_tags(table: Table, kinds: NDArray[Any], roads: Bools, notes: list[str]) -> pd.DataFrame:
    """What any fields that are OpenStreetMap's tags make of each line, as a `Road` whose speed is
    zero if it is closed; and whether it has `limits` on its speed that no single field gives."""
    osm = table.find("highway") is not None
    keys = [k for k in table.header if (is_driving_tag(k) if osm else k.lower() in _GRADES)]
    cells = pd.DataFrame(
        {key.lower(): table.text(key).to_numpy() for key in keys}, range(len(kinds))
    )
    known = np.isin(kinds, [*CLASS_KMH]) & (kinds != "ferry")
    cells["highway"] = np.where(known | ~roads, kinds, "road")
    # A layer that lacks the field or a value does not say that its motorways are one-way.
    cells["oneway"] = cells.get("oneway", pd.Series("", cells.index)).str.lower()
    cells["oneway"] = cells["oneway"].replace({} if table.find("other_tags") else {"": "no"})
    group = cells.groupby(list(cells.columns), sort=False).ngroup().to_numpy()
    found = []
    for row in cells.iloc[np.unique(group, return_index=True)[1]].to_dict("records"):
        tags = {str(key): value for key, value in row.items() if value}
        road = describe(tags) or Road(0, False, False, False)
        limits = any(re.match("maxspeed:|surface|smoothness|tracktype", key) for key in tags)
        found.append({**road._asdict(), "limits": limits or tags.get("highway") not in CLASS_KMH})
    tagged = pd.DataFrame(found, columns=[*Road._fields, "limits"]).iloc[group]
    if closed := int((roads & (tagged["speed_kmh"] == 0)).sum()):
        notes.append(f"Left out of the roads as closed or too small: {count(closed, 'line')}.")
    return tagged.assign(frontage=tagged["frontage"] & (kinds != "ferry"))


def _classes(table: Table, rows: int, notes: list[str]) -> tuple[NDArray[Any], Bools]:
    """Each line's class in OpenStreetMap's words, and whether it is a road."""
    if not (heading := table.find(*_CLASS)):
        notes.append(
            "The roads have no field of classes, so every line is taken for a road that places may "
            "join, even if it is a path or a motorway."
        )
        return np.full(rows, "", object), np.ones(rows, bool)
    text = table.text(heading).str.lower()
    if table.find("route"):
        text = text.mask(table.text("route") == "ferry", "ferry")
    # NENA's "Primary" is a highway with ramps, and not the main street that others mean by it.
    names = _AS_OSM | ({"primary": "motorway"} if {"ramp", "local"} <= set(text.unique()) else {})
    code, values = pd.factorize(text)
    kinds = np.array([names.get(value, value) for value in values], object)
    mixed = table.find(*_OTHER_LINES) is not None
    road = np.array([not _NOT_ROADS.fullmatch(kind) if kind else not mixed for kind in kinds])
    if not road.all():
        commonest = text[~road[code]].value_counts().iloc[:5]
        shown = ", ".join(
            f"{kind or 'no class'} ({number:,})" for kind, number in commonest.items()
        )
        left_out = count(int((~road[code]).sum()), "line")
        notes.append(f'Left out of the roads by their "{heading}": {left_out}, such as {shown}.')
    return kinds[code], road[code]


def _names(table: Table, rows: int) -> NDArray[Any]:
    """Each line's name, from one field or from NENA's several."""
    whole = table.find(*_NAME)
    parts = [table.text(h) for h in ([whole] if whole else map(table.find, _NENA_NAME)) if h]
    if not parts:
        return np.full(rows, "", object)
    return np.array([" ".join(filter(None, words)) for words in zip(*parts, strict=True)], object)


def _speeds(
    table: Table, rows: int, roads: RoadsTable, where: shapely.Point, notes: list[str]
) -> tuple[Floats, bool]:
    """Each line's driving speed or NaN, and whether those are measured and not posted limits."""
    if not (heading := roads.speed or table.find(*_SPEED)):
        if not table.find("maxspeed:forward", "maxspeed:backward"):
            notes.append("The roads have no speeds, so each has its class's, or else the default.")
        return np.full(rows, np.nan), False
    text, name = table.text(heading).str.lower(), words_of(heading)
    speed = parse_numbers(text.str.replace(",", ".").str.replace(r"\s*[a-z/]+$", "", regex=True))
    posted = bool(re.search(_POSTED, name))
    named = "mph" if "mph" in name else "kmh" if re.search(r"km ?h|kmph|kph|\bkm\b", name) else None
    if not (unit := roads.speed_unit or named):
        bare = speed[(speed > 0) & ~text.str.contains("[a-z]").to_numpy(bool)]
        # Limits in km/h are nearly all multiples of ten, and most in mph end in five.
        fives = 2 * (bare % 10 == 5).sum() > len(bare)
        local = name != "maxspeed" and _MPH_LANDS.contains(where) and bare.max(initial=0) <= 85
        unit = "mph" if posted and (fives or local) else "kmh"
        taken, other = ("mph", "kmh") if unit == "mph" else ("km/h", "mph")
        notes.append(
            f'Speeds in "{heading}" are taken as {taken}. If they are not, set [roads] '
            f'speed_unit = "{other}".'
        )
    in_mph = text.str.contains("mph") | ((unit == "mph") & ~text.str.contains("km|kph"))
    speed = speed * np.where(in_mph, KMH_PER_MPH, 1)
    if not posted:
        return speed, True
    notes.append(f'"{heading}" holds posted limits, which are driven at {SHARE_OF_LIMIT:.0%}.')
    zones = text[np.isnan(speed)]
    speed[np.isnan(speed)] = zones.map({zone: posted_kmh(zone) for zone in zones.unique()})
    return SHARE_OF_LIMIT * speed, False


def _directions(
    table: Table, rows: int, roads: RoadsTable, notes: list[str]
) -> tuple[Bools, Bools]:
    if not (heading := roads.oneway or table.find(*_ONEWAY)):
        if not table.find("other_tags"):
            notes.append("The roads have no one-way field, so each is driven both ways.")
        return np.ones(rows, bool), np.ones(rows, bool)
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
    closed = _closed(flag, heading, notes)
    forward, backward = (
        ~flag.isin(only).to_numpy(bool) for only in (_BACKWARD_ONLY, _FORWARD_ONLY)
    )
    return forward & ~closed, backward & ~closed


def _closed(flag: Text, heading: str, notes: list[str]) -> Bools:
    """Beside FT and TF, Esri's N means no travel. Where most roads have it, it can only mean no."""
    marked = (flag == "n").to_numpy(bool)
    if not (marked.any() and flag.isin(["ft", "tf"]).any()):
        return np.zeros(len(flag), bool)
    two_way = (flag.isin(_BOTH_WAYS) & ~marked).sum()
    closed = marked.mean() <= 0.5 and (marked.sum() <= two_way or not two_way)
    notes.append(
        f'N in "{heading}" is taken to mean {"closed" if closed else "not one-way"}, on '
        f"{count(int(marked.sum()), 'line')}."
    )
    return marked & closed


def _levels(table: Table, feature: Ints) -> Ints:
    """Each vertex's level: that given for its line's ends, and between them the lower."""
    pair = next((pair for pair in _LEVELS if all(map(table.find, pair))), None)
    if not pair:
        return np.zeros(len(feature), np.int64)
    text = pd.concat([table.text(name) for name in pair]).replace("", "0")
    numbers = parse_numbers(text)
    level = pd.factorize(text if np.isnan(numbers).any() else numbers, sort=True)[0]
    start, stop = level.reshape(2, -1)[:, feature]
    changes = feature[1:] != feature[:-1]
    between = np.where(np.r_[changes, True], stop, np.minimum(start, stop))
    return np.asarray(np.where(np.r_[True, changes], start, between))
