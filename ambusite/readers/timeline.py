"""Putting a row's times on one line: across midnight, time zones and daylight saving."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ambusite.readers.tables import Table
from ambusite.readers.text import name_key
from ambusite.readers.times import Stamps, read_stamps
from ambusite.study.calls import CallsTable
from sim.arrays import Bools, Floats
from sim.model.calendar import DAY


@dataclass(frozen=True)
class Timeline:
    """Each event's minutes since 1970 in UTC, NaN where unknown, and the rows with a time that
    could not be read."""

    events: Mapping[str, Floats]
    unreadable: Bools
    stated_offset: Floats


def read_timeline(table: Table, calls: CallsTable) -> Timeline:
    """Read each row's times, and put them on one clock."""
    columns = calls.columns.times
    zone = ZoneInfo(calls.timezone or "UTC")
    in_utc = {name_key(name) for name in calls.utc}
    order, dates = None, None
    if calls.columns.date:
        name = calls.columns.date
        dates = read_stamps(table, name, calls.date_order, calls.format_of(name))
        order = dates.order

    events: dict[str, Floats] = {}
    unreadable = np.zeros(len(table), bool)
    for event, name in columns.items():
        stamps = read_stamps(table, name, calls.date_order, calls.format_of(name), order)
        order, unreadable = order or stamps.order, unreadable | stamps.unreadable
        minute = _clock(table, name, stamps)
        marked_utc = (
            name_key(name) in in_utc
            or "utc" in name_key(name).replace("(", " ").replace(")", " ").split()
        )
        offset = np.where(np.isnan(stamps.offset) & marked_utc, 0, stamps.offset)
        if event == "received":
            day = _with_dates(table, name, stamps, dates)
            events[event], late_received = _instants(day * DAY + minute, offset, zone)
            stated_offset = offset
            continue
        wall = stamps.day * DAY + minute
        if (np.isnan(wall) & np.isfinite(minute)).any():
            # A clock reading belongs to the day that puts it nearest the call: up to four hours
            # before it, which is then a recording error, or twenty after.
            received = events["received"]
            base = np.where(np.isnan(offset), to_local(received, zone), received + offset)
            wall = np.where(np.isnan(wall), base + (minute - base + 240) % DAY - 240, wall)
        early, late = _instants(wall, offset, zone)
        before = np.fmax.reduce(list(events.values()))
        events[event] = np.where(early < before, late, early)

    _settle_repeated_hour(events, late_received)
    return Timeline(events, unreadable, stated_offset)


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


def _with_dates(table: Table, name: str, stamps: Stamps, dates: Stamps | None) -> Floats:
    undated = np.isnan(stamps.day) & np.isfinite(stamps.minute)
    if dates is None and undated.sum() > len(table) / 2:
        table.refuse(
            name, undated, "a time without a date. Name the date's column as [calls.columns] date"
        )
    return stamps.day if dates is None else np.where(undated, dates.day, stamps.day)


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


def _settle_repeated_hour(events: dict[str, Floats], late_received: Floats) -> None:
    """A call in the repeated hour came in its second pass if all its later times are over an hour
    on; otherwise the first pass is as good, and gives the same durations."""
    later = [times for event, times in events.items() if event != "received"]
    second_pass = np.fmin.reduce(later) >= late_received
    events["received"] = np.where(second_pass, late_received, events["received"])
