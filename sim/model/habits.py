"""Departures from the paper's model: habits of stations and dispatchers, and rates that vary."""

from dataclasses import dataclass
from itertools import accumulate
from math import exp
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sim.arrays import Bools, Floats, Ints

SLOT_MINUTES = 5.0
SLOTS = 2**16
_LEVELS = 255
Levels: TypeAlias = NDArray[np.uint8]

LAST_RESORT = 10_000.0
"""The handicap of a unit that goes only if no other can."""


@dataclass(frozen=True)
class Absences:
    """Each unit is away on unlogged work for a `share` of the time, in spells of mean `minutes`.

    A station may have a share of its own.
    """

    share: float
    minutes: float

    def timeline(self, rng: np.random.Generator) -> Levels:
        """A uniform level for each slot of a cycle of 228 days, drawn anew at random times. A unit
        is away while the level is under its `away_level`.

        All units read the one cycle, each from a starting place of its own. That makes them as good
        as independent, and gives a unit the same absences under every plan.
        """
        renewed = rng.random(SLOTS) < -np.expm1(-SLOT_MINUTES / (self.minutes * (1 - self.share)))
        levels = rng.integers(_LEVELS, size=SLOTS + 1, dtype=np.uint8)
        return np.asarray(levels[np.cumsum(renewed)])


def away_level(share: Floats) -> Levels:
    """The level of the timeline under which a unit with this share of absences is away."""
    return np.rint(share * _LEVELS).astype(np.uint8)


@dataclass(frozen=True)
class StationHabits:
    """How one station's units differ from the service's. Pairs are by day and by night.

    A turnout is the usual one times `stretch`, plus `later` minutes. A drive departs from the
    typical one by `scatter` times as much as is usual, and takes `lag` more minutes. Dispatchers
    count a unit as `handicap` minutes farther than it is, which is negative for a favoured station.
    Its units are `away` for this share of the time, or the service's.
    """

    stretch: tuple[float, float] = (1.0, 1.0)
    later: tuple[float, float] = (0.0, 0.0)
    lag: tuple[float, float] = (0.0, 0.0)
    scatter: tuple[float, float] = (1.0, 1.0)
    handicap: float = 0.0
    away: float | None = None

    def turnout(self, usual: float) -> Floats:
        """The mean turnout by day and by night, where the service's is `usual`."""
        return np.multiply(self.stretch, usual) + self.later


@dataclass(frozen=True)
class DayAndNight:
    """The night lasts from one hour of the day to another."""

    night_from: int = 22
    night_to: int = 6

    def is_night(self, minutes: Floats) -> Bools:
        """Which times, in minutes since any midnight, are at night."""
        since = (minutes // 60 - self.night_from) % 24
        return np.asarray(since < (self.night_to - self.night_from) % 24)


def starting_slots(station: Ints, rank: Ints) -> Ints:
    """Where each unit starts in the cycle of absences; the golden ratio spreads them evenly."""
    return np.asarray((station + 509 * rank) * 40_503 % SLOTS)


@dataclass(frozen=True)
class PassingOver:
    """The chance that a station with a free unit is passed over for the next nearest.

    It is `anywhere`, plus up to `near` when the next is within about `minutes` as near. Once one
    station has been passed over, the chance for another is multiplied by `again`.
    """

    anywhere: float
    near: float
    minutes: float
    again: float

    def chance(self, gap: float) -> float:
        """The chance for the nearest station, when the next is `gap` minutes farther."""
        return self.anywhere + self.near * exp(-gap / self.minutes)


@dataclass(frozen=True)
class Rhythm:
    """The call rate in each of the week's `hours` from Monday 0:00, and in each of the `seasons`,
    relative to the year's average."""

    hours: tuple[float, ...]
    seasons: tuple[float, ...]


@dataclass(frozen=True)
class BusyDays:
    """Each day's call rate has a lognormal factor with this relative standard deviation.

    The logarithms on successive days have the correlation `persistence`.
    """

    deviation: float
    persistence: float

    def factors(self, days: int, rng: np.random.Generator) -> Floats:
        shocks, variance = rng.normal(size=days), np.log1p(self.deviation**2)
        shocks[1:] *= np.sqrt(1 - self.persistence**2)
        level = np.array(
            [*accumulate(shocks.tolist(), lambda old, new: self.persistence * old + new)]
        )
        return np.asarray(np.exp(np.sqrt(variance) * level - variance / 2))


def hourly_rates(rhythm: Rhythm, seasons: Ints) -> Floats:
    """The relative rate in each hour of days with these seasons, of which the first is a Monday."""
    hours = np.resize(rhythm.hours, 24 * len(seasons))
    return np.asarray(hours * np.repeat(np.take(rhythm.seasons, seasons), 24))
