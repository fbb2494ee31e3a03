"""The small changes that lead from one plan to its neighbours, and descent through them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sim.arrays import Floats
from sim.plan import Plan, Plans
from sim.rules import Rules


class Edit(NamedTuple):
    """Put a station at a site, and change its units by a number."""

    station: int
    site: int
    units: int = 0


Move = tuple[Edit, ...]
Judge = Callable[[Plans], tuple[Plan, float]]
"""Picks the best of some plans, and gives its cost."""

_MOST_PASSES = 15


class Formula(Protocol):
    def costs(self, plans: Plans) -> Floats: ...

    def relocations(self, plan: Plan) -> Floats:
        """By station and site: a number that ranks moving the one to the other, lowest first."""


def improve(
    plan: Plan,
    rules: Rules,
    site_xy: Floats,
    formula: Formula,
    judge: Judge | None = None,
    best: int = 3,
    nearby: int = 0,
) -> tuple[Plan, float]:
    """Make good moves until none is left. The formula suggests them, and by default judges them."""

    def by_formula(plans: Plans) -> tuple[Plan, float]:
        costs = formula.costs(plans)
        return plans[int(costs.argmin())], float(costs.min())

    judge = judge or by_formula
    cost = judge(Plans.of([plan]))[1]
    for _ in range(_MOST_PASSES):
        before = cost
        for moves in _moves_by_station(plan, rules, site_xy, formula, best, nearby):
            if len(neighbours := applied(plan, moves, rules)):
                trial, trial_cost = judge(neighbours)
                if trial_cost < cost:
                    plan, cost = trial, trial_cost
        if before - cost <= 1e-5 * abs(cost):
            break
    return plan, cost


def applied(plan: Plan, moves: Sequence[Move], rules: Rules) -> Plans:
    """The admissible plans among those that the moves lead to."""
    sites, units = np.tile(plan.sites, (len(moves), 1)), np.tile(plan.units, (len(moves), 1))
    for row, move in enumerate(moves):
        for edit in move:
            sites[row, edit.station] = edit.site
            units[row, edit.station] += edit.units
    plans = Plans(sites, units)
    return plans.take(np.flatnonzero(rules.admitted(plans)))


def _moves_by_station(
    plan: Plan, rules: Rules, xy: Floats, formula: Formula, best: int, nearby: int
) -> list[list[Move]]:
    """For each station: its `best` relocations by the formula, its `nearby` sites, and its trades."""
    homes = rules.homes.tolist()
    moved = rules.moved(Plans.of([plan]))[0]
    spent = moved.sum() >= rules.move
    groups = [_trades(plan, station, rules) for station in range(len(homes))]

    # Once the moves are spent, another station can move only if a moved one goes home.
    returns = [(Edit(station, homes[station]),) for station in np.flatnonzero(moved).tolist()]
    for first in [(), *(returns if spent and rules.move < len(rules.movable) else [])]:
        for base in applied(plan, [first], rules):
            change = formula.relocations(base)
            free = rules.allowed.copy()
            free[[site for site, _ in base.layout]] = False
            for station, units in enumerate(base.units):
                fixed = spent and not first and base.sites[station] == homes[station]
                if not units or fixed or station in rules.keep:
                    continue
                usable = np.flatnonzero(free & (rules.capacity >= units))
                picks = _least(change[station, usable], best)
                if first:
                    groups[first[0].station].append(
                        (*first, Edit(station, plan.sites[first[0].station]))
                    )
                elif nearby:
                    picks += _least(np.hypot(*(xy[usable] - xy[base.sites[station]]).T), nearby)
                groups[first[0].station if first else station] += [
                    (*first, Edit(station, int(usable[pick]))) for pick in dict.fromkeys(picks)
                ]
    return [group for group in groups if group]


def _least(values: Floats, count: int) -> list[int]:
    if len(values) <= count:
        return list(range(len(values)))
    return sorted(np.argpartition(values, count)[:count].tolist())


def _trades(plan: Plan, station: int, rules: Rules) -> list[Move]:
    """Going home, and trading a site, a unit or a closure with another station."""
    site, units, home = plan.sites[station], plan.units[station], int(rules.homes[station])
    if not units:
        return []
    moves: list[Move] = [(Edit(station, home),)] if home not in (site, -1) else []
    own_units = rules.own_units.tolist()
    for other, (other_site, other_units) in enumerate(zip(plan.sites, plan.units, strict=True)):
        if other == station:
            continue
        if not other_units and home >= 0:
            closing, staff = Edit(station, home, -units), units if rules.fleet else own_units[other]
            moves += [(closing, Edit(other, where, staff)) for where in (other_site, site)]
        elif other_units and other > station and rules.kinds[other] != rules.kinds[station]:
            moves.append((Edit(station, other_site), Edit(other, site)))
        if other_units and units > 1 and rules.fleet:
            moves.append((Edit(station, site, -1), Edit(other, other_site, 1)))
    return moves
