"""Which call is settled next, and which unit goes to it."""

import numpy as np

from sim.arrays import Bools
from sim.compute import without_refcounts
from sim.engines.kernel.queues import leave
from sim.engines.kernel.roads import place
from sim.engines.kernel.state import INFINITE_BITS, NOBODY, State, Units, World
from sim.engines.outcome import STOOD_DOWN
from sim.engines.roster import Roster
from sim.model.habits import SLOT_MINUTES

_ANY_ZONE = -1


@without_refcounts
def next_to_settle(world: World, state: State, now: float) -> tuple[int, int, float]:
    """The queue of the most urgent, then oldest, call that can be settled; its unit and drive."""
    detail, queues, staffed = world.detail, state.queues, state.units.staffed
    best, best_queue, unit, drive = NOBODY, NOBODY, NOBODY, 0.0
    for queue in range(len(queues.head)):
        call = queues.head[queue]
        while world.uses.stand_down and call != NOBODY and state.work.fate[call] == STOOD_DOWN:
            leave(queues, queue)
            call = queues.head[queue]
        if call == NOBODY:
            continue
        if best != NOBODY and (detail.priority[call] > detail.priority[best] or call > best):
            continue
        vehicle, zone, ready = detail.vehicle[call], detail.zone[call], world.calls.ready[call]
        if now >= ready + world.roster.mutual_aid or not staffed[vehicle, zone]:
            zone = _ANY_ZONE
        found, minutes = _unit_to_send(world, state, call, zone, now)
        gives_up = now >= ready + world.protocol.patience[detail.priority[call]]
        if found != NOBODY or world.lose or gives_up or not staffed[vehicle, -1]:
            best, best_queue, unit, drive = call, queue, found, minutes
    return best_queue, unit, drive


@without_refcounts
def _unit_to_send(
    world: World, state: State, call: int, zone: int, now: float
) -> tuple[int, float]:
    """The nearest unit that may go and is not passed over, and its typical drive."""
    roster, detail, units, away = world.roster, world.detail, state.units, world.calls.away
    priority, point = detail.priority[call], np.uint32(world.calls.point[call])
    working = units.working[int(now / 60) % len(roster.duty), detail.vehicle[call]]
    if world.protocol.reserve[priority] and _is_held(world, units, working, priority, now):
        return NOBODY, np.inf
    anywhere, near, scale, again = roster.passing
    if not world.uses.roads and detail.whim[call] >= anywhere + near:
        first = units.nearest[detail.vehicle[call], point]
        chosen = _from_station(world, units, working, first, zone, now)
        if chosen != NOBODY:
            return chosen, np.float64(world.travel[np.uint64(roster.site[chosen]), point])

    drive, clear, home, trips = units.drive, units.clear, units.home[point], state.trips
    for unit in range(len(drive)):  # A sum, where a choice would become a costly branch.
        drive[unit] = home[unit] + (0.0 if (clear[unit] <= now) & working[unit] else np.inf)
    zones, sites, ends, targets = roster.zone, roster.site, trips.end, trips.target
    for unit in range(0 if zone == _ANY_ZONE else len(drive)):
        drive[unit] += 0.0 if zones[unit] == zone else np.inf
    moving, count = units.moving, 0
    for unit in range(len(drive) if world.uses.roads else 0):
        moving[np.uint64(count)] = unit
        count += ((now < ends[unit]) | (targets[unit] != sites[unit])) & (drive[unit] < np.inf)
    for entry in range(count):
        drive[moving[entry]] = _from_trip(world, state, moving[entry], point, now)

    chosen, shortest = _nearest(roster, units, away, now)
    gain = world.protocol.divert[priority]
    if gain < np.inf:
        for unit in range(len(drive)):
            ours = (zone == _ANY_ZONE) | (roster.zone[unit] == zone)
            responding = now < trips.end[len(drive) + unit]
            if responding & working[unit] & ours and detail.priority[units.call[unit]] > priority:
                minutes = _from_trip(world, state, len(drive) + unit, point, now)
                drive[unit] = minutes if minutes + gain < shortest else np.inf
        chosen, shortest = _nearest(roster, units, away, now)

    reach = 1.0
    while chosen != NOBODY and detail.whim[call] < reach * (anywhere + near):
        unit = units.after_station[chosen] - 1
        while unit >= 0 and roster.station[unit] == roster.station[chosen]:
            drive[unit], unit = np.inf, unit - 1
        other, farther = _nearest(roster, units, away, now)
        reach *= anywhere + near * np.exp(-(farther - shortest) / scale)
        if other == NOBODY or detail.whim[call] >= reach:
            break
        chosen, shortest, reach = other, farther, reach * again
    return chosen, shortest


@without_refcounts
def _from_station(
    world: World, units: Units, working: Bools, first: int, zone: int, now: float
) -> int:
    """The longest rested unit that may go, at the station whose `first` unit this is."""
    roster, away, chosen, rested = world.roster, world.calls.away, NOBODY, np.inf
    if zone != _ANY_ZONE and roster.zone[first] != zone:
        return NOBODY
    for unit in range(first, units.after_station[first]):
        absent = away[
            np.uint64((int(now / SLOT_MINUTES) + roster.away_from[unit]) & (len(away) - 1))
        ]
        clear = units.clear[unit]
        better = (clear <= now) & (clear < rested) & working[unit] & (not absent)
        chosen, rested = (unit if better else chosen), (clear if better else rested)
    return chosen


@without_refcounts
def _from_trip(world: World, state: State, trip: int, point: np.uint32, now: float) -> np.float64:
    """The typical drive to a point, from where a trip has got to."""
    behind, ahead, share = place(world.roads, state.trips, trip, now)
    one, other = world.travel[np.uint32(behind), point], world.travel[np.uint32(ahead), point]
    return (1 - share) * np.float64(one) + share * np.float64(other)


@without_refcounts
def _is_held(world: World, units: Units, working: Bools, priority: int, now: float) -> bool:
    """Whether so few units are free that they are kept for more urgent calls."""
    away, slot, free, on_duty = world.calls.away, int(now / SLOT_MINUTES), 0, 0
    for unit in range(len(working)):
        absent = away[(slot + world.roster.away_from[unit]) & (len(away) - 1)]
        on_duty += working[unit]
        free += working[unit] and units.clear[unit] <= now and not absent
    return bool(free <= min(world.protocol.reserve[priority], on_duty - 1))


@without_refcounts
def _nearest(roster: Roster, units: Units, away: Bools, now: float) -> tuple[int, float]:
    """The unit with the least `drive` that is not away; within a station, the longest rested."""
    bits, slot = units.bits, int(now / SLOT_MINUTES)
    while True:
        least, chosen = INFINITE_BITS, 0
        for unit in range(len(bits)):
            least = min(least, bits[unit])
        if least == INFINITE_BITS:
            return NOBODY, np.inf
        for unit in range(len(bits)):
            chosen = max(chosen, (len(bits) - unit) * (bits[unit] == least))
        chosen = len(bits) - chosen
        for unit in range(chosen + 1, units.after_station[chosen]):
            if bits[unit] == least and units.clear[unit] < min(units.clear[chosen], now):
                chosen = unit
        if not away[(slot + roster.away_from[chosen]) & (len(away) - 1)]:
            return chosen, units.drive[chosen]
        units.drive[chosen] = np.inf
