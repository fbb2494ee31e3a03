"""Choosing shifts by the hourly formula: the usual two steps, and then ruin and recreate
(Schrimpf, Schneider, Stamm-Wilbrandt and Dueck 2000)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression, milp

from optimize.hourly_formula import HourlyFormula
from sim.arrays import Bools, Floats, Ints
from sim.model.operations import HOURS_A_WEEK
from sim.plans.duties import Staff, by_hour
from sim.plans.shifts import EVERY_DAY, USUAL_START, RosterRules, Shifts, WeeklyShift

# A roster's cost is a share of the score, plus these for each fault.
_BROKEN = 10.0
_UNCOVERED = 0.05
_TOO_BUSY = 5.0
_ODD_START = 2e-6  # For each hour from the usual starts, which only settles ties.
_NEAR = 10  # Stations that are tried for a shift.
_SLIDES = -6, -4, -2, -1, 1, 2, 4, 6, 9, 12, 15


@dataclass(frozen=True)
class ShiftSearch:
    """Searches for rosters under some `rules`, at stations that stand at `xy` and have `room` for
    so many units. Each shift that differs from today's must gain `least_gain`. One that starts or
    ends in the small hours must gain as much again, and each further vehicle twice as much."""

    formula: HourlyFormula
    rules: RosterRules
    xy: Floats
    room: Ints
    least_gain: float

    def counts(self, shifts: Iterable[WeeklyShift]) -> Ints:
        """The units on duty by hour and station, with those that are kept."""
        counts = self._kept.copy()
        for shift in shifts:
            counts[:, shift.station] += by_hour(shift.quarters)
        return counts

    def cost(self, shifts: Shifts) -> float:
        """The formula's score, and what the roster's changes and faults add to it."""
        formula, rules, counts = self.formula, self.rules, self.counts(shifts)
        hours = [formula.hour(hour, row) for hour, row in enumerate(counts)]
        staff, cost = rules.staff_of(shifts), formula.scale * sum(hour.loss for hour in hours)
        changes = rules.changes(staff)
        if rules.most_busy:
            busy = np.array([h.busy for h in hours]) * formula.busy_factor / np.maximum(counts, 1)
            for shift in (*shifts, *rules.kept_shifts):
                own = busy[by_hour(shift.quarters), shift.station]
                cost += _TOO_BUSY * max(own.sum() / max(len(own), 1) - formula.ceiling, 0)
        odd = sum(abs((shift.start - USUAL_START + 6) % 12 - 6) for shift in shifts)
        vehicles = max(sum(map(len, staff)) - sum(map(len, rules.today)), 0)
        cost += self.least_gain * (changes + 2 * vehicles + sum(map(_unsocial, shifts)))
        cost += formula.correction(counts).sum() + _ODD_START * odd
        return float(cost + _BROKEN * self._faults(counts, staff, changes))

    def keeps_rules(self, shifts: Shifts) -> bool:
        """Whether a roster keeps the rules that need no simulation."""
        staff = self.rules.staff_of(shifts)
        return not self._faults(self.counts(shifts), staff, self.rules.changes(staff))

    def _faults(self, counts: Ints, staff: Staff, changes: int) -> int:
        most = changes if self.rules.most_changes is None else self.rules.most_changes
        faults = np.maximum([*map(len, staff)] - self.room, 0).sum() + self._empty(counts).sum()
        faults += np.count_nonzero(self._covered & ~counts.any(axis=1))
        return int(faults + max(changes - most, 0))

    def two_step(self) -> Shifts:
        """The roster of Erdoğan, Erkut, Ingolfsson and Laporte (2010): find what each further unit
        is worth in each hour, and choose the shifts that cover most of that by an integer program.
        Each shift then goes to the station where it does most."""
        options = [option for option in self._options if self.rules.is_usual(option)]
        cover, hours = (
            np.array([by_hour(o.quarters) for o in options]).T,
            [o.hours for o in options],
        )
        alike = np.column_stack([self.formula.kind, self._covered, cover, self._kept])
        _, first, times = np.unique(alike, axis=0, return_index=True, return_counts=True)
        most = int(2 * self._hours / HOURS_A_WEEK + self.formula.tables.load.max()) + 2
        worth = np.array([self._worth(hour, most) for hour in first]) * times[:, None]
        units = sparse.kron(sparse.eye(len(first)), np.ones((1, most)))
        limits = sparse.bmat([[-cover[first].astype(float), units], [np.array([hours]), None]])
        found = milp(
            np.r_[np.zeros(len(options)), -worth.ravel() / np.median(worth[:, most // 2] + 1e-9)],
            constraints=LinearConstraint(limits, ub=np.r_[np.zeros(len(first)), self._hours]),
            integrality=np.r_[np.ones(len(options)), np.zeros(worth.size)],
            bounds=Bounds(0, np.r_[np.full(len(options), most), np.ones(worth.size)]),
            options={"node_limit": 200, "mip_rel_gap": 1e-7},
        )
        numbers = np.zeros(len(options)) if found.x is None else found.x[: len(options)]
        chosen = [
            o for o, n in zip(options, np.rint(numbers).astype(int), strict=True) for _ in range(n)
        ]
        shifts, every = list[WeeklyShift](), np.arange(len(self.room))
        for shift in 2 * sorted(chosen, key=lambda shift: -shift.hours):
            if len(shifts) == len(chosen):  # The second time round, each is placed anew.
                shifts.pop(0)
            counts, hours_on = self.counts(shifts), np.flatnonzero(by_hour(shift.quarters))
            costs = self._further(counts, hours_on, every, 0).sum(axis=0) - self._empty(counts)
            shifts.append(shift._replace(station=int(costs.argmin())))
        return tuple(sorted(shifts))

    def fitted(self, shifts: Shifts) -> Shifts:
        """A roster without the shifts that it may not have, cut or filled to its unit-hours."""
        left = [s for s in shifts if self.rules.is_usual(s) or self.rules.most_changes is not None]
        while (over := sum(shift.hours for shift in left) - self._hours) > 1e-6:
            now = self.cost(tuple(left))
            spared = {
                shift: (self.cost((*left[:n], *left[n + 1 :])) - now) / min(shift.hours, over)
                for n, shift in enumerate(left)
            }
            # Many must go from a large roster, and those at different stations may go together.
            many, stations = 1 + int(over / (4 * max(s.hours for s in left))), set[int]()
            for shift in sorted(spared, key=spared.__getitem__)[:many]:
                if shift.station not in stations:
                    stations.add(left.pop(left.index(shift)).station)
        return self._filled(left, np.arange(len(self.room)))

    def improved(
        self, shifts: Shifts, rounds: int, rng: np.random.Generator
    ) -> dict[Shifts, float]:
        """Every roster that was tried, with its cost. Each round takes a few shifts from the best,
        and fills their hours anew."""
        best, tried = shifts, {shifts: self.cost(shifts)}
        for _ in range(rounds):
            km = np.hypot(*(self.xy - self.xy[rng.integers(len(self.xy))]).T)
            near = np.argsort(km, kind="stable")[: _NEAR - 2]
            stations = np.union1d(near, rng.permutation(len(km))[: 2 if len(km) > _NEAR else None])
            trial = self._filled(self._ruined(best, stations, rng), stations, rng)
            if trial not in tried:
                tried[trial] = self.cost(trial)
            best = trial if tried[trial] <= tried[best] else best
        return tried

    def neighbours(self, shifts: Shifts, most: int, rng: np.random.Generator) -> list[Shifts]:
        """Rosters that are one move away, and if there is room some that are two. If there are too
        many, half are the formula's choice and half are drawn at random."""
        every = self._moves(shifts)
        drawn = [every[n] for n in rng.permutation(len(every))[: 4 * most]]
        costs = {roster: self.cost(roster) for roster in drawn if self.keeps_rules(roster)}
        found = dict.fromkeys([*sorted(costs, key=costs.__getitem__)[: most // 2], *costs])
        if len(every) < most:
            further = list(dict.fromkeys(other for near in costs for other in self._moves(near)))
            drawn = [further[n] for n in rng.permutation(len(further))[:most]]
            found |= dict.fromkeys(filter(self.keeps_rules, drawn))
        return list(found)[:most]

    def _moves(self, shifts: Shifts) -> list[Shifts]:
        """Rosters in which one shift, a station's or all start at another hour, or one moves."""
        found: dict[Shifts, None] = {}
        usual = [n for n, shift in enumerate(shifts) if self.rules.is_usual(shift)]
        at = ([n for n in usual if shifts[n].station == s] for s in range(len(self.xy)))
        for rows in (*([n] for n in usual), *filter(None, at), usual):
            km = np.hypot(*(self.xy - self.xy[shifts[rows[0]].station]).T) if rows else ()
            others = np.argsort(km, kind="stable")[1:4].tolist() if len(rows) == 1 else []
            ways = [*((None, step) for step in _SLIDES), *product(others, (0, *_SLIDES))]
            for station, step in ways:
                new = list(shifts)
                for n in rows:
                    place = new[n].station if station is None else station
                    new[n] = new[n]._replace(station=place, start=(round(new[n].start) + step) % 24)
                found[tuple(sorted(new))] = None
        return list(found)

    def _ruined(
        self, shifts: Shifts, stations: Ints, rng: np.random.Generator
    ) -> list[WeeklyShift]:
        """Slide some of a station's shifts, or give it today's again, and take a few away."""
        left, station, way = list(shifts), int(rng.choice(stations)), rng.random()
        own = [n for n, shift in enumerate(left) if shift.station == station]
        if way < 0.35:
            step = int(rng.choice([-2, -1, 1, 2, int(rng.integers(24))]))
            for n in own if way < 0.2 else rng.permutation(own)[: rng.integers(1, 3)]:
                if self.rules.is_usual(left[n]):
                    left[n] = left[n]._replace(start=float(round(left[n].start + step) % 24))
        elif way < 0.45:
            todays = [shift for shift in self.rules.todays_shifts if shift.station == station]
            if self.rules.most_changes is not None or all(map(self.rules.is_usual, todays)):
                left = [shift for shift in left if shift.station != station] + todays
        taken, twins = int(rng.integers(way >= 0.45, 4 if way >= 0.45 else 2)), rng.random() < 0.4
        order = sorted(rng.permutation(len(left)), key=lambda n: left[n].station not in stations)
        for shift in [left[n] for n in order]:
            if taken <= 0 and sum(shift.hours for shift in left) <= self._hours + 1e-6:
                break
            others = (shift._replace(days=days) for days in self.rules.patterns * twins)
            for gone in dict.fromkeys([shift, *others]):
                if gone in left:
                    left.remove(gone)
            taken -= 1
        return left

    def _filled(
        self, shifts: Sequence[WeeklyShift], stations: Ints, rng: np.random.Generator | None = None
    ) -> Shifts:
        """Add the shifts that gain most for their hours, for as long as there are hours left."""
        shifts, counts = list(shifts), self.counts(shifts)
        hours, left = self._option_hours, self._hours - sum(shift.hours for shift in shifts)
        strain = (10 ** rng.uniform(-1, 2) if rng else 10.0) * bool(self.rules.most_busy)
        costs, stale = np.zeros((HOURS_A_WEEK, len(stations))), np.arange(HOURS_A_WEEK)
        while left + 1e-6 >= hours.min():
            costs[stale] = self._further(counts, stale, stations, strain)
            gains = -self._cover @ costs + self._empty(counts)[stations] - self._dislike[:, None]
            rates = np.where(gains > self.least_gain / 2, gains / hours[:, None], -np.inf)
            rates[hours > left + 1e-6] = -np.inf
            if rng:  # Chance favours some days, lengths and stations, and not single starts.
                kinds = len(hours) // 24
                rates *= np.exp(0.12 * rng.standard_normal((kinds, len(stations)))).repeat(24, 0)
            option, column = np.unravel_index(rates.argmax(), rates.shape)
            if rates[option, column] == -np.inf:
                break
            new = self._options[option]._replace(station=int(stations[column]))
            shifts += [new._replace(days=on) for on in self.rules.patterns if on[0] in new.days]
            stale, left = np.flatnonzero(self._cover[option]), left - new.hours
            counts[stale, new.station] += 1
        return tuple(sorted(shifts))

    def _further(self, counts: Ints, hours: Ints, stations: Ints, strain: float) -> Floats:
        """What a further unit adds to the cost, in some hours and at some stations."""
        formula = self.formula
        own = np.array([formula.further(hour, counts[hour], stations) for hour in hours.tolist()])
        extra = formula.correction(counts + 1) - formula.correction(counts)
        extra += _BROKEN * (counts >= self._room_by_hour)
        extra -= _UNCOVERED * (self._covered & ~counts.any(axis=1))[:, None]
        return np.asarray(
            formula.scale * own[:, 0] + strain * own[:, 1] + extra[hours][:, stations]
        )

    def _worth(self, hour: int, most: int) -> Floats:
        """What each further unit gains in an hour, at the best station, and never more than the
        last. Only the stations that gained most before are tried again."""
        counts, gains, found = self._kept[hour].copy(), np.full(len(self.room), np.inf), []
        for _ in range(most):
            some = np.argsort(-gains, kind="stable")[: max(_NEAR, np.isinf(gains).sum())]
            gains[some] = -self.formula.further(hour, counts, some)[0]
            gains[counts >= self._room_by_hour[hour]] = 0
            best = some[gains[some].argmax()]
            found.append(gains[best] + _UNCOVERED * (self._covered[hour] and not counts.any()))
            counts[best] += 1
        return np.asarray(isotonic_regression(found, increasing=False).x.clip(0))

    def _empty(self, counts: Ints) -> Bools:
        """Which stations would be left with no unit at all."""
        return np.asarray(self._bare & ~counts.any(axis=0))

    @cached_property
    def _bare(self) -> Bools:
        return np.array([not duties for duties in self.rules.kept])

    @cached_property
    def _room_by_hour(self) -> Ints:
        return np.asarray(self.room - [*map(len, self.rules.kept)] + self._kept)

    @cached_property
    def _kept(self) -> Ints:
        return np.column_stack([by_hour(self.rules.on_duty(duties)) for duties in self.rules.kept])

    @cached_property
    def _covered(self) -> Bools:
        """The hours in which some unit works today, and so must still."""
        return np.asarray(self.counts(self.rules.todays_shifts).any(axis=1))

    @cached_property
    def _hours(self) -> float:
        return self.rules.unit_hours - self.rules.hours(self.rules.kept)

    @cached_property
    def _options(self) -> list[WeeklyShift]:
        """Each shift that may be added. One on every day stands for both of its parts."""
        return [
            WeeklyShift(0, days, float(start), float(length))
            for days in dict.fromkeys([*self.rules.patterns, EVERY_DAY])
            for length in self.rules.lengths
            for start in (*range(USUAL_START, 24), *range(USUAL_START))
        ]

    @cached_property
    def _cover(self) -> Floats:
        return np.array([by_hour(option.quarters) for option in self._options], float)

    @cached_property
    def _dislike(self) -> Floats:
        return np.array([self.least_gain * _unsocial(option) for option in self._options])

    @cached_property
    def _option_hours(self) -> Floats:
        return np.array([option.hours for option in self._options])


def _unsocial(shift: WeeklyShift) -> bool:
    return any(0 < hour % 24 < 5 for hour in (shift.start, shift.start + shift.length))
