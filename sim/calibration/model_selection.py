"""Deciding which additions to the paper's model earn their place on held-out calls.

Each is fitted or judged as follows. The filter is that of `unit_filter.py`.

- `curve`: least absolute deviations, with no term negative.
- `added_delays`: quantile regression at five levels.
- `pace`: a smooth field along each trip's straight line, judged on held-out places.
- `pace_by_time`: a shrunken effect for each of up to 30 regions.
- `crews`: shrunken effects; eight are tried, so each needs three standard errors.
- `unit_hours`: a likelihood ratio of e^15 over all the weeks.
- `outside_help`: kept whenever the log has such units.
- `station_dates`: a likelihood ratio of e^15 for each, or a shift of six standard errors.
- `from_the_road`: the likelihood of trips that began soon after a clear.
- `absences`: the filter.
- `passing_over`: the filter.
- `station_absences`, `preference`: the filter, with shrunken effects.
- `who_went`: the filter.
- `job_length`: the filter; a mean of about 8 minutes or less is refused.
- `job_by_place`: a shrunken effect for each region, unless hospitals or times on scene are stated.
- `places_by_time`: the regions of held-out calls.
- `hours`: the likelihood of the gaps between calls.
- `days`: the variance of the daily counts.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.model.calendar import BAND, DAY

Addition = Literal[
    "curve",
    "added_delays",
    "pace",
    "pace_by_time",
    "crews",
    "unit_hours",
    "outside_help",
    "station_dates",
    "who_went",
    "job_length",
    "job_by_place",
    "absences",
    "station_absences",
    "passing_over",
    "preference",
    "from_the_road",
    "hours",
    "days",
    "places_by_time",
]
ADDITIONS: tuple[Addition, ...] = get_args(Addition)

CONVINCING = 2.0
"""The standard errors by which an addition must predict held-out calls better."""

_FEWEST_WEEKS, _FEWEST_DAYS = 9, 6


@dataclass(frozen=True)
class ModelSelection:
    """Tries additions, and notes in `scores` by how many standard errors each one helped.

    Those that are `ignored` are never kept. Those that are `settled` are not tried again.
    """

    ignored: frozenset[Addition] = frozenset()
    settled: Mapping[Addition, bool] = field(default_factory=dict)
    scores: dict[Addition, float] = field(default_factory=dict)

    def keeps(self, name: Addition, score: Callable[[], float]) -> bool:
        """Whether the addition is kept. `score` is called only if it has to be tried."""
        if name in self.ignored:
            return False
        if name in self.settled:
            return self.settled[name]
        self.scores[name] = score()
        return self.scores[name] > CONVINCING


def blocks_of(clock: Floats) -> Ints:
    """Cut local times into blocks that vary about independently: weeks, or in a short log days."""
    days = len(np.unique(clock[np.isfinite(clock)] // DAY))
    length = 7 * DAY if days >= 7 * _FEWEST_WEEKS else DAY if days >= _FEWEST_DAYS else BAND / 2
    # 1970 began on a Thursday, and weeks begin on Mondays.
    return ((np.nan_to_num(clock) + 3 * DAY) // length).astype(np.int64)


def folds_of(block: Ints) -> Iterator[Bools]:
    """The rows of each third of the blocks, taken in turn so that every third spans the log."""
    third = np.unique(block, return_inverse=True)[1] % 3
    return (third == number for number in (1, 2, 0) if 0 < (third == number).sum() < len(third))


def advantage(gain: Floats, cluster: Ints) -> float:
    """The sum of held-out gains in standard errors, allowing for likeness within clusters."""
    if len(gain) < 2:
        return 0.0
    centred = gain - gain.mean()
    sums = np.bincount(np.unique(cluster, return_inverse=True)[1], centred)
    variance = max(centred @ centred, sums @ sums * len(sums) / max(len(sums) - 1, 1))
    return float(gain.sum() / np.sqrt(variance)) if variance > 1e-18 else 0.0


def cross_validated(block: Ints, gain: Callable[[Bools], Floats]) -> float:
    """An addition's advantage, from its gain on each third when it is fitted to the other two."""
    gains = np.zeros(len(block))
    for held_out in folds_of(block):
        gains[held_out] = gain(held_out)
    return advantage(gains, block)
