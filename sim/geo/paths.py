"""The lines of fastest routes, for drawing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from sim.arrays import Floats, Ints
from sim.geo.network import Network

_LONGEST_MINUTES = 90.0


@dataclass(frozen=True)
class Paths:
    """Finds the line from one place to another; with no network, it is straight."""

    network: Network | None

    def line(self, start: Floats, end: Floats) -> Floats:
        """The points of the route between the junctions nearest to two places, and those places."""
        net, points = self.network, [start[None]]
        if net is None:
            return np.array([start, end])
        node, goal = self._junctions.query([start, end])[1].tolist()
        if goal not in self._towards:
            found = dijkstra(self._graph[0], True, goal, True, limit=_LONGEST_MINUTES)
            self._towards[goal] = found[1]
        while (ahead := int(self._towards[goal][node])) >= 0:
            link = self._graph[1][ahead, node] - 1
            segments = net.ends[slice(*np.searchsorted(net.link, [link, link + 1]))]
            points.append(segments[:, 0] if net.tail[link] == node else segments[::-1, 1])
            node = ahead
        return np.vstack(
            [*points, *([net.nodes[goal]] if node == goal and points[1:] else []), end]
        )

    @cached_property
    def _towards(self) -> dict[int, Ints]:
        return {}

    @cached_property
    def _junctions(self) -> KDTree:
        assert self.network
        return KDTree(self.network.nodes)

    @cached_property
    def _graph(self) -> tuple[csr_array, csr_array]:
        """By destination and origin, the fastest link's minutes, and its number plus one."""
        net = self.network
        assert net
        forward, backward = np.flatnonzero(net.traits.forward), np.flatnonzero(net.traits.backward)
        link = np.r_[forward, backward]
        arcs = np.r_[
            np.column_stack([net.head, net.tail])[forward],
            np.column_stack([net.tail, net.head])[backward],
        ]
        order = np.argsort(net.arc_minutes, kind="stable")
        arcs, first = np.unique(arcs[order], axis=0, return_index=True)
        link, shape = link[order][first], (len(net.nodes),) * 2
        minutes = net.arc_minutes[order][first] + 1e-9
        return csr_array((minutes, tuple(arcs.T)), shape), csr_array(
            (link + 1, tuple(arcs.T)), shape
        )
