"""Where a moving unit is, and starting it on a trip."""

import numpy as np

from sim.compute import without_refcounts
from sim.engines.kernel.state import UnitTrips, Waypoints


@without_refcounts
def place(roads: Waypoints, trips: UnitTrips, trip: int, now: float) -> tuple[int, int, float]:
    """The sites on either side of a unit, and the share of the way between that it has come."""
    origin, target = trips.origin[trip], trips.target[trip]
    if now >= trips.end[trip]:
        return target, target, 0.0
    if now <= trips.start[trip]:
        return origin, origin, 0.0
    done = (now - trips.start[trip]) / (trips.end[trip] - trips.start[trip])
    first, goal = np.uint32(roads.of_site[origin]), np.uint32(roads.of_site[target])
    if not roads.minutes[goal, first] > 0:
        return origin, target, done
    left, here = (1 - done) * roads.minutes[goal, first], np.uint32(trips.reached[trip])
    ahead = np.uint32(roads.next[goal, here])
    while ahead != goal and roads.minutes[goal, ahead] >= left:
        here, ahead = ahead, np.uint32(roads.next[goal, ahead])
    trips.reached[trip] = here
    far, near = roads.minutes[goal, here], roads.minutes[goal, ahead]
    behind = origin if here == first else int(here)
    return behind, target if ahead == goal else int(ahead), (far - left) / (far - near)


@without_refcounts
def begin(
    roads: Waypoints, trips: UnitTrips, trip: int, ends: tuple[int, int], start: float, end: float
) -> None:
    """Start a trip from one site to another."""
    trips.origin[trip], trips.target[trip] = ends
    trips.start[trip], trips.end[trip], trips.reached[trip] = start, end, roads.of_site[ends[0]]


@without_refcounts
def to_site(roads: Waypoints, where: tuple[int, int, float], site: int) -> tuple[float, float]:
    """The typical drive from a `place` to a site, and its kilometres."""
    behind, ahead, share = roads.of_site[where[0]], roads.of_site[where[1]], where[2]
    goal = roads.of_site[site]
    return (
        (1 - share) * roads.typical[goal, behind] + share * roads.typical[goal, ahead],
        (1 - share) * roads.km[goal, behind] + share * roads.km[goal, ahead],
    )


@without_refcounts
def nearer(where: tuple[int, int, float]) -> int:
    """The site from which a new trip of a unit at this `place` is followed."""
    return where[0] if where[2] < 0.5 else where[1]
