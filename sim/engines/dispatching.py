"""The compiled engine for a service with operations.

A unit's job is still known once it is assigned, so time jumps between the moments at which a
waiting call could get a unit: a new call, a unit clearing, a shift starting, mutual aid opening.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, without_refcounts
from sim.engines.outcome import Outcome
from sim.engines.roster import Roster
from sim.engines.streams import Detail

_NOBODY = -1
_ANY_ZONE = -1


class CallArrays(NamedTuple):
    """A stream's arrays, in a form that compiled code takes."""

    ready: Floats
    handling: Floats
    point: Ints
    turnout: Floats
    travel_factor: Floats
    scene: Floats


class _Units(NamedTuple):
    """The state of the fleet.

    When each unit clears, the site it then starts back from, and when it is back.

    `working[hour, type]` lists the `on_duty[hour, type]` units at work. `staffed[type, district]`
    says whether any ever is; its last column is for all districts together.
    """

    clear: Floats
    origin: Ints
    back: Floats
    working: Ints
    on_duty: Ints
    staffed: Bools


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
    _serve(travel, roster, _muster(roster, vehicles, zones), queues, calls, detail, lose, outcome)
    return outcome


@compiled
def _muster(roster: Roster, vehicles: int, zones: int) -> _Units:
    hours, fleet = roster.duty.shape
    working, count = (
        np.empty((hours, vehicles, fleet), np.uint32),
        np.zeros((hours, vehicles), np.int64),
    )
    staffed = np.zeros((vehicles, zones + 1), np.bool_)
    for hour in range(hours):
        for unit in range(fleet):
            vehicle = roster.vehicle[unit]
            if roster.duty[hour, unit] and vehicle < vehicles:
                working[hour, vehicle, count[hour, vehicle]] = unit
                count[hour, vehicle] += 1
                staffed[vehicle, zones] = staffed[vehicle, min(roster.zone[unit], zones)] = True
    never = np.full(fleet, -np.inf)
    return _Units(never, np.zeros(fleet, np.int64), never.copy(), working, count, staffed)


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
        chance = _next_chance(roster, units, queues, ready, now) if settled < arrived else np.inf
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
    roster: Roster, units: _Units, queues: _Queues, ready: Floats, now: float
) -> float:
    chance = (int(now / 60) + 1) * 60.0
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
        found, minutes = _nearest_unit(travel, roster, units, calls.point[call], vehicle, zone, now)
        if found != _NOBODY or lose or not units.staffed[vehicle, -1]:
            best, best_queue, unit, drive = call, queue, found, minutes
    return best_queue, unit, drive


@without_refcounts
def _nearest_unit(
    travel: Floats, roster: Roster, units: _Units, point: int, vehicle: int, zone: int, now: float
) -> tuple[int, float]:
    """The nearest unit that may go; within a station, the one that has rested longest."""
    hour, place = int(now / 60) % len(roster.duty), np.uint32(point)
    chosen, shortest = _NOBODY, np.inf
    for row in range(units.on_duty[hour, vehicle]):
        unit = units.working[hour, vehicle, row]
        drive, clear = np.float64(travel[np.uint32(roster.site[unit]), place]), units.clear[unit]
        if (clear <= now) & (now < units.back[unit]):
            # On the way back: a blend of the drives from where it cleared and from its station.
            done = (now - clear) / (units.back[unit] - clear)
            drive = (1 - done) * np.float64(travel[units.origin[unit], place]) + done * drive
        ours = (zone == _ANY_ZONE) | (roster.zone[unit] == zone)
        if (drive <= shortest) & (clear <= now) & ours:
            colleague = roster.station[unit] == roster.station[chosen]
            if drive < shortest or (colleague and clear < units.clear[chosen]):
                chosen, shortest = int(np.int64(unit)), drive
    return chosen, shortest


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
    turnout = calls.turnout[call] * roster.turnout[unit] if now >= units.back[unit] else 0.0
    on_scene: float = now + turnout + drive * calls.travel_factor[call]
    clear = on_scene + calls.scene[call] + detail.transport[call] + detail.handover[call]
    way_back = roster.return_pace * np.float64(travel[roster.site[unit], detail.clear_point[call]])
    units.clear[unit], units.back[unit] = clear, clear + way_back
    units.origin[unit] = detail.clear_site[call]
    return on_scene
