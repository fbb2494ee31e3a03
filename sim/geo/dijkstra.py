"""Compiled fastest paths that also measure each path's length, which scipy's cannot."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, inlined


class Graph(NamedTuple):
    """Arcs in order of their origin: node n's are `first[n]` up to `first[n + 1]`."""

    first: Ints
    target: Ints
    minutes: Floats
    km: Floats


class Anchors(NamedTuple):
    """Places, each `off_road_km` from a link. Column 0 concerns the link's tail and column 1 its
    head.

    `minutes` and `km` are measured along the link between the place and that end. `inward` says
    whether the link may be driven from that end.
    """

    xy: Floats
    off_road_km: Floats
    link: Ints
    node: Ints
    minutes: Floats
    km: Floats
    inward: Bools


@inlined
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> None:
    while size and keys[(size - 1) >> 1] > key:
        parent = (size - 1) >> 1
        keys[size], nodes[size] = keys[parent], nodes[parent]
        size = parent
    keys[size], nodes[size] = key, node


@inlined
def _pop(keys: Floats, nodes: Ints, size: int) -> None:
    """Remove the top of a binary heap, leaving `size` entries."""
    key, node, hole = keys[size], nodes[size], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[hole], nodes[hole] = keys[child], nodes[child]
        hole = child
    keys[hole], nodes[hole] = key, node


@compiled
def _spread(graph: Graph, origins: Anchors, origin: int) -> tuple[Floats, Floats]:
    """Minutes and kilometres of the fastest path from one origin to every node."""
    minutes = np.full(len(graph.first) - 1, np.inf)
    km = np.zeros(len(minutes))
    keys, nodes = np.empty(len(graph.target) + 2), np.empty(len(graph.target) + 2, np.int64)
    size = 0
    for end in range(2):
        node = origins.node[origin, end]
        if origins.inward[origin, 1 - end] and origins.minutes[origin, end] < minutes[node]:
            minutes[node], km[node] = origins.minutes[origin, end], origins.km[origin, end]
            _push(keys, nodes, size, minutes[node], node)
            size += 1
    while size:
        reached, node = keys[0], nodes[0]
        size -= 1
        _pop(keys, nodes, size)
        if reached > minutes[node]:
            continue
        for arc in range(graph.first[node], graph.first[node + 1]):
            target, arrival = graph.target[arc], reached + graph.minutes[arc]
            if arrival < minutes[target]:
                minutes[target], km[target] = arrival, km[node] + graph.km[arc]
                _push(keys, nodes, size, arrival, target)
                size += 1
    return minutes, km


@compiled
def fastest_paths(
    graph: Graph, origins: Anchors, targets: Anchors, off_road_pace: float
) -> tuple[Floats, Floats]:
    """Minutes and kilometres by origin and target. The pace is in minutes a kilometre."""
    minutes = np.empty((len(origins.link), len(targets.link)), np.float32)
    km = np.empty_like(minutes)
    for origin in range(len(minutes)):
        to_node, km_to_node = _spread(graph, origins, origin)
        for target in range(len(targets.link)):
            best, length = np.inf, np.inf
            for end in range(2):
                if not targets.inward[target, end]:
                    continue
                node = targets.node[target, end]
                time = to_node[node] + targets.minutes[target, end]
                if time < best:
                    best, length = time, km_to_node[node] + targets.km[target, end]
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
