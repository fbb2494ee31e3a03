"""A plan in the results: its stations, what it changes, and its figures."""

from collections import Counter
from collections.abc import Sequence
from math import isnan
from typing import Any, Literal

from pydantic import ConfigDict, Field, model_validator

from ambusite.results.base import Point, Record
from optimize.decision import Met, PassedOver, is_met, trust_verdict
from sim.engines.queues import Queue
from sim.engines.standards import margin_scale
from sim.plans.changes import ActionKind
from sim.plans.duties import ALWAYS, hours_text
from sim.plans.plan import Change, Plan, Station
from validation.comparison import Means
from validation.estimate import Estimate, Interval
from validation.history.verdict import Verdict
from validation.metrics import Unit
from validation.scores import Score, StandardScore
from validation.trust import Cause, Trust

StepKind = Literal["post", ActionKind]
_HOURS_A_YEAR = 24 * 365


class StationRow(Record):
    """An open station. With several vehicle types, each has a further key `units_NAME`.

    `was` is its name in today's plan, where that differs.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, int]

    name: str
    lat: float
    lon: float
    units: int
    unit_ids: str | None = None
    turnout: float | None = None
    unit_hours: str | None = None
    was: str | None = None

    def cells(self) -> dict[str, object]:
        """The row of a stations file, in the order of its columns."""
        first = {"name": self.name, "lat": self.lat, "lon": self.lon, "units": self.units}
        return first | self.__pydantic_extra__ | self.as_json()


class UnitRow(Record):
    """One unit. `vehicle` is null if there is one type, and `hours` if all units work all hours.

    `id` says which of today's units it is, where the stations file gives each one an id.
    """

    vehicle: str | None
    hours: str | None
    id: str | None = None


class ChangeRow(Record):
    """One difference from today. Places are (lat, lon), and `site` names a listed site.

    With several vehicle types, `vehicles` counts each. `turnout` is a mean that the plan states.
    `near` has the names of up to two roads by the new place. A station that stays open, or opens,
    `gains` and `loses` these units.
    """

    kind: Literal["move", "add", "close", "staff"]
    station: str
    origin: Point | None = Field(default=None, validation_alias="from", serialization_alias="from")
    units_before: int | None = None
    to: Point | None = None
    km: float | None = None
    direction: str | None = None
    units: int
    site: str | None = None
    vehicles: dict[str, int] | None = None
    vehicles_before: dict[str, int] | None = None
    turnout: float | None = None
    near: tuple[str, ...] = ()
    gains: tuple[UnitRow, ...] = ()
    loses: tuple[UnitRow, ...] = ()


class StepRow(Record):
    """One thing to do, as its `changes` from the step before.

    The figures are for all the steps up to this one, against today; they are left out for later
    steps of a long plan.
    """

    kind: StepKind
    changes: tuple[ChangeRow, ...]
    extra_cost: float | None
    objective: float | None = None
    objective_change_range: Interval | None = None


class Attainment(Record):
    """A `target` share of some calls to reach within `minutes`, the `share` that a plan reaches,
    and its 95% range. With no target, the limit is on their `mean`."""

    name: str = ""
    minutes: float
    target: float | None
    share: float | None
    share_range: Interval | None = None
    mean: float | None = None
    mean_range: Interval | None = None

    @property
    def key(self) -> Literal["share", "mean"]:
        """The name of the figure that is judged."""
        return "mean" if self.target is None else "share"

    @property
    def unit(self) -> Unit:
        return "minutes" if self.target is None else "share"

    @property
    def figure(self) -> float | None:
        return self.mean if self.target is None else self.share

    @property
    def bounds(self) -> Interval | None:
        return self.mean_range if self.target is None else self.share_range

    @property
    def margin(self) -> float:
        """By how much the standard is met, on the scale of shares."""
        return -1.0 if self._margin.value is None else self._margin.value

    @property
    def met(self) -> Met:
        return is_met(0, self._margin.value, self._margin.range)

    @property
    def _margin(self) -> Estimate:
        figure = Estimate(self.figure, None, self.bounds)
        return figure.linear(*margin_scale(self.minutes, self.target))


class TargetRow(Attainment):
    """A standard that the plan is to meet, and would just meet with a limit of `minutes_met`.

    Adding `bias` to its figure takes the selection bias off.
    """

    bias: float = 0.0
    minutes_met: float | None = None


class GroupRow(Record):
    """The 90th percentile and the mean of one group of calls, and their changes from today."""

    name: str
    p90: float
    p90_ci: Interval | None
    change: float | None
    change_ci: Interval | None
    change_range: Interval | None = None
    mean: float | None = None
    mean_change: float | None = None
    mean_change_ci: Interval | None = None
    mean_change_range: Interval | None = None


class StandardRow(Attainment):
    """A standard, and the change in its figure from today. `priority` is its name too."""

    priority: str
    share_ci: Interval | None
    change: float | None
    change_ci: Interval | None
    change_range: Interval | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, cells: Any) -> Any:
        """Results of version 0.1 have only the priority."""
        return {"name": cells.get("priority")} | cells if isinstance(cells, dict) else cells


class WeaknessRow(Record):
    """A `cause` of doubt around a `station`: the model is `off` there by this share, or few of the
    `calls` are `timed`, or the log does not say who went."""

    station: str
    cause: Cause
    calls: int
    timed: int
    off: float


class TrustRow(Record):
    """The verdict on a plan's prediction, from the evidence where it changes things.

    Its ranges are wider by the share `error` of each change.
    """

    verdict: Verdict
    error: float
    weaknesses: tuple[WeaknessRow, ...]

    @staticmethod
    def of(trust: Trust, plan: Plan, model_unfit: bool) -> "TrustRow":
        verdict, weaknesses = trust_verdict(trust, model_unfit)
        names = [station.name for station in plan.today.stations]
        rows = [vars(weak) | {"station": names[weak.station]} for weak in weaknesses]
        return TrustRow.model_validate(
            {"verdict": verdict, "error": trust.error, "weaknesses": rows}
        )


class QueueRow(Record):
    """The calls for one `vehicle` type that are `background` work, or those that are not.

    `vehicle` is null if there is one type, and `otherwise` is any second choice. `utilisation`, on
    shift, and `hours_none_free`, a year, are the vehicle type's, and null if the plan has none.
    In `hours_none_on_duty` of those hours, no unit of the type is on duty.
    """

    vehicle: str | None
    background: bool
    overloaded: bool
    share_waiting: float
    mean_wait: float | None
    share_lost: float
    utilisation: float | None
    hours_none_free: float | None
    otherwise: str | None = None
    hours_none_on_duty: float = 0.0

    @property
    def key(self) -> tuple[str | None, bool, str | None]:
        """What is the same for the same calls under any plan."""
        return self.vehicle, self.background, self.otherwise

    @staticmethod
    def of(queue: Queue, vehicles: Sequence[str]) -> "QueueRow":
        own = {
            "vehicle": vehicles[queue.vehicle] if len(vehicles) > 1 else None,
            "overloaded": queue.overloaded,
            "mean_wait": None if queue.overloaded else queue.mean_wait,
            "otherwise": vehicles[queue.otherwise] if queue.otherwise >= 0 else None,
            "utilisation": None if isnan(queue.utilisation) else queue.utilisation,
            "hours_none_free": None if isnan(queue.none_free) else _HOURS_A_YEAR * queue.none_free,
            "hours_none_on_duty": _HOURS_A_YEAR * queue.none_on_duty
            if queue.none_on_duty > 0
            else 0,
        }
        return QueueRow.model_validate(queue._asdict() | own)


class PlanFigures(Record):
    """A plan's means over simulated years. Those of an `overloaded` plan are null.

    If units are posted, their moves and the `move_km` of those are for each 24 hours on duty.
    `share_outside` of the calls are left to other services' units. `queues` cover all the work.
    """

    stations: tuple[StationRow, ...]
    overloaded: bool
    median: float | None
    mean: float | None
    within_standard: float | None
    share_waiting: float | None
    mean_wait: float | None
    utilisation: float
    busy_fraction: tuple[float, ...]
    share_lost: float = 0.0
    share_outside: float = 0.0
    moves_a_day: float | None = None
    move_km_a_day: float | None = None
    queues: tuple[QueueRow, ...] = ()

    @staticmethod
    def of(plan: Plan, means: Means, posted: bool) -> "PlanFigures":
        busy = tuple(means.busy_fraction[station.number] for station in plan.open_stations)
        vehicles = [column.removeprefix("units_") for column in plan.today.unit_columns]
        queues = [QueueRow.of(queue, vehicles) for queue in means.queues]
        own = {"stations": _station_rows(plan), "busy_fraction": busy, "queues": queues}
        unposted = {} if posted else {"moves_a_day": None, "move_km_a_day": None}
        return PlanFigures.model_validate(vars(means) | own | unposted)


class PlanResult(PlanFigures):
    """A plan's figures, and their paired changes from today's, with 95% intervals.

    A `_ci` covers the noise of the simulation, and a `_range` the real change. Every range of a
    plan that was searched for allows for selection bias, and `optimism` is that bias in its
    objective. `bias_of_means` is what to add to other figures to take it off.

    `extra_cost` is yearly, and beyond today's. A plan with a better objective than the
    recommended one says why it was `passed_over`.
    """

    changes: tuple[ChangeRow, ...]
    p90: float | None
    p90_ci: Interval | None
    change: float | None
    change_ci: Interval | None
    change_range: Interval | None = None
    objective: float | None
    objective_ci: Interval | None
    objective_change: float | None
    objective_change_ci: Interval | None
    objective_change_range: Interval | None = None
    optimism: float = 0.0
    bias_of_means: dict[str, float] = Field(default_factory=dict)
    survivors: float | None
    survivors_ci: Interval | None
    survivors_change: float | None
    survivors_change_ci: Interval | None
    survivors_change_range: Interval | None = None
    calls_per_year: float
    groups: dict[str, tuple[GroupRow, ...]]
    standards: tuple[StandardRow, ...]
    targets: tuple[TargetRow, ...] = ()
    extra_cost: float | None = None
    new_posting: bool = False
    trust: TrustRow | None = None
    passed_over: PassedOver | None = None

    @property
    def differs(self) -> bool:
        """Whether the plan is other than today's, in its stations or by posting its units."""
        return bool(self.changes or self.new_posting)

    @property
    def objective_range(self) -> Interval | None:
        """The range of the objective's change; in results stored without one, its interval."""
        return self.objective_change_range or self.objective_change_ci


def score_fields(score: Score) -> dict[str, Any]:
    """The fields of a `PlanResult` that come from its estimates."""

    def flat(name: str, figure: Estimate, prefix: str) -> dict[str, Any]:
        return {
            name: figure.value,
            f"{name}_ci": figure.interval,
            f"{name}_range": figure.range,
            f"{prefix}change": figure.change,
            f"{prefix}change_ci": figure.change_interval,
            f"{prefix}change_range": figure.change_range,
        }

    def standard(row: StandardScore) -> dict[str, Any]:
        cells = vars(row) | {"priority": row.name, "bias": row.figure.bias}
        none = flat("share", Estimate(), "")
        return cells | none | flat("mean" if row.target is None else "share", row.figure, "")

    # Each record takes those of the keys that it has.
    return {
        **flat("p90", score.p90, ""),
        **flat("objective", score.objective, "objective_"),
        **flat("survivors", score.survivors, "survivors_"),
        "optimism": score.selection_bias,
        "bias_of_means": score.bias_of_means,
        "calls_per_year": score.calls_per_year,
        "groups": {
            grouping: [
                {"name": name, **flat("p90", group.p90, ""), **flat("mean", group.mean, "mean_")}
                for name, group in groups.items()
                if group.p90.value is not None
            ]
            for grouping, groups in score.groups.items()
        },
        "standards": [*map(standard, score.standards)],
        "targets": [*map(standard, score.targets)],
    }


def _station_rows(plan: Plan) -> tuple[StationRow, ...]:
    """A plan's open stations, as the results list them."""
    names = {station.number: station.name for station in plan.today.stations}
    rows = []
    for station, row in zip(plan.open_stations, plan.rows(), strict=True):
        was = names.get(station.number, station.name)
        rows.append(StationRow.model_validate(row if was == station.name else row | {"was": was}))
    return tuple(rows)


def change_row(
    change: Change, vehicles: Sequence[str], near: tuple[str, ...] = (), shifts: bool = False
) -> ChangeRow:
    """A change as the results list it, with only the keys that its kind has.

    In a service with `shifts`, the hours of every unit are given.
    """
    before, after = change.before, change.after

    def units(has: Station | None, lacks: Station | None) -> list[UnitRow]:
        own, other = (Counter(station.duties if station else ()) for station in (has, lacks))
        named = [unit for unit in (has.named if has else ()) if not (lacks and unit in lacks.named)]
        rows = []
        for duty, number in (own - other).items():
            ids = [name for name, its in named if its == duty]
            for name in [*ids, *[None] * number][:number]:
                cells = {
                    "vehicle": vehicles[duty.vehicle] if len(vehicles) > 1 else None,
                    "hours": hours_text(duty.hours) if shifts or duty.hours != ALWAYS else None,
                }
                rows.append(UnitRow.model_validate(cells | ({"id": name} if name else {})))
        return rows

    row: dict[str, object] = {"kind": change.kind, "units": 0, "site": None}
    if after:
        row |= {"station": after.name, "units": after.units}
    if after and change.kind != "staff":
        row |= {"to": after.degrees, "site": after.site} | ({"near": near} if near else {})
    if before:
        row |= {"station": before.name, "from": before.degrees, "units_before": before.units}
    if change.kind == "move":
        row |= {"km": change.km, "direction": change.direction}
    for key, station in (("vehicles", after), ("vehicles_before", before)):
        if station and len(vehicles) > 1:
            row[key] = dict(zip(vehicles, station.by_vehicle, strict=True))
    if change.new_turnout is not None:
        row["turnout"] = change.new_turnout
    if after:
        row |= {
            key: found
            for key, found in (("gains", units(after, before)), ("loses", units(before, after)))
            if found
        }
    return ChangeRow.model_validate(row)
