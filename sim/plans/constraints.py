"""What a planner allows: the constraints that samplers, searches and baselines all honour."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.model.operations import Crew
from sim.plans.costs import Spending
from sim.plans.duties import Duty, Staff
from sim.plans.placement import Placement, Placements
from sim.plans.shifts import RosterRules
from sim.plans.staffing import Staffing

UNLIMITED = 10**6


@dataclass(frozen=True)
class Constraints:
    """Move at most `move` of today's stations, add exactly `add` and close exactly `close`.

    Plans list today's stations first, in their order, and then the added ones. A closed station
    keeps its site and has no units. Stations in `keep` neither move nor close. A station may go
    only to a site that is `allowed`, but may always stay where it is.

    Stations keep their units, and added ones get `new_units`, unless `fleet` is set: then that
    many units are shared out, at least one to each open station. `capacity` limits each site.

    Stations can stand in for each other only if they have the same number in `crews`. Of each
    group in `one_of`, a station must stay open.

    The stations that close include those to `shut`, and those that move include those that must
    `leave`; the sites of both have no capacity. After the added stations come `spare` ones, which
    may open or not. `unit_rules` widen the choice of units, and `spending` may hold a budget.
    A `roster` takes the place of the rules on units. Samplers and the analytical models take rules
    without these last four.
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
    shut: tuple[int, ...] = field(default=(), kw_only=True)
    leave: tuple[int, ...] = field(default=(), kw_only=True)
    spare: int = field(default=0, kw_only=True)
    unit_rules: Staffing | None = field(default=None, kw_only=True)
    spending: Spending | None = field(default=None, kw_only=True)
    roster: RosterRules | None = field(default=None, kw_only=True)

    @property
    def stations(self) -> int:
        """How many stations are open in every admissible plan, without the spare ones."""
        return len(self.current.sites) + self.add - self.close

    @cached_property
    def movable(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.current.sites)), self.keep)

    @property
    def most_moves(self) -> int:
        return min(self.move, len(self.movable) - self.close)

    @cached_property
    def homes(self) -> Ints:
        """Each station's site today, and -1 for the added and spare ones."""
        return np.array(self.current.sites + (-1,) * (self.add + self.spare), np.int64)

    @cached_property
    def parked(self) -> Ints:
        """The site that each station keeps while it is not open."""
        return np.maximum(self.homes, 0)

    @cached_property
    def own_units(self) -> Ints:
        """Each station's units when no fleet is shared out."""
        return np.array(self.current.units + (self.new_units,) * self.add + (0,) * self.spare)

    @cached_property
    def staffing(self) -> Staffing:
        """The rules on units: those given, or else what `fleet` and `new_units` come to."""
        units = self.padded(self.current).units if self.fleet else self.own_units.tolist()
        return self.unit_rules or Staffing(
            crews=(Crew(),) * len(units),
            own=tuple((Duty(),) * count for count in units),
            more=self.fleet - sum(units) if self.fleet else 0,
            pooled=bool(self.fleet),
        )

    @cached_property
    def kinds(self) -> Ints:
        """A number for each station, equal for those that can stand in for each other."""
        crews = np.array(self.crews) if self.crews else np.zeros(len(self.homes), np.int64)
        units = 0 if self.staffing.pooled else self.own_units
        return np.unique(crews * (UNLIMITED + 1) + units, return_inverse=True)[1]

    @property
    def everyone(self) -> Placement:
        """Today's plan with the added stations too, standing for now at the first site."""
        return Placement.of(self.parked, self.own_units)

    @property
    def unchanged(self) -> Placement:
        """Today's plan, with a place for each station that could be opened."""
        return self.padded(self.current)

    @property
    def may_stay(self) -> bool:
        """Whether changing nothing answers the question."""
        return self.admits(self.unchanged)

    def padded(self, plan: Placement) -> Placement:
        """A plan that lacks the last stations, with those not open."""
        more = len(self.homes) - len(plan.sites)
        staff = plan.staff and plan.staff + ((),) * more
        return replace(
            plan, sites=plan.sites + (0,) * more, units=plan.units + (0,) * more, staff=staff
        )

    def cut(self, plan: Placement) -> Placement:
        """A plan without the spare stations that these rules have no place for."""
        count = len(self.homes)
        staff = plan.staff and self.staffing.stated(plan.staff[:count])
        return Placement.of(plan.sites[:count], plan.units[:count], staff)

    def with_spare(self, spare: int) -> "Constraints":
        """The same rules with fewer spare stations."""
        count, staffing = len(self.homes) - self.spare + spare, self.staffing
        units = replace(staffing, crews=staffing.crews[:count], own=staffing.own[:count])
        return replace(self, spare=spare, crews=self.crews[:count], unit_rules=units)

    def with_more(self, units: int) -> "Constraints":
        """The same rules for a service that gains this many units."""
        return replace(self, unit_rules=replace(self.staffing, more=units))

    def pooling(self, plan: Placement, fixed: tuple[int, ...] = ()) -> "Constraints":
        """The same rules for just this plan's units, which may go to any station but the `fixed`.

        Only the district that a station answers for then sets it apart from others.
        """
        staffing = self.staffing
        pooled = replace(staffing, own=staffing.of(plan), more=0, pooled=True, fixed=fixed)
        zones = tuple(crew.zone for crew in staffing.crews)
        return replace(self, unit_rules=pooled, crews=zones, one_of=())

    def moved(self, plans: Placements) -> Bools:
        return np.asarray((plans.sites != self.homes) & (self.homes >= 0) & (plans.units > 0))

    def extra_cost(self, plan: Placement) -> float:
        """How much more a year a plan costs than today's; nothing if there are no prices."""
        return self._yearly_cost(plan) - self._yearly_cost(self.unchanged)

    def _yearly_cost(self, plan: Placement) -> float:
        if not (spending := self.spending):
            return 0.0
        sites, is_open = np.array(plan.sites), np.array(plan.units) > 0
        old = self.homes >= 0
        replaced = min((old & ~is_open).sum(), (~old & is_open).sum())
        moves = int(((sites != self.homes) & old & is_open).sum() + replaced)
        return spending.prices.yearly(
            spending.by_site[sites[is_open]], self.staffing.of(plan), moves
        )

    def affords(self, plan: Placement) -> bool:
        budget = self.spending.budget if self.spending else None
        return budget is None or self.extra_cost(plan) <= budget + 0.005

    def admits(self, plan: Placement) -> bool:
        return len(plan.sites) == len(self.homes) and bool(self.admitted(Placements.of([plan]))[0])

    def admitted(self, plans: Placements) -> Bools:
        sites, units, today = plans.sites, plans.units, len(self.current.sites)
        staffed, at_home = units > 0, sites == self.homes
        occupied = np.sort(np.where(staffed, sites, -1 - np.arange(sites.shape[1])), axis=1)
        right: Bools = (
            (staffed[:, :today].sum(axis=1) == today - self.close)
            & staffed[:, [*self.leave, *range(today, today + self.add)]].all(axis=1)
            & ~staffed[:, list(self.shut)].any(axis=1)
            & ((sites >= 0) & (units >= 0)).all(axis=1)
            & (staffed | (sites == self.parked)).all(axis=1)
            & (staffed & at_home)[:, list(self.keep)].all(axis=1)
            & (self.moved(plans).sum(axis=1) <= self.move)
            & (at_home | self.allowed[sites] | ~staffed).all(axis=1)
            & (units <= self.capacity[sites]).all(axis=1)
            & (np.diff(occupied, axis=1) != 0).all(axis=1)
        )
        for group in self.one_of:
            right &= staffed[:, list(group)].any(axis=1)
        if rules := self.unit_rules:
            budgeted = self.spending and self.spending.budget is not None
            rows = np.flatnonzero(right)
            for row, counts in zip(rows.tolist(), units[rows].tolist(), strict=True):
                staff, each = plans.staff[row] if plans.staff else (), tuple(counts)
                allowed = (
                    self.roster.allows(staff or rules.usual(each))
                    if self.roster
                    else rules.allows(staff, each)
                )
                right[row] = allowed and (not budgeted or self.affords(plans[row]))
        elif self.fleet is None:
            right &= ((units == self.own_units) | ~staffed).all(axis=1)
        else:
            right &= units.sum(axis=1) == self.fleet
        return right

    def canonical(self, plan: Placement, site_xy: Floats) -> Placement:
        """The same units at the same sites, labelled so that fewest stations move, least far."""
        source = self._matching(np.array(plan.sites), np.array(plan.units), self.kinds, site_xy)
        old = self.staffing.of(plan)
        staff: Staff = tuple(old[number] if number >= 0 else () for number in source)
        sites = np.where(source >= 0, np.array(plan.sites)[source], self.parked)
        return Placement.of(sites, list(map(len, staff)), self.staffing.stated(staff))

    def matched(self, sites: Ints, units: Ints, kinds: Ints, site_xy: Floats) -> Placement:
        """The plan with stations of these kinds and units at these sites."""
        source = self._matching(sites, units, kinds, site_xy)
        found = source >= 0
        return Placement.of(np.where(found, sites[source], self.parked), units[source] * found)

    def _matching(self, sites: Ints, units: Ints, kinds: Ints, site_xy: Floats) -> Ints:
        """Which of the open stations each of ours is, or -1: fewest moves, then least distance."""
        order = np.flatnonzero(units)[np.argsort(sites[units > 0], kind="stable")]
        sites, homes, today = sites[order], self.homes, self.homes >= 0
        number = np.arange(len(homes))
        km = cdist(site_xy[homes], site_xy[sites]) * today[:, None]
        a_move = 1e5  # Dearer than any sum of distances, and far cheaper than breaking a rule.
        elsewhere = homes[:, None] != sites
        cost = km + a_move * (elsewhere & today[:, None]) + 1e-3 * (number * ~today)[:, None]
        broken = elsewhere & (np.isin(number, self.keep)[:, None] | ~self.allowed[sites])
        broken |= (self.kinds[:, None] != kinds[order]) | np.isin(number, self.shut)[:, None]
        may_close = np.isin(number, np.setdiff1d(self.movable, self.leave))
        is_closure = np.arange(len(homes) - len(sites)) < self.close
        idle = np.where(
            is_closure, may_close[:, None], (number >= len(homes) - self.spare)[:, None]
        )
        _, column = linear_sum_assignment(np.hstack([cost + 1e9 * broken, 1e9 * ~idle]))
        return np.where(column < len(sites), order[np.minimum(column, len(sites) - 1)], -1)

    @property
    def obstacle(self) -> str | None:
        """Why no station can move to a new site, if that is so."""
        if not self.move:
            return "[plan] move is 0"
        if not len(self.movable):
            return "every station is in [plan] keep"
        if not self._free_sites.any():
            return "no free site is listed, or outside the areas to avoid"
        units = 1 if self.staffing.pooled else int(self.own_units[self.movable].min())
        if (room := int(self.capacity[self._free_sites].max())) < units:
            return (
                f"no site has room: the largest holds {room}, and a station needs at least {units}"
            )
        return None

    @property
    def tightest(self) -> str:
        """The rules that can leave a question without an answer, once `check` has passed it."""
        staffing, limits = self.staffing, []
        if self.spending and self.spending.budget is not None:
            limits.append("[costs] budget may not pay for the changes that are required")
        if staffing.more < 0:
            limits.append("add_units or fleet must leave a unit at each station, and of each type")
        if (self.capacity[self.capacity > 0] < UNLIMITED).any() or not limits:
            limits.append("the sites' capacity may leave no room for the units")
        return "; ".join(limits)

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
        if not today + self.add + self.spare:
            raise InputError(
                "The service has no stations yet. Say how many to place with [plan] add, or with "
                "[target] new_stations."
            )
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
        if len(self.leave) > today - len(self.keep) - self.close:
            raise InputError(
                f"[plan] must_move cannot be met: of the {today} stations, {self.close} close and "
                f"{len(self.keep)} are in keep."
            )
        for station in self.leave:
            units = 1 if self.fleet else self.own_units[station]
            if (self._free_sites & (self.capacity >= units)).sum() < len(self.leave) + self.add:
                raise InputError(
                    "[plan] must_move cannot be met: too few free sites are allowed and have room. "
                    "List more sites, or avoid fewer areas."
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
