"""The routes between waypoints, which say where a moving unit is.

Moving units are followed along about 400 waypoints, half spread over the roads and half as the
calls are, beside the stations, posts and hospitals. Each direction has its own route. A unit's
drive to a call is interpolated between the waypoints just behind and just ahead of it, and a trip
that starts at a scene starts at that scene's nearest waypoint. On Auckland, four times as many
waypoints shorten the mean response by 1%.
"""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled
from sim.geo.routing import Routes

# Of two waypoints by a route, one that is a minute nearer may lie this many minutes more off it.
_NEARNESS = 0.15


@dataclass(frozen=True)
class Ways:
    """By destination and then origin: the route's `minutes` and `km`, its `typical` drive, and the
    waypoint that it passes `next`. Each direction has its own route."""

    minutes: Floats
    km: Floats
    typical: Floats
    next: Ints

    @classmethod
    def of(cls, routes: Routes, typical: Floats) -> "Ways":
        """The ways of routes and typical drives that are given by origin and then destination."""
        apart = 1 - np.eye(len(typical))
        minutes, km, drives = (np.ascontiguousarray(x.T * apart) for x in (*routes, typical))
        return cls(minutes, km, drives, _next_waypoints(minutes))

    def between(self, origin: int, goal: int, done: float) -> tuple[int, int, float]:
        """The waypoints on either side of a unit that has `done` this share of a route's time, and
        the share of the way from one to the other that it has come."""
        to_goal, here = self.minutes[goal], origin
        if not to_goal[origin] > 0:
            return origin, goal, done
        left = (1 - done) * to_goal[origin]
        while (ahead := int(self.next[goal, here])) != goal and to_goal[ahead] >= left:
            here = ahead
        return here, ahead, float((to_goal[here] - left) / (to_goal[here] - to_goal[ahead]))


@compiled
def _next_waypoints(minutes: Floats) -> Ints:
    """The nearest waypoint on each route. One is on it if going through it adds next to no time."""
    count = len(minutes)
    ahead, outward = np.empty((count, count), np.int32), np.ascontiguousarray(minutes.T)
    for goal in range(count):
        for origin in range(count):
            whole, best = minutes[goal, origin], goal
            least = _NEARNESS * whole
            for other in range(count):
                first, rest = outward[origin, other], minutes[goal, other]
                cost = max(first + rest - whole, 0.0) + _NEARNESS * first
                if cost < least and 0 < rest < whole:
                    best, least = other, cost
            ahead[goal, origin] = best
    return ahead
