"""The SimPy engine: the readable definition of the service."""

from collections import defaultdict, deque
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy

from sim.engines.outcome import Outcome
from sim.engines.policy import Candidate, Request, nearest_unit
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream, Detail
from sim.model.habits import SLOT_MINUTES
from sim.model.operations import HOURS_A_WEEK
from sim.placement import Placement
from sim.system import System

Process = Generator[simpy.Event, Any, None]


class TraceEvent(NamedTuple):
    """One thing that happened to a call.

    `kind` is ready, lost, assigned, enroute, on_scene, left_scene, at_hospital or clear.
    """

    time: float
    kind: str
    call: int
    unit: int | None


@dataclass
class _Unit:
    """A unit and what it is doing.

    After clearing at the site `origin`, a unit is on the road until it is `back`.
    """

    number: int
    station: int
    site: int
    vehicle: int
    zone: int
    turnout_factor: float
    duty: list[bool]
    away_from: int
    busy: bool = False
    cleared: float = -np.inf
    origin: int = 0
    back: float = -np.inf


class _Waiting(NamedTuple):
    priority: int
    call: int
    since: float
    vehicle: int
    zone: int
    answer: simpy.Event


def run_simpy(
    system: System,
    plan: Placement,
    stream: CallStream,
    lose: bool = False,
    trace: list[TraceEvent] | None = None,
) -> Outcome:
    """Simulate a plan as `run_compiled` does, appending each event to `trace` if there is one."""
    service = _Service(system, plan, stream, lose, trace)
    service.env.process(service.arrivals())
    service.env.process(service.dispatcher())
    service.env.run()
    return service.outcome


class _Service:
    def __init__(
        self,
        system: System,
        plan: Placement,
        stream: CallStream,
        lose: bool,
        trace: list[TraceEvent] | None,
    ) -> None:
        self.travel, self.stream = system.travel, stream
        self.detail, self.extra = stream.detail or Detail.plain(stream), stream.extra
        self.passing_over = system.model.passing_over
        self.lose, self.policy, self.trace = lose, plan.policy or nearest_unit, trace
        self.roster = roster = roster_of(system, plan)
        columns = (
            roster.station,
            roster.site,
            roster.vehicle,
            roster.zone,
            roster.turnout,
            roster.duty.T,
            roster.away_from,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        self.units = [_Unit(number, *row) for number, row in enumerate(rows)]
        self.staffed = {(unit.vehicle, unit.zone) for unit in self.units if any(unit.duty)}
        self.vehicles = {vehicle for vehicle, _ in self.staffed}

        self.env = simpy.Environment()
        self.news = self.env.event()
        # Calls that want the same units wait in one line, of which only the first can be served.
        self.lines: dict[tuple[int, int, int], deque[_Waiting]] = defaultdict(deque)
        self.outcome = Outcome.all_lost(len(stream))

    def arrivals(self) -> Process:
        for call, ready in enumerate(self.stream.ready.tolist()):
            yield self.env.timeout(max(ready - self.env.now, 0))
            self.env.process(self.call(call))

    def call(self, call: int) -> Process:
        """One call, from the moment the call taker has what is needed to send a unit."""
        env, stream, detail = self.env, self.stream, self.detail
        ready = env.now
        self.record("ready", call)

        sent: Candidate | None = yield self.request_unit(call)
        if sent is None:
            self.record("lost", call)
            return
        unit = self.units[sent.unit]
        self.record("assigned", call, unit)
        self.outcome.unit[call], self.outcome.wait[call] = unit.number, env.now - ready

        turnout = float(stream.turnout[call]) * unit.turnout_factor
        yield env.timeout(turnout if sent.at_station else turnout * self.roster.road_turnout)
        self.record("enroute", call, unit)

        yield env.timeout(max(float(sent.drive * stream.travel_factor[call] + self.extra[call]), 0))
        self.record("on_scene", call, unit)
        self.outcome.response[call] = env.now - ready + stream.handling[call]

        yield env.timeout(float(stream.scene[call]))
        if detail.transport[call] or detail.handover[call]:
            self.record("left_scene", call, unit)
            yield env.timeout(float(detail.transport[call]))
            self.record("at_hospital", call, unit)
            yield env.timeout(float(detail.handover[call]))
        self.record("clear", call, unit)
        self.start_back(unit, call)

    def request_unit(self, call: int) -> simpy.Event:
        detail = self.detail
        line = priority, vehicle, zone = (
            int(detail.priority[call]),
            int(detail.vehicle[call]),
            int(detail.zone[call]),
        )
        answer = self.env.event()
        self.lines[line].append(_Waiting(priority, call, self.env.now, vehicle, zone, answer))
        self.wake_dispatcher()
        return answer

    def start_back(self, unit: _Unit, call: int) -> None:
        way_back = float(self.travel[unit.site, self.detail.clear_point[call]])
        unit.busy, unit.cleared, unit.origin = (
            False,
            self.env.now,
            int(self.detail.clear_site[call]),
        )
        unit.back = self.env.now + self.roster.return_pace * way_back
        self.wake_dispatcher()

    def dispatcher(self) -> Process:
        """Settle waiting calls, most urgent first, and sleep when none can be."""
        while True:
            # Every call and unit that turns up at this very instant takes part.
            while self.env.peek() == self.env.now:
                yield self.env.timeout(0)
            heads = sorted(line[0] for line in self.lines.values() if line)
            if any(self.settle(waiting) for waiting in heads):
                continue
            self.news = self.env.event()
            yield self.news | self.alarm(heads) if heads else self.news

    def wake_dispatcher(self) -> None:
        if not self.news.triggered and any(self.lines.values()):
            self.news.succeed()

    def alarm(self, heads: list[_Waiting]) -> simpy.Event:
        """Rings when shifts or absences may next change, or when mutual aid opens for a call."""
        now, step = self.env.now, 60.0 if self.stream.away is None else SLOT_MINUTES
        moments = [(int(now / step) + 1) * step, *(w.since + self.roster.mutual_aid for w in heads)]
        return self.env.timeout(min(moment for moment in moments if moment > now) - now)

    def settle(self, waiting: _Waiting) -> bool:
        """Give the call a unit, or lose it, if either can be done now."""
        point, now = int(self.stream.point[waiting.call]), self.env.now
        candidates, sent = self.candidates(waiting, point), None
        if candidates:
            candidates = self.not_passed_over(candidates, self.detail.whim[waiting.call])
            request = Request(
                waiting.call, now, now - waiting.since, waiting.priority, waiting.vehicle, point
            )
            sent = self.policy(request, candidates)
            if sent not in candidates:
                raise ValueError("A dispatch policy must return one of its candidates.")
            self.units[sent.unit].busy = True
        elif not self.lose and waiting.vehicle in self.vehicles:
            return False
        self.lines[waiting.priority, waiting.vehicle, waiting.zone].popleft()
        waiting.answer.succeed(sent)
        return True

    def candidates(self, waiting: _Waiting, point: int) -> list[Candidate]:
        now = self.env.now
        hour = int(now / 60) % HOURS_A_WEEK
        aid = now >= waiting.since + self.roster.mutual_aid
        aid = aid or (waiting.vehicle, waiting.zone) not in self.staffed
        return [
            Candidate(
                unit.number, unit.station, self.drive(unit, point), unit.cleared, now >= unit.back
            )
            for unit in self.units
            if not unit.busy
            and unit.duty[hour]
            and not self.is_away(unit)
            and unit.vehicle == waiting.vehicle
            and (aid or unit.zone == waiting.zone)
        ]

    def is_away(self, unit: _Unit) -> bool:
        """Whether the unit is on work that the log leaves out."""
        away, slot = self.stream.away, int(self.env.now / SLOT_MINUTES) + unit.away_from
        return away is not None and bool(away[slot % len(away)])

    def not_passed_over(self, candidates: list[Candidate], whim: float) -> list[Candidate]:
        """The candidates without the nearest stations that this call passes over, if any."""
        reach = 1.0
        while self.passing_over:
            nearest = min(candidates, key=lambda c: (c.drive, c.station))
            others = [c for c in candidates if c.station != nearest.station]
            if not others:
                break
            reach *= self.passing_over.chance(min(c.drive for c in others) - nearest.drive)
            if whim >= reach:
                break
            candidates, reach = others, reach * self.passing_over.again
        return candidates

    def drive(self, unit: _Unit, point: int) -> float:
        """A free unit's typical drive to a point.

        On the way back, a blend of the drives from where it cleared and from its station.
        """
        from_station: float = self.travel.item(unit.site, point)
        if self.env.now >= unit.back:
            return from_station
        done = (self.env.now - unit.cleared) / (unit.back - unit.cleared)
        return (1 - done) * float(self.travel[unit.origin, point]) + done * from_station

    def record(self, kind: str, call: int, unit: _Unit | None = None) -> None:
        if self.trace is not None:
            self.trace.append(TraceEvent(self.env.now, kind, call, unit.number if unit else None))
