"""Units one by one: each has a vehicle type and the hours of the week that it works."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Ints
from sim.model.calendar import WEEKDAYS
from sim.model.operations import HOURS_A_WEEK, Crew, vehicle_types

ALWAYS = (1 << HOURS_A_WEEK) - 1
_DAYS = [day[:3].title() for day in WEEKDAYS]
_SPELL = re.compile(r"([A-Za-z -]*?) *(\d\d?)(?::00)? *- *(\d\d?)(?::00)?")


class Duty(NamedTuple):
    """A unit's vehicle type and `hours`, in which bit 0 is the hour from Monday 0:00."""

    vehicle: int = 0
    hours: int = ALWAYS

    @property
    def week(self) -> Bools:
        """Whether the unit works, in each hour of the week."""
        return np.array([self.hours >> hour & 1 for hour in range(HOURS_A_WEEK)], bool)

    def later(self, hours: int) -> "Duty":
        """The same shifts, started so many hours later."""
        bits = self.hours << hours % HOURS_A_WEEK
        return Duty(self.vehicle, (bits | bits >> HOURS_A_WEEK) & ALWAYS)


Duties = tuple[Duty, ...]
Staff = tuple[Duties, ...]
"""The units at each station, in sorted order."""


def daily(start: int, length: int, days: Iterable[int] = range(7)) -> int:
    """The `hours` of a shift that starts at one hour on each of these days."""
    shift = Duty(0, (1 << length) - 1)
    return sum(shift.later(24 * day + start).hours for day in set(days))


@lru_cache(maxsize=4096)
def crew_units(crew: Crew, units: int) -> tuple[Ints, Bools]:
    """Each unit's type and hours. Of a type, the first units are the last to go off duty."""
    vehicle = np.array((crew.vehicles + (0,) * units)[:units], np.int64)
    if not crew.on_duty:
        return vehicle, np.ones((HOURS_A_WEEK, units), bool)
    rank = np.array([(vehicle[:unit] == vehicle[unit]).sum() for unit in range(units)], np.int64)
    return vehicle, rank < np.array(crew.on_duty).T[:, vehicle]


@lru_cache(maxsize=4096)
def duties_of(crew: Crew, units: int) -> Duties:
    """The units of a station that has this crew."""
    vehicles, weeks = crew_units(crew, units)
    hours = (sum(1 << hour for hour in np.flatnonzero(week).tolist()) for week in weeks.T)
    return tuple(sorted(map(Duty, vehicles.tolist(), hours)))


@lru_cache(maxsize=4096)
def crew_with(crew: Crew, duties: Duties, types: int) -> Crew:
    """The crew with just these units, in a service with so many vehicle types."""
    on_duty = np.zeros((types, HOURS_A_WEEK), np.int64)
    for duty in duties:
        on_duty[duty.vehicle] += duty.week
    always = all(duty.hours == ALWAYS for duty in duties)
    return replace(
        crew,
        vehicles=vehicle_types(by_vehicle(duties, types)),
        on_duty=() if always else tuple(map(tuple, on_duty.tolist())),
    )


def by_vehicle(duties: Duties, types: int) -> tuple[int, ...]:
    """How many of the units are of each type."""
    return tuple(sum(duty.vehicle == kind for duty in duties) for kind in range(types))


def hours_text(hours: int) -> str:
    """A unit's hours in words, like "all", "09:00-21:00" or "Mon-Fri 08:00-16:00"."""
    if hours in (0, ALWAYS):
        return "all" if hours else "none"
    days: dict[tuple[int, int], list[int]] = {}
    for start, length in _spells(hours):
        days.setdefault((start % 24, (start + length - 1) % 24 + 1), []).append(start // 24 % 7)
    return ", ".join(
        f"{_days_text(sorted(on))} {first:02d}:00-{last:02d}:00".strip()
        for (first, last), on in days.items()
    )


def parse_hours(text: str) -> int | None:
    """The hours that `hours_text` writes so, or None if the text is not of that form."""
    if (word := text.strip().lower()) in ("all", "none"):
        return ALWAYS * (word == "all")
    hours = 0
    for spell in text.split(","):
        if not (found := _SPELL.fullmatch(spell.strip())):
            return None
        days, first, last = _parse_days(found[1]), int(found[2]), int(found[3])
        if days is None or max(first, last) > 24:
            return None
        hours |= daily(first, (last - first) % 24 or 24, days)
    return hours


def _spells(hours: int) -> Iterator[tuple[int, int]]:
    """The start and length of each spell of work. One of over a day is cut at midnight."""
    week = Duty(0, hours).week
    for start in np.flatnonzero(week & ~np.roll(week, 1)).tolist():
        end = start + int(np.roll(week, -start).argmin())
        midnights = range(start // 24 * 24 + 24, end, 24) if end - start > 24 else ()
        for first, last in itertools.pairwise([start, *midnights, end]):
            yield first, last - first


def _days_text(days: list[int]) -> str:
    groups = itertools.groupby(enumerate(days), lambda pair: pair[1] - pair[0])
    runs = ([_DAYS[day] for _, day in run] for _, run in groups)
    text = " ".join("-".join(dict.fromkeys([run[0], run[-1]])) for run in runs)
    return "" if len(days) == 7 else text


def _parse_days(text: str) -> list[int] | None:
    days: list[int] = []
    for run in text.split():
        ends = [end[:3].title() for end in run.split("-")]
        if len(ends) > 2 or not set(ends) <= set(_DAYS):
            return None
        first, last = _DAYS.index(ends[0]), _DAYS.index(ends[-1])
        days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return days or list(range(7))


def join_ids(ids: Sequence[str]) -> str:
    """Write a station's unit ids as one cell, in the form that is read back."""
    return ";".join(ids) + ";" if any(" " in unit for unit in ids) else " ".join(ids)
