"""Making plans, so that a station is the same whether it was searched for or read from a file.

Rows are matched by name, whatever the case and spacing, and then by place. The rows that are left
are taken as moves of the stations that are left, over the least total distance, and any further
rows are new stations.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sim.arrays import Floats
from sim.model.operations import turnout_factor
from sim.model.posting import STAY_HOME
from sim.plans.duties import ALWAYS, Duties, Duty, Staff, by_vehicle, join_ids
from sim.plans.placement import Placement
from sim.plans.plan import NEW_STATION, SAME_PLACE_KM, Plan, Station, Today

# The costs of pairing two stations, each far above any sum of the ones after it.
_FORBIDDEN, _OTHER_NAME, _OTHER_SPELLING, _OTHER_PLACE = 1e12, 1e9, 1e6, 1e3


@dataclass(frozen=True)
class Listed:
    """A row of a stations file. `named` is false if its name is no guide to which station it is."""

    name: str
    named: bool
    degrees: tuple[float, float]
    by_vehicle: tuple[int, ...]
    turnout: float | None
    unit_ids: tuple[str, ...]
    duties: Duties = ()


def plan_from_rows(today: Today, rows: Sequence[Listed]) -> Plan:
    """The plan that a stations file describes. A row with no units closes its station.

    A row within 20 m of one of today's stations stands exactly there.
    """
    homes = np.reshape([station.xy for station in today.stations], (-1, 2))
    xy = today.projection.to_km(np.array([row.degrees for row in rows]))
    km = cdist(xy, homes)
    identity, stations, added = _identify(today, rows, km), [], 0
    for index, row in enumerate(rows):
        if not any(row.by_vehicle):
            continue
        number = identity.get(index, len(homes) + added)
        added += number >= len(homes)
        at_home = number < len(homes) and km[index, number] <= SAME_PLACE_KM
        place = homes[number] if at_home else xy[index]
        if not at_home and km[index].min(initial=np.inf) <= SAME_PLACE_KM:
            place = homes[km[index].argmin()]
        station = replace(
            _station(today, number, row.name, row.by_vehicle),
            degrees=row.degrees,
            xy=tuple(place.tolist()),
            turnout=row.turnout,
            unit_ids=join_ids(row.unit_ids) or None,
        )
        if row.turnout is not None:
            crew = replace(station.crew, turnout=turnout_factor(row.turnout, today.mean_turnout))
            station = replace(station, crew=crew)
        stations.append(_with_units(today, station, row))
    return Plan(today, _with_ids(today, stations, keep_text=True))


def _with_units(today: Today, station: Station, row: Listed) -> Station:
    """The station with the hours that its row states, or else those of the units that it names.

    A new id works all hours, and so does one from a station that is shut. Hours that the study's
    shifts set belong to the station, and not to its units.
    """
    usual = {name.lower(): duty for own in today.stations for name, duty in own.named}
    known = {
        name.lower(): duty
        for own in today.stations
        for name, duty in own.named
        if (own.stated or not own.crew.on_duty) and (duty.hours or own.number == station.number)
    }
    ids, under_shifts = row.unit_ids, bool(station.crew.on_duty) and not _has_hours(today, station)
    if row.duties:
        station = station.with_duties(row.duties)
    if len(ids) != station.units:
        if _has_hours(today, station) and not row.duties:
            station = station.with_duties(_longest(today.stations[station.number], row.by_vehicle))
        return replace(station, named=())
    kept = [known[name.lower()] for name in ids if name.lower() in known]
    new = np.subtract(station.by_vehicle, by_vehicle(tuple(kept), len(station.by_vehicle)))
    if not (row.duties or under_shifts) and new.min() >= 0:
        staff = tuple(sorted([*kept, *map(Duty, np.repeat(range(len(new)), new).tolist())]))
        if staff != station.duties or any(duty.hours != ALWAYS for duty in staff):
            station = station.with_duties(staff)

    left, named = list(row.duties or station.duties), dict[str, Duty]()
    for same_hours in (True, False):
        for name in (name for name in ids if name not in named):
            old = usual.get(name.lower())
            if alike := [duty for duty in left if _is_like(duty, old, same_hours)]:
                named[name] = left.pop(left.index(alike[0]))
    return replace(station, named=tuple((name, named[name]) for name in ids if name in named))


def _longest(station: Station, counts: tuple[int, ...]) -> Duties:
    """So many units of each type: a station's with the longest hours, and then new ones."""
    duties = sorted(station.duties, key=lambda duty: -duty.length)
    return tuple(
        duty
        for kind, count in enumerate(counts)
        for duty in [*(d for d in duties if d.vehicle == kind), *[Duty(kind)] * count][:count]
    )


def _is_like(duty: Duty, old: Duty | None, same_hours: bool) -> bool:
    """Whether a unit could be one that had the `old` duty, or a new one."""
    return duty == old if same_hours else old is None or duty.vehicle == old.vehicle


def _has_hours(today: Today, station: Station) -> bool:
    """Whether this is one of today's stations, whose units have hours of their own."""
    return station.number < len(today.stations) and bool(today.stations[station.number].stated)


def _with_ids(
    today: Today,
    stations: list[Station],
    keep_text: bool = False,
    towards: Plan | None = None,
    kept: Collection[str] = (),
) -> tuple[Station, ...]:
    """Say which of today's units each unit without an id is: one of its own station's if it can be,
    else one that leaves the nearest other with the same hours, else one of its type.

    On the way `towards` another plan, units go where that plan has them. Of a station's units that
    are alike, the `kept` ones are the first to stay.
    """
    ends = {
        unit[0]: s.number for s in (towards.open_stations if towards else ()) for unit in s.named
    }
    taken = {name.lower() for station in stations for name, _ in station.named}
    free = {unit: s for s in today.stations for unit in s.named if unit[0].lower() not in taken}
    named, places = [list(station.named) for station in stations], []
    for station, own in zip(stations, named, strict=True):
        if station.unit_ids and not station.named and not _has_ids(today, station):
            continue
        home = today.stations[station.number] if station.number < len(today.stations) else station
        staying = [
            u for u in home.named if u in free and ends.get(u[0], home.number) == home.number
        ]
        staying.sort(key=lambda unit: unit[0] not in kept)
        for duty in (Counter(station.duties) - Counter(duty for _, duty in own)).elements():
            if unit := next((u for u in staying if u in free and u[1] == duty), None):
                own.append(unit)
                del free[unit]
            else:
                places.append((own, home, duty))

    def unlike(name: str, old: Duty, there: Station, duty: Duty) -> float:
        home = free[name, old]
        if duty.vehicle != old.vehicle:
            return _FORBIDDEN
        away = there.number not in (home.number, ends.get(name))
        return _OTHER_PLACE * (2 * (duty != old) + away) + math.dist(home.xy, there.xy)

    units = list(free)
    cost = np.reshape(
        [unlike(*unit, *place[1:]) for place in places for unit in units], (len(places), len(units))
    )
    for row, column in zip(*linear_sum_assignment(cost), strict=True):
        if cost[row, column] < _FORBIDDEN:
            places[row][0].append((units[column][0], places[row][2]))

    def with_ids(station: Station, own: list[tuple[str, Duty]]) -> Station:
        before = today.stations[station.number].named if _has_ids(today, station) else ()
        if set(own) == set(before):
            own = list(station.named or before)
        elif not keep_text:
            own.sort(key=lambda unit: unit[1].vehicle)
            station = replace(station, unit_ids=join_ids([name for name, _ in own]) or None)
        return replace(station, named=tuple(own))

    return tuple(map(with_ids, stations, named))


def _has_ids(today: Today, station: Station) -> bool:
    """Whether this is one of today's stations, and each of its units there has an id."""
    return station.number < len(today.stations) and bool(today.stations[station.number].named)


def plan_from_placement(
    today: Today,
    placement: Placement,
    staff: Staff,
    site_xy: Floats,
    site_names: Mapping[int, str],
    *,
    towards: Plan | None = None,
    kept: Collection[str] = (),
) -> Plan:
    """The plan that a search's placement stands for, given the units at each of its stations. It
    may be a step `towards` another, and leaves the units with `kept` ids where they are."""
    sites, count = list(placement.sites), len(today.stations)
    degrees = today.projection.to_degrees(site_xy[sites]).round(6).tolist()
    stations = []
    for number, name in enumerate(today.names(len(sites))):
        if duties := staff[number]:
            site = sites[number]
            station = _station(today, number, name, by_vehicle(duties, len(today.unit_columns)))
            # Hours are stated wherever the study's shifts might give other units other ones.
            usual = number < count and duties == today.stations[number].duties
            if not usual and (today.has_shifts or any(d.hours != ALWAYS for d in duties)):
                station = station.with_duties(duties)
            stations.append(
                replace(
                    station,
                    degrees=today.stations[site].degrees
                    if site < count
                    else tuple(degrees[number]),
                    xy=tuple(site_xy[site].tolist()),
                    site=site_names.get(site),
                    named=(),
                )
            )
    named = _with_ids(today, stations, towards=towards, kept=kept)
    return Plan(today, named, placement.policy, placement.posting != STAY_HOME, placement.process)


def _station(today: Today, number: int, name: str, by_vehicle: tuple[int, ...]) -> Station:
    """One of today's stations with this name and these units, or a new one with no place yet."""
    if number < len(today.stations):
        return replace(today.stations[number], name=name).restaffed(by_vehicle)
    nowhere, crew = (np.nan, np.nan), today.new_crew(by_vehicle)
    return Station(
        number=number, name=name, degrees=nowhere, xy=nowhere, by_vehicle=by_vehicle, crew=crew
    )


def _identify(today: Today, rows: Sequence[Listed], km: Floats) -> dict[int, int]:
    """Which of today's stations each row is, if any.

    Rows are matched by name, whatever its case and spacing, then by place, and then by the least
    total distance moved. A row with no units, or one that a search named as new, is never taken
    for a station of another name.
    """
    names = np.array([station.name for station in today.stations], str)
    given = np.array([row.name if row.named else "" for row in rows])
    other_spelling = given[:, None] != names
    other_name = _folded(given)[:, None] != _folded(names)
    apart = [
        not any(row.by_vehicle) or bool(re.fullmatch(rf"{NEW_STATION} \d+", row.name))
        for row in rows
    ]
    forbidden = other_name & np.array(apart)[:, None]
    cost = km + _OTHER_PLACE * (km > SAME_PLACE_KM)
    cost += _OTHER_SPELLING * other_spelling + _OTHER_NAME * other_name + _FORBIDDEN * forbidden
    pairs = zip(*linear_sum_assignment(cost), strict=True)
    return {int(row): int(number) for row, number in pairs if not forbidden[row, number]}


def _folded(names: "np.typing.NDArray[np.str_]") -> "np.typing.NDArray[np.str_]":
    return np.array([re.sub(r"[\s_]+", " ", name).strip().casefold() for name in names], str)
