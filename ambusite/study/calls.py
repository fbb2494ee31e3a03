"""The [calls] table."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ambusite.study.base import File, Minutes, Section, Texts, as_list

EVENTS = ("received", "assigned", "enroute", "on_scene", "left_scene", "at_hospital", "clear")


class Columns(Section):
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
    date: str | None = None
    received: Annotated[str, Field(min_length=1)]
    assigned: str | None = None
    enroute: str | None = None
    on_scene: Annotated[str, Field(min_length=1)]
    left_scene: str | None = None
    at_hospital: str | None = None
    clear: str | None = None

    @model_validator(mode="after")
    def _one_kind_of_place(self) -> Self:
        given = {key for key in ("lat", "lon", "x", "y", "location") if getattr(self, key)}
        if given not in ({"lat", "lon"}, {"x", "y"}, {"location"}, set()):
            raise ValueError("needs lat and lon, or x and y, or location")
        return self

    @property
    def times(self) -> dict[str, str]:
        """The column of each event that has one, in the order in which the events happen."""
        return {event: getattr(self, event) for event in EVENTS if getattr(self, event)}


class Assumed(Section):
    """Mean minutes for the parts of a call that the log does not time."""

    handling: Minutes = 1.5
    turnout: Minutes = 1.5
    scene: Annotated[Minutes, Field(gt=0)] = 45.0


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
    keep_suspect: bool = False
    assume: Assumed = Assumed()
    columns: Columns

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if name is None else name)
        except (KeyError, ValueError, OSError):
            raise ValueError('is not a time zone such as "America/Chicago"') from None
        return name

    def format_of(self, column: str) -> str | None:
        formats = self.time_format
        return formats.get(column) if isinstance(formats, dict) else formats
