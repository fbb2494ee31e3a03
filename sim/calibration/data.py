"""The log as the fits see it."""

from dataclasses import dataclass, replace

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import Configuration, FitOptions
from sim.calibration.log import CallLog
from sim.calibration.regression import Trips
from sim.geo.demand import Demand
from sim.geo.routing import Routes

FEWEST_IN_A_CELL = 50
_MOST_ROUTED = 60_000
_NEARBY = 8


@dataclass(frozen=True, kw_only=True)
class CalibrationData:
    """A log, with the `calls` in it: one for each vehicle type of each incident that has a date.

    For each call: its demand `point` or -1, whether that is in the `city`, its route from its
    unit's base, and the `pace` along that route. `turnout` and `travel` are as they would have been
    from the median station. `nearby` lists the nearest open bases that have its type
    of vehicle, or -1, and `from_nearby` has their routes. In a long log, only some weeks are
    routed. `stations` has the bases' places, of which only the first `own` are known exactly.
    With `places_by_time`, each time of day has its own places of calls.
    """

    log: CallLog
    calls: CallLog
    point: Ints
    city: Bools
    stations: Floats
    own: int
    routes: Routes
    pace: Floats
    turnout: Floats
    travel: Floats
    nearby: Ints
    from_nearby: Routes
    places_by_time: bool = False

    @property
    def measured(self) -> CallLog:
        """The incidents whose response times count."""
        return self.calls.take(self.calls.first & ~self.calls.background)

    def take(self, rows: Bools) -> "CalibrationData":
        """The data of some of the calls."""
        return replace(
            self,
            calls=self.calls.take(rows),
            point=self.point[rows],
            city=self.city[rows],
            routes=self.routes.take(rows),
            pace=self.pace[rows],
            turnout=self.turnout[rows],
            travel=self.travel[rows],
            nearby=self.nearby[rows],
            from_nearby=self.from_nearby.take(rows),
        )

    def timed_trips(self, options: FitOptions, rows: Bools) -> Bools:
        """Which of these calls have a timed drive that began at a known station."""
        log, routes = self.calls, self.routes
        usable = rows & np.isfinite(log.travel) & np.isfinite(routes.minutes)
        if (usable & ~log.away).sum() >= FEWEST_IN_A_CELL:
            usable &= ~log.away
        if factor := options.travel_filter:
            usable &= (log.travel <= routes.minutes * factor) & (
                log.travel >= routes.minutes / factor
            )
        return np.asarray(usable)

    def trips(self, rows: Bools) -> Trips:
        """These calls' drives. A recorded zero lasts a third of the clock's tick."""
        log = self.calls
        return Trips(
            np.maximum(self.travel[rows], log.tick / 3),
            self.routes.take(rows),
            log.band[rows],
            log.season[rows],
            self.city[rows],
            pace=self.pace[rows],
        )


def calibration_data(
    log: CallLog, point: Ints, demand: Demand, config: Configuration
) -> CalibrationData:
    """Pick out a log's calls and route their trips. `point` is each row's demand point or -1."""
    wanted = log.first_of_type & np.isfinite(log.received)
    calls, point = log.take(wanted), point[wanted]
    rows = np.flatnonzero(calls.placed & some_blocks(calls.block, _MOST_ROUTED))
    own = Routes(np.full(len(calls), np.nan), np.full(len(calls), np.nan))
    nearby = np.full((len(calls), min(_NEARBY, len(config.bases))), -1, np.int16)
    from_nearby = Routes(*np.full((2, *nearby.shape), np.nan, np.float32))
    if len(rows):
        minutes, km = (part.T for part in config.router.towards(calls.xy[rows])(config.bases))
        staffed = (config.by_vehicle.T[calls.vehicle[rows]] > 0) & config.is_open(calls.day[rows])
        if calls.names_units:  # A station whose units never appear was not there to be passed over.
            staffed &= np.isin(np.arange(len(config.bases)), log.station)
        order = np.argsort(np.where(staffed, minutes, np.inf), 1, "stable")[:, : nearby.shape[1]]
        nearby[rows] = np.where(np.take_along_axis(staffed, order, 1), order, -1)
        station = calls.station[rows]
        for found, near, mine in zip((minutes, km), from_nearby, own, strict=True):
            near[rows] = np.take_along_axis(found, order, 1)
            mine[rows] = np.where(station >= 0, found[np.arange(len(rows)), station], np.nan)
    return CalibrationData(
        log=log,
        calls=calls,
        point=point,
        city=calls.city if config.city_boundary else demand.city[point] & (point >= 0),
        stations=config.bases,
        own=len(config.fleet),
        routes=own,
        pace=np.ones(len(calls)),
        turnout=calls.turnout,
        travel=calls.travel,
        nearby=nearby,
        from_nearby=from_nearby,
    )


def some_blocks(block: Ints, most: int) -> Bools:
    """Whole blocks from all through the log, with about `most` rows at most."""
    rank, share = np.unique(block, return_inverse=True)[1], min(most / max(len(block), 1), 1)
    return np.asarray(np.ceil((rank + 1) * share - 1e-9) > np.ceil(rank * share - 1e-9))
