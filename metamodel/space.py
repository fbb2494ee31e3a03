"""Positions in continuous space, and the admissible plans that they stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from metamodel.features import PlanFeatures
from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled
from sim.plans.constraints import Constraints
from sim.plans.placement import Placements


@dataclass(frozen=True)
class PlanSpace:
    """A position is a list of (x, y) points: first the pointers, then the destinations.

    Each pointer picks the nearest station not yet picked: first those to close, then those to
    move. When every station may move, moves need no pointers. Each destination stands for the
    nearest site that is allowed and free: first for the moved stations, then for the added ones.
    """

    rules: Constraints
    site_xy: Floats
    features: PlanFeatures

    @property
    def pointers(self) -> int:
        rules = self.rules
        some_stay = rules.close + rules.most_moves < len(rules.movable)
        return rules.close - len(rules.shut) + (rules.most_moves - len(rules.leave)) * some_stay

    @property
    def destinations(self) -> int:
        return self.rules.most_moves + self.rules.add

    @property
    def dimensions(self) -> int:
        return 2 * (self.pointers + self.destinations)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        homes = self.site_xy[list(self.rules.current.sites)]
        sites = np.vstack([homes, self.site_xy[self.rules.allowed]])
        homes = homes if len(homes) else sites
        counts = [self.pointers, self.destinations]
        low = np.repeat([homes.min(axis=0), sites.min(axis=0)], counts, axis=0)
        high = np.repeat([homes.max(axis=0), sites.max(axis=0)], counts, axis=0)
        return low.ravel(), high.ravel()

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.site_xy)

    @cached_property
    def _fixed(self) -> tuple[Ints, Ints, Ints, Ints, int, int]:
        rules = self.rules
        units = rules.own_units if rules.fleet is None else np.ones_like(rules.own_units)
        named = np.full(rules.close + rules.most_moves, -1)
        named[: len(rules.shut)] = rules.shut
        named[rules.close : rules.close + len(rules.leave)] = rules.leave
        free = np.setdiff1d(rules.movable, named)
        return rules.homes, units, free, named, rules.close, self.pointers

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
def _travellers(pointers: Floats, homes_xy: Floats, movable: Ints, named: Ints) -> Ints:
    """The stations to close and then those to move: `named`, by pointer, or in their own order."""
    picked, unpicked, used = named.copy(), np.ones(len(movable), np.bool_), 0
    for turn in range(len(picked)):
        if picked[turn] < 0:
            row = (
                _nearest(pointers[used], homes_xy, unpicked)
                if used < len(pointers)
                else int(unpicked.argmax())
            )
            picked[turn], unpicked[row], used = movable[row], False, used + 1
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
    named: Ints,
    close: int,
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
    destinations, move = points.shape[1] - pointers, len(named) - close
    for row in range(len(points)):
        picked = _travellers(points[row, :pointers], movable_xy, movable, named)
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
