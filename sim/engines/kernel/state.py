"""What the kernel is given, and what it keeps track of."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import without_refcounts
from sim.engines.choice import Utilities
from sim.engines.posts import Posts
from sim.engines.roster import Protocol, Roster
from sim.engines.streams import Detail, FleetWork
from sim.model.habits import Levels

NOBODY = -1
ARRIVES, AT_HOSPITAL, CLEARS = range(3)
INFINITE_BITS = int(np.array(np.inf).view(np.int64))
NO_STATION = 2**63 - 1


@without_refcounts
def plain(index: int) -> int:
    """An index that the compiler can see is not negative, which spares it a check at each use."""
    return index & 0x7FFFFFFF


class CallArrays(NamedTuple):
    """A stream's arrays, in a form that compiled code takes, and its measured period."""

    ready: Floats
    handling: Floats
    point: Ints
    turnout: Floats
    travel_factor: Floats
    scene: Floats
    travel_extra: Floats
    away: Levels
    siblings: Ints
    start: float
    end: float


class Waypoints(NamedTuple):
    """The arrays of `Ways`, and the waypoint of each site and of each demand point."""

    minutes: Floats
    km: Floats
    typical: Floats
    next: Ints
    of_site: Ints
    of_point: Ints


class Uses(NamedTuple):
    """Which rules a run has, so that it pays for no others.

    Units may be on the `roads`, have `events`, have a job `cut_short`, or `stand_down`. Dispatchers
    may add `delays` to their drives or choose by a `rule`, and calls may have `alternatives`.
    """

    roads: bool
    events: bool
    cut_short: bool
    stand_down: bool
    delays: bool
    alternatives: bool
    rule: bool


class World(NamedTuple):
    """All that stays the same through a run. With `lose`, a call that would wait is lost."""

    travel: Floats
    roster: Roster
    calls: CallArrays
    detail: Detail
    roads: Waypoints
    posts: Posts
    protocol: Protocol
    rule: Utilities
    uses: Uses
    lose: bool


class UnitTrips(NamedTuple):
    """Each unit's trip to its post, and after all of those, each one's trip to its call.

    A trip runs between two sites and two times, and has `reached` a waypoint so far.
    """

    origin: Ints
    target: Ints
    start: Floats
    end: Floats
    reached: Ints


class Units(NamedTuple):
    """The fleet: each unit's latest `call`, when it will `clear`, and its `post`.

    Its next event is of this `stage`, and is `due` then. Its time is `booked` as busy until then.

    `ranked[period, type, rank, point]` has the nearest few stations with that type, as keys: the
    bits of the drive with its delay, which sort as its value does, and then the station. A
    station's units start at `first`.

    `working[slot, type, unit]` says whether it is at work, and `staffed[type, district]` whether
    any unit ever is; the last column is for all districts together. Each search for a unit is a
    `turn`, in which stations may be `passed` over, and units off station are `listed` with their
    `drive` and delay. `due_bits` is `due` as integers, whose minimum the processor finds faster.
    """

    call: Ints
    clear: Floats
    post: Ints
    stage: Ints
    due: Floats
    due_bits: Ints
    booked: Floats
    first: Ints
    ranked: Ints
    working: Bools
    staffed: Bools
    turn: Ints
    passed: Ints
    listed: Ints
    drive: Floats


class Queues(NamedTuple):
    """A linked list of calls for each priority, vehicle type and district, and a count.

    Only the head of a list can be the next call served.
    """

    head: Ints
    tail: Ints
    behind: Ints
    waiting: Ints


class PostingState(NamedTuple):
    """What posting keeps: whether anything has `stirred`, and for each unit whether it is `fresh`
    from a job or a rest, its `moves_left` and `since` when, and the post `wanted` for it.

    The rest is room to work in.
    """

    stirred: Bools
    fresh: Bools
    moves_left: Ints
    since: Floats
    wanted: Ints
    free: Bools
    by_post: Ints
    values: Floats
    cover: Floats
    chance: Floats
    cost: Floats
    numbers: Ints
    prices: Floats


class Offers(NamedTuple):
    """Room for a rule to work in: each unit's `drive`, its `minutes` with its delay and its
    `utility`, and each station's `free` units."""

    drive: Floats
    minutes: Floats
    utility: Floats
    free: Ints


class State(NamedTuple):
    """All that changes. `bays[hospital]` has the times at which its bays come free."""

    units: Units
    trips: UnitTrips
    queues: Queues
    posted: PostingState
    offers: Offers
    bays: Floats
    unit: Ints
    wait: Floats
    response: Floats
    work: FleetWork
