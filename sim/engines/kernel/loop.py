"""The kernel's loop over the moments at which something can happen."""

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, without_refcounts
from sim.engines.kernel.dispatch import next_to_settle
from sim.engines.kernel.jobs import happen, next_event, send
from sim.engines.kernel.posting import post_units, start_shifts
from sim.engines.kernel.queues import join, leave
from sim.engines.kernel.references import by_reference
from sim.engines.kernel.state import NO_STATION, NOBODY, State, World, plain
from sim.engines.posts import NO_POLICY
from sim.engines.roster import Roster
from sim.engines.streams import GAVE_UP, LOST
from sim.model.habits import SLOT_MINUTES

_RANKS, _BLOCK = 5, 64


@compiled
def muster(travel: Floats, roster: Roster, vehicles: int, zones: int) -> tuple[Ints, Bools, Bools]:
    """The `ranked`, `working` and `staffed` of `Units`."""
    slots, fleet = roster.duty.shape
    working = np.zeros((slots, vehicles, fleet), np.bool_)
    staffed = np.zeros((vehicles, zones + 1), np.bool_)
    for slot in range(slots):
        for unit in range(fleet):
            vehicle = roster.vehicle[unit]
            if roster.duty[slot, unit] and vehicle < vehicles:
                working[slot, vehicle, unit] = True
                staffed[vehicle, zones] = staffed[vehicle, min(roster.zone[unit], zones)] = True
    ranked = np.full((len(roster.delay), vehicles, _RANKS, travel.shape[1]), NO_STATION)
    keys, minutes = np.empty(travel.shape[1], np.int64), np.empty(travel.shape[1], np.float32)
    for period in range(len(ranked)):
        latest, bits = np.full(vehicles, NOBODY), minutes.view(np.int32)
        for unit in range(fleet):
            vehicle, station = roster.vehicle[unit], roster.station[unit]
            if vehicle < vehicles and latest[vehicle] != station:
                latest[vehicle], drives = station, travel[roster.site[unit]]
                for point in range(len(keys)):
                    minutes[point] = drives[point] + roster.delay[period, unit]
                _rank(ranked[period, vehicle], bits, station, keys)
    return ranked, working, staffed


@without_refcounts
def _rank(ranked: Ints, bits: Ints, station: int, keys: Ints) -> None:
    """Put a station in its place at each point. Points in a row lie near each other, so in a large
    service most blocks of them have nearer stations already."""
    for start in range(0, len(keys), _BLOCK):
        count, nearer = min(_BLOCK, len(keys) - start), False
        for step in range(count):
            point = np.uint64(start + step)
            keys[step] = np.int64(bits[point]) << 32 | station
            nearer |= keys[step] < ranked[_RANKS - 1, point]
        for rank in range(_RANKS * nearer):
            for step in range(count):
                point = np.uint64(start + step)
                old, new = ranked[rank, point], keys[step]
                ranked[rank, point], keys[step] = min(old, new), max(old, new)


@compiled
def serve(world: World, state: State) -> None:
    """Simulate a stream of calls, and leave the outcome in the state."""
    _serve(by_reference(world), by_reference(state))


@without_refcounts
def _serve(world: World, state: State) -> None:
    """At each moment: units' events, then new calls, then dispatch, and last of all posting."""
    ready, queues, units = world.calls.ready, state.queues, state.units
    arrived, now, change = 0, 0.0, np.inf if world.posts.policy == NO_POLICY else 0.0
    unit, due = 0, np.inf
    while True:
        moment = min(due, ready[plain(arrived)]) if arrived < len(ready) else due
        if queues.waiting[0]:
            moment = min(moment, _next_chance(world, state, now))
        if moment == np.inf:
            return
        now = min(moment, change)
        while arrived < len(ready) and ready[plain(arrived)] <= now:
            join(queues, units, world.detail, plain(arrived))
            arrived += 1
        if now == change:
            start_shifts(world, state, now)
            change += world.roster.duty_minutes
        while True:
            if due <= now:
                happen(world, state, unit, now)
            elif not (queues.waiting[0] and _settle(world, state, now)):
                break
            if world.uses.events:
                unit, due = next_event(units)
        if world.uses.events and state.posted.stirred[0]:
            post_units(world, state, now)


@without_refcounts
def _settle(world: World, state: State, now: float) -> bool:
    """Give one call a unit, or end it without, if either can be done now."""
    queue, unit, drive = next_to_settle(world, state, now)
    if queue == NOBODY:
        return False
    call = plain(leave(state.queues, plain(queue)))
    if unit != NOBODY:
        send(world, state, call, plain(unit), drive, now)
    else:
        patience = world.protocol.rules.patience[world.detail.priority[call]]
        state.work.fate[call] = GAVE_UP if now >= world.calls.ready[call] + patience else LOST
    return True


@without_refcounts
def _next_chance(world: World, state: State, now: float) -> float:
    """The next moment at which a waiting call could be settled: a unit clears, a shift starts, an
    absence ends, mutual aid opens, or the caller gives up."""
    step = SLOT_MINUTES if len(world.calls.away) > 1 else world.roster.duty_minutes
    chance = (int(now / step) + 1) * step
    for clear in state.units.clear:
        if now < clear < chance:
            chance = clear
    for call in state.queues.head:
        if call != NOBODY:
            for wait in (
                world.roster.mutual_aid,
                world.protocol.rules.patience[world.detail.priority[call]],
            ):
                if now < world.calls.ready[call] + wait < chance:
                    chance = world.calls.ready[call] + wait
    return chance
