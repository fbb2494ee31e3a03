"""Which of an export's times is which event of a call."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from ambusite.guessing.clocks import NOT_EVENTS, Column, date_for, time_columns, timeline
from ambusite.readers.durations import minutes_of, read_span
from ambusite.readers.headings import says
from ambusite.readers.tables import Table
from ambusite.results.commands import Guess
from ambusite.study.calls import EVENTS
from sim.arrays import Floats
from sim.errors import InputError

_CALL_TIME = r"^(call ?(date ?)?(and )?(time|dt ?tm)|(date ?)?time of call)$"
_LATER_UNIT = r"(\bsecond|2nd|third|3rd|back ?up|additional|\blast) .*(arriv|scene|attend|response)"
# For each event, patterns of a heading's words, best first. A heading belongs to the first event
# that it matches. NEMSIS 3 elements go by their codes too.
_NAMES = {
    "at_hospital": (
        r"times 11",
        r"arriv\w* .*(hosp|dest)|(hosp|dest)\w* arriv|at (hosp|dest)",
        r"hospital",
    ),
    "left_scene": (
        r"times 09",
        r"(left|leav\w*|depart\w*) ?(from )?(the )?scene|scene depart|to hosp",
        r"transport",
    ),
    "": (r"times (04|07|08|10|12|14|15|16)|patient|acknowledg|stag(ed|ing)", _LATER_UNIT),
    "enroute": (
        r"times 05",
        r"en ?route|enrt|\bmobile|turn ?out|rolling",
        r"respond(ing|ed)|\bresponse\b|depart",
    ),
    "clear": (
        r"times 13",
        r"in ?service|availab",
        r"clear|\bclr",
        r"clos(e|ed)\b|complet|\bend\b",
    ),
    "on_scene": (r"times 06", r"on ?scene|at scene|onscn|scene arriv|arriv|\barv|\bscene\b"),
    "received": (
        r"times 01|psap",
        r"receiv|rcvd|recv|pick ?up",
        r"times 02|dispatch notified",
        _CALL_TIME,
    ),
    "assigned": (
        r"times 03",
        r"assign|allocat|notified|mobili[sz]",
        r"dispatch|\bdisp\b|alert|activat|paged|toned",
    ),
}
_DURATIONS = {
    "assigned": r"handling|processing|dispatch|to assign|queue|alarm",
    "enroute": r"turn ?out|chute|mobili[sz]|to en ?route",
    "clear": r"on ?scene|at scene|commit|\bjob|\btask",
    "on_scene": r"response|attendance|to (scene|arriv)",
}
_TRAVEL = r"travel|driv"
_NO_DURATION = r"\b(code|type|level|number|num|no|id|zone|area|count|mode|km|miles|distance)\b"
_START = r"receiv|\bcall|alarm|creat|incident|dispatch|assign|times 0[1-3]"
_SPARSE, _FULL = 0.5, 0.9  # Shares of the fullest column's rows.
_NEIGHBOURS = 8
_ENOUGH_TO_TELL = 150


@dataclass(frozen=True)
class Whereabouts:
    """Each row's place in kilometres, or NaN, and any known stations' places."""

    xy: Floats
    stations: Floats | None = None

    def tells(self, minutes: Floats) -> float:
        """How far a duration follows the call's place, as a multiple of what chance allows.

        Only a drive does: it grows with the distance from a station, and is alike for neighbours.
        """
        known = np.isfinite(self.xy[:, 0]) & (minutes >= 0)
        if known.sum() <= 2 * _NEIGHBOURS:
            return 0.0
        xy, rank = self.xy[known], rankdata(minutes[known])
        near = KDTree(xy).query(xy, _NEIGHBOURS + 1)[1]
        # A unit's row has others of its own incident for neighbours, and those prove nothing.
        other = np.abs(near - np.arange(len(xy))[:, None]) > _NEIGHBOURS // 2
        clues = [((rank - rank.mean())[near] * other).sum(axis=1)]
        if self.stations is not None:
            clues.append(rankdata(KDTree(self.stations).query(xy)[0]))
        links = [np.corrcoef(rank, clue)[0, 1] for clue in clues if np.ptp(clue) and np.ptp(rank)]
        return float(max(links, default=0) / max(0.2, 4 / np.sqrt(len(xy))))


@dataclass
class Events:
    """The guesses so far, the doubts that the user should hear, and any date column's days."""

    stamps: dict[str, Column] = field(default_factory=dict)
    guesses: dict[str, Guess] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    days: Floats | None = None

    def take(self, event: str, column: Column, why: str) -> None:
        """Give a column to an event, and to no other."""
        for other in [other for other, own in self.stamps.items() if own is column]:
            del self.stamps[other], self.guesses[other]
        self.stamps[event], self.guesses[event] = column, Guess(column=column.heading, why=why)

    def in_order(self, event: str, column: Column) -> bool:
        """Whether a column could be this event, beside those that are settled."""
        return all(
            (column.lag - own.lag) * (EVENTS.index(event) - EVENTS.index(other)) >= 0
            for other, own in self.stamps.items()
        )


def guess_events(
    table: Table, headings: Sequence[str], places: Whereabouts, zone: str | None
) -> Events:
    """Guess the column of each event, and of the date if the times have none."""
    columns, refusals = time_columns(table, headings, zone)
    line, found = timeline(columns, _START), Events()
    fullest = max((column.filled for column in line), default=0)
    _by_name(line, fullest, found)
    full = [column for column in line if column.filled >= _SPARSE * fullest]
    _start(full, found)
    spans = [h for h in headings if h not in {column.heading for column in line}]
    if "on_scene" not in found.stamps and not _by_duration(table, spans, "on_scene", found):
        _arrival_by_values(full, places, found)
    elif "on_scene" in found.stamps:
        _check_arrival(full, places, found)
    if "on_scene" not in found.guesses:
        _sparse_arrival(line, found)
    _by_order(line, full, found)
    for event in ("assigned", "enroute", "on_scene", "clear"):
        if event not in found.guesses:
            _by_duration(table, spans, event, found)

    start = next((found.stamps[event] for event in EVENTS if event in found.stamps), None)
    if start and not start.dated and (date := date_for(start, columns)):
        found.guesses["date"] = Guess(column=date.heading, why="its dates, which go with the times")
        found.days = date.day
    if not start or "on_scene" not in found.guesses:
        named = (why for h, why in refusals.items() if _event_of(h)[0] or says(h, "time|date"))
        found.doubts += itertools.islice(named, 1)
        if dates := [c.heading for c in columns if not c.filled and _event_of(c.heading)[0]]:
            found.doubts.append(f'"{dates[0]}" has dates without times of day.')
    return found


def _event_of(heading: str) -> tuple[str | None, int]:
    """The event that a heading names, "" for one that we do not use, and how good a name it is."""
    for event, patterns in _NAMES.items():
        for rank, pattern in enumerate(patterns):
            if says(heading, pattern):
                return event, rank
    return None, 0


def _by_name(line: list[Column], fullest: float, found: Events) -> None:
    """Of the columns that are named for an event: the full ones, the best named, the earliest."""
    for event in ("on_scene", "received", "assigned", "enroute", "clear", *EVENTS[4:6]):
        named = [c for c in line if _event_of(c.heading)[0] == event]
        if event != "on_scene" and not (event == "received" and "on_scene" in found.stamps):
            named = [column for column in named if found.in_order(event, column)]
        if event in EVENTS[:4]:
            named = [column for column in named if column.filled >= _SPARSE * fullest]
        # The same event may be there again on another clock.
        named = [column for column in named if abs(column.lag) < 180] or named
        named = [c for c in named if c.filled >= _FULL * max(c.filled for c in named)]
        if named:
            best = min(named, key=lambda column: (_event_of(column.heading)[1], column.lag))
            found.take(event, best, "its name")


def _start(full: list[Column], found: Events) -> None:
    """The call came in at the earliest time that is not named as something else."""
    free = [c for c in full if _event_of(c.heading)[0] is None and found.in_order("received", c)]
    free = [column for column in free if abs(column.lag) < 180]
    if "received" not in found.stamps and free:
        free = [c for c in free if c.filled >= _FULL * max(c.filled for c in free)]
        found.take("received", free[0], "its being the earliest time")


def _intervals(full: list[Column], found: Events) -> list[tuple[Column, Column, float]]:
    """Each pair of successive times from the start on, and the later one's minutes from it."""
    start = next((found.stamps[event] for event in EVENTS[:3] if event in found.stamps), None)
    after = [column for column in full if start and 0 < column.lag - start.lag <= 45]
    pairs = itertools.pairwise([start, *after]) if start else ()
    return [(one, other, other.lag - start.lag) for one, other in pairs if start]


def _end_of_drive(full: list[Column], places: Whereabouts, found: Events) -> Column | None:
    """The end of the first interval that follows the call's place. Turnout may too, a little."""
    drives = [
        (other.lag - one.lag < 2.5, lag, other)
        for one, other, lag in _intervals(full, found)
        if 2.5 <= lag <= 30 and places.tells(other.since(one)) > 1
    ]
    return min(drives, key=lambda drive: drive[:2])[2] if drives else None


def _arrival_by_values(full: list[Column], places: Whereabouts, found: Events) -> None:
    def open_to_doubt(column: Column) -> bool:
        event, rank = _event_of(column.heading)
        return event is None or (event, rank) == ("enroute", 2)

    if (end := _end_of_drive(full, places, found)) and open_to_doubt(end):
        found.take("on_scene", end, "the time up to it, which grows with distance")
        return
    likely = [c for _, c, lag in _intervals(full, found) if 4 <= lag <= 25 and open_to_doubt(c)]
    if len(likely) == 1 and np.isfinite(places.xy[:, 0]).sum() < _ENOUGH_TO_TELL and not end:
        found.take("on_scene", likely[0], "the lack of any other likely time; check it")
    elif likely:
        names = " or ".join(f'"{column.heading}"' for column in likely)
        found.doubts.append(
            f"Nothing shows whether {names} is the arrival: no name says so, and no interval grows "
            "with distance."
        )


def _sparse_arrival(line: list[Column], found: Events) -> None:
    """Most rows lack an arrival where most units are stood down on the way."""
    if named := [column for column in line if _event_of(column.heading)[0] == "on_scene"]:
        best = max(named, key=lambda column: column.filled)
        found.take("on_scene", best, "its name; check it")
        found.doubts.append(
            f'Only {best.filled:.0%} of rows have a time in "{best.heading}". Check that it is the '
            "arrival of every unit that arrived."
        )


def _check_arrival(full: list[Column], places: Whereabouts, found: Events) -> None:
    named, end = found.stamps["on_scene"], _end_of_drive(full, places, found)
    if end and end.lag > named.lag and places.tells(named.since(full[0])) < 0.5:
        found.doubts.append(
            f'The time up to "{named.heading}" does not grow with distance, and that up to '
            f'"{end.heading}" does. Check which of them is the arrival.'
        )


def _by_order(line: list[Column], full: list[Column], found: Events) -> None:
    """Unnamed times are the remaining events, in the order in which those happen."""
    if not (scene := found.stamps.get("on_scene")):
        return
    for event in [e for e in EVENTS[1:3] if e in found.stamps and found.stamps[e].lag > scene.lag]:
        del found.stamps[event], found.guesses[event]

    def free(columns: list[Column], event: str) -> list[Column]:
        used = {column.heading for column in found.stamps.values()}
        unnamed = [c for c in columns if c.heading not in used and _event_of(c.heading)[0] is None]
        unnamed = [c for c in unnamed if abs(c.lag - scene.lag) < 240 and found.in_order(event, c)]
        return [] if event in found.stamps else unnamed

    why = "the order of the times; check it"
    if len(between := free(full, "enroute")) > ("assigned" not in found.stamps):
        found.take("enroute", between[-1], why)
    if between := free(full, "assigned"):
        found.take("assigned", between[-1], why)
    if after := [column for column in free(full, "clear") if column.lag - scene.lag >= 5]:
        found.take("clear", after[-1], why)
    if len(transport := free(line, "left_scene")) >= 2 and "at_hospital" not in found.stamps:
        found.take("left_scene", transport[0], why)
        found.take("at_hospital", transport[1], why)


def _by_duration(table: Table, headings: list[str], event: str, found: Events) -> bool:
    """Take a column of durations for an event, if its name and its values both fit."""
    before = [other for other in EVENTS[: EVENTS.index(event)] if other in found.guesses]
    needs = {"enroute": "assigned", "clear": "on_scene"}.get(event)
    if not before or (needs and needs not in before):
        return False
    filled, medians = {}, {}
    for heading in headings:
        meant = next((e for e, words in _DURATIONS.items() if says(heading, words)), None)
        if says(heading, _TRAVEL):  # Which is a response only with all that comes before it.
            meant = "on_scene" if "enroute" in before else None
        elif meant == "clear" and says(heading, r"\bto (on ?)?scene|response"):
            meant = "on_scene"
        if meant != event or says(
            heading, f"{_NO_DURATION}|{NOT_EVENTS}|{_LATER_UNIT}|hosp|patient"
        ):
            continue
        if (span := read_span(table, heading)) and table.text(heading).nunique() > 3:
            try:
                minutes = minutes_of(table, heading, span, event, None)[0]
            except InputError as error:
                found.doubts += [str(error)] * (event == "on_scene")
                continue
            filled[heading], medians[heading] = np.isfinite(minutes).mean(), np.nanmedian(minutes)
    if medians:  # The longest of the full ones is the whole, and the others are its parts.
        full = [heading for heading in filled if filled[heading] >= _FULL * max(filled.values())]
        heading = max(full, key=lambda heading: medians[heading])
        found.guesses[event] = Guess(column=heading, why="its name and its durations")
    return bool(medians)
