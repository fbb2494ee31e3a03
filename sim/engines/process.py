"""The SimPy engine: the readable definition of the service."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import simpy

from sim.engines.dispatcher import Dispatcher, Waiting, in_turn
from sim.engines.fleet import Place, RouteFollower, Trip, Unit, units_of
from sim.engines.own_process import Process, start_own
from sim.engines.policy import Candidate, nearest_unit
from sim.engines.posting_rules import PostingRules
from sim.engines.posts import posts_of
from sim.engines.roster import posting_of, protocol_of, roster_of
from sim.engines.streams import (
    GAVE_UP,
    LOST,
    SERVED,
    SPARED,
    STOOD_DOWN,
    WAITING,
    CallStream,
    Detail,
    FleetWork,
    Outcome,
)
from sim.model.calendar import DAY
from sim.model.posting import SHIFT_MINUTES, FreeUnit, Situation
from sim.plans.placement import Placement
from sim.system import System


class TraceEvent(NamedTuple):
    """One thing that happened to a call, or with the call -1, to a free unit.

    `kind` is ready, lost, gave_up, assigned, enroute, on_scene, left_scene, at_hospital or clear.
    A unit that leaves its call is diverted, or released when the call is stood_down. A call is
    spared when its other choice of vehicle is sent. A free unit is moved, or a user's process
    takes it out_of_service until it is in_service again.
    """

    time: float
    kind: str
    call: int
    unit: int | None


@dataclass
class Trace:
    """Every event of a run, and each unit's trips, with the call of each or else -1."""

    events: list[TraceEvent] = field(default_factory=list)
    trips: dict[int, list[tuple[Trip, int]]] = field(default_factory=lambda: defaultdict(list))


def run_simpy(
    system: System,
    plan: Placement,
    stream: CallStream,
    lose: bool = False,
    trace: Trace | None = None,
) -> Outcome:
    """Simulate a plan as `run_compiled` does, and keep a `trace` if there is one."""
    service = _Service(system, plan, stream, lose, trace)
    arrivals = service.env.process(service.arrivals())
    service.env.process(service.dispatcher.work())
    if service.posting:
        service.env.process(service.clock())
    if plan.process:  # It may never end, so the run ends with its last call.
        own = service.units[: service.roster.own]
        start_own(plan.process, service.env, stream, own, service.hold)
        service.env.run(service.env.process(service.last_call(arrivals)))
    else:
        service.env.run()
    return service.outcome._replace(work=service.work).shared(stream)


class _Service:
    def __init__(
        self, system: System, plan: Placement, stream: CallStream, lose: bool, trace: Trace | None
    ) -> None:
        self.stream, self.trace = stream, trace
        self.detail, self.extra = stream.detail or Detail.plain(stream), stream.extra
        self.roster, self.posting = roster_of(system, plan), posting_of(system, plan)
        self.protocol = protocol_of(system, self.detail)
        self.posts, self.units = posts_of(system, plan, self.roster), units_of(self.roster)
        self.roads, self.stands_down = (
            RouteFollower(system, self.posts.site),
            self.protocol.stands_down.any(),
        )
        self.names = plan.names or tuple(f"station {n}" for n in range(len(plan.sites)))

        self.env = env = simpy.Environment()
        self.dispatcher = Dispatcher(
            env,
            self.units,
            stream,
            self.roads,
            (self.roster, self.protocol, self.posts),
            policy=plan.policy or nearest_unit,
            lose=lose,
            when_settled=self.post_units,
        )
        self.bays: dict[int, simpy.Resource] = defaultdict(
            lambda: simpy.Resource(env, self.protocol.bays)
        )
        self.open_calls: dict[int, simpy.Process] = {}
        self.cleared: dict[int, simpy.Event] = {}
        self.stirred = False
        self.outcome = Outcome.all_lost(len(stream))
        self.work = FleetWork.none(len(stream), len(self.units))

    def arrivals(self) -> Process:
        for call, ready in enumerate(self.stream.ready.tolist()):
            if self.detail.alternative[call] >= 0:  # A second choice comes with its first.
                yield self.env.timeout(max(ready - self.env.now, 0))
            self.open_calls[call] = self.env.process(self.call(call))

    def last_call(self, arrivals: simpy.Process) -> Process:
        yield arrivals
        while self.open_calls:
            yield self.env.all_of(list(self.open_calls.values()))

    # The story of a call.

    def call(self, call: int) -> Process:
        """One call, from the moment the call taker has what is needed to send a unit."""
        self.record("ready", call)
        while self.work.fate[call] == WAITING:
            waiting, unit = self.dispatcher.request(call), None
            try:
                sent: Candidate | None = yield waiting.answer
                if sent is None:
                    self.end_unanswered(waiting)
                    break
                unit = self.units[sent.unit]
                yield from self.respond(call, unit, sent)
            except simpy.Interrupt:
                # The unit was diverted, and the call waits again; or it was stood down or spared.
                if unit is None:
                    self.dispatcher.withdraw(waiting)
            else:
                yield from self.treat(call, unit)
        if self.work.fate[call] in (STOOD_DOWN, SPARED):
            self.record("spared" if self.work.fate[call] == SPARED else "stood_down", call)
        del self.open_calls[call]

    def respond(self, call: int, unit: Unit, sent: Candidate) -> Process:
        """Assign, turn out and drive. Until it is on scene, the unit can be taken off the call."""
        env, stream, roster = self.env, self.stream, self.roster
        own = self.dispatcher.period(), unit.number
        turnout = float(stream.turnout[call] * roster.stretch[own] + roster.later[own])
        leaves = env.now + (turnout if sent.at_station else turnout * unit.road_turnout)
        if sent.diverted:
            leaves = max(env.now, unit.trip.start)
            self.divert(unit)
        error = sent.drive * (stream.travel_factor[call] - 1) + self.extra[call]
        drive = max(float(sent.drive + error * roster.scatter[own] + roster.lag[own]), 0)
        self.assign(call, unit, leaves, leaves + drive)

        yield env.timeout(leaves - env.now)
        self.record("enroute", call, unit)
        yield env.timeout(drive)
        self.record("on_scene", call, unit)
        self.outcome.response[call] = env.now - stream.ready[call] + stream.handling[call]

    def treat(self, call: int, unit: Unit) -> Process:
        """Treat the patient, take them to hospital if need be, and clear."""
        env, detail = self.env, self.detail
        self.stand_others_down(call)
        yield env.timeout(float(self.stream.scene[call]))
        queues = self.protocol.bays and detail.hospital[call] >= 0
        if detail.transport[call] or detail.handover[call] or queues:
            self.record("left_scene", call, unit)
            yield env.timeout(float(detail.transport[call]))
            self.record("at_hospital", call, unit)
            if queues:
                yield in_turn(env, unit.number)
                with self.bays[detail.hospital[call]].request() as bay:
                    yield bay
                    yield env.timeout(float(detail.handover[call]))
            else:
                yield env.timeout(float(detail.handover[call]))
        self.record("clear", call, unit)
        # Where the model has no drive back, the job ends at the unit's post.
        pace, post = self.roster.return_pace, int(self.posts.site[unit.post])
        origin = int(detail.clear_site[call]) if pace else post
        self.release(unit, Place(origin, origin), pace)

    def end_unanswered(self, waiting: Waiting) -> None:
        gave_up = self.dispatcher.gives_up(waiting)
        self.work.fate[waiting.call] = GAVE_UP if gave_up else LOST
        self.record("gave_up" if gave_up else "lost", waiting.call)

    def stand_others_down(self, first: int) -> None:
        """Stand down those of an incident's other vehicles that need not come once one is there."""
        env, stream, call = self.env, self.stream, first
        while self.stands_down and (call := int(stream.siblings[call])) != first:
            if not self.protocol.stands_down[self.detail.vehicle[call]]:
                continue
            unit = self.units[self.outcome.unit[call]]
            if unit.call == call and env.now < unit.trip.end:
                self.take_off_call(unit, "released")
                self.release(unit, self.roads.place(unit.trip, env.now), self.roster.move_pace)
            elif self.work.fate[call] != WAITING:
                continue
            elif call in self.open_calls:
                self.open_calls[call].interrupt()
            self.work.fate[call] = STOOD_DOWN
            self.outcome.response[call] = env.now - stream.ready[call] + stream.handling[call]

    # The story of a unit: it is assigned, is released, drives to its post, and may be moved on.

    def assign(self, call: int, unit: Unit, leaves: float, arrives: float) -> None:
        now, system = self.env.now, self.roads.system
        target = int(system.waypoint_of_point[self.stream.point[call]])
        self.stirred |= unit.call is None and bool(self.posts.posted[unit.number])
        unit.trip = Trip(self.roads.place(unit.trip, now).nearer, target, leaves, arrives)
        unit.call, unit.since, unit.just_freed = call, now, False
        self.outcome.unit[call], self.outcome.wait[call] = (
            unit.number,
            now - self.stream.ready[call],
        )
        self.work.fate[call], self.work.drive[call] = SERVED, arrives - leaves
        if self.work.fate[other := call + int(self.detail.alternative[call])] == WAITING:
            self.work.fate[other] = SPARED
            self.open_calls[other].interrupt()
        self.record("assigned", call, unit)
        if self.trace:
            self.trace.trips[unit.number].append((unit.trip, call))

    def divert(self, unit: Unit) -> None:
        """Take a unit off its call, which may then have either of its choices again."""
        assert unit.call is not None
        other = unit.call + int(self.detail.alternative[unit.call])
        self.take_off_call(unit, "diverted")
        if self.work.fate[other] == SPARED:
            self.work.fate[other] = WAITING
            self.open_calls[other] = self.env.process(self.call(other))

    def take_off_call(self, unit: Unit, why: str) -> None:
        assert unit.call is not None
        self.record(why, unit.call, unit)
        self.outcome.unit[unit.call], self.outcome.wait[unit.call] = -1, 0.0
        self.work.fate[unit.call] = WAITING
        self.open_calls[unit.call].interrupt()
        self.count_as_busy(unit)

    def count_as_busy(self, unit: Unit) -> None:
        """Count the time from the unit's assignment until now."""
        start, end = self.stream.start, self.stream.end
        self.work.busy[unit.number] += max(min(self.env.now, end) - max(unit.since, start), 0)
        unit.since = self.env.now

    def release(self, unit: Unit, place: Place, pace: float) -> None:
        self.count_as_busy(unit)
        unit.call, unit.just_freed = None, True
        self.drive_to_post(unit, place, pace)
        if unit.number in self.cleared:
            self.cleared.pop(unit.number).succeed()
        self.tell_dispatcher(unit)

    def tell_dispatcher(self, unit: Unit) -> None:
        """A unit has come free, or has left the free ones."""
        self.stirred |= bool(self.posts.posted[unit.number])
        if self.stirred or any(self.dispatcher.lines.values()):
            self.dispatcher.wake()

    def hold(self, unit: Unit, minutes: float) -> Process:
        """Keep a unit out of service, counting from the end of any call that it is on."""
        env = self.env
        unit.holds += 1
        if unit.call is not None:
            yield self.cleared.setdefault(unit.number, env.event())
        self.record("out_of_service", -1, unit)
        self.tell_dispatcher(unit)
        # Every hold ends after the last arrival, so that the calls still waiting get their units.
        yield env.timeout(min(minutes, max(self.stream.end + DAY - env.now, 0)))
        unit.holds -= 1
        self.record("in_service", -1, unit)
        self.tell_dispatcher(unit)

    def drive_to_post(self, unit: Unit, place: Place, pace: float) -> float:
        """Start a unit for its post, and give the kilometres."""
        now, site = self.env.now, int(self.posts.site[unit.post])
        minutes, km = self.roads.to_site(place, site) if pace else (0.0, 0.0)
        unit.trip = Trip(place.nearer, site, now, now + pace * minutes)
        if self.trace:
            self.trace.trips[unit.number].append((unit.trip, -1))
        return km

    def clock(self) -> Process:
        """On each hour or quarter, shifts begin and end, and the posts are looked at again."""
        env, step = self.env, self.dispatcher.roster.duty_minutes
        while env.now <= self.stream.ready[-1] or self.open_calls:
            for unit in self.units:
                began = env.now and unit.on_shift(env.now - step)
                begins = unit.on_shift(env.now) and not began
                if begins or env.now - unit.shift_began >= SHIFT_MINUTES:
                    unit.moves_left, unit.shift_began = self.posts.most_moves, env.now
                unit.just_freed |= begins and unit.call is None
            self.stirred = True
            self.dispatcher.wake()
            yield env.timeout(step)

    def post_units(self) -> None:
        """Ask the posting policy, and make those of its moves that keep the limits."""
        if not (self.stirred and self.posting):
            return
        now, posts, rules = self.env.now, self.posts, PostingRules(self.posts)
        idle = [u for u in self.units if u.call is None and posts.posted[u.number]]
        free = {unit.number: self.free_unit(unit) for unit in idle if unit.on_duty(now)}
        situation, count = self.situation._replace(now=now), len(self.situation.posts)
        if callable(self.posting.policy):  # It is not shown the posts of other services.
            ours = [unit._replace(drives=unit.drives[:count]) for unit in free.values()]
            wanted = self.posting.policy(situation, ours)
        else:
            wanted = rules.policy(situation, list(free.values()))
        if not all(unit in free and post in range(count) for unit, post in wanted.items()):
            raise ValueError("A posting policy must give posts' numbers for free units' numbers.")
        for unit in idle:
            post = wanted.get(unit.number, unit.post) if unit.number in free else unit.station
            if post == unit.post:
                continue
            if unit.number not in free or (unit.just_freed and post == unit.station):
                self.move(unit, post, counted=False)
            elif free[unit.number].drives[post] < np.inf:
                others = (self.units[other].post for other in free if other != unit.number)
                gains = rules.coverage(others) if posts.least_gain else None
                if gains is None or gains[post] - gains[unit.post] >= posts.least_gain:
                    self.move(unit, post, counted=True)
        for unit in self.units:
            unit.just_freed = False
        self.stirred = False

    def free_unit(self, unit: Unit) -> FreeUnit:
        posts, place = self.posts, self.roads.place(unit.trip, self.env.now)
        minutes = self.roster.move_pace * self.roads.to_posts(place)
        longest = posts.longest if unit.moves_left > 0 else -1
        drives = np.where(posts.usable & (minutes <= longest), minutes, np.inf)
        for post in (unit.post, unit.station)[: 1 + unit.just_freed]:
            drives[post] = minutes[post]
        state = unit.just_freed, unit.moves_left
        return FreeUnit(unit.number, unit.station, unit.post, unit.trip.end, *state, drives)

    def move(self, unit: Unit, post: int, counted: bool) -> None:
        """Send a free unit to another post. Going home after a job or a shift is not counted."""
        now, unit.post = self.env.now, post
        km = self.drive_to_post(unit, self.roads.place(unit.trip, now), self.roster.move_pace)
        self.record("moved", -1, unit)
        unit.moves_left -= counted
        if counted and self.stream.start <= now <= self.stream.ready[-1]:
            self.work.moves[unit.number] += 1
            self.work.km[unit.number] += km

    @cached_property
    def situation(self) -> Situation:
        assert self.posting
        (points, shares), travel = self.roads.system.sample, self.roads.system.travel
        names = *self.names, *(post.name for post in self.posting.other_posts)
        return Situation(
            0.0, names, shares.mean(axis=0), travel[np.ix_(self.posts.site[: len(names)], points)]
        )

    def record(self, kind: str, call: int, unit: Unit | None = None) -> None:
        if self.trace:
            self.trace.events.append(
                TraceEvent(self.env.now, kind, call, unit.number if unit else None)
            )
