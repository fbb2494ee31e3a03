"""Describing a plan by what its demand experiences, so that the order of stations is irrelevant.

The metamodel sees a plan as its calls do, so the order of the stations does not matter. Its
features describe three drives: from the nearest station, from the second nearest, and from the
second only when the nearest is busy. For each there are the mean, the root mean square, six
quantiles, and the chance of being slower than four percentiles of today's response times.

A station with u units, and enough calls nearest to it to keep a units busy, is all busy with
Erlang's loss probability

    B(u, a) = (a^u / u!) / (1 + a + a²/2! + ... + a^u / u!)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from metamodel.unit_worth import UnitWorth
from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.objective import Objective
from sim.engines.streams import Focus
from sim.plans.constraints import Constraints
from sim.plans.placement import Placements
from sim.system import System

_POINTS = 1000
_BINS = 256
_QUANTILES = np.array([0.5, 0.7, 0.8, 0.87, 0.92, 0.97])
_LATE_AFTER = (50, 80, 90, 97)  # Percentiles of today's response times.
_STATISTICS = (
    "mean",
    "root_mean_square",
    *(f"late_after_p{percent}" for percent in _LATE_AFTER),
    *(f"p{100 * share:.0f}" for share in _QUANTILES),
)
_PER_HISTOGRAM = len(_STATISTICS)
FEATURE_NAMES = (
    *(f"{drive}_{name}" for drive in ("nearest", "second", "blended") for name in _STATISTICS),
    "nearest_busy",
)


class OwnFeatures(Protocol):
    """Further features, of the user's own."""

    @property
    def names(self) -> Sequence[str]: ...

    def for_sites(self, system: System) -> "OwnFeatures": ...

    def of_plans(self, plans: Placements) -> Floats: ...


@dataclass(frozen=True)
class PlanFeatures:
    """Works out plans' features on a coarse copy of the system, quickly enough for a swarm.

    Drives are kept as bins, even in the square root of minutes up to `top`. `late[bin]` is the
    chance that a call with that drive is slower than each of four percentiles of today's responses.
    """

    top: float
    bins: Ints
    share: Floats
    minutes: Floats
    late: Floats
    staffing: UnitWorth
    own: OwnFeatures | None = None

    @classmethod
    def of(cls, system: System, rules: Constraints, focus: Focus) -> "PlanFeatures":
        coarse = system.coarse(_POINTS)
        top = np.sqrt(np.quantile(coarse.travel[:: 1 + len(coarse.travel) // 100], 0.9)) + 1
        bins = _binned(coarse.travel, top)
        minutes = ((np.arange(_BINS) + 0.5) * top / _BINS) ** 2
        # A fixed seed, so that a stored forest meets the same features whatever the study's seed.
        stream = draw_stream(system, np.random.SeedSequence(0), days_holding(system, 20_000))
        staffing = UnitWorth.of(system, rules.everyone, stream, focus)
        levels = np.percentile(stream.responses(staffing.response, focus), _LATE_AFTER)
        late = [Objective(focus=focus).expected_loss(minutes, level, stream) for level in levels]
        return cls(
            top, bins, coarse.demand.share, minutes, np.column_stack(late).astype(float), staffing
        )

    def for_sites(self, system: System) -> "PlanFeatures":
        """The same features for plans on other sites, in a system with the same demand."""
        own = self.own and self.own.for_sites(system)
        return replace(self, bins=_binned(system.coarse(_POINTS).travel, self.top), own=own)

    @property
    def names(self) -> tuple[str, ...]:
        return (*FEATURE_NAMES, *(self.own.names if self.own else ()))

    def of_plans(self, plans: Placements) -> Floats:
        """A row of features for each plan, as `names` lists them.

        They describe three drives: from the nearest station, from the second nearest, and from the
        second whenever the nearest is busy. Then comes the share of calls that find the nearest
        busy.
        """
        units, load = self.staffing.units(plans.units), self.staffing.load
        ours = _features(plans.sites, units, self.bins, self.share, self.minutes, self.late, load)
        return np.hstack([ours, self.own.of_plans(plans)]) if self.own else ours

    def staffed(self, plans: Placements, fleet: int, capacity: Ints) -> Placements:
        """Give the open stations a fleet, each unit going where it saves most calls from finding
        their nearest station busy."""
        units = _staff(
            plans.sites, plans.units, self.bins, self.share * self.staffing.load, fleet, capacity
        )
        return Placements(plans.sites, units)


def _binned(drives: Floats, top: float) -> Ints:
    return np.asarray(np.minimum(np.sqrt(drives) * (_BINS / top), _BINS - 1), np.uint8)


def coordinates(plans: Placements, site_xy: Floats, beyond: Floats | None = None) -> Floats:
    """The paper's features: every station's x and y, in the plan's order.

    A closed station's lie far beyond the sites, or beyond those of the campaign if they differ.
    """
    nowhere = (site_xy if beyond is None else beyond).min() - 100
    xy = np.where(plans.units[..., None] > 0, site_xy[plans.sites], nowhere)
    return xy.reshape(len(plans), 2 * plans.sites.shape[1]).astype(np.float32)


@compiled
def erlang_b(load: float, units: int) -> float:
    """The chance that all of so many units are busy, where calls that find them so are lost."""
    blocked = 1.0
    for unit in range(1, units + 1):
        blocked = load * blocked / (unit + load * blocked)
    return blocked


@compiled
def _two_nearest(sites: Ints, units: Ints, bins: Ints) -> tuple[Ints, Ints]:
    """For each point, its two nearest stations as keys: the bin times 2**16, plus the station.

    Stations are ranked by site, so that equal drives do not make the plan's order matter.
    """
    first = np.full(bins.shape[1], (_BINS << 16) - 1, np.int32)
    second = first.copy()
    for station in range(len(sites)):
        if units[station]:
            row, rank = bins[sites[station]], np.int32(_rank(sites, station))
            for point in range(len(row)):
                key = np.int32((np.int32(row[point]) << 16) | rank)
                second[point] = min(second[point], max(first[point], key))
                first[point] = min(first[point], key)
    return first, second


@compiled
def _rank(sites: Ints, station: int) -> int:
    rank = 0
    for other in range(len(sites)):
        rank += sites[other] < sites[station] or (
            sites[other] == sites[station] and other < station
        )
    return rank


@compiled
def _catchments(first: Ints, weight: Floats, stations: int) -> Floats:
    """The weight nearest to each station, by rank."""
    total = np.zeros(stations)
    for point in range(len(first)):
        total[first[point] & 0xFFFF] += weight[point]
    return total


@compiled
def _describe(histogram: Floats, minutes: Floats, late: Floats, out: Floats) -> None:
    below, quantile = 0.0, 0
    for step in range(_BINS):
        mass = histogram[step]
        if mass == 0:
            continue
        out[0] += mass * minutes[step]
        out[1] += mass * minutes[step] ** 2
        for level in range(late.shape[1]):
            out[2 + level] += mass * late[step, level]
        below += mass
        while quantile < len(_QUANTILES) and below >= _QUANTILES[quantile]:
            out[2 + late.shape[1] + quantile] = minutes[step]
            quantile += 1
    out[1] = np.sqrt(out[1])


@compiled
def _features(  # noqa: PLR0917
    sites: Ints, units: Ints, bins: Ints, share: Floats, minutes: Floats, late: Floats, load: float
) -> Floats:
    features = np.zeros((len(sites), 3 * _PER_HISTOGRAM + 1))
    for row in range(len(sites)):
        first, second = _two_nearest(sites[row], units[row], bins)
        catchment = _catchments(first, share, sites.shape[1])
        busy = np.empty(len(catchment))
        for station in range(len(busy)):
            rank = _rank(sites[row], station)
            busy[rank] = erlang_b(load * catchment[rank], units[row, station])
            features[row, -1] += busy[rank] * catchment[rank]
        histograms = np.zeros((3, _BINS))
        for point in range(len(share)):
            near, far = first[point] >> 16, second[point] >> 16
            diverted = share[point] * busy[first[point] & 0xFFFF]
            histograms[0, near] += share[point]
            histograms[1, far] += share[point]
            histograms[2, near] += share[point] - diverted
            histograms[2, far] += diverted
        for which in range(3):
            _describe(histograms[which], minutes, late, features[row, which * _PER_HISTOGRAM :])
    return features.astype(np.float32)


@compiled
def _staff(sites: Ints, open_: Ints, bins: Ints, load: Floats, fleet: int, capacity: Ints) -> Ints:
    units = np.minimum(open_, 1)
    for row in range(len(sites)):
        catchment = _catchments(_two_nearest(sites[row], units[row], bins)[0], load, sites.shape[1])
        own = np.array([catchment[_rank(sites[row], station)] for station in range(len(catchment))])
        saved = np.array([erlang_b(offered, 1) - erlang_b(offered, 2) for offered in own]) * own
        for _ in range(fleet - units[row].sum()):
            chosen, most = -1, -1.0
            for station in range(len(own)):
                has = units[row, station]
                if 0 < has < capacity[sites[row, station]] and saved[station] > most:
                    chosen, most = station, saved[station]
            if chosen >= 0:
                has = units[row, chosen] = units[row, chosen] + 1
                offered = own[chosen]
                saved[chosen] = offered * (erlang_b(offered, has) - erlang_b(offered, has + 1))
    return units
