"""The SimPy engine's units: what each is doing, and where it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.roster import Roster
from sim.model.calendar import WEEK
from sim.system import System


class Trip(NamedTuple):
    """A drive from one site to another, between two times. A unit waits where its last ended."""

    origin: int
    target: int
    start: float = -np.inf
    end: float = -np.inf


class Place(NamedTuple):
    """A place on the road: a `share` of the way from the site `behind` to the site `ahead`."""

    behind: int
    ahead: int
    share: float = 0.0

    @property
    def nearer(self) -> int:
        return self.behind if self.share < 0.5 else self.ahead


@dataclass
class Unit:
    """A unit. It is on a `call` or free, and its `trip` leads to that call or to its `post`.

    It has been busy, or free, `since` this time. `home` is its station's site. While a user's
    process `holds` it, it counts as off duty.
    """

    number: int
    station: int
    vehicle: int
    zone: int
    home: int
    road_turnout: float
    duty: list[bool]
    away_from: int
    away_level: int
    post: int
    trip: Trip
    call: int | None = None
    since: float = -np.inf
    just_freed: bool = False
    moves_left: int = 0
    shift_began: float = 0.0
    holds: int = 0

    def on_duty(self, now: float) -> bool:
        return not self.holds and self.on_shift(now)

    def on_shift(self, now: float) -> bool:
        return self.duty[int(now / (WEEK / len(self.duty))) % len(self.duty)]


def units_of(roster: Roster) -> list[Unit]:
    """The fleet, with every unit at its own station."""
    return [
        Unit(
            number=number,
            station=int(roster.station[number]),
            vehicle=int(roster.vehicle[number]),
            zone=int(roster.zone[number]),
            home=site,
            road_turnout=float(roster.road_turnout[number]),
            duty=roster.duty[:, number].tolist(),
            away_from=int(roster.away_from[number]),
            away_level=int(roster.away_level[number]),
            post=int(roster.station[number]),
            trip=Trip(site, site),
        )
        for number, site in enumerate(roster.site.tolist())
    ]


@dataclass(frozen=True)
class RouteFollower:
    """Follows units along their routes, from waypoint to waypoint. `posts` are sites."""

    system: System
    posts: Ints

    def place(self, trip: Trip, now: float) -> Place:
        if now >= trip.end:
            return Place(trip.target, trip.target)
        ways, waypoint = self.system.ways, self.system.waypoint_of_site
        if now <= trip.start or ways is None:
            return Place(trip.origin, trip.origin)
        first, goal = int(waypoint[trip.origin]), int(waypoint[trip.target])
        behind, ahead, share = ways.between(
            first, goal, (now - trip.start) / (trip.end - trip.start)
        )
        return Place(
            trip.origin if behind == first else behind,
            trip.target if ahead == goal else ahead,
            share,
        )

    def to_call(self, trip: Trip, now: float, point: int) -> float:
        """The typical drive to a demand point, from where a trip has got to."""
        travel = self.system.travel
        if now >= trip.end:
            return float(travel.item(trip.target, point))
        behind, ahead, share = self.place(trip, now)
        return float((1 - share) * travel.item(behind, point) + share * travel.item(ahead, point))

    def to_site(self, place: Place, site: int) -> tuple[float, float]:
        """The typical drive from a place to a site, and its kilometres."""
        ways, waypoint, share = self.system.ways, self.system.waypoint_of_site, place.share
        assert ways
        goal, behind, ahead = (waypoint.item(n) for n in (site, place.behind, place.ahead))
        minutes, km = (
            (1 - share) * by_goal.item(goal, behind) + share * by_goal.item(goal, ahead)
            for by_goal in (ways.typical, ways.km)
        )
        return minutes, km

    def to_posts(self, place: Place) -> Floats:
        """The typical drive from a place to each of the posts."""
        drives = self._from_sites
        if not place.share:
            return np.asarray(drives[place.behind])
        return np.asarray(
            (1 - place.share) * drives[place.behind] + place.share * drives[place.ahead]
        )

    @cached_property
    def _from_sites(self) -> Floats:
        ways, waypoint = self.system.ways, self.system.waypoint_of_site
        assert ways
        return np.ascontiguousarray(ways.typical[waypoint[self.posts]].T[waypoint])
