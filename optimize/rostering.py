"""A week's roster: start from the usual two steps, and improve on the simulation.

Simulating one unit more and one fewer at each station, all week, shows what a unit is worth there
in every hour at once. That corrects the hourly formula around the best roster so far, the formula
proposes others, and those are raced. Last, the winner is raced against its neighbours.

1. The start is the two-step roster of Erdoğan, Erkut, Ingolfsson and Laporte. A formula gives what
   each further unit is worth in each hour, and an integer program chooses the shifts that cover
   most of that. The formula treats each hour as a steady state, with Erlang's delay probability for
   the fleet and his loss probability for each station.
2. One unit more, and one fewer, are simulated at each station for the whole week. Sorting the calls
   by hour shows what a unit is worth there in every hour at once, which corrects the formula.
3. Ruin and recreate searches the corrected formula, and its best rosters are raced on fresh calls.
   Steps 2 and 3 repeat until they gain nothing. Each change must gain half of `least_gain_percent`,
   and each further vehicle or start in the small hours a little more.
4. The winner is raced against the rosters in which one shift, or one station's, starts at another
   hour or moves. For a roster of a few shifts, some rosters that are two such moves away take part
   too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimize.call_losses import CallLosses
from optimize.decision import LARGE_SERVICE
from optimize.hourly_formula import HourlyFormula, Runs, offered_load
from optimize.question import SearchTask
from optimize.racing import EvaluationCache, Stage
from optimize.shift_search import ShiftSearch
from sim.arrays import Floats, Ints
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.standards import Standard, shortfall
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.model.calendar import WEEK
from sim.model.operations import HOURS_A_WEEK
from sim.plans.duties import Duty, Staff, by_hour, hours_of
from sim.plans.placement import Placement, Placements
from sim.plans.shifts import RosterRules, Shifts
from sim.workers import Workers
from validation.workload import Workload

_FEW_STREAMS = 8
_RIVALS, _WIDTH = 8, 80
_SMALL_WIDTH = 3200
"""Over the square of a roster's shifts, this is how many neighbours are raced if that is more. The
formula is at its worst for a small roster, and runs are at their cheapest."""
_TRIES, _TRIES_A_SHIFT = 200, 6
_BUSY_MARGIN = 0.003  # For the noise in a shift's simulated work.
_WEEKENDS_DIFFER = 0.06
"""Weekends get shifts of their own if their work differs from weekdays' by this share."""


@dataclass(frozen=True)
class WeekRoster:
    """A plan, and the shifts that its units work besides those that are kept."""

    plan: Placement
    shifts: Shifts


def weekends_differ(task: SearchTask, rules: RosterRules, seed: np.random.SeedSequence) -> bool:
    """Whether the work, or today's roster, is other at weekends than on weekdays."""
    runs = _runs(task, task.rules.unchanged, task.scorer.streams(seed, _FEW_STREAMS))
    load = offered_load(runs, rules.vehicle).reshape(7, 6, 4).mean(axis=2)
    gap = np.abs(load[:5].mean(axis=0) - load[5:].mean(axis=0)).mean()
    duty = np.array([rules.on_duty(duties) for duties in rules.today]).reshape(
        len(rules.today), 7, -1
    )
    return bool(gap > _WEEKENDS_DIFFER * load.mean() or np.ptp(duty, axis=1).any())


class Rosterer:
    """Finds rosters for a task, at any number of unit-hours. `rosters` has all that it has
    given."""

    def __init__(
        self, task: SearchTask, streams: int, seed: np.random.SeedSequence, workers: Workers
    ) -> None:
        assert task.rules.roster
        self.task, self.rules, self.seed, self.workers = task, task.rules.roster, seed, workers
        self.streams = task.scorer.streams(branch(seed, "exchange"), streams, workers)
        self.today, self.rosters = task.rules.unchanged, dict[Placement, Shifts]()
        self.rosters[self.today] = self.rules.todays_shifts
        self._weights = np.full(len(task.scorer.standards), 0.5)
        self._by_district = np.ones(task.scorer.system.demand.district.max() + 1)
        self._workloads, self._margin = dict[Placement, Workload](), _BUSY_MARGIN
        self._formula = self._tuned(self.today)
        # The streams that shape rosters flatter them, so others make the choice.
        fresh = task.scorer.streams(branch(seed, "selection"), 2 * streams, workers)
        self._fresh = EvaluationCache(task.scorer, fresh, workers)

    @property
    def step(self) -> float:
        """The unit-hours between one size of roster and the next."""
        shortest = min(self.rules.lengths) * len(self.rules.patterns[0])
        return shortest * max(round(0.02 * self.size(self.today) / shortest), 1)

    def size(self, plan: Placement) -> float:
        """A plan's unit-hours a week."""
        return self.rules.hours(self.task.rules.staffing.of(plan))

    def fewest_hours(self) -> float:
        """No roster with fewer unit-hours keeps the ceiling on utilisation."""
        work = self._formula.tables.load[self._formula.kind].sum()
        return float(work / self.rules.most_busy) if self.rules.most_busy else 0.0

    def too_busy(self, plan: Placement) -> float:
        """By how much a plan's busiest shift is over the ceiling."""
        if not self.rules.most_busy:
            return 0.0
        shifts = *self.rosters[plan], *self.rules.kept_shifts
        most = max(map(self._workload(plan).busy, shifts), default=0)
        return max(most - self.rules.most_busy + _BUSY_MARGIN * (plan != self.today), 0)

    def two_step(self, hours: float) -> Placement | None:
        """The usual roster for so many unit-hours, if it keeps the rules that need no
        simulation."""
        search = self._search(hours)
        return self._kept(search, search.two_step())

    def quick(self, start: Placement, hours: float, tries: float = 0.2) -> Placement | None:
        """A roster by the formula alone, from this share of the usual tries."""
        search = self._search(hours)
        tried = self._improved(search, [start], tries, "quick")
        return self._kept(search, min(tried, key=tried.__getitem__))

    def best(self, starts: Sequence[Placement], hours: float, rounds: int) -> Placement | None:
        """The best roster found in so many rounds of simulation, or None if none keeps the rules.

        The ceiling on utilisation may still be broken, by as little as was found.
        """
        firsts = [self.quick(start, hours, 0.5) for start in starts]
        firsts += [plan for plan in starts if plan != self.today and self.size(plan) <= hours]
        if not (plans := list(dict.fromkeys(filter(None, firsts)))):
            return None
        best, idle = self._select(plans), 0
        for number in range(rounds):
            self.workers.report("Improving the roster", number, rounds)
            self._formula = self._corrected(best)
            search = self._search(hours)
            found = [
                self._kept(search, s) for s in _varied(self._improved(search, [best], 1, number))
            ]
            before, best = best, self._select([best, *filter(None, found)])
            if found[0] and self.too_busy(found[0]):
                self._margin += min(self.too_busy(found[0]), 0.02)
            elif found[0] and not self._weigh_districts(found[0]):
                idle += best == before
            if idle > 1:
                break
        for number in range(3 * rounds):
            before, best = best, self._exchanged(best, hours, number)
            if best == before:
                break
        self.workers.report("Improving the roster", rounds, rounds)
        return best

    def sparing(self, stations: Sequence[int], hours: float, rounds: int) -> Placement | None:
        """The best roster found that leaves some stations as they are today."""
        rules = self.rules.sparing(stations)
        task = self.task.under(replace(self.task.rules, roster=rules))
        other = Rosterer(task, len(self.streams), self.seed, self.workers)
        if rules.hours(rules.kept) > hours or not (
            found := other.best([other.today], hours, rounds)
        ):
            return None
        theirs = (shift for shift in self.rules.todays_shifts if shift.station in stations)
        self.rosters.setdefault(found, (*other.rosters[found], *theirs))
        return None if other.too_busy(found) else found

    # What `optimize.sizing.for_targets` asks of a sizer.

    def series(self, plan: Placement, step: int) -> Iterator[Placement]:
        """Ever larger rosters, or ever smaller ones, for as long as the rules allow."""
        hours = self.size(plan)
        while hours < self.rules.unit_hours or step < 0:
            before, hours = self.size(plan), min(hours + step * self.step, self.rules.unit_hours)
            self._formula = self._tuned(plan) if self.task.scorer.standards else self._formula
            other = self.quick(plan, hours) if hours >= self.rules.hours(self.rules.kept) else None
            if other and self.too_busy(other):
                other = self.best([other], hours, 2)
            if not other or self.too_busy(other) or hours - before > 3 * self.step:
                return
            if self.size(other) != before:
                yield (plan := other)

    def polished(self, plan: Placement, spare: int | None = None) -> Placement | None:
        """The best roster found with no more unit-hours than this one."""
        found = self.best([plan], self.size(plan), 2)
        return None if found and self.too_busy(found) else found

    def ample(self, plan: Placement, standards: Sequence[Standard]) -> Placement:
        """Today's stations with so many units that more would change nothing."""
        busiest = self._workload(plan).taken.reshape(7, 4, 24, -1).mean(axis=(0, 2)).max(axis=0)
        today, staff = self.rules.today, []
        for station, (kept, room) in enumerate(zip(self.rules.kept, self._room, strict=True)):
            wanted = min(int(4 + 4 * busiest[station]) + len(today[station]), room - len(kept))
            staff.append(tuple(sorted(kept + (Duty(self.rules.vehicle),) * wanted)))
        return self._placed(tuple(staff))

    @property
    def _room(self) -> Ints:
        """The most units at each station."""
        room, fixed = self.task.rules.capacity[list(self.today.sites)], list(self.rules.fixed)
        room[fixed] = np.take(self.today.units, fixed)
        return np.asarray(room)

    def _search(self, hours: float) -> ShiftSearch:
        xy = self.task.space.site_xy[list(self.today.sites)]
        least = self.task.least_gain / 2 * min(LARGE_SERVICE / len(xy), 1)
        least *= self.task.scorer.tie_break if self.task.scorer.standards else 1
        formula = replace(self._formula, ceiling=(self.rules.most_busy or 1) - 2 * self._margin)
        return ShiftSearch(formula, replace(self.rules, unit_hours=hours), xy, self._room, least)

    def _improved(
        self, search: ShiftSearch, starts: Sequence[Placement], share: float, name: str | int
    ) -> dict[Shifts, float]:
        shifts = min((search.fitted(self.rosters[start]) for start in starts), key=search.cost)
        tries = round(share * (_TRIES + _TRIES_A_SHIFT * len(shifts)))
        return search.improved(shifts, tries, generator(self.seed, name, len(self.rosters)))

    def _kept(self, search: ShiftSearch, shifts: Shifts) -> Placement | None:
        """The plan of some shifts, which are kept with it, unless they break a rule."""
        if not search.keeps_rules(shifts):
            return None
        plan = self._placed(self.rules.staff_of(shifts))
        self.rosters.setdefault(plan, shifts)
        return plan

    def _placed(self, staff: Staff) -> Placement:
        stated = self.task.rules.staffing.stated(staff)
        return Placement.of(self.today.sites, list(map(len, staff)), stated)

    def _select(self, plans: Sequence[Placement]) -> Placement:
        """The best of the plans that keep the ceiling, or else the nearest to keeping it."""
        plans = list(dict.fromkeys(plans))
        if not (allowed := [plan for plan in plans if not self.too_busy(plan)]):
            return min(plans, key=self.too_busy)
        leading = self._fresh.leading(allowed[1:], Stage(_FEW_STREAMS, 4))
        return self._fresh.select([allowed[0], *leading])

    def _exchanged(self, plan: Placement, hours: float, number: int) -> Placement:
        """A neighbour that surely beats a plan, or else that plan. Queues that last into later
        hours are beyond the formula, and only such a race finds what suits them."""
        search, rng = self._search(hours), generator(self.seed, "neighbours", number)
        width = max(_WIDTH, _SMALL_WIDTH // max(len(self.rosters[plan]), 2) ** 2)
        found = (self._kept(search, s) for s in search.neighbours(self.rosters[plan], width, rng))
        runs = EvaluationCache(self.task.scorer, self.streams, self.workers)
        others = [other for other in dict.fromkeys(found) if other and other != plan]
        best = self._select(
            [plan, *runs.leading(others, Stage(2, width // 6), Stage(_FEW_STREAMS, 4))]
        )
        if best == plan or self.too_busy(plan):
            return best
        return plan if self._fresh.not_inferior(best, [plan], search.least_gain) else best

    def _workload(self, plan: Placement) -> Workload:
        if plan not in self._workloads:
            given = self.rules.vehicle, self.streams, self.workers
            self._workloads[plan] = Workload.of(self.task.scorer.system, plan, *given)
        return self._workloads[plan]

    def _weigh_districts(self, plan: Placement) -> bool:
        """Give more weight to any district that a plan slows by more than the limit."""
        scorer = self.task.scorer
        if not scorer.limit:
            return False
        rises = scorer.rises(self._fresh.runs([plan], range(len(self._fresh.streams))))[0]
        over = np.unique(scorer.system.demand.district)[rises > scorer.limit.minutes]
        self._by_district = self._by_district * (
            1 + 2 * np.isin(range(len(self._by_district)), over)
        )
        return len(over) > 0

    def _losses(self, plan: Placement) -> tuple[Runs, CallLosses]:
        scorer, streams = self.task.scorer, self.streams[:_FEW_STREAMS]
        if scorer.standards:
            missed = scorer.runs(Placements.of([plan]), streams)[0, :, 1 : 1 + len(self._weights)]
            # Half of each weight stays, so that standards do not take turns at being missed.
            self._weights = (self._weights + shortfall(missed.mean(axis=0))[1] + 0.05) / 2
        runs = _runs(self.task, plan, streams)
        return runs, CallLosses.of(scorer, runs, self._weights, self._by_district)

    def _tuned(self, plan: Placement) -> HourlyFormula:
        return HourlyFormula.of(self.task.scorer.system, self.rules, *self._losses(plan))

    def _corrected(self, plan: Placement) -> HourlyFormula:
        """The formula, corrected by simulating one unit more and one fewer at each station."""
        system, rules, (runs, losses) = self.task.scorer.system, self.rules, self._losses(plan)
        staff = self.task.rules.staffing.of(plan)
        on_duty = np.column_stack([rules.on_duty(duties) for duties in staff])
        spare = (on_duty > 0) & (on_duty.sum(axis=1, keepdims=True) > 1)

        def changed(station: int, counts: Ints) -> Placement:
            others = [duty for duty in staff[station] if duty.vehicle != rules.vehicle]
            own = [Duty(rules.vehicle, hours_of(counts > n)) for n in range(counts.max())]
            return self._placed(
                (*staff[:station], tuple(sorted(others + own)), *staff[station + 1 :])
            )

        columns = (*(on_duty + 1).T, *(on_duty - spare).T)
        probes = [changed(n % len(staff), counts) for n, counts in enumerate(columns)]

        def run(stream: CallStream) -> Floats:
            hour = (stream.ready % WEEK // 60).astype(np.int64)
            outcomes = (run_compiled(system, one, stream) for one in (plan, *probes))
            sums = np.array([np.bincount(hour, losses(stream, o), HOURS_A_WEEK) for o in outcomes])
            return np.asarray(sums[1:] - sums[0]).T

        changes = np.array(self.workers.map(run, self.streams))
        more, fewer = np.split(np.array([changes[n::2].mean(axis=0) for n in (0, 1)]), 2, axis=2)
        fewer[:, ~by_hour(spare.T).T] = np.nan
        taken = self._workload(plan).taken.reshape(HOURS_A_WEEK, 4, -1).mean(axis=1)
        base = np.ascontiguousarray(by_hour(on_duty.T).T)
        return HourlyFormula.of(system, rules, runs, losses).corrected(base, more, fewer, taken)


def _runs(task: SearchTask, plan: Placement, streams: Sequence[CallStream]) -> Runs:
    return [(stream, run_compiled(task.scorer.system, plan, stream)) for stream in streams]


def _varied(tried: dict[Shifts, float]) -> list[Shifts]:
    """The best rosters that were tried, and some of those that led the way to them."""
    costs = np.array([*tried.values()])
    leaders = np.flatnonzero(costs < np.minimum.accumulate(np.r_[np.inf, costs[:-1]]))
    early = leaders[[len(leaders) // 8, len(leaders) // 4, len(leaders) // 2]]
    rosters = list(tried)
    return [rosters[n] for n in (*np.argsort(costs, kind="stable")[:_RIVALS], *early)]


def no_roster(rosterer: Rosterer, plan: Placement | None, hours: float) -> InputError:
    """Why no roster of so many unit-hours keeps the rules, given the nearest that was found."""
    rules, start = rosterer.rules, f"No roster of {hours:,.0f} unit-hours a week was found"
    if rules.most_busy and (plan or rosterer.fewest_hours() > hours):
        best = (
            f"In the best, one is busy for {rules.most_busy + rosterer.too_busy(plan):.0%}"
            if plan
            else ""
        )
        kept = " Kept units count too, so keep may be the cause." * bool(rules.kept_shifts)
        least = f"The work alone needs {rosterer.fewest_hours():,.0f} unit-hours at that ceiling"
        return InputError(
            f"{start} that keeps every shift within [roster] most_busy = {rules.most_busy:g}. "
            f"{best or least}. Raise most_busy or unit_hours.{kept}"
        )
    limits = ["the units in keep"] * bool(rules.kept_shifts) + ["the stations' capacity"]
    limits += ["most_changes"] * (rules.most_changes is not None)
    return InputError(
        f"{start} that leaves each station a shift, and each hour that is covered today a unit, "
        f"within {' and '.join(limits)}. Raise [roster] unit_hours, or allow shorter shifts."
    )
