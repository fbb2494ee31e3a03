"""The SimPy engine's dispatcher, who settles waiting calls and then posts the free units."""

import bisect
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import simpy
from simpy.events import EventPriority

from sim.engines.fleet import RouteFollower, Unit
from sim.engines.own_process import Process
from sim.engines.policy import Candidate, Policy, Request, nearest_unit
from sim.engines.posts import Posts
from sim.engines.roster import Protocol, Roster
from sim.engines.streams import CallStream, Detail
from sim.model.habits import LAST_RESORT, SLOT_MINUTES
from sim.model.operations import HOURS_A_WEEK

_LAST = 10**6


class _Later(NamedTuple):
    """Stands in for the environment while an event is triggered, since `succeed` takes no
    priority."""

    env: simpy.Environment
    priority: int

    def schedule(self, event: simpy.Event) -> None:
        event.env = self.env
        self.env.schedule(event, EventPriority(self.priority))


def in_turn(env: simpy.Environment, turn: int) -> simpy.Event:
    """An event at this very instant, after the ordinary ones and those with an earlier turn."""
    return simpy.Event(cast(simpy.Environment, _Later(env, 2 + turn))).succeed()


class Waiting(NamedTuple):
    """A call in the queue. Its `answer` is the candidate that is sent, or None."""

    priority: int
    call: int
    since: float
    vehicle: int
    zone: int
    answer: simpy.Event


class Dispatcher:
    """Gives calls their units. `when_settled` is called at the end of each instant with news."""

    def __init__(
        self,
        env: simpy.Environment,
        units: list[Unit],
        stream: CallStream,
        roads: RouteFollower,
        rules: tuple[Roster, Protocol, Posts],
        *,
        policy: Policy,
        lose: bool,
        when_settled: Callable[[], None],
    ) -> None:
        self.env, self.units, self.stream, self.roads = env, units, stream, roads
        (self.roster, self.protocol, self.posts), self.policy, self.lose = rules, policy, lose
        self.detail, self.when_settled = stream.detail or Detail.plain(stream), when_settled
        self.staffed = {(unit.vehicle, unit.zone) for unit in units if any(unit.duty)}
        self.vehicles = {vehicle for vehicle, _ in self.staffed}
        # Calls that want the same units wait in one line, of which only the first can be served.
        self.lines: dict[tuple[int, int, int], list[Waiting]] = defaultdict(list)
        self.news, self.indoors = env.event(), self.posts.indoors.tolist()
        self.has_delays = bool(self.roster.delay.any() or self.roster.road_delay.any())

    def request(self, call: int) -> Waiting:
        """Put a call in its line."""
        detail, ready = self.detail, float(self.stream.ready[call])
        priority, vehicle, zone = (
            int(x[call]) for x in (detail.priority, detail.vehicle, detail.zone)
        )
        waiting = Waiting(priority, call, ready, vehicle, zone, self.env.event())
        bisect.insort(self.lines[priority, vehicle, zone], waiting)
        self.wake()
        return waiting

    def withdraw(self, waiting: Waiting) -> None:
        self.lines[waiting.priority, waiting.vehicle, waiting.zone].remove(waiting)

    def wake(self) -> None:
        if not self.news.triggered:
            self.news.succeed()

    def work(self) -> Process:
        """Settle waiting calls, most urgent first, and sleep when none can be."""
        while True:
            yield in_turn(self.env, _LAST)  # Every call and unit of this instant takes part.
            heads = sorted(line[0] for line in self.lines.values() if line)
            if any(self.settle(waiting) for waiting in heads):
                continue
            self.when_settled()
            self.news = self.env.event()
            yield self.news | self.alarm(heads) if heads else self.news

    def alarm(self, heads: list[Waiting]) -> simpy.Event:
        """Rings when shifts or absences may change, mutual aid opens, or a caller gives up."""
        now = self.env.now
        step = self.roster.duty_minutes if self.stream.away is None else SLOT_MINUTES
        moments = [(int(now / step) + 1) * step]
        moments += [w.since + self.roster.mutual_aid for w in heads]
        moments += [w.since + self.protocol.rules.patience[w.priority] for w in heads]
        return self.env.timeout(min(moment for moment in moments if moment > now) - now)

    def gives_up(self, waiting: Waiting) -> bool:
        return bool(self.env.now >= waiting.since + self.protocol.rules.patience[waiting.priority])

    def settle(self, waiting: Waiting) -> bool:
        """Give the call a unit, or end it without, if either can be done now."""
        point, now, sent = int(self.stream.point[waiting.call]), self.env.now, None
        if candidates := self.candidates(waiting, point):
            candidates = self.not_passed_over(candidates, self.detail.pass_draw[waiting.call])
            request = Request(
                waiting.call, now, now - waiting.since, waiting.priority, waiting.vehicle, point
            )
            sent = self.choose(request, candidates)
            if sent not in candidates:
                raise ValueError("A dispatch policy must return one of its candidates.")
        elif not (self.lose or self.gives_up(waiting)) and waiting.vehicle in self.vehicles:
            return False
        self.withdraw(waiting)
        waiting.answer.succeed(sent)
        return True

    def choose(self, request: Request, candidates: list[Candidate]) -> Candidate:
        """An outside unit goes by the usual rule, and a policy chooses only among our own."""
        if len(self.units) > (own := self.roster.own):
            if (usual := nearest_unit(request, candidates)).unit >= own:
                return usual
            candidates = [candidate for candidate in candidates if candidate.unit < own]
        return self.policy(request, candidates)

    def candidates(self, waiting: Waiting, point: int) -> list[Candidate]:
        """The free units that may go, and those worth diverting from less urgent calls."""
        now, protocol = self.env.now, self.protocol
        on_duty = [u for u in self.units if u.vehicle == waiting.vehicle and u.on_duty(now)]
        present = on_duty if self.stream.away is None else [*filter(self.is_present, on_duty)]
        if reserve := protocol.rules.reserve[waiting.priority]:
            own = self.roster.own
            idle = sum(u.call is None and u.number < own for u in present)
            if idle <= min(reserve, sum(u.number < own for u in on_duty) - 1):
                return []
        aid = now >= waiting.since + self.roster.mutual_aid
        if not aid and (waiting.vehicle, waiting.zone) in self.staffed:
            present = [unit for unit in present if unit.zone == waiting.zone]

        free = [self.candidate(unit, point, now) for unit in present if unit.call is None]
        if (gain := protocol.rules.divert[waiting.priority]) == np.inf:
            return free
        nearest = min((candidate.minutes for candidate in free), default=np.inf)
        on_their_way = (
            self.candidate(unit, point, now)
            for unit in present
            if unit.call is not None
            and now < unit.trip.end
            and self.detail.priority[unit.call] > waiting.priority
        )
        return free + [other for other in on_their_way if other.minutes + gain < nearest]

    def candidate(self, unit: Unit, point: int, now: float) -> Candidate:
        free = unit.call is None
        drive = self.roads.to_call(unit.trip, now, point)
        indoors = free and now >= unit.trip.end and self.indoors[unit.post]
        since, delay = unit.since if free else now, 0.0
        if self.has_delays:
            roster, entry = self.roster, (self.period(), unit.number)
            delay = roster.road_delay.item(entry)
            if free and now >= unit.trip.end and unit.trip.target == unit.home:
                # In single precision, in which the compiled engine ranks the stations.
                delay = float(np.float32(drive) + roster.delay[entry]) - drive
        return Candidate(unit.number, unit.station, drive, since, indoors, not free, delay)

    def period(self) -> int:
        """The row of the roster's tables that holds now, by day or by night."""
        return int(self.roster.period[int(self.env.now / 60) % HOURS_A_WEEK])

    def is_present(self, unit: Unit) -> bool:
        """Whether the unit is not away on work that the log leaves out."""
        away, slot = self.stream.away, int(self.env.now / SLOT_MINUTES) + unit.away_from
        return away is None or bool(away[slot % len(away)] >= unit.away_level)

    def not_passed_over(self, candidates: list[Candidate], pass_draw: float) -> list[Candidate]:
        """The candidates without the nearest stations that this call passes over, if any."""
        reach, habit = 1.0, self.roads.system.model.passing_over
        while habit:
            nearest = min(candidates, key=lambda c: (c.minutes, c.station))
            others = [c for c in candidates if c.station != nearest.station]
            farther = min((c.minutes for c in others), default=np.inf)
            if farther >= LAST_RESORT / 2:
                break
            reach *= habit.chance(farther - nearest.minutes)
            if pass_draw >= reach:
                break
            candidates, reach = others, reach * habit.again
        return candidates
