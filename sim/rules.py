"""What a planner allows: the constraints that samplers, searches and baselines all honour."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.placement import Placement, Placements

UNLIMITED = 10**6


@dataclass(frozen=True)
class Rules:
    """Move at most `move` of today's stations, add exactly `add` and close exactly `close`.

    Plans list today's stations first, in their order, and then the added ones. A closed station
    keeps its site and has no units. Stations in `keep` neither move nor close. A station may go
    only to a site that is `allowed`, but may always stay where it is.

    Stations keep their units, and added ones get `new_units`, unless `fleet` is set: then that
    many units are shared out, at least one to each open station. `capacity` limits each site.

    Stations can stand in for each other only if they have the same number in `crews`. Of each
    group in `one_of`, a station must stay open.
    """

    current: Placement
    allowed: Bools
    capacity: Ints
    move: int
    add: int = 0
    close: int = 0
    keep: tuple[int, ...] = ()
    new_units: int = 1
    fleet: int | None = None
    crews: tuple[int, ...] = ()
    one_of: tuple[tuple[int, ...], ...] = ()

    @property
    def stations(self) -> int:
        """How many stations are open in every admissible plan."""
        return len(self.current.sites) + self.add - self.close

    @cached_property
    def movable(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.current.sites)), self.keep)

    @property
    def most_moves(self) -> int:
        return min(self.move, len(self.movable) - self.close)

    @cached_property
    def homes(self) -> Ints:
        """Each station's site today, and -1 for the added ones."""
        return np.array(self.current.sites + (-1,) * self.add)

    @cached_property
    def own_units(self) -> Ints:
        """Each station's units when no fleet is shared out."""
        return np.array(self.current.units + (self.new_units,) * self.add)

    @cached_property
    def kinds(self) -> Ints:
        """A number for each station, equal for those that can stand in for each other."""
        crews = np.array(self.crews) if self.crews else np.zeros(len(self.homes), np.int64)
        units = self.own_units if self.fleet is None else 0
        return np.unique(crews * (UNLIMITED + 1) + units, return_inverse=True)[1]

    @property
    def everyone(self) -> Placement:
        """Today's plan with the added stations too, standing for now at the first site."""
        return Placement.of(np.where(self.homes < 0, self.homes[0], self.homes), self.own_units)

    @property
    def may_stay(self) -> bool:
        """Whether changing nothing answers the question."""
        return not (self.add or self.close) and self.admits(self.current)

    def moved(self, plans: Placements) -> Bools:
        return np.asarray((plans.sites != self.homes) & (self.homes >= 0) & (plans.units > 0))

    def admits(self, plan: Placement) -> bool:
        return len(plan.sites) == len(self.homes) and bool(self.admitted(Placements.of([plan]))[0])

    def admitted(self, plans: Placements) -> Bools:
        sites, units = plans.sites, plans.units
        staffed, at_home = units > 0, sites == self.homes
        occupied = np.sort(np.where(staffed, sites, -1 - np.arange(sites.shape[1])), axis=1)
        if self.fleet is None:
            right_units = ((units == self.own_units) | ~staffed).all(axis=1)
        else:
            right_units = (units.sum(axis=1) == self.fleet) & (units >= 0).all(axis=1)
        for group in self.one_of:
            right_units &= staffed[:, list(group)].any(axis=1)
        return np.asarray(
            right_units
            & (staffed.sum(axis=1) == self.stations)
            & (sites >= 0).all(axis=1)
            & (staffed | at_home).all(axis=1)
            & (staffed & at_home)[:, list(self.keep)].all(axis=1)
            & (self.moved(plans).sum(axis=1) <= self.move)
            & (at_home | self.allowed[sites]).all(axis=1)
            & (units <= self.capacity[sites]).all(axis=1)
            & (np.diff(occupied, axis=1) != 0).all(axis=1)
        )

    def matched(self, sites: Ints, units: Ints, kinds: Ints, site_xy: Floats) -> Placement:
        """Label open stations as today's or added ones: fewest moves first, then least distance."""
        order = np.flatnonzero(units)[np.argsort(sites[units > 0], kind="stable")]
        sites, units = sites[order], units[order]
        homes, today = self.homes, self.homes >= 0
        km = cdist(site_xy[homes], site_xy[sites]) * today[:, None]
        a_move = 1e5  # Dearer than any sum of distances, and far cheaper than breaking a rule.
        elsewhere = homes[:, None] != sites
        cost = km + a_move * (elsewhere & today[:, None])
        broken = elsewhere & (
            np.isin(np.arange(len(homes)), self.keep)[:, None] | ~self.allowed[sites]
        )
        broken |= self.kinds[:, None] != kinds[order]
        cannot_close = ~np.isin(np.arange(len(homes)), self.movable)
        closing = np.repeat(cannot_close[:, None], len(homes) - len(sites), axis=1)
        _, column = linear_sum_assignment(np.hstack([cost + 1e9 * broken, 1e9 * closing]))
        stays_open = column < len(sites)
        column = np.minimum(column, len(sites) - 1)
        return Placement.of(np.where(stays_open, sites[column], homes), units[column] * stays_open)

    @property
    def obstacle(self) -> str | None:
        """Why no station can move to a new site, if that is so."""
        if not self.move:
            return "[plan] move is 0"
        if not len(self.movable):
            return "every station is in [plan] keep"
        if not self._free_sites.any():
            return "no free site is listed, or outside the areas to avoid"
        units = 1 if self.fleet else int(self.own_units[self.movable].min())
        if (room := int(self.capacity[self._free_sites].max())) < units:
            return (
                f"no site has room: the largest holds {room}, and a station needs at least {units}"
            )
        return None

    @property
    def _free_sites(self) -> Bools:
        return self.allowed & ~np.isin(np.arange(len(self.allowed)), self.current.sites)

    def _fewest_with_every_type(self) -> int:
        """The fewest of today's stations that include those to keep and one of each group."""
        groups = [set(group) for group in self.one_of if not set(group) & set(self.keep)]
        kinds = {tuple(station in group for group in groups) for station in self.movable}
        return len(self.keep) + next(
            count
            for count in range(len(groups) + 1)
            for chosen in itertools.combinations(kinds, count)
            if sum(map(any, zip(*chosen, strict=True))) == len(groups)
        )

    def check(self) -> None:
        """Refuse a question that no plan can answer, saying which requirement fails."""
        today = len(self.current.sites)
        if self.close > len(self.movable) or self.close >= today + self.add:
            raise InputError(
                f"[plan] close = {self.close} cannot be met: there are {today} stations, "
                f"{len(self.keep)} of them are in keep, and one station must remain."
            )
        if (needed := self._fewest_with_every_type()) > today - self.close:
            raise InputError(
                f"[plan] close = {self.close} cannot be met: a vehicle type would be left with "
                f"none. To keep one of each type{', and the stations in keep' * bool(self.keep)}, "
                f"{needed} of the {today} stations must stay open."
            )
        free = self._free_sites & (self.capacity >= (1 if self.fleet else self.new_units))
        if free.sum() < self.add:
            raise InputError(
                f"[plan] add = {self.add} cannot be met: only {free.sum()} free sites are allowed "
                "and have room. List more sites, or avoid fewer areas."
            )
        if self.fleet is None:
            return
        if self.fleet < self.stations:
            raise InputError(
                f"[plan] fleet = {self.fleet} cannot staff {self.stations} stations with a unit "
                f"each. Raise it, or raise close by {self.stations - self.fleet}."
            )
        home = self.capacity[list(self.current.sites)]
        staying = np.sort(home[self.movable])[self.close + self.most_moves :]
        leaving = np.sort(home[self.movable])[: self.close + self.most_moves]
        open_to_all = np.sort(np.r_[leaving, self.capacity[free]])[::-1]
        room = home[list(self.keep)].sum() + staying.sum()
        room += open_to_all[: self.most_moves + self.add].sum()
        if room < self.fleet:
            raise InputError(
                f"[plan] fleet = {self.fleet} cannot be met: the capacities of the best "
                f"{self.stations} stations add up to {room}."
            )
