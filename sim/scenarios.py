"""The service in another year: with more calls, or slower handling or handover."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import StatedTimes
from sim.calibration.stated import stated_model, stated_or, stated_work
from sim.geo.demand import CITY_CALLS_PER_KM2_YEAR, Demand
from sim.model.calendar import PERIODS
from sim.model.operations import Operations, Work
from sim.system import System

POINTS_A_DEVELOPMENT = 24


def spread_over_disc(centre: Floats, radius_km: float) -> Floats:
    """Points that cover a disc evenly, as the seeds of a sunflower do."""
    turn = np.arange(POINTS_A_DEVELOPMENT) + 0.5
    km, angle = radius_km * np.sqrt(turn / len(turn)), np.pi * (3 - np.sqrt(5)) * turn
    return np.asarray(centre + km[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Each district's calls grow by its factor in `growth`, and new `places` add their own.

    A new place has its measured `calls` a year, its `district`, and its calls a year per km² as
    `density`. `handling` and `handover` are mean minutes, and `bays` the patients that a hospital
    can take over at once. What is None stays as it is.
    """

    growth: Floats
    places: Floats
    calls: Floats
    district: Ints
    density: Floats
    handling: float | None = None
    handover: float | None = None
    bays: int | None = None

    def demand(self, system: System, demand: Demand) -> Demand:
        """One of the system's demands under the scenario. The new places come last."""
        nearest, factor = KDTree(demand.xy).query(self.places)[1], self.growth[demand.district]
        added, profiles = self.calls / _measured_calls(system), demand.profiles
        if profiles is not None:
            new = np.outer(profiles.sum(axis=1) * ~_background(system, len(profiles)), added)
            profiles = np.hstack([profiles * factor, new])
        by_district = np.array_equal(demand.zone, demand.district) and demand.zone.any()
        return Demand(
            np.vstack([demand.xy, self.places]),
            np.r_[demand.weight * factor, added * demand.weight.sum()],
            np.r_[demand.city, self.density >= CITY_CALLS_PER_KM2_YEAR],
            np.r_[demand.district, self.district],
            np.r_[demand.zone, self.district if by_district else demand.zone[nearest]],
            profiles,
        )

    def applied(self, system: System) -> System:
        """The system under the scenario. Its drives to the new places are still to be found."""
        before, after = system.demand, self.demand(system, system.demand)
        growth, operations = after.weight.sum() / before.weight.sum(), system.operations
        if operations and before.profiles is not None and after.profiles is not None:
            kinds = operations.priorities
            old, new = (
                p.reshape(len(kinds), -1).sum(axis=1) for p in (before.profiles, after.profiles)
            )
            factors = np.where(old > 0, new / np.maximum(old, 1e-300), growth)
            shares = [system.model.share_of_calls(kind.share) for kind in kinds]
            growth = float(np.average(factors, weights=shares))
            kinds = tuple(
                replace(kind, share=tuple(float(share * factor / growth) for share in kind.share))
                for kind, factor in zip(kinds, factors, strict=True)
            )
            operations = replace(operations, priorities=kinds)
        model = system.model
        if not np.isclose(growth, 1):
            model = model.with_volume(growth * model.counted_calls())
        return replace(
            system,
            model=stated_model(model, StatedTimes(handling=self.handling), None),
            demand=after,
            operations=operations and self._operations(operations),
        )

    def _operations(self, operations: Operations) -> Operations:
        def changed(work: Work) -> Work:
            work, taken = stated_work(work, StatedTimes(handling=self.handling)), work.transport
            if taken is None or self.handover is None:
                return work
            handover = stated_or(self.handover, taken.handover)
            if self.handover and taken.handover.mean:
                handover = taken.handover.scaled(self.handover / taken.handover.mean)
            return replace(work, transport=replace(taken, handover=handover))

        kinds = (replace(k, work=tuple(map(changed, k.work))) for k in operations.priorities)
        hospitals = operations.hospitals
        if hospitals and self.bays:
            hospitals = replace(hospitals, bays=self.bays)
        return replace(operations, priorities=tuple(kinds), hospitals=hospitals)


def _background(system: System, rows: int) -> Bools:
    """Which rows of the demand's profiles are those of background work."""
    kinds = system.operations.priorities if system.operations else ()
    return np.repeat([kind.background for kind in kinds] or [False], PERIODS)[:rows]


def _measured_calls(system: System) -> float:
    """The calls a year that are not background work."""
    kinds = system.operations.priorities if system.operations else ()
    background = sum(system.model.share_of_calls(kind.share) for kind in kinds if kind.background)
    return system.model.counted_calls() * (1 - background)
