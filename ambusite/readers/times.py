"""Times in any common spelling, judged column by column."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ambusite.readers.tables import Table, Text, parse_numbers
from ambusite.readers.time_zones import offset_of
from sim.arrays import Bools, Floats, Ints
from sim.model.calendar import DAY

DateOrder = Literal["dmy", "mdy", "ymd"]

_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25_569  # The spreadsheet's day number for 1 January 1970.
_YEARS = (1971, 2100)  # Outside these lie the dates that systems write for "none".
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"^(?P<hour>\d{1,2})(?:[:h.](?P<minute>\d\d)|(?P<minute2>\d\d))"
    r"(?:[:.]?(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?\s*"
    r"(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<zone>[a-z]*\s?(?:[+-]\d{1,2}(?::?\d\d)?)?)$"
)
# Where the clock starts: after a separator, or straight after a compact date.
_SPLIT = (
    r"^(?:(?P<day>.*?[0-9a-z.])(?:,?\s+at\s+|,?\s+|[t_:]|\s+-\s+))??"
    r"(?P<clock>\d{1,2}[:h]\d\d(?:[:.,]\d+){0,2}\s*(?:[a-z+-].*)?|\d\d?\.\d\d(?:\.\d\d)?|\d{6}z?)$"
)


@dataclass(frozen=True)
class Stamps:
    """A column of times in parts, each NaN where the cell does not give it.

    `day` counts from 1970, `minute` from midnight, and `offset` is minutes ahead of UTC.
    `unreadable` marks cells that hold something else.
    """

    day: Floats
    minute: Floats
    offset: Floats
    unreadable: Bools
    order: DateOrder | None = None


def read_stamps(
    table: Table,
    name: str,
    order: DateOrder | None,
    time_format: str | None = None,
    likely: DateOrder | None = None,
    zone: str | None = None,
) -> Stamps:
    """Read a column of dates and times.

    `order` is the user's word; `likely` is another column's, used only to settle a doubt. The
    abbreviations of the time `zone` are understood.
    """
    values = table.text(name)
    present = (values != "").to_numpy(bool)
    if time_format:
        day, minute, offset = _by_format(table, name, time_format)
    elif (minutes := _iso(values, present)) is not None:
        day = np.floor(minutes / DAY)
        minute, offset = minutes - day * DAY, np.full(len(day), np.nan)
    else:
        numbers = _numbers(values, present)
        spaced = None if numbers is None else _run_together(values, present)
        if numbers is not None and spaced is None:
            day, minute, offset = _from_numbers(numbers)
        else:
            text = values if spaced is None else spaced
            day, minute, offset, order = _from_text(table, name, text, order, likely, zone)
    first, last = (date(year, 1, 1).toordinal() - _EPOCH for year in _YEARS)
    placeholder = (day < first) | (day >= last)
    day, minute = np.where(placeholder, np.nan, day), np.where(placeholder, np.nan, minute)
    unreadable = present & np.isnan(day) & np.isnan(minute) & ~placeholder
    if unreadable.sum() > present.sum() / 2:
        table.refuse(
            name,
            unreadable,
            "which is not a time. Name the right column, or describe its "
            'spelling with [calls] time_format, such as "%d.%m.%Y %H:%M"',
        )
    return Stamps(day, minute, offset, unreadable, order)


def _iso(values: Text, present: Bools) -> Floats | None:
    """Minutes since 1970, if the whole column is plain ISO 8601, which Arrow reads fast."""
    text = pc.if_else(present, pa.array(values, pa.large_string()), None)
    if not present.any() or pc.min(pc.binary_length(text)).as_py() < len("2024-01-31 08:00"):
        return None
    try:
        return np.asarray(text.cast(pa.timestamp("ms")).cast(pa.int64()).to_numpy(False) / 60_000)
    except pa.ArrowInvalid:
        return None


def _numbers(values: Text, present: Bools) -> Floats | None:
    sample = values[present].iloc[:: 1 + int(present.sum()) // 200]
    if not len(sample) or sample.str.fullmatch(r"-?\d+([.,]\d+)?([eE]\+?\d+)?").mean() < 0.8:
        return None
    return parse_numbers(values.str.replace(",", "."))


def _run_together(values: Text, present: Bools) -> "Text | None":
    """Digits such as 20240131200500 or 013120242005 with marks put between their parts.

    None if they are no such dates. A spreadsheet may have dropped a leading zero.
    """
    digits = values.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    digits = digits.str.replace(r"^(\d{7}|\d{11}|\d{13})$", r"0\1", regex=True)
    sample = digits[present & ~digits.str.fullmatch("0+").to_numpy(bool)]
    sample = sample.iloc[:: 1 + len(sample) // 500]
    year, month, day = r"(19[7-9]\d|20\d\d)", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
    clock = r"(([01]\d|2[0-4])[0-5]\d([0-5]\d)?)?"
    for spelling, parts in (
        (year + month + day, r"^(\d{4})(\d\d)(\d\d)"),
        (f"({month}{day}|{day}{month}){year}", r"^(\d\d)(\d\d)(\d{4})"),
    ):
        if len(sample) and sample.str.fullmatch(spelling + clock).mean() > 0.9:
            text = digits.str.replace(parts, r"\1/\2/\3 ", regex=True).str.strip()
            text = text.str.replace(r" (\d\d)(\d\d)(\d\d)$", r" \1:\2:\3", regex=True)
            return text.str.replace(r" (\d\d)(\d\d)$", r" \1:\2", regex=True)
    return None


def _from_numbers(numbers: Floats) -> tuple[Floats, Floats, Floats]:
    """Numbers are told apart by their size, which differs by orders of magnitude."""
    nothing = np.full(len(numbers), np.nan)
    usual = float(np.median(numbers[numbers > 0])) if (numbers > 0).any() else 0.0
    whole = bool(np.all(numbers[np.isfinite(numbers)] % 1 == 0))
    if usual > 1e8:  # Since 1970 in UTC: seconds, or thousandths, millionths or billionths of one.
        minutes = numbers / 1000 ** np.floor(np.log10(usual / 1e8) / 3) / 60
        return minutes // DAY, minutes % DAY, np.zeros(len(numbers))
    if usual < 1:  # A spreadsheet's time of day.
        return nothing, np.where(numbers < 2, np.rint(numbers % 1 * DAY * 60) / 60, np.nan), nothing
    least, most = np.fmin.reduce(np.where(numbers > 0, numbers, np.nan)), np.fmax.reduce(numbers)
    # A log's dates, as a spreadsheet numbers them, lie within a few decades.
    if whole and (least < _SPREADSHEET_EPOCH or usual > 60_000 or most - least > 11_000):
        seconds = numbers if np.nanmax(numbers) > 2400 else numbers * 100  # 1435 or 143502.
        hour, minute, second = seconds // 10_000, seconds // 100 % 100, seconds % 100
        valid = (seconds >= 0) & (hour <= 24) & (minute < 60) & (second < 60)
        if valid.sum() > 0.98 * np.isfinite(numbers).sum():
            return nothing, np.where(valid, hour * 60 + minute + second / 60, np.nan), nothing
    if not _SPREADSHEET_EPOCH < usual < 73_000:
        return nothing, nothing, nothing
    minutes = np.rint((numbers - _SPREADSHEET_EPOCH) * DAY * 60) / 60
    return minutes // DAY, nothing if whole else minutes % DAY, nothing


def _minutes(times: "pd.Series[pd.Timestamp]") -> Floats:
    return np.asarray(
        (times.to_numpy("datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "m")
    )


def _by_format(table: Table, name: str, time_format: str) -> tuple[Floats, Floats, Floats]:
    try:
        times = pd.to_datetime(table.text(name), format=time_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        table.refuse(name, table.text(name) != "", f"and time_format cannot be used: {error}")
    minutes, nothing = _minutes(times.dt.tz_localize(None)), np.full(len(times), np.nan)
    has_date, has_clock = (re.search(codes, time_format) for codes in ("%[dj]", "%[HI]"))
    offset = np.zeros(len(times)) if "%z" in time_format else nothing
    return minutes // DAY if has_date else nothing, minutes % DAY if has_clock else nothing, offset


def _from_text(
    table: Table,
    name: str,
    text: Text,
    order: DateOrder | None,
    likely: DateOrder | None,
    zone: str | None,
) -> tuple[Floats, Floats, Floats, DateOrder | None]:
    """A log has few distinct dates and clock readings, so each is parsed once."""
    days, clocks = _split(text)
    day_of_row, clock_of_row = days.indices.to_numpy(), clocks.indices.to_numpy()
    spellings = days.dictionary.to_pylist()
    readings = {way: np.array([_day(text, way) for text in spellings]) for way in _ORDERS}
    if order is None:
        order, rivals = _judge_order(readings, np.bincount(day_of_row), likely)
        if rivals.any():
            table.refuse(
                name,
                rivals[day_of_row],
                "and its day cannot be told from its month. "
                'Set [calls] date_order to "dmy", "mdy" or "ymd", and spell every date that way',
            )
    day = readings[order or "ymd"][day_of_row]
    minute, offset = (part[clock_of_row] for part in _clocks(clocks.dictionary, zone))
    if (foreign := np.isinf(offset)).mean() > 0.01:
        table.refuse(
            name,
            foreign,
            "and its time zone is not known. Set [calls] timezone to one that uses that "
            'abbreviation, such as "Asia/Kolkata" for IST',
        )
    offset = np.where(foreign, np.nan, offset)
    bad_day = np.isnan(day) & np.array([bool(text) for text in spellings])[day_of_row]
    bad_clock = (
        np.isnan(minute) & (pc.binary_length(clocks.dictionary).to_numpy() > 0)[clock_of_row]
    )
    bad = bad_day | bad_clock
    return np.where(bad, np.nan, day), np.where(bad, np.nan, minute), offset, order


def _split(values: Text) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    """Each cell's date and clock text. Most logs simply have a space between them."""
    text = pc.utf8_lower(pa.chunked_array([pa.array(values, pa.large_string())]).combine_chunks())
    halves = pc.split_pattern(pc.if_else(pc.equal(text, ""), " ", text), " ", max_splits=1)
    if pc.min(pc.list_value_length(halves)).as_py() == 2:
        days, clocks = (pc.list_element(halves, half).dictionary_encode() for half in (0, 1))
        shapes = (days, r"^([0-9/.-]{6,10})?$"), (clocks, r"^(\d\d?:[0-9:. apm]+)?$")
        if all(
            pc.all(pc.match_substring_regex(part.dictionary, shape)).as_py()
            for part, shape in shapes
        ):
            return days, clocks
    text = pc.replace_substring_regex(text, "[\u00a0\u202f]", " ")
    parts = pc.extract_regex(text, _SPLIT)
    day, clock = pc.struct_field(parts, "day"), pc.struct_field(parts, "clock")
    dotted_date = pc.and_(pc.equal(day, ""), pc.match_substring_regex(clock, r"^\d+\.\d+\.\d+$"))
    only_date = pc.fill_null(dotted_date, True)
    day, clock = pc.if_else(only_date, text, day), pc.if_else(only_date, "", clock)
    return day.dictionary_encode(), clock.dictionary_encode()


def _clocks(text: pa.Array, zone: str | None) -> tuple[Floats, Floats]:
    parts = pc.extract_regex(text, _CLOCK)

    def field(name: str) -> pa.Array:
        return pc.fill_null(pc.struct_field(parts, name), "")

    def number(name: str) -> Floats:
        return np.asarray(pc.cast(pc.if_else(pc.equal(field(name), ""), "0", field(name)), "f8"))

    hour, minute, second = number("hour"), number("minute") + number("minute2"), number("second")
    second = second + number("fraction") / 10.0 ** pc.binary_length(field("fraction")).to_numpy()
    half = field("half").to_numpy(zero_copy_only=False)
    zones = field("zone").dictionary_encode()
    offsets = np.array([offset_of(written, zone) for written in zones.dictionary.to_pylist()])
    offset = offsets[zones.indices.to_numpy()]
    valid = np.asarray(parts.is_valid()) & (minute < 60) & (second < 61) & ~np.isinf(offset)
    valid &= np.where(half == "", hour * 60 + minute <= DAY, hour <= 12)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    offset = np.where(valid | np.isinf(offset), offset, np.nan)
    return np.where(valid, hour * 60 + minute + second / 60, np.nan), offset


_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


def _day(text: str, order: DateOrder) -> float:
    """The date's day number if it is read in this order, or in the only order it can have."""
    text = re.sub(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b", " ", text)
    parts = re.findall(r"[0-9]+|[^\W\d_]+", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3 or any(part.isdigit() and len(part) > 4 for part in parts):
        return np.nan
    named = [place for place, part in enumerate(parts) if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return date(full_year, number, int(day)).toordinal() - _EPOCH if len(day) < 3 else np.nan
    except ValueError:
        return np.nan


def _judge_order(
    readings: dict[DateOrder, Floats],
    rows: Ints,
    likely: DateOrder | None,
) -> tuple[DateOrder | None, Bools]:
    """The order that reads the most rows, and the spellings that another would read differently.

    A two-digit year is taken to come last unless that scatters the log over decades.
    """
    first = readings["dmy"]
    settled = np.zeros(len(first), bool)
    if all(np.array_equal(first, days, equal_nan=True) for days in readings.values()):
        return None, settled
    read = {way: np.isfinite(days) for way, days in readings.items()}
    counts = {way: int(rows[read[way]].sum()) for way in _ORDERS}
    best = [way for way in _ORDERS if counts[way] == max(counts.values())]
    if "ymd" in best and len(best) > 1:
        span = {way: np.nanmax(readings[way]) - np.nanmin(readings[way]) for way in best}
        best = [w for w in best if w == "ymd" or span[w] <= 365 + span["ymd"]]
        best = [w for w in best if w != "ymd" or len(best) == 1]
    if likely in best:
        return likely, settled
    chosen = best[0]
    if len(best) > 1:
        return chosen, read[chosen] & (readings[chosen] != readings[best[1]])
    # A spreadsheet that swapped the dates it could leaves a column in both orders.
    other: DateOrder = "mdy" if chosen == "dmy" else "dmy"
    only_other = read[other] & ~read[chosen]
    return chosen, only_other if rows[only_other].sum() > 0.01 * rows.sum() else settled
