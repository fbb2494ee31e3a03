"""The tables that describe how a service operates. All are optional."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from ambusite.study.base import Count, File, Minutes, Positive, Section, Share, StationSource, Texts
from ambusite.study.delays import Delay
from ambusite.typed import read_clock, read_spell

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

_Name = Annotated[str, Field(min_length=1)]
_Mean = Annotated[Minutes, Field(gt=0)]


def _hour(value: object) -> object:
    hour = read_clock(value) if isinstance(value, str) else value
    return int(hour) if isinstance(hour, float) and hour.is_integer() else hour


def _spell(value: object) -> object:
    return read_spell(value) if isinstance(value, str) else value


_Hour = Annotated[int | float, BeforeValidator(_hour), Field(ge=0, le=24, multiple_of=0.25)]


class Timing(Section):
    """Stated delays and speeds, which replace fitted ones."""

    name: _Name
    values: Texts = ()
    speed: Positive | None = None
    handling: Delay | None = None
    turnout: Delay | None = None
    scene: Delay | None = None


class PriorityTable(Timing):
    """One of the [[priorities]]."""

    where: dict[str, Texts] = Field(default_factory=dict)
    background: bool = False
    share: Annotated[Share, Field(gt=0)] | None = None
    vehicles: Texts = ()
    standard: _Mean | None = None
    target: Share = 0.9
    divert: Minutes | None = None
    reserve: Annotated[Count, Field(le=1000)] = 0
    patience: Minutes | None = None


class VehicleTable(Timing):
    """One of the [[vehicles]]."""

    transports: bool = True
    stand_down: bool = False
    like: str | None = None


class ShiftTable(Section):
    """One of the [[shifts]]."""

    units: Count
    station: Texts = ()
    vehicle: str | None = None
    days: Texts = DAYS
    hours: Annotated[tuple[_Hour, _Hour], BeforeValidator(_spell)] = (0, 24)

    @field_validator("days")
    @classmethod
    def _known_days(cls, days: tuple[str, ...]) -> tuple[str, ...]:
        short = tuple(day.lower()[:3] for day in days)
        if not set(short) <= set(DAYS) or any("-" in day for day in days):
            raise ValueError('is not a list of days such as ["Sat", "Sun"]')
        return short


class OutsideTable(Section):
    """One of the [[outside]] posts, whose units belong to another service."""

    name: _Name
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]
    units: Annotated[Count, Field(ge=1, le=100)] = 1
    vehicle: str | None = None
    unit_ids: Texts = ()
    turnout: Minutes | None = None
    last_resort: bool = False


class HospitalTable(Section):
    """The [hospitals] table."""

    file: File | None = None
    crs: str | None = None
    encoding: str | None = None
    layer: str | None = None
    choice: Literal["nearest", "shares"] = "nearest"
    share: Share | None = None
    on_scene: Delay | None = None
    transport: Delay | None = None
    handover: Delay | None = None
    slowdown: Positive = 1.3


class OperationsTable(Section):
    """The [operations] table."""

    fit_shifts: bool = False
    fit_turnout: bool = False
    demand_by_time: bool = False
    dispatch: Literal["nearest", "districts", "usual_station"] = "nearest"
    mutual_aid: Minutes | None = None


class PostingTable(Section):
    """The [posting] table."""

    policy: Literal["compliance_table", "priority_list", "dmexclp"] = "compliance_table"
    file: File | None = None
    posts: StationSource | None = None
    vehicle: str | None = None
    most_moves: Count | None = None
    longest_move: Minutes | None = None
    least_gain_percent: Annotated[float, Field(ge=0, le=100)] = 0.0
    in_log: bool = False
