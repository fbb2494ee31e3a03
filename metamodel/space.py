"""Positions in continuous space, and the admissible plans that they stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from metamodel.features import PlanFeatures
from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled
from sim.placement import Placements
from sim.rules import Rules


@dataclass(frozen=True)
class PlanSpace:
    """A position is a list of (x, y) points: first the pointers, then the destinations.

    Each pointer picks the nearest station not yet picked: first those to close, then those to
    move. When every station may move, moves need no pointers. Each destination stands for the
    nearest site that is allowed and free: first for the moved stations, then for the added ones.
    """

    rules: Rules
    site_xy: Floats
    features: PlanFeatures

    @property
    def pointers(self) -> int:
        rules = self.rules
        some_stay = rules.close + rules.most_moves < len(rules.movable)
        return rules.close + rules.most_moves * some_stay

    @property
    def destinations(self) -> int:
        return self.rules.most_moves + self.rules.add

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        homes = self.site_xy[list(self.rules.current.sites)]
        sites = np.vstack([homes, self.site_xy[self.rules.allowed]])
        counts = [self.pointers, self.destinations]
        low = np.repeat([homes.min(axis=0), sites.min(axis=0)], counts, axis=0)
        high = np.repeat([homes.max(axis=0), sites.max(axis=0)], counts, axis=0)
        return low.ravel(), high.ravel()

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.site_xy)

    @cached_property
    def _fixed(self) -> tuple[Ints, Ints, Ints, int, int, int]:
        rules = self.rules
        units = rules.own_units if rules.fleet is None else np.ones_like(rules.own_units)
        return rules.homes, units, rules.movable, rules.close, rules.most_moves, self.pointers

    def decode(self, positions: Floats) -> Placements:
        """The plans for rows of coordinates. A fleet is shared out by each station's workload."""
        rules = self.rules
        points = np.ascontiguousarray(positions).reshape(len(positions), positions.shape[1] // 2, 2)
        nearest = self._tree.query(points)[1]
        sites, units = _place(
            points, nearest, self.site_xy, rules.allowed, rules.capacity, *self._fixed
        )
        plans = Placements(sites, units)
        if rules.fleet is None:
            return plans
        return self.features.staffed(plans, rules.fleet, rules.capacity)


@compiled
def _nearest(point: Floats, xy: Floats, usable: Bools) -> int:
    nearest, least = -1, np.inf
    for row in range(len(xy)):
        distance = (xy[row, 0] - point[0]) ** 2 + (xy[row, 1] - point[1]) ** 2
        if usable[row] and distance < least:
            nearest, least = row, distance
    return nearest


@compiled
def _travellers(pointers: Floats, homes_xy: Floats, movable: Ints, close: int, move: int) -> Ints:
    """The stations to close and then those to move: by pointer, and then in their own order."""
    picked = np.empty(close + move, np.int64)
    unpicked = np.ones(len(movable), np.bool_)
    for turn in range(len(picked)):
        row = (
            _nearest(pointers[turn], homes_xy, unpicked)
            if turn < len(pointers)
            else int(unpicked.argmax())
        )
        picked[turn], unpicked[row] = movable[row], False
    return picked


@compiled
def _place(  # noqa: PLR0917
    points: Floats,
    nearest: Ints,
    site_xy: Floats,
    allowed: Bools,
    capacity: Ints,
    homes: Ints,
    own_units: Ints,
    movable: Ints,
    close: int,
    move: int,
    pointers: int,
) -> tuple[Ints, Ints]:
    sites = np.empty((len(points), len(homes)), np.int64)
    units = np.empty((len(points), len(homes)), np.int64)
    movable_xy = np.empty((len(movable), 2))
    for row in range(len(movable)):
        movable_xy[row, 0], movable_xy[row, 1] = (
            site_xy[homes[movable[row]], 0],
            site_xy[homes[movable[row]], 1],
        )
    destinations = points.shape[1] - pointers
    for row in range(len(points)):
        picked = _travellers(points[row, :pointers], movable_xy, movable, close, move)
        # A station's own site stays taken until its turn, so that it always has somewhere to go.
        free = allowed.copy()
        for station in range(len(homes)):
            sites[row, station], units[row, station] = homes[station], own_units[station]
            if homes[station] >= 0:
                free[homes[station]] = False
        for station in picked[:close]:
            units[row, station], free[homes[station]] = 0, allowed[homes[station]]
        for turn in range(destinations):
            station = picked[close + turn] if turn < move else len(homes) - destinations + turn
            home, site = homes[station], nearest[row, pointers + turn]
            if home >= 0:
                free[home] = True
            if not free[site] or capacity[site] < units[row, station]:
                site = _nearest(
                    points[row, pointers + turn], site_xy, free & (capacity >= units[row, station])
                )
            if home >= 0:
                free[home] = allowed[home]
            sites[row, station], free[site] = site, False
    return sites, units
