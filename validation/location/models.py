"""The location models of Erkut, Ingolfsson and Erdoğan (2008), set covering and the p-center.

We correct two misprints of theirs. The weight in A6 is (1 - p) p^(k-1) and not (1 - p)^(k-1), and
B1 is a minimum and not a maximum. Their constraint 10 is one weak link for each site, and our cuts
are as tight as y <= x for each pair.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from sim.arrays import Bools, Floats
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.plans.constraints import Constraints
from sim.plans.moves import improve
from sim.plans.placement import Placement, Placements
from sim.system import System
from validation.hypercube.check import Period, solve_plan
from validation.location.benefit import Benefit
from validation.location.covering import cover_all, shortest_radius
from validation.location.program import Program
from validation.location.solver import Located, SolverLimits, any_plan, maximise

_MOST_ITERATIONS = 20
_BACKGROUND = 1e-3  # Points with less than this share of the mean weight have no measured call.


@dataclass(frozen=True)
class LocationCase:
    """What the models are asked. Exact solving is among the sites of the `shortlist` and those
    that an interchange over all sites picks."""

    system: System
    rules: Constraints
    period: Period
    standard: float
    deaths: Objective
    shortlist: Bools
    limits: SolverLimits

    @property
    def radius(self) -> float:
        """The typical drive that just meets the standard when every time is at its mean."""
        return float((self.standard - self.period.delay.mean()) / self.period.factor.mean())

    @cached_property
    def start(self) -> Placement:
        return any_plan(Program.of(self.rules), self.system.sites)

    @cached_property
    def busy_fraction(self) -> float:
        solution = solve_plan(self.system, self.start, self.period)[0]
        return float(np.average(solution.busy_fraction, weights=[u for u in self.start.units if u]))

    def values(self, survival: bool, random_times: bool) -> Floats:
        """By site and point, its share of the demand times the chance of being in time or alive."""
        objective = self.deaths if survival else Objective("late", self.standard)
        delay, factor, drive = self.period.delay, self.period.factor, self.system.travel
        if random_times:
            grid = np.linspace(0, np.sqrt(drive.max()), 300) ** 2
            loss = np.interp(
                drive, grid, [objective.loss(delay + x * factor, 0).mean() for x in grid]
            )
        else:
            loss = objective.loss(delay.mean() + drive * factor.mean(), 0)
        return np.asarray((1 - loss) * self.system.demand.share)


def solve(case: LocationCase, value: Floats, busy: float) -> Located:
    """Maximise a benefit with one busy fraction, starting from the plan that interchange finds."""
    rules, xy = case.rules, case.system.sites
    benefit = Benefit(value, np.full(len(xy), busy))
    guess = improve(case.start, rules, xy, benefit)[0]
    listed = case.shortlist | np.isin(np.arange(len(xy)), guess.sites)
    program = Program.of(replace(rules, allowed=rules.allowed & listed))
    located = Located(guess, benefit.of(guess), "heuristic")
    if case.limits.rounds:
        located = maximise(program, benefit, guess, xy, case.limits)
    return located if busy else replace(located, plan=_staffed(located.plan, program, case))


def p_median(case: LocationCase) -> Located:
    """Find the plan with the least mean drive."""
    drive, share = case.system.travel.astype(float), case.system.demand.share
    worst = drive.max(axis=0)
    located = solve(case, (worst - drive) * share, 0.0)
    mean = float(worst @ share) - located.objective
    return replace(
        located, objective=mean, gap=(located.gap or 0) * located.objective / max(mean, 1e-12)
    )


def p_center(case: LocationCase) -> Located:
    """Find the plan with the shortest longest drive, and among such plans a short mean drive."""
    rules, xy, share = case.rules, case.system.sites, case.system.demand.share
    measured = share > _BACKGROUND * share.mean()
    drive, share = case.system.travel[:, measured].astype(float), share[measured]
    listed = case.shortlist | np.isin(np.arange(len(xy)), case.start.sites)
    # The shortlist follows the demand's weight, and this model turns on its remotest points.
    remote = np.argsort(-drive[listed].min(axis=0), kind="stable")[: listed.sum() // 2]
    listed[np.where(rules.allowed[:, None], drive[:, remote], np.inf).argmin(axis=0)] = True
    program = Program.of(replace(rules, allowed=rules.allowed & listed))
    located = shortest_radius(program, drive, case.start, xy, case.limits)
    # Reaching a point at all is worth more than any saving in the mean.
    value = np.where(drive <= located.objective, 1 + share * (1 - drive / (1 + drive.max())), 0)
    plan = improve(located.plan, program.rules, xy, Benefit(value, np.zeros(len(xy))))[0]
    return replace(located, plan=_staffed(plan, program, case))


def iterated(case: LocationCase, value: Floats) -> Located:
    """Solve with the last plan's busy fractions until a plan comes up again, and keep the plan
    that is best under its own. A site without a station takes its nearest station's fraction."""
    rules, xy = case.rules, case.system.sites
    plan, seen = solve(case, value, case.busy_fraction).plan, dict[Placement, float]()
    while plan not in seen and len(seen) < _MOST_ITERATIONS:
        solution = solve_plan(case.system, plan, case.period)[0]
        staffed = np.array(plan.sites)[np.array(plan.units) > 0]
        nearest = np.linalg.norm(xy[:, None] - xy[staffed], axis=2).argmin(axis=1)
        seen[plan] = float((solution.dispatch * value[staffed]).sum())
        plan = improve(plan, rules, xy, Benefit(value, solution.busy_fraction[nearest]))[0]
    best = max(seen, key=seen.__getitem__)
    return Located(best, seen[best], "heuristic")


@dataclass(frozen=True)
class _FixedAllocation:
    """The mean drive if each station of `plan` kept its calls wherever it went."""

    plan: Placement
    drive: Floats

    def costs(self, plans: Placements) -> Floats:
        total = self.drive[np.arange(len(self.drive)), plans.sites].sum(axis=1)
        return np.where((plans.units == self.plan.units).all(axis=1), total, np.inf)

    def relocations(self, plan: Placement) -> Floats:
        return np.asarray(self.drive - self.drive[np.arange(len(self.drive)), plan.sites][:, None])


def jarvis(case: LocationCase) -> Located:
    """Locate-allocate, from the p-median. Its objective is the hypercube's mean drive."""
    system, plan, seen = case.system, p_median(case).plan, dict[Placement, float]()
    while plan not in seen and len(seen) < _MOST_ITERATIONS:
        solution = solve_plan(system, plan, case.period)[0]
        calls = np.zeros((len(plan.sites), len(system.demand)))
        calls[np.array(plan.units) > 0] = (
            solution.dispatch * system.demand.share / (1 - solution.all_busy)
        )
        allocation = _FixedAllocation(plan, calls @ system.travel.T)
        seen[plan] = float(allocation.costs(Placements.of([plan]))[0])
        plan = improve(plan, case.rules, system.sites, allocation)[0]
    best = min(seen, key=seen.__getitem__)
    return Located(best, seen[best], "heuristic")


def set_covering(case: LocationCase) -> Located:
    """Find the fewest stations that reach all demand within the standard, at mean times."""
    if case.radius <= 0:
        raise InputError(
            f"The mean delay before driving already exceeds the standard of {case.standard:g} min."
        )
    system = case.system
    return cover_all(
        system.travel <= case.radius, system.demand.share, case.rules, system.sites, case.limits
    )


def _staffed(plan: Placement, program: Program, case: LocationCase) -> Placement:
    """Models without busy units choose only sites, so the busiest get the most units.

    This minimises the sum of each site's workload squared over its units, within the rules.
    """
    rules = program.rules
    if not rules.fleet and not (np.ptp(rules.own_units) and (rules.most_moves or rules.add)):
        return plan
    sites = np.flatnonzero(program.counts(plan))
    nearest = case.system.travel[program.sites[sites]].argmin(axis=0)
    workload = np.bincount(nearest, case.system.demand.share, len(sites))
    most = int(program.bounds[1, -len(program.sites) :].max())
    saving = (workload[:, None] ** 2 / (np.arange(1, most) * np.arange(2, most + 1))).ravel()
    extra_units = sparse.kron(sparse.eye_array(len(sites)), np.ones((1, most - 1)))
    rows = sparse.block_array([[program.opened[sites], None], [program.units[sites], -extra_units]])
    result = program.solve(
        np.r_[np.zeros(program.size), -1e4 * saving], LinearConstraint(rows, 1, 1)
    )
    return plan if result.x is None else program.plan(result.x, case.system.sites)


MODELS: dict[str, Callable[[LocationCase], Located]] = {
    "set_covering": set_covering,
    "p_median": p_median,
    "p_center": p_center,
    "mclp": lambda case: solve(case, case.values(False, False), 0.0),
    "mslp": lambda case: solve(case, case.values(True, False), 0.0),
    "mclp_pr": lambda case: solve(case, case.values(False, True), 0.0),
    "mslp_pr": lambda case: solve(case, case.values(True, True), 0.0),
    "mexclp": lambda case: solve(case, case.values(False, False), case.busy_fraction),
    "mexslp": lambda case: solve(case, case.values(True, False), case.busy_fraction),
    "mexclp_pr": lambda case: iterated(case, case.values(False, True)),
    "mexslp_pr": lambda case: iterated(case, case.values(True, True)),
    "jarvis": jarvis,
}
