"""What is known of a service apart from its log: its stations, roads, and what the user states."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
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
    The trips of the vehicle type `roaming` began at unknown places. Unless the log has
    `turnout_timed`, turnout is only assumed.
    """

    distributions: Distributions = "auto"
    travel_filter: float | None = None
    assumed_scene: float | None = None
    by_time: bool = False
    waits_unseen: bool = False
    ignored: frozenset[Addition] = frozenset()
    roaming: int = -1
    turnout_timed: bool = True


@dataclass(frozen=True)
class StatedTimes:
    """Delays that replace the fitted ones, and a factor on driving speed."""

    speed: float | None = None
    handling: Stated = None
    turnout: Stated = None
    scene: Stated = None


@dataclass(frozen=True)
class StatedPriority(DispatchRules):
    """A kind of call. Its `share` of calls and the `vehicles` it needs are fitted if not given.

    Each of those is a type and perhaps a second choice, and may be one of the new types.
    """

    name: str = "all calls"
    times: StatedTimes = field(default_factory=StatedTimes)
    background: bool = False
    share: float | None = None
    vehicles: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class StatedVehicle:
    """A type of vehicle. A new one borrows what it does not state from the type that it is
    `like`."""

    name: str = "unit"
    times: StatedTimes = field(default_factory=StatedTimes)
    transports: bool = True
    stand_down: bool = False
    like: int = -1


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
    """At most `units` of one vehicle type are on duty at these stations in these `quarters`
    of the week. With no `stations`, it holds at every one, and at new ones too."""

    stations: tuple[int, ...]
    vehicle: int
    quarters: Bools
    units: int


@dataclass(frozen=True)
class Fleet:
    """Today's stations: where each stands, its units by vehicle type, its stated mean turnout or
    NaN, its district, and its units if their hours are stated or were found.

    `listed` has the log's number for each of a station's unit ids, or -1. `duties` are in the same
    order. `moved` has the day since 1970 on which it is stated to have moved, or NaN.
    """

    xy: Floats
    by_vehicle: Ints
    turnout: Floats
    district: Ints
    duties: Staff = ()
    listed: tuple[tuple[int, ...], ...] = ()
    moved: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def placement(self) -> Placement:
        """Today's plan, in any system whose first sites are these stations."""
        return Placement.of(np.arange(len(self)), self.by_vehicle.sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class OtherBase:
    """A place other than today's stations from which units go: a post of another service, or where
    the station `former` stood before it moved.

    `units` are the log's numbers for those that went from it. A post that the user states has a
    `name`, and may have a mean `turnout` and be a `last_resort`.
    """

    xy: tuple[float, float]
    by_vehicle: tuple[int, ...]
    units: tuple[int, ...] = ()
    former: int = -1
    name: str = ""
    turnout: float | None = None
    last_resort: bool = False


class Closure(NamedTuple):
    """A `base` took no calls from the day `start` until the day `end`; either may be infinite.

    The user `stated` so, or the log shows it, or the station had `moved` and stood elsewhere.
    """

    base: int
    start: float
    end: float
    stated: bool = False
    moved: bool = False


@dataclass(frozen=True, kw_only=True)
class Configuration:
    """Everything that calibration takes besides the log.

    There is always at least one priority and one vehicle type; `has_kinds` says whether the user
    named any. Without a `city_boundary`, the city is where calls are dense.

    The bases are today's stations and then the `others`. The `new_types` of vehicle take no part
    in the fit, and are numbered after the others.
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
    others: tuple[OtherBase, ...] = ()
    closures: tuple[Closure, ...] = ()
    new_types: tuple[StatedVehicle, ...] = ()

    @property
    def bases(self) -> Floats:
        return np.vstack([self.fleet.xy, *(other.xy for other in self.others)])

    @property
    def by_vehicle(self) -> Ints:
        """Each base's units of each type."""
        return np.vstack([self.fleet.by_vehicle, *(other.by_vehicle for other in self.others)])

    @property
    def owner(self) -> Ints:
        """Each base's own number, or for a former one that of its station."""
        former = [*[-1] * len(self.fleet), *(other.former for other in self.others)]
        return np.where(np.less(former, 0), np.arange(len(former)), former).astype(np.int64)

    @property
    def first_other_site(self) -> int:
        """A system's sites are today's stations, any posts, the other bases and any hospitals."""
        return len(self.fleet) + (len(self.posting.xy) if self.posting else 0)

    @property
    def site_of_base(self) -> Ints:
        others = self.first_other_site + np.arange(len(self.others))
        return np.concatenate([np.arange(len(self.fleet)), others])

    def is_open(self, day: Ints) -> Bools:
        """By day and base, whether it took calls."""
        found = np.ones((len(day), len(self.fleet) + len(self.others)), bool)
        for base, start, end, *_ in self.closures:
            found[:, base] &= (day < start) | (day >= end)
        return found

    @property
    def open_today(self) -> Bools:
        return np.asarray(self.is_open(np.array([2**40]))[0])

    @property
    def roaming(self) -> int:
        """The vehicle type whose trips in the log began at unknown places, or -1."""
        return self.options.roaming

    @property
    def follows_units(self) -> bool:
        """Whether a stated rule needs to know where a moving unit is."""
        diverts = any(kind.divert is not None for kind in self.priorities)
        stands_down = any(kind.stand_down for kind in (*self.vehicles, *self.new_types))
        return bool(self.posting or diverts or stands_down)

    @property
    def station_zones(self) -> Ints:
        """The district that each of today's stations serves, or -1 when the nearest unit goes."""
        zones = {"usual_station": np.arange(len(self.fleet)), "districts": self.fleet.district}
        return zones.get(self.dispatch, np.full(len(self.fleet), -1))
