"""The columns of an export that hold its calls' times, judged by their values together."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ambusite.phrases import count
from ambusite.readers.durations import steadiness
from ambusite.readers.headings import named, says, words_of
from ambusite.readers.plausibility import (
    EARLIEST_LOG,
    IDENTIFIER,
    IN_UTC,
    LABEL_MINUTES,
    grain_of,
    has_rhythm,
    is_copy,
)
from ambusite.readers.shift_dates import SHIFT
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
    r"shift|watch|\bgoal|standard|\b(avg|average|mean|median|p\d\d)\b|percentile"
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
_SAME_CLOCK_MINUTES, _ONE_JOB_MINUTES = 25, 50
_ONE_CALL_MINUTES = 180


@dataclass(frozen=True, eq=False)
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

    @cached_property
    def grain(self) -> float:
        return grain_of(self.minute)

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
            if table.text(heading).str.contains(r"\d[:/h-]\w|^\d{6}").mean() > 0.3:
                refusals[heading] = str(error)
            continue
        day, minute = stamps.day, stamps.minute
        offset = np.where(np.isnan(stamps.offset) & says(heading, IN_UTC), 0, stamps.offset)
        if zone and (aware := np.isfinite(day + minute + offset)).any():
            local = to_local(day * DAY + minute - offset, ZoneInfo(zone))
            day, minute = np.where(aware, local // DAY, day), np.where(aware, local % DAY, minute)
        if not np.nansum(minute):
            minute = np.full(len(day), np.nan)
        if np.isfinite(np.fmin(day, minute)).any():
            bare = not table.text(heading).str.contains(r"[^\d.,]").any()
            column = Column(heading, day, minute, bare)
            columns += [] if bare and _is_identifier(column) else [column]
    return columns, refusals


def timeline(columns: Sequence[Column], likely: str) -> list[Column]:
    """The largest set of columns that keep step with each other, in the order of their times.

    The times of one call lie close together and, from call to call, go round the clock. Codes,
    counts and durations do neither. Full stamps weigh more than bare numbers, and so does a heading
    that matches the pattern `likely`. Beside bare times of day, a stamp must have their date.
    """
    timed = [c for c in columns if c.filled]
    timed = [c for c in timed if steadiness(c.minute) < 0.99 or np.isfinite(c.minute).sum() < 20]
    timed = [c for c in timed if c.dated or steadiness(c.minute) < 0.8 or _tracked(c, timed)]

    def group(reference: Column) -> list[Column]:
        steps = ((column, column.since(reference)) for column in timed)
        found = [replace(c, lag=_usual(step)) for c, step in steps if steadiness(step) > _IN_STEP]
        if not reference.dated and (dated := [column for column in found if column.dated]):
            # A time of day does not show that two stamps are days apart.
            middle = sorted(dated, key=lambda c: _usual(c.since(dated[0])))[len(dated) // 2]
            found = [
                replace(c, lag=middle.lag + _usual(c.since(middle))) if c.dated else c
                for c in found
            ]
        return sorted(found, key=lambda column: column.lag)

    def weight(column: Column) -> float:
        kind = (0.7 if column.bare else 1) if column.dated else 0.3 if column.bare else 0.8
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


def _is_identifier(column: Column) -> bool:
    """Whether numbers that could be dates and times are ids. Times have a daily rhythm."""
    if not (column.dated and column.filled):
        return False
    rhythm, days = has_rhythm(column.minute), column.day[np.isfinite(column.day)]
    counts_up = np.ptp(days) > 3 and len(days) > 20 and steadiness(column.minute) > 0.9
    named = says(column.heading, IDENTIFIER) and not says(column.heading, "time|date|stamp")
    return bool(np.median(days) * DAY < EARLIEST_LOG or counts_up or (named and not rhythm))


def _tracked(column: Column, others: Sequence[Column]) -> bool:
    """Whether clock readings that cover only a few hours keep close step with another column."""
    spread = 1 - steadiness(column.minute)
    gaps = (column.since(other) for other in others if other is not column)
    return any(spread > 0.005 and 1 - steadiness(gap) < 0.1 * spread for gap in gaps)


def distinct_stamps(
    line: Sequence[Column], event_of: Callable[[str], str | None]
) -> tuple[list[Column], list[str]]:
    """The times without rounded labels and copies, and notes on the named ones that were left out.

    Of a time and its copy on another clock, that on the clock of the others stays. Equal columns
    both stay if they are named for different events, since a system may stamp those at once.
    """
    finest = min((column.grain for column in line), default=0)
    labels = [c for c in line if c.grain >= LABEL_MINUTES > finest or _is_cut_from(c, line)]
    notes = [
        f'"{c.heading}" is rounded to {count(int(c.grain), "minute")}, so it is taken for a label.'
        for c in labels
        if event_of(c.heading)
    ]
    stamps = [column for column in line if column not in labels]
    copies = {c: [o for o in stamps if o is c or is_copy(c.since(o))] for c in stamps}

    def merit(c: Column) -> tuple[bool, bool, bool, float]:
        named = bool(event_of(c.heading))
        return not says(c.heading, IN_UTC), named, c.dated, round(c.filled, 1)

    # The others are set beside a time that has no copy, and that is near as many others as can be.
    near = {c: sum(abs(c.lag - o.lag) < _SAME_CLOCK_MINUTES for o in stamps) for c in stamps}
    order = sorted(
        stamps, key=lambda c: (near[c] < 2, len(copies[c]) > 1, -near[c], merit(c)[0] < 1)
    )
    kept: list[Column] = []
    for column in order:
        if not {*copies[column]} & {*kept}:
            anchor = next(iter(kept), None)
            fits = {c: _on_clock_of(c, anchor, copies) for c in copies[column]}
            # A name decides among copies that are all within a job's length of the others.
            fits |= {c: 0 for c in fits if -_ONE_JOB_MINUTES < fits[c] < 0 and all(merit(c)[:2])}
            best = max(fits, key=lambda c: (fits[c], merit(c)))
            events = {event_of(c.heading): c for c in copies[column] if _equal(c, best)}
            kept += [best, *(c for e, c in events.items() if e and e != event_of(best.heading))]
    return _in_order([replace(c, lag=c.lag - kept[0].lag) for c in line if c in kept]), notes


def _in_order(line: list[Column]) -> list[Column]:
    """Measure a call's times from the first. From the last, jobs' lengths hide their order."""
    near = [column for column in line if abs(column.lag) < _ONE_CALL_MINUTES]
    full = [column for column in near if column.filled > max(c.filled for c in near) / 2]
    lags = {c: full[0].lag + _usual(c.since(full[0])) for c in near}
    return sorted((replace(c, lag=lags.get(c, c.lag)) for c in line), key=lambda c: c.lag)


def _is_cut_from(column: Column, others: Sequence[Column]) -> bool:
    """Whether a column is another without its seconds."""
    gaps = (column.since(o) for o in others if column.grain == 1 and o.grain == 0)
    known = (gap[np.isfinite(gap)] for gap in gaps)
    return any(len(gap) and np.ptp(np.quantile(gap, [0.02, 0.98])) < 1 for gap in known)


def _equal(one: Column, other: Column) -> bool:
    return not (np.abs(one.since(other)) > 1).any()


def _on_clock_of(
    column: Column, anchor: Column | None, copies: dict[Column, list[Column]]
) -> float:
    """How surely one of a time's copies keeps the clock of another time."""
    if anchor is None:
        return 0.0

    def shifts(own: Column) -> set[bytes]:
        gaps = (own.since(other) for other in copies[own] if not _equal(own, other))
        return {np.rint(np.nanquantile(gap, [0.1, 0.9]) / 30).astype(int).tobytes() for gap in gaps}

    gap = np.abs(column.since(anchor))
    near = round(float(np.mean(gap[np.isfinite(gap)])), 1) if np.isfinite(gap).any() else np.inf
    return 1.0 if shifts(column) & shifts(anchor) else -near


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


def shift_dates(table: Table, headings: Sequence[str], zone: str | None) -> list[Column]:
    """The columns of dates that are named for a shift, which serve if a log has no other."""
    columns = []
    for heading in named(headings, SHIFT):
        with contextlib.suppress(InputError):
            day = _stamps(table, heading, zone).day
            columns += [Column(heading, day, day * np.nan, False)] * says(heading, "date|day|dt")
    return columns


def _usual(minutes: Floats) -> float:
    known = minutes[np.isfinite(minutes)]
    return float(np.median(known)) if len(known) else 0.0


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
