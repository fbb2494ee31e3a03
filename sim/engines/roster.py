"""A plan's units, one by one."""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.engines.streams import Detail
from sim.model.habits import PassingOver, starting_slots
from sim.model.operations import (
    RULE_NAMES,
    USUAL_SLOWDOWN,
    Crew,
    DispatchRules,
    Operations,
    rules_of,
)
from sim.model.posting import Posting
from sim.plans.duties import crew_units, crew_with
from sim.plans.placement import Placement
from sim.system import System


class Roster(NamedTuple):
    """A plan's units, as the engines take them.

    For each unit: its station, site, vehicle type, district and turnout factor.

    `duty[hour, unit]` covers a week from Monday 0:00. A call waits `mutual_aid` minutes for its own
    district's units. The drive back takes `return_pace` times a response; at zero, a unit is at its
    station the moment it clears. Other trips with no call take `move_pace` times a response. A unit
    reads the cycle of absences from its `away_from` slot on. `passing` holds the four numbers of
    `PassingOver`.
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
    move_pace: float
    road_turnout: Floats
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
    vehicle, posting = np.concatenate(vehicles), posting_of(system, plan)
    anywhere = vehicle == (posting.vehicle if posting and posting.turnout_anywhere else -1)
    return Roster(
        station=station,
        site=np.array(plan.sites)[station],
        vehicle=vehicle,
        zone=np.maximum(zones, 0)[station],
        turnout=np.array([crew.turnout for crew in crews])[station],
        duty=np.ascontiguousarray(np.hstack(duties)),
        away_from=starting_slots(
            station, np.arange(len(station)) - np.searchsorted(station, station)
        ),
        mutual_aid=float(operations.mutual_aid or 0) if operations else 0.0,
        return_pace=hospitals.slowdown if hospitals else 0.0,
        move_pace=hospitals.slowdown if hospitals else USUAL_SLOWDOWN,
        road_turnout=np.where(anywhere, 1.0, hospitals.road_turnout if hospitals else 0.0),
        passing=(passing.anywhere, passing.near, passing.minutes, passing.again),
    )


def posting_of(system: System, plan: Placement) -> Posting | None:
    """The plan's posting or else the system's; None if units wait at their own stations."""
    posting = plan.posting or (system.operations.posting if system.operations else None)
    return None if posting is None or posting.policy == "none" else posting


RuleArrays = namedtuple("RuleArrays", RULE_NAMES)  # type: ignore[misc]


class Protocol(NamedTuple):
    """The rules that interrupt or hold jobs, as the engines take them.

    `rules` has each of `DispatchRules` by priority, with infinity for None. A vehicle type
    `stands_down` or not. A hospital has so many `bays`, or with zero, no queue.
    """

    rules: Any
    stands_down: Bools
    bays: int


def protocol_of(system: System, detail: Detail) -> Protocol:
    """The system's rules, for as many priorities and vehicle types as a stream has."""
    operations = system.operations or Operations(())
    lacking = int(detail.priority.max()) + 1 - len(operations.priorities)
    stated = [
        rules_of(kind).values() for kind in (*operations.priorities, *[DispatchRules()] * lacking)
    ]
    table = np.array([[np.inf if x is None else x for x in row] for row in stated], float)
    stands_down = np.zeros(max(int(detail.vehicle.max()) + 1, len(operations.vehicles)), bool)
    stands_down[list(operations.stand_down)] = True
    bays = operations.hospitals.bays if operations.hospitals else None
    return Protocol(RuleArrays(*table.T.copy()), stands_down, bays or 0)
