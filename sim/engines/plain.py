"""The compiled engine for the paper's service, which needs no events.

Calls are served first come, first served, and a unit's whole job is known once it is assigned.
So calls can be settled one by one from the time at which each unit next comes free.
"""

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined


@compiled
def _nearest_stations(travel: Floats, sites: Ints, units: Ints) -> tuple[Ints, Floats]:
    """Each demand point's nearest staffed station, and the drive from it."""
    station = np.zeros(travel.shape[1], np.int32)
    drive = np.full(travel.shape[1], np.inf, travel.dtype)
    for candidate in range(len(units)):
        if units[candidate]:
            row, number = travel[sites[candidate]], np.int32(candidate)
            for point in range(len(row)):
                new, old, holder = row[point], drive[point], station[point]
                station[point] = number if new < old else holder
                drive[point] = min(new, old)
    return station, drive


@inlined
def _nearest_free(travel: Floats, sites: Ints, point: int, station_free: Floats, now: float) -> int:
    """The nearest station with a unit free at this time, or -1."""
    nearest, shortest = -1, np.inf
    for station in range(len(sites)):
        drive = travel[np.uint64(sites[station]), point]
        drive = drive if station_free[station] <= now else np.inf
        nearest = station if drive < shortest else nearest
        shortest = min(drive, shortest)
    return nearest


@inlined
def _free_longest(unit_free: Floats, first: int, stop: int) -> int:
    chosen, earliest = first, unit_free[first]
    for unit in range(first + 1, stop):
        chosen = unit if unit_free[unit] < earliest else chosen
        earliest = min(unit_free[unit], earliest)
    return chosen


@compiled
def serve_in_order(
    travel: Floats,
    sites: Ints,
    units: Ints,
    ready: Floats,
    handling: Floats,
    point: Ints,
    turnout: Floats,
    travel_factor: Floats,
    scene: Floats,
    lose: bool,
) -> tuple[Ints, Floats, Floats]:
    nearest, nearest_drive = _nearest_stations(travel, sites, units)
    first_unit = np.zeros(len(units) + 1, np.int64)
    station_free = np.empty(len(units))
    for station in range(len(units)):
        first_unit[station + 1] = first_unit[station] + units[station]
        station_free[station] = -np.inf if units[station] else np.inf
    unit_free = np.full(first_unit[-1], -np.inf)
    next_unit = first_unit[:-1].copy()

    unit = np.empty(len(ready), np.int32)
    wait, response = np.empty(len(ready)), np.empty(len(ready))
    for call in range(len(ready)):
        place, assigned = point[call], ready[call]
        station, drive = nearest[place], nearest_drive[place]
        if station_free[station] > assigned:
            station = _nearest_free(travel, sites, place, station_free, assigned)
            if station < 0 and lose:
                unit[call], wait[call], response[call] = -1, 0.0, np.inf
                continue
            if station < 0:
                assigned = station_free[_free_longest(station_free, 0, len(units))]
                station = _nearest_free(travel, sites, place, station_free, assigned)
            drive = travel[sites[station], place]

        on_scene = assigned + turnout[call] + drive * travel_factor[call]
        unit[call] = next_unit[station]
        wait[call] = assigned - ready[call]
        response[call] = on_scene - ready[call] + handling[call]
        unit_free[next_unit[station]] = on_scene + scene[call]
        next_unit[station] = _free_longest(unit_free, first_unit[station], first_unit[station + 1])
        station_free[station] = unit_free[next_unit[station]]
    return unit, wait, response
