"""The [calls] table."""

from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ambusite.study.base import File, Minutes, PlaceColumns, Section, Texts, as_list

Event = Literal["received", "assigned", "enroute", "on_scene", "left_scene", "at_hospital", "clear"]
EVENTS: tuple[str, ...] = get_args(Event)


def is_time_zone(name: str) -> bool:
    """Whether the time zone database has this name."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


class Columns(PlaceColumns):
    """The [calls.columns] table."""

    incident: str | None = None
    unit: str | None = None
    priority: str | None = None
    vehicle: str | None = None
    hospital: str | None = None
    lat: str | None = None
    lon: str | None = None
    x: str | None = None
    y: str | None = None
    location: str | None = None
    zone: str | None = None
    date: str | None = None
    received: str | None = None
    assigned: str | None = None
    enroute: str | None = None
    on_scene: Annotated[str, Field(min_length=1)]
    left_scene: str | None = None
    at_hospital: str | None = None
    clear: str | None = None

    @model_validator(mode="after")
    def _has_start(self) -> Self:
        if not (self.received or self.assigned or self.enroute):
            raise ValueError("needs received, or for a log that starts at dispatch, assigned")
        return self

    @property
    def start(self) -> str:
        """The event at which the response time starts."""
        return next(iter(self.times))

    @property
    def times(self) -> dict[str, str]:
        """The column of each event that has one, in the order in which the events happen."""
        return {event: getattr(self, event) for event in EVENTS if getattr(self, event)}


class Assumed(Section):
    """Mean minutes for the parts of a call that the log does not time."""

    handling: Minutes = 1.5
    turnout: Minutes = 1.5
    scene: Annotated[Minutes, Field(gt=0)] = 45.0


class DurationColumn(Section):
    """One of [calls.durations]."""

    unit: Literal["milliseconds", "seconds", "minutes", "hours"] | None = None
    since: Event | None = None


class Join(Section):
    """The [calls.join] table."""

    file: File
    incident: str | None = None
    encoding: str | None = None
    layer: str | None = None


class CallsTable(Section):
    """The [calls] table."""

    file: Annotated[tuple[File, ...], BeforeValidator(as_list), Field(min_length=1)]
    encoding: str | None = None
    timezone: str | None = None
    utc: Texts = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | dict[str, str] | None = None
    crs: str | None = None
    keep: dict[str, Texts] = Field(default_factory=dict)
    drop: dict[str, Texts] = Field(default_factory=dict)
    layer: str | None = None
    join: Join | None = None
    durations: dict[Event, DurationColumn] = Field(default_factory=dict)
    keep_suspect: bool = False
    assume: Assumed = Assumed()
    columns: Columns

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_time_zone(name):
            raise ValueError('is not a time zone such as "America/Chicago"')
        return name

    @model_validator(mode="after")
    def _named_columns(self) -> Self:
        if self.join and not self.columns.incident:
            raise ValueError("needs [calls.columns] incident for [calls.join]")
        for event, duration in self.durations.items():
            for needed in filter(None, (event, duration.since)):
                if needed not in self.columns.times:
                    raise ValueError(f"needs [calls.columns] {needed} for [calls.durations]")
            if duration.since and EVENTS.index(duration.since) >= EVENTS.index(event):
                raise ValueError(
                    f"cannot count {event} since {duration.since}, which is no earlier"
                )
        return self

    def format_of(self, column: str) -> str | None:
        formats = self.time_format
        return formats.get(column) if isinstance(formats, dict) else formats
