"""Changes to a service after its fit: other calls, delays, roads or hospitals."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import StatedTimes
from sim.calibration.stated import stated_or, stated_work
from sim.geo.closures import ClosedRoads
from sim.geo.demand import CITY_CALLS_PER_KM2_YEAR, Demand
from sim.model.calendar import AREAS, BANDS, PERIODS
from sim.model.distributions import Delay
from sim.model.operations import NO_MUTUAL_AID, CallShares, Hospitals, Operations, Work
from sim.system import System

POINTS_A_DEVELOPMENT = 24


def spread_over_disc(centre: Floats, radius_km: float) -> Floats:
    """Points that cover a disc evenly, as the seeds of a sunflower do."""
    turn = np.arange(POINTS_A_DEVELOPMENT) + 0.5
    km, angle = radius_km * np.sqrt(turn / len(turn)), np.pi * (3 - np.sqrt(5)) * turn
    return np.asarray(centre + km[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


@dataclass(frozen=True, kw_only=True, eq=False)
class Delays:
    """Other mean minutes for some delays. `turnout` and `scene` are the means over all measured
    calls. What is None stays as it is."""

    handling: float | None = None
    turnout: float | None = None
    scene: float | None = None
    handover: float | None = None

    def with_delays(self, system: System, fitted: System | None = None) -> System:
        """The system with these delays. The means are over its calls, or those of a `fitted`
        one."""
        scaled, model, operations = self._scaling(fitted or system), system.model, system.operations
        usual = scaled(Work.of(model), False)
        model = replace(model, handling=usual.handling, turnout=usual.turnout, scene=usual.scene)
        if operations:
            kinds = (
                replace(k, work=tuple(self._handed_over(scaled(w, k.background)) for w in k.work))
                for k in operations.priorities
            )
            operations = replace(operations, priorities=tuple(kinds))
        return replace(system, model=model, operations=operations)

    def _scaling(self, system: System) -> Callable[[Work, bool], Work]:
        """Stretch work by the factors that give the stated means, so that priorities, vehicle types
        and stations keep their differences. Of background work, only the handling changes."""
        areas = call_shares(system).areas
        stated, today = (self.turnout, self.scene), mean_delays(system)
        turnout, scene = (
            1.0 if mean is None else max(mean, 1e-6) / max(now, 1e-6)
            for mean, now in zip(stated, today, strict=True)
        )

        def cells(delays: tuple[Delay, ...], factor: float) -> tuple[Delay, ...]:
            return delays if factor == 1 else tuple(delay.scaled(factor) for delay in delays)

        def scaled(work: Work, background: bool) -> Work:
            work = stated_work(work, StatedTimes(handling=self.handling), areas)
            if background:
                return work
            if taken := work.transport:
                taken = replace(taken, on_scene=cells((taken.on_scene,), scene)[0])
            parts = cells(work.turnout, turnout), cells(work.scene, scene)
            return replace(work, turnout=parts[0], scene=parts[1], transport=taken)

        return scaled

    def _handed_over(self, work: Work) -> Work:
        if (taken := work.transport) is None or self.handover is None:
            return work
        handover = stated_or(self.handover, taken.handover)
        if self.handover and taken.handover.mean:
            handover = taken.handover.scaled(self.handover / taken.handover.mean)
        return replace(work, transport=replace(taken, handover=handover))


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(Delays):
    """Each district's calls grow by its factor in `growth`, and new `places` add their own.

    A new place has its measured `calls` a year, its `district`, and its calls a year per km² as
    `density`. `bays` are the patients that a hospital can take over at once.

    Closed `roads` may part the demand points into `zones` that cannot help each other. Patients go
    to the `hospitals`, some of which may stand at further `sites`. What is None stays as it is.
    """

    growth: Floats
    places: Floats
    calls: Floats
    district: Ints
    density: Floats
    bays: int | None = None
    roads: ClosedRoads | None = None
    zones: Ints | None = None
    hospitals: Hospitals | None = None
    sites: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    def demand(self, system: System, demand: Demand) -> Demand:
        """One of the system's demands under the scenario. The new places come last."""
        nearest, factor = KDTree(demand.xy).query(self.places)[1], self.growth[demand.district]
        added, profiles = self.calls / _measured_calls(system), demand.profiles
        if profiles is not None:
            new = np.outer(profiles.sum(axis=1) * ~_background(system, len(profiles)), added)
            profiles = np.hstack([profiles * factor, new])
        by_district = np.array_equal(demand.zone, demand.district) and demand.zone.any()
        zone = np.r_[demand.zone, self.district if by_district else demand.zone[nearest]]
        return Demand(
            np.vstack([demand.xy, self.places]),
            np.r_[demand.weight * factor, added * demand.weight.sum()],
            np.r_[demand.city, self.density >= CITY_CALLS_PER_KM2_YEAR],
            np.r_[demand.district, self.district],
            zone if self.zones is None else self.zones,
            profiles,
        )

    def applied(self, system: System) -> System:
        """The system under the scenario. Any new drives are still to be found."""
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
        if self.zones is not None:
            operations = replace(operations or Operations.plain(model), mutual_aid=NO_MUTUAL_AID)
        if operations and (hospitals := self.hospitals or operations.hospitals):
            hospitals = replace(hospitals, bays=self.bays or hospitals.bays)
            operations = replace(operations, hospitals=hospitals)
        changed = replace(system, model=model, demand=after, operations=operations)
        return self.with_delays(changed, system)


def call_shares(system: System) -> CallShares:
    """How a system's calls are shared among the cells of its delays."""
    areas = np.bincount(system.demand.city, system.demand.weight, len(AREAS))
    bands = [system.model.share_of_calls(np.tile(row, 7).tolist()) for row in np.eye(len(BANDS))]
    return CallShares((areas / areas.sum()).tolist(), bands)


def mean_delays(system: System) -> tuple[float, float]:
    """The mean turnout and time on scene of the vehicles that go to measured calls."""
    kinds = (system.operations or Operations.plain(system.model)).priorities
    shares = call_shares(system)
    rows = [
        (kind.share_needing(n), *work.mean_delays(shares)[1:])
        for kind in kinds
        if not kind.background
        for n, work in enumerate(kind.work)
    ]
    weight, *means = np.array(rows).T
    turnout, scene = np.average(means, axis=1, weights=weight).tolist()
    return turnout, scene


def _background(system: System, rows: int) -> Bools:
    """Which rows of the demand's profiles are those of background work."""
    kinds = system.operations.priorities if system.operations else ()
    return np.repeat([kind.background for kind in kinds] or [False], PERIODS)[:rows]


def _measured_calls(system: System) -> float:
    """The calls a year that are not background work."""
    kinds = system.operations.priorities if system.operations else ()
    background = sum(system.model.share_of_calls(kind.share) for kind in kinds if kind.background)
    return system.model.counted_calls() * (1 - background)
