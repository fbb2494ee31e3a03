"""Which call is settled next, and which unit goes to it."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools
from sim.compute import seldom, without_refcounts
from sim.engines.kernel.choice import chosen_by_rule
from sim.engines.kernel.queues import leave
from sim.engines.kernel.roads import place
from sim.engines.kernel.state import NO_STATION, NOBODY, State, Units, World, plain
from sim.engines.streams import STOOD_DOWN
from sim.model.habits import LAST_RESORT, SLOT_MINUTES
from sim.model.operations import HOURS_A_WEEK

_ANY_ZONE = -1


class Ask(NamedTuple):
    """A call that wants a unit of some `zone`, `now`, which is in a `slot` of the absences and a
    `period` of the day."""

    call: int
    point: int
    zone: int
    now: float
    slot: int
    period: int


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
        call = plain(call)
        if best != NOBODY and (detail.priority[call] > detail.priority[best] or call > best):
            continue
        vehicle, zone = plain(detail.vehicle[call]), detail.zone[call]
        ready = world.calls.ready[call]
        if now >= ready + world.roster.mutual_aid or not staffed[vehicle, zone]:
            zone = _ANY_ZONE
        found, minutes = _unit_to_send(world, state, call, zone, now)
        patience = world.protocol.rules.patience[plain(detail.priority[call])]
        if found != NOBODY or world.lose or now >= ready + patience or not staffed[vehicle, -1]:
            best, best_queue, unit, drive = call, queue, found, minutes
    if world.uses.delays and unit != NOBODY:
        drive = _drive(world, state, plain(unit), plain(world.calls.point[best]), now)
    return best_queue, unit, drive


@without_refcounts
def _unit_to_send(
    world: World, state: State, call: int, zone: int, now: float
) -> tuple[int, float]:
    """The nearest unit that may go and is not passed over, and its typical drive with its delay.
    A rule may then choose another.

    Here and below, nearness counts the delays that dispatchers add.
    """
    roster, detail, units = world.roster, world.detail, state.units
    priority, hour = plain(detail.priority[call]), plain(int(now / 60)) % HOURS_A_WEEK
    working = units.working[
        plain(int(now / roster.duty_minutes)) % len(roster.duty), plain(detail.vehicle[call])
    ]
    if world.protocol.rules.reserve[priority] and _is_held(world, units, working, priority, now):
        return NOBODY, np.inf
    units.turn[0] += 1
    slot, period = plain(int(now / SLOT_MINUTES)), plain(roster.period[hour])
    ask = Ask(call, plain(world.calls.point[call]), zone, now, slot, period)
    listed = _list_moving(world, state, working, ask) if world.uses.roads else 0

    anywhere, near, scale, again = roster.passing
    gain, chosen, shortest, reach, rank = (
        world.protocol.rules.divert[priority],
        NOBODY,
        np.inf,
        1.0,
        0,
    )
    while True:
        other, farther, rank = _nearest_at_home(world, state, working, ask, rank)
        if listed:
            other, farther = _nearest_listed(world, units, listed, (other, farther), now)
        if gain < np.inf:
            listed, gain = _list_diverted(world, state, working, ask, listed, farther), np.inf
            continue
        if chosen != NOBODY:
            reach *= anywhere + near * np.exp((shortest - farther) / scale)
            if farther >= LAST_RESORT / 2 or detail.pass_draw[call] >= reach:
                break
            reach *= again
        if other == NOBODY or detail.pass_draw[call] >= reach * (anywhere + near):
            chosen, shortest = other, farther
            break
        chosen, shortest = plain(other), farther
        units.passed[plain(roster.station[chosen])] = units.turn[0]
    if world.uses.rule and NOBODY < chosen < roster.own:
        units.passed[plain(roster.station[chosen])] = 0
        return _by_rule(world, state, working, ask, listed)
    return chosen, shortest


@seldom
def _by_rule(
    world: World, state: State, working: Bools, ask: Ask, listed: int
) -> tuple[int, float]:
    """The unit that the rule sends, of our own at their stations and those that are listed."""
    units, roster, offers = state.units, world.roster, state.offers
    for unit in range(roster.own):
        free = (units.clear[unit] <= ask.now) & _may_go(world, working, unit, ask)
        if world.uses.roads:
            free &= not _is_out(world, state, unit, ask.now)
        drive = world.travel[plain(roster.site[unit]), ask.point]
        offers.drive[unit] = drive
        offers.minutes[unit] = drive + roster.delay[ask.period, unit] if free else np.inf
    for entry in range(listed):
        unit = plain(units.listed[entry])
        offers.drive[unit] = _drive(world, state, unit, ask.point, ask.now)
        offers.minutes[unit] = units.drive[entry]
    for unit in range(roster.own):
        if units.passed[plain(roster.station[unit])] == units.turn[0]:
            offers.minutes[unit] = np.inf
    return chosen_by_rule(world, state, ask.call, ask.now)


@without_refcounts
def _may_go(world: World, working: Bools, unit: int, ask: Ask) -> bool:
    """Whether a unit is at work, of the right district, and not away."""
    ours = (ask.zone == _ANY_ZONE) | (world.roster.zone[unit] == ask.zone)
    return bool(working[unit] & ours & _is_present(world, unit, ask.slot))


@without_refcounts
def _is_present(world: World, unit: int, slot: int) -> bool:
    roster, away = world.roster, world.calls.away
    level = away[plain((slot + roster.away_from[unit]) & (len(away) - 1))]
    return bool(level >= roster.away_level[unit])


@without_refcounts
def _is_out(world: World, state: State, unit: int, now: float) -> bool:
    """Whether a unit is on a trip, or at another post than its station."""
    trips = state.trips
    return bool((now < trips.end[unit]) | (trips.target[unit] != world.roster.site[unit]))


@without_refcounts
def _nearest_at_home(
    world: World, state: State, working: Bools, ask: Ask, rank: int
) -> tuple[int, float, int]:
    """The longest rested unit that may go from the nearest station with one, and its drive.

    The stations are tried from this `rank` on, and the rank that was reached is given too.
    """
    units, roster = state.units, world.roster
    keys = units.ranked[ask.period, plain(world.detail.vehicle[ask.call])]
    while rank < len(keys):
        key = keys[plain(rank), ask.point]
        if key == NO_STATION:
            return NOBODY, np.inf, rank
        unit = _from_station(world, state, working, plain(key), ask)
        if unit != NOBODY:
            return unit, np.float64(np.int32(key >> 32).view(np.float32)), rank
        rank += 1
    chosen, shortest = NOBODY, np.inf
    for station in range(len(units.passed)):
        unit = _from_station(world, state, working, station, ask)
        if unit != NOBODY:
            delay = roster.delay[ask.period, plain(unit)]
            drive = np.float64(world.travel[plain(roster.site[plain(unit)]), ask.point] + delay)
            chosen, shortest = (unit if drive < shortest else chosen), min(drive, shortest)
    return chosen, shortest, rank


@without_refcounts
def _from_station(world: World, state: State, working: Bools, station: int, ask: Ask) -> int:
    """The longest rested unit that may go, of those that stand at a station."""
    units, chosen, rested = state.units, NOBODY, np.inf
    if units.passed[station] == units.turn[0]:
        return NOBODY
    for number in range(units.first[station], units.first[station + 1]):
        unit = plain(number)
        clear = units.clear[unit]
        better = (clear <= ask.now) & (clear < rested) & _may_go(world, working, unit, ask)
        if world.uses.roads:
            better &= not _is_out(world, state, unit, ask.now)
        chosen, rested = (unit if better else chosen), (clear if better else rested)
    return chosen


@without_refcounts
def _list_moving(world: World, state: State, working: Bools, ask: Ask) -> int:
    """List the free units that may go and are not at their stations, with their drives."""
    units, out, listed = state.units, 0, 0
    for unit in range(len(working)):
        units.listed[plain(out)] = unit
        out += (units.clear[unit] <= ask.now) & _is_out(world, state, unit, ask.now)
    for entry in range(out):
        unit = plain(units.listed[entry])
        if _may_go(world, working, unit, ask):
            minutes = _from_trip(world, state, unit, ask.point, ask.now)
            units.drive[plain(listed)] = minutes + world.roster.road_delay[ask.period, unit]
            units.listed[plain(listed)], listed = unit, listed + 1
    return listed


@without_refcounts
def _list_diverted(
    world: World, state: State, working: Bools, ask: Ask, listed: int, shortest: float
) -> int:
    """Add to the list the units on their way to less urgent calls that would gain enough."""
    units, priority, fleet = state.units, world.detail.priority, len(working)
    gain = world.protocol.rules.divert[priority[ask.call]]
    for unit in range(fleet):
        responding = ask.now < state.trips.end[fleet + unit] and _may_go(world, working, unit, ask)
        if responding and priority[units.call[unit]] > priority[ask.call]:
            minutes = _from_trip(world, state, fleet + unit, ask.point, ask.now)
            minutes += world.roster.road_delay[ask.period, unit]
            units.listed[listed], units.drive[listed] = unit, minutes
            listed += minutes + gain < shortest
    return listed


@without_refcounts
def _nearest_listed(
    world: World, units: Units, listed: int, best: tuple[int, float], now: float
) -> tuple[int, float]:
    """The nearest of the listed units and the `best` so far. Ties go to the first station, and
    within it to the longest rested."""
    (chosen, shortest), station, clear = best, world.roster.station, units.clear
    for entry in range(listed):
        unit, drive = plain(units.listed[entry]), units.drive[entry]
        better = drive < shortest
        if drive == shortest and chosen != NOBODY:
            own = station[unit], min(clear[unit], now), unit
            better = own < (station[chosen], min(clear[chosen], now), chosen)
        better &= units.passed[plain(station[unit])] != units.turn[0]
        chosen, shortest = (unit if better else chosen), (drive if better else shortest)
    return chosen, shortest


@without_refcounts
def _drive(world: World, state: State, unit: int, point: int, now: float) -> np.float64:
    """A unit's typical drive to a point, without its delay."""
    if not world.uses.roads:
        return np.float64(world.travel[plain(world.roster.site[unit]), point])
    diverted = state.units.clear[unit] > now
    return _from_trip(world, state, unit + diverted * len(state.units.clear), point, now)


@without_refcounts
def _from_trip(world: World, state: State, trip: int, point: int, now: float) -> np.float64:
    """The typical drive to a point, from where a trip has got to."""
    behind, ahead, share = place(world.roads, state.trips, trip, now)
    one, other = world.travel[np.uint32(behind), point], world.travel[np.uint32(ahead), point]
    return (1 - share) * np.float64(one) + share * np.float64(other)


@without_refcounts
def _is_held(world: World, units: Units, working: Bools, priority: int, now: float) -> bool:
    """Whether so few of our own units are free that they are kept for more urgent calls."""
    slot, free, on_duty = int(now / SLOT_MINUTES), 0, 0
    for unit in range(world.roster.own):
        on_duty += working[unit]
        free += working[unit] and units.clear[unit] <= now and _is_present(world, unit, slot)
    return bool(free <= min(world.protocol.rules.reserve[priority], on_duty - 1))
