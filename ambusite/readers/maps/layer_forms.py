"""Road layers from Overture, osmnx and GDAL, brought to fields that are OpenStreetMap's tags.

- QGIS and GDAL: OpenStreetMap's tags count as above, in fields of their own or in `other_tags`. A
  layer of lines has no barriers or signals.
- osmnx: The same. A line that was merged from several ways takes the value that hinders most, and a
  two-way street counts once.
- Overture: Segments, as GeoJSON or GeoParquet. Rail and water are left out. `class`,
  `speed_limits`, `road_surface`, `road_flags` and `access_restrictions` count, by direction, mode
  and size, over the stretch that each names. Rules for certain hours do not.
"""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from operator import eq, ge, gt, le, lt
from typing import Any

import numpy as np
import pandas as pd
import shapely
import shapely.ops

from ambusite.readers.files.cells import as_text
from ambusite.readers.maps.layers import Layer
from ambusite.readers.maps.osm_tags import AMBULANCE, CLASS_KMH, SIZE_UNITS, posted_kmh
from sim.errors import InputError

Rule = Mapping[str, Any]

_HSTORE = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_DRIVING = re.compile(
    r"(access|emergency|motorcar|motor_vehicle|vehicle|oneway|max[a-z]+|source:maxspeed)(:.*)?|area|"
    r"service|junction|surface|tracktype|smoothness|tunnel|bridge|route|impassable|construction|ref"
)
_RULES = "access_restrictions", "speed_limits", "road_flags", "road_surface"
_NO_ROAD = {"rail": "railway", "water": "waterway"}
_OSM_CLASSES = {"unknown": "road"} | dict.fromkeys(
    ("alley", "driveway", "parking_aisle"), "service"
)
_OUR_MODES = {"vehicle", "motor_vehicle", "car", "emergency"}
_COMPARISONS = {
    "greater_than": gt,
    "greater_than_equal": ge,
    "equal": eq,
    "less_than": lt,
    "less_than_equal": le,
}


def is_driving_tag(key: str) -> bool:
    """Whether one of OpenStreetMap's keys bears on driving."""
    return bool(_DRIVING.fullmatch(key))


def as_osm_fields(layer: Layer, notes: list[str]) -> Layer:
    """The layer with a field of plain text for each tag. Any other layer is left as it is."""
    fields = as_text(layer.fields)
    if {"subtype", "class"} <= set(fields) and fields["subtype"].isin(
        ["road", "rail", "water"]
    ).all():
        notes.append("The roads are read as Overture's segments.")
        try:
            return _overture(Layer(layer.shapes, fields))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"The roads' rules are not as Overture writes them: {error!r}."
            ) from None
    if "other_tags" in fields:
        pairs = (_HSTORE.findall(cell) for cell in fields["other_tags"])
        tags = pd.DataFrame([{k: v for k, v in own if is_driving_tag(k)} for own in pairs])
        fields = fields.assign(
            **{str(key): tags[key].fillna("") for key in tags if key not in fields}
        )
    if "highway" not in fields:
        return Layer(layer.shapes, fields)
    if {"osmid", "reversed", "oneway"} <= set(fields):
        return _osmnx(Layer(layer.shapes, _single_values(fields)))
    return Layer(layer.shapes, _single_values(fields))


def _osmnx(layer: Layer) -> Layer:
    """osmnx writes a two-way street once in each direction, and turns a one-way one to run forward.
    Its `speed_kph` is the posted limit, or the mean of the class's."""
    same = pd.Series(shapely.to_wkb(shapely.normalize(layer.shapes)))
    two_way = layer.fields["oneway"].str.lower().isin(["false", "0"]).to_numpy(bool)
    kept = ~(two_way & same.where(two_way).duplicated().to_numpy())
    fields = layer.fields[kept].drop(columns="speed_kph", errors="ignore").reset_index(drop=True)
    return Layer(layer.shapes[kept], fields)


def _single_values(fields: pd.DataFrame) -> pd.DataFrame:
    """Where a line was merged from several ways, each field takes the value that hinders most."""

    def worst(key: str, text: str) -> str:
        values = re.findall(r"""['"]([^'"]*)['"]""", text) or re.findall(r"[\w.]+", text) or [""]
        if key == "highway":
            return str(min(values, key=lambda kind: CLASS_KMH.get(kind, 0)))
        if key == "maxspeed":
            return str(min(values, key=lambda limit: posted_kmh(limit) or np.inf))
        return str("no" if "no" in values and key == "access" else values[0])

    for key in (
        key for key in map(str, fields) if key in ("highway", "name") or is_driving_tag(key)
    ):
        if (several := fields[key].str.startswith("[")).any():
            single = {text: worst(key, text) for text in fields[key][several].unique()}
            fields = fields.assign(**{key: fields[key].replace(single)})
    return fields


def _overture(layer: Layer) -> Layer:
    """A segment is cut wherever one of its rules starts or ends."""
    shapes, rows = [], []
    for shape, cells in zip(layer.shapes, layer.fields.to_dict("records"), strict=True):
        rules = {key: json.loads(cells.get(key) or "null") or [] for key in _RULES}
        names = json.loads(cells.get("names") or "null") or {}
        kind = cells["class"] if cells["subtype"] == "road" else _NO_ROAD[cells["subtype"]]
        ends = {x for own in rules.values() for rule in own for x in rule.get("between") or ()}
        for start, end in itertools.pairwise(sorted({0, 1, *ends})):
            here = {
                key: [rule for rule in own if _covers(rule, (start + end) / 2)]
                for key, own in rules.items()
            }
            name = names.get("primary") or cells.get("names.primary", "")
            rows.append(dict(_tags(kind, cells.get("subclass"), here)) | {"name": name})
            whole = (
                end - start == 1 or shapely.get_type_id(shape) != shapely.GeometryType.LINESTRING
            )
            shapes.append(shape if whole else _part(shape, start, end))
    return Layer(np.array(shapes, object), pd.DataFrame(rows).fillna(""))


def _part(line: shapely.LineString, start: float, end: float) -> shapely.Geometry:
    """A cut that falls on a vertex must not leave a second one beside it."""
    return shapely.remove_repeated_points(shapely.ops.substring(line, start, end, True), 5e-6)


def _covers(rule: Rule, share: float) -> bool:
    start, end = rule.get("between") or (0, 1)
    return bool(start <= share <= end)


def _tags(
    kind: str, subclass: str | None, rules: Mapping[str, list[Rule]]
) -> Iterator[tuple[str, str]]:
    flags = {flag for rule in rules["road_flags"] for flag in rule.get("values") or ()}
    link = (subclass == "link" or "is_link" in flags) and f"{kind}_link" in CLASS_KMH
    kind = f"{kind}_link" if link else _OSM_CLASSES.get(kind, kind)
    yield "highway", "construction" if flags & {"is_under_construction", "is_abandoned"} else kind
    yield from ((key, "yes") for key in ("tunnel", "bridge") if f"is_{key}" in flags)
    yield from (("surface", rule.get("value") or "") for rule in rules["road_surface"])
    closed = []
    for way in ("forward", "backward"):
        if (limit := _deciding(rules["speed_limits"], way).get("max_speed")) is not None:
            yield f"maxspeed:{way}", f"{limit['value']} {limit['unit']}"
        closed.append(_deciding(rules["access_restrictions"], way).get("access_type") == "denied")
    yield "oneway", "no" if closed[0] == closed[1] else "-1" if closed[0] else "yes"
    for rule in rules["access_restrictions"]:
        if rule.get("access_type") != "denied" and "emergency" in _modes(rule):
            yield "emergency", "yes"
    if all(closed):
        yield "emergency", "no"


def _modes(rule: Rule) -> set[str]:
    return {*((rule.get("when") or {}).get("mode") or ())}


def _deciding(rules: list[Rule], way: str) -> Rule:
    """The last rule that applies to an ambulance at all times. One for a direction outranks others,
    so that a private one-way road stays one-way."""
    ours: list[tuple[bool, int, Rule]] = []
    for rule in rules:
        when = rule.get("when") or {}
        for_some = when.get("using") or when.get("recognized")
        if (
            when.get("heading") in (None, way)
            and not when.get("during")
            and not (for_some and rule.get("access_type") == "denied")
            and (_modes(rule) or _OUR_MODES) & _OUR_MODES
            and all(map(_describes_us, when.get("vehicle") or ()))
        ):
            ours.append((bool(when.get("heading")), len(ours), rule))
    return max(ours)[2] if ours else {}


def _describes_us(condition: Rule) -> bool:
    own, limit = AMBULANCE.get(condition["dimension"]), condition["value"]
    limit *= SIZE_UNITS.get(condition.get("unit") or "", np.nan)
    return own is not None and bool(_COMPARISONS[condition["comparison"]](own, limit))
