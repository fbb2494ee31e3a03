"""One simulated day for the map's play-through, from the SimPy engine's trace."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from ambusite.results.figures import Day, DayCall
from sim.arrays import Floats
from sim.compute import generator
from sim.engines.drawing import draw_stream
from sim.engines.process import TraceEvent, run_simpy
from sim.engines.roster import roster_of
from sim.engines.streams import Detail
from sim.model.calendar import DAY, year_in
from sim.placement import Placement
from sim.system import System


def simulated_day(
    system: System, plan: Placement, corners: Floats, side: float, seed: np.random.SeedSequence
) -> Day | None:
    """Simulate one day of a plan, or none if the map shows no cell.

    Demand points can be real calls' places, so each call is drawn at a random spot in the nearest
    cell that the map shows.
    """
    if not len(corners):
        return None
    days = max(1, round(365 * 10 / system.model.calls_per_year))
    stream, trace = draw_stream(system, seed, year_in(days)), list[TraceEvent]()
    outcome = run_simpy(system, plan, stream, trace=trace)
    roster, detail = roster_of(system, plan), stream.detail or Detail.plain(stream)
    cell = KDTree(corners + side / 2).query(system.demand.xy[stream.point])[1]
    spot = (
        corners[cell]
        + side * generator(seed, "spots").random((len(stream), 2))[detail.incident % len(stream)]
    )
    hospitals = (
        system.operations.hospitals.sites
        if system.operations and system.operations.hospitals
        else ()
    )

    times: dict[int, dict[str, float]] = defaultdict(dict)
    for event in trace:
        times[event.call][event.kind] = round(event.time - stream.start, 1)
    calls = []
    for call, when in times.items():
        if "clear" in when and when["clear"] > 0 and when["ready"] < DAY:
            unit, site = outcome.unit[call], detail.clear_site[call]
            way_back = roster.return_pace * float(
                system.travel[roster.site[unit], detail.clear_point[call]]
            )
            hospital = (
                system.sites[site].round(2).tolist()
                if "at_hospital" in when and site in hospitals
                else None
            )
            back, at = round(when["clear"] + way_back, 1), spot[call].round(2).tolist()
            calls.append(DayCall(**when, back=back, unit=int(unit), at=at, hospital=hospital))
    first_hour = round(stream.start / 60)
    return Day(
        homes=system.sites[roster.site].round(3).tolist(),
        on_duty=roster.duty[first_hour : first_hour + 24].sum(axis=1).tolist(),
        hospitals=system.sites[list(hospitals)].round(3).tolist(),
        calls=tuple(calls),
    )
