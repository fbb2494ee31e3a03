"""Roads that are closed after the fit, and the routes that are left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely.ops import substring

from sim.arrays import Bools, Floats, Ints
from sim.geo.dijkstra import Anchors
from sim.geo.network import Network
from sim.geo.routing import RoadRouter, Routes

WALKING_KMH = 5.0
NO_WAY_MINUTES = 60.0
"""A trip that has no open route is taken to last this much longer than today."""

_TOLERANCE_KM = 0.001
_SPARED_KM = 0.005  # At each end of a line, so that a copy of a road leaves its junctions open.


def closed_stretches(network: Network, shapes: NDArray[Any]) -> Floats:
    """For each link, the first and last kilometre along it that some lines or polygons touch. An
    open link has NaN."""
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    areas = np.array([_area_of(part) for part in parts[shapely.length(parts) > 0]], object)
    lines = shapely.linestrings(network.ends)
    area, segment = shapely.STRtree(lines).query(areas, "intersects")
    xy, row = shapely.get_coordinates(
        shapely.intersection(lines[segment], areas[area]), return_index=True
    )
    segment = segment[row]
    km = network.km_before[segment] + np.hypot(*(xy - network.ends[segment, 0]).T)
    found = np.full((len(network.km), 2), np.nan)
    np.fmin.at(found[:, 0], network.link[segment], km)
    np.fmax.at(found[:, 1], network.link[segment], km)
    return found


def _area_of(shape: shapely.Geometry) -> shapely.Geometry:
    if shapely.get_dimensions(shape) == 2:
        return shape
    spared = min(_SPARED_KM, shape.length / 4)
    return substring(shape, spared, shape.length - spared).buffer(_TOLERANCE_KM, cap_style="flat")


@dataclass(frozen=True, kw_only=True)
class ClosedRoads(RoadRouter):
    """The `usual` router, without the `stretches` that `closed_stretches` gives.

    Places join the roads where they did. One on a closed stretch is reached on foot from its ends.
    No trip gets quicker, either by its route or by the `drive` that the travel model makes of it.
    """

    usual: RoadRouter
    stretches: Floats
    drive: Callable[[Routes], Floats]

    @property
    def closed(self) -> Bools:
        return np.asarray(np.isfinite(self.stretches[:, 0]))

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        today, left = self.usual.towards(targets), super().towards(targets)

        def routes(origins: Floats) -> Routes:
            old, new = today(origins), left(origins)
            found = np.isfinite(new.minutes)
            minutes = np.where(found, new.minutes, old.minutes + np.float32(NO_WAY_MINUTES))
            new = Routes(np.maximum(minutes, old.minutes), np.where(found, new.km, old.km))
            return new._replace(km=np.where(self.drive(new) < self.drive(old), old.km, new.km))

        return routes

    def unreachable(self, origins: Floats, targets: Floats) -> Bools:
        """Which targets have no open route from any of the origins."""
        return np.asarray(np.isinf(super().towards(targets)(origins).minutes).all(axis=0))

    def parts(self, xy: Floats) -> Ints:
        """A number for each place, the same for those that open roads still join."""
        anchors = self._anchor(xy)
        node = anchors.node[np.arange(len(xy)), anchors.minutes.argmin(axis=1)]
        return np.asarray(self._part[node])

    @cached_property
    def _part(self) -> Ints:
        net, number, road = self.network, self._number, ~self.closed
        arcs, size = (number[net.tail[road]], number[net.head[road]]), len(number)
        graph = coo_array((np.ones(road.sum()), arcs), shape=(size, size))
        return np.asarray(connected_components(graph)[1])

    def _anchored(
        self, xy: Floats, link: Ints, km: Floats, off_road: Floats, may_turn: Bools | bool = True
    ) -> Anchors:
        first, last = self.stretches[link].T
        # Coming from the tail and from the head, the kilometres from the closure to the place.
        walk = np.column_stack([km[:, 0] - first, last - km[:, 0]])
        inside, beyond = walk.min(axis=1) >= 0, walk[:, ::-1] < 0
        found = super()._anchored(xy, link, km, off_road, ~inside)
        slower = 60 / WALKING_KMH - 60 / self.network.traits.speed_kmh[link, None]
        more = np.where(inside[:, None], walk * np.maximum(slower, 0), 0)
        more[beyond & (found.link >= 0)[:, None]] = np.inf
        inward = found.inward | inside[:, None]
        return found._replace(
            minutes=found.minutes + more, leaving=found.leaving + more, inward=inward
        )
