"""Where calls come from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled
from sim.geo.grid import centroids, split_cells

# About 400 residents a square kilometre, a usual census threshold for an urban area, at one call
# a year for every 13 residents.
CITY_CALLS_PER_KM2_YEAR = 30.0
CITY_RADIUS_KM = 1.0
_NEIGHBOURS = 32


@dataclass(frozen=True)
class Demand:
    """Demand points. With a call log, a point's weight is its number of measured incidents.

    Each point lies in a `district`, for reporting, and a `zone`, for dispatch. `profiles`, if set,
    has a row of weights for each priority in each period of the week.
    """

    xy: Floats
    weight: Floats
    city: Bools
    district: Ints
    zone: Ints
    profiles: Floats | None = None

    @classmethod
    def of(cls, xy: Floats, weight: Floats) -> "Demand":
        """All in the country, and in one district."""
        first = np.zeros(len(xy), np.int64)
        return cls(xy, weight, np.zeros(len(xy), bool), first, first)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def share(self) -> Floats:
        return np.asarray(self.weight / self.weight.sum())

    def points_at(self, chance: Floats, profile: Ints | None = None) -> Ints:
        """The demand points that uniform numbers in [0, 1) stand for, each under its profile."""
        if self.profiles is None or profile is None:
            profile = np.zeros(len(chance), np.int64)
            return _search(*self._guide, profile, chance)
        return _search(*self._guides, profile, chance)

    @cached_property
    def by_nearness(self) -> Ints:
        """The points in an order that keeps neighbours together, and each one's place in it."""
        cells = split_cells(self.xy, np.ones(len(self)), 1 + len(self) // _NEIGHBOURS, in_turn=True)
        order = np.argsort(cells, kind="stable")
        return np.array([order, np.argsort(order)])

    @cached_property
    def _guide(self) -> tuple[Floats, Ints]:
        return _guide(self.weight[None].astype(float))

    @cached_property
    def _guides(self) -> tuple[Floats, Ints]:
        rows = () if self.profiles is None else self.profiles
        return _guide(np.array([row if row.any() else self.weight for row in rows], float))

    def merged(self, group: Ints) -> "Demand":
        """One point for each group: at its weighted centre, with its heaviest member's labels."""
        xy, weight = centroids(self.xy, self.weight, group)
        heaviest, leader = np.zeros(len(weight)), np.full(len(weight), len(group))
        np.maximum.at(heaviest, group, self.weight)
        candidates = np.flatnonzero(self.weight == heaviest[group])
        np.minimum.at(leader, group[candidates], candidates)
        city = np.bincount(group, self.weight * self.city) > weight / 2
        profiles = self.profiles
        if profiles is not None:
            profiles = np.array([np.bincount(group, row) for row in profiles])
        return Demand(xy, weight, city, self.district[leader], self.zone[leader], profiles)

    def reweighted(self, weight: Floats) -> "Demand":
        """The same points with other weights. Those of background work keep their profiles."""
        scale = np.where(self.weight < 1e-3 * self.weight.mean(), 1, weight / self.weight)
        return replace(
            self, weight=weight, profiles=None if self.profiles is None else self.profiles * scale
        )

    def weighted(self, weight: Floats) -> "Demand":
        """The same points with other weights; those left without any are dropped."""
        kept, profiles = weight > 0, self.reweighted(weight).profiles
        return Demand(
            self.xy[kept],
            weight[kept],
            self.city[kept],
            self.district[kept],
            self.zone[kept],
            None if profiles is None else profiles[:, kept],
        )


@compiled
def _guide(weights: Floats) -> tuple[Floats, Ints]:
    """Each row's cumulative shares, and first guesses for searching them (Chen and Asau 1974)."""
    cumulative, slots = np.empty(weights.shape), 4 * weights.shape[1]
    guess = np.empty((len(weights), slots), np.uint32)
    for row in range(len(weights)):
        total, point = np.cumsum(weights[row]), 0
        for column in range(len(total)):
            cumulative[row, column] = total[column] / total[-1]
        for slot in range(slots):
            while cumulative[row, point] * slots < slot:
                point += 1
            guess[row, slot] = point
    return cumulative, guess


@compiled
def _search(cumulative: Floats, guess: Ints, profile: Ints, chance: Floats) -> Ints:
    """`searchsorted` from the right, each chance in its own row."""
    found = np.empty(len(chance), np.int64)
    for call in range(len(chance)):
        row = np.uint64(profile[call])
        point = np.uint64(guess[row, np.uint32(chance[call] * guess.shape[1])])
        point += np.uint64(cumulative[row, point] <= chance[call])  # The usual step, unbranched.
        while cumulative[row, point] <= chance[call]:
            point += np.uint64(1)
        found[call] = point
    return found


def dense(xy: Floats, calls_per_year: Floats) -> Bools:
    """Which places are city, for want of a boundary: those with enough calls within 1 km."""
    side = max(CITY_RADIUS_KM / 5, float(np.ptp(xy, axis=0).max()) / 3000)
    column, row = ((xy - xy.min(axis=0)) / side).astype(int).T
    calls = np.zeros((column.max() + 1, row.max() + 1))
    np.add.at(calls, (column, row), calls_per_year)
    reach = np.arange(-round(CITY_RADIUS_KM / side), round(CITY_RADIUS_KM / side) + 1) * side
    disc = np.hypot(*np.meshgrid(reach, reach)) <= CITY_RADIUS_KM
    shape, half = [next_fast_len(n + len(disc), real=True) for n in calls.shape], len(disc) // 2
    density = irfft2(rfft2(calls, shape) * rfft2(disc / (disc.sum() * side**2), shape), shape)
    return np.asarray(density[column + half, row + half] >= CITY_CALLS_PER_KM2_YEAR)
