"""Columns that hold how long something took, in place of when it happened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ambusite.readers.headings import says
from ambusite.readers.tables import Table, Text, parse_numbers
from sim.arrays import Floats
from sim.model.calendar import DAY

_MINUTES_IN = {"milliseconds": 1 / 60_000, "seconds": 1 / 60, "minutes": 1, "hours": 60}
_UNIT_WORDS = {
    "milliseconds": r"\b(ms|msec|millis\w*)\b",
    "seconds": r"(\b|_)(s|secs?)$|\bsecs?\b|seconds|sekunden",
    "minutes": r"\bmins?\b|minute",
    "hours": r"\b(hrs|hours)\b",
}
# The medians that each event's duration can have. No range spans a factor of 60, so at most one
# unit fits.
_USUAL_MINUTES = {
    "received": (0.15, 8),
    "assigned": (0.15, 8),
    "enroute": (0.15, 8),
    "on_scene": (2, 40),
    "left_scene": (4, 90),
    "at_hospital": (3, 120),
    "clear": (5, 240),
}
_FEWEST_VALUES = 8
_NUMBER = r"-?\d{1,8}([.,]\d+)?([eE]-\d+)?"
_TWO_PARTS = r"\d{1,3}:[0-5]\d([.,]\d+)?"
_WORDS = r"(\d+(\.\d+)? ?(d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?)[ ,]*)"
_SPELLED = rf"-?({_WORDS}*\+?\d{{1,3}}:\d\d:\d\d(\.\d+)?|{_WORDS}+|p(\d+d)?t[\d.hms]+)"


@dataclass(frozen=True)
class Span:
    """A column that may hold durations: its minutes under each unit that it might be in."""

    readings: Mapping[str, Floats]
    bare: bool


def read_span(table: Table, name: str) -> Span | None:
    """Read a column as durations; None if it is not written like them."""
    text = table.text(name)
    sample = text[text != ""]
    sample = sample.iloc[:: 1 + len(sample) // 200].str.lower()

    def mostly(pattern: str) -> bool:
        return len(sample) > 0 and bool(sample.str.fullmatch(pattern).mean() >= 0.8)

    if mostly(_NUMBER):
        numbers = table.numbers(name) if not _thousands(sample) else _ungrouped(text)
        if _point_for_colon(numbers := _without_nines(numbers)):
            minutes: Floats = numbers // 1 + np.rint(numbers % 1 * 100) / 60
            return Span({"minutes:seconds": minutes, "hours:minutes": 60 * minutes}, False)
        return Span({unit: numbers * size for unit, size in _MINUTES_IN.items()}, True)
    if mostly(_TWO_PARTS):
        minutes = _spelled("0:" + text.str.replace(",", ".").where(text.str.fullmatch(_TWO_PARTS)))
        return Span({"minutes:seconds": minutes, "hours:minutes": 60 * minutes}, False)
    return Span({"written": _spelled(text)}, False) if mostly(_SPELLED) else None


def minutes_of(
    table: Table, name: str, span: Span, event: str, unit: str | None
) -> tuple[Floats, str]:
    """A span's minutes, and its unit: the one that is stated or named, or else that fits."""
    readings, present = dict(span.readings), table.text(name) != ""
    if len(readings) == 1:
        return readings["written"], "written"
    if span.bare:
        unit = unit or next((u for u, words in _UNIT_WORDS.items() if says(name, words)), None)
    if unit := next((key for key in readings if key.partition(":")[0] == unit), None):
        return readings[unit], unit
    remedy = f'If it is a duration, give its unit: [calls.durations] {event} = {{ unit = "..." }}'
    if span.bare:
        if table.text(name)[present].nunique() < min(_FEWEST_VALUES, present.sum() / 4):
            problem = "and so few other values that it looks like a code or a count, not a time"
            table.refuse(name, present, f"{problem}. {remedy}")
        readings = {unit: readings[unit] for unit in ("seconds", "minutes")}
        readings["days"] = np.rint(readings["minutes"] * DAY * 60) / 60
    low, high = _USUAL_MINUTES[event]
    usual = {unit: np.median(own[own > 0]) for unit, own in readings.items() if (own > 0).any()}
    if not (unit := next((unit for unit in usual if low <= usual[unit] <= high), None)):
        table.refuse(name, present, f"which is not a time, or a likely duration. {remedy}")
    return readings[unit], unit


def is_clock(span: Span, clock: Floats, reference: Floats) -> bool:
    """Whether readings that could be either are times of day: those keep step with another's."""
    in_step = steadiness(clock - reference)
    return in_step > 0.6 or (not span.bare and steadiness(clock) < in_step + 0.3)


def steadiness(minutes: Floats) -> float:
    """1 if these times of day are all alike, and near 0 if they go round the clock."""
    known = minutes[np.isfinite(minutes)]
    known = known[:: 1 + len(known) // 5000]
    return float(abs(np.exp(2j * np.pi * known / DAY).mean())) if len(known) else 0.0


def counted_from(event: str, name: str, events: list[str]) -> str:
    """The event at which a duration starts: by its column's name, or else the usual one."""
    earlier = events[: events.index(event)]
    if says(name, r"travel|driv|\btrip|en ?route") and event == "on_scene":
        return earlier[-1]
    if says(name, r"response|total") and event != "enroute":
        return earlier[0]
    if event == "clear" and says(name, r"commit|\bjob|\btask|out of service|assign"):
        return "assigned" if "assigned" in earlier else earlier[0]
    if event == "clear" and says(name, "scene"):
        return "on_scene"
    return earlier[0] if event == "on_scene" else earlier[-1]


def _without_nines(numbers: Floats) -> Floats:
    """A largest value such as 9999, in several rows, stands for no time."""
    most = np.nanmax(numbers, initial=0)
    nines = (numbers == most) & bool(re.fullmatch(r"9{2,}\.0", str(most)))
    return np.where(nines, np.nan, numbers) if nines.sum() > 3 else numbers


def _point_for_colon(numbers: Floats) -> bool:
    """Whether 5.37 means 5:37, as it does if two decimals never pass 59."""
    distinct = np.unique(numbers[numbers >= 1])
    hundredths = (distinct % 1 * 100).round(4)
    varied = len(np.unique(hundredths)) >= 30 and len(np.unique(distinct // 1)) > 2
    return varied and bool(np.isin(hundredths, np.arange(60)).all())


def _thousands(sample: Text) -> bool:
    """Whether the only marks are those of numbers such as 1,204."""
    marked = sample[sample.str.contains("[.,]")]
    return 0 < len(marked) < len(sample) and bool(marked.str.fullmatch(r"\d\d?,\d{3}").all())


def _ungrouped(text: Text) -> Floats:
    return parse_numbers(text.str.replace(",", ""))


def _spelled(text: Text) -> Floats:
    """A log has few distinct durations, so each is parsed once."""
    code, values = pd.factorize(text)
    return np.asarray(np.array([*map(_minutes, values), np.nan])[code])


def _minutes(text: str) -> float:
    text, size = text.lower(), {"d": DAY, "h": 60, "m": 1, "s": 1 / 60}
    if text.startswith("-") or not re.fullmatch(rf"0:{_TWO_PARTS}|{_SPELLED}", text, re.ASCII):
        return np.nan
    parts = re.findall(r"(\d+(?:\.\d+)?) ?([dhms])", text)
    if clock := re.search(r"(\d+):(\d+):([\d.]+)", text):
        parts += zip(clock.groups(), "hms", strict=True)
    return sum(float(number) * size[unit] for number, unit in parts)
