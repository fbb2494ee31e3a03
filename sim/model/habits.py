"""Ways in which a service departs from sending the nearest unit, which is always at hand."""

from dataclasses import dataclass
from math import exp

import numpy as np

from sim.arrays import Bools, Ints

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
