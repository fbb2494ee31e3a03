"""Posting free units, as `sim.engines.posting_rules` defines it."""

import numpy as np

from sim.arrays import Ints
from sim.compute import without_refcounts
from sim.engines.kernel.matching import match
from sim.engines.kernel.roads import begin, nearer, place, to_site
from sim.engines.kernel.state import NOBODY, Desk, State, World
from sim.engines.posting_rules import FORBIDDEN, SAME_VALUE, TIE_BREAK
from sim.engines.posts import DMEXCLP, LIST, TABLE, Posts
from sim.model.posting import SHIFT_MINUTES


@without_refcounts
def new_hour(world: World, state: State, now: float) -> None:
    """Start the shifts that begin now."""
    desk, duty, hour = state.desk, world.roster.duty, int(now / 60)
    desk.stirred[0] = True
    for unit in range(len(desk.fresh)):
        starts = duty[hour % len(duty), unit] and (
            not hour or not duty[(hour - 1) % len(duty), unit]
        )
        if starts or now - desk.since[unit] >= SHIFT_MINUTES:
            desk.moves_left[unit], desk.since[unit] = world.posts.most_moves, now
        desk.fresh[unit] |= starts and state.units.clear[unit] <= now


@without_refcounts
def post_units(world: World, state: State, now: float) -> None:
    """Send home the free units that are off duty, and the others where the policy wants them."""
    posts, units, desk, hour = world.posts, state.units, state.desk, int(now / 60)
    on_duty, band, free = world.roster.duty[hour % len(world.roster.duty)], posts.band[hour % 24], 0
    for unit in range(len(desk.free)):
        idle, home = posts.posted[unit] & (units.clear[unit] <= now), world.roster.station[unit]
        desk.free[unit] = idle & on_duty[unit]
        desk.wanted[unit] = home if idle & (not on_duty[unit]) else units.post[unit]
        free += desk.free[unit]
    if posts.policy == TABLE:
        _comply(world, state, band, free, now)
    for unit in range(len(desk.free) if posts.policy != TABLE else 0):
        if desk.free[unit] and desk.fresh[unit]:
            _choose_post(world, state, unit, band, now)
    for unit in range(len(desk.free)):
        if desk.wanted[unit] != units.post[unit]:
            _move(world, state, unit, now)
        desk.fresh[unit] = False
    desk.stirred[0] = False


@without_refcounts
def _drive(world: World, state: State, unit: int, post: int, now: float) -> float:
    """A free unit's minutes to a post; infinite if the limits forbid it to go there."""
    posts, where = world.posts, place(world.roads, state.trips, unit, now)
    minutes: float = world.roster.move_pace * to_site(world.roads, where, posts.site[post])[0]
    allowed = posts.usable[post] and state.desk.moves_left[unit] > 0 and minutes <= posts.longest
    return minutes if allowed or _is_no_move(world, state, unit, post) else np.inf


@without_refcounts
def _is_no_move(world: World, state: State, unit: int, post: int) -> bool:
    """Whether this is a unit's own post, or its station when it has just come free."""
    home = state.desk.fresh[unit] and post == world.roster.station[unit]
    return bool(home or post == state.units.post[unit])


@without_refcounts
def _move(world: World, state: State, unit: int, now: float) -> None:
    """Move a unit to the post that is wanted for it, if that gains enough or its shift is over."""
    posts, units, desk, calls = world.posts, state.units, state.desk, world.calls
    post = desk.wanted[unit]
    counted = desk.free[unit] and not _is_no_move(world, state, unit, post)
    if counted and posts.least_gain:
        _coverage(posts, desk, units.post, unit)
        if desk.values[post] - desk.values[units.post[unit]] < posts.least_gain:
            return
    where = place(world.roads, state.trips, unit, now)
    minutes, km = to_site(world.roads, where, posts.site[post])
    ends = nearer(where), posts.site[post]
    begin(world.roads, state.trips, unit, ends, now, now + world.roster.move_pace * minutes)
    units.post[unit] = post
    desk.moves_left[unit] -= counted
    if counted and calls.start <= now <= calls.ready[-1]:
        state.work.moves[unit] += 1
        state.work.km[unit] += km


@without_refcounts
def _choose_post(world: World, state: State, unit: int, band: int, now: float) -> None:
    posts, desk = world.posts, state.desk
    if posts.policy == LIST:
        for post in range(len(posts.site)):
            desk.by_post[post] = 0
        for other in range(len(desk.free)):
            desk.by_post[desk.wanted[other]] += desk.free[other] and other != unit
        for post in posts.order[band]:
            if post == NOBODY:
                break
            desk.by_post[post] -= 1
            if desk.by_post[post] < 0 and _drive(world, state, unit, post, now) < np.inf:
                desk.wanted[unit] = post
                break
    elif posts.policy == DMEXCLP:
        _coverage(posts, desk, desk.wanted, unit)
        for post in range(len(posts.site)):
            better = desk.values[post] > desk.values[desk.wanted[unit]] + SAME_VALUE
            if better and _drive(world, state, unit, post, now) < np.inf:
                desk.wanted[unit] = post


@without_refcounts
def _coverage(posts: Posts, desk: Desk, post_of: Ints, unit: int) -> None:
    """Work out the expected coverage that a unit would add at each post, given the others'."""
    cover, values = desk.cover, desk.values
    for spot in range(len(cover)):
        cover[spot] = 0
    for other in range(len(post_of)):
        if desk.free[other] and other != unit:
            row = posts.covering[post_of[other]]
            for spot in range(len(cover)):
                cover[spot] += row[spot]
    for post in range(len(values)):
        values[post] = 0
    for spot in range(len(cover)):
        row, gain = posts.covers[spot], posts.weight[spot] * desk.chance[np.uint32(cover[spot])]
        for post in range(len(values)):
            values[post] += gain * row[post]


@without_refcounts
def _comply(world: World, state: State, band: int, free: int, now: float) -> None:
    """Match the units that the table's row has no place for to the places that are unfilled."""
    units, desk, arrives = state.units, state.desk, state.trips.end
    lacking, spare, unfilled, settled = (
        desk.by_post,
        desk.numbers[3],
        desk.numbers[4],
        desk.numbers[5],
    )
    row, spares, places = world.posts.table[band, free], 0, 0
    for post in range(len(row)):
        lacking[post] = row[post]
    for unit in range(len(desk.free)):
        settled[unit] = desk.free[unit] & (not desk.fresh[unit]) & (desk.moves_left[unit] > 0)
        if desk.free[unit] & desk.fresh[unit]:
            spares += 1
            spare[spares] = unit
        else:
            lacking[units.post[unit]] -= desk.free[unit]
    for post in range(len(row)):
        for _ in range(-lacking[post]):
            last = NOBODY
            for unit in range(len(desk.free)):
                there = settled[unit] and units.post[unit] == post
                if there and (last < 0 or arrives[unit] >= arrives[last]):
                    last = unit
            if last != NOBODY:
                spares += 1
                spare[spares], settled[last] = last, 0
        for _ in range(lacking[post]):
            places += 1
            unfilled[places] = post
    if not (spares and places):
        return

    size = max(spares, places)
    for one in range(1, size + 1):
        for other in range(1, size + 1):
            desk.cost[one, other] = 0.0
            if one <= spares and other <= places:
                unit, post = spare[one], unfilled[other]
                desk.cost[one, other] = min(_drive(world, state, unit, post, now), FORBIDDEN)
                if size > 1:
                    desk.cost[one, other] += TIE_BREAK * np.sin(unit * 12.9898 + post * 78.233)
    match(desk.cost, size, desk.numbers, desk.prices)
    for other in range(1, places + 1):
        one = desk.numbers[0, other]
        if one <= spares and desk.cost[one, other] < FORBIDDEN / 2:
            desk.wanted[spare[one]] = unfilled[other]
