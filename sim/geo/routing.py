"""Route times and distances between places, over roads or in straight lines."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from sim.arrays import Bools, Floats, Ints
from sim.geo.dijkstra import Anchors, Graph, fastest_paths
from sim.geo.grid import split_cells
from sim.geo.network import Network
from sim.geo.segments import Segments

_NODES_A_CELL = 32
_ON_A_BRIDGE_KM = 0.005


class Routes(NamedTuple):
    """The fastest route's time and length, by origin and destination, at ordinary speeds."""

    minutes: Floats
    km: Floats

    def take(self, rows: Bools | slice) -> "Routes":
        return Routes(self.minutes[rows], self.km[rows])


class Router(Protocol):
    """A source of routes between places."""

    @property
    def pairs_without_route(self) -> int:
        """How many trips had to be taken as straight and off the road the whole way."""

    def off_road_km(self, xy: Floats, origins: bool = False) -> Floats:
        """How far each destination, or origin, is from a place with known travel times."""

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        """A function, safe to call from threads, that routes origins to these targets."""


def with_legs(routes: Routes, legs_km: Floats, straight_km: Floats, off_road_kmh: float) -> Routes:
    """Add off-road legs to another source's routes; a pair with none goes straight."""
    pace, found = 60 / off_road_kmh, np.isfinite(routes.minutes)
    minutes = np.where(found, routes.minutes + pace * legs_km, pace * straight_km)
    return Routes(
        minutes.astype(np.float32),
        np.where(found, routes.km + legs_km, straight_km).astype(np.float32),
    )


@dataclass(frozen=True)
class StraightRouter:
    """Stands in for roads. With a call log, the travel regression corrects both constants."""

    detour: float = 1.3
    speed_kmh: float = 40.0
    pairs_without_route = 0

    def off_road_km(self, xy: Floats, origins: bool = False) -> Floats:
        return np.zeros(len(xy))

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        def routes(origins: Floats) -> Routes:
            km = (self.detour * cdist(origins, targets)).astype(np.float32)
            return Routes(km * np.float32(60 / self.speed_kmh), km)

        return routes


@dataclass(frozen=True)
class RoadRouter:
    """A trip goes straight to the nearest road with frontage, along roads, and straight on.

    Only two places that are nearer to each other than those two legs are long skip the road.
    `off_road_km` shows which places are reached only by a long leg that no road supports.
    Lengths leave out the links in `uncounted`, which shows how much of a route runs on them.
    """

    network: Network
    off_road_kmh: float = 20.0
    uncounted: Bools | None = None

    pairs_without_route = 0

    @property
    def closed(self) -> Bools:
        """The links that no trip can pass from end to end."""
        return np.zeros(len(self.network.km), bool)

    def off_road_km(self, xy: Floats, origins: bool = False) -> Floats:
        return self._anchor(xy).off_road_km

    def detached(self, xy: Floats) -> Bools:
        """Which places lie on roads that no road or ferry joins to the rest."""
        net = self.network
        return np.asarray(net.detached[net.link[self._frontage.nearest(xy)]])

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        graph, pace = self._graph, 60 / self.off_road_kmh
        sinks = self._sinks(np.asarray(targets, float).tobytes())
        return lambda origins: Routes(*fastest_paths(graph, self._anchor(origins), sinks, pace))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).copy().items() if name != "_sinks"}

    @cached_property
    def _sinks(self) -> Callable[[bytes], Anchors]:
        """The same targets come again and again, and anchoring them costs more than a route."""
        return lru_cache(3)(lambda xy: self._anchor(np.frombuffer(xy).reshape(-1, 2)))

    @cached_property
    def _counted(self) -> Bools:
        return np.ones(len(self.network.km), bool) if self.uncounted is None else ~self.uncounted

    @cached_property
    def _graph(self) -> Graph:
        net = self.network
        forward, backward = net.traits.forward, net.traits.backward
        link = np.r_[np.flatnonzero(forward), np.flatnonzero(backward)]
        origin = np.r_[net.tail[forward], net.head[backward]]
        target = np.r_[net.head[forward], net.tail[backward]]
        km, number, used = (net.km * self._counted)[link], self._number, ~self.closed[link]
        ends = number[origin[used]], number[target[used]]
        return Graph.of(len(number), *ends, net.arc_minutes[used], km[used])

    @cached_property
    def _number(self) -> Ints:
        """Each node's number in the graph, where neighbours lie near each other in memory too."""
        xy = self.network.nodes
        cell = split_cells(xy, np.ones(len(xy)), len(xy) // _NODES_A_CELL + 1)
        return np.argsort(np.argsort(cell, kind="stable"))

    @cached_property
    def _frontage(self) -> Segments:
        return Segments(self.network.ends, self.network.frontage[self.network.link])

    @cached_property
    def _bridges(self) -> Segments | None:
        bridges = self.network.traits.bridge[self.network.link]
        return Segments(self.network.ends, bridges) if bridges.any() else None

    def _segment(self, xy: Floats) -> Ints:
        """The segment that each place joins. One that lies on a bridge's own line is on it."""
        streets, bridges = self._frontage, self._bridges
        segment = streets.nearest(xy)
        if bridges is None:
            return segment
        other = bridges.nearest(xy)
        most = np.minimum(streets.distance(xy, segment), _ON_A_BRIDGE_KM)
        return np.where(bridges.distance(xy, other) < most, other, segment)

    def _anchor(self, xy: Floats) -> Anchors:
        """The nearest point of the network to each place, and how far off it is."""
        net, points = self.network, shapely.points(xy)
        segment = self._segment(xy)
        lines, link = shapely.linestrings(net.ends[segment]), net.link[segment]
        along = net.km_before[segment] + np.nan_to_num(shapely.line_locate_point(lines, points))
        km = np.column_stack([along, np.maximum(net.km[link] - along, 0)])
        return self._anchored(xy, link, km, shapely.distance(lines, points))

    def _anchored(
        self, xy: Floats, link: Ints, km: Floats, off_road: Floats, may_turn: Bools | bool = True
    ) -> Anchors:
        """Places that are so many `km` from the ends of their links. One at the very end of a link
        is at the junction, and if it `may_turn`, is free to use any road."""
        net, at_end = self.network, km < 1e-6
        node = np.column_stack([net.tail[link], net.head[link]])
        inward = np.column_stack([net.traits.forward[link], net.traits.backward[link]])
        at_node = np.asarray(at_end.any(axis=1) & may_turn)
        node[at_node] = node[at_node, at_end[at_node].argmax(axis=1)][:, None]
        km, inward[at_node] = km * ~at_node[:, None], True
        usual, skew = 60 * km / net.traits.speed_kmh[link, None], net.traits.skew[link, None]
        minutes, leaving = (
            usual * (1 + skew * signs) + net.delay[link] * ~at_node[:, None]
            for signs in ([1, -1], [-1, 1])
        )
        return Anchors(
            np.array(xy, order="C"),
            off_road,
            np.where(at_node, -1 - node[:, 0], link),
            self._number[node],
            minutes,
            leaving,
            km * self._counted[link, None],
            inward,
        )
