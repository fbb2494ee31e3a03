"""The optional parts of the model. A system without them is the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from sim.errors import InputError
from sim.model.distributions import Delay, mean_of
from sim.model.habits import DayAndNight, StationHabits
from sim.model.posting import Posting
from sim.model.service import Model
from sim.model.travel import TravelModel

HOURS_A_WEEK = 168
MOST_TYPES = 4
USUAL_SLOWDOWN = 1.3
NO_MUTUAL_AID = 1e9


@dataclass(frozen=True)
class Transport:
    """Taking a `share` of patients to hospital. Without a `drive`, it is found from the roads."""

    share: float
    on_scene: Delay
    handover: Delay
    drive: Delay | None = None


@dataclass(frozen=True)
class Work:
    """What one type of vehicle does on one priority of call, with cells as in `Model`.

    Of `travel`, only the call's factor is used, times `pace`; the curve is the whole model's.
    `scene` is for calls without a transport.
    """

    handling: tuple[Delay, ...]
    turnout: tuple[Delay, ...]
    travel: TravelModel
    scene: tuple[Delay, ...]
    pace: float = 1.0
    transport: Transport | None = None

    @classmethod
    def of(cls, model: Model) -> "Work":
        return cls(model.handling, model.turnout, model.travel, model.scene)

    def mean_delays(self, shares: "CallShares") -> tuple[float, float, float]:
        """The mean handling, turnout and time on scene, with or without a transport."""
        left, taken = mean_of(self.scene, shares.areas), self.transport
        scene = left + taken.share * (taken.on_scene.mean - left) if taken else left
        return mean_of(self.handling, shares.areas), mean_of(self.turnout, shares.bands), scene


class CallShares(NamedTuple):
    """The shares of calls in the country and the city, and in each band of the day."""

    areas: Sequence[float]
    bands: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class DispatchRules:
    """The rules for dispatching one priority of call. Each is a key of [[priorities]], and reaches
    both engines by its name in `Protocol.rules`.

    With `divert`, its calls take a unit that is on its way to a less urgent one, if that gains so
    many minutes. They wait while only the `reserve` of units is free, and for at most `patience`
    minutes, after which the caller gives up.
    """

    divert: float | None = None
    reserve: int = 0
    patience: float | None = None


RULE_NAMES = tuple(rule.name for rule in fields(DispatchRules))


def rules_of(priority: object) -> dict[str, Any]:
    """The dispatch rules of a priority, as it is written, stated or fitted."""
    return {name: getattr(priority, name) for name in RULE_NAMES}


@dataclass(frozen=True)
class Priority(DispatchRules):
    """A kind of call: its `share` of the calls, and its `work` for each vehicle type.

    There is a share for each of equal parts of the week, from Monday 0:00, or one for all times.
    `needs[mask]` is the share of its calls that need just the types whose bits are set in the mask.
    Where no unit of a needed type is free, a call takes the type that `otherwise` has for it,
    unless that is -1. Background calls occupy units but are not measured.
    """

    name: str
    share: tuple[float, ...]
    needs: tuple[float, ...]
    work: tuple[Work, ...]
    background: bool = False
    otherwise: tuple[int, ...] = field(default=(), kw_only=True)

    def taking(self, choices: Sequence[Sequence[int]]) -> "Priority":
        """The priority whose calls all take a unit from each choice: its first type, or else any
        second. With no choices it stays as it is."""
        if not choices:
            return self
        mask, types = sum(1 << n for n in {choice[0] for choice in choices}), range(len(self.work))
        second = {choice[0]: choice[1] for choice in choices if choice[1:]}
        return replace(
            self,
            needs=tuple(float(other == mask) for other in range(1 << len(types))),
            otherwise=tuple(second.get(n, -1) for n in types) if second else (),
        )

    def share_needing(self, vehicle: int) -> float:
        """The share of all incidents that are of this priority and need this type of vehicle."""
        needing = sum(share for mask, share in enumerate(self.needs) if mask >> vehicle & 1)
        return sum(self.share) / len(self.share) * needing


@dataclass(frozen=True)
class Crew:
    """What a station takes along when it moves.

    `vehicles` gives each unit's type; units beyond it are of the first type. `on_duty[type][slot]`
    counts the units working in each hour or quarter hour from Monday 0:00, and is empty if all
    always are.
    `turnout` stretches turnout times as the user stated, in place of any fitted habit.
    `zone` is the district served, or -1 for that of the site.
    """

    vehicles: tuple[int, ...] = ()
    on_duty: tuple[tuple[int, ...], ...] = ()
    turnout: float = 1.0
    zone: int = -1


def turnout_factor(minutes: float, mean_turnout: float) -> float:
    """A crew's `turnout`, from a station's stated mean minutes."""
    if minutes and not mean_turnout:
        raise InputError(
            "A station has a turnout time, but the model has none to stretch. Give [model] turnout "
            "a mean above zero."
        )
    return minutes / mean_turnout if mean_turnout else 1.0


def vehicle_types(counts: Sequence[int]) -> tuple[int, ...]:
    """A crew's `vehicles`, from its units of each type."""
    return tuple(kind for kind, count in enumerate(counts) for _ in range(count)) * any(counts[1:])


@dataclass(frozen=True)
class OutsidePost:
    """Units of another service, which stay at their `site` in every plan."""

    site: int
    units: int
    crew: Crew
    habits: StationHabits


@dataclass(frozen=True)
class Hospitals:
    """Patients go to one of `sites`: by `shares`, or to the nearest if there are none.

    Drives to hospital and back to the station take `slowdown` times as long as a response. A unit
    sent on from the road takes `road_turnout` of the usual turnout. Where the log shows only that
    units clear at these sites, and not their transports, `clearing` is the share of jobs that end
    there. With `bays`, a hospital takes over that many patients at once, and other units queue.
    """

    sites: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()
    slowdown: float = USUAL_SLOWDOWN
    road_turnout: float = field(default=0.0, kw_only=True)
    clearing: float = field(default=0.0, kw_only=True)
    bays: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Operations:
    """Priorities are in queue order, and crews in the order of a plan's stations.

    With `mutual_aid` set, a call gets only its own district's units until it has waited that long.
    With `hospitals` set, a unit drives back after each call and can be sent on from the road.
    Vehicles of the types in `stand_down` turn back once another has reached the scene. `posting` is
    that of every plan that has none of its own.

    Today's stations keep their `habits` wherever they move, and a new one has none. Dispatchers
    count each station's turnout, unless the log shows that they `ignore_turnout` that is fitted.
    """

    priorities: tuple[Priority, ...]
    vehicles: tuple[str, ...] = ("unit",)
    crews: tuple[Crew, ...] = ()
    hospitals: Hospitals | None = None
    mutual_aid: float | None = None
    stand_down: tuple[int, ...] = field(default=(), kw_only=True)
    posting: Posting | None = field(default=None, kw_only=True)
    habits: tuple[StationHabits, ...] = field(default=(), kw_only=True)
    night: DayAndNight | None = field(default=None, kw_only=True)
    ignore_turnout: bool = field(default=False, kw_only=True)
    outside: tuple[OutsidePost, ...] = field(default=(), kw_only=True)

    @classmethod
    def plain(cls, model: Model) -> "Operations":
        """The paper's service, as a base for single features."""
        return cls((Priority("all calls", (1.0,), (0.0, 1.0), (Work.of(model),)),))

    def crew(self, station: int) -> Crew:
        return self.crews[station] if station < len(self.crews) else Crew()

    def habits_of(self, station: int) -> StationHabits:
        return self.habits[station] if station < len(self.habits) else StationHabits()
