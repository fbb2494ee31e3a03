"""A plan's units, one by one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.model.operations import HOURS_A_WEEK, Crew
from sim.placement import Placement
from sim.system import System


class Roster(NamedTuple):
    """A plan's units, as the engines take them.

    For each unit: its station, site, vehicle type, district and turnout factor.

    `duty[hour, unit]` covers a week from Monday 0:00. A call waits `mutual_aid` minutes for its own
    district's units. The drive back takes `return_pace` times a response; at zero, a unit is at its
    station the moment it clears.
    """

    station: Ints
    site: Ints
    vehicle: Ints
    zone: Ints
    turnout: Floats
    duty: Bools
    mutual_aid: float = 0.0
    return_pace: float = 0.0


def roster_of(system: System, plan: Placement) -> Roster:
    """List a plan's units."""
    operations = system.operations
    crews = plan.crews or [
        operations.crew(n) if operations else Crew() for n in range(len(plan.sites))
    ]
    zones = [crew.zone for crew in crews]
    for number, site in enumerate(plan.sites if operations and operations.mutual_aid else ()):
        if zones[number] < 0:
            zones[number] = int(system.demand.zone[system.travel[site].argmin()])
    vehicles, duties = zip(*map(crew_units, crews, plan.units), strict=True)
    station = plan.station_of_unit
    return Roster(
        station=station,
        site=np.array(plan.sites)[station],
        vehicle=np.concatenate(vehicles),
        zone=np.maximum(zones, 0)[station],
        turnout=np.array([crew.turnout for crew in crews])[station],
        duty=np.ascontiguousarray(np.hstack(duties)),
        mutual_aid=float(operations.mutual_aid or 0) if operations else 0.0,
        return_pace=operations.hospitals.slowdown if operations and operations.hospitals else 0.0,
    )


@lru_cache(maxsize=4096)
def crew_units(crew: Crew, units: int) -> tuple[Ints, Bools]:
    """Each unit's type and hours. Of a type, the first units are the last to go off duty."""
    vehicle = np.array((crew.vehicles + (0,) * units)[:units], np.int64)
    if not crew.on_duty:
        return vehicle, np.ones((HOURS_A_WEEK, units), bool)
    rank = np.array([(vehicle[:unit] == vehicle[unit]).sum() for unit in range(units)], np.int64)
    return vehicle, rank < np.array(crew.on_duty).T[:, vehicle]
