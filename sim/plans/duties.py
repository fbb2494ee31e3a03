"""Units one by one: each has a vehicle type and the hours of the week that it works."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from sim.arrays import Bools, Ints
from sim.model.calendar import DAY, QUARTER, QUARTERS_A_WEEK, WEEKDAYS
from sim.model.operations import HOURS_A_WEEK, Crew, vehicle_types

ALWAYS = (1 << HOURS_A_WEEK) - 1
DAY_NAMES = [day[:3].title() for day in WEEKDAYS]


class Duty(NamedTuple):
    """A unit's vehicle type and `hours`, in which bit 0 is the hour from Monday 0:00.

    An hour's bit says whether it works at half past. After the week's 168 comes a bit for each
    quarter hour, which is set if the quarter differs from its hour.
    """

    vehicle: int = 0
    hours: int = ALWAYS

    @property
    def quarters(self) -> Bools:
        """Whether the unit works, in each quarter hour of the week."""
        return _quarters(self.hours)

    @property
    def week(self) -> Bools:
        """Whether the unit works at half past each hour of the week."""
        return by_hour(self.quarters)

    @property
    def length(self) -> float:
        """The hours that it works in a week."""
        return self.hours.bit_count() if self.hours <= ALWAYS else float(self.quarters.sum()) / 4

    def later(self, hours: int) -> "Duty":
        """The same shifts, started so many hours later."""
        return Duty(self.vehicle, hours_of(np.roll(self.quarters, 4 * hours)))


Duties = tuple[Duty, ...]
Staff = tuple[Duties, ...]
"""The units at each station, in sorted order."""
Week = TypeVar("Week", Bools, Ints)


@lru_cache(maxsize=4096)
def _quarters(hours: int) -> Bools:
    packed = hours.to_bytes((HOURS_A_WEEK + QUARTERS_A_WEEK) // 8, "little")
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little").astype(bool)
    quarters = bits[:HOURS_A_WEEK].repeat(4) ^ bits[HOURS_A_WEEK:]
    quarters.flags.writeable = False
    return np.asarray(quarters)


def hours_of(works: Bools) -> int:
    """The `hours` of a unit that works in these hours, or quarter hours, of the week."""
    quarters = by_quarter(works)
    bits = np.r_[by_hour(quarters), quarters ^ by_hour(quarters).repeat(4)]
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def by_hour(week: Week) -> Week:
    """What holds at half past each hour, from a last axis of a week's hours or quarters."""
    return week[..., 2::4] if week.shape[-1] == QUARTERS_A_WEEK else week


def by_quarter(week: Week) -> Week:
    """What holds in each quarter hour, from a last axis of a week's hours or quarters."""
    return week.repeat(QUARTERS_A_WEEK // week.shape[-1], axis=-1)


def as_rows(on_duty: Ints) -> tuple[tuple[int, ...], ...]:
    """Counts by type and time as a `Crew` holds them: by the hour, unless that would lose any."""
    whole = (by_quarter(by_hour(on_duty)) == by_quarter(on_duty)).all()
    return tuple(map(tuple, (by_hour(on_duty) if whole else on_duty).tolist()))


def shift_quarters(start: float, length: float, days: Iterable[int] = range(7)) -> Bools:
    """The quarter hours of a shift that starts at one hour on each of these days."""
    first = np.array([4 * (24 * day + start) for day in days]).round().astype(np.int64)
    works = np.zeros(QUARTERS_A_WEEK, bool)
    works[np.add.outer(first, np.arange(round(4 * length))) % QUARTERS_A_WEEK] = True
    return works


def daily(start: float, length: float, days: Iterable[int] = range(7)) -> int:
    """The `hours` of such a shift."""
    return hours_of(shift_quarters(start, length, days))


@lru_cache(maxsize=4096)
def crew_units(crew: Crew, units: int) -> tuple[Ints, Bools]:
    """Each unit's type, and whether it works in each hour or quarter hour. Of a type, the first
    units are the last to go off duty."""
    vehicle = np.array((crew.vehicles + (0,) * units)[:units], np.int64)
    if not crew.on_duty:
        return vehicle, np.ones((HOURS_A_WEEK, units), bool)
    rank = np.array([(vehicle[:unit] == vehicle[unit]).sum() for unit in range(units)], np.int64)
    return vehicle, rank < np.array(crew.on_duty).T[:, vehicle]


@lru_cache(maxsize=4096)
def duties_of(crew: Crew, units: int) -> Duties:
    """The units of a station that has this crew."""
    vehicles, weeks = crew_units(crew, units)
    return tuple(sorted(map(Duty, vehicles.tolist(), map(hours_of, weeks.T))))


@lru_cache(maxsize=4096)
def crew_with(crew: Crew, duties: Duties, types: int) -> Crew:
    """The crew with just these units, in a service with so many vehicle types."""
    on_duty = np.zeros((types, QUARTERS_A_WEEK), np.int64)
    for duty in duties:
        on_duty[duty.vehicle] += duty.quarters
    always = all(duty.hours == ALWAYS for duty in duties)
    return replace(
        crew,
        vehicles=vehicle_types(by_vehicle(duties, types)),
        on_duty=() if always else as_rows(on_duty),
    )


def by_vehicle(duties: Duties, types: int) -> tuple[int, ...]:
    """How many of the units are of each type."""
    return tuple(sum(duty.vehicle == kind for duty in duties) for kind in range(types))


def hours_text(hours: int) -> str:
    """A unit's hours in words, like "all", "09:00-21:00" or "Mon-Fri 08:00-16:00"."""
    if hours in (0, ALWAYS):
        return "all" if hours else "none"
    days: dict[tuple[int, int], list[int]] = {}
    for start, end in _spells(hours):
        days.setdefault((start % DAY, (end - 1) % DAY + 1), []).append(start // DAY % 7)
    # Beside a spell with days, one without would seem to share them.
    every_day = "Mon-Sun" * any(len(on) < 7 for on in days.values())
    return ", ".join(
        f"{days_text(sorted(on)) or every_day} {'-'.join(map(clock_text, ends))}".strip()
        for ends, on in days.items()
    )


def clock_text(minute: int) -> str:
    """A minute of the day, like "07:30"."""
    return f"{minute // 60:02d}:{minute % 60:02d}"


def _spells(hours: int) -> Iterator[tuple[int, int]]:
    """The minutes at which each spell starts and ends. One of over a day is cut at midnight."""
    week = _quarters(hours)
    for first in np.flatnonzero(week & ~np.roll(week, 1)).tolist():
        start, end = QUARTER * first, QUARTER * (first + int(np.roll(week, -first).argmin()))
        midnights = range(start // DAY * DAY + DAY, end, DAY) if end - start > DAY else ()
        yield from itertools.pairwise([start, *midnights, end])


def days_text(days: Sequence[int]) -> str:
    """Some days of the week, like "Mon-Fri Sun"; empty for all of them."""
    groups = itertools.groupby(enumerate(days), lambda pair: pair[1] - pair[0])
    runs = ([DAY_NAMES[day] for _, day in run] for _, run in groups)
    text = " ".join("-".join(dict.fromkeys([run[0], run[-1]])) for run in runs)
    return "" if len(days) == 7 else text


def join_ids(ids: Sequence[str]) -> str:
    """Write a station's unit ids as one cell, in the form that is read back."""
    return ";".join(ids) + ";" if any(" " in unit for unit in ids) else " ".join(ids)
