"""Which column is which, from their names and then from their values."""

import re
from collections.abc import Iterator

import numpy as np

from ambusite.readers.places import read_places
from ambusite.readers.tables import Table
from ambusite.readers.times import Stamps, read_stamps
from ambusite.results.commands import Guess
from sim.arrays import Floats
from sim.errors import InputError
from sim.model.calendar import DAY

_MAIN_EVENTS = ("received", "assigned", "enroute", "on_scene", "clear")
# For each key, patterns of a heading's words, best first. NEMSIS 3 elements go by their codes too.
_TIMES = {
    "at_hospital": (
        r"etimes 11",
        r"arriv\w* .*(hosp|dest)|(hosp|dest)\w* arriv|at (hosp|dest)",
        r"hospital",
    ),
    "left_scene": (
        r"etimes 09",
        r"(left|leave|depart\w*) ?scene|scene depart|to hosp",
        r"transport",
    ),
    "enroute": (
        r"etimes 05",
        r"en ?route|enrt|\bmobile|turn ?out|rolling",
        r"responding|\bresponse\b|depart",
    ),
    "on_scene": (
        r"etimes 06",
        r"on ?scene|at scene|onscn|scene arriv",
        r"arriv(?!.*patient)|\barv",
    ),
    "clear": (
        r"etimes 13",
        r"in ?service|availab",
        r"clear|\bclr",
        r"clos(e|ed)\b|complet|\bend\b",
    ),
    "received": (
        r"etimes 01|psap",
        r"receiv|rcvd|recv|pick ?up",
        r"etimes 02|dispatch notified",
        r"creat|\bcall|alarm|report|incident|entry",
    ),
    "assigned": (r"etimes 03", r"assign|allocat|unit notified", r"dispatch|\bdisp\b|alert|activat"),
}
_STATION = r"station|post\b|base\b|permanence|depot|quarters|home|unit|vehicle|origin|caserne|wache"
_OTHER_PLACE = _STATION + r"|hosp|dest"
_LABELS = {
    "incident": (
        r"eresponse 03",
        r"(call|cad|event|mission|master incident) (number|num|no|nr|id)\b",
        r"(incident|inc|run|case|job|response) (number|num|no|nr|id)\b",
        r"^(incident|event|call|mission|id)$",
    ),
    "unit": (
        r"eresponse 1[34]",
        r"(unit|vehicle|apparatus|resource|ambulance) (id|name|number|no|code)\b"
        r"|call ?sign|radio name",
        r"^(unit|vehicle|apparatus|resource|ambulance|permanence)$",
    ),
    "priority": (r"final priority|^priority$", r"priority|urgency|acuity|severity|triage|^level$"),
    "vehicle": (r"(unit|vehicle|apparatus|resource) type",),
}
_AXES = {
    "lat": r"\blat(itude)?\b|breite",
    "lon": r"\b(lon|lng|long|longitude)\b|l(ä|ae)nge",
    "x": r"\bx\b|easting|\bxcoord",
    "y": r"\by\b|northing|\bycoord",
}


def words_of(heading: str) -> str:
    """Split a heading into lower-case words.

    `OnSceneDtTm` and `ON_SCENE_DT_TM` both become `on scene dt tm`.
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("#", " number "))).lower()


def guess_columns(table: Table) -> dict[str, Guess]:
    """Guess which column holds each key of [calls.columns]."""
    guesses = _places(table)
    guesses |= _times(table, {guess.column for guess in guesses.values()})
    for key, patterns in _LABELS.items():
        taken = {guess.column for guess in guesses.values()}
        for heading in _named([h for h in table.header if h and h not in taken], patterns):
            values = table.text(heading)
            # Incident ids are nearly all different, and the other labels are few.
            if (values.nunique() > 0.15 * len(values)) == (key == "incident") or (
                key == "unit" and values.nunique() < 500
            ):
                guesses[key] = Guess(column=heading, why="its name")
                break
    return guesses


def station_columns(table: Table) -> tuple[str, str] | None:
    """The latitude and longitude of each row's station, if the log has them."""
    own = [heading for heading in table.header if re.search(_STATION, words_of(heading))]
    lat, lon = (next(_named(own, (_AXES[axis],)), None) for axis in ("lat", "lon"))
    return (lat, lon) if lat and lon and table.text(lat).nunique() <= 500 else None


def _named(headings: list[str], patterns: tuple[str, ...]) -> Iterator[str]:
    return (
        heading
        for pattern in patterns
        for heading in headings
        if re.search(pattern, words_of(heading))
    )


def _places(table: Table) -> dict[str, Guess]:
    headings = [
        heading
        for heading in table.header
        if heading and not re.search(_OTHER_PLACE, words_of(heading))
    ]
    found = {axis: list(_named(headings, (pattern,))) for axis, pattern in _AXES.items()}
    for one, other in (("lat", "lon"), ("x", "y")):
        pairs = [(a, b) for a in found[one] for b in found[other] if a != b]
        if pairs:
            return {
                one: Guess(column=pairs[0][0], why="its name"),
                other: Guess(column=pairs[0][1], why="its name"),
            }
    for heading in headings:
        if table.text(heading).str.contains(r"\d[.,]\d{2,}[,; ]+-?\d+[.,]\d{2,}").mean() > 0.5:
            try:
                read_places(table, location=heading)
            except InputError:
                continue
            return {"location": Guess(column=heading, why="its values are pairs of coordinates")}
    return {}


def _stamps(table: Table, heading: str) -> Stamps | None:
    """Read a column as dates or times, in either order of day and month; None if it is neither."""
    text = table.text(heading)
    by_name = re.search(r"time|date|\bdt|\btm\b|^t ?\d$", words_of(heading)) or any(
        next(_named([heading], p), None) for p in _TIMES.values()
    )
    if re.search(
        r"\b(id|number|num|no|nr|code|zip\w*|seconds|minutes|duration|qy)\b", words_of(heading)
    ):
        return None
    if not by_name and not text.str.contains(r"\d:\d\d").any():
        return None
    for order in (None, "mdy"):
        try:
            stamps = read_stamps(table, heading, order)
        except InputError:
            continue
        return stamps if np.isfinite(np.fmin(stamps.day, stamps.minute)).any() else None
    return None


def _times(table: Table, taken: set[str]) -> dict[str, Guess]:
    parsed = {
        h: stamps
        for h in dict.fromkeys(table.header)
        if h and h not in taken and (stamps := _stamps(table, h))
    }
    clocks = {
        heading: stamps.minute for heading, stamps in parsed.items() if np.nansum(stamps.minute)
    }
    guesses: dict[str, Guess] = {}
    for event, patterns in _TIMES.items():
        free = [
            heading
            for heading in clocks
            if heading not in {guess.column for guess in guesses.values()}
        ]
        if heading := next(_named(free, patterns), None):
            guesses[event] = Guess(column=heading, why="its name")
    if "on_scene" not in guesses and len(clocks) >= 2 and len(guesses) < 2:
        guesses = _by_order(clocks)

    dates = [heading for heading, stamps in parsed.items() if np.isfinite(stamps.day).any()]
    if dates and "received" in guesses and guesses["received"].column not in dates:
        guesses["date"] = Guess(column=dates[0], why="it has dates, and the times have none")
    return guesses


def _by_order(clocks: dict[str, Floats]) -> dict[str, Guess]:
    """Unnamed times are taken to be the events of a call, in the order in which they happen."""
    fullest = max(clocks.values(), key=lambda minutes: int(np.isfinite(minutes).sum()))
    ordered = sorted(
        clocks, key=lambda h: float(np.nanmedian((clocks[h] - fullest + DAY / 2) % DAY))
    )
    shorter = {
        2: ("received", "on_scene"),
        3: ("received", "on_scene", "clear"),
        4: ("received", "assigned", "on_scene", "clear"),
    }
    chosen = dict(zip(shorter.get(len(ordered), _MAIN_EVENTS[:4]), ordered, strict=False))
    if len(ordered) > 4:
        chosen["clear"] = ordered[-1]
    if len(ordered) > 6:
        chosen |= {"left_scene": ordered[4], "at_hospital": ordered[5]}
    return {
        event: Guess(column=heading, why="the order of the times; check it")
        for event, heading in chosen.items()
    }
