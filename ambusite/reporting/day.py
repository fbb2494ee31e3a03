"""One simulated day for the map's play-through, from the SimPy engine's trace."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.results.figures import Day, DayCall, DayLeg
from sim.arrays import Floats, Ints
from sim.compute import generator
from sim.engines.drawing import draw_stream
from sim.engines.fleet import Trip
from sim.engines.process import Trace, run_simpy
from sim.engines.roster import roster_of
from sim.engines.streams import Detail
from sim.geo.network import Network
from sim.geo.paths import Paths
from sim.model.calendar import DAY, year_in
from sim.plans.duties import by_hour
from sim.plans.placement import Placement
from sim.system import System

_MOST_ROUTING = 4e7  # Junctions times calls, beyond which units are drawn going straight.
_BEFORE_MIDNIGHT = 240


@dataclass(frozen=True)
class _Drawing:
    """Turns units' trips into legs. `times` has each call's events, in minutes from `midnight`."""

    paths: Paths
    sites: Floats
    spots: Floats
    hospital: Ints
    times: Mapping[int, Mapping[str, float]]
    midnight: float

    def legs(self, unit: int, home: int, trips: list[tuple[Trip, int]]) -> Iterator[DayLeg]:
        line, start, end = shapely.LineString([self.sites[home]] * 2), 0.0, 0.0
        for kind, leaves, arrives, goal in self._drives(trips, home):
            if not -_BEFORE_MIDNIGHT < leaves < DAY:
                line, start, end = shapely.LineString([goal, goal]), leaves, leaves
                continue
            done = np.clip((leaves - start) / (end - start), 0, 1) if end > start else 1
            here = shapely.get_coordinates(line.interpolate(done, normalized=True))[0]
            points = self.paths.line(here, goal) if arrives > leaves else [goal, goal]
            line, start, end = shapely.LineString(points), leaves, arrives
            metres = np.rint(1000 * shapely.get_coordinates(shapely.simplify(line, 0.03)))
            leg = {"unit": unit, "kind": kind, "start": round(start, 1), "end": round(end, 1)}
            yield DayLeg.model_validate(leg | {"path": metres.astype(int).ravel().tolist()})

    def _drives(
        self, trips: list[tuple[Trip, int]], post: int
    ) -> Iterator[tuple[str, float, float, Floats]]:
        for number, (trip, call) in enumerate(trips):
            leaves, arrives = trip.start - self.midnight, trip.end - self.midnight
            following = trips[number + 1][0].start if number + 1 < len(trips) else np.inf
            if call < 0:
                if following > trip.start:
                    kind, post = "returning" if trip.target == post else "moving", trip.target
                    yield kind, leaves, arrives, self.sites[trip.target]
                continue
            yield "driving", min(leaves, following - self.midnight), arrives, self.spots[call]
            when = self.times[call]
            if following >= trip.end:
                yield "working", arrives, arrives, self.spots[call]
                if self.hospital[call] >= 0 and "at_hospital" in when:
                    goal = self.sites[self.hospital[call]]
                    yield "working", when["left_scene"], when["at_hospital"], goal


def simulated_day(
    system: System,
    plan: Placement,
    network: Network | None,
    corners: Floats,
    side: float,
    seed: np.random.SeedSequence,
) -> Day | None:
    """Simulate one day of a plan, or none if the map shows no cell.

    Demand points can be real calls' places, so each call is drawn at a random spot in the nearest
    cell that the map shows.
    """
    if not len(corners):
        return None
    days = max(1, round(365 * 10 / system.model.calls_per_year))
    stream, trace = draw_stream(system, seed, year_in(days)), Trace()
    outcome = run_simpy(system, plan, stream, trace=trace)
    roster, detail = roster_of(system, plan), stream.detail or Detail.plain(stream)
    cell = KDTree(corners + side / 2).query(system.demand.xy[stream.point])[1]
    within = generator(seed, "spots").random((len(stream), 2))[detail.incident % len(stream)]
    spots = corners[cell] + side * within

    times: dict[int, dict[str, float]] = defaultdict(dict)
    for event in trace.events:
        times[event.call][event.kind] = round(event.time - stream.start, 1)
    calls = [
        DayCall.model_validate(
            when
            | {"back": when["clear"], "unit": int(outcome.unit[call]), "hospital": None}
            | {"at": spots[call].round(2).tolist()}
        )
        for call, when in times.items()
        if when.get("clear", 0) > 0 and when["ready"] < DAY
    ]
    small = network and len(network.nodes) * len(calls) < _MOST_ROUTING
    paths = Paths(network if small else None)
    drawing = _Drawing(paths, system.sites, spots, detail.hospital, times, stream.start)
    hospitals, first_hour = (
        system.operations and system.operations.hospitals,
        round(stream.start / 60),
    )
    return Day(
        homes=system.sites[roster.site].round(3).tolist(),
        on_duty=by_hour(roster.duty.sum(axis=1))[first_hour : first_hour + 24].tolist(),
        hospitals=system.sites[list(hospitals.sites if hospitals else ())].round(3).tolist(),
        calls=tuple(calls),
        legs=tuple(
            leg
            for unit, trips in trace.trips.items()
            for leg in drawing.legs(unit, int(roster.site[unit]), trips)
        ),
    )
