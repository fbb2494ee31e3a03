"""The sites whose drives are known, and finding those of new ones."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sim.arrays import Floats
from sim.geo.routing import Router, Routes
from sim.geo.ways import Ways
from sim.model.operations import Crew
from sim.model.posting import Posting
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from sim.system import System
from sim.workers import ONE_CORE, Workers

_CELLS_AT_ONCE = 4_000_000


def typical_drives(
    system: System, router: Router, sites: Floats, workers: Workers = ONE_CORE
) -> Floats:
    """The drive from each site to each point, routed in blocks so that only the result is large."""
    points = system.demand.xy
    drives = np.empty((len(sites), len(points)), np.float32)
    route = router.towards(points)
    step = int(np.clip(_CELLS_AT_ONCE // len(points), 1, 64))

    def fill(start: int) -> None:
        origins = sites[start : start + step]
        drives[start : start + step] = system.typical(route(origins), origins)

    starts = range(0, len(sites), step)
    workers.map(fill, starts, "Routing" if len(starts) > 2 else "")
    return drives


def followed(system: System, router: Router, sites: Floats) -> System:
    """The system with these sites, all of which are waypoints."""
    routes = router.towards(np.vstack([system.demand.xy, sites]))(sites)
    to_points, between = (
        Routes(routes.minutes[:, part], routes.km[:, part])
        for part in (slice(len(system.demand)), slice(len(system.demand), None))
    )
    typical = system.model.travel.typical(between)
    ways = Ways.of(between, typical * system.pace.between(sites, sites) if system.pace else typical)
    travel = np.ascontiguousarray(system.typical(to_points, sites), np.float32)
    return replace(system, sites=sites, travel=travel, ways=ways)


class RoutedSites:
    """A system that grows by the sites that plans need, so that each place is routed once.

    When over `most` places have been added, those that the plans at hand do not need are forgotten.
    `posting` gives a plan's posting in the form that the engines take.
    """

    def __init__(
        self, system: System, router: Router, most: int, posting: Callable[[Plan], Posting | None]
    ) -> None:
        self.posting = posting
        self._router, self._most, self._lock = router, most, threading.RLock()
        self.start_from(system)

    def start_from(self, system: System) -> None:
        """Know this system's sites, which start with today's stations, and no others."""
        with self._lock:
            self._kept = len(system.sites)
            self._use(system)

    def place(
        self, plans: Sequence[Plan], workers: Workers = ONE_CORE
    ) -> tuple[System, list[Placement]]:
        """The plans in the form that the engines take, and a system that has all their sites."""
        wanted = dict.fromkeys(station.xy for plan in plans for station in plan.open_stations)
        with self._lock:
            if new := [xy for xy in wanted if xy not in self._row]:
                if len(self._system.sites) + len(new) > self._kept + self._most:
                    needed = [self._row[xy] for xy in wanted if xy in self._row]
                    self._use(self._system.with_sites(self._kept, needed)[0])
                self._add(np.array(new), workers)
            return self._system, [self._placement(plan) for plan in plans]

    def _use(self, system: System) -> None:
        self._system, self._drives = system, system.travel
        places = list(enumerate(map(tuple, system.sites.tolist())))
        self._row = {xy: row for row, xy in reversed(places)}

    def _add(self, xy: Floats, workers: Workers) -> None:
        """Route more sites. Rows are only appended, so systems given out earlier stay valid."""
        system = self._system
        start, end = len(system.sites), len(system.sites) + len(xy)
        drives = typical_drives(system, self._router, xy, workers)
        if end > len(self._drives):
            self._drives = np.empty((2 * end - self._kept, len(system.demand)), np.float32)
            self._drives[:start] = system.travel
        self._drives[start:end] = drives
        sites = np.vstack([system.sites, xy])
        self._system = replace(system, sites=sites, travel=self._drives[:end])
        self._row.update(zip(map(tuple, xy.tolist()), range(start, end), strict=True))

    def _placement(self, plan: Plan) -> Placement:
        today = plan.today.stations
        known = len(today)
        count = max([known, *(station.number + 1 for station in plan.open_stations)])
        sites, units, names = [n * (n < known) for n in range(count)], [0] * count, [""] * count
        usual = [station.crew for station in today] + [Crew()] * (count - known)
        crews = usual.copy()
        for station in plan.open_stations:
            number = station.number
            units[number], names[number] = sum(station.by_vehicle), station.name
            crews[number] = station.crew
            if number >= known or station.xy != today[number].xy:
                sites[number] = self._row[station.xy]
        return Placement(
            tuple(sites),
            tuple(units),
            crews=() if crews == usual else tuple(crews),
            policy=plan.policy,
            process=plan.process,
            posting=self.posting(plan),
            names=tuple(names),
        )
