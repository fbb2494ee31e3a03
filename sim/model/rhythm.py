"""How the call rate rises and falls by the hour, and from one day to the next."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from sim.arrays import Floats, Ints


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
