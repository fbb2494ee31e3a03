"""The order in which to make a plan's changes, and the land that would do for its new sites.

The report lists the plan as steps. The few that bring about two thirds of its gain come first, and
then the rest. Within each group the cheapest kind comes first: reassign a unit, change hours, add a
unit, move or build. With costs, the order is by gain for the money. A step that does harm until
others are made waits for them, and so does one that would leave a station empty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optimize.decision import FIRST_STEPS_SHARE, NEARLY_AS_GOOD
from optimize.formula import QuickFormula
from optimize.question import SearchTask
from optimize.racing import EvaluationCache
from sim.arrays import Floats, Ints
from sim.plans.changes import Action, ActionKind, Edit, actions_of, edited
from sim.plans.constraints import Constraints
from sim.plans.moves import MANY_STATIONS, least, open_sites, scaled
from sim.plans.placement import Placement, Placements

Rank = tuple[float, ...]

CONFIRMED_STEPS = 12
"""So many of a plan's first steps get figures of their own."""

_FEW = 4
_SIMULATED = 8
_MOST_SITES = 200
_NEARBY_KM = 1.0


@dataclass(frozen=True)
class Order:
    """Each action's kind and the plan that it leaves. The `first` few bring most of the gain."""

    kinds: tuple[ActionKind, ...]
    plans: tuple[Placement, ...]
    first: int


def in_order(
    plan: Placement, task: SearchTask, formula: QuickFormula, runs: EvaluationCache
) -> Order:
    """Order a plan's actions: the few that bring most of its gain, and then the rest.

    Within each group the cheapest kind comes first, or with prices, the most gain for the money.
    An action that does harm until others are made waits for them.
    """
    rules, today = task.rules, task.rules.unchanged
    actions, most = (
        actions_of(plan, rules, task.space.site_xy),
        scaled(_SIMULATED, len(plan.sites), 2),
    )

    def score(plans: Placements) -> Floats:
        scores = runs.scores(list(plans), len(runs.streams)).mean(axis=1)
        return np.asarray(np.nan_to_num(scores, nan=1e9, posinf=1e9))

    def greedy(
        start: Placement, left: list[Action], rank: Callable[[Action, float, float], Rank]
    ) -> tuple[Action, Placement, float]:
        """The best next action by its rank, of its gain and cost, with its plan and gain."""
        plans = edited(start, [action.edits for action in left], rules)
        costs = [0.0] * len(plans)
        if rules.spending:
            costs = [rules.extra_cost(other) - rules.extra_cost(start) for other in plans]
        faults = awkward(plans, plan, rules)
        rows = np.flatnonzero(faults == faults.min()).tolist()
        if len(rows) > most:
            guess = formula.costs(Placements.of([start]))[0] - formula.costs(plans)
            rows.sort(key=lambda n: rank(left[n], np.nan_to_num(guess[n]), costs[n]))
        if len(kinds) >= CONFIRMED_STEPS and len(plan.sites) > MANY_STATIONS:
            return left[rows[0]], plans[rows[0]], 0.0
        rows = rows[:most]
        before, *after = score(
            Placements.join([Placements.of([start]), plans.take(np.array(rows))])
        )
        gains = dict(zip(rows, before - np.array(after), strict=True))
        row = min(rows, key=lambda n: rank(left[n], gains[n], costs[n]))
        return left[row], plans[row], gains[row]

    def cheapest(action: Action, gain: float, cost: float) -> Rank:
        if gain <= 0:
            return 2, 0, -gain
        return (1, 0, -gain / cost) if cost > 0 else (0, action.tier, -gain)

    few, rest, at, kinds = list[Action](), list(actions), today, list[ActionKind]()
    whole = float(-np.diff(score(Placements.of([today, plan])))[0]) if sum(today.units) else 0.0
    wanted = FIRST_STEPS_SHARE * whole if len(actions) > 2 else 0
    while wanted > 0 and len(few) < _FEW and len(rest) > 1:
        action, at, gain = greedy(at, rest, lambda _, gain, __: (-gain,))
        few.append(rest.pop(rest.index(action)))
        wanted -= gain

    plans, first = [today], len(few)
    for group in (few, rest):
        while group:
            action, at, _ = greedy(plans[-1], group, cheapest)
            kinds.append(group.pop(group.index(action)).kind)
            plans.append(at)
    return Order(tuple(kinds), tuple(plans[1:]), first)


def awkward(steps: Placements, plan: Placement, rules: Constraints) -> Ints:
    """For each step on the way to a plan, how many stations it overfills, or leaves empty though
    they are to stay open."""
    staying = (rules.homes >= 0) & (np.array(plan.units) > 0)
    faults = (steps.units > rules.capacity[steps.sites]) | (staying & (steps.units == 0))
    return np.asarray(faults.sum(axis=1))


def nearly_as_good(plan: Placement, task: SearchTask, formula: QuickFormula) -> dict[int, Ints]:
    """For each station at a new site, the sites that are nearly as good by the quick formula."""
    rules, found = task.rules, {}
    choices, staff = open_sites(plan, rules, formula), rules.staffing.of(plan)
    for number in np.flatnonzero(
        (np.array(plan.sites) != rules.homes) & np.array(plan.units, bool)
    ):
        station, home = int(number), int(rules.homes[number])
        undone = Edit(station, home) if home >= 0 else Edit(station, loses=staff[station])
        sites = least(choices[station], _MOST_SITES)
        moves = [(), (undone,), *((Edit(station, site),) for site in sites)]
        here, without, *there = formula.costs(edited(plan, moves, rules))
        gain = without - here if np.isfinite(without) else here
        slack = np.multiply(NEARLY_AS_GOOD, [gain, here]).max()
        # Far from the site, the formula's errors are no longer alike.
        km = np.hypot(*(task.space.site_xy - task.space.site_xy[plan.sites[station]]).T)
        others = [km[site] for site, _ in plan.layout if site != plan.sites[station]]
        near = km[sites] <= max(min(others, default=np.inf), _NEARBY_KM)
        good = np.array(sites, np.int64)[near & (np.array(there) <= here + slack)]
        found[station] = np.r_[plan.sites[station], good]
    return found
