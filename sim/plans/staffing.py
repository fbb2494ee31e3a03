"""What a planner allows to happen to units: where they work, when, and how many there are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from sim.model.operations import Crew
from sim.plans.duties import Duties, Duty, Staff, duties_of
from sim.plans.placement import Placement

_ANYWHERE = -1
_Key = tuple[int, Duty]


@dataclass(frozen=True, kw_only=True, eq=False)
class Staffing:
    """Each station has its `own` units, and the service gains `more`, or loses some if negative.

    Added units are any of the `new`, and removed ones are of their vehicle types. If `pooled`,
    units may change station, except at the `fixed` ones, and stay in service when theirs closes. If
    `retimed`, a unit's shifts may start at another hour of the day. `crews` are the system's.
    """

    crews: tuple[Crew, ...]
    own: Staff
    new: Duties = (Duty(),)
    more: int = 0
    pooled: bool = False
    fixed: tuple[int, ...] = ()
    retimed: bool = False

    @property
    def flexible(self) -> bool:
        """Whether there is any choice about units."""
        return self.pooled or self.retimed or bool(self.more)

    def of(self, plan: Placement) -> Staff:
        """The units at each of a plan's stations."""
        return plan.staff or self.usual(plan.units)

    def usual(self, units: tuple[int, ...]) -> Staff:
        """The units that the crews imply, at stations that have so many."""
        return _usual(self, units)

    def stated(self, staff: Staff) -> Staff:
        """The `staff` of a placement, which is empty if the crews and the counts imply it."""
        return () if staff == self.usual(tuple(map(len, staff))) else staff

    def is_usual(self, station: int, duties: Duties) -> bool:
        """Whether a station's crew implies these units."""
        return duties == duties_of(self.crews[station], len(duties))

    def may_leave(self, station: int, staff: Staff) -> list[Duty]:
        """The units of a station that may be taken from it."""
        free = self.more < 0 or (self.pooled and station not in self.fixed)
        has, own = staff[station], () if free else self.own[station]
        return [duty for duty in dict.fromkeys(has) if has.count(duty) > own.count(duty)]

    def missing(self, staff: Staff, is_open: Sequence[bool]) -> list[_Key]:
        """The units that a plan has lost, each with its station, or -1 if any would do."""
        lost = self._due(is_open) - self._keys(staff)
        own = ((self._key(n, duty), duty) for n, duties in enumerate(self.own) for duty in duties)
        return list(dict.fromkeys((key[0], duty) for key, duty in own if key in lost))

    def gained(self, staff: Staff) -> int:
        """How many more units a plan has than its stations' own."""
        return sum(map(len, staff)) - self._due(list(map(bool, staff))).total()

    def faults(self, staff: Staff, is_open: Sequence[bool]) -> int:
        """How far a plan's units are from what is allowed; zero if they are allowed."""
        return _faults(self, staff, tuple(is_open))

    def allows(self, staff: Staff, units: tuple[int, ...]) -> bool:
        """Whether a placement with this `staff` and these `units` has no faults."""
        return _allows(self, staff, units)

    @cached_property
    def _vehicles(self) -> set[int]:
        return {duty.vehicle for duties in self.own for duty in duties if duty.hours}

    @cached_property
    def _pattern(self) -> dict[Duty, Duty]:
        """For each way of retiming one of the stations' own units, that unit or its like."""
        patterns: dict[Duty, Duty] = {}
        for duty in (duty for duties in self.own * self.retimed for duty in duties):
            first = patterns.get(duty, duty)
            patterns = {first.later(n): first for n in range(-12, 13)} | patterns
        return patterns

    def _key(self, station: int, duty: Duty) -> _Key:
        """Units with one key can stand in for each other."""
        place = _ANYWHERE if self.pooled and station not in self.fixed else station
        return place, self._pattern.get(duty, duty)

    def _keys(self, staff: Staff) -> Counter[_Key]:
        return Counter(self._key(n, duty) for n, duties in enumerate(staff) for duty in duties)

    def _due(self, is_open: Sequence[bool]) -> Counter[_Key]:
        pairs = zip(self.own, is_open, strict=True)
        return self._keys(tuple(own if self.pooled or open_ else () for own, open_ in pairs))


@lru_cache(maxsize=4096)
def _usual(rules: Staffing, units: tuple[int, ...]) -> Staff:
    return tuple(map(duties_of, rules.crews, units))


@lru_cache(maxsize=4096)
def _allows(rules: Staffing, staff: Staff, units: tuple[int, ...]) -> bool:
    return not _faults(rules, staff or rules.usual(units), tuple(map(bool, units)))


@lru_cache(maxsize=4096)
def _faults(rules: Staffing, staff: Staff, is_open: tuple[bool, ...]) -> int:
    due, there = Counter[_Key](), Counter[_Key]()
    for station, (own, duties, open_) in enumerate(zip(rules.own, staff, is_open, strict=True)):
        if (own := own if rules.pooled or open_ else ()) != duties:
            due.update(rules._key(station, duty) for duty in own)
            there.update(rules._key(station, duty) for duty in duties)
    gained, lost = there - due, due - there
    lacking = (
        not any(duty.vehicle == vehicle and duty.hours for duties in staff for duty in duties)
        for vehicle in rules._vehicles
    )
    new, types = {rules._key(0, duty)[1] for duty in rules.new}, {d.vehicle for d in rules.new}
    return (
        abs(gained.total() - max(rules.more, 0))
        + abs(lost.total() - max(-rules.more, 0))
        + sum(2 * count for (_, duty), count in gained.items() if duty not in new)
        + sum(2 * count for (_, duty), count in lost.items() if duty.vehicle not in types)
        + 2 * sum(lacking)
    )
