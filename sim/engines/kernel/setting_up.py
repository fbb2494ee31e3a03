"""Laying out a run for the kernel."""

import numpy as np

from sim.arrays import Ints
from sim.engines.choice import ChoiceRule, Utilities
from sim.engines.kernel.loop import RANKS, muster, serve
from sim.engines.kernel.state import (
    NO_STATION,
    NOBODY,
    CallArrays,
    Offers,
    PostingState,
    Queues,
    State,
    Units,
    UnitTrips,
    Uses,
    Waypoints,
    World,
)
from sim.engines.posts import NO_POLICY, posts_of
from sim.engines.roster import protocol_of, roster_of
from sim.engines.streams import CallStream, Detail, Outcome
from sim.plans.placement import Placement
from sim.system import System

_NONE, _NO_WAY = np.zeros(1, np.int64), np.zeros((1, 1))
_NO_RULE = Utilities.zero()
_NO_ROADS = Waypoints(_NO_WAY, _NO_WAY, _NO_WAY, np.zeros((1, 1), np.int32), _NONE, _NONE)


def run_kernel(system: System, plan: Placement, stream: CallStream, lose: bool) -> Outcome:
    """Simulate a stream of calls under any operations."""
    world = _world(system, plan, stream, lose)
    state = _state(world, system.demand.by_nearness)
    serve(world, state)
    return Outcome(state.unit, state.wait, state.response, state.work).shared(stream)


def _world(system: System, plan: Placement, stream: CallStream, lose: bool) -> World:
    roster, detail = roster_of(system, plan), stream.detail or Detail.plain(stream)
    posts = system.remember(("posts", plan), lambda: posts_of(system, plan, roster))
    protocol, roads = protocol_of(system, detail), _NO_ROADS
    posted, stand_down = posts.policy != NO_POLICY, bool(protocol.stands_down.any())
    cut_short = stand_down or bool(protocol.rules.divert.min() < np.inf)
    on_roads = bool(roster.return_pace) or posted or cut_short
    if on_roads:
        ways = system.ways
        assert ways, "Units that are followed along the roads need waypoints."
        nearest = system.waypoint_of_site, system.waypoint_of_point
        roads = Waypoints(ways.minutes, ways.km, ways.typical, ways.next, *nearest)
    calls = CallArrays(
        stream.ready,
        stream.handling,
        stream.point,
        stream.turnout,
        stream.travel_factor,
        stream.scene,
        stream.extra,
        np.full(1, 255, np.uint8) if stream.away is None else stream.away,
        stream.siblings if stand_down else _NONE,
        float(stream.start),
        float(stream.end),
    )
    events = posted or stand_down or protocol.bays > 0
    delays = bool(roster.delay.any() or roster.road_delay.any())
    rule = plan.policy.utilities if isinstance(plan.policy, ChoiceRule) else _NO_RULE
    choices = len(stream.alternatives[0]) > 0, rule is not _NO_RULE
    uses = Uses(on_roads, events, cut_short, stand_down, delays, *choices)
    return World(system.travel, roster, calls, detail, roads, posts, protocol, rule, uses, lose)


def _state(world: World, order: Ints) -> State:
    roster, detail, posts = world.roster, world.detail, world.posts
    fleet, count, zones = len(roster.site), len(detail.zone), int(detail.zone.max()) + 1
    vehicles, never = len(world.protocol.stands_down), np.full(fleet, -np.inf)
    lists, sites = len(world.protocol.rules.reserve) * vehicles * zones, np.tile(roster.site, 2)
    due, numbers = np.full(fleet, np.inf), np.zeros(fleet, np.int64)
    ranked = np.full((len(roster.delay), vehicles, RANKS, world.travel.shape[1]), NO_STATION)
    working = np.zeros((len(roster.duty), vehicles, fleet), bool)
    staffed = np.zeros((vehicles, zones + 1), bool)
    muster(world.travel, order[0], roster, ranked, working, staffed)
    units = Units(
        numbers.copy(),
        never,
        roster.station.copy(),
        numbers.copy(),
        due,
        due.view(np.int64),
        np.zeros(fleet),
        np.searchsorted(roster.station, np.arange(roster.station[-1] + 2)),
        ranked.take(order[1], axis=-1),
        working,
        staffed,
        _NONE.copy(),
        np.zeros(roster.station[-1] + 1, np.int64),
        np.zeros(2 * fleet + 1, np.int64),
        np.zeros(2 * fleet + 1),
    )
    room = 1 + (max(fleet, int(posts.table.sum(axis=2).max())) if posts.policy else 0)
    posted = PostingState(
        stirred=np.zeros(1, bool),
        fresh=np.zeros(fleet, bool),
        moves_left=numbers.copy(),
        since=np.zeros(fleet),
        wanted=numbers,
        free=np.zeros(fleet, bool),
        by_post=np.zeros(len(posts.site), np.int64),
        values=np.zeros(len(posts.site)),
        cover=np.zeros(len(posts.weight)),
        chance=(1 - posts.busy) * posts.busy ** np.arange(room),
        cost=np.zeros((room, room)),
        numbers=np.zeros((6, room), np.int64),
        prices=np.zeros((3, room)),
    )
    trips = UnitTrips(sites, sites.copy(), np.tile(never, 2), np.tile(never, 2), sites.copy())
    queues = Queues(
        np.full(lists, NOBODY), np.full(lists, NOBODY), np.empty(count, np.int64), _NONE.copy()
    )
    bays = np.zeros((detail.hospital.max() + 1 if world.protocol.bays else 0, world.protocol.bays))
    unit, wait, response, work = Outcome.all_lost(count, fleet)
    assert work
    offers = Offers(np.zeros(fleet), np.zeros(fleet), np.zeros(fleet), units.passed.copy())
    return State(units, trips, queues, posted, offers, bays, unit, wait, response, work)
