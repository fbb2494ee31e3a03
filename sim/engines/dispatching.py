"""The compiled engine for a service with operations.

A unit's job is still known once it is assigned, so time jumps between the moments at which a
waiting call could get a unit: a new call, a unit clearing, a shift starting, mutual aid opening.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, inlined
from sim.engines.roster import Roster
from sim.engines.streams import Detail

_NOBODY = -1
_ANY_ZONE = -1


class Calls(NamedTuple):
    ready: Floats
    handling: Floats
    point: Ints
    turnout: Floats
    travel_factor: Floats
    scene: Floats


class _Units(NamedTuple):
    """When each unit clears, the site it then starts back from, and when it is back."""

    clear: Floats
    origin: Ints
    back: Floats


class _Queues(NamedTuple):
    """A linked list of calls for each priority, vehicle type and district. Only the head of a list
    can be the next call served."""

    head: Ints
    tail: Ints
    behind: Ints


@compiled
def _staffed(roster: Roster, vehicles: int, zones: int) -> Bools:
    """Whether a vehicle type is ever on duty in each district; the last column is for any."""
    staffed = np.zeros((vehicles, zones + 1), np.bool_)
    for unit in range(len(roster.site)):
        if roster.vehicle[unit] < vehicles and roster.duty[:, unit].any():
            staffed[roster.vehicle[unit], zones] = True
            if roster.zone[unit] < zones:
                staffed[roster.vehicle[unit], roster.zone[unit]] = True
    return staffed


@inlined
def _drive(
    travel: Floats, site: int, origin: int, clear: float, back: float, point: int, now: float
) -> float:
    """On the way back, a blend of the drives from where the unit cleared and from its station."""
    drive = float(np.float64(travel[site, point]))
    if now >= back:
        return drive
    done = (now - clear) / (back - clear)
    return float((1 - done) * np.float64(travel[origin, point]) + done * drive)


@inlined
def _nearest_unit(
    travel: Floats, roster: Roster, units: _Units, point: int, vehicle: int, zone: int, now: float
) -> tuple[int, float]:
    """The nearest unit that may go; within a station, the one that has rested longest."""
    hour = int(now / 60) % len(roster.duty)
    chosen, shortest = _NOBODY, np.inf
    for unit in range(len(roster.site)):
        ours = (zone == _ANY_ZONE) | (roster.zone[unit] == zone)
        if (
            ours
            & (roster.vehicle[unit] == vehicle)
            & roster.duty[hour, unit]
            & (units.clear[unit] <= now)
        ):
            drive = _drive(
                travel,
                roster.site[unit],
                units.origin[unit],
                units.clear[unit],
                units.back[unit],
                point,
                now,
            )
            if drive < shortest or (
                drive == shortest
                and roster.station[unit] == roster.station[chosen]
                and units.clear[unit] < units.clear[chosen]
            ):
                chosen, shortest = unit, drive
    return chosen, shortest


@inlined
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


@inlined
def _join(queues: _Queues, queue: int, call: int) -> None:
    if queues.head[queue] == _NOBODY:
        queues.head[queue] = call
    else:
        queues.behind[queues.tail[queue]] = call
    queues.tail[queue] = call


@inlined
def _send(
    travel: Floats,
    roster: Roster,
    units: _Units,
    calls: Calls,
    detail: Detail,
    call: int,
    unit: int,
    drive: float,
    now: float,
) -> float:
    """Book the unit's whole job, and give the time at which it is on scene."""
    turnout = calls.turnout[call] * roster.turnout[unit] if now >= units.back[unit] else 0.0
    on_scene = now + turnout + drive * calls.travel_factor[call]
    clear = on_scene + calls.scene[call] + detail.transport[call] + detail.handover[call]
    way_back = roster.return_pace * np.float64(travel[roster.site[unit], detail.clear_point[call]])
    units.clear[unit], units.origin[unit], units.back[unit] = (
        clear,
        detail.clear_site[call],
        clear + way_back,
    )
    return on_scene  # type: ignore[no-any-return]


@compiled
def serve_in_turn(
    travel: Floats, roster: Roster, calls: Calls, detail: Detail, lose: bool
) -> tuple[Ints, Floats, Floats]:
    ready, count, fleet = calls.ready, len(calls.ready), len(roster.site)
    vehicles, zones = detail.vehicle.max() + 1, detail.zone.max() + 1
    staffed = _staffed(roster, vehicles, zones)
    lists = (detail.priority.max() + 1) * vehicles * zones
    queues = _Queues(np.full(lists, _NOBODY), np.full(lists, _NOBODY), np.full(count, _NOBODY))
    units = _Units(np.full(fleet, -np.inf), np.zeros(fleet, np.int64), np.full(fleet, -np.inf))
    served_by = np.full(count, _NOBODY, np.int32)
    wait, response = np.zeros(count), np.full(count, np.inf)

    arrived, settled, now = 0, 0, 0.0
    while settled < count:
        chance = _next_chance(roster, units, queues, ready, now) if settled < arrived else np.inf
        now = min(chance, ready[arrived]) if arrived < count else chance
        while arrived < count and ready[arrived] <= now:
            kind = detail.priority[arrived] * vehicles + detail.vehicle[arrived]
            _join(queues, kind * zones + detail.zone[arrived], arrived)
            arrived += 1

        while settled < arrived:
            # The most urgent, then oldest, call that can be settled now.
            best, best_queue, unit, drive = _NOBODY, 0, _NOBODY, 0.0
            for queue in range(lists):
                call = queues.head[queue]
                if call == _NOBODY:
                    continue
                if best != _NOBODY and (
                    detail.priority[call] > detail.priority[best] or call > best
                ):
                    continue
                vehicle, zone = detail.vehicle[call], detail.zone[call]
                if now >= ready[call] + roster.mutual_aid or not staffed[vehicle, zone]:
                    zone = _ANY_ZONE
                found, minutes = _nearest_unit(
                    travel, roster, units, calls.point[call], vehicle, zone, now
                )
                if found != _NOBODY or lose or not staffed[vehicle, zones]:
                    best, best_queue, unit, drive = call, queue, found, minutes
            if best == _NOBODY:
                break
            queues.head[best_queue] = queues.behind[best]
            settled += 1
            if unit != _NOBODY:
                on_scene = _send(travel, roster, units, calls, detail, best, unit, drive, now)
                served_by[best], wait[best] = unit, now - ready[best]
                response[best] = on_scene - ready[best] + calls.handling[best]
    return served_by, wait, response
