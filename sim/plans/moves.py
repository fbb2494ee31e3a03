"""A plan's neighbours, by a move of a station or a unit, and descent through them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sim.arrays import Bools, Floats
from sim.plans.changes import Edit, Move, applied, edited
from sim.plans.constraints import Constraints
from sim.plans.duties import ALWAYS, Duty, Staff
from sim.plans.placement import Placement, Placements


class Formula(Protocol):
    """A quick estimate of plans' costs, which suggests moves."""

    def costs(self, plans: Placements) -> Floats: ...

    def relocations(self, plan: Placement) -> Floats:
        """Estimate what moving each station to each site would add to the cost."""


def least(values: Floats, count: int) -> list[int]:
    """The positions of the smallest finite values."""
    rows = np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
    return sorted(rows[np.isfinite(values[rows])].tolist())


def open_sites(plan: Placement, rules: Constraints, formula: Formula) -> Floats:
    """What putting each station at each site would add to the cost; infinite where it may not."""
    units, free = np.array(plan.units), rules.allowed.copy()
    free[np.array(plan.sites)[units > 0]] = False
    room = rules.capacity >= np.maximum(units, 1)[:, None]
    change = np.where(free & room, formula.relocations(plan), np.inf)
    change[(units == 0) & (rules.homes >= 0)] = change[list(rules.keep)] = np.inf
    return change


_MOST_PASSES = 30
_SETTLED = 1e-4
MANY_STATIONS = 24
"""With more, most moves do not bear on each other, and searches take short cuts."""

_NEIGHBOURS = 8  # The stations that a change at a site is taken to bear on.
_GOING_HOME = 4  # Of those that lose least by it.
_FAR = 2.0  # In distances from one station to the next.


def scaled(count: int, stations: int, fewest: int = 1) -> int:
    """A number of steps that each take longer with more stations, cut so that together they do
    not."""
    return max(round(count * min(MANY_STATIONS / max(stations, 1), 1)), min(fewest, count))


def improve(
    plan: Placement,
    rules: Constraints,
    site_xy: Floats,
    formula: Formula,
    nearby: int = 0,
    since: Placement | None = None,
) -> tuple[Placement, float]:
    """Make the moves that lower a formula, the best first, until none is left. Besides the sites
    that the formula suggests, each station tries so many `nearby`.

    In a large service, a pass tries only the stations near those that the last one changed (Bentley
    1992), and a last pass tries them all. Given the optimum `since` which the plan has changed,
    only the stations near those changes are ever tried.
    """
    cost, large = float(formula.costs(Placements.of([plan]))[0]), len(plan.sites) > MANY_STATIONS
    among = near_changes(plan, since, site_xy) if large and since else None
    for _ in range(_MOST_PASSES):
        start, before = plan, cost
        moves = likely_moves(
            plan, rules, site_xy, formula, 3 if among is None else 2, nearby, among=among
        )
        if large:  # A formula cannot tell such stations apart.
            staff = rules.staffing.of(plan)
            moves = [move for move in moves if not _trades_alike(move, plan, staff)]
        while moves:
            trials = edited(plan, moves, rules)
            costs = formula.costs(trials)
            rows = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < cost)]
            if not (len(rows) and len(rows := rows[rules.admitted(trials.take(rows))])):
                break
            moves, made = [moves[row] for row in rows], [moves[rows[0]]]
            best, cost = trials[rows[0]], float(costs[rows[0]])
            if large and len(far := far_apart(plan, moves, rules, site_xy)) > 1:
                together = applied(plan, [tuple(chain(*far))], rules)
                if len(together) and (lower := float(formula.costs(together)[0])) < cost:
                    best, cost, made = together[0], lower, far
            changed = {edit.station for move in made for edit in move}
            plan, moves = best, [m for m in moves if all(e.station not in changed for e in m)]
        settled = before - cost <= _SETTLED * abs(cost)
        if settled and (since or among is None):
            break
        among = near_changes(plan, start, site_xy) if large and not settled else None
    return plan, cost


def near_changes(plan: Placement, other: Placement, xy: Floats) -> Bools:
    """The stations of a plan that are nearest to where it differs from another."""
    sites = [site for site, _ in set(plan.layout) ^ set(other.layout)]
    near = np.array(plan.units) == 0
    km = np.where(near, np.inf, cdist(xy[sites], xy[list(plan.sites)]))
    near[np.argpartition(km, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]] = True
    return np.asarray(near)


def _trades_alike(move: Move, plan: Placement, staff: Staff) -> bool:
    """Whether two stations with the same units only trade sites."""
    one, other = move[0], move[-1]
    traded = (one.site, other.site) == (plan.sites[other.station], plan.sites[one.station])
    return traded and not (one.gains or one.loses) and staff[one.station] == staff[other.station]


def far_apart(plan: Placement, moves: Sequence[Move], rules: Constraints, xy: Floats) -> list[Move]:
    """The first move, and each later one whose sites are far from those of all that are taken, for
    as long as stations may still move."""
    stations = xy[[site for site, _ in plan.layout]]
    least_km = _FAR * float(np.median(KDTree(stations).query(stations, 2)[0][:, 1]))
    free = rules.move - int(rules.moved(Placements.of([plan])).sum())
    near, taken = np.zeros(len(xy), bool), list[Move]()
    for move in moves:
        sites = [plan.sites[edit.station] for edit in move]
        sites += [edit.site for edit in move if edit.site is not None]
        leaving = sum(
            e.site is not None and plan.sites[e.station] == rules.homes[e.station] for e in move
        )
        if not taken or (leaving <= free and not near[sites].any()):
            near |= (cdist(xy[sites], xy) <= least_km).any(axis=0)
            taken, free = [*taken, move], free - leaving
    return taken


def apart(one: Move, other: Move) -> bool:
    """Whether two moves have no station in common."""
    return all(a.station != b.station for a in one for b in other)


def likely_moves(
    plan: Placement,
    rules: Constraints,
    xy: Floats,
    formula: Formula,
    best: int,
    nearby: int,
    *,
    among: Bools | None = None,
) -> list[Move]:
    """Other hours for units, and for each station, or each `among` some, its `best` relocations,
    its `nearby` sites, its trades and its transfers. Some may break a rule."""
    among = np.ones(len(plan.sites), bool) if among is None else among
    moved, changes = rules.moved(Placements.of([plan]))[0], open_sites(plan, rules, formula)
    spent, groups = moved.sum() >= rules.move, transfers(plan, rules, formula, changes, best, among)
    staff, partners = rules.staffing.of(plan), _partners(plan, rules, xy)
    for station in np.flatnonzero(among * plan.units).tolist():
        if not spent or moved[station] or rules.close:
            groups[station] += _trades(
                plan, station, rules, staff, np.flatnonzero(partners[station]).tolist()
            )
        if spent and plan.sites[station] == rules.homes[station]:
            continue
        change = changes[station]
        sites = least(change, best)
        if nearby:
            km = np.hypot(*(xy - xy[plan.sites[station]]).T)
            sites += least(np.where(np.isinf(change), np.inf, km), nearby)
        groups[station] += [(Edit(station, site),) for site in dict.fromkeys(sites)]

    # Once the moves are spent, another station can move only if a moved one goes home.
    away = np.flatnonzero(moved).tolist() if spent and rules.move < len(rules.movable) else []
    going = scaled(_GOING_HOME, len(plan.sites), 2)
    if len(plan.sites) > MANY_STATIONS and len(away) > going:
        homeward = edited(plan, [(Edit(n, int(rules.homes[n])),) for n in away], rules)
        away = [away[row] for row in least(formula.costs(homeward), going)]
    for station in away:
        home = Edit(station, int(rules.homes[station]))
        for base in applied(plan, [(home,)], rules):
            change = open_sites(base, rules, formula)
            for other in least(change.min(axis=1), 2 * best):
                sites = [plan.sites[station], *least(change[other], 2)]
                groups[station] += [(home, Edit(other, site)) for site in dict.fromkeys(sites)]
    return list(dict.fromkeys(chain(*other_hours(plan, rules), *groups)))


def _partners(plan: Placement, rules: Constraints, xy: Floats) -> Bools:
    """For each station, the closed ones and the nearest of another kind."""
    closed, places = np.array(plan.units) == 0, xy[list(plan.sites)]
    km = np.where(closed | (rules.kinds[:, None] == rules.kinds), np.inf, cdist(places, places))
    last = min(scaled(2 * _NEIGHBOURS, len(km), 4), len(km)) - 1
    return np.asarray(closed | (np.isfinite(km) & (km <= np.partition(km, last)[:, [last]])))


def _trades(
    plan: Placement, station: int, rules: Constraints, staff: Staff, others: Sequence[int]
) -> list[Move]:
    """Going home, and trading a closure or a site with one of some other stations."""
    site, home, staffing = plan.sites[station], int(rules.homes[station]), rules.staffing
    moves: list[Move] = [(Edit(station, home),)] if home not in (site, -1) else []
    duties = staff[station]
    for other in others:
        other_site, other_units = plan.sites[other], plan.units[other]
        if not other_units and min(home, rules.homes[other]) >= 0:
            gains = duties
            if not staffing.pooled:
                added = Counter(duties) - Counter(staffing.own[station])
                gains = (*staffing.own[other], *added.elements())
            closing = Edit(station, loses=duties)
            moves += [(closing, Edit(other, where, gains)) for where in (other_site, site)]
        elif other_units and (other > station or site != home):
            moves.append((Edit(station, other_site), Edit(other, site)))
    return moves


_CHOICES = 8
_EMPTIED = 1000  # More faults than any one edit can mend, so that no station loses its last unit.


def transfers(
    plan: Placement,
    rules: Constraints,
    formula: Formula,
    sites: Floats,
    best: int,
    among: Bools | None = None,
) -> list[list[Move]]:
    """For each station, the likely ways of giving up a unit so that another station gains one.

    `sites` is what `open_sites` gives. Both stations are `among` those that are marked, if any are.
    """
    staffing, groups = rules.staffing, [list[Move]() for _ in plan.sites]
    if not (staffing.pooled or staffing.more):
        return groups
    staff = staffing.of(plan)
    vehicles = {duty.vehicle for duties in staff for duty in duties}
    takers = {
        kind: _takers(plan, rules, formula, sites, kind, best, among=among) for kind in vehicles
    }
    missing = staffing.missing(staff, list(map(bool, staff))) if staffing.more < 0 else []
    for station, duties in enumerate(staff):
        may_spare = len(duties) > 1 or station >= len(staff) - rules.spare
        for duty in staffing.may_leave(station, staff) if among is None or among[station] else ():
            giving, others = Edit(station, loses=(duty,)), takers[duty.vehicle]
            gains = [Edit(other, site, (duty,)) for other, site in others] * may_spare
            for home, lost in missing * may_spare:
                places = [(home, None)] if home >= 0 else others
                gains += [Edit(other, site, (lost,)) for other, site in places]
            groups[station] += [(giving, gain) for gain in dict.fromkeys(gains)]
            groups[station] += [
                (Edit(station, None, (swapped,), (duty,)), Edit(other, None, (duty,), (swapped,)))
                for other, _ in others
                for swapped in staffing.may_leave(other, staff)
                if swapped != duty and other != station
            ]
    return groups


def other_hours(plan: Placement, rules: Constraints) -> Iterator[list[Move]]:
    """For each unit, the other hours and vehicle types that it might have."""
    staffing = rules.staffing
    if not (staffing.retimed or (staffing.more and len(staffing.new) > 1)):
        return
    staff = staffing.of(plan)
    for station, duties in enumerate(staff):
        free = staffing.may_leave(station, staff) if staffing.more > 0 else []
        for duty in dict.fromkeys(duties):
            others = [*staffing.new] if duty in free and duty in staffing.new else []
            if staffing.retimed and duty.hours != ALWAYS:
                others += map(duty.later, range(-12, 12))
            choices = (other for other in dict.fromkeys(others) if other != duty)
            yield [(Edit(station, None, (other,), (duty,)),) for other in choices]


def completed(
    plan: Placement,
    rules: Constraints,
    formula: Formula,
    judge: Callable[[Placements], Placement] | None = None,
) -> Placement | None:
    """Add, remove and reassign units, each where it is best, until the rules admit the plan.

    The formula says where that is, unless there is a `judge`. Gives None if they never admit it.
    """
    plan, staffing = rules.padded(plan), rules.staffing
    must_open = np.array(plan.units) > 0
    must_open[len(must_open) - rules.spare :] = False

    def faults(trial: Placement) -> int:
        units = np.array(trial.units)
        over = np.maximum(units - rules.capacity[list(trial.sites)], 0).sum()
        wrong = staffing.faults(staffing.of(trial), (must_open | (units > 0)).tolist())
        return int(wrong + 2 * over + (must_open & (units == 0)).sum() * _EMPTIED)

    while (now := faults(plan)) > 0:
        losses, gains = _losses_and_gains(plan, rules, formula, must_open)
        for pairs in (False, True):
            moves = [(a, b) for a in losses for b in gains] if pairs else [*zip(losses + gains)]
            trials = edited(plan, moves, rules)
            left = np.array([faults(trial) + 0.5 * (not rules.affords(trial)) for trial in trials])
            if left.min(initial=now) < now:
                break
        else:
            return None
        trials = trials.take(np.flatnonzero(left == left.min()))
        plan = judge(trials) if judge else trials[int(formula.costs(trials).argmin())]
    return plan if rules.admits(plan) else None


def _losses_and_gains(
    plan: Placement, rules: Constraints, formula: Formula, must_open: Bools
) -> tuple[list[Edit], list[Edit]]:
    """Every unit that could go, and the likely places for one that is new or missing."""
    staffing, sites = rules.staffing, open_sites(plan, rules, formula)
    staff = staffing.of(plan)
    losses = [Edit(n, loses=(duty,)) for n, has in enumerate(staff) for duty in dict.fromkeys(has)]
    missing = staffing.missing(staff, (must_open | np.array(plan.units, bool)).tolist())
    loose = [*staffing.new[:: 1 + len(staffing.new) // 12], *(d for n, d in missing if n < 0)]
    gains = [Edit(home, None, (duty,)) for home, duty in missing if home >= 0]
    for vehicle in sorted({duty.vehicle for duty in loose}):
        places = _takers(plan, rules, formula, sites, vehicle, _CHOICES)
        gains += [
            Edit(station, site, (duty,))
            for duty in dict.fromkeys(loose)
            for station, site in places
            if duty.vehicle == vehicle
        ]
    return losses, gains


def _takers(
    plan: Placement,
    rules: Constraints,
    formula: Formula,
    sites: Floats,
    vehicle: int,
    count: int,
    *,
    among: Bools | None = None,
) -> list[tuple[int, int | None]]:
    """The stations that gain most from a further unit, and the best sites for a spare station."""
    units = np.array(plan.units)
    roomy = np.flatnonzero((units > 0) & (units < rules.capacity[list(plan.sites)])).tolist()
    roomy = [station for station in roomy if among is None or among[station]]
    if len(roomy) > count:
        fuller = edited(plan, [(Edit(n, gains=(Duty(vehicle),)),) for n in roomy], rules)
        roomy = [roomy[row] for row in least(formula.costs(fuller), count)]
    spare = [n for n in range(len(units) - rules.spare, len(units)) if not units[n]][:1]
    return [
        *((station, None) for station in roomy),
        *((station, site) for station in spare for site in least(sites[station], count)),
    ]
