"""A made-up county: a city, small towns, lakes, and the roads between them. All in kilometres."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from sim.arrays import Floats, Ints

SIZE = np.array([62.0, 48.0])
ROADS = ("primary", "tertiary", "residential")
SPEED_KMH = np.array([85, 55, 35])
TOWNS = (
    "Alder",
    "Birch Falls",
    "Cedar Mills",
    "Dogwood",
    "Elm Landing",
    "Fir Ridge",
    "Hazel",
    "Juniper",
    "Larch",
)

_STREETS = [
    "Ash",
    "Aspen",
    "Beech",
    "Box",
    "Cherry",
    "Chestnut",
    "Cypress",
    "Elder",
    "Hawthorn",
    "Hickory",
    "Holly",
    "Ivy",
    "Laurel",
    "Linden",
    "Locust",
    "Magnolia",
    "Maple",
    "Mulberry",
    "Myrtle",
    "Oak",
    "Olive",
    "Pine",
    "Poplar",
    "Rowan",
    "Spruce",
    "Walnut",
    "Willow",
]
_CITY_RADIUS = 4.5
_BLOCK = 0.35
_LATTICE = 2.2
_ADDRESSES = 5000
_DEMAND = {"city": 0.52, "towns": 0.33, "country": 0.15}


@dataclass(frozen=True)
class County:
    """The city's centre comes first. Roads join `nodes`; `road_class` indexes `ROADS`."""

    centres: Floats
    radii: Floats
    nodes: Floats
    roads: Ints
    road_class: Ints
    addresses: Floats
    stations: Floats
    station_names: tuple[str, ...]
    units: tuple[int, ...]


def make_county(rng: np.random.Generator) -> County:
    """Make up a county's towns, lakes and roads."""
    centres, radii = _settlements(rng)
    lakes = _lakes(centres, radii, rng)
    nodes, settlement = _nodes(centres, radii, lakes, rng)
    hubs = np.array([np.linalg.norm(nodes - centre, axis=1).argmin() for centre in centres])
    roads, road_class = _roads(nodes, settlement, hubs, lakes, rng)

    # The city built by its town hall and then on either side; each town built on its main corner.
    sides = centres[0] + np.array([[-2.2, 0.8], [2.0, -1.2]])
    city = [hubs[0], *(np.linalg.norm(nodes - side, axis=1).argmin() for side in sides)]
    return County(
        centres,
        radii,
        nodes,
        roads,
        road_class,
        addresses=_addresses(nodes, roads, settlement, centres, radii, rng),
        stations=nodes[[*city, *hubs[1:]]],
        station_names=("City Central", "City West", "City East", *TOWNS),
        units=(2, 2, 2, 2) + (1,) * (len(TOWNS) - 1),
    )


def _settlements(rng: np.random.Generator) -> tuple[Floats, Floats]:
    centres = [SIZE * rng.uniform(0.35, 0.65, 2)]
    while len(centres) <= len(TOWNS):
        centre = rng.uniform(4, SIZE - 4)
        if np.linalg.norm(np.array(centres) - centre, axis=1).min() > 10:
            centres.append(centre)
    return np.array(centres), np.r_[_CITY_RADIUS, np.sort(rng.uniform(0.6, 1.7, len(TOWNS)))[::-1]]


def _lakes(centres: Floats, radii: Floats, rng: np.random.Generator) -> shapely.Geometry:
    lakes: list[shapely.Geometry] = []
    while len(lakes) < 7:
        spine = rng.uniform(0, SIZE) + np.cumsum(rng.normal(0, 1.6, (4, 2)), axis=0)
        lake = shapely.buffer(shapely.linestrings(spine), rng.uniform(0.8, 1.8))
        if (shapely.distance(lake, shapely.points(centres)) > radii + 1).all() and (
            not lakes or shapely.distance(lake, lakes).min() > 5
        ):
            lakes.append(lake)
    return shapely.union_all(lakes)


def _grid(low: Floats, high: Floats, step: float) -> Floats:
    return np.mgrid[low[0] : high[0] : step, low[1] : high[1] : step].reshape(2, -1).T


def _nodes(
    centres: Floats, radii: Floats, lakes: shapely.Geometry, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Street corners and country crossroads, with each one's settlement or -1."""
    country = _grid(np.zeros(2), SIZE + 0.1, _LATTICE)
    country += rng.normal(0, 0.35, country.shape)
    clear = (np.linalg.norm(country[:, None] - centres, axis=2) > radii + 0.5).all(axis=1)
    parts = [country[clear & ~shapely.dwithin(lakes, shapely.points(country), 0.2)]]
    for centre, radius in zip(centres, radii, strict=True):
        corners = _grid(centre - radius, centre + radius, _BLOCK)
        corners += rng.normal(0, 0.01, corners.shape)
        parts.append(corners[np.linalg.norm(corners - centre, axis=1) <= radius])
    return np.vstack(parts), np.repeat(np.arange(len(parts)) - 1, [len(part) for part in parts])


def _roads(
    nodes: Floats, settlement: Ints, hubs: Ints, lakes: shapely.Geometry, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Streets in a grid, highways from each town to the city and to its two nearest neighbours,
    and just enough country roads to reach everywhere, plus a few."""
    triangles = np.sort(Delaunay(nodes).simplices)
    edges = np.unique(np.vstack([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]]), axis=0)
    km = np.linalg.norm(nodes[edges[:, 0]] - nodes[edges[:, 1]], axis=1)
    urban = (settlement[edges] >= 0).all(axis=1)
    possible = np.where(urban, km < 1.2 * _BLOCK, km < 2 * _LATTICE)
    possible &= ~shapely.intersects(lakes, shapely.linestrings(nodes[edges]))
    edges, km, urban = edges[possible], km[possible], urban[possible]
    number = {pair: row for row, pair in enumerate(map(tuple, edges.tolist()))}

    def graph(weight: Floats) -> coo_array:
        return coo_array((weight, tuple(edges.T)), shape=(len(nodes), len(nodes)))

    road_class = np.where(urban, 2, np.where(rng.random(len(edges)) < 0.12, 1, -1))
    highway = np.zeros(len(edges), bool)
    for hub in hubs[1:]:
        before = dijkstra(graph(km * np.where(highway, 0.5, 1)), False, hub, True)[1]
        for node in (
            hubs[0],
            *hubs[np.argsort(np.linalg.norm(nodes[hubs] - nodes[hub], axis=1))[1:3]],
        ):
            while before[node] >= 0:
                highway[number[min(node, before[node]), max(node, before[node])]] = True
                node = before[node]
    tree = minimum_spanning_tree(
        graph(np.where(highway | urban, 0.01, km * rng.uniform(1, 2, len(km))))
    ).tocoo()
    spanning = [
        number[min(pair), max(pair)]
        for pair in zip(tree.row.tolist(), tree.col.tolist(), strict=True)
    ]
    road_class[spanning] = np.maximum(road_class[spanning], 1)
    road_class[highway] = np.where(urban[highway], 1, 0)
    return edges[road_class >= 0], road_class[road_class >= 0]


def _addresses(
    nodes: Floats,
    roads: Ints,
    settlement: Ints,
    centres: Floats,
    radii: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Homes along the roads: denser towards each centre, and in the country near settlements."""
    middle, within = nodes[roads].mean(axis=1), settlement[roads].min(axis=1)
    out = (np.linalg.norm(middle[:, None] - centres, axis=2) / radii).min(axis=1)
    weight = np.where(within >= 0, np.exp(-(out**2)), 1 / (1 + out))
    for share, rows in zip(_DEMAND.values(), (within == 0, within > 0, within < 0), strict=True):
        weight[rows] *= share / weight[rows].sum()
    ends = nodes[roads[rng.choice(len(roads), _ADDRESSES, p=weight)]]
    along = rng.random((_ADDRESSES, 1))
    return np.asarray(
        ends[:, 0] + along * (ends[:, 1] - ends[:, 0]) + rng.normal(0, 0.03, (_ADDRESSES, 2))
    )


def road_names(county: County) -> Iterator[str]:
    """A made-up name for each road: numbered streets in the city, and routes between the towns."""
    ends = county.nodes[county.roads]
    middle, (east, north) = ends.mean(axis=1), np.abs(ends[:, 1] - ends[:, 0]).T
    km = np.linalg.norm(middle[:, None] - county.centres, axis=2) - county.radii
    town = km[:, 1:].argmin(axis=1)
    for road, kind in enumerate(county.road_class):
        across, home = int(east[road] > north[road]), int(km[road].argmin())
        block = round((middle[road] - county.centres[home] + county.radii[home])[across] / _BLOCK)
        if km[road, home] < 0 and across:
            yield f"{_STREETS[(block + 5 * home) % len(_STREETS)]} Street"
        elif km[road, home] < 0:
            ending = {1: "st", 2: "nd", 3: "rd"}.get((block + 1) % 10 * (not 9 < block < 14), "th")
            yield f"{block + 1}{ending} Avenue"
        elif kind == 0:
            yield f"Route {town[road] + 2}"
        else:
            yield f"County Road {round(middle[road, across] / _LATTICE) + 10 + 40 * across}"
