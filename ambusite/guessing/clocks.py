"""The columns of an export that hold its calls' times, judged by their values together."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ambusite.readers.durations import steadiness
from ambusite.readers.headings import says, words_of
from ambusite.readers.tables import Table
from ambusite.readers.timeline import to_local
from ambusite.readers.times import Stamps, read_stamps
from sim.arrays import Floats
from sim.errors import InputError
from sim.model.calendar import DAY

# Columns that may look like a call's times, and are something else.
NOT_EVENTS = (
    r"modif|updat|export|extract|\bload|upload|insert|\bedit|refresh|publish|as of|birth|\bdob\b|"
    r"onset|symptom|known well|target|\bdue\b|deadline|expected|estimat|\beta\b|schedul|cancel|"
    r"shift|watch|\bgoal|standard"
)
_PARTS = {
    "year": r"year|yr|yyyy",
    "month": r"month|mon|mth",
    "day": r"day of month|day|dd|dom",
    "hour": r"hour|hr|hh",
    "minute": r"minute|min",
    "second": r"second|sec|ss",
}
_IN_STEP = 0.6
_ONE_CALL_MINUTES = 180


@dataclass(frozen=True)
class Column:
    """A column of dates or times. `lag` is its usual minutes after the others' reference."""

    heading: str
    day: Floats
    minute: Floats
    bare: bool
    lag: float = 0.0

    @property
    def filled(self) -> float:
        return float(np.isfinite(self.minute).mean())

    @property
    def dated(self) -> bool:
        return bool(np.isfinite(self.day).any())

    def since(self, other: "Column") -> Floats:
        """The minutes from another column's time to this one's; without dates, the shorter way."""
        if self.dated and other.dated:
            return np.asarray((self.day - other.day) * DAY + self.minute - other.minute)
        return np.asarray((self.minute - other.minute + DAY / 2) % DAY - DAY / 2)


def time_columns(
    table: Table, headings: Sequence[str], zone: str | None
) -> tuple[list[Column], dict[str, str]]:
    """The columns, whole or in parts, that read as dates or times; and why others do not."""
    columns, refusals = [], {}
    for heading in (*headings, *_templates(headings)):
        if says(heading, NOT_EVENTS):
            continue
        try:
            stamps = _stamps(table, heading, zone)
        except InputError as error:
            refusals[heading] = str(error)
            continue
        day, minute = stamps.day, stamps.minute
        offset = np.where(np.isnan(stamps.offset) & says(heading, r"\butc\b"), 0, stamps.offset)
        if zone and (aware := np.isfinite(day + minute + offset)).any():
            local = to_local(day * DAY + minute - offset, ZoneInfo(zone))
            day, minute = np.where(aware, local // DAY, day), np.where(aware, local % DAY, minute)
        if not np.nansum(minute):
            minute = np.full(len(day), np.nan)
        if np.isfinite(np.fmin(day, minute)).any():
            bare = not table.text(heading).str.contains(r"[^\d.,]").any()
            columns.append(Column(heading, day, minute, bare))
    return columns, refusals


def timeline(columns: Sequence[Column], likely: str) -> list[Column]:
    """The largest set of columns that keep step with each other, in the order of their times.

    The times of one call lie close together and, from call to call, go round the clock. Codes,
    counts and durations do neither. Full stamps weigh more than bare numbers, and so does a heading
    that matches the pattern `likely`. Beside bare times of day, a stamp must have their date.
    """
    timed = [c for c in columns if c.filled and (c.dated or steadiness(c.minute) < 0.8)]
    timed = [c for c in timed if steadiness(c.minute) < 0.99 or np.isfinite(c.minute).sum() < 20]

    def group(reference: Column) -> list[Column]:
        steps = ((column, column.since(reference)) for column in timed)
        found = [replace(c, lag=_usual(step)) for c, step in steps if steadiness(step) > _IN_STEP]
        return sorted(found, key=lambda column: column.lag)

    def weight(column: Column) -> float:
        kind = 1 if column.dated else 0.3 if column.bare else 0.8
        close = abs(column.lag) < _ONE_CALL_MINUTES
        return column.filled * (kind + says(column.heading, likely) / 2) * (1 if close else 0.1)

    fullest_first = sorted(timed, key=lambda column: -column.filled)
    line = max(map(group, fullest_first), key=lambda g: sum(map(weight, g)), default=[])
    clocks, dates = [c for c in line if not c.dated], [c for c in columns if not c.filled]
    if len(clocks) > 1 and (date := date_for(clocks[0], dates)) and np.nanstd(date.day):
        return [
            c
            for c in line
            if not c.dated or (c.day == date.day).sum() > np.isfinite(c.day).sum() / 2
        ]
    return line


def date_for(start: Column, columns: Sequence[Column]) -> Column | None:
    """The date of a column of clock readings. An export's own date has few values, and a date
    that belongs to the calls puts the rows in order."""
    own = set(words_of(start.heading).split())

    def merit(column: Column) -> tuple[Any, ...]:
        days = column.day[np.isfinite(column.day)]
        steps = np.diff(column.day * DAY + start.minute)
        steps = steps[np.isfinite(steps) & (steps != 0)]
        return (
            len(days) > 0.5 * np.isfinite(start.minute).sum() and np.ptp(days) < 30 * 365,
            len(np.unique(days)) > 1,
            len(steps) > 0 and abs(np.sign(steps).mean()) > 0.98,
            len(own & set(words_of(column.heading).split())),
            says(column.heading, r"call|incident|alarm|receiv|event|^date$|year"),
            len(np.unique(days)),
        )

    dated = [c for c in columns if c.dated and (not c.bare or says(c.heading, "date|day|dt"))]
    return max(dated, key=merit, default=None)


def _usual(minutes: Floats) -> float:
    return float(np.median(minutes[np.isfinite(minutes)]))


def _stamps(table: Table, heading: str, zone: str | None) -> Stamps:
    """A doubt about the order of day and month is left for the study file to settle."""
    try:
        return read_stamps(table, heading, None, zone=zone)
    except InputError as error:
        if "date_order" not in str(error):
            raise
        return read_stamps(table, heading, "mdy", zone=zone)


def _templates(headings: Sequence[str]) -> Iterator[str]:
    """Dates and times that are split over columns, such as `call_year` and `call_month`."""
    events: dict[str, dict[str, str]] = defaultdict(dict)
    for heading in headings:
        for part, words in _PARTS.items():
            found = re.fullmatch(rf"(.*?) ?\b(?:{words})\b ?(.*)", words_of(heading))
            if found and not {"{", "}"} & set(heading):
                events[" ".join(found.groups())].setdefault(part, f"{{{heading}}}")
    for parts in events.values():
        date = [parts[part] for part in ("year", "month", "day") if part in parts]
        clock = [parts[part] for part in ("hour", "minute", "second") if part in parts]
        whole = ["-".join(date)] * (len(date) == 3)
        whole += [":".join(clock)] * ({"hour", "minute"} <= set(parts))
        if whole:
            yield " ".join(whole)
