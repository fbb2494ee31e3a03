"""The compiled engine for the paper's service, which needs no events.

Calls are served first come, first served, and a unit's whole job is known once it is assigned.
So calls can be settled one by one from the time at which each unit next comes free.

Mispredicted branches would be most of the cost, so choices are made by arithmetic. Indices are
unsigned, which spares numba its check for negative ones.
"""

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined

_NONE_FREE = 2**63 - 1


@compiled
def _nearest_stations(travel: Floats, sites: Ints, units: Ints) -> tuple[Ints, Floats]:
    """Each demand point's nearest staffed station, and the drive from it."""
    station = np.zeros(travel.shape[1], np.uint32)
    drive = np.full(travel.shape[1], np.inf, np.float32)
    for candidate in range(len(units)):
        if units[candidate]:
            row, number = travel[sites[candidate]], np.uint32(candidate)
            for point in range(len(row)):
                new, old, holder = row[point], drive[point], station[point]
                station[point] = number if new < old else holder
                drive[point] = min(new, old)
    return station, drive


@inlined
def _nearest_free(
    bits: Ints, sites: Ints, point: np.uint32, station_free: Floats, now: float
) -> int:
    """A key whose low half is the nearest station with a free unit, or else _NONE_FREE.

    Its high half is the drive's `bits`, which for positive floats sort as their values do.
    """
    least = _NONE_FREE
    for station in range(len(sites)):
        key = (bits[np.uint64(sites[station]), point] << 32) | station
        least = min(least, key | (_NONE_FREE * (station_free[station] > now)))
    return least


@inlined
def _free_longest(unit_free: Floats, station: np.uint32) -> tuple[int, float]:
    """The station's unit that comes free first, and when."""
    chosen, earliest = 0, unit_free[station, 0]
    for unit in range(1, unit_free.shape[1]):
        chosen = max(chosen, unit * (unit_free[station, unit] < earliest))
        earliest = min(unit_free[station, unit], earliest)
    return chosen, earliest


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
    travel_extra: Floats | None = None,
) -> tuple[Ints, Floats, Floats]:
    """Simulate a stream of calls, and give each one's unit, wait and response time."""
    nearest, nearest_drive = _nearest_stations(travel, sites, units)
    bits, first_unit = travel.view(np.int32), np.cumsum(units) - units
    # Every station has the same number of places; the empty ones never come free.
    unit_free = np.full((len(units), units.max()), np.inf)
    for row in range(len(units)):
        unit_free[row, : units[row]] = -np.inf
    station_free, next_unit = unit_free[:, 0].copy(), np.zeros(len(units), np.uint32)

    unit = np.empty(len(ready), np.int32)
    wait, response = np.empty(len(ready)), np.empty(len(ready))
    for call in range(len(ready)):
        place, assigned = np.uint32(point[call]), ready[call]
        station, drive = nearest[place], nearest_drive[place]
        if station_free[station] > assigned:
            key = _nearest_free(bits, sites, place, station_free, assigned)
            if key == _NONE_FREE:
                if lose:
                    unit[call], wait[call], response[call] = -1, 0.0, np.inf
                    continue
                assigned = np.inf
                for row in range(len(units)):
                    assigned = min(assigned, station_free[row])
                key = _nearest_free(bits, sites, place, station_free, assigned)
            station = np.uint32(key & 0xFFFFFFFF)
            drive = travel[np.uint64(sites[station]), place]

        minutes = drive * travel_factor[call]
        if travel_extra is not None:
            minutes = max(minutes + travel_extra[call], 0.0)
        on_scene = assigned + turnout[call] + minutes
        unit[call] = first_unit[station] + next_unit[station]
        wait[call] = assigned - ready[call]
        response[call] = on_scene - ready[call] + handling[call]
        unit_free[station, next_unit[station]] = on_scene + scene[call]
        next_unit[station], station_free[station] = _free_longest(unit_free, station)
    return unit, wait, response
