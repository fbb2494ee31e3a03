"""Effects of a station or a place, shrunk towards none by as much as the log leaves them in doubt.

The effects have a normal prior, whose variance is the most likely one (empirical Bayes; Efron and
Morris 1975). So they vanish together where the log shows no difference.

Each habit has a level for the service and a deviation for each station. The deviations are shrunk
towards zero by as much as the log leaves them in doubt, and are dropped unless they predict
held-out calls better. The hours of the night are those that divide the stations most. A station
keeps its turnout, absences and preference when it moves, and a new one has those of the median
station. No log can tell slow drivers from a slow site, so driving belongs to the place: at a new
site it is that of today's stations, weighted by nearness. A slow place can be taken for a slow
station in a short log.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sim.arrays import Bools, Floats, Ints
from sim.calibration.model_selection import cross_validated
from sim.model.habits import DayAndNight

_VARIANCES = np.r_[0, np.geomspace(1e-5, 25, 66)]
_NIGHTS = [DayAndNight(*hours) for hours in itertools.product((*range(17, 24), 0), range(5, 10))]


class Shrunken(NamedTuple):
    """Some `effects`, their prior's `variance`, and the `support` for any, as a log-likelihood."""

    effects: Floats
    variance: float
    support: float


@dataclass(frozen=True)
class Regression:
    """Observations with noise of variance one, and what a unit of each effect adds to them."""

    design: sparse.csr_array
    observed: Floats

    def shrunken(self, rows: Bools | slice = slice(None)) -> Shrunken:
        """The effects that all the observations show, or some."""
        design = self.design[rows]
        information, axes = np.linalg.eigh((design.T @ design).toarray())
        score = axes.T @ (design.T @ self.observed[rows])
        spread = 1 + np.outer(_VARIANCES, information.clip(0))
        support = (_VARIANCES[:, None] * score**2 / spread - np.log(spread)).sum(axis=1) / 2
        variance, spread = float(_VARIANCES[support.argmax()]), spread[support.argmax()]
        return Shrunken(axes @ (variance * score / spread), variance, float(support.max()))

    def advantage(self, block: Ints) -> float:
        """By how many standard errors the effects predict held-out blocks better than none do."""

        def gain(held_out: Bools) -> Floats:
            fitted = self.design[held_out] @ self.shrunken(~held_out).effects
            return np.asarray(fitted * (self.observed[held_out] - fitted / 2))

        return cross_validated(block, gain)


def indicators(group: Ints, count: int, value: Floats | float = 1.0) -> sparse.csr_array:
    """A design in which each observation has a `value` in its group's column."""
    values = np.broadcast_to(value, group.shape).astype(float)
    return sparse.csr_array((values, (np.arange(len(group)), group)), (len(group), count))


def less_mean(values: Floats, group: Ints) -> Floats:
    """Each value less the mean of its group."""
    means = np.bincount(group, values) / np.maximum(np.bincount(group), 1)
    return np.asarray(values - means[group])


def likeliest_night(values: Floats, group: Ints, clock: Floats) -> DayAndNight:
    """The night by which the groups' values differ most from those of their days."""
    hour = (clock // 60 % 24).astype(np.int64)
    values, cell = less_mean(less_mean(values, hour), group), group * 24 + hour
    sums, counts = (
        np.bincount(cell, x, 24 * (group.max() + 1)).reshape(-1, 24) for x in (values, None)
    )

    def explained(night: DayAndNight) -> float:
        dark = night.is_night(60.0 * np.arange(24))
        parts = (
            sums[:, h].sum(axis=1) ** 2 / (counts[:, h].sum(axis=1) + 1) for h in (dark, ~dark)
        )
        return float(sum(part.sum() for part in parts))

    return max(_NIGHTS, key=explained)
