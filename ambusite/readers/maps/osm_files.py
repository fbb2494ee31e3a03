"""OpenStreetMap's files: PBF, and the XML and JSON that Overpass and JOSM write."""

import math
from dataclasses import dataclass, field

import osmium

from ambusite.readers.files.archives import Member
from ambusite.readers.files.json_rows import load_json
from ambusite.readers.files.kinds import Kind
from ambusite.readers.files.markup import parse_xml
from ambusite.readers.maps.osm_tags import Tags
from sim.errors import InputError

_KEYS = ("highway", "route", "barrier", "place")


@dataclass
class Extract:
    """Ways with their nodes' ids, each node's (lat, lon), and the tags of those that matter."""

    ways: list[tuple[Tags, list[int]]] = field(default_factory=list)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    node_tags: dict[int, Tags] = field(default_factory=dict)

    def place(self, node: int, lat: str | float | None, lon: str | float | None) -> None:
        degrees = (float(lat), float(lon)) if lat is not None and lon is not None else (math.nan, 0)
        if abs(degrees[0]) <= 90 and abs(degrees[1]) <= 180:
            self.places[node] = degrees

    def add(self, number: int, tags: Tags, nodes: list[int] | None) -> None:
        """Keep a way, or with no `nodes` a node, if it may bear on driving or names a place."""
        if tags and any(key in tags for key in _KEYS):
            if nodes is None:
                self.node_tags[number] = tags
            elif set(tags) & set(_KEYS[:-1]):
                self.ways.append((tags, nodes))


def is_osm(member: Member) -> bool:
    """Whether a file is OpenStreetMap data."""
    if member.kind is Kind.JSON:
        with member.path.open("rb") as file:
            head = file.read(2000)
        return b'"elements"' in head and b'"features"' not in head
    return member.kind in (Kind.OSM, Kind.PBF)


def read_extract(member: Member) -> Extract:
    """Read the parts of a file that bear on driving, in whatever order they come."""
    read = {Kind.PBF: _read_pbf, Kind.OSM: _read_xml, Kind.JSON: _read_json}[member.kind]
    extract = Extract()
    try:
        remark = read(member, extract)
    except InputError:
        raise
    except (RuntimeError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{member.name} cannot be read as OpenStreetMap data: {error}") from None
    if "error" in remark:
        raise InputError(
            f'{member.name} is incomplete. Overpass says: "{remark.strip()[:200]}". Ask it again.'
        )
    return extract


def _read_pbf(member: Member, extract: Extract) -> str:
    file = osmium.io.File(str(member.path), "pbf")
    things = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY).with_locations()
    for thing in things.with_filter(osmium.filter.KeyFilter(*_KEYS)):
        nodes = None
        if isinstance(thing, osmium.osm.Way):
            nodes = []
            for node in thing.nodes:
                nodes.append(node.ref)
                if (location := node.location).valid():
                    extract.places[node.ref] = location.lat, location.lon
        elif isinstance(thing, osmium.osm.Node) and thing.location.valid():
            extract.places[thing.id] = thing.location.lat, thing.location.lon
        extract.add(thing.id, dict(thing.tags), nodes)
    return ""


def _read_xml(member: Member, extract: Extract) -> str:
    tags: dict[str, str] = {}
    nodes: list[int] = []
    remark: list[str] = []
    number, live, in_remark = 0, False, False

    def start(name: str, given: dict[str, str]) -> None:
        nonlocal tags, nodes, number, live, in_remark
        if name == "nd" and live:
            nodes.append(int(given["ref"]))
            if "lat" in given:  # Overpass's `out geom`.
                extract.place(nodes[-1], given["lat"], given.get("lon"))
        elif name == "tag":
            tags[given["k"]] = given.get("v", "")
        elif name in ("node", "way"):
            tags, nodes, number = {}, [], int(given["id"])
            live = given.get("action") != "delete" and given.get("visible") != "false"
            if live and name == "node":
                extract.place(number, given.get("lat"), given.get("lon"))
        in_remark = name == "remark"

    def end(name: str) -> None:
        nonlocal tags, live
        if name in ("node", "way") and live:
            extract.add(number, tags, nodes if name == "way" else None)
            tags, live = {}, False

    parse_xml(member, start, end, lambda text: remark.append(text) if in_remark else None)
    return "".join(remark)


def _read_json(member: Member, extract: Extract) -> str:
    reply = load_json(member)
    for thing in reply["elements"]:
        tags = {str(key): str(value) for key, value in thing.get("tags", {}).items()}
        if thing["type"] == "node":
            extract.place(thing["id"], thing.get("lat"), thing.get("lon"))
            extract.add(thing["id"], tags, None)
        elif thing["type"] == "way":
            nodes = [int(node) for node in thing["nodes"]]
            for node, place in zip(nodes, thing.get("geometry", ()), strict=False):
                if place:
                    extract.place(node, place["lat"], place["lon"])
            extract.add(thing["id"], tags, nodes)
    return str(reply.get("remark", ""))
