"""The settings that the page can change, with their labels, and how what is typed is read."""

import contextlib
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ambusite.guessing.study_text import MEANINGS
from ambusite.readers.maps.systems import with_authority
from ambusite.storage.study_drafts import Key
from ambusite.typed import read_amount
from sim.errors import InputError

Kind = Literal[
    "text", "number", "numbers", "percent", "tick", "choice", "ticks",
    "column", "rule", "factors", "file", "table", "list", "cell",
]  # fmt: skip


@dataclass(frozen=True)
class Field:
    """A setting. `empty` says what holds without it, and `choices` may name a list of the study's.

    A "rule" maps columns to values, and "factors" map names to numbers. A "table" is on or off.
    """

    label: str
    kind: Kind = "number"
    help: str = ""
    empty: str = ""
    choices: Mapping[str, str] | str = field(default_factory=dict)


COLUMNS = {
    "incident": "Incident",
    "unit": "Unit",
    "lat": "Latitude",
    "lon": "Longitude",
    "x": "Easting (x)",
    "y": "Northing (y)",
    "location": "Place in one column",
    "zone": "Zone or postal code",
    "date": "Date, if apart",
    "received": "Call received",
    "assigned": "Unit assigned",
    "enroute": "On its way",
    "on_scene": "On scene",
    "left_scene": "Left the scene",
    "at_hospital": "At hospital",
    "clear": "Clear",
    "hospital": "Hospital",
    "priority": "Priority",
    "vehicle": "Vehicle type",
}
_OBJECTIVES = {
    "": "the 90th-percentile response time",
    "mean": "the mean response time",
    "within_standard": "the share of calls within the standard",
    "survivors": "survivors of cardiac arrest",
}
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_PARTS = {
    "": "the whole response",
    "handling": "call handling",
    "turnout": "turnout",
    "travel": "travel",
    "turnout and travel": "turnout and travel",
}
_MEAN = "mean minutes"

FIELDS = {
    "name": Field("The study's name", "text", empty="Station study"),
    "report.distance": Field("Distances", "choice", choices={"": "kilometres", "miles": "miles"}),
    "calls.file": Field("Dispatch export", "file", "CSV, Excel, JSON or NEMSIS XML"),
    "stations.file": Field("Stations", "file", "or place them by hand below"),
    "roads.file": Field("Roads", "file", "OpenStreetMap or centrelines; else straight lines"),
    "zones.file": Field("Zones", "file", "if places are postal codes or the like"),
    "calls.timezone": Field("Time zone", "text", "for daylight saving", "such as America/Chicago"),
    "calls.crs": Field("Coordinate system", "text", "a code, or words of its name", "degrees"),
    "calls.date_order": Field(
        "Order of dates", "choice", choices={"": "as the log shows"} | _ORDERS
    ),
    "calls.time_format": Field("How times are written", "text", "such as %d/%m/%Y %H:%M"),
    "calls.utc": Field("Columns in UTC", "ticks", "that do not say so", choices="times"),
    "calls.keep": Field("Use only these rows", "rule", "a row must match in every column"),
    "calls.drop": Field("Leave out these rows", "rule"),
    **{
        f"calls.columns.{key}": Field(label, "column", MEANINGS.get(key, ""))
        for key, label in COLUMNS.items()
    },
    "priorities": Field("Kinds of call", "list"),
    "priorities.*.name": Field("Name", "text"),
    "priorities.*.values": Field("Its priority codes", "ticks", choices="priority"),
    "priorities.*.where": Field("Its calls", "rule", "with none ticked, all that are left"),
    "priorities.*.background": Field("Its times do not count", "tick", "it only keeps units busy"),
    "priorities.*.standard": Field("Its own standard", help="minutes", empty="none"),
    "vehicles": Field("Vehicle types", "list"),
    "vehicles.*.name": Field("Name", "text"),
    "vehicles.*.values": Field("Its values in the log", "ticks", choices="vehicle"),
    "stations.rows": Field("Stations", "list"),
    "stations.rows.*.*": Field("Stations", "cell"),
    "operations.fit_shifts": Field("Vehicles take turns", "tick", "in no regular order"),
    "hospitals.file": Field("Hospitals", "file", "or place them by hand"),
    "hospitals.rows": Field("Hospitals", "list"),
    "hospitals.rows.*.*": Field("Hospitals", "cell"),
    "districts.file": Field("Districts", "file", "a map of polygons"),
    "districts.name": Field("The field that names them", "text", empty="found by its name"),
    "plan.objective": Field("Judge plans by", "choice", choices=_OBJECTIVES),
    "plan.standard": Field("The standard", help="minutes, such as 8:59", empty="9"),
    "plan.priorities": Field("Count only these calls", "ticks", choices="priorities"),
    "plan.clock": Field(
        "Time the arrival of", "choice", empty="the first unit", choices="vehicles"
    ),
    "plan.scenario": Field("Plan for", "choice", empty="things as they are", choices="scenarios"),
    "plan.move": Field("Stations that may move", help="at most", empty="all"),
    "plan.add": Field("Stations to open", empty="0"),
    "plan.close": Field("Stations to close", empty="0"),
    "plan.keep": Field("Stations that stay", "ticks", choices="stations"),
    "plan.must_move": Field("Stations that must move", "ticks", choices="stations"),
    "plan.must_close": Field("Stations that must close", "ticks", choices="stations"),
    "plan.district_limit": Field("Most that a district may lose", help="minutes", empty="no limit"),
    "plan.add_units": Field("Units to add", help="or to withdraw, if negative", empty="0"),
    "plan.fleet": Field("Units to share out anew", help="the whole fleet"),
    "plan.shift_hours": Field("Hours a day that new units work", empty="24"),
    "plan.change_hours": Field("Part-time units may start at another hour", "tick"),
    "target": Field("Find the fleet that meets a target", "table"),
    "target.share": Field("Share of calls to reach", "percent", "per cent", "90"),
    "target.minutes": Field("Within", help="minutes", empty="the standard"),
    "target.new_stations": Field("Stations that may open for it", empty="0"),
    "target.each": Field(
        "Meet it",
        "choice",
        choices={"": "overall", "district": "in each district", "priority": "for each kind"},
    ),
    "roster": Field("Find the week's roster", "table"),
    "roster.shift_hours": Field("Lengths of a shift", "numbers", "hours, such as 8, 12", "12"),
    "roster.unit_hours": Field("Unit-hours a week", help="at most", empty="today's"),
    "roster.most_busy": Field("Busiest shift allowed", "percent", "per cent", "no limit"),
    "roster.most_changes": Field("Shifts that may change", empty="all"),
    "standards": Field("Standards", "list"),
    "standards.*.name": Field("Name", "text", empty="what it counts"),
    "standards.*.part": Field("It times", "choice", choices=_PARTS),
    "standards.*.share": Field("Share of calls", "percent", "per cent", "90"),
    "standards.*.minutes": Field("Within", help="minutes"),
    "standards.*.mean": Field("Or a mean of at most", help="minutes"),
    "standards.*.district": Field("Only in", "ticks", choices="districts"),
    "standards.*.priority": Field("Only for", "ticks", choices="priorities"),
    "standards.*.vehicle": Field("Only by", "ticks", choices="vehicles"),
    "costs.currency": Field("Currency", "text", empty="such as $"),
    "costs.unit_hour": Field("Price of a unit for an hour", empty="0"),
    "costs.station": Field("Price of a station", help="a year", empty="0"),
    "costs.move": Field("Price of a move", help="a year", empty="0"),
    "costs.budget": Field("Budget", help="a year, beyond today's cost", empty="no limit"),
    "costs.worth": Field("Most to pay for a second gained", help="or a point, or a survivor"),
    "scenarios": Field("Scenarios", "list"),
    "scenarios.*.name": Field("Name", "text"),
    "scenarios.*.growth": Field("Calls grow by a factor of", help="1.2 is a fifth more", empty="1"),
    "scenarios.*.districts": Field("Or by district", "factors", choices="districts"),
    "scenarios.*.handling": Field("Call handling", help=_MEAN, empty="as today"),
    "scenarios.*.turnout": Field("Turnout", help=_MEAN, empty="as today"),
    "scenarios.*.handover": Field("Handover at hospital", help=_MEAN, empty="as today"),
    "scenarios.*.closed_roads.rows": Field("Closed roads", "list"),
    "scenarios.*.closed_roads.rows.*.*": Field("Closed roads", "cell"),
    "scenarios.*.developments": Field("New developments", "list"),
    "scenarios.*.developments.*.lat": Field("Latitude"),
    "scenarios.*.developments.*.lon": Field("Longitude"),
    "scenarios.*.developments.*.calls_per_year": Field("Calls a year from a new development"),
}


def field_at(key: Key) -> Field | None:
    """The field of a setting."""
    pattern = ["*" if isinstance(part, int) else part for part in key]
    return FIELDS.get(".".join(pattern)) or FIELDS.get(".".join([*pattern[:-1], "*"]))


def read_typed(key: Key, typed: Any) -> Any:
    """What the page sent for a setting, as a study file would have it. What cannot be read stays
    as it was typed, to be refused beside its field."""
    own, above = field_at(key), field_at(key[:-1])
    kind = own.kind if own else None
    if above and above.kind in ("rule", "factors") and isinstance(key[-1], str):
        kind = "ticks" if above.kind == "rule" else "number"
    if above and above.kind == "list" and isinstance(key[-1], int):
        kind = "table"
    if kind and typed is None:
        return None
    if kind == "table" and isinstance(typed, dict):
        parts = {name: read_typed((*key, name), part) for name, part in typed.items()}
        return {name: part for name, part in parts.items() if part is not None}
    if kind == "tick" and isinstance(typed, bool):
        return typed or None
    if kind == "ticks" and isinstance(typed, list) and all(isinstance(x, str) for x in typed):
        return typed if typed or not own else None
    if kind in ("column", "choice") and isinstance(typed, str):
        return typed if kind == "column" else typed or None
    if kind not in ("text", "cell", "number", "numbers", "percent") or not isinstance(typed, str):
        raise InputError("The page cannot change that setting.")
    if not (text := typed.strip()) or kind in ("text", "cell"):
        return _spelt(key[-1], text) or None
    if kind == "numbers":
        return [_number(part) for part in re.split(r"[,;\s]+", text) if part]
    number = _number(text.removesuffix("%") if kind == "percent" else text)
    return round(number / 100, 10) if kind == "percent" and not isinstance(number, str) else number


def shown(own: Field, value: Any) -> str:
    """A setting as its field shows it."""
    if isinstance(value, list):
        return ", ".join(shown(own, part) for part in value)
    if isinstance(value, int | float):
        return f"{value * (100 if own.kind == 'percent' else 1):.12g}"
    return "" if value is None else str(value)


def _number(text: str) -> int | float | str:
    with contextlib.suppress(ValueError, OverflowError):
        plain = re.fullmatch(r"[+-]?\d*\.?\d+", text) and not re.fullmatch(r"[1-9]\d*\.\d00", text)
        value = float(text) if plain else read_amount(text)
        if abs(value) < 1e16 and not {":", "%"} & set(text):
            return int(value) if value == int(value) else value
    return text


def _spelt(key: str | int, text: str) -> str:
    if key == "timezone":
        zones = {name.lower(): name for name in zoneinfo.available_timezones()}
        return zones.get(text.lower().replace(" ", "_"), text)
    return with_authority(text) if key == "crs" else text
