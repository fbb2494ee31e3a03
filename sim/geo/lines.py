"""Roads as they are drawn, and the mending of lines that should meet and do not."""

import itertools
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints

TOUCHING_KM = 0.002
_SAMPLED_EVERY_KM = 0.05


@dataclass(frozen=True)
class Traits:
    """What is known of each line.

    Motorways, ramps, tunnels, bridges and ferries have no `frontage`, so no place joins them. A
    line `gives_way` at junctions unless its speed was measured, and so includes that delay. A `gap`
    is no road, but stands for the unknown way to a part that no road reaches. A `name` may be
    empty. Driving a line forward takes `skew` more than its speed gives, as a share, and backward
    as much less.
    """

    speed_kmh: Floats
    forward: Bools
    backward: Bools
    frontage: Bools
    gives_way: Bools
    gap: Bools
    name: NDArray[np.object_]
    skew: Floats
    bridge: Bools

    def take(self, rows: Ints) -> "Traits":
        return Traits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def with_gaps(self, count: int, speed_kmh: float) -> "Traits":
        added = (speed_kmh, True, True, False, False, True, "", 0.0, False)
        return Traits(
            *(
                np.r_[getattr(self, field.name), np.full(count, value)]
                for field, value in zip(fields(self), added, strict=True)
            )
        )


@dataclass(frozen=True)
class RoadLines:
    """Lines, which meet where they share a node.

    For each vertex, in drawing order: `xy`, its `line`, its `node`, its `level` above the ground,
    and the minutes of `delay` at a signal or gate there.
    """

    xy: Floats
    line: Ints
    node: Ints
    level: Ints
    delay: Floats
    traits: Traits

    @cached_property
    def first(self) -> Ints:
        """Each straight segment's first vertex."""
        return np.flatnonzero(self.line[:-1] == self.line[1:])

    @cached_property
    def ends(self) -> Floats:
        return np.stack([self.xy[self.first], self.xy[self.first + 1]], axis=1)

    @cached_property
    def km(self) -> Floats:
        return np.asarray(np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1))

    @cached_property
    def part(self) -> Ints:
        """For each segment, its part within which every node can reach every other, or else -1."""
        node = np.unique(self.node, return_inverse=True)[1]
        tail, head, line = node[self.first], node[self.first + 1], self.line[self.first]
        forward, backward = self.traits.forward[line], self.traits.backward[line]
        arcs = np.r_[tail[forward], head[backward]], np.r_[head[forward], tail[backward]]
        graph = coo_array((np.ones(len(arcs[0])), arcs), shape=(node.max() + 1,) * 2)
        part = connected_components(graph, connection="strong")[1]
        return np.where((part[tail] == part[head]) & (forward | backward), part[tail], -1)

    @property
    def largest_share(self) -> float:
        """How much of the length lies in the largest part."""
        return float(np.bincount(self.part + 1, self.km, 2)[1:].max() / max(self.km.sum(), 1e-12))


def nodes_by_position(xy: Floats, level: Ints | int = 0) -> Ints:
    """Node numbers for a layer that has none: vertices on one level within a metre share one."""
    east, north = np.rint((xy - xy.min(axis=0)) * 1000).astype(np.int64).T
    storey = level - np.min(level)
    return np.asarray((east * (north.max() + 1) + north) * (np.max(storey) + 1) + storey)


def overpasses(xy: Floats, line: Ints, limited: Bools, ramp: Bools) -> Bools:
    """The vertices at which a `limited`-access line passes over or under an ordinary road.

    Some layers put a node at every crossing. It is no junction if both roads go on beyond it, and
    no `ramp` is there. Both flags are by line.
    """
    node = np.unique(nodes_by_position(xy), return_inverse=True)[1]
    changes = line[1:] != line[:-1]
    arms = 2 - np.r_[True, changes] - np.r_[changes, True].astype(int)
    kinds = limited[line], ramp[line], ~(limited | ramp)[line]
    own, ramps, others = (np.bincount(node, arms * kind)[node] for kind in kinds)
    return np.asarray(kinds[0] & (own >= 2) & (others >= 2) & (ramps == 0))


def join_crossings(roads: RoadLines, limited: Bools) -> tuple[RoadLines, int]:
    """Join lines that cross or touch without a shared node, and count the joins.

    Two lines that already reach each other cross by a bridge, unless the whole layer was drawn
    without nodes. So do a `limited`-access line and a road with frontage.
    """
    first, segments = roads.first, shapely.linestrings(roads.ends)
    one, other = shapely.STRtree(segments).query(segments, "dwithin", TOUCHING_KM)
    pairs = roads.line[first[one]] < roads.line[first[other]]
    for a, b in itertools.permutations((roads.line[first[one]], roads.line[first[other]])):
        pairs &= ~(limited[a] & roads.traits.frontage[b])
    one, other = one[pairs], other[pairs]
    contact = shapely.get_coordinates(shapely.shortest_line(segments[one], segments[other]))
    after = np.column_stack([first[one], first[other]])
    beside = after[:, :, None] + np.arange(2)
    nodes, levels = roads.node[beside], roads.level[beside]
    loose = ~(nodes[:, 0, :, None] == nodes[:, 1, None, :]).any(axis=(1, 2))
    nearer = np.linalg.norm(roads.xy[beside] - contact.reshape(-1, 2, 1, 2), axis=3).argmin(axis=2)
    level = np.take_along_axis(levels, nearer[:, :, None], 2)[:, :, 0]
    loose &= level[:, 0] == level[:, 1]
    apart = loose & ((roads.part[one] != roads.part[other]) | (roads.part[one] < 0))
    unnoded = roads.largest_share < 0.5 and apart.sum() > (loose & ~apart).sum()
    joined = loose if unnoded else apart
    count = int(joined.sum())
    node = roads.node.max() + 1 + np.repeat(np.arange(count), 2)
    return _with_vertices(roads, after[joined].ravel(), contact[np.repeat(joined, 2)], node), count


def span_gaps(roads: RoadLines, parts: Ints, speed_kmh: float) -> RoadLines:
    """Tie each of these parts, at its nearest point, to one that comes earlier in the list.

    The ties form a tree, so they make no way round that could rival a road.
    """
    rank = np.full(roads.part.max() + 2, -1)
    rank[parts] = np.arange(len(parts))
    rank = rank[roads.part]
    fronting = roads.traits.frontage[roads.line[roads.first]]
    usable = np.flatnonzero((rank >= 0) & (fronting | ~np.isin(rank, rank[fronting])))
    usable = usable[np.argsort(rank[usable], kind="stable")]
    steps = np.ceil(roads.km[usable] / _SAMPLED_EVERY_KM).astype(np.int64).clip(1, 2000)
    segment = np.repeat(usable, steps + 1)
    step = np.arange(len(segment)) - np.repeat(np.cumsum(steps + 1) - steps - 1, steps + 1)
    start, stop = roads.ends[segment].transpose(1, 0, 2)
    points = start + (stop - start) * (step / np.repeat(steps, steps + 1))[:, None]
    bounds = np.searchsorted(rank[segment], np.arange(len(parts) + 1))

    km, ties = np.full(len(parts), np.inf), np.zeros((len(parts), 2), np.int64)
    low, high = (extreme.reduceat(points, bounds[:-1]) for extreme in (np.minimum, np.maximum))
    for part in range(len(parts) - 1):
        tree = KDTree(points[bounds[part] : bounds[part + 1]], balanced_tree=False)
        at_least = np.hypot(*np.maximum(low - high[part], low[part] - high).clip(0).T)
        for later in part + 1 + np.flatnonzero((at_least < km)[part + 1 :]):
            own = points[bounds[later] : bounds[later + 1]]
            distance, nearest = tree.query(own, distance_upper_bound=km[later])
            if distance[best := distance.argmin()] < km[later]:
                km[later] = distance[best]
                ties[later] = bounds[later] + best, bounds[part] + nearest[best]

    ends, count = ties[1:].ravel(), len(parts) - 1
    node = roads.node.max() + 1 + np.arange(2 * count)
    roads = _with_vertices(roads, roads.first[segment[ends]], points[ends], node)
    return RoadLines(
        np.vstack([roads.xy, points[ends]]),
        np.r_[roads.line, len(roads.traits.gap) + np.repeat(np.arange(count), 2)],
        np.r_[roads.node, node],
        np.pad(roads.level, (0, 2 * count)),
        np.pad(roads.delay, (0, 2 * count)),
        roads.traits.with_gaps(count, speed_kmh),
    )


def _with_vertices(roads: RoadLines, after: Ints, xy: Floats, node: Ints) -> RoadLines:
    """Put in new vertices, each on the segment that starts at the vertex that it comes `after`."""
    along, vertex = np.linalg.norm(xy - roads.xy[after], axis=1), np.arange(len(roads.xy))
    order = np.lexsort((np.r_[np.full(len(vertex), -1.0), along], np.r_[vertex, after]))
    return replace(
        roads,
        xy=np.vstack([roads.xy, xy])[order],
        line=np.r_[roads.line, roads.line[after]][order],
        node=np.r_[roads.node, node][order],
        level=np.r_[roads.level, roads.level[after]][order],
        delay=np.pad(roads.delay, (0, len(after)))[order],
    )
