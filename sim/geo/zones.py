"""Where within its zone a call may have been."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sim.arrays import Floats, Ints

_MOST_SPOTS = 400_000
_SPOTS_A_ZONE = (8, 400)
_REACH = 0.75  # Of the way to the nearest other point, which takes in a grid cell's corners.
_LONE_REACH_KM = 1.0


@dataclass(frozen=True)
class Spots:
    """Weighted places, each within a `zone`."""

    xy: Floats
    weight: Floats
    zone: Ints

    def draw(self, zone: Ints, chance: Floats) -> Floats:
        """The places that uniform numbers in [0, 1) stand for, each row's within its own zone."""
        order = np.argsort(self.zone, kind="stable")
        share = (self.weight / np.bincount(self.zone, self.weight)[self.zone])[order]
        first, last = (np.searchsorted(self.zone[order], zone, side) for side in ("left", "right"))
        total = np.r_[0, np.cumsum(share)]
        found = np.searchsorted(total, total[first, None] + chance, "right") - 1
        return np.asarray(self.xy[order[found.clip(first[:, None], last[:, None] - 1)]])


@dataclass(frozen=True)
class Zones:
    """Polygons and their centres. A zone with no polygon is the ground nearest to its centre."""

    polygons: NDArray[Any]
    centres: Floats

    def spots(
        self, used: Ints, likely: tuple[Floats, Floats] | None, rng: np.random.Generator
    ) -> Spots:
        """Places in each used zone: the `likely` ones with their weights, or else even ones."""
        xy, weight = likely or (np.zeros((0, 2)), np.zeros(0))
        zone = self._locate(xy, used)
        inside = np.isin(zone, used) & (weight > 0)
        even, own = self._even(np.setdiff1d(used, zone[inside]), rng)
        return Spots(
            np.vstack([xy[inside], even]),
            np.r_[weight[inside], np.ones(len(own))],
            np.r_[zone[inside], own],
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.unique(self.centres, axis=0))

    def _reach(self, zones: Ints) -> Floats:
        km = self._tree.query(self.centres[zones], 2)[0][:, 1]
        return np.where(np.isfinite(km), _REACH * km, _LONE_REACH_KM)

    def _holds(self, zone: Ints, xy: Floats) -> NDArray[np.bool_]:
        drawn, km = ~shapely.is_missing(self.polygons[zone]), np.hypot(*(xy - self.centres[zone]).T)
        inside = np.zeros(len(zone), bool)
        inside[drawn] = shapely.intersects_xy(self.polygons[zone[drawn]], *xy[drawn].T)
        nearest = self._tree.query(xy[~drawn])[0] + 1e-9
        inside[~drawn] = km[~drawn] <= np.minimum(nearest, self._reach(zone[~drawn]))
        return inside

    def _bounds(self, zones: Ints) -> Floats:
        reach, bounds = self._reach(zones)[:, None], shapely.bounds(self.polygons[zones])
        square = np.hstack([self.centres[zones] - reach, self.centres[zones] + reach])
        return np.where(np.isnan(bounds), square, bounds)

    def _locate(self, xy: Floats, used: Ints) -> Ints:
        shapely.prepare(self.polygons[used])
        boxes = shapely.STRtree(shapely.box(*self._bounds(used).T))
        point, box = boxes.query(shapely.points(xy))
        inside, zone = self._holds(used[box], xy[point]), np.full(len(xy), -1)
        zone[point[inside]] = used[box[inside]]
        return zone

    def _even(self, zones: Ints, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Uniform places by rejection. A sliver that none hits keeps only its centre."""
        each = int(np.clip(_MOST_SPOTS // max(len(zones), 1), *_SPOTS_A_ZONE))
        zone, bounds = np.repeat(zones, each), np.repeat(self._bounds(zones), each, axis=0)
        xy = rng.uniform(bounds[:, :2], bounds[:, 2:])
        inside = self._holds(zone, xy)
        missed = np.setdiff1d(zones, zone[inside])
        return np.vstack([xy[inside], self.centres[missed]]), np.r_[zone[inside], missed]
