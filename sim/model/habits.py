"""Departures from the paper's model: absent units, passed-over units, and rates that vary."""

from dataclasses import dataclass
from itertools import accumulate
from math import exp

import numpy as np

from sim.arrays import Bools, Floats, Ints

SLOT_MINUTES = 5.0
SLOTS = 2**16


@dataclass(frozen=True)
class Absences:
    """Each unit is away on unlogged work for a `share` of the time, in spells of mean `minutes`."""

    share: float
    minutes: float

    def timeline(self, rng: np.random.Generator) -> Bools:
        """Whether a unit is away in each slot of a cycle of 228 days.

        All units read the one cycle, each from a starting place of its own. That makes them as good
        as independent, and gives a unit the same absences under every plan.
        """
        away = max(self.minutes / SLOT_MINUTES, 1.0)
        present = max(away * (1 - self.share) / self.share, 1.0)
        spells = int(2 * SLOTS / (away + present)) + 50
        lengths = rng.geometric([1 / present, 1 / away], (spells, 2)).ravel()
        return np.resize(
            np.repeat(np.arange(len(lengths)) % 2 == 1, np.minimum(lengths, SLOTS)), SLOTS
        )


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
