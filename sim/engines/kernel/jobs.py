"""A unit's job: booking it, its events, and taking the booking back."""

import numpy as np

from sim.compute import without_refcounts
from sim.engines.kernel.queues import join, withdraw
from sim.engines.kernel.roads import begin, nearer, place, to_site
from sim.engines.kernel.state import (
    ARRIVES,
    AT_HOSPITAL,
    CLEARS,
    INFINITE_BITS,
    NOBODY,
    State,
    Units,
    World,
    plain,
)
from sim.engines.streams import SERVED, SPARED, STOOD_DOWN, WAITING
from sim.model.operations import HOURS_A_WEEK


@without_refcounts
def send(world: World, state: State, call: int, unit: int, drive: float, now: float) -> None:
    """Send a unit, and book its job."""
    calls, roster, units, trips = world.calls, world.roster, state.units, state.trips
    trip, fleet = unit, len(units.clear)
    period = plain(roster.period[plain(int(now / 60)) % HOURS_A_WEEK])
    if units.clear[unit] > now:
        trip, leaves = fleet + unit, max(now, trips.start[fleet + unit])
        _drop_call(world, state, unit, now)
        left = units.call[unit]
        other = left + world.detail.alternative[left]
        join(state.queues, units, world.detail, left)
        if state.work.fate[other] == SPARED:
            state.work.fate[other] = WAITING
            join(state.queues, units, world.detail, other)
    else:
        turnout = calls.turnout[call] * roster.stretch[period, unit] + roster.later[period, unit]
        if world.uses.roads and (
            now < trips.end[unit] or not world.posts.indoors[units.post[unit]]
        ):
            turnout *= roster.road_turnout[unit]
        leaves = now + turnout
    error = drive * (calls.travel_factor[call] - 1) + calls.travel_extra[call]
    on_scene = leaves + max(
        drive + error * roster.scatter[period, unit] + roster.lag[period, unit], 0.0
    )
    state.unit[call], state.wait[call] = unit, now - calls.ready[call]
    state.response[call] = on_scene - calls.ready[call] + calls.handling[call]
    state.work.fate[call], state.work.drive[call], units.call[unit] = (
        SERVED,
        on_scene - leaves,
        call,
    )
    if world.uses.alternatives:
        other = call + world.detail.alternative[call]
        if state.work.fate[other] == WAITING:
            state.work.fate[other] = SPARED
            withdraw(state.queues, units, world.detail, other)
    if world.uses.cut_short:
        ends = nearer(place(world.roads, trips, trip, now)), world.roads.of_point[calls.point[call]]
        begin(world.roads, trips, fleet + unit, ends, leaves, on_scene)

    units.booked[unit] = now
    at_hospital = on_scene + calls.scene[call] + world.detail.transport[call]
    if world.protocol.bays and world.detail.hospital[call] >= 0:
        _book(world, state, unit, at_hospital)
        units.clear[unit], units.stage[unit], units.due[unit] = np.inf, AT_HOSPITAL, at_hospital
    else:
        _clear_at(world, state, unit, at_hospital + world.detail.handover[call])
    if world.uses.events:
        state.posted.fresh[unit] = False
        state.posted.stirred[0] |= world.posts.posted[unit] and trip == unit
        if world.uses.stand_down:
            units.stage[unit], units.due[unit] = ARRIVES, on_scene


@without_refcounts
def next_event(units: Units) -> tuple[int, float]:
    """The unit whose event comes first, and when."""
    bits, least, unit = units.due_bits, INFINITE_BITS, 0
    for other in range(len(bits)):
        least = min(least, bits[other])
    while bits[unit] != least:
        unit += 1
    return unit, units.due[unit]


@without_refcounts
def happen(world: World, state: State, unit: int, now: float) -> None:
    """Let a unit's event happen, and set its next."""
    units, call = state.units, state.units.call[unit]
    if units.stage[unit] == ARRIVES:
        _stand_others_down(world, state, call, now)
        if units.clear[unit] == np.inf:
            units.stage[unit], units.due[unit] = AT_HOSPITAL, units.booked[unit]
        else:
            _await_clearing(world, state, unit)
    elif units.stage[unit] == AT_HOSPITAL:
        bays, first = state.bays[world.detail.hospital[call]], 0
        for bay in range(len(bays)):
            first = bay if bays[bay] < bays[first] else first
        bays[first] = max(now, bays[first]) + world.detail.handover[call]
        _clear_at(world, state, unit, bays[first])
    else:
        units.due[unit], state.posted.fresh[unit], state.posted.stirred[0] = np.inf, True, True


@without_refcounts
def _clear_at(world: World, state: State, unit: int, clear: float) -> None:
    """Book the rest of a job, and the drive back to the unit's post."""
    _book(world, state, unit, clear)
    state.units.clear[unit] = clear
    if world.uses.roads:
        pace, target = world.roster.return_pace, world.posts.site[state.units.post[unit]]
        origin = int(world.detail.clear_site[state.units.call[unit]]) if pace else target
        back = clear + pace * to_site(world.roads, (origin, origin, 0.0), target)[0]
        begin(world.roads, state.trips, unit, (origin, target), clear, back)
    if world.uses.events:
        _await_clearing(world, state, unit)


@without_refcounts
def _await_clearing(world: World, state: State, unit: int) -> None:
    units = state.units
    units.stage[unit] = CLEARS
    units.due[unit] = units.clear[unit] if world.posts.posted[unit] else np.inf


@without_refcounts
def _book(world: World, state: State, unit: int, until: float) -> None:
    """Count a unit as busy until this time, which may be earlier than was booked."""
    start, end, booked = world.calls.start, world.calls.end, state.units.booked[unit]
    state.work.busy[unit] += min(max(until, start), end) - min(max(booked, start), end)
    state.units.booked[unit] = until


@without_refcounts
def _drop_call(world: World, state: State, unit: int, now: float) -> None:
    """Take a unit off the call that it is on its way to."""
    call = state.units.call[unit]
    state.unit[call], state.wait[call], state.response[call] = NOBODY, 0.0, np.inf
    state.work.fate[call] = WAITING
    _book(world, state, unit, now)


@without_refcounts
def _stand_others_down(world: World, state: State, first: int, now: float) -> None:
    """A vehicle is on scene, so stand down those of the incident's others that need not come."""
    units, trips, fate, fleet = state.units, state.trips, state.work.fate, len(state.units.clear)
    call = world.calls.siblings[first]
    while call != first:
        unit, may = state.unit[call], world.protocol.stands_down[world.detail.vehicle[call]]
        if may and unit != NOBODY and units.call[unit] == call and now < trips.end[fleet + unit]:
            where = place(world.roads, trips, fleet + unit, now)
            _drop_call(world, state, unit, now)
            target = world.posts.site[units.post[unit]]
            back = now + world.roster.move_pace * to_site(world.roads, where, target)[0]
            begin(world.roads, trips, unit, (nearer(where), target), now, back)
            units.clear[unit] = trips.end[fleet + unit] = now
            _await_clearing(world, state, unit)
        if may and fate[call] == WAITING:
            fate[call] = STOOD_DOWN
            state.response[call] = now - world.calls.ready[call] + world.calls.handling[call]
        call = world.calls.siblings[call]
