"""Edits to a plan, and the plans that they lead to."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sim.arrays import Floats
from sim.duties import Duties, Staff
from sim.placement import Placement, Placements
from sim.rules import Rules


class Edit(NamedTuple):
    """Put a station at a site, unless that is None, and give it or take from it some units."""

    station: int
    site: int | None = None
    gains: Duties = ()
    loses: Duties = ()


Move = tuple[Edit, ...]
Judge = Callable[[Placements], tuple[Placement, float]]
"""Picks the best of some plans, and gives its cost."""


class Formula(Protocol):
    """A quick estimate of plans' costs, which suggests moves."""

    def costs(self, plans: Placements) -> Floats: ...

    def relocations(self, plan: Placement) -> Floats:
        """Estimate what moving each station to each site would add to the cost."""


def judge_by(formula: Formula) -> Judge:
    """The judge that goes by a formula."""

    def judge(plans: Placements) -> tuple[Placement, float]:
        costs = formula.costs(plans)
        return plans[int(costs.argmin())], float(costs.min())

    return judge


def edited(plan: Placement, moves: Sequence[Move], rules: Rules) -> Placements:
    """The plan that each move leads to. One that takes a unit which is not there does nothing."""
    sites, units = np.tile(plan.sites, (len(moves), 1)), np.tile(plan.units, (len(moves), 1))
    staff, before = [plan.staff] * len(moves), rules.staffing.of(plan)
    for row, move in enumerate(moves):
        if any(edit.gains or edit.loses for edit in move):
            if (after := _restaffed(before, move)) is None:
                continue
            staff[row], units[row] = rules.staffing.stated(after), list(map(len, after))
        for edit in move:
            if edit.site is not None:
                sites[row, edit.station] = edit.site
    return Placements(np.where(units > 0, sites, rules.parked), units).with_staff(staff)


def applied(plan: Placement, moves: Sequence[Move], rules: Rules) -> Placements:
    """The admissible plans among those that the moves lead to."""
    plans = edited(plan, moves, rules)
    return plans.take(np.flatnonzero(rules.admitted(plans)))


def least(values: Floats, count: int) -> list[int]:
    """The positions of the smallest finite values."""
    rows = np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
    return sorted(rows[np.isfinite(values[rows])].tolist())


def open_sites(plan: Placement, rules: Rules, formula: Formula) -> Floats:
    """What putting each station at each site would add to the cost; infinite where it may not."""
    units, free = np.array(plan.units), rules.allowed.copy()
    free[np.array(plan.sites)[units > 0]] = False
    room = rules.capacity >= np.maximum(units, 1)[:, None]
    change = np.where(free & room, formula.relocations(plan), np.inf)
    change[(units == 0) & (rules.homes >= 0)] = change[list(rules.keep)] = np.inf
    return change


def _restaffed(before: Staff, move: Move) -> Staff | None:
    staff = list(before)
    for edit in move:
        duties = [*staff[edit.station], *edit.gains]
        for duty in edit.loses:
            if duty not in duties:
                return None
            duties.remove(duty)
        staff[edit.station] = tuple(sorted(duties))
    return tuple(staff)
