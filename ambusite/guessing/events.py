"""Which of an export's times is which event of a call.

In any other export, `init` goes by the values. The times of one call lie close together, and from
call to call they go round the clock, which codes, counts and durations do not. Of the columns that
keep step in this way, it leaves out three kinds.

- A label is rounded to five minutes or more, or is another column without its seconds.
- An id is a number that would be a time before 1990, that counts up from midnight, or that is named
  like an id and shows no daily rhythm.
- A copy equals another column, or differs from it by whole hours. The one on the others' clock
  stays.

It gives the rest to events by their names, with full columns before sparse ones. If no name marks
the arrival, it is the end of the first interval that grows with distance. Where two readings remain
and their medians or 90th percentiles differ by 5 s, `init` does not choose. It writes both lines
into the study file with their medians, and the study does not run until you pick one. It also warns
of an unused time that comes shortly before the call, or that is another unit's earlier or only
arrival.

An id that numbers the rows is not taken for the incident's. The unit is the column whose values are
in the stations file. Given two tables with different headings and a shared incident id, `init`
joins them. It ends by printing four incidents as it understood them, with places to about a
kilometre, and the median response.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from ambusite.guessing.clocks import (
    NOT_EVENTS,
    Column,
    date_for,
    distinct_stamps,
    shift_dates,
    time_columns,
    timeline,
)
from ambusite.readers.durations import minutes_of, read_span
from ambusite.readers.headings import says
from ambusite.readers.plausibility import grain_of
from ambusite.readers.standards import STANDARDS
from ambusite.readers.tables import Table
from ambusite.results.commands import Guess
from ambusite.study.calls import EVENTS
from sim.arrays import Floats
from sim.errors import InputError

_CALL_TIME = r"^(call ?(date ?)?(and )?(time|dt ?tm)|(date ?)?time of call)$"
_LATER_UNIT = r"(\bsecond|2nd|third|3rd|back ?up|additional|\blast) .*(arriv|scene|attend|response)"
_BY_CREW = r"\b(unit|crew|vehicle|station|mdt)\b"
_VAGUE = ("enroute", 1)  # A name such as "Response Date" may mean any event.
# For each event, patterns of a heading's words, best first. A heading belongs to the first event
# that it matches.
_NAMES = {
    "at_hospital": (
        r"arriv\w* .*(hosp|dest)|(hosp|dest)\w* arriv|at (hosp|dest)",
        r"hospital",
    ),
    "left_scene": (
        r"(left|leav\w*|depart\w*) ?(from )?(the )?scene|scene depart|to hosp",
        r"transport",
    ),
    "": (r"times [01]\d|patient|acknowledg|stag(ed|ing)", _LATER_UNIT),
    "enroute": (
        r"en ?route|enrt|\bmobile|turn ?out|rolling",
        r"respond(ing|ed)|\bresponse\b|depart",
    ),
    "clear": (
        r"in ?service|availab",
        r"clear|\bclr",
        r"clos(e|ed)\b|complet|\bend\b",
    ),
    "on_scene": (r"on ?scene|at scene|onscn|scene arriv|arriv|\barv|\bscene\b",),
    "received": (
        r"psap",
        rf"^(?!.*{_BY_CREW}).*(receiv|rcvd|recv|pick ?up)",
        r"dispatch notified",
        _CALL_TIME,
    ),
    "assigned": (
        r"assign|allocat|notified|mobili[sz]",
        r"dispatch|\bdisp\b|alert|activat|paged|toned|receiv|rcvd|recv",
    ),
}
_DURATIONS = {
    "assigned": r"handling|processing|dispatch|to assign|queue|alarm",
    "enroute": r"turn ?out|chute|reaction|mobili[sz]|to en ?route",
    "clear": r"on ?scene|at scene|commit|\bjob|\btask",
    "on_scene": r"response|attendance|to (scene|arriv)",
}
_TRAVEL = r"travel|driv"
_NO_DURATION = r"\b(code|type|level|number|num|no|id|zone|area|count|mode|km|miles|distance|0\d)\b"
_START = r"receiv|\bcall|alarm|creat|incident|dispatch|assign|times 0[1-6]"
_SPARSE, _FULL = 0.5, 0.9  # Shares of the fullest column's rows.
_FEWEST_STARTS = 0.2
_SAME_ANSWER = 5 / 60
_LONGEST_HANDLING = 30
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
    """The guesses so far, the doubts that the user should hear, and any date column's days.

    An event is `undecided` if several columns could be it. Each comes with the median response.
    """

    stamps: dict[str, Column] = field(default_factory=dict)
    guesses: dict[str, Guess] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    days: Floats | None = None
    undecided: dict[str, dict[str, float]] = field(default_factory=dict)

    def take(self, event: str, column: Column, why: str) -> None:
        """Give a column to an event, and to no other."""
        for other in [other for other, own in self.stamps.items() if own is column]:
            del self.stamps[other], self.guesses[other]
        self.stamps[event], self.guesses[event] = column, Guess(column=column.heading, why=why)

    @property
    def start(self) -> Column | None:
        return next((self.stamps[event] for event in EVENTS[:3] if event in self.stamps), None)

    def leave_open(self, event: str, responses: Mapping[str, Floats]) -> None:
        """Choose none of some readings, unless they give the same answer."""
        known = {name: x[np.isfinite(x)] for name, x in responses.items() if np.isfinite(x).any()}
        figures = np.array([np.quantile(minutes, [0.5, 0.9]) for minutes in known.values()])
        if len(known) > 1 and np.ptp(figures, axis=0).max() > _SAME_ANSWER:
            self.undecided[event] = dict(zip(known, figures[:, 0].tolist(), strict=True))
            self.guesses.pop(event, None)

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
    if not _by_standard(line, found):
        spans = [h for h in headings if h not in {column.heading for column in line}]
        line, found.doubts = distinct_stamps(line, lambda heading: _event_of(heading)[0])
        _by_evidence(table, line, spans, places, found)

    start = next((found.stamps[event] for event in EVENTS if event in found.stamps), None)
    if start and not start.dated:
        date = date_for(start, columns) or date_for(start, shift_dates(table, headings, zone))
        if date:
            why = "its dates, which go with the times"
            found.guesses["date"], found.days = Guess(column=date.heading, why=why), date.day
    if not start or "on_scene" not in {*found.guesses, *found.undecided}:
        drives = [h for h in headings if says(h, _TRAVEL) and read_span(table, h)]
        found.doubts += [
            f'"{heading}" times only the drive. Name it as on_scene once assigned and enroute are '
            "named, since a response is the sum of all three."
            for heading in drives[:1]
        ]
        named = (why for h, why in refusals.items() if _event_of(h)[0] or says(h, "time|date"))
        found.doubts += itertools.islice(named, 1)
        if dates := [c.heading for c in columns if not c.filled and _event_of(c.heading)[0]]:
            found.doubts.append(f'"{dates[0]}" has dates without times of day.')
    return found


def _by_standard(line: list[Column], found: Events) -> bool:
    """Take the columns of a national standard, if the log has its start and its arrival."""
    for standard, events in STANDARDS.items():
        own = {
            event: [c for pattern in patterns for c in line if says(c.heading, pattern)]
            for event, patterns in events.items()
        }
        starts = own["received"] or own["assigned"] * (standard == "NEMSIS")
        if own["on_scene"] and starts:
            for event, named in (pair for pair in own.items() if pair[1]):
                full = (c for c in named if c.filled >= _FULL * max(c.filled for c in named))
                found.take(event, next(full), f"its name in {standard}")
            return True
    return False


def _by_evidence(
    table: Table, line: list[Column], spans: list[str], places: Whereabouts, found: Events
) -> None:
    """Go by names, then by durations and by what grows with distance, and last by order."""
    fills = sorted((column.filled for column in line), reverse=True) or [0]
    arrivals = [column.filled for column in line if _event_of(column.heading)[0] == "on_scene"]
    # Where most calls get no unit, or most units are stood down, later stamps are all sparse.
    later = max(arrivals, default=fills[min(len(fills) // 2 + (len(fills) > 2), len(fills) - 1)])
    full = [column for column in line if column.filled >= _SPARSE * later]
    tied = _by_name(line, full, found)
    _start([column for column in full if column.filled >= _SPARSE * fills[0]], line, found)
    if "on_scene" not in found.stamps and not _by_duration(table, spans, "on_scene", found):
        _arrival_by_values(full, places, found)
    _by_order(line, full, found)
    for event in ("assigned", "enroute", "on_scene", "clear"):
        if event not in {*found.guesses, *found.undecided}:
            _by_duration(table, spans, event, found)
    if not ((start := found.start) and (scene := found.stamps.get("on_scene"))):
        return
    if scene.filled < _SPARSE * fills[0]:
        found.doubts.append(
            f'Only {scene.filled:.0%} of rows have a time in "{scene.heading}". Check that it is '
            "the arrival of every unit that arrived."
        )
    rivals = [*tied.get("on_scene", ()), *_later_arrival(full, places, found)]
    readings = {column.heading: column.since(start) for column in (scene, *rivals)}
    found.leave_open("on_scene", readings | _stated_responses(table, spans, line, found))
    found.leave_open("received", {c.heading: scene.since(c) for c in tied.get("received", ())})
    unused = [column for column in line if column not in found.stamps.values()]
    if not found.undecided:
        found.doubts += _earlier_calls(unused, start)
    found.doubts += _earlier_arrivals(unused, start, scene)


def _earlier_calls(unused: list[Column], start: Column) -> Iterator[str]:
    """Warnings of unused times that come shortly before the start, and so may be it."""
    for column in unused:
        lead = start.lag - column.lag
        if _SAME_ANSWER < lead < _LONGEST_HANDLING and column.filled >= _FULL * start.filled:
            yield (
                f'Response times start at "{start.heading}", but "{column.heading}" is usually '
                f"{lead:.1f} min earlier. If that is the time of the call, name it as received."
            )


def _earlier_arrivals(unused: list[Column], start: Column, scene: Column) -> Iterator[str]:
    """Warnings of unused times that may be those of another unit, which was first on scene."""
    for column in unused:
        ahead = (column.since(scene) < -_SAME_ANSWER) | np.isnan(scene.minute)
        first = (ahead & (column.since(start) > 0)).mean()
        arrival = _event_of(column.heading)[0] == "on_scene" or says(column.heading, _LATER_UNIT)
        if arrival and first > 0.05:
            yield (
                f'In {first:.0%} of rows "{column.heading}" is before "{scene.heading}", or that '
                "is empty. Only one column can be the arrival. If each is a unit's, neither times "
                "the first on scene, so export a row for each unit."
            )


def _event_of(heading: str) -> tuple[str | None, int]:
    """The event that a heading names, "" for one that we do not use, and how good a name it is."""
    for event, codes in STANDARDS["NEMSIS"].items():
        if any(says(heading, code) for code in codes):
            return event, 0
    for event, patterns in _NAMES.items():
        for rank, pattern in enumerate(patterns):
            if says(heading, pattern):
                # In "responding_units.on_scene", the first part only names the list.
                inner = _event_of(heading.partition(".")[2]) if (event, rank) == _VAGUE else None
                return inner if inner and inner[0] is not None else (event, rank)
    return None, 0


def _by_name(line: list[Column], full: list[Column], found: Events) -> dict[str, list[Column]]:
    """Of the columns that are named for an event: the full ones, the best named, the earliest.

    Gives each event's columns that are named as well as the best.
    """
    fullest, tied = max((column.filled for column in line), default=0), {}
    for event in ("on_scene", "received", "assigned", "enroute", "clear", *EVENTS[4:6]):
        named = [
            c for c in (full if event in EVENTS[:4] else line) if _event_of(c.heading)[0] == event
        ]
        if event == "on_scene":  # What comes first of all is the arrival of the call.
            named = [c for c in named if c is not full[0] or not says(c.heading, "call")] or named
        elif not (event == "received" and "on_scene" in found.stamps):
            named = [column for column in named if found.in_order(event, column)]
        if event == "received":
            named = [column for column in named if column.filled >= _SPARSE * fullest]
        named = [c for c in named if c.filled >= _FULL * max(c.filled for c in named)]
        # A report or a bill may be received days later.
        named = [column for column in named if abs(column.lag) < 180] or named
        if named:
            rank = min(_event_of(column.heading)[1] for column in named)
            tied[event] = [column for column in named if _event_of(column.heading)[1] == rank]
            found.take(event, tied[event][0], "its name")
    return tied


def _start(full: list[Column], line: list[Column], found: Events) -> None:
    """The call came in at the earliest time that is not named as something else. Failing that, a
    time that is named for it will do, though most rows lack it."""
    free = [c for c in full if _event_of(c.heading)[0] is None and found.in_order("received", c)]
    first = min((column.lag for column in found.stamps.values()), default=-np.inf)
    free = free or [
        c
        for c in full
        if c.lag < first and (_event_of(c.heading) == _VAGUE or says(c.heading, "call arriv"))
    ]
    free = [column for column in free if abs(column.lag) < 180]
    named = [c for c in line if _event_of(c.heading)[0] == "received" and c.filled > _FEWEST_STARTS]
    if "received" not in found.stamps and free:
        free = [c for c in free if c.filled >= _FULL * max(c.filled for c in free)]
        found.take("received", free[0], "its being the earliest time")
    elif "received" not in found.stamps and named:
        found.take("received", max(named, key=lambda column: column.filled), "its name")


def _intervals(full: list[Column], found: Events) -> list[tuple[Column, Column, float]]:
    """Each pair of successive times from the start on, and the later one's minutes from it."""
    start = found.start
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
        return event is None or (event, rank) == _VAGUE

    if (end := _end_of_drive(full, places, found)) and open_to_doubt(end):
        found.take("on_scene", end, "the time up to it, which grows with distance")
        return
    likely = [c for _, c, lag in _intervals(full, found) if 4 <= lag <= 25 and open_to_doubt(c)]
    if len(likely) == 1 and np.isfinite(places.xy[:, 0]).sum() < _ENOUGH_TO_TELL and not end:
        found.take("on_scene", likely[0], "the lack of any other likely time; check it")
    elif likely and (start := found.start):
        found.leave_open("on_scene", {column.heading: column.since(start) for column in likely})
        names = " or ".join(f'"{column.heading}"' for column in likely)
        found.doubts.append(
            f"Nothing shows whether {names} is the arrival: no name says so, and no interval grows "
            "with distance."
        )


def _later_arrival(full: list[Column], places: Whereabouts, found: Events) -> list[Column]:
    """The end of a later interval that grows with distance, if the arrival's does not."""
    named, end = found.stamps["on_scene"], _end_of_drive(full, places, found)
    later = end and end.lag > named.lag and places.tells(named.since(full[0])) < 0.5
    return [end] if end and later else []


def _stated_responses(
    table: Table, headings: list[str], line: list[Column], found: Events
) -> dict[str, Floats]:
    """A column of response times that no two of the stamps add up to, where the start or the
    arrival was not known by its name. If both were, the user is told of it."""
    (scene, start), stated = (found.stamps["on_scene"], found.start), {}
    spans = _durations(table, [h for h in headings if not says(h, _TRAVEL)], "on_scene", found)
    for heading, minutes in spans.items() if start else ():
        gaps = (np.abs(a.since(b) - minutes) for a, b in itertools.permutations(line, 2))
        near = ((gap[np.isfinite(gap)] < max(scene.grain, 0.11)) for gap in gaps)
        if not any(len(rows) and rows.mean() > _SPARSE for rows in near):
            stated[heading] = minutes
    if start and all(_event_of(column.heading)[0] for column in (start, scene)):
        found.doubts += [
            f'"{heading}" has a median of {np.nanmedian(minutes):.1f} min, and from '
            f'"{start.heading}" to "{scene.heading}" it is {np.nanmedian(scene.since(start)):.1f}. '
            "No two of the log's times add up to it. Check which of them is your response time."
            for heading, minutes in stated.items()
        ]
        return {}
    return stated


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
    spans = _durations(table, headings, event, found)
    filled = {heading: np.isfinite(minutes).mean() for heading, minutes in spans.items()}
    if spans:  # The longest of the full ones is the whole, and a drive is part of it.
        usable = [h for h in spans if filled[h] >= _SPARSE * max(filled.values())]
        usable = [h for h in usable if not any(_is_rounded(spans[h], spans[o]) for o in usable)]
        full = [h for h in usable if filled[h] >= _FULL * max(filled[other] for other in usable)]
        heading = max(full, key=lambda heading: np.nanmedian(spans[heading]))
        found.guesses[event] = Guess(column=heading, why="its name and its durations")
        if event == "on_scene":
            found.leave_open(event, {h: spans[h] for h in usable if not says(h, _TRAVEL)})
    return bool(spans)


def _is_rounded(minutes: Floats, finer: Floats) -> bool:
    """Whether some durations are others in whole minutes, or in bands."""
    grain = grain_of(minutes)
    return grain > grain_of(finer) and bool((np.abs(minutes - finer) > grain).mean() < 0.05)


def _counts_up(numbers: Floats) -> bool:
    """Whether whole numbers rise from row to row, as ids do. Sorted durations repeat."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    return len(steps) > 20 and bool(
        (np.abs(steps) == 1).mean() > 0.5 and abs(np.sign(steps).mean()) > 0.5
    )


def _durations(table: Table, headings: list[str], event: str, found: Events) -> dict[str, Floats]:
    """The minutes in each column that is named and written like the time up to an event."""
    before = [other for other in EVENTS[: EVENTS.index(event)] if other in found.guesses]
    needs, spans = {"enroute": "assigned", "clear": "on_scene"}.get(event), {}
    for heading in headings if before and not (needs and needs not in before) else ():
        meant = next((e for e, words in _DURATIONS.items() if says(heading, words)), None)
        if says(heading, _TRAVEL):  # Which is a response only with all that comes before it.
            meant = "on_scene" if "enroute" in before else None
        elif meant == "clear" and says(heading, r"\bto (on ?)?scene|response"):
            meant = "on_scene"
        other = says(heading, f"{_NO_DURATION}|{NOT_EVENTS}|{_LATER_UNIT}|hosp|patient")
        if meant != event or other or table.text(heading).nunique() <= 3:
            continue
        if (span := read_span(table, heading)) and not _counts_up(table.numbers(heading)):
            try:
                spans[heading] = minutes_of(table, heading, span, event, None)[0]
            except InputError as error:
                found.doubts += [str(error)] * (event == "on_scene" and event not in found.guesses)
    return spans
