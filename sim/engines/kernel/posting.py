"""Posting free units, as `sim.engines.posting_rules` defines it."""

import numpy as np

from sim.arrays import Ints
from sim.compute import without_refcounts
from sim.engines.kernel.matching import match
from sim.engines.kernel.roads import begin, nearer, place, to_site
from sim.engines.kernel.state import NOBODY, PostingState, State, World
from sim.engines.posting_rules import FORBIDDEN, SAME_VALUE, TIE_BREAK
from sim.engines.posts import DMEXCLP, LIST, TABLE, Posts
from sim.model.posting import SHIFT_MINUTES


@without_refcounts
def start_shifts(world: World, state: State, now: float) -> None:
    """Start the shifts that begin now."""
    posted, duty, slot = state.posted, world.roster.duty, int(now / world.roster.duty_minutes)
    posted.stirred[0] = True
    for unit in range(len(posted.fresh)):
        starts = duty[slot % len(duty), unit] and (
            not slot or not duty[(slot - 1) % len(duty), unit]
        )
        if starts or now - posted.since[unit] >= SHIFT_MINUTES:
            posted.moves_left[unit], posted.since[unit] = world.posts.most_moves, now
        posted.fresh[unit] |= starts and state.units.clear[unit] <= now


@without_refcounts
def post_units(world: World, state: State, now: float) -> None:
    """Send home the free units that are off duty, and the others where the policy wants them."""
    posts, units, posted, duty = world.posts, state.units, state.posted, world.roster.duty
    on_duty = duty[int(now / world.roster.duty_minutes) % len(duty)]
    band, free = posts.band[int(now / 60) % 24], 0
    for unit in range(len(posted.free)):
        idle, home = posts.posted[unit] & (units.clear[unit] <= now), world.roster.station[unit]
        posted.free[unit] = idle & on_duty[unit]
        posted.wanted[unit] = home if idle & (not on_duty[unit]) else units.post[unit]
        free += posted.free[unit]
    if posts.policy == TABLE:
        _comply(world, state, band, free, now)
    for unit in range(len(posted.free) if posts.policy != TABLE else 0):
        if posted.free[unit] and posted.fresh[unit]:
            _choose_post(world, state, unit, band, now)
    for unit in range(len(posted.free)):
        if posted.wanted[unit] != units.post[unit]:
            _move(world, state, unit, now)
        posted.fresh[unit] = False
    posted.stirred[0] = False


@without_refcounts
def _drive(world: World, state: State, unit: int, post: int, now: float) -> float:
    """A free unit's minutes to a post; infinite if the limits forbid it to go there."""
    posts, where = world.posts, place(world.roads, state.trips, unit, now)
    minutes: float = world.roster.move_pace * to_site(world.roads, where, posts.site[post])[0]
    allowed = posts.usable[post] and state.posted.moves_left[unit] > 0 and minutes <= posts.longest
    return minutes if allowed or _is_no_move(world, state, unit, post) else np.inf


@without_refcounts
def _is_no_move(world: World, state: State, unit: int, post: int) -> bool:
    """Whether this is a unit's own post, or its station when it has just come free."""
    home = state.posted.fresh[unit] and post == world.roster.station[unit]
    return bool(home or post == state.units.post[unit])


@without_refcounts
def _move(world: World, state: State, unit: int, now: float) -> None:
    """Move a unit to the post that is wanted for it, if that gains enough or its shift is over."""
    posts, units, posted, calls = world.posts, state.units, state.posted, world.calls
    post = posted.wanted[unit]
    counted = posted.free[unit] and not _is_no_move(world, state, unit, post)
    if counted and posts.least_gain:
        _coverage(posts, posted, units.post, unit)
        if posted.values[post] - posted.values[units.post[unit]] < posts.least_gain:
            return
    where = place(world.roads, state.trips, unit, now)
    minutes, km = to_site(world.roads, where, posts.site[post])
    ends = nearer(where), posts.site[post]
    begin(world.roads, state.trips, unit, ends, now, now + world.roster.move_pace * minutes)
    units.post[unit] = post
    posted.moves_left[unit] -= counted
    if counted and calls.start <= now <= calls.ready[-1]:
        state.work.moves[unit] += 1
        state.work.km[unit] += km


@without_refcounts
def _choose_post(world: World, state: State, unit: int, band: int, now: float) -> None:
    posts, posted = world.posts, state.posted
    if posts.policy == LIST:
        for post in range(len(posts.site)):
            posted.by_post[post] = 0
        for other in range(len(posted.free)):
            posted.by_post[posted.wanted[other]] += posted.free[other] and other != unit
        for post in posts.order[band]:
            if post == NOBODY:
                break
            posted.by_post[post] -= 1
            if posted.by_post[post] < 0 and _drive(world, state, unit, post, now) < np.inf:
                posted.wanted[unit] = post
                break
    elif posts.policy == DMEXCLP:
        _coverage(posts, posted, posted.wanted, unit)
        for post in range(len(posts.site)):
            better = posted.values[post] > posted.values[posted.wanted[unit]] + SAME_VALUE
            if better and _drive(world, state, unit, post, now) < np.inf:
                posted.wanted[unit] = post


@without_refcounts
def _coverage(posts: Posts, posted: PostingState, post_of: Ints, unit: int) -> None:
    """Work out the expected coverage that a unit would add at each post, given the others'."""
    cover, values = posted.cover, posted.values
    for spot in range(len(cover)):
        cover[spot] = 0
    for other in range(len(post_of)):
        if posted.free[other] and other != unit:
            row = posts.covering[post_of[other]]
            for spot in range(len(cover)):
                cover[spot] += row[spot]
    for post in range(len(values)):
        values[post] = 0
    for spot in range(len(cover)):
        row, gain = posts.covers[spot], posts.weight[spot] * posted.chance[np.uint32(cover[spot])]
        for post in range(len(values)):
            values[post] += gain * row[post]


@without_refcounts
def _comply(world: World, state: State, band: int, free: int, now: float) -> None:
    """Match the units that the table's row has no place for to the places that are unfilled."""
    units, posted, arrives = state.units, state.posted, state.trips.end
    lacking, spare, unfilled, settled = (
        posted.by_post,
        posted.numbers[3],
        posted.numbers[4],
        posted.numbers[5],
    )
    row, spares, places = world.posts.table[band, free], 0, 0
    for post in range(len(row)):
        lacking[post] = row[post]
    for unit in range(len(posted.free)):
        settled[unit] = posted.free[unit] & (not posted.fresh[unit]) & (posted.moves_left[unit] > 0)
        if posted.free[unit] & posted.fresh[unit]:
            spares += 1
            spare[spares] = unit
        else:
            lacking[units.post[unit]] -= posted.free[unit]
    for post in range(len(row)):
        for _ in range(-lacking[post]):
            last = NOBODY
            for unit in range(len(posted.free)):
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
            posted.cost[one, other] = 0.0
            if one <= spares and other <= places:
                unit, post = spare[one], unfilled[other]
                posted.cost[one, other] = min(_drive(world, state, unit, post, now), FORBIDDEN)
                if size > 1:
                    posted.cost[one, other] += TIE_BREAK * np.sin(unit * 12.9898 + post * 78.233)
    match(posted.cost, size, posted.numbers, posted.prices)
    for other in range(1, places + 1):
        one = posted.numbers[0, other]
        if one <= spares and posted.cost[one, other] < FORBIDDEN / 2:
            posted.wanted[spare[one]] = unfilled[other]
