"""From road lines to a network whose nodes are junctions and ends of lines."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError

TOUCHING_KM = 0.002


@dataclass(frozen=True)
class RoadLines:
    """Roads as drawn. Lines meet where they share a node.

    For each vertex, in drawing order: `xy`, its `line` and its `node`. For each line: its speed,
    whether it may be driven `forward` and `backward`, and whether it has `frontage`, which
    motorways and ramps lack.
    """

    xy: Floats
    line: Ints
    node: Ints
    speed_kmh: Floats
    forward: Bools
    backward: Bools
    frontage: Bools


@dataclass(frozen=True)
class Network:
    """The largest part of the roads within which every node can reach every other.

    A link runs from its `tail` node to its `head` node, and is drawn by straight segments. For
    each segment: its two `ends`, its `link`, and the `km_before` it along that link.
    """

    nodes: Floats
    tail: Ints
    head: Ints
    km: Floats
    minutes: Floats
    forward: Bools
    backward: Bools
    frontage: Bools
    ends: Floats
    link: Ints
    km_before: Floats
    cut_off_km: float

    @property
    def junctions(self) -> Floats:
        """Where three roads with frontage meet; on a network with few of those, all their nodes."""
        touching = np.concatenate([self.tail[self.frontage], self.head[self.frontage]])
        degree = np.bincount(touching, minlength=len(self.nodes))
        return np.asarray(self.nodes[degree >= (3 if (degree >= 3).sum() >= 20 else 1)])


def build_network(roads: RoadLines) -> Network:
    """Join road lines into a network, and keep its largest connected part."""
    first = np.flatnonzero(roads.line[:-1] == roads.line[1:])  # Each segment's first vertex.
    if not len(first):
        raise InputError("The road file holds no line that can be driven.")
    node = np.unique(roads.node, return_inverse=True)[1]
    opens_line = np.r_[True, roads.line[1:] != roads.line[:-1]]
    opens_link = (opens_line | (np.bincount(node)[node] > 1))[first]
    link = np.cumsum(opens_link) - 1
    start, stop = first[opens_link], first[np.r_[opens_link[1:], True]] + 1
    ends = np.stack([roads.xy[first], roads.xy[first + 1]], axis=1)
    length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    km, line = np.bincount(link, length).astype(float), roads.line[start]
    run_up = np.cumsum(length) - length

    kept = _largest_part(node[start], node[stop], roads.forward[line], roads.backward[line], km)
    vertices = np.concatenate([start[kept], stop[kept]])
    _, one_each, renumbered = np.unique(node[vertices], return_index=True, return_inverse=True)
    tail, head = np.split(renumbered, 2)
    line, drawn = line[kept], kept[link]
    return Network(
        nodes=roads.xy[vertices[one_each]],
        tail=tail,
        head=head,
        km=km[kept],
        minutes=60 * km[kept] / roads.speed_kmh[line],
        forward=roads.forward[line],
        backward=roads.backward[line],
        frontage=roads.frontage[line] | (not roads.frontage[line].any()),
        ends=ends[drawn],
        link=(np.cumsum(kept) - 1)[link[drawn]],
        km_before=(run_up - run_up[opens_link][link])[drawn],
        cut_off_km=float(km[~kept].sum()),
    )


def _largest_part(tail: Ints, head: Ints, forward: Bools, backward: Bools, km: Floats) -> Bools:
    """Which links lie in the strongly connected component with the most road."""
    origins, targets = np.r_[tail[forward], head[backward]], np.r_[head[forward], tail[backward]]
    size = int(max(tail.max(), head.max())) + 1
    graph = coo_array((np.ones(len(origins)), (origins, targets)), shape=(size, size))
    part = connected_components(graph, connection="strong")[1]
    inside = (part[tail] == part[head]) & (forward | backward)
    if not inside.any():
        raise InputError("No road in the road file can be driven there and back.")
    return np.asarray(inside & (part[tail] == np.bincount(part[tail], km * inside).argmax()))


def nodes_by_position(xy: Floats) -> Ints:
    """Node numbers for a layer that has none: vertices within about a metre share one."""
    east, north = np.rint((xy - xy.min(axis=0)) * 1000).astype(np.int64).T
    return np.asarray(east * (north.max() + 1) + north)


def join_crossings(roads: RoadLines) -> RoadLines:
    """Add a shared node wherever two lines cross or touch, for layers drawn without them."""
    first = np.flatnonzero(roads.line[:-1] == roads.line[1:])
    segments = shapely.linestrings(np.stack([roads.xy[first], roads.xy[first + 1]], axis=1))
    one, other = shapely.STRtree(segments).query(segments, "dwithin", TOUCHING_KM)
    pairs = roads.line[first[one]] < roads.line[first[other]]
    one, other = one[pairs], other[pairs]
    contact = shapely.get_coordinates(shapely.shortest_line(segments[one], segments[other]))
    after = np.column_stack([first[one], first[other]]).ravel()
    node = roads.node.max() + 1 + np.repeat(np.arange(len(one)), 2)
    along = np.linalg.norm(contact - roads.xy[after], axis=1)
    vertex = np.arange(len(roads.xy))
    order = np.lexsort((np.r_[np.full(len(vertex), -1.0), along], np.r_[vertex, after]))
    return replace(
        roads,
        xy=np.vstack([roads.xy, contact])[order],
        line=np.r_[roads.line, roads.line[after]][order],
        node=np.r_[roads.node, node][order],
    )
