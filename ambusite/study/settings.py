"""The keys of a study file, with their defaults. `docs/study-file.md` explains each."""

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
from ambusite.study.consistency import first_problem
from ambusite.study.delays import Delay, DelayOrNothing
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
    RosterTable,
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
    roster: RosterTable | None = None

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
    def narrow(self) -> bool:
        """Whether the question is one under which no station moves unless it says so."""
        plan = self.plan
        named = plan.must_close or plan.must_move
        return bool(self.target or plan.add_units or plan.change_hours or named)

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
        if problem := first_problem(self):
            raise ValueError(problem)
        return self


Roads = RoadsTable  # Its name in version 0.1.
