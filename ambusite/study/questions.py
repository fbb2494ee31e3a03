"""The tables that ask a study's question."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ambusite.study.base import (
    Amount,
    AreaSource,
    Count,
    Minutes,
    Positive,
    Section,
    ShapeSource,
    Share,
    Source,
    Texts,
    as_file,
    as_list,
)
from optimize.decision import LEAST_GAIN
from sim.engines.standards import Part

_Money = Annotated[Amount, Field(ge=0, le=1e15)]
_Growth = Annotated[float, Field(gt=0, le=10)]


class PlanTable(Section):
    """The [plan] table."""

    move: Count | None = None
    add: Annotated[Count, Field(le=500)] = 0
    close: Count = 0
    keep: Texts = ()
    avoid: AreaSource | None = None
    new_units: Annotated[Count, Field(ge=1, le=100)] = 1
    fleet: Annotated[Count, Field(ge=1, le=5000)] | None = None
    capacity: Annotated[Count, Field(ge=1)] | None = None
    objective: str = "p90"
    priorities: Texts = ()
    clock: str | None = None
    standard: Annotated[Minutes, Field(gt=0)] = 9.0
    district_limit: Minutes | None = None
    least_gain_percent: Annotated[float, Field(ge=0, le=100)] = 100 * LEAST_GAIN
    add_units: Annotated[int, Field(ge=-1000, le=1000, strict=True)] = 0
    shift_hours: Annotated[Count, Field(ge=1, le=24)] | None = None
    change_hours: bool = False
    must_move: Texts = ()
    must_close: Texts = ()
    scenario: str | None = None

    @field_validator("objective")
    @classmethod
    def _known_objective(cls, name: str) -> str:
        if not re.fullmatch(r"p[1-9]\d?(\.\d+)?|mean|within_standard|survivors", name):
            raise ValueError(
                'is not "mean", "within_standard", "survivors" or a percentile like "p90"'
            )
        return name


class TargetTable(Section):
    """The [target] table."""

    minutes: Annotated[Minutes, Field(gt=0)] | None = None
    share: Annotated[Share, Field(gt=0, lt=1)] = 0.9
    new_stations: Annotated[Count, Field(le=100)] = 0
    each: Literal["district", "priority"] | None = None


class StandardTable(Section):
    """One of the [[standards]]."""

    name: Annotated[str, Field(min_length=1)] | None = None
    minutes: Annotated[Minutes, Field(gt=0)] | None = None
    share: Annotated[Share, Field(gt=0, lt=1)] = 0.9
    mean: Annotated[Minutes, Field(gt=0)] | None = None
    district: Texts = ()
    priority: Texts = ()
    vehicle: Texts = ()
    part: Part = "response"

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if bool(self.minutes) == bool(self.mean) or {"mean", "share"} <= self.model_fields_set:
            raise ValueError("needs either minutes, with a share of calls, or else a mean")
        return self


class RosterTable(Section):
    """The [roster] table."""

    shift_hours: Annotated[
        tuple[Annotated[Count, Field(ge=1, le=24)], ...],
        BeforeValidator(as_list),
        Field(min_length=1),
    ] = (12,)
    unit_hours: Annotated[Amount, Field(gt=0, le=168 * 5000)] | None = None
    most_busy: Annotated[Share, Field(gt=0)] | None = None
    keep: Texts = ()
    most_changes: Count | None = None


class CostsTable(Section):
    """The [costs] table."""

    unit_hour: _Money = 0.0
    station: _Money = 0.0
    move: _Money = 0.0
    budget: Annotated[Amount, Field(ge=-1e15, le=1e15)] | None = None
    worth: Annotated[_Money, Field(gt=0)] | None = None
    currency: Annotated[str, Field(max_length=8)] = ""


class DevelopmentTable(Section):
    """One of a scenario's [[scenarios.developments]]."""

    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]
    calls_per_year: Annotated[float, Field(gt=0, le=1_000_000)]
    radius_km: Annotated[Positive, Field(le=20)] = 0.5


class ScenarioTable(Section):
    """One of the [[scenarios]]."""

    name: Annotated[str, Field(min_length=1)]
    growth: _Growth = 1.0
    districts: dict[str, _Growth] = Field(default_factory=dict)
    developments: tuple[DevelopmentTable, ...] = ()
    handling: Minutes | None = None
    handover: Minutes | None = None
    bays: Annotated[Count, Field(ge=1, le=1000)] | None = None
    turnout: Minutes | None = None
    scene: Annotated[Minutes, Field(gt=0)] | None = None
    closed_roads: Annotated[ShapeSource | None, BeforeValidator(as_file)] = None
    hospitals: Annotated[Source | None, BeforeValidator(as_file)] = None
