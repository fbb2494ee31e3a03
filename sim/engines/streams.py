"""What an engine takes and gives: a replication's calls with their draws, and its outcome."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.model.habits import Levels
from sim.model.operations import MOST_TYPES


class Detail(NamedTuple):
    """What operations add to each call of a stream.

    An incident that needs two types of vehicle is two calls with one `incident` number. `counted`
    is false for background work and the warm-up. `transport` and `handover` follow the time on
    scene. The unit clears at the waypoint `clear_site`, which is that of a `hospital` if this is
    not -1. Stations are passed over while the chance of that stays above the call's `pass_draw`.

    A call that takes one type or else another is two calls in a row, of which only one is served.
    The `alternative` leads from each to the other: it is 1 for the first, -1 for the second, and 0
    for any other call.
    """

    incident: Ints
    counted: Bools
    priority: Ints
    vehicle: Ints
    zone: Ints
    transport: Floats
    handover: Floats
    hospital: Ints
    clear_site: Ints
    pass_draw: Floats
    alternative: Ints

    @classmethod
    def plain(cls, stream: "CallStream") -> "Detail":
        number, no_time = np.zeros(len(stream), np.int32), np.zeros(len(stream))
        counted = stream.ready >= stream.start
        incident = np.arange(len(stream), dtype=np.int32)
        return cls(
            incident,
            counted,
            number,
            number,
            number,
            no_time,
            no_time,
            number - 1,
            number,
            np.ones(len(stream)),
            number,
        )


class Focus(NamedTuple):
    """Which response times count: those of some vehicle types or else the first arrival, and those
    of some priorities or else all that are not background."""

    vehicle: int | tuple[int, ...] | None = None
    priorities: tuple[int, ...] = ()

    def counts(self, vehicle: Ints) -> Bools:
        """Which of some vehicles are of a type that counts."""
        if self.vehicle is None:
            return np.ones(len(vehicle), bool)
        return np.isin(vehicle, self.vehicle)


EVERY_CALL = Focus()


@dataclass(frozen=True)
class CallStream:
    """Calls in the order in which they are `ready` for a unit, `handling` minutes after receipt.

    Time zero is a Monday's midnight. Calls before `start` are the warm-up, and are not measured.
    A drive is the typical one times `travel_factor` plus any `travel_extra`, and never negative.
    `away` is the cycle of units' absences, if they have any. Callers may give up if it is
    `impatient`. The last two fields keep what is worked out once for all plans.
    """

    ready: Floats
    handling: Floats
    point: Ints
    turnout: Floats
    travel_factor: Floats
    scene: Floats
    start: float
    end: float
    detail: Detail | None = None
    travel_extra: Floats | None = None
    away: Levels | None = None
    impatient: bool = False
    district_of_point: Ints | None = None
    _members: dict[Focus, list[Ints]] = field(default_factory=dict, init=False, compare=False)
    hour_weights: dict[int, Floats] = field(default_factory=dict, init=False, compare=False)

    def __len__(self) -> int:
        return len(self.ready)

    @cached_property
    def extra(self) -> Floats:
        """Each call's extra minutes of driving, which are zero if the model has none."""
        return np.zeros(len(self)) if self.travel_extra is None else self.travel_extra

    @cached_property
    def district(self) -> Ints:
        """Each call's district."""
        of_point = self.district_of_point
        return 0 * self.point if of_point is None else of_point.astype(np.int16)[self.point]

    @property
    def delay(self) -> Floats:
        """The part of each response that depends on neither the drive's length nor a wait."""
        return self.handling + self.turnout + self.extra

    @property
    def after_arrival(self) -> Floats:
        """The minutes from on scene to clear."""
        detail = self.detail
        return self.scene + detail.transport + detail.handover if detail else self.scene

    def measured(self, focus: Focus = EVERY_CALL) -> Ints | slice:
        """One call of each incident in focus."""
        if self.detail is None:
            return slice(int(self.ready.searchsorted(self.start)), None)
        return self._calls(self.detail, focus)[0]

    def first_on_scene(self, response: Floats, focus: Focus = EVERY_CALL) -> Ints | slice:
        """For each incident in focus, the call whose unit arrived first."""
        if self.detail is None:
            return self.measured()
        first, *others = self._calls(self.detail, focus)
        for other in others:
            first = np.where(response[other] < response[first], other, first)
        return first

    def responses(self, response: Floats, focus: Focus = EVERY_CALL) -> Floats:
        """Each incident's response time. A caller who gave up counts as the slowest response."""
        times = response[self.first_on_scene(response, focus)]
        if self.impatient:
            return np.minimum(times, np.max(times, where=np.isfinite(times), initial=0))
        return times

    @property
    def period(self) -> tuple[float, float]:
        return float(self.start), float(self.end)

    @cached_property
    def queues(self) -> dict[tuple[int, bool, int], Ints]:
        """The calls after the warm-up: by vehicle type, by whether they are background work, and by
        their second choice of type or -1."""
        if (detail := self.detail) is None:
            return {(0, False, -1): np.flatnonzero(self.ready >= self.start).astype(np.int32)}
        later = self.ready - self.handling > self.start + 1e-6
        calls = np.flatnonzero((detail.counted | later) & (detail.alternative >= 0))
        step = detail.alternative[calls]
        keys = (
            detail.vehicle[calls],
            ~detail.counted[calls],
            (detail.vehicle[calls + step] + 1) * step,
        )
        kind = np.ravel_multi_index(keys, shape := (MOST_TYPES, 2, MOST_TYPES + 1))
        found = {n: np.unravel_index(n, shape) for n in np.flatnonzero(np.bincount(kind)).tolist()}
        return {
            (int(first), bool(background), int(second) - 1): calls[kind == n].astype(np.int32)
            for n, (first, background, second) in found.items()
        }

    @cached_property
    def alternatives(self) -> tuple[Ints, Ints]:
        """The calls that have an alternative, and those alternatives."""
        step = self.detail.alternative if self.detail else np.zeros(0, np.int64)
        return np.flatnonzero(step), np.flatnonzero(step) + step[step != 0]

    @cached_property
    def siblings(self) -> Ints:
        """For each call, the next of its incident, in a ring."""
        incident = self.detail.incident if self.detail else np.arange(len(self))
        order = np.argsort(incident, kind="stable")
        first = np.r_[True, np.diff(incident[order]) > 0]
        following = np.roll(order, -1)
        following[np.roll(first, -1)] = order[first]
        return following[np.argsort(order)]

    def _calls(self, detail: Detail, focus: Focus) -> list[Ints]:
        """Each incident's first call, its second (or its last again), and so on."""
        if focus not in self._members:
            wanted = detail.counted & focus.counts(detail.vehicle)
            if focus.priorities:
                wanted &= np.isin(detail.priority, focus.priorities)
            calls = np.flatnonzero(wanted)
            calls = calls[np.argsort(detail.incident[calls], kind="stable")]
            _, first, count = np.unique(
                detail.incident[calls], return_index=True, return_counts=True
            )
            ranks = range(count.max(initial=1))
            self._members[focus] = [calls[first + np.minimum(rank, count - 1)] for rank in ranks]
        return self._members[focus]


WAITING, SERVED, LOST, GAVE_UP, STOOD_DOWN, SPARED = range(6)


class FleetWork(NamedTuple):
    """Each call's `fate` and the minutes of the `drive` to it, and within the measured period each
    unit's minutes `busy`, its `moves` between posts, and their `km`."""

    fate: Ints
    drive: Floats
    busy: Floats
    moves: Ints
    km: Floats

    @staticmethod
    def none(calls: int, units: int) -> "FleetWork":
        fate = np.full(calls, WAITING, np.int8)
        return FleetWork(
            fate, np.zeros(calls), np.zeros(units), np.zeros(units, np.int64), np.zeros(units)
        )


class Outcome(NamedTuple):
    """For each call of the stream: its unit, its wait in the queue, and its response time.

    A call that is lost or given up has unit -1, no wait and an infinite response time. One whose
    vehicle is stood down has unit -1 too, and the time of the vehicle that came first. So has one
    that is spared because its alternative was served. The paper's service on the compiled engine
    has no `work`.
    """

    unit: Ints
    wait: Floats
    response: Floats
    work: FleetWork | None = None

    @staticmethod
    def all_lost(calls: int, units: int = 0) -> "Outcome":
        unit, wait, response = np.full(calls, -1, np.int32), np.zeros(calls), np.full(calls, np.inf)
        return Outcome(unit, wait, response, FleetWork.none(calls, units))

    def shared(self, stream: CallStream) -> "Outcome":
        """Give each spared call the times of its alternative, which stays the first on scene."""
        calls, others = stream.alternatives
        spared = np.isinf(self.response[calls]) & np.isfinite(self.response[others])
        calls, others = calls[spared], others[spared]
        self.response[calls] = np.nextafter(self.response[others], np.inf)
        self.wait[calls] = self.wait[others]
        return self
