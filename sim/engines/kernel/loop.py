"""The kernel's loop over the moments at which something can happen."""

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, without_refcounts
from sim.engines.kernel.dispatch import next_to_settle
from sim.engines.kernel.jobs import happen, next_event, send
from sim.engines.kernel.posting import post_units, start_shifts
from sim.engines.kernel.queues import join, leave
from sim.engines.kernel.references import by_reference
from sim.engines.kernel.state import NOBODY, State, World, plain
from sim.engines.posts import NO_POLICY
from sim.engines.roster import Roster
from sim.engines.streams import GAVE_UP, LOST
from sim.model.habits import SLOT_MINUTES

RANKS, _BLOCK = 5, 64


@compiled
def muster(
    travel: Floats, order: Ints, roster: Roster, ranked: Ints, working: Bools, staffed: Bools
) -> None:
    """Fill in the arrays of `Units` that have these names, with the points in an `order`."""
    (slots, vehicles, fleet), zones = working.shape, staffed.shape[1] - 1
    for slot in range(slots):
        for unit in range(fleet):
            vehicle = roster.vehicle[unit]
            if roster.duty[slot, unit] and vehicle < vehicles:
                working[slot, vehicle, unit] = True
                staffed[vehicle, zones] = staffed[vehicle, min(roster.zone[unit], zones)] = True
    keys, drives = np.empty(_BLOCK, np.int64), np.empty(len(order), np.float32)
    latest = np.full(vehicles, NOBODY)
    for unit in range(fleet):
        vehicle, station = roster.vehicle[unit], roster.station[unit]
        if vehicle < vehicles and latest[vehicle] != station:
            latest[vehicle], row = station, travel[roster.site[unit]]
            for point in range(len(order)):
                drives[point] = row[plain(order[point])]
            for period in range(len(ranked)):
                _rank(ranked[period, vehicle], drives, roster.delay[period, unit], station, keys)


@without_refcounts
def _rank(ranked: Ints, drives: Floats, delay: float, station: int, keys: Ints) -> None:
    """Put a station in its place at each point. Points in a row lie near each other, so in a large
    service most blocks of them have nearer stations already."""
    for start in range(0, len(drives), _BLOCK):
        count, nearer = min(_BLOCK, len(drives) - start), False
        for step in range(count):
            point = np.uint64(start + step)
            key = np.int64(np.float32(drives[point] + delay).view(np.int32)) << 32 | station
            keys[step], nearer = key, nearer | (key < ranked[RANKS - 1, point])
        for rank in range(RANKS * nearer):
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
