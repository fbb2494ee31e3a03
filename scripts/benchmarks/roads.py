"""The router against a real OSRM server, on short trips between places on the roads."""

import sys
from pathlib import Path

import numpy as np
import osmium
from scipy.spatial.distance import cdist

from ambusite.readers.maps.osrm import OsrmRouter
from ambusite.readers.maps.roads import read_network
from ambusite.study.settings import RoadsTable
from benchmarks.common import Bench, show
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.servers import osrm_home, real_osrm

STREETS = {"primary", "secondary", "tertiary", "unclassified", "residential", "living_street"}
WITHIN_KM = 5


def street_nodes(path: Path) -> np.ndarray:
    """The (lat, lon) of every node of a street, read apart from our own reader."""
    ways = (
        osmium.FileProcessor(path).with_locations().with_filter(osmium.filter.KeyFilter("highway"))
    )
    return np.array(
        [
            (node.lat, node.lon)
            for way in ways
            if way.is_way() and way.tags["highway"] in STREETS
            for node in way.nodes
            if node.location.valid()
        ]
    )


def measure(bench: Bench) -> None:
    if not osrm_home():
        print("Needs osrm-bindings (Python 3.12 or later), or its folder as OSRM_HOME.")
        return
    for path in sorted(bench.data.glob("*/*.osm.pbf")):
        nodes, folder = street_nodes(path), bench.folder / f"osrm-{path.parent.name}"
        projection = Projection.around(nodes)
        origins, targets = projection.to_km(np.random.default_rng(0).choice(nodes, 600)).reshape(
            2, -1, 2
        )
        folder.mkdir()
        with real_osrm(path, folder) as url:
            router = OsrmRouter(url, "driving", 100, projection, 20)
            theirs = router.towards(targets)(origins).minutes
        network = read_network(RoadsTable(file=path), projection).network
        ours = RoadRouter(network).towards(targets)(origins).minutes
        near = (cdist(origins, targets) <= WITHIN_KM) & (theirs > 0)
        ours, theirs, name = ours[near], theirs[near], f"{path.parent.name}, {near.sum():,} pairs"
        show(f"{name}: correlation", f"{np.corrcoef(ours, theirs)[0, 1]:.3f}", "at least 0.97")
        off = np.abs(ours / theirs - 1) > 0.2
        show(f"{name}: off by more than a fifth", f"{off.mean():.1%}", "at most 5%")
        show(f"{name}: median of ours over OSRM's", f"{np.median(ours / theirs):.3f}")
