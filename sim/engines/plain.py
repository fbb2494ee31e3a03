"""The compiled engine for the paper's service, which needs no events.

Calls are served first come, first served, and a unit's whole job is known once it is assigned.
So calls can be settled one by one from the time at which each unit next comes free.

Mispredicted branches would be most of the cost, so choices are made by arithmetic. Indices are
unsigned, which spares numba its check for negative ones. A station's key for a point has the
station in its low half, and in its high half the drive's `bits`, which sort as the value does.
"""

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined

_NONE_FREE = 2**63 - 1


@compiled
def _two_nearest(bits: Ints, sites: Ints, units: Ints) -> tuple[Ints, Ints]:
    """The keys of each demand point's nearest staffed station, and of the next if there is one."""
    first, second = np.full(bits.shape[1], _NONE_FREE), np.full(bits.shape[1], _NONE_FREE)
    for station in range(len(units)):
        if units[station]:
            row = bits[sites[station]]
            for point in range(len(row)):
                key, least = np.int64(row[point]) << 32 | station, first[point]
                first[point], second[point] = min(least, key), min(second[point], max(least, key))
    return first, first if np.count_nonzero(units) == 1 else second


@inlined
def _nearest_free(
    bits: Ints, sites: Ints, point: np.uint32, station_free: Floats, now: float
) -> int:
    """The key of the nearest station with a free unit, or else _NONE_FREE."""
    least = _NONE_FREE
    for station in range(len(sites)):
        key = (bits[np.uint64(sites[station]), point] << 32) | station
        least = min(least, key | (_NONE_FREE * (station_free[station] > now)))
    return least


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
    travel_extra: Floats | None,
    unit: Ints | None,
    wait: Floats | None,
) -> Floats:
    """Simulate a stream of calls, and give each one's response time.

    Each one's `unit` and `wait` are filled in too, if there are arrays for them.
    """
    bits, places = travel.view(np.int32), max(units.max(), 2)
    first, second = _two_nearest(bits, sites, units)
    # Each station's units stand in the order in which they come free. Empty places never do.
    free, who = np.full((places, len(units)), np.inf), np.zeros((places, len(units)), np.int32)
    fleet, station_free, response = 0, free[0], np.empty(len(ready))
    for row in range(len(units)):
        for place in range(units[row]):
            free[place, row], who[place, row], fleet = -np.inf, fleet, fleet + 1

    for call in range(len(ready)):
        where, assigned = np.uint32(point[call]), ready[call]
        key = first[where]
        key += (second[where] - key) * (station_free[np.uint32(key)] > assigned)
        if station_free[np.uint32(key)] > assigned:
            key = _nearest_free(bits, sites, where, station_free, assigned)
            if key == _NONE_FREE:
                if lose:
                    response[call] = np.inf
                    continue
                assigned = np.inf
                for row in range(len(units)):
                    assigned = min(assigned, station_free[row])
                key = _nearest_free(bits, sites, where, station_free, assigned)
                if wait is not None:
                    wait[call] = assigned - ready[call]

        station, minutes = (
            np.uint32(key),
            np.int32(key >> 32).view(np.float32) * travel_factor[call],
        )
        if travel_extra is not None:
            minutes = max(minutes + travel_extra[call], 0.0)
        on_scene = assigned + turnout[call] + minutes
        response[call], clear = on_scene - ready[call] + handling[call], on_scene + scene[call]
        if unit is not None:
            unit[call] = sent = who[0, station]
            for place in range(1, places):
                other, due = who[place, station], free[place, station]
                swap = (other - sent) * ((due < clear) | ((due == clear) & (other < sent)))
                who[place - 1, station], sent = sent + swap, other - swap
                free[place - 1, station], clear = min(due, clear), max(due, clear)
            who[places - 1, station] = sent
        else:
            due = free[1, station]
            station_free[station], clear = min(due, clear), max(due, clear)
            for place in range(2, places):
                due = free[place, station]
                free[place - 1, station], clear = min(due, clear), max(due, clear)
        free[places - 1, station] = clear
    return response
