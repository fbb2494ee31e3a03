"""What OpenStreetMap's tags mean for an ambulance.

The figures are those of OSRM's car profile, on whose times the published travel regression rests.
Unlike a car, an ambulance may use private roads and whatever is open to emergency vehicles, and it
is larger.

- `highway`, `maxspeed`: the class's speed, or a posted limit, also for each direction, or as a zone
  such as `DE:rural`.
- `maxheight`, `maxwidth`, `maxweight`: a limit under 2.5 m, 2 m or 3 t closes the road, as does
  `impassable`.
- `surface`, `tracktype`, `smoothness`: a ceiling on the speed.
- `access` and its kinds: `emergency` outranks the rest, as does `service=emergency_access`. Private
  roads are open. Roads that close at times, as in winter, are open and counted.
- `name`, `ref`: a new site is described by its two nearest roads.
- `oneway`: applies, unless `oneway:emergency=no`. A `reversible` road is left out.
- `barrier`: blocks the road, unless `access` opens it to all. A gate takes a minute, as does a
  private bollard or chain, or a barrier open to emergency vehicles.
- signals, stop and give-way signs: one or two seconds.
- `route=ferry`: a car ferry takes its `duration`, or goes at 5 km/h. It never waits for a
  timetable.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

Tags = Mapping[str, str]

CLASS_KMH = {
    "motorway": 90,
    "motorway_link": 45,
    "trunk": 85,
    "trunk_link": 40,
    "primary": 65,
    "primary_link": 30,
    "secondary": 55,
    "secondary_link": 25,
    "tertiary": 40,
    "tertiary_link": 20,
    "unclassified": 25,
    "residential": 25,
    "road": 25,
    "living_street": 10,
    "service": 15,
    "winter_road": 20,
    "ice_road": 15,
    "ferry": 5,
}
NO_FRONTAGE = ("motorway", "motorway_link", "trunk_link", "ferry")
NOT_BUILT = ("proposed", "planned", "construction", "abandoned", "disused", "razed", "no")
SHARE_OF_LIMIT = 0.8  # Traffic averages this share of a posted limit.
KMH_PER_MPH = 1.609344

AMBULANCE = {"height": 2.5, "width": 2.0, "weight": 3.0}  # Metres and tonnes, of a small one.
SIZE_UNITS = {"": 1, "m": 1, "cm": 0.01, "ft": 0.3048, "in": 0.0254, "t": 1, "kg": 0.001}
SIZE_UNITS |= {"lb": 0.000453592, "lbs": 0.000453592, "st": 0.907185, "lt": 1.016047}

_OPENED_KMH = {"busway": 40, "bus_guideway": 40}  # Other ways that are opened to us take 10.
_ACCESS = ("emergency", "motorcar", "motor_vehicle", "vehicle", "access")
_CLOSED = ("no", "agricultural", "forestry", "psv", "bus", "taxi", "foot", "military")
_FOR_US = ("yes", "designated", "permissive", "official", "destination", "private", "emergency")
_OPEN_BARRIERS = {"no", "cattle_grid", "border_control", "toll_booth", "sally_port", "entrance"}
_OPEN_BARRIERS |= {"height_restrictor", "arch", "bump_gate", "coupure"}
_MOVABLE = ("bollard", "chain", "rope", "bar", "sliding_beam", "yes")
_LEVEL = ("no", "f", "false", "0", "building_passage", "low_water_crossing", "covered")
_WAYS = "forward", "backward"
_GATE_SECONDS = 60
_STOP_SECONDS = {"traffic_signals": 2, "stop": 2, "give_way": 1}
_ZONE_KMH = {"urban": 50, "rural": 90, "trunk": 110, "motorway": 130, "none": 140, "walk": 7}
_ZONE_KMH |= {"living_street": 10, "nsl_single": 96, "nsl_dual": 112, "nsl_restricted": 48}
_NATIONAL_KMH = {
    "urban": {30: "be-bru", 40: "ar ph", 60: "by ru za"},
    "rural": {70: "be-bru be-vlg", 80: "ca-on ch dk fr nl no ph", 100: "at de pl za", 110: "ar"},
    "trunk": {90: "es", 100: "at ch nl ro"},
    "motorway": {100: "ph", 110: "by no ru", 112: "gb uk", 120: "be ch", 140: "bg pl"},
    "living_street": {7: "de", 20: "lv ru"},
}
_MOST_KMH = {
    "surface": {
        80: "cement compacted fine_gravel",
        60: "paving_stones metal bricks",
        40: "grass wood sett grass_paver gravel unpaved ground dirt pebblestone tartan",
        30: "cobblestone clay snow",
        20: "earth stone rocky sand ice",
        15: "laterite",
        10: "mud",
    },
    "tracktype": {60: "grade1", 40: "grade2", 30: "grade3", 25: "grade4", 20: "grade5"},
    "smoothness": {
        80: "intermediate",
        40: "bad",
        20: "very_bad",
        10: "horrible",
        5: "very_horrible",
        0: "impassable",
    },
}


def _by_word(table: Mapping[str, Mapping[int, str]]) -> dict[tuple[str, str], int]:
    return {
        (key, word): kmh
        for key, speeds in table.items()
        for kmh, words in speeds.items()
        for word in words.split()
    }


_NATIONAL, _CEILINGS = _by_word(_NATIONAL_KMH), _by_word(_MOST_KMH)


class Road(NamedTuple):
    """A way that can be driven. A ferry's `minutes`, if known, replace its speed. `skew` and
    `bridge` are as in `Traits`."""

    speed_kmh: float
    forward: bool
    backward: bool
    frontage: bool
    minutes: float = 0.0
    skew: float = 0.0
    bridge: bool = False


def describe(tags: Tags) -> Road | None:
    """What a way is to an ambulance; None if it cannot be driven."""
    kind, (key, access) = tags.get("highway", ""), _access(tags)
    if access in _CLOSED or tags.get("area") == "yes" or kind in (*NOT_BUILT, "steps"):
        return None
    if _too_small(tags) or tags.get("impassable") == "yes" or tags.get("status") == "impassable":
        return None
    if tags.get("oneway") == "reversible":  # Nothing says which way it runs at the time.
        return None
    if tags.get("construction", "no") not in ("no", "widening", "minor"):
        return None
    if tags.get("route") in ("ferry", "shuttle_train"):
        carries_cars = key not in ("", "access") or not {"foot", "bicycle"} & set(tags)
        minutes = duration_minutes(tags.get("duration", ""))
        road = Road(CLASS_KMH["ferry"], *_directions(tags), False, minutes)
        return road if carries_cars else None
    opened = access in _FOR_US and (key != "access" or kind == "track" or access == "emergency")
    if not kind or not (kind in CLASS_KMH or opened):
        return None
    usual = CLASS_KMH.get(kind) or _OPENED_KMH.get(kind, 10)
    most = min(_CEILINGS.get((key, tags.get(key, "")), math.inf) for key in _MOST_KMH)
    ahead, back = (min(SHARE_OF_LIMIT * _limit(tags, way) or usual, most) for way in _WAYS)
    if not most:
        return None
    speed = ahead if ahead == back else 2 / (1 / ahead + 1 / back)
    under, over = (tags.get(key, "no").lower() not in _LEVEL for key in ("tunnel", "bridge"))
    street = kind not in NO_FRONTAGE and not under
    return Road(
        speed, *_directions(tags), street and not over, 0, speed / ahead - 1, street and over
    )


def is_conditional(tags: Tags) -> bool:
    """Whether a way is closed at some times, such as in winter."""
    return any(tags.get(f"{key}:conditional", "").startswith("no") for key in _ACCESS)


def delay_at(tags: Tags) -> float | None:
    """The minutes lost at a node; None if it cannot be passed."""
    barrier, (key, access) = tags.get("barrier", "no"), _access(tags)
    if access in _CLOSED or _too_small(tags):
        return None
    lowered = tags.get("kerb") in ("lowered", "flush") or tags.get("highway") == "crossing"
    passable = barrier in _OPEN_BARRIERS or tags.get("bollard") == "rising" or lowered
    unlocked = key == "emergency" or access.startswith("emergency")
    shut = access in ("", "private") or tags.get("locked") == "yes"
    if passable or not (unlocked or shut):
        return _STOP_SECONDS.get(tags.get("highway", ""), 0) / 60
    gate = barrier.endswith("gate") and barrier != "kissing_gate"
    return _GATE_SECONDS / 60 if gate or unlocked or (access and barrier in _MOVABLE) else None


def _too_small(tags: Tags) -> bool:
    """Whether a limit bars an ambulance. A limit on weight may have exceptions for it."""
    excepted = tags.get("emergency") in _FOR_US or "none" in tags.get("maxweight:conditional", "")
    for what, size in AMBULANCE.items():
        keys = (f"max{what}:emergency", f"max{what}:physical", f"max{what}")
        limit = size_of(next(filter(None, map(tags.get, keys)), ""))
        if 0 < limit < size and not (what == "weight" and excepted):
            return True
    return False


def size_of(text: str) -> float:
    """A limit such as "1.8", "6'6\"" or "4000 lbs" in metres or tonnes; 0 if it is none."""
    if feet := re.fullmatch(r"(\d{1,3})' ?(?:(\d\d?)\"?)?", text.strip()):
        return int(feet[1]) * SIZE_UNITS["ft"] + int(feet[2] or 0) * SIZE_UNITS["in"]
    found = re.fullmatch(r"(\d{1,6}(?:[.,]\d{1,2})?) ?([a-z]*)", text.strip().lower())
    return float(found[1].replace(",", ".")) * SIZE_UNITS.get(found[2], 0) if found else 0.0


def posted_kmh(text: str) -> float:
    """A `maxspeed`, as a number or as a zone such as "DE:rural"; 0 if it is neither."""
    text = text.strip().lower()
    if number := re.match(r"(?:[a-z-]+:(?:zone:?)?)?(\d{1,3}(?:\.\d+)?)\s*(mph|knots)?", text):
        in_mph = number[2] == "mph" or text.startswith(("gb:", "uk:"))
        return float(number[1]) * (KMH_PER_MPH if in_mph else 1.852 if number[2] else 1)
    country, _, zone = text.rpartition(":")
    return _NATIONAL.get((zone, country), _ZONE_KMH.get(zone, 0))


def duration_minutes(text: str) -> float:
    """A `duration`: minutes, hh:mm, hh:mm:ss or ISO 8601; 0 if it is none of them."""
    part = "([0-9]{1,4})"
    for pattern in (rf"(?:{part}:)?{part}(?::{part})?", rf"PT(?:{part}H)?(?:{part}M)?(?:{part}S)?"):
        if found := re.fullmatch(pattern, text.strip()):
            hours, minutes, seconds = map(int, found.groups("0"))
            return 60 * hours + minutes + seconds / 60
    return 0.0


def _access(tags: Tags) -> tuple[str, str]:
    """The most specific rule that applies, and its key."""
    if tags.get("service") == "emergency_access" and tags.get("emergency") != "no":
        return "emergency", "yes"
    for key in _ACCESS:
        # `emergency` also marks things such as fire hydrants, which are no rule.
        if (value := tags.get(key)) and (key != "emergency" or value in (*_FOR_US, "no")):
            values = value.split(";")
            return key, next((one for one in values if one not in _CLOSED), values[0])
    return "", ""


def _limit(tags: Tags, way: str) -> float:
    for key in ("maxspeed:advisory", "maxspeed", "source:maxspeed", "maxspeed:type"):
        if (text := tags.get(f"{key}:{way}") or tags.get(key)) and (kmh := posted_kmh(text)):
            return kmh
    return 0.0


def _directions(tags: Tags) -> tuple[bool, bool]:
    circular = tags.get("junction") in ("roundabout", "circular")
    implied = "yes" if circular or tags.get("highway") == "motorway" else "no"
    keys = (*(f"oneway:{key}" for key in _ACCESS[:-1]), "oneway")
    oneway = next(filter(None, map(tags.get, keys)), implied)
    return oneway not in ("-1", "reverse"), oneway not in ("yes", "true", "1")
