"""The small changes that lead from one plan to its neighbours, and descent through them."""

from collections import Counter
from itertools import chain

import numpy as np

from sim.arrays import Floats
from sim.edits import Edit, Formula, Move, applied, edited, least, open_sites
from sim.placement import Placement, Placements
from sim.rules import Rules
from sim.unit_moves import other_hours, transfers

_MOST_PASSES = 30
_SETTLED = 1e-4


def improve(
    plan: Placement, rules: Rules, site_xy: Floats, formula: Formula
) -> tuple[Placement, float]:
    """Make the moves that lower a formula, the best first, until none is left."""
    cost = float(formula.costs(Placements.of([plan]))[0])
    for _ in range(_MOST_PASSES):
        before, moves = cost, likely_moves(plan, rules, site_xy, formula, 3, 0)
        while moves:
            trials = edited(plan, moves, rules)
            costs = formula.costs(trials)
            rows = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < cost)]
            if not (len(rows) and len(rows := rows[rules.admitted(trials.take(rows))])):
                break
            plan, cost = trials[rows[0]], float(costs[rows[0]])
            moves = [moves[row] for row in rows[1:] if apart(moves[row], moves[rows[0]])]
        if before - cost <= _SETTLED * abs(cost):
            break
    return plan, cost


def apart(one: Move, other: Move) -> bool:
    """Whether two moves have no station in common."""
    return all(a.station != b.station for a in one for b in other)


def likely_moves(
    plan: Placement, rules: Rules, xy: Floats, formula: Formula, best: int, nearby: int
) -> list[Move]:
    """Other hours for units, and for each station its `best` relocations, its `nearby` sites, its
    trades and its transfers. Some may break a rule."""
    groups = _moves_by_station(plan, rules, xy, formula, best, nearby)
    return list(dict.fromkeys(chain(*other_hours(plan, rules), *groups)))


def _moves_by_station(
    plan: Placement, rules: Rules, xy: Floats, formula: Formula, best: int, nearby: int
) -> list[list[Move]]:
    moved, changes = rules.moved(Placements.of([plan]))[0], open_sites(plan, rules, formula)
    spent, groups = moved.sum() >= rules.move, transfers(plan, rules, formula, changes, best)
    for station in np.flatnonzero(plan.units).tolist():
        if not spent or moved[station] or rules.close:
            groups[station] += _trades(plan, station, rules)
        if spent and plan.sites[station] == rules.homes[station]:
            continue
        change = changes[station]
        sites = least(change, best)
        if nearby:
            km = np.hypot(*(xy - xy[plan.sites[station]]).T)
            sites += least(np.where(np.isinf(change), np.inf, km), nearby)
        groups[station] += [(Edit(station, site),) for site in dict.fromkeys(sites)]

    # Once the moves are spent, another station can move only if a moved one goes home.
    for station in (
        np.flatnonzero(moved).tolist() if spent and rules.move < len(rules.movable) else ()
    ):
        home = Edit(station, int(rules.homes[station]))
        for base in applied(plan, [(home,)], rules):
            change = open_sites(base, rules, formula)
            for other in least(change.min(axis=1), 2 * best):
                sites = [plan.sites[station], *least(change[other], 2)]
                groups[station] += [(home, Edit(other, site)) for site in dict.fromkeys(sites)]
    return groups


def _trades(plan: Placement, station: int, rules: Rules) -> list[Move]:
    """Going home, and trading a site or a closure with another station."""
    site, home, staffing = plan.sites[station], int(rules.homes[station]), rules.staffing
    moves: list[Move] = [(Edit(station, home),)] if home not in (site, -1) else []
    kinds, duties = rules.kinds.tolist(), staffing.of(plan)[station]
    for other, (other_site, other_units) in enumerate(zip(plan.sites, plan.units, strict=True)):
        if not other_units and min(home, rules.homes[other]) >= 0:
            gains = duties
            if not staffing.pooled:
                added = Counter(duties) - Counter(staffing.own[station])
                gains = (*staffing.own[other], *added.elements())
            closing = Edit(station, loses=duties)
            moves += [(closing, Edit(other, where, gains)) for where in (other_site, site)]
        elif other_units and (other > station or site != home) and kinds[other] != kinds[station]:
            moves.append((Edit(station, other_site), Edit(other, site)))
    return moves
