"""The small changes to a plan's units: another station, other hours, one more or one fewer."""

from collections.abc import Iterator

import numpy as np

from sim.arrays import Bools, Floats
from sim.duties import ALWAYS, Duty
from sim.edits import Edit, Formula, Judge, Move, edited, judge_by, least, open_sites
from sim.placement import Placement
from sim.rules import Rules

_CHOICES = 8
_EMPTIED = 1000  # More faults than any one edit can mend, so that no station loses its last unit.


def transfers(
    plan: Placement, rules: Rules, formula: Formula, sites: Floats, best: int
) -> list[list[Move]]:
    """For each station, the likely ways of giving up a unit so that another station gains one.

    `sites` is what `open_sites` gives.
    """
    staffing, groups = rules.staffing, [list[Move]() for _ in plan.sites]
    if not (staffing.pooled or staffing.more):
        return groups
    staff = staffing.of(plan)
    vehicles = {duty.vehicle for duties in staff for duty in duties}
    takers = {kind: _takers(plan, rules, formula, sites, kind, best) for kind in vehicles}
    missing = staffing.missing(staff, list(map(bool, staff))) if staffing.more < 0 else []
    for station, duties in enumerate(staff):
        may_spare = len(duties) > 1 or station >= len(staff) - rules.spare
        for duty in staffing.may_leave(station, staff):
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


def other_hours(plan: Placement, rules: Rules) -> Iterator[list[Move]]:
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
    plan: Placement, rules: Rules, formula: Formula, judge: Judge | None = None
) -> Placement | None:
    """Add, remove and reassign units, each where it is best, until the rules admit the plan.

    Gives None if they never do.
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
        plan = (judge or judge_by(formula))(trials.take(np.flatnonzero(left == left.min())))[0]
    return plan if rules.admits(plan) else None


def _losses_and_gains(
    plan: Placement, rules: Rules, formula: Formula, must_open: Bools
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
    plan: Placement, rules: Rules, formula: Formula, sites: Floats, vehicle: int, count: int
) -> list[tuple[int, int | None]]:
    """The stations that gain most from a further unit, and the best sites for a spare station."""
    units = np.array(plan.units)
    roomy = np.flatnonzero((units > 0) & (units < rules.capacity[list(plan.sites)])).tolist()
    if len(roomy) > count:
        fuller = edited(plan, [(Edit(n, gains=(Duty(vehicle),)),) for n in roomy], rules)
        roomy = [roomy[row] for row in least(formula.costs(fuller), count)]
    spare = [n for n in range(len(units) - rules.spare, len(units)) if not units[n]][:1]
    return [
        *((station, None) for station in roomy),
        *((station, site) for station in spare for site in least(sites[station], count)),
    ]
