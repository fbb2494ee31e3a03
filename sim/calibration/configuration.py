"""What is known of a service apart from its log: its stations, roads, and what the user states."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.durations import Distributions
from sim.calibration.model_selection import Addition
from sim.geo.network import Network
from sim.geo.routing import Router
from sim.model.distributions import StatedDuration
from sim.model.operations import DispatchRules
from sim.model.posting import Posting
from sim.plans.duties import Staff
from sim.plans.placement import Placement

Stated = float | StatedDuration | None
"""A delay as the user gave it: its mean minutes, its whole distribution, or not at all."""


@dataclass(frozen=True)
class FitOptions:
    """How to fit a model.

    `travel_filter` keeps only trips within that factor of their route's time, as the paper does.
    `assumed_scene` is the mean from on scene to clear, for a log that does not record clearing.
    With `by_time`, call rates may differ by weekday, and places by time of day. `waits_unseen`
    says that the log does not record when a unit was assigned. `ignored` additions are not tried.
    The trips of the vehicle type `roaming` began at unknown places.
    """

    distributions: Distributions = "auto"
    travel_filter: float | None = None
    assumed_scene: float | None = None
    by_time: bool = False
    waits_unseen: bool = False
    ignored: frozenset[Addition] = frozenset()
    roaming: int = -1


@dataclass(frozen=True)
class StatedTimes:
    """Delays that replace the fitted ones, and a factor on driving speed."""

    speed: float | None = None
    handling: Stated = None
    turnout: Stated = None
    scene: Stated = None


@dataclass(frozen=True)
class StatedPriority(DispatchRules):
    """A kind of call. Its `share` of calls and the `vehicles` it needs are fitted if not given."""

    name: str = "all calls"
    times: StatedTimes = field(default_factory=StatedTimes)
    background: bool = False
    share: float | None = None
    vehicles: tuple[int, ...] = ()


@dataclass(frozen=True)
class StatedVehicle:
    """A type of vehicle."""

    name: str = "unit"
    times: StatedTimes = field(default_factory=StatedTimes)
    transports: bool = True
    stand_down: bool = False


@dataclass(frozen=True)
class StatedHospitals:
    """Where patients are taken. Without `shares`, each goes to the nearest of the places `xy`.

    `timed` says whether the log records transports. What is None is fitted, or else assumed.
    """

    xy: Floats
    shares: tuple[float, ...]
    slowdown: float
    timed: bool
    share: float | None
    on_scene: Stated
    transport: Stated
    handover: Stated


@dataclass(frozen=True)
class StatedPosting:
    """A posting, whose other posts are at `xy`, and are the sites that follow today's stations.

    It covers what can be reached within the `standard`. With `in_log`, the service works so today.
    """

    posting: Posting
    xy: Floats
    standard: float
    in_log: bool


@dataclass(frozen=True)
class Shift:
    """At most `units` of one vehicle type are on duty at these stations in these `hours`, which
    count from Monday 0:00. With no `stations`, it holds at every one, and at new ones too."""

    stations: tuple[int, ...]
    vehicle: int
    hours: Ints
    units: int


@dataclass(frozen=True)
class Fleet:
    """Today's stations: where each stands, its units by vehicle type, its stated mean turnout or
    NaN, its district, and its units if their hours are stated."""

    xy: Floats
    by_vehicle: Ints
    turnout: Floats
    district: Ints
    duties: Staff = ()

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def placement(self) -> Placement:
        """Today's plan, in any system whose first sites are these stations."""
        return Placement.of(np.arange(len(self)), self.by_vehicle.sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class Configuration:
    """Everything that calibration takes besides the log.

    There is always at least one priority and one vehicle type; `has_kinds` says whether the user
    named any. Without a `city_boundary`, the city is where calls are dense.
    """

    fleet: Fleet
    router: Router
    network: Network | None
    most_points: int
    city_boundary: bool
    options: FitOptions
    priorities: tuple[StatedPriority, ...]
    vehicles: tuple[StatedVehicle, ...]
    has_kinds: bool
    shifts: tuple[Shift, ...]
    hospitals: StatedHospitals | None
    fit_shifts: bool
    fit_turnout: bool
    dispatch: Literal["nearest", "districts", "usual_station"]
    mutual_aid: float | None
    posting: StatedPosting | None = None

    @property
    def roaming(self) -> int:
        """The vehicle type whose trips in the log began at unknown places, or -1."""
        return self.options.roaming

    @property
    def follows_units(self) -> bool:
        """Whether a stated rule needs to know where a moving unit is."""
        diverts = any(kind.divert is not None for kind in self.priorities)
        return bool(self.posting or diverts or any(kind.stand_down for kind in self.vehicles))

    @property
    def station_zones(self) -> Ints:
        """The district that each of today's stations serves, or -1 when the nearest unit goes."""
        zones = {"usual_station": np.arange(len(self.fleet)), "districts": self.fleet.district}
        return zones.get(self.dispatch, np.full(len(self.fleet), -1))
