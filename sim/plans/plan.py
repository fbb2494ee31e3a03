"""Plans as people hold them: named stations, each of which knows which of today's it is."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sim.engines.own_process import OwnProcess
from sim.engines.policy import Policy
from sim.geo.projection import Projection
from sim.model.operations import Crew, vehicle_types
from sim.model.posting import PostingPolicy
from sim.plans.duties import (
    ALWAYS,
    Duties,
    Duty,
    as_rows,
    by_vehicle,
    crew_with,
    duties_of,
    hours_text,
)

SAME_PLACE_KM = 0.02
NEW_STATION = "New station"
_COMPASS = "north north-east east south-east south south-west west north-west"


@dataclass(frozen=True, kw_only=True)
class Station:
    """An open station.

    Its `number` is its identity: today's stations are numbered in order, and new ones after them.
    `degrees` are (lat, lon), and `xy` is the place that is routed. `turnout` and `unit_ids` are as
    a stations file gave them, and `site` names the listed site that it stands on. `stated` has
    its units if their hours are stated or were found in the log, and do not follow from today's and
    the study's shifts. `named` has those of its units whose ids are known.
    """

    number: int
    name: str
    degrees: tuple[float, float]
    xy: tuple[float, float]
    by_vehicle: tuple[int, ...]
    crew: Crew
    turnout: float | None = None
    unit_ids: str | None = None
    site: str | None = None
    stated: Duties = ()
    named: tuple[tuple[str, Duty], ...] = ()

    @property
    def units(self) -> int:
        return sum(self.by_vehicle)

    @property
    def duties(self) -> Duties:
        """Each unit's vehicle type and hours."""
        return self.stated or duties_of(self.crew, self.units)

    def with_duties(self, duties: Duties) -> Station:
        """The station with just these units."""
        types = len(self.by_vehicle)
        crew, counts = crew_with(self.crew, duties, types), by_vehicle(duties, types)
        return replace(self, by_vehicle=counts, crew=crew, stated=tuple(sorted(duties)))

    @property
    def listed(self) -> list[Duty]:
        """Its units in the order of a stations file: by type, and those with ids as those are."""
        named = [duty for _, duty in self.named]
        others = (Counter(self.duties) - Counter(named)).elements()
        return sorted([*named, *others], key=lambda duty: duty.vehicle)

    def restaffed(self, by_vehicle: tuple[int, ...]) -> Station:
        """The station with other units. As many are off duty in each hour as before."""
        if by_vehicle == self.by_vehicle:
            return self
        crew = replace(self.crew, vehicles=vehicle_types(by_vehicle))
        if crew.on_duty:
            more = np.subtract(by_vehicle, self.by_vehicle)[:, None]
            on_duty = (np.array(crew.on_duty) + more).clip(0)
            crew = replace(crew, on_duty=as_rows(on_duty))
        return replace(self, by_vehicle=by_vehicle, crew=crew, stated=())


@dataclass(frozen=True)
class Today:
    """What all the plans of one service start from.

    `unit_columns` head a stations file's counts of units, and a stated turnout is measured against
    `mean_turnout`. `most_on_duty[type][hour]` is what the shifts for all stations allow a new one,
    and is empty if there are none. The search gives new stations the vehicle type `added_type`.
    """

    stations: tuple[Station, ...]
    projection: Projection
    unit_columns: tuple[str, ...]
    mean_turnout: float
    most_on_duty: tuple[tuple[int, ...], ...] = ()
    added_type: int = 0

    def new_crew(self, by_vehicle: tuple[int, ...]) -> Crew:
        """The crew of a station that does not exist today."""
        owned = np.array(by_vehicle)[:, None]
        on_duty = np.minimum(self.most_on_duty or owned, owned)
        hours = () if (on_duty == owned).all() else as_rows(on_duty)
        return Crew(vehicle_types(by_vehicle), hours)

    def added(self, units: int) -> tuple[int, ...]:
        """The units by type of a station that the search adds."""
        return tuple(units * (kind == self.added_type) for kind in range(len(self.unit_columns)))

    @property
    def has_shifts(self) -> bool:
        """Whether any unit, today's or a new one, works only some hours."""
        duties = (duty for station in self.stations for duty in station.duties)
        return bool(self.most_on_duty) or any(duty.hours != ALWAYS for duty in duties)

    def names(self, count: int) -> list[str]:
        """Names for stations up to this number: today's, then made-up ones."""
        names = [station.name for station in self.stations]
        made_up = (f"{NEW_STATION} {number}" for number in range(1, count + 1))
        return [*names, *(name for name in made_up if name not in names)][:count]


@dataclass(frozen=True)
class Change:
    """One difference from today. A station is `before` in today's plan and `after` in the other."""

    kind: Literal["move", "add", "close", "staff"]
    before: Station | None
    after: Station | None
    km: float | None = None
    direction: str | None = None

    @property
    def new_turnout(self) -> float | None:
        """The mean minutes of turnout that the plan states, if they are not today's."""
        before, after = self.before, self.after
        return after.turnout if after and (not before or _turnout_differs(before, after)) else None


def direction(start: Sequence[float], end: Sequence[float]) -> str:
    """The point of the compass from one (x, y) to another."""
    angle = math.atan2(end[0] - start[0], end[1] - start[1])
    return _COMPASS.split()[round(angle / math.pi * 4) % 8]


def _units_differ(before: Station, after: Station) -> bool:
    return duties_of(before.crew, before.units) != duties_of(after.crew, after.units)


def _turnout_differs(before: Station, after: Station) -> bool:
    return not math.isclose(before.crew.turnout, after.crew.turnout)


@dataclass(frozen=True, repr=False)
class Plan:
    """Where a service's stations stand, and the units at each.

    Plans come from `Service.today`, `Service.plan`, campaigns and searches.
    """

    today: Today
    open_stations: tuple[Station, ...]
    policy: Policy | None = None
    posting: PostingPolicy | bool = True
    process: OwnProcess | None = None

    def __repr__(self) -> str:
        kinds = [change.kind for change in self.changes()]
        verbs = {"move": "moved", "add": "added", "close": "closed", "staff": "restaffed"}
        parts = [f"{kinds.count(kind)} {verb}" for kind, verb in verbs.items() if kind in kinds]
        parts = parts or ["as today"]
        if self.policy:
            parts.append(f"dispatched by {getattr(self.policy, '__name__', self.policy)}")
        if callable(self.posting):
            parts.append(f"posted by {getattr(self.posting, '__name__', self.posting)}")
        if self.process:
            parts.append(f"with the process {getattr(self.process, '__name__', self.process)}")
        units = sum(station.units for station in self.open_stations)
        return f"<Plan: {len(self.open_stations)} stations, {units} units; {', '.join(parts)}>"

    @property
    def stations(self) -> pd.DataFrame:
        """A new data frame with a stations file's columns, which `Service.plan` reads back."""
        return pd.DataFrame(self.rows())

    def with_policy(self, policy: Policy | None) -> Plan:
        """The same stations under a dispatch policy, which runs on the SimPy engine.

        Args:
            policy: a function of a `Request` and a list of `Candidate` that gives the one to send,
                or None for the nearest.
        """
        return replace(self, policy=policy)

    def with_posting(self, policy: PostingPolicy | None) -> Plan:
        """The same stations under your own posting policy, which runs on the SimPy engine.

        Args:
            policy: a function of a `Situation` and a list of `FreeUnit` that gives the post for
                each unit that is to move. With None, units wait at their own stations.
        """
        return replace(self, posting=policy or False)

    def with_process(self, process: OwnProcess | None) -> Plan:
        """The same stations with a SimPy process of your own, which selects the SimPy engine.

        Args:
            process: a generator function of a `Run`, such as one for breakdowns; or None.
        """
        return replace(self, process=process)

    def rows(self) -> list[dict[str, str | int | float]]:
        """The plan as the rows of a stations file."""
        rows = []
        for station in self.open_stations:
            lat, lon = station.degrees
            row: dict[str, str | int | float | None] = {
                "name": station.name,
                "lat": lat,
                "lon": lon,
            }
            row["units"] = station.units
            row.update(zip(self.today.unit_columns, station.by_vehicle, strict=True))
            row.update(unit_ids=station.unit_ids, turnout=station.turnout)
            if station.stated:
                row["unit_hours"] = "; ".join(hours_text(duty.hours) for duty in station.listed)
            rows.append({key: value for key, value in row.items() if value is not None})
        return rows

    def changes(self, since: Plan | None = None) -> list[Change]:
        """What differs from today, or from another plan.

        Stations that change only their units come first, and new ones last.
        """
        successors = {station.number: station for station in self.open_stations}
        changes = []
        for before in since.open_stations if since else self.today.stations:
            after = successors.pop(before.number, None)
            if after is None:
                changes.append(Change("close", before, None))
            elif after.xy != before.xy:
                changes.append(Change("move", before, after, *self._way(before, after)))
            elif _units_differ(before, after) or _turnout_differs(before, after):
                changes.append(Change("staff", before, after))
        changes.sort(key=lambda change: change.kind != "staff")
        return changes + [Change("add", None, after) for after in successors.values()]

    def _way(self, before: Station, after: Station) -> tuple[float, str]:
        start, end = self.today.projection.to_km(np.array([before.degrees, after.degrees]))
        return float(np.linalg.norm(end - start)), direction(start.tolist(), end.tolist())
