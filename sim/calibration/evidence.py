"""The log as the fits see it."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Bools, Ints
from sim.calibration.facts import Facts
from sim.calibration.log import CallLog
from sim.geo.demand import Demand
from sim.geo.routing import Routes

_MOST_ROUTED = 60_000


@dataclass(frozen=True)
class Evidence:
    """A log, with the `calls` in it: one for each vehicle type of each incident that has a date.

    For each call: its demand `point` or -1, whether that is in the `city`, and its route from its
    unit's station.
    """

    log: CallLog
    calls: CallLog
    point: Ints
    city: Bools
    routes: Routes

    @property
    def measured(self) -> CallLog:
        """The incidents whose response times count."""
        return self.calls.take(self.calls.first & ~self.calls.background)


def gather_evidence(log: CallLog, point: Ints, demand: Demand, facts: Facts) -> Evidence:
    """Pick out a log's calls and route their trips. `point` is each row's demand point or -1."""
    wanted = log.first_of_type & np.isfinite(log.received)
    calls, point = log.take(wanted), point[wanted]
    routed = calls.placed & (np.arange(len(calls)) % (1 + len(calls) // _MOST_ROUTED) == 0)
    routes = Routes(np.full(len(calls), np.nan), np.full(len(calls), np.nan))
    for station, xy in enumerate(facts.fleet.xy):
        rows = routed & (calls.station == station)
        if rows.any():
            minutes, km = facts.router.towards(calls.xy[rows])(xy[None])
            routes.minutes[rows], routes.km[rows] = minutes[0], km[0]
    city = calls.city if facts.city_boundary else demand.city[point] & (point >= 0)
    return Evidence(log, calls, point, city, routes)
