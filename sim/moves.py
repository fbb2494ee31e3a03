"""The small changes that lead from one plan to its neighbours, and descent through them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sim.arrays import Floats
from sim.placement import Placement, Placements
from sim.rules import Rules


class Edit(NamedTuple):
    """Put a station at a site, and change its units by a number."""

    station: int
    site: int
    units: int = 0


Move = tuple[Edit, ...]
Judge = Callable[[Placements], tuple[Placement, float]]
"""Picks the best of some plans, and gives its cost."""

_MOST_PASSES = 15


class Formula(Protocol):
    """A quick estimate of plans' costs, which suggests moves."""

    def costs(self, plans: Placements) -> Floats: ...

    def relocations(self, plan: Placement) -> Floats:
        """Estimate what moving each station to each site would add to the cost."""


def improve(
    plan: Placement,
    rules: Rules,
    site_xy: Floats,
    formula: Formula,
    judge: Judge | None = None,
    *,
    best: int = 3,
    nearby: int = 0,
) -> tuple[Placement, float]:
    """Make good moves until none is left. The formula suggests them, and by default judges them."""

    def by_formula(plans: Placements) -> tuple[Placement, float]:
        costs = formula.costs(plans)
        return plans[int(costs.argmin())], float(costs.min())

    judge = judge or by_formula
    cost = judge(Placements.of([plan]))[1]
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


def applied(plan: Placement, moves: Sequence[Move], rules: Rules) -> Placements:
    """The admissible plans among those that the moves lead to."""
    sites, units = np.tile(plan.sites, (len(moves), 1)), np.tile(plan.units, (len(moves), 1))
    for row, move in enumerate(moves):
        for edit in move:
            sites[row, edit.station] = edit.site
            units[row, edit.station] += edit.units
    plans = Placements(sites, units)
    return plans.take(np.flatnonzero(rules.admitted(plans)))


def _moves_by_station(
    plan: Placement, rules: Rules, xy: Floats, formula: Formula, best: int, nearby: int
) -> list[list[Move]]:
    """For each station: its `best` relocations, its `nearby` sites, and its trades."""
    moved = rules.moved(Placements.of([plan]))[0]
    spent = moved.sum() >= rules.move
    groups = []
    for station, change in enumerate(_relocations(plan, rules, formula)):
        groups.append(
            []
            if spent and not (moved[station] or rules.fleet or rules.close)
            else _trades(plan, station, rules)
        )
        if spent and plan.sites[station] == rules.homes[station]:
            continue
        sites = _least(change, best)
        if nearby:
            sites += _least(
                np.where(np.isinf(change), np.inf, np.hypot(*(xy - xy[plan.sites[station]]).T)),
                nearby,
            )
        groups[station] += [(Edit(station, site),) for site in dict.fromkeys(sites)]

    # Once the moves are spent, another station can move only if a moved one goes home.
    for station in (
        np.flatnonzero(moved).tolist() if spent and rules.move < len(rules.movable) else ()
    ):
        home = Edit(station, int(rules.homes[station]))
        for base in applied(plan, [(home,)], rules):
            change = _relocations(base, rules, formula)
            for other in _least(change.min(axis=1), 2 * best):
                sites = [plan.sites[station], *_least(change[other], 2)]
                groups[station] += [(home, Edit(other, site)) for site in dict.fromkeys(sites)]
    return [group for group in groups if group]


def _relocations(plan: Placement, rules: Rules, formula: Formula) -> Floats:
    """The formula's ranking, with infinity for what the rules forbid."""
    units, free = np.array(plan.units), rules.allowed.copy()
    free[np.array(plan.sites)[units > 0]] = False
    change = np.where(free & (rules.capacity >= units[:, None]), formula.relocations(plan), np.inf)
    change[units == 0] = change[list(rules.keep)] = np.inf
    return change


def _least(values: Floats, count: int) -> list[int]:
    rows = np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
    return sorted(rows[np.isfinite(values[rows])].tolist())


def _trades(plan: Placement, station: int, rules: Rules) -> list[Move]:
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
        elif (
            other_units
            and (other > station or site != home)
            and rules.kinds[other] != rules.kinds[station]
        ):
            moves.append((Edit(station, other_site), Edit(other, site)))
        if other_units and units > 1 and rules.fleet:
            moves.append((Edit(station, site, -1), Edit(other, other_site, 1)))
    return moves
