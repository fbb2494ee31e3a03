"""A week's roster in the results."""

from ambusite.results.base import Record


class ShiftRow(Record):
    """One crew's shift on some `days`, and the share of it that is spent on jobs.

    A `unit` is one of today's by its id, or else is numbered within its station. A `kept` one was
    not to change.
    """

    station: str
    unit: str
    days: str
    start: str
    end: str
    hours_a_week: float
    busy: float
    kept: bool


class WeekRow(Record):
    """A roster's `unit_hours` a week, its `vehicles`, its units `on_duty` in each hour from Monday
    0:00, and how busy its `busiest` shift is."""

    unit_hours: float
    vehicles: int
    on_duty: tuple[int, ...]
    busiest: float | None


class CoverRow(Record):
    """A station's unit-hours a week, and the hours in which it has a unit `more` or `fewer` on duty
    than today. Those are listed again for each further unit. In `hours_emptied` a week it has no
    unit, and has one today."""

    station: str
    hours_before: float
    hours: float
    hours_emptied: float
    more: tuple[str, ...]
    fewer: tuple[str, ...]


class RosterResult(Record):
    """The recommended plan's `shifts`, of which so many are `changed` from today's.

    `cover` has the stations that it changes, and `best_cover` those of the best roster found.
    `vehicle` is null if there is one type. In each hour of the week, so many units are busy on
    average on `calls` and on `background` work.
    """

    vehicle: str | None
    shift_hours: tuple[int, ...]
    weekends_apart: bool
    most_busy: float | None
    changed: int
    today: WeekRow
    recommended: WeekRow
    cover: tuple[CoverRow, ...]
    best_cover: tuple[CoverRow, ...]
    shifts: tuple[ShiftRow, ...]
    calls: tuple[float, ...]
    background: tuple[float, ...]
