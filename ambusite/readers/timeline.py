"""Putting a row's times on one line: across midnight, time zones and daylight saving.

If a column's days and months cannot be told apart, by its own values or by an earlier time
column's, ambusite asks for `date_order`. Dates before 1971 mean missing. So does exactly midnight
for a later event, if it is too common for chance, and a largest duration such as `9999` in several
rows. A time after midnight rolls over to the next day, also when it carries the call's date. The
abbreviations of the study's `timezone` are understood, and a heading with "UTC" or "GMT" is in UTC.
In the hour that repeats when daylight saving ends, a time is read as the earliest that keeps the
call's events in order.

A `date` may be the shift's, which changes at an hour such as 07:00. If the order of the rows shows
that, the calls between midnight and that hour move to the next day, and the assumptions say so.
After a change in the evening, calls move to the day before, with a warning. A date that is named
for a shift gets a warning if the order shows no change.

A duration of zero to the scene means that the unit has no arrival, so its incident is timed by
another unit. In whole minutes, that holds only if zeros are commoner than ones.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ambusite.phrases import count
from ambusite.readers.durations import (
    Span,
    counted_from,
    is_clock,
    minutes_of,
    read_span,
    steadiness,
)
from ambusite.readers.headings import name_key, says
from ambusite.readers.plausibility import (
    IN_UTC,
    LABEL_MINUTES,
    grain_of,
    lacks_half_of_day,
    never_arrived,
    unstamped,
)
from ambusite.readers.shift_dates import CalendarDays, calendar_days
from ambusite.readers.tables import Table
from ambusite.readers.times import DateOrder, Stamps, read_stamps
from ambusite.study.calls import CallsTable, DurationColumn
from sim.arrays import Bools, Floats
from sim.errors import InputError
from sim.model.calendar import DAY

_EVENT_WORDS = {
    "received": "the call",
    "assigned": "dispatch",
    "enroute": "setting off",
    "on_scene": "arrival",
    "left_scene": "leaving the scene",
    "at_hospital": "reaching the hospital",
    "clear": "clearing",
}
_LONGEST_STEP = 8 * 60  # From one event to the next, across midnight.


@dataclass(frozen=True)
class Timeline:
    """Each event's minutes since 1970 in UTC, NaN where unknown; the rows with a time that could
    not be read; notes on what was assumed; and warnings of what may well be wrong."""

    events: Mapping[str, Floats]
    unreadable: Bools
    stated_offset: Floats
    notes: list[str]
    warnings: list[str]


def read_timeline(table: Table, calls: CallsTable) -> Timeline:
    """Read each row's times, and put them on one clock.

    In a log that starts at dispatch, that event stands for the call's receipt too.
    """
    dates = _stamps(table, calls.columns.date, calls, None) if calls.columns.date else None
    stamps, spans = _stamps_and_spans(table, calls, dates.order if dates else None)
    events, offset, notes, warnings = _instants_of(table, calls, stamps, dates)
    notes += _even_grain(table, calls, stamps, events)
    unreadable = np.logical_or.reduce([column.unreadable for column in stamps.values()])
    columns, order = calls.columns.times, list(calls.columns.times)
    for event, span in spans.items():
        name, stated = columns[event], calls.durations.get(event, DurationColumn())  # type: ignore[call-overload]
        minutes, unit = minutes_of(table, name, span, event, stated.unit)
        unreadable |= np.isnan(minutes) & (table.text(name) != "").to_numpy(bool)
        if order.index(event) < order.index(first := next(iter(stamps))):
            other = "on_scene" if says(name, "response|total") and "on_scene" in stamps else first
            events[event], ends = events[other] - minutes, (event, other)
        else:
            other = stated.since or counted_from(event, name, order)
            events[event], ends = events[other] + minutes, (other, event)
        notes.append(
            f'"{name}" is read as the {"time" if unit == "written" else unit} from '
            f"{' to '.join(_EVENT_WORDS[end] for end in ends)}. "
            "[calls.durations] can say otherwise."
        )
        if event == "on_scene" and (zero := never_arrived(minutes)).any():
            events[event] = np.where(zero, np.nan, events[event])
            notes.append(
                f'"{name}" is zero in {count(int(zero.sum()), "row")}. Those units are read as '
                "having no time of arrival."
            )
    if (start := calls.columns.start) != "received":
        notes.append(
            f'The log has no time of the call, so response times start at "{columns[start]}". They '
            "leave out call handling, and are shorter than those that most standards measure."
        )
    return Timeline(events | {"received": events[start]}, unreadable, offset, notes, warnings)


def _even_grain(
    table: Table, calls: CallsTable, stamps: Mapping[str, Stamps], events: dict[str, Floats]
) -> Iterator[str]:
    """The stamps of one call are about equally fine. A label is refused, and a stamp that has lost
    its seconds is put in the middle of its minute."""
    grains = {e: grain_of(s.minute) for e, s in stamps.items() if np.isfinite(s.minute).sum() > 20}
    finest = min(grains.values(), default=0)
    for event, grain in grains.items():
        name = calls.columns.times[event]
        if grain >= LABEL_MINUTES and len(grains) > 1 and finest < LABEL_MINUTES:
            problem = (
                f"and every time in it is rounded to {grain:g} minutes, unlike the log's others. "
                f"It is a label, which cannot time a response. Name another column for {event}, or "
                "none"
            )
            table.refuse(name, np.isfinite(stamps[event].minute), problem)
        if grain == 1 > finest:
            events[event] = events[event] + 0.5
            yield (
                f'"{name}" has no seconds and other times do, so it is read as 30 s past '
                "each minute."
            )


def _stamps(table: Table, name: str, calls: CallsTable, likely: DateOrder | None) -> Stamps:
    return read_stamps(table, name, calls.date_order, calls.format_of(name), likely, calls.timezone)


def _stamps_and_spans(
    table: Table, calls: CallsTable, order: DateOrder | None
) -> tuple[dict[str, Stamps], dict[str, Span]]:
    """Sort the events into those whose column says when, and those whose column says how long."""
    stamps, spans = dict[str, Stamps](), dict[str, Span]()
    for event, name in calls.columns.times.items():
        if span := read_span(table, name):
            spans[event] = span
        if event in calls.durations:
            if not span:
                table.refuse(name, table.text(name) != "", "which is not a duration")
            continue
        try:
            stamps[event] = _stamps(table, name, calls, order)
            order = order or stamps[event].order
        except InputError:
            if not span:
                raise
    if not stamps:
        name = calls.columns.times[calls.columns.start]
        table.refuse(name, table.text(name) != "", "which is not a time. Name the right column")
    dated = [event for event, column in stamps.items() if np.isfinite(column.day).any()]
    sure = [event for event in stamps if event in dated or event not in spans]
    timed = [event for event in sure if np.isfinite(stamps[event].minute).any()]
    spread = (event for event in stamps if steadiness(stamps[event].minute) < 0.8)
    reference = stamps[next(chain(timed, spread, stamps))].minute
    stamps = {
        event: column
        for event, column in stamps.items()
        if event in sure or is_clock(spans[event], column.minute, reference)
    } or stamps
    return stamps, {event: span for event, span in spans.items() if event not in stamps}


def _instants_of(
    table: Table, calls: CallsTable, columns: Mapping[str, Stamps], dates: Stamps | None
) -> tuple[dict[str, Floats], Floats, list[str], list[str]]:
    """The instants of the events with stamps, the first one's stated offset, notes and warnings."""
    zone, in_utc = ZoneInfo(calls.timezone or "UTC"), {name_key(name) for name in calls.utc}
    events: dict[str, Floats] = {}
    rolled = np.zeros(len(table), bool)
    for event, stamps in columns.items():
        name = calls.columns.times[event]
        minute = _clock(table, name, stamps)
        marked_utc = name_key(name) in in_utc or says(name, IN_UTC)
        offset = np.where(np.isnan(stamps.offset) & marked_utc, 0, stamps.offset)
        if not events:
            if np.isnan(offset).all() and lacks_half_of_day(minute):
                problem = "and all its hours are from 1 to 12. Export it with AM and PM"
                table.refuse(name, np.isfinite(minute), f"{problem}, or on a 24-hour clock")
            day, notes, warnings = _with_dates(table, name, stamps, dates, calls.columns.date)
            start, late_start = _instants(day * DAY + minute, offset, zone)
            events[event], stated_offset = start, offset
            continue
        if (blank := unstamped(minute)).any():
            minute = np.where(blank, np.nan, minute)
            notes.append(
                f'"{name}" is exactly midnight in {count(int(blank.sum()), "row")}, which is too '
                "many for chance. Those are read as missing."
            )
        wall = stamps.day * DAY + minute
        if (np.isnan(wall) & np.isfinite(minute)).any():
            # A clock reading belongs to the day that puts it nearest the call: up to four hours
            # before it, which is then a recording error, or twenty after.
            base = np.where(np.isnan(offset), to_local(start, zone), start + offset)
            wall = np.where(np.isnan(wall), base + (minute - base + 240) % DAY - 240, wall)
        early, late = _instants(wall, offset, zone)
        before = np.fmax.reduce(list(events.values()))
        # Some systems write the call's date on every stamp, even after midnight.
        step = early + DAY - before
        if (stale := (stamps.day == day) & (step >= -60) & (step <= _LONGEST_STEP)).any():
            (early, late), rolled = _instants(wall + DAY * stale, offset, zone), rolled | stale
        events[event] = np.where(early < before, late, early)

    _settle_repeated_hour(events, late_start)
    note = (
        f"In {count(int(rolled.sum()), 'row')}, a time after midnight has the call's date. It is "
        "moved to the next day."
    )
    return events, stated_offset, [*notes, note] if rolled.any() else notes, warnings


def to_local(instants: Floats, zone: ZoneInfo) -> Floats:
    """The local clock at these instants."""
    return instants + _by_quarter_hour(
        instants, lambda times: times.tz_localize("UTC").tz_convert(zone).tz_localize(None) - times
    )


def _clock(table: Table, name: str, stamps: Stamps) -> Floats:
    dated = np.isfinite(stamps.day)
    if dated.sum() and np.mean(np.nan_to_num(stamps.minute[dated]) == 0) > 0.5:
        table.refuse(
            name,
            dated,
            "a date without a time of day. Export the column with its times; a "
            "spreadsheet may be hiding them",
        )
    # Spreadsheets write midnight as a bare date.
    return np.where(dated, np.nan_to_num(stamps.minute), stamps.minute)


def _with_dates(
    table: Table, name: str, stamps: Stamps, dates: Stamps | None, heading: str | None
) -> CalendarDays:
    undated = np.isnan(stamps.day) & np.isfinite(stamps.minute)
    if dates is None and undated.sum() > len(table) / 2:
        table.refuse(
            name, undated, "a time without a date. Name the date's column as [calls.columns] date"
        )
    if dates is None or not undated.any():
        return CalendarDays(stamps.day, [], [])
    found = calendar_days(heading or "", dates.day, np.where(undated, stamps.minute, np.nan))
    return found._replace(day=np.where(undated, found.day, stamps.day))


def _instants(wall: Floats, offset: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """The earlier and the later instant that a clock reading can mean. They differ in the hour
    that repeats when daylight saving ends. A reading in the skipped hour runs on from before it."""

    def ahead(summer: bool) -> Floats:
        def shift(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
            local = times.tz_localize(zone, np.full(len(times), summer), "shift_backward")
            return local.tz_localize(None) - local.tz_convert(None)

        return np.where(np.isnan(offset), _by_quarter_hour(wall, shift), offset)

    one, other = wall - ahead(True), wall - ahead(False)
    return np.minimum(one, other), np.maximum(one, other)


def _by_quarter_hour(
    minutes: Floats, shift: Callable[[pd.DatetimeIndex], pd.TimedeltaIndex]
) -> Floats:
    """Offsets change only on the quarter hour, so each quarter is looked up once."""
    code, quarters = pd.factorize(np.floor(minutes / 15))
    times = pd.DatetimeIndex(
        (quarters * 15).astype(np.int64).astype("datetime64[m]").astype("datetime64[s]")
    )
    return np.asarray(np.r_[np.rint(shift(times).total_seconds() / 60), np.nan][code])


def _settle_repeated_hour(events: dict[str, Floats], late_start: Floats) -> None:
    """A call in the repeated hour came in its second pass if all its later times are over an hour
    on; otherwise the first pass is as good, and gives the same durations."""
    first, *later = events
    if later:
        second_pass = np.fmin.reduce([events[event] for event in later]) >= late_start
        events[first] = np.where(second_pass, late_start, events[first])
