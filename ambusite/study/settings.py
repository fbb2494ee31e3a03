"""The keys of a study file, with their defaults. `docs/study-file.md` explains each."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ambusite.study.base import (
    AreaSource,
    Count,
    File,
    Positive,
    Section,
    Share,
    Source,
    StationSource,
    as_list,
)
from ambusite.study.calls import CallsTable
from ambusite.study.delays import Delay, DelayOrNothing, DelayTable
from ambusite.study.operations import (
    HospitalTable,
    OperationsTable,
    OutsideTable,
    PostingTable,
    PriorityTable,
    ShiftTable,
    VehicleTable,
)
from ambusite.study.questions import (
    CostsTable,
    PlanTable,
    ScenarioTable,
    StandardTable,
    TargetTable,
)
from sim.calibration.model_selection import Addition
from sim.model.operations import MOST_TYPES

FORMAT = 1
_ADDRESS = r"^https?://([A-Za-z0-9._-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?(/[A-Za-z0-9._~/-]*)?$"
MOST_CALLS_A_YEAR = 5_000_000


class DemandPoints(Source):
    """The [demand] table."""

    calls_per_year: Annotated[float, Field(ge=50, le=MOST_CALLS_A_YEAR)] | None = None


class ZoneSource(AreaSource):
    """The [zones] table."""

    population: File | None = None


class ModelChoice(Section):
    """The [model] table."""

    preset: Literal["st-louis-county-2", "st-louis-county-5", "st-louis-county-12"] | None = None
    file: File | None = None
    handling: DelayOrNothing | None = None
    turnout: DelayOrNothing | None = None
    scene: Delay | None = None
    travel_noise: Annotated[float, Field(ge=0, le=2)] | None = None
    ignore: Annotated[tuple[Literal[Addition, "all"], ...], BeforeValidator(as_list)] = ()
    distributions: Literal["auto", "gamma", "empirical"] = "auto"
    travel_filter: Annotated[float, Field(gt=1)] | None = None

    @property
    def source(self) -> str | None:
        """The name of the model that stands in for a log."""
        stated = "the study file" * bool(self.stated)
        return (
            " and ".join(filter(None, [self.file.name if self.file else self.preset, stated]))
            or None
        )

    @property
    def stated(self) -> list[str]:
        """The keys that state a part of the model."""
        keys = "handling", "turnout", "scene", "travel_noise"
        return [key for key in keys if getattr(self, key) is not None]


class RoadsTable(Section):
    """The [roads] table."""

    file: File
    crs: str | None = None
    layer: str | None = None
    speed: str | None = None
    speed_unit: Literal["kmh", "mph"] | None = None
    oneway: str | None = None
    default_kmh: Positive = 40.0
    off_road_kmh: Positive = 20.0


class Travel(Section):
    """The [travel] table."""

    matrix: File | None = None
    osrm: (
        Annotated[
            str,
            Field(pattern=_ADDRESS),
        ]
        | None
    ) = None
    profile: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")] = "driving"
    batch: Annotated[Count, Field(ge=1, le=1000)] = 100
    off_road_kmh: Positive = 20.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.matrix is None) == (self.osrm is None):
            raise ValueError("needs either matrix or osrm")
        return self


class Survival(Section):
    """The [survival] table."""

    function: Literal["larsen", "valenzuela", "waalewijn", "de-maio"] = "valenzuela"
    cardiac_arrest_share: Annotated[Share, Field(gt=0)] = 0.01


class SearchTable(Section):
    """The [search] table."""

    swarm: Literal["spso-2007", "global-best", "local-best"] = "spso-2007"
    sampler: Literal["uniform", "weighted", "spaced", "wide"] | None = None
    spacing_km: Positive | None = None
    samples: Annotated[Count, Field(ge=50)] | None = None
    held_out: Annotated[float, Field(ge=0, le=0.5)] = 0.2
    growth: tuple[Annotated[float, Field(gt=0, le=10)], ...] = (1.1, 1.25, 1.5)


class BaselinesTable(Section):
    """The [baselines] table."""

    aggregation: Literal["scheme-c", "grid"] = "scheme-c"
    demand_points: Annotated[Count, Field(ge=1)] | None = None
    sites: Annotated[Count, Field(ge=1)] | None = None
    seconds: Positive | None = None


class Limits(Section):
    """The [limits] table."""

    sites: Annotated[Count, Field(ge=1)] = 2000
    demand_points: Annotated[Count, Field(ge=1)] = 5000
    memory_gb: Positive = 4.0


class ReportTable(Section):
    """The [report] table."""

    distance: Literal["km", "miles"] = "km"


class Study(Section):
    """The user's files and question. `load_study` makes one from a study file."""

    format: Literal[1]
    name: str = "Station study"
    calls: CallsTable | None = None
    demand: DemandPoints | None = None
    model: ModelChoice = ModelChoice()
    stations: StationSource | None = None
    roads: RoadsTable | None = None
    travel: Travel | None = None
    sites: StationSource | None = None
    zones: ZoneSource | None = None
    city: AreaSource | None = None
    districts: AreaSource | None = None
    priorities: Annotated[tuple[PriorityTable, ...], Field(max_length=20)] = ()
    vehicles: Annotated[tuple[VehicleTable, ...], Field(max_length=MOST_TYPES)] = ()
    shifts: tuple[ShiftTable, ...] = ()
    hospitals: HospitalTable | None = None
    operations: OperationsTable = OperationsTable()
    plan: PlanTable = PlanTable()
    survival: Survival = Survival()
    search: SearchTable = SearchTable()
    baselines: BaselinesTable = BaselinesTable()
    limits: Limits = Limits()
    report: ReportTable = ReportTable()
    target: TargetTable | None = None
    costs: CostsTable | None = None
    scenarios: Annotated[tuple[ScenarioTable, ...], Field(max_length=12)] = ()
    posting: PostingTable | None = None
    outside: Annotated[tuple[OutsideTable, ...], Field(max_length=100)] = ()
    standards: Annotated[tuple[StandardTable, ...], Field(max_length=60)] = ()

    @property
    def standard(self) -> float:
        """The minutes within which a call counts as reached in time."""
        return (self.target and self.target.minutes) or self.plan.standard

    @property
    def may_start_anew(self) -> bool:
        """Whether the question makes sense for a service that has no stations yet."""
        opens = self.plan.add or (self.target and self.target.new_stations)
        return bool(opens and not (self.calls or self.posting) and len(self.vehicles) < 2)

    @property
    def budget(self) -> float | None:
        return self.costs.budget if self.costs else None

    @property
    def vehicle_names(self) -> tuple[str, ...]:
        return tuple(vehicle.name for vehicle in self.vehicles)

    @property
    def todays_vehicles(self) -> tuple[VehicleTable, ...]:
        """The vehicle types that the service has. Any others come after them."""
        return tuple(vehicle for vehicle in self.vehicles if vehicle.like is None)

    @property
    def new_types(self) -> int:
        return len(self.vehicles) - len(self.todays_vehicles)

    def choices(self, priority: PriorityTable) -> list[list[str]]:
        """For each vehicle that a priority takes, its type and any second choice."""
        names = self.vehicle_names
        return [[text] if text in names else text.split(" or ") for text in priority.vehicles]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for broken, problem in (
            *self._needs(),
            *self._question(),
            *self._posting(),
            *self._names(),
            *self._tiers(),
            *self._standards(),
        ):
            if broken:
                raise ValueError(problem)
        return self

    def _needs(self) -> Iterator[tuple[object, str]]:
        """Keys that mean nothing without another."""
        calls, options, plan = self.calls, self.operations, self.plan
        columns = calls.columns.model_dump() if calls else {}
        shares = [kind.share for kind in self.priorities]
        yield from self._one_model()
        yield (
            not (self.stations or self.may_start_anew),
            "cannot be read, because stations is missing. A service that has none yet needs "
            "[demand] in place of a log, one vehicle type, and [plan] add or [target] new_stations",
        )
        yield (
            columns.get("zone") and not self.zones,
            f'gives its places as zones, in column "{columns.get("zone")}", and so needs a file of '
            "those zones' polygons or points as [zones] file",
        )
        yield self.zones and not columns.get("zone"), "needs [calls.columns] zone for [zones]"
        for key in ("fit_shifts", "fit_turnout"):
            yield (
                getattr(options, key) and not columns.get("unit"),
                f"needs [calls.columns] unit for [operations] {key}",
            )
        yield (
            options.dispatch == "usual_station" and not columns.get("unit"),
            'needs [calls.columns] unit for dispatch = "usual_station"',
        )
        yield (
            options.demand_by_time and not calls,
            "needs [calls] for demand_by_time; a demand file takes columns such as weight_morning",
        )
        yield (
            options.dispatch == "districts" and not self.districts,
            'needs [districts] for dispatch = "districts"',
        )
        yield (
            options.mutual_aid is not None and options.dispatch == "nearest",
            "needs dispatch by districts for mutual_aid",
        )
        yield (
            plan.district_limit is not None and not self.districts,
            "needs [districts] for [plan] district_limit",
        )
        for table, column, kinds in (
            ("priorities", "priority", self.priorities),
            ("vehicles", "vehicle", self.vehicles),
        ):
            by_value = any(kind.values for kind in kinds)
            yield (
                by_value and not columns.get(column),
                f"needs [calls.columns] {column} for the values of [[{table}]]",
            )
        stated = any(shares) or (len(shares) > 1 and not calls)
        yield (
            stated and abs(sum(s or 9 for s in shares) - 1) > 0.01,
            "needs a share for each of the [[priorities]], adding up to 1",
        )
        yield (
            shares and all(kind.background for kind in self.priorities),
            "needs a priority that is not background",
        )

    def _posting(self) -> Iterator[tuple[object, str]]:
        """What posting and standing down need, and what they cannot go with."""
        yield (
            len(self.vehicles) < 2 and any(vehicle.stand_down for vehicle in self.vehicles),
            "needs a second vehicle type for [[vehicles]] stand_down",
        )
        if not (posting := self.posting):
            return
        yield (
            posting.file and posting.policy == "dmexclp",
            'has [posting] file, but the policy "dmexclp" takes no table or list',
        )
        yield (
            len(self.vehicles) > 1 and not (posting.vehicle or self.plan.clock),
            "has several vehicle types, and so needs [posting] vehicle",
        )
        yield (
            self.operations.dispatch != "nearest",
            "cannot have [posting] with dispatch by district, since posted units have no district",
        )

    def _question(self) -> Iterator[tuple[object, str]]:
        """Keys of the question that contradict each other, or that need another."""
        plan, target = self.plan, self.target
        sizes = {"[plan] fleet": plan.fleet, "[plan] add_units": plan.add_units, "[target]": target}
        given = [key for key, value in sizes.items() if value]
        yield (
            len(given) > 1,
            f"has {' and '.join(given)}, and each of them sets the number of units",
        )
        yield (
            plan.shift_hours and not (plan.fleet or target or plan.add_units > 0 or self.budget),
            "needs units to add for [plan] shift_hours: set add_units, or a target or a budget",
        )
        for key, most, named in (
            ("move", plan.move, plan.must_move),
            ("close", plan.close or None, plan.must_close),
        ):
            yield (
                most is not None and most < len(set(named)),
                f"has [plan] {key} = {most}, which is fewer than the stations in must_{key}",
            )
        yield (
            target and plan.objective not in ("p90", "within_standard"),
            "has a [target], which is its objective, so it must not have [plan] objective",
        )
        each = target.each if target else None
        yield each == "district" and not self.districts, "needs [districts] for [target] each"
        yield each == "priority" and not self.priorities, "needs [[priorities]] for [target] each"
        names = [scenario.name for scenario in self.scenarios]
        yield len(set(names)) < len(names), "has two [[scenarios]] with one name"
        yield (
            plan.scenario is not None and plan.scenario not in names,
            f'has no scenario "{plan.scenario}" for [plan] scenario',
        )
        for scenario in self.scenarios:
            whose = f'for the scenario "{scenario.name}"'
            yield scenario.districts and not self.districts, f"needs [districts] {whose}"
            yield scenario.handover is not None and not self.hospitals, f"needs [hospitals] {whose}"
            yield (
                (scenario.bays or scenario.hospitals)
                and not (self.hospitals and self.hospitals.file),
                f"needs today's hospitals as [hospitals] file {whose}",
            )
            yield (
                scenario.hospitals and self.hospitals and self.hospitals.transport,
                f"must not state [hospitals] transport, since that is to change {whose}",
            )
            yield (
                scenario.closed_roads and (self.travel or not self.roads),
                f"needs [roads], and no [travel], to close roads {whose}",
            )

    def _one_model(self) -> Iterator[tuple[object, str]]:
        """The model comes from a log, or from a preset, a file or the study's own keys."""
        model, demand = self.model, self.demand
        if self.calls:
            yield (
                demand or model.preset or model.file,
                "has [calls], so it must not have [demand] or a [model] preset or file",
            )
            yield (
                model.stated,
                f"has [calls], so [model] {' and '.join(model.stated)} would be ignored. State "
                "delays under [[priorities]] or [[vehicles]] instead",
            )
            return
        yield (
            not (demand and model.source) or (model.preset and model.file),
            "needs either [calls], or [demand] with a [model]: a preset, a file, or stated delays",
        )
        missing = [key for key in ("handling", "turnout", "scene") if key not in model.stated]
        if demand and not (model.preset or model.file):
            yield missing, f"states its own model, and so needs [model] {' and '.join(missing)}"
            yield (
                not demand.calls_per_year,
                "states its own model, and so needs [demand] calls_per_year",
            )
        yield (
            isinstance(model.scene, DelayTable) and not model.scene.mean,
            "needs a mean above zero for [model] scene",
        )

    def _names(self) -> Iterator[tuple[object, str]]:
        """Keys that name a priority or a vehicle type."""
        priorities = [kind.name for kind in self.priorities]
        measured = [kind.name for kind in self.priorities if not kind.background]
        for table, names in (("priorities", priorities), ("vehicles", list(self.vehicle_names))):
            yield len(set(names)) < len(names), f"has two [[{table}]] with one name"
        for name in self.plan.priorities:
            yield name not in measured, f'has no measured priority "{name}" for [plan] priorities'
        sent = [
            name for kind in self.priorities for choice in self.choices(kind) for name in choice
        ]
        posted = self.posting.vehicle if self.posting else None
        for vehicle in (self.plan.clock, posted, *sent, *(shift.vehicle for shift in self.shifts)):
            yield (
                vehicle and vehicle not in self.vehicle_names,
                f'names the vehicle "{vehicle}", which is not in [[vehicles]]',
            )

    def _standards(self) -> Iterator[tuple[object, str]]:
        """What a standard names must exist, and the log must time its part."""
        measured = [kind.name for kind in self.priorities if not kind.background]
        ends = {
            "handling": ("received", "assigned"),
            "turnout": ("assigned", "enroute"),
            "travel": ("enroute",),
            "turnout and travel": ("assigned",),
        }
        for standard in self.standards:
            yield standard.district and not self.districts, "needs [districts] for [[standards]]"
            for name in standard.priority:
                yield name not in measured, f'has no measured priority "{name}" for [[standards]]'
            for name in standard.vehicle:
                yield name not in self.vehicle_names, f'has no vehicle "{name}" for [[standards]]'
            for event in ends.get(standard.part, ()):
                yield (
                    self.calls and event not in self.calls.columns.times,
                    f'needs [calls.columns] {event} for a standard on "{standard.part}"',
                )

    def _tiers(self) -> Iterator[tuple[object, str]]:
        """Second choices, and vehicle types that the service lacks today."""
        today = [vehicle.name for vehicle in self.todays_vehicles]
        new = [vehicle for vehicle in self.vehicles if vehicle.like is not None]
        sent = {kind.name: self.choices(kind) for kind in self.priorities if kind.vehicles}
        for name, choices in sent.items():
            types = [vehicle for choice in choices for vehicle in choice]
            yield (
                len(types) > len(choices)
                and (len(set(types)) < len(types) or max(map(len, choices)) > 2),
                f'must name each type once for the priority "{name}", with at most one "or" each',
            )
            yield (
                not set(types) & set(today),
                f'gives the priority "{name}" no vehicle that the service has today. Write it like '
                f'vehicles = ["{types[0]} or {"".join(today[:1])}"]',
            )
        posted = self.posting.vehicle if self.posting else None
        present = (
            self.plan.clock,
            posted,
            *(shift.vehicle for shift in self.shifts),
            *(post.vehicle for post in self.outside),
        )
        for vehicle in new:
            what = f'the new vehicle type "{vehicle.name}"'
            yield (
                vehicle.like not in today or vehicle in self.vehicles[: len(today)],
                f"must list {what} after today's [[vehicles]], and like must name one of those",
            )
            yield vehicle.values, f"has values for {what}, but like says that the log lacks it"
            yield (
                not any(vehicle.name in choice for choices in sent.values() for choice in choices),
                f"sends {what} to no call. Name it in the vehicles of one of the [[priorities]]",
            )
            yield (
                vehicle.name in present,
                f"names {what} in clock, posting, shifts or outside, which are for today's",
            )


Roads = RoadsTable  # Its name in version 0.1.
