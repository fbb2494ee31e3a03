"""Lesser forms of a plan: without one of its steps, without its idle ones, and with no building."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from optimize.decision import Criteria, Outlay, Worth
from optimize.local_search import descend
from optimize.ordering import Order, awkward
from optimize.question import SearchTask
from optimize.racing import EvaluationCache, Stage
from sim.arrays import Ints
from sim.model.operations import HOURS_A_WEEK
from sim.plans.changes import Action, Edit, Move, actions_of, edited
from sim.plans.moves import MANY_STATIONS, Formula, apart, far_apart, least
from sim.plans.placement import Placement, Placements

_HOSTS = 4
_FORMULA_ERROR = 2.0  # The formula drops a step only if it falls short by this factor.


@dataclass(frozen=True)
class Steps:
    """Takes a task's plans apart. If the fleet is `sized`, added units may be left out too."""

    task: SearchTask
    sized: bool

    def outlays(self, plan: Placement) -> list[Outlay]:
        """What each of a plan's steps takes."""
        return [outlay for outlay, _ in self._undone(plan)]

    def lesser(self, plan: Placement) -> list[tuple[Outlay, Placement]]:
        """Each step that the question does not force, and the plan without it."""
        allowed = self.allowed_beside(plan)
        return [(outlay, other) for outlay, other in self._undone(plan) if allowed(other)]

    def allowed_beside(self, plan: Placement) -> Callable[[Placement], bool]:
        """Whether another plan keeps the rules under which the search found this one."""
        rules, own = self.task.rules, self.task.around(plan).rules
        return lambda other: (
            own.admits(other) or (self.sized and rules.pooling(other).admits(other))
        )

    def way_to(self, plan: Placement) -> Order:
        """A plan's steps with the cheapest kinds first, which takes no simulation."""
        rules, plans = self.task.rules, [self.task.rules.unchanged]
        actions = sorted(actions_of(plan, rules, self.task.space.site_xy), key=lambda a: a.tier)
        kinds = []
        while actions:
            others = edited(plans[-1], [action.edits for action in actions], rules)
            row = int(awkward(others, plan, rules).argmin())
            kinds.append(actions.pop(row).kind)
            plans.append(others[row])
        return Order(tuple(kinds), tuple(plans[1:]), 0)

    def combined(self, one: Placement, other: Placement) -> Placement:
        """One plan with those of another's steps that leave its changed stations alone."""
        rules, xy = self.task.rules, self.task.space.site_xy
        own = tuple(edit for action in actions_of(one, rules, xy) for edit in action.edits)
        more = (a.edits for a in actions_of(other, rules, xy) if apart(a.edits, own))
        return replace(edited(one, [tuple(chain(*more))], rules)[0], posting=one.posting)

    def builds(self, plan: Placement) -> bool:
        """Whether a plan has a station at a new site."""
        return bool(np.any((self.task.rules.homes != plan.sites) & (np.array(plan.units) > 0)))

    def shortened(
        self, plan: Placement, formula: Formula, scale: float, criteria: Criteria, worth: Worth
    ) -> Placement:
        """Backward elimination of the steps that are too short, too many or plainly idle.

        A rise of one in the formula's cost is a loss of `scale` in the reader's units.
        """
        while lesser := self.lesser(plan):
            outlays, others = zip(*lesser, strict=True)
            here, *there = formula.costs(Placements.of([plan, *others]))
            loss = scale * np.nan_to_num(np.array(there) - here, nan=np.inf)
            hurdle = np.array([*map(worth.hurdle, outlays)])
            near, moves = ([*map(criteria.too_near, outlays)], [o.kind == "move" for o in outlays])
            long = criteria.excess_steps(outlays) > MANY_STATIONS
            if long and (fewer := self._halved(plan, np.argsort(loss - hurdle), others)) != plan:
                plan = fewer
                continue
            if any(near):
                row = near.index(True)
            elif criteria.excess_steps(self.outlays(plan)):
                row = int((loss - hurdle).argmin())
            elif (idle := moves & (_FORMULA_ERROR * loss < hurdle)).any():
                row = int(np.where(idle, loss, np.inf).argmin())
            else:
                break
            plan = others[row]
        return plan

    def _halved(self, plan: Placement, order: Ints, lesser: Sequence[Placement]) -> Placement:
        """The plan without the steps that the first half of its `lesser` plans lack, in an order,
        as far as they lie apart."""
        rules, xy = self.task.rules, self.task.space.site_xy
        undoing = [action.undoing for action in actions_of(plan, rules, xy)]
        move_to = dict(zip(edited(plan, undoing, rules), undoing, strict=True))
        moves = [move_to[replace(lesser[row], posting=None)] for row in order[: len(order) // 2]]
        fewer = edited(plan, [tuple(chain(*far_apart(plan, moves, rules, xy)))], rules)[0]
        return replace(fewer, posting=plan.posting) if self.allowed_beside(plan)(fewer) else plan

    def merit(self, plan: Placement, formula: Formula, scale: float, worth: Worth) -> float:
        """By the formula, what a plan gains less what its steps must be worth, plus a constant."""
        cost = float(formula.costs(Placements.of([plan]))[0])
        return -scale * cost - sum(map(worth.hurdle, self.outlays(plan)))

    def _undone(self, plan: Placement) -> list[tuple[Outlay, Placement]]:
        rules, xy = self.task.rules, self.task.space.site_xy
        actions, cost = actions_of(plan, rules, xy), rules.extra_cost(plan)

        def km(action: Action) -> float:
            if action.kind != "move" or action.edits[0].station in rules.leave:
                return np.inf
            return float(np.hypot(*(xy[action.edits[0].site] - xy[action.undoing[0].site])))

        def units(action: Action, other: Placement) -> float:
            if rules.roster and self.sized:
                new, old = (rules.roster.hours(rules.staffing.of(one)) for one in (plan, other))
                return max(new - old, 0) / HOURS_A_WEEK
            return max(sum(plan.units) - sum(other.units), 0) * (action.kind == "open")

        others = edited(plan, [action.undoing for action in actions], rules) if actions else ()
        return [
            (
                Outlay(
                    action.kind,
                    cost - rules.extra_cost(other),
                    km(action),
                    units(action, other),
                ),
                replace(other, posting=plan.posting),
            )
            for action, other in zip(actions, others, strict=True)
        ]


def without_buildings(
    plan: Placement, task: SearchTask, formula: Formula, runs: EvaluationCache
) -> Placement:
    """The best plan found with this plan's units, at today's stations alone.

    The units of each new building go home, or join one of the stations nearest to it. Joining
    leaves their own station empty, which the question may not allow.
    """
    rules, xy, homes = task.rules, task.space.site_xy, task.rules.homes.tolist()
    built = [n for n, site in enumerate(plan.sites) if plan.units[n] and site != homes[n]]
    homeless = [n for n in built if homes[n] < 0 or n in rules.leave]
    at = edited(plan, [tuple(Edit(n, homes[n]) for n in built if n not in homeless)], rules)[0]
    for station in sorted(built, key=lambda n: n not in homeless):
        duties, units = rules.staffing.of(at)[station], np.array(at.units)
        hosts = (rules.homes == at.sites) & (units > 0) & (np.arange(len(units)) != station)
        roomy = hosts & (units + len(duties) <= rules.capacity[list(at.sites)])
        km = np.hypot(*(xy[list(at.sites)] - xy[plan.sites[station]]).T)
        km[~(hosts if station in homeless and not roomy.any() else roomy)] = np.inf
        moves: list[Move] = [
            (Edit(station, loses=duties), Edit(host, gains=duties)) for host in least(km, _HOSTS)
        ]
        if moves:
            joined = runs.leading(list(edited(at, moves, rules)), Stage(8, 1))[0]
            if station in homeless or not runs.not_inferior(joined, [at], task.least_gain):
                at = joined
    if rules.admits(at):
        at = runs.select([at, descend(at, task.with_moves(0), formula)[0]])
    return replace(at, posting=plan.posting)
