"""Compiled fastest paths that also measure each path's length, which scipy's cannot."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, inlined

_BUCKETS = 4096
_AFTER, _BEFORE = 0, 1


class Graph(NamedTuple):
    """Arcs in order of their origin: node n's are `first[n]` up to `first[n + 1]`.

    Nodes are queued in buckets of `step` minutes.
    """

    first: Ints
    target: Ints
    minutes: Floats
    km: Floats
    step: float

    @classmethod
    def of(cls, nodes: int, origin: Ints, target: Ints, minutes: Floats, km: Floats) -> "Graph":
        order = np.argsort(origin, kind="stable")
        first = np.searchsorted(origin[order], np.arange(nodes + 1)).astype(np.uint32)
        short, longest = np.quantile(minutes, [0.25, 1]) if len(minutes) else (1, 1)
        step = float(max(short, longest / _BUCKETS, 1e-6))
        return cls(first, target[order].astype(np.uint32), minutes[order], km[order], step)


class Anchors(NamedTuple):
    """Places, each `off_road_km` from a link. Column 0 concerns the link's tail and column 1 its
    head.

    `minutes` and `km` are measured along the link from that end to the place, and `leaving` is the
    way back. `inward` says whether the link may be driven from that end.
    """

    xy: Floats
    off_road_km: Floats
    link: Ints
    node: Ints
    minutes: Floats
    leaving: Floats
    km: Floats
    inward: Bools


@inlined
def _unlink(ring: Ints, node: np.uint32) -> None:
    after, before = ring[node, _AFTER], ring[node, _BEFORE]
    ring[before, _AFTER], ring[after, _BEFORE] = after, before
    ring[node, _AFTER] = ring[node, _BEFORE] = node


@inlined
def _queue(ring: Ints, node: np.uint32, steps: float) -> int:
    """Put a node last in the bucket for this time, and give 1 if it was not queued already."""
    new = ring[node, _AFTER] == node
    _unlink(ring, node)
    head = np.uint32(len(ring) - _BUCKETS + (int(steps) & _BUCKETS - 1))
    last = ring[head, _BEFORE]
    ring[node, _AFTER], ring[node, _BEFORE] = head, last
    ring[last, _AFTER] = ring[head, _BEFORE] = node
    return int(new)


@compiled
def _spread(graph: Graph, origins: Anchors, origin: int, best: Floats, ring: Ints) -> None:
    """Find the minutes and kilometres of the fastest path from one origin to every node.

    The queue is Dial's (1969): each bucket is a `ring` of nodes, and a node that is not queued is a
    ring of its own. One that improves after its turn is queued again, so the result is exact.
    """
    first, targets, minutes, km, step = graph
    for row in range(len(best)):
        best[row, 0] = best[row, 1] = np.inf
    queued, bucket, pace = 0, 0, 1 / step
    for end in range(2):
        node = np.uint32(origins.node[origin, end])
        if origins.inward[origin, 1 - end] and origins.leaving[origin, end] < best[node, 0]:
            best[node, 0], best[node, 1] = origins.leaving[origin, end], origins.km[origin, end]
            queued += _queue(ring, node, best[node, 0] * pace)
    while queued:
        head = np.uint32(len(best) + bucket)
        node = ring[head, _AFTER]
        if node == head:
            bucket = (bucket + 1) & _BUCKETS - 1
            continue
        _unlink(ring, node)
        queued, reached, length = queued - 1, best[node, 0], best[node, 1]
        for number in range(first[node], first[node + np.uint32(1)]):
            arc = np.uint32(number)
            target, arrival = targets[arc], reached + minutes[arc]
            if arrival < best[target, 0]:
                best[target, 0], best[target, 1] = arrival, length + km[arc]
                queued += _queue(ring, target, arrival * pace)


@compiled
def fastest_paths(
    graph: Graph, origins: Anchors, targets: Anchors, off_road_pace: float
) -> tuple[Floats, Floats]:
    """Minutes and kilometres by origin and target. The pace is in minutes a kilometre."""
    minutes = np.empty((len(origins.link), len(targets.link)), np.float32)
    km = np.empty_like(minutes)
    to_node = np.empty((len(graph.first) - 1, 2))
    ring = np.empty((len(to_node) + _BUCKETS, 2), np.uint32)
    for row in range(len(ring)):
        ring[row, _AFTER] = ring[row, _BEFORE] = row
    for origin in range(len(minutes)):
        _spread(graph, origins, origin, to_node, ring)
        for target in range(len(targets.link)):
            best, length = np.inf, np.inf
            for end in range(2):
                if not targets.inward[target, end]:
                    continue
                node = targets.node[target, end]
                time = to_node[node, 0] + targets.minutes[target, end]
                if time < best:
                    best, length = time, to_node[node, 1] + targets.km[target, end]
                if targets.link[target] == origins.link[origin]:
                    time = targets.minutes[target, end] - origins.minutes[origin, end]
                    if 0 <= time < best:
                        best, length = time, targets.km[target, end] - origins.km[origin, end]
            legs = origins.off_road_km[origin] + targets.off_road_km[target]
            best, length = best + off_road_pace * legs, length + legs
            east, north = (
                targets.xy[target, 0] - origins.xy[origin, 0],
                targets.xy[target, 1] - origins.xy[origin, 1],
            )
            straight = np.sqrt(east * east + north * north)
            if straight < legs:
                best, length = off_road_pace * straight, straight
            minutes[origin, target], km[origin, target] = best, length
    return minutes, km
