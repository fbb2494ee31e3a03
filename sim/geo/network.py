"""From road lines to a network whose nodes are junctions, signals and ends of lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.geo.lines import RoadLines, Traits, span_gaps
from sim.geo.segments import Segments

# OSRM's car profile charges about 4 s for a right angle and nothing for going straight on. Most
# trips that use a side road at a junction turn there, and few that stay on the main road do.
SIDE_ROAD_SECONDS = 4.0
_STRAIGHT_ON = -0.7  # The cosine between two roads that leave a junction within 45° of a line.
_SMALLEST_PART_KM = 1.0


@dataclass(frozen=True)
class Network:
    """Roads on which every node can reach every other.

    A link runs from its `tail` node to its `head` node in so many `minutes`, and a trip that passes
    either end loses that end's `delay`. It is drawn by straight segments. For each segment: its two
    `ends`, its `link`, and the `km_before` it along that link.
    """

    nodes: Floats
    tail: Ints
    head: Ints
    km: Floats
    delay: Floats
    traits: Traits
    ends: Floats
    link: Ints
    km_before: Floats
    cut_off_km: float

    @cached_property
    def minutes(self) -> Floats:
        return np.asarray(60 * self.km / self.traits.speed_kmh)

    @cached_property
    def arc_minutes(self) -> Floats:
        """The minutes, with delays, of each link that runs forward, and then of each backward."""
        traits, delay = self.traits, self.delay.sum(axis=1)
        ahead, back = (self.minutes * (1 + sign * traits.skew) + delay for sign in (1, -1))
        return np.concatenate([ahead[traits.forward], back[traits.backward]])

    @cached_property
    def frontage(self) -> Bools:
        """The links that a place may join: those with frontage, or if none has any, every road."""
        return self.traits.frontage if self.traits.frontage.any() else ~self.traits.gap

    @property
    def road_km(self) -> float:
        return float(self.km[~self.traits.gap].sum())

    @property
    def junctions(self) -> Floats:
        """Where three roads with frontage meet; on a network with few of those, all their nodes."""
        touching = np.concatenate([self.tail[self.frontage], self.head[self.frontage]])
        degree = np.bincount(touching, minlength=len(self.nodes))
        return np.asarray(self.nodes[degree >= (3 if (degree >= 3).sum() >= 20 else 1)])

    @cached_property
    def detached(self) -> Bools:
        """The links that no road or ferry joins to the largest part."""
        road = ~self.traits.gap
        arcs, size = (self.tail[road], self.head[road]), len(self.nodes)
        part = connected_components(coo_array((np.ones(road.sum()), arcs), shape=(size, size)))[1]
        return np.asarray(part[self.tail] != np.bincount(part[self.tail], self.km * road).argmax())


def build_network(roads: RoadLines, off_road_kmh: float = 20.0) -> Network:
    """Join road lines into a network.

    A part that is cut off keeps its roads if it has a kilometre of them, and is reached across the
    narrowest gap at the off-road speed. Smaller scraps are left out.
    """
    if not len(roads.first):
        raise InputError("The road file holds no line that can be driven.")
    if (roads.part < 0).all():
        raise InputError("No road in the road file can be driven there and back.")
    if len(parts := _large_parts(roads)) > 1:
        roads = span_gaps(roads, parts, off_road_kmh)
    kept = roads.part == _large_parts(roads)[0]
    first, ends, length = roads.first[kept], roads.ends[kept], roads.km[kept]

    node = np.unique(roads.node, return_inverse=True)[1]
    breaks = (np.bincount(node)[node] > 1) | (roads.delay > 0)
    opens = breaks[first] | np.r_[True, np.diff(first) > 1]
    closes = np.r_[opens[1:], True]
    link, vertices = np.cumsum(opens) - 1, np.r_[first[opens], first[closes] + 1]
    _, one_each, renumbered = np.unique(node[vertices], return_index=True, return_inverse=True)
    tail, head = np.split(renumbered, 2)
    traits, run_up = roads.traits.take(roads.line[first[opens]]), np.cumsum(length) - length

    outward = np.vstack([ends[opens, 1] - ends[opens, 0], ends[closes, 0] - ends[closes, 1]])
    side = _side_roads(renumbered, outward, np.tile(traits.speed_kmh, 2))
    turning = SIDE_ROAD_SECONDS / 60 * (side & np.tile(traits.gives_way, 2))
    return Network(
        nodes=roads.xy[vertices[one_each]],
        tail=tail,
        head=head,
        km=np.bincount(link, length).astype(float),
        delay=np.ascontiguousarray((roads.delay[vertices] / 2 + turning).reshape(2, -1).T),
        traits=traits,
        ends=ends,
        link=link,
        km_before=run_up - run_up[opens][link],
        cut_off_km=float(roads.km[~kept].sum()),
    )


def _large_parts(roads: RoadLines) -> Ints:
    """The largest part, and then the others that are worth keeping, by size."""
    inside, fronting = roads.part >= 0, roads.traits.frontage[roads.line[roads.first]]
    parts, number = np.unique(roads.part[inside], return_inverse=True)
    order = np.argsort(-np.bincount(number, roads.km[inside]), kind="stable")
    large = np.bincount(number, (roads.km * fronting)[inside])[order] >= _SMALLEST_PART_KM * 0.999
    return np.asarray(parts[order[np.r_[True, large[1:]]]])


def _side_roads(node: Ints, outward: Floats, speed_kmh: Floats) -> Bools:
    """Which ends of links meet a junction, and are not on a road that runs straight through it.

    An end on such a road is a side road too if a faster one crosses it.
    """
    outward = outward / np.maximum(np.linalg.norm(outward, axis=1), 1e-12)[:, None]
    order, degree = np.argsort(node, kind="stable"), np.bincount(node)
    through = np.zeros(len(node))  # The speed at which a trip can go straight on from this end.
    for step in range(1, min(int(degree.max()), 8)):
        one, other = order[:-step], order[step:]
        straight = (outward[one] * outward[other]).sum(axis=1) < _STRAIGHT_ON
        speed = np.minimum(speed_kmh[one], speed_kmh[other]) * straight * (node[one] == node[other])
        through[one] = np.maximum(through[one], speed)
        through[other] = np.maximum(through[other], speed)
    fastest = np.zeros(len(degree))
    np.maximum.at(fastest, node, through)
    return np.asarray((degree[node] > 2) & (through < fastest[node]))


_NEAR_KM = 0.4


@dataclass(frozen=True)
class Streets:
    """Looks up the named roads of a network."""

    network: Network

    @cached_property
    def _named(self) -> Segments:
        net = self.network
        return Segments(net.ends, ((net.traits.name != "") & net.frontage)[net.link])

    def near(self, xy: tuple[float, float]) -> tuple[str, ...]:
        """The two nearest names within 400 m; of roads that are as near, the faster first."""
        traits, link = self.network.traits, self.network.link
        segments, km = self._named.within(xy, _NEAR_KM)
        order = np.lexsort((-traits.speed_kmh[link[segments]], km.round(2)))
        return tuple(dict.fromkeys(traits.name[link[segments[order]]]))[:2]
