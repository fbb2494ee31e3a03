"""The kernel's loop over the moments at which something can happen."""

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, without_refcounts
from sim.engines.kernel.dispatch import next_to_settle
from sim.engines.kernel.jobs import happen, next_event, send
from sim.engines.kernel.posting import new_hour, post_units
from sim.engines.kernel.queues import join, leave
from sim.engines.kernel.references import by_reference
from sim.engines.kernel.state import NOBODY, State, World
from sim.engines.outcome import GAVE_UP, LOST
from sim.engines.posts import NO_POLICY
from sim.engines.roster import Roster
from sim.model.habits import SLOT_MINUTES


@compiled
def muster(
    travel: Floats, roster: Roster, vehicles: int, zones: int
) -> tuple[Floats, Ints, Bools, Bools]:
    """The `home`, `nearest`, `working` and `staffed` of `Units`."""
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
    nearest = np.zeros((vehicles, len(home)), np.uint32)
    shortest, first = np.full(nearest.shape, np.inf, np.float32), np.uint32(0)
    for unit in range(fleet):
        first = first if roster.station[unit] == roster.station[first] else np.uint32(unit)
        if roster.vehicle[unit] < vehicles:
            row, vehicle = travel[roster.site[unit]], roster.vehicle[unit]
            holders, least = nearest[vehicle], shortest[vehicle]
            for point in range(len(row)):
                new, old, holder = row[point], least[point], holders[point]
                holders[point], least[point] = first if new < old else holder, min(new, old)
    return home, nearest, working, staffed


@compiled
def serve(world: World, state: State) -> None:
    """Simulate a stream of calls, and leave the outcome in the state."""
    _serve(by_reference(world), by_reference(state))


@without_refcounts
def _serve(world: World, state: State) -> None:
    """At each moment: units' events, then new calls, then dispatch, and last of all posting."""
    ready, queues, units = world.calls.ready, state.queues, state.units
    arrived, now, hour = 0, 0.0, np.inf if world.posts.policy == NO_POLICY else 0.0
    unit, due = 0, np.inf
    while True:
        moment = min(due, ready[arrived]) if arrived < len(ready) else due
        if queues.waiting[0]:
            moment = min(moment, _next_chance(world, state, now))
        if moment == np.inf:
            return
        now = min(moment, hour)
        while arrived < len(ready) and ready[arrived] <= now:
            join(queues, units, world.detail, arrived)
            arrived += 1
        if now == hour:
            new_hour(world, state, now)
            hour += 60.0
        while True:
            if due <= now:
                happen(world, state, unit, now)
            elif not (queues.waiting[0] and _settle(world, state, now)):
                break
            if world.uses.events:
                unit, due = next_event(units)
        if world.uses.events and state.desk.stirred[0]:
            post_units(world, state, now)


@without_refcounts
def _settle(world: World, state: State, now: float) -> bool:
    """Give one call a unit, or end it without, if either can be done now."""
    queue, unit, drive = next_to_settle(world, state, now)
    if queue == NOBODY:
        return False
    call = leave(state.queues, queue)
    if unit != NOBODY:
        send(world, state, call, unit, drive, now)
    else:
        patience = world.protocol.patience[world.detail.priority[call]]
        state.work.fate[call] = GAVE_UP if now >= world.calls.ready[call] + patience else LOST
    return True


@without_refcounts
def _next_chance(world: World, state: State, now: float) -> float:
    """The next moment at which a waiting call could be settled: a unit clears, a shift starts, an
    absence ends, mutual aid opens, or the caller gives up."""
    step = SLOT_MINUTES if len(world.calls.away) > 1 else 60.0
    chance = (int(now / step) + 1) * step
    for clear in state.units.clear:
        if now < clear < chance:
            chance = clear
    for call in state.queues.head:
        if call != NOBODY:
            for wait in (
                world.roster.mutual_aid,
                world.protocol.patience[world.detail.priority[call]],
            ):
                if now < world.calls.ready[call] + wait < chance:
                    chance = world.calls.ready[call] + wait
    return chance
