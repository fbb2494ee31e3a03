"""The road network, from OpenStreetMap or from a layer of centrelines."""

from typing import NamedTuple

import numpy as np
import shapely

from ambusite.phrases import count
from ambusite.readers.files.archives import unpacked
from ambusite.readers.maps.centrelines import read_centrelines
from ambusite.readers.maps.layers import layer_among
from ambusite.readers.maps.osm import PlaceName, osm_roads, place_names
from ambusite.readers.maps.osm_files import is_osm, read_extract
from ambusite.study.settings import RoadsTable
from sim.arrays import Floats
from sim.geo.lines import join_crossings
from sim.geo.network import Network, build_network
from sim.geo.projection import Projection

_WELL_JOINED = 0.9
_ABOUT = "road|street|cent(er|re)line|segment|edges|^lines$"


class RoadMap(NamedTuple):
    """A network, notes on what was left out or assumed, and whether it is OpenStreetMap's."""

    network: Network
    notes: list[str]
    openstreetmap: bool
    places: tuple[PlaceName, ...] = ()


def read_network(roads: RoadsTable, projection: Projection) -> RoadMap:
    """Read a road file of any kind."""
    with unpacked(roads.file) as members:
        if len(extracts := [member for member in members if is_osm(member)]) == 1:
            extract = read_extract(extracts[0])
            lines, notes = osm_roads(extract, extracts[0].name, projection)
            network = build_network(lines, roads.off_road_kmh)
            return RoadMap(network, notes, True, place_names(extract, projection))
        layer = layer_among(roads.file, members, "Line", roads, _ABOUT)
    lines, limited, notes = read_centrelines(layer, roads, projection)
    from_osm = bool({"osm_id", "osmid", "connectors"} & {*layer.fields})
    del layer  # Its shapes take more memory than the network will.
    if lines.largest_share < _WELL_JOINED:
        lines, joins = join_crossings(lines, limited)
        if joins:
            notes.append(
                "Some road lines share no vertex with those that they cross, so they were joined "
                f"at {count(joins, 'crossing')}. A bridge on such a line counts as a junction."
            )
    return RoadMap(build_network(lines, roads.off_road_kmh), notes, from_osm)


def places_on(roads: RoadsTable) -> Floats:
    """Some (lat, lon) rows from all over a road file."""
    with unpacked(roads.file) as members:
        if extracts := [member for member in members if is_osm(member)]:
            degrees = np.reshape([*read_extract(extracts[0]).places.values()], (-1, 2))
        else:
            layer = layer_among(roads.file, members, "Line", roads, _ABOUT)
            degrees = shapely.get_coordinates(layer.shapes)[:, ::-1]
    return degrees[:: 1 + len(degrees) // 20_000]
