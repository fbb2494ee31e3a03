"""A week's roster as shifts, and what a planner allows of one."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Ints
from sim.model.calendar import QUARTERS_A_WEEK
from sim.plans.duties import Duties, Duty, Staff, hours_of, shift_quarters

WEEKDAYS, WEEKEND, EVERY_DAY = (0, 1, 2, 3, 4), (5, 6), tuple(range(7))
USUAL_START = 7
"""The hour at which the shifts of a unit that never stops are taken to start."""

_A_DAY = QUARTERS_A_WEEK // 7


class WeeklyShift(NamedTuple):
    """One crew's work at a station: so many hours from `start`, on each of some `days`."""

    station: int
    days: tuple[int, ...]
    start: float
    length: float

    @property
    def hours(self) -> float:
        """Its unit-hours in a week."""
        return len(self.days) * self.length

    @property
    def quarters(self) -> Bools:
        """Whether it is worked, in each quarter hour of the week."""
        return _quarters(self.start, self.length, self.days)


Shifts = tuple[WeeklyShift, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class RosterRules:
    """The units of one `vehicle` type may work any shifts of some `lengths`, for at most so many
    `unit_hours` a week. Weekdays and weekends have shifts of their own if they are set `apart`.

    Of the units that the stations have `today`, those that are `kept` stay as they are. They
    include all of other types, and those with the `kept_ids`. A `fixed` station gains none. No
    shift may be busy for more than `most_busy` of its time, and at most `most_changes` shifts may
    differ from today's.
    """

    vehicle: int
    lengths: tuple[int, ...]
    unit_hours: float
    apart: bool
    today: Staff
    kept: Staff
    kept_ids: frozenset[str] = frozenset()
    fixed: tuple[int, ...] = ()
    most_busy: float | None = None
    most_changes: int | None = None

    @property
    def patterns(self) -> tuple[tuple[int, ...], ...]:
        """The sets of days on which a shift may be worked."""
        return (WEEKDAYS, WEEKEND) if self.apart else (EVERY_DAY,)

    def sparing(self, stations: Iterable[int]) -> "RosterRules":
        """The rules under which some further stations stay just as they are."""
        fixed = tuple(sorted({*self.fixed, *stations}))
        kept = tuple((self.today if n in fixed else self.kept)[n] for n in range(len(self.kept)))
        return replace(self, kept=kept, fixed=fixed)

    def hours(self, staff: Staff) -> float:
        """A plan's unit-hours a week, in this vehicle type."""
        return sum(d.length for duties in staff for d in duties if d.vehicle == self.vehicle)

    def on_duty(self, duties: Duties) -> Ints:
        """How many of a station's units of this type work, in each quarter hour."""
        return _on_duty(duties, self.vehicle)

    def allows(self, staff: Staff) -> bool:
        """Whether a plan keeps the rules that need no simulation, whatever its shifts' lengths."""
        keeps = not any(Counter(k) - Counter(has) for k, has in zip(self.kept, staff, strict=True))
        few = self.most_changes is None or self.changes(staff) <= self.most_changes
        return keeps and few and self.hours(staff) <= self.unit_hours + 1e-6

    def is_usual(self, shift: WeeklyShift) -> bool:
        """Whether a shift is one that a new roster may have."""
        return shift.length in self.lengths and shift.days in self.patterns

    @cached_property
    def todays_shifts(self) -> Shifts:
        """The shifts of today's units, without those that are kept."""
        loose = (Counter(has) - Counter(k) for has, k in zip(self.today, self.kept, strict=True))
        return self.shifts_of(tuple(tuple(duties.elements()) for duties in loose))

    @cached_property
    def kept_shifts(self) -> Shifts:
        return self.shifts_of(self.kept)

    def shifts_of(self, staff: Staff) -> Shifts:
        """Units' hours cut into shifts, of the allowed lengths wherever that can be done."""
        found = []
        for station, duties in enumerate(staff):
            for duty in (duty for duty in duties if duty.vehicle == self.vehicle):
                for (start, length), days in _cut(duty.quarters, self.lengths).items():
                    parts = (tuple(day for day in own if day in days) for own in self.patterns)
                    found += [WeeklyShift(station, on, start, length) for on in parts if on]
        return tuple(sorted(found))

    def staff_of(self, shifts: Iterable[WeeklyShift]) -> Staff:
        """The units that work some shifts, and the kept ones. A station whose cover is today's has
        today's units."""
        by_station = defaultdict(list)
        for shift in sorted(shifts):
            by_station[shift.station].append(shift)
        return tuple(_staffed(self, n, tuple(by_station[n])) for n in range(len(self.today)))

    def changes(self, staff: Staff) -> int:
        """How many shifts are put on, or else taken off if those are more, and how many start or
        end at other hours. So one that moves to another station counts once."""
        gained, lost, retimed = np.sum([_changed(self, *pair) for pair in enumerate(staff)], axis=0)
        return int(max(gained, lost) + retimed)


@lru_cache(maxsize=4096)
def _quarters(start: float, length: float, days: tuple[int, ...]) -> Bools:
    return shift_quarters(start, length, days)


@lru_cache(maxsize=4096)
def _on_duty(duties: Duties, vehicle: int) -> Ints:
    weeks = [duty.quarters for duty in duties if duty.vehicle == vehicle]
    return np.asarray(np.reshape(weeks, (-1, QUARTERS_A_WEEK)).sum(axis=0), np.int64)


def on_vehicles(shifts: Shifts) -> Iterator[Shifts]:
    """Share out one station's shifts. Each vehicle takes the longest that is left, and then those
    that fit it most closely."""
    left = sorted(shifts, key=lambda shift: -shift.hours)
    while left:
        own, works = [left[0]], left.pop(0).quarters
        while free := [shift for shift in left if not (works & shift.quarters).any()]:
            edges = np.roll(works, 1) | np.roll(works, -1)
            own.append(max(free, key=lambda shift: np.count_nonzero(edges & shift.quarters)))
            works = works | left.pop(left.index(own[-1])).quarters
        yield tuple(own)


@lru_cache(maxsize=4096)
def _staffed(rules: RosterRules, station: int, shifts: Shifts) -> Duties:
    weeks = (np.any([shift.quarters for shift in own], axis=0) for own in on_vehicles(shifts))
    duties = [*rules.kept[station], *(Duty(rules.vehicle, hours_of(week)) for week in weeks)]
    new, today = tuple(sorted(duties)), rules.today[station]
    return today if (rules.on_duty(new) == rules.on_duty(today)).all() else new


@lru_cache(maxsize=4096)
def _changed(rules: RosterRules, station: int, duties: Duties) -> tuple[int, int, int]:
    """How many whole shifts a station gains and loses, and how many start or end at other hours."""
    todays = {shift.length for shift in rules.todays_shifts if shift.station == station}

    def whole(length: float) -> int:
        return length in todays or len(_parts(length, rules.lengths))

    def shifts(more: Ints) -> tuple[int, int]:
        """The whole shifts in these hours, and the parts of shifts."""
        spells = [spell for n in range(max(more.max(), 0)) for spell in _cut(more > n, ())]
        for outer, inner in combinations(range(len(spells)), 2):
            # Two shifts that overlap look like a long spell with a short one inside it.
            (start, length), (later, short) = spells[outer], spells[inner]
            lag = (later - start) % 24
            if lag + short <= length and whole(lag + short) and whole(length - lag):
                spells[outer], spells[inner] = (start, lag + short), (later, length - lag)
        parts = (math.ceil(n / max(rules.lengths)) for _, n in spells if not whole(n))
        return sum(whole(length) for _, length in spells), sum(parts)

    more = rules.on_duty(duties) - rules.on_duty(rules.today[station])
    (gained, longer), (lost, shorter) = shifts(more), shifts(-more)
    return gained, lost, max(longer, shorter)


def _cut(works: Bools, lengths: Sequence[int]) -> dict[tuple[float, float], list[int]]:
    """The days on which each start and length of shift is worked."""
    found = defaultdict(list)
    for first, count in _spells(works):
        for part in _parts(count / 4, tuple(lengths)) or [count / 4]:
            found[first % _A_DAY / 4, part].append(first // _A_DAY % 7)
            first += round(4 * part)
    return found


def _spells(works: Bools) -> Iterator[tuple[int, int]]:
    """The first quarter of each spell of work, and their number. None is longer than a day."""
    starts = [4 * USUAL_START] if works.all() else np.flatnonzero(works & ~np.roll(works, 1))
    for first in map(int, starts):
        count = int(np.roll(works, -first).argmin()) or len(works)
        yield from ((first + at, min(count - at, _A_DAY)) for at in range(0, count, _A_DAY))


@lru_cache(maxsize=1024)
def _parts(hours: float, lengths: tuple[int, ...]) -> tuple[float, ...]:
    """The fewest lengths that add up to some hours, the longest first; none if none do."""
    if hours in lengths:
        return (hours,)
    rests = ((n, _parts(hours - n, lengths)) for n in sorted(lengths, reverse=True) if n < hours)
    return min(((float(n), *rest) for n, rest in rests if rest), key=len, default=())
