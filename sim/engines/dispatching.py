"""The compiled engine for a service with operations.

A unit's job is still known once it is assigned, so time jumps between the moments at which a
waiting call could get a unit: a new call, a unit clearing, a shift starting, an absence ending,
mutual aid opening.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, without_refcounts
from sim.engines.outcome import Outcome
from sim.engines.roster import Roster
from sim.engines.streams import Detail
from sim.model.habits import SLOT_MINUTES

_NOBODY = -1
_ANY_ZONE = -1
_INFINITE = int(np.array(np.inf).view(np.int64))


class CallArrays(NamedTuple):
    """A stream's arrays, in a form that compiled code takes."""

    ready: Floats
    handling: Floats
    point: Ints
    turnout: Floats
    travel_factor: Floats
    scene: Floats
    travel_extra: Floats
    away: Bools


class _Units(NamedTuple):
    """The state of the fleet.

    When each unit clears, the site it then starts back from, and when it is back.

    `home[point, unit]` is its drive from its station, and `working[hour, type, unit]` whether it is
    at work. `staffed[type, district]` says whether any unit ever is; its last column is for all
    districts together. `drive` is room for each unit's drive to the call at hand, and `bits` is the
    same memory as integers, which sort alike and whose minimum the processor finds faster.
    """

    clear: Floats
    origin: Ints
    back: Floats
    home: Floats
    working: Bools
    staffed: Bools
    drive: Floats
    bits: Ints


class _Queues(NamedTuple):
    """A linked list of calls for each priority, vehicle type and district. Only the head of a list
    can be the next call served."""

    head: Ints
    tail: Ints
    behind: Ints


@compiled
def serve_in_turn(
    travel: Floats, roster: Roster, calls: CallArrays, detail: Detail, lose: bool
) -> Outcome:
    """Simulate a stream of calls under any operations."""
    count, vehicles, zones = len(calls.ready), detail.vehicle.max() + 1, detail.zone.max() + 1
    lists = (detail.priority.max() + 1) * vehicles * zones
    queues = _Queues(np.full(lists, _NOBODY), np.full(lists, _NOBODY), np.full(count, _NOBODY))
    outcome = Outcome(np.full(count, _NOBODY, np.int32), np.zeros(count), np.full(count, np.inf))
    units = _muster(travel, roster, vehicles, zones)
    _serve(travel, roster, units, queues, calls, detail, lose, outcome)
    return outcome


@compiled
def _muster(travel: Floats, roster: Roster, vehicles: int, zones: int) -> _Units:
    hours, fleet = roster.duty.shape
    working = np.zeros((hours, vehicles, fleet), np.bool_)
    staffed = np.zeros((vehicles, zones + 1), np.bool_)
    for hour in range(hours):
        for unit in range(fleet):
            vehicle = roster.vehicle[unit]
            if roster.duty[hour, unit] and vehicle < vehicles:
                working[hour, vehicle, unit] = True
                staffed[vehicle, zones] = staffed[vehicle, min(roster.zone[unit], zones)] = True
    home = np.empty((travel.shape[1], fleet), np.float32)
    for point in range(len(home)):
        for unit in range(fleet):
            home[point, unit] = travel[np.uint64(roster.site[unit]), point]
    clear, drive, origin = np.full(fleet, -np.inf), np.empty(fleet), np.zeros(fleet, np.int64)
    return _Units(clear, origin, clear.copy(), home, working, staffed, drive, drive.view(np.int64))


@without_refcounts
def _serve(
    travel: Floats,
    roster: Roster,
    units: _Units,
    queues: _Queues,
    calls: CallArrays,
    detail: Detail,
    lose: bool,
    outcome: Outcome,
) -> None:
    ready, count = calls.ready, len(calls.ready)
    arrived, settled, now = 0, 0, 0.0
    while settled < count:
        chance = _next_chance(roster, units, queues, calls, now) if settled < arrived else np.inf
        now = min(chance, ready[arrived]) if arrived < count else chance
        while arrived < count and ready[arrived] <= now:
            _join(queues, units, detail, arrived)
            arrived += 1
        while settled < arrived:
            queue, unit, drive = _next_to_settle(
                travel, roster, units, queues, calls, detail, lose, now
            )
            if queue == _NOBODY:
                break
            call = queues.head[queue]
            queues.head[queue] = queues.behind[call]
            settled += 1
            if unit != _NOBODY:
                on_scene = _send(travel, roster, units, calls, detail, call, unit, drive, now)
                outcome.unit[call], outcome.wait[call] = unit, now - ready[call]
                outcome.response[call] = on_scene - ready[call] + calls.handling[call]


@without_refcounts
def _next_chance(
    roster: Roster, units: _Units, queues: _Queues, calls: CallArrays, now: float
) -> float:
    ready, step = calls.ready, SLOT_MINUTES if len(calls.away) > 1 else 60.0
    chance = (int(now / step) + 1) * step
    for clear in units.clear:
        if now < clear < chance:
            chance = clear
    for call in queues.head:
        if call != _NOBODY and now < ready[call] + roster.mutual_aid < chance:
            chance = ready[call] + roster.mutual_aid
    return chance


@without_refcounts
def _join(queues: _Queues, units: _Units, detail: Detail, call: int) -> None:
    vehicles, zones = units.staffed.shape[0], units.staffed.shape[1] - 1
    queue = (detail.priority[call] * vehicles + detail.vehicle[call]) * zones + detail.zone[call]
    if queues.head[queue] == _NOBODY:
        queues.head[queue] = call
    else:
        queues.behind[queues.tail[queue]] = call
    queues.tail[queue] = call


@without_refcounts
def _next_to_settle(
    travel: Floats,
    roster: Roster,
    units: _Units,
    queues: _Queues,
    calls: CallArrays,
    detail: Detail,
    lose: bool,
    now: float,
) -> tuple[int, int, float]:
    """The queue of the most urgent, then oldest, call that can be settled; its unit and drive."""
    best, best_queue, unit, drive = _NOBODY, _NOBODY, _NOBODY, 0.0
    for queue in range(len(queues.head)):
        call = queues.head[queue]
        if call == _NOBODY:
            continue
        if best != _NOBODY and (detail.priority[call] > detail.priority[best] or call > best):
            continue
        vehicle, zone = detail.vehicle[call], detail.zone[call]
        if now >= calls.ready[call] + roster.mutual_aid or not units.staffed[vehicle, zone]:
            zone = _ANY_ZONE
        found, minutes = _unit_to_send(travel, roster, units, calls, detail, call, zone, now)
        if found != _NOBODY or lose or not units.staffed[vehicle, -1]:
            best, best_queue, unit, drive = call, queue, found, minutes
    return best_queue, unit, drive


@without_refcounts
def _unit_to_send(
    travel: Floats,
    roster: Roster,
    units: _Units,
    calls: CallArrays,
    detail: Detail,
    call: int,
    zone: int,
    now: float,
) -> tuple[int, float]:
    """The nearest unit that may go and is not passed over, and its typical drive."""
    hour, vehicle = int(now / 60) % len(roster.duty), detail.vehicle[call]
    place, drive, clear, back = np.uint32(calls.point[call]), units.drive, units.clear, units.back
    home, working = units.home[place], units.working[hour, vehicle]
    for unit in range(len(drive)):
        ours = (zone == _ANY_ZONE) | (roster.zone[unit] == zone)
        minutes = np.float64(home[unit])
        drive[unit] = minutes if (clear[unit] <= now) & working[unit] & ours else np.inf
    for unit in range(len(drive) if roster.return_pace else 0):
        if (now < back[unit]) & (drive[unit] < np.inf):
            # On the way back: a blend of the drives from where it cleared and from its station.
            done = (now - clear[unit]) / (back[unit] - clear[unit])
            start = np.float64(travel[units.origin[unit], place])
            drive[unit] = (1 - done) * start + done * drive[unit]

    chosen, shortest = _nearest(roster, units, calls.away, now)
    anywhere, near, scale, again = roster.passing
    reach = 1.0
    while chosen != _NOBODY and detail.whim[call] < reach * (anywhere + near):
        station = roster.station[chosen]
        for unit in range(len(drive)):
            drive[unit] = np.inf if roster.station[unit] == station else drive[unit]
        other, farther = _nearest(roster, units, calls.away, now)
        reach *= anywhere + near * np.exp(-(farther - shortest) / scale)
        if other == _NOBODY or detail.whim[call] >= reach:
            break
        chosen, shortest, reach = other, farther, reach * again
    return chosen, shortest


@without_refcounts
def _nearest(roster: Roster, units: _Units, away: Bools, now: float) -> tuple[int, float]:
    """The unit with the least `drive` that is not away; within a station, the longest rested."""
    bits, slot = units.bits, int(now / SLOT_MINUTES)
    while True:
        least, chosen = _INFINITE, 0
        for unit in range(len(bits)):
            least = min(least, bits[unit])
        if least == _INFINITE:
            return _NOBODY, np.inf
        for unit in range(len(bits)):
            chosen = max(chosen, (len(bits) - unit) * (bits[unit] == least))
        chosen = len(bits) - chosen
        for unit in range(chosen + 1, len(bits)):
            if roster.station[unit] != roster.station[chosen]:
                break
            if bits[unit] == least and units.clear[unit] < units.clear[chosen]:
                chosen = unit
        if not away[(slot + roster.away_from[chosen]) & (len(away) - 1)]:
            return chosen, units.drive[chosen]
        units.drive[chosen] = np.inf


@without_refcounts
def _send(
    travel: Floats,
    roster: Roster,
    units: _Units,
    calls: CallArrays,
    detail: Detail,
    call: int,
    unit: int,
    drive: float,
    now: float,
) -> float:
    """Book the unit's whole job, and give the time at which it is on scene."""
    turnout = calls.turnout[call] * roster.turnout[unit]
    if now < units.back[unit]:
        turnout *= roster.road_turnout
    on_scene: float = (
        now + turnout + max(drive * calls.travel_factor[call] + calls.travel_extra[call], 0.0)
    )
    clear = on_scene + calls.scene[call] + detail.transport[call] + detail.handover[call]
    way_back = roster.return_pace * np.float64(travel[roster.site[unit], detail.clear_point[call]])
    units.clear[unit], units.back[unit] = clear, clear + way_back
    units.origin[unit] = detail.clear_site[call]
    return on_scene
