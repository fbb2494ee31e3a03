"""A plan's units, one by one."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.duties import crew_units, crew_with
from sim.model.habits import PassingOver, starting_slots
from sim.model.operations import Crew
from sim.placement import Placement
from sim.system import System


class Roster(NamedTuple):
    """A plan's units, as the engines take them.

    For each unit: its station, site, vehicle type, district and turnout factor.

    `duty[hour, unit]` covers a week from Monday 0:00. A call waits `mutual_aid` minutes for its own
    district's units. The drive back takes `return_pace` times a response; at zero, a unit is at its
    station the moment it clears. A unit reads the cycle of absences from
    its `away_from` slot on. `passing` holds the four numbers of `PassingOver`.
    """

    station: Ints
    site: Ints
    vehicle: Ints
    zone: Ints
    turnout: Floats
    duty: Bools
    away_from: Ints
    mutual_aid: float
    return_pace: float
    road_turnout: float
    passing: tuple[float, float, float, float]


def roster_of(system: System, plan: Placement) -> Roster:
    """List a plan's units."""
    operations = system.operations
    crews = plan.crews or [
        operations.crew(n) if operations else Crew() for n in range(len(plan.sites))
    ]
    if plan.staff:
        types = len(operations.vehicles) if operations else 1
        crews = [crew_with(*pair, types) for pair in zip(crews, plan.staff, strict=True)]
    zones = [crew.zone for crew in crews]
    for number, site in enumerate(plan.sites if operations and operations.mutual_aid else ()):
        if zones[number] < 0:
            zones[number] = int(system.demand.zone[system.travel[site].argmin()])
    vehicles, duties = zip(*map(crew_units, crews, plan.units), strict=True)
    station, hospitals = plan.station_of_unit, operations.hospitals if operations else None
    passing = system.model.passing_over or PassingOver(0.0, 0.0, 1.0, 0.0)
    return Roster(
        station=station,
        site=np.array(plan.sites)[station],
        vehicle=np.concatenate(vehicles),
        zone=np.maximum(zones, 0)[station],
        turnout=np.array([crew.turnout for crew in crews])[station],
        duty=np.ascontiguousarray(np.hstack(duties)),
        away_from=starting_slots(
            station, np.arange(len(station)) - np.searchsorted(station, station)
        ),
        mutual_aid=float(operations.mutual_aid or 0) if operations else 0.0,
        return_pace=hospitals.slowdown if hospitals else 0.0,
        road_turnout=hospitals.road_turnout if hospitals else 0.0,
        passing=(passing.anywhere, passing.near, passing.minutes, passing.again),
    )
