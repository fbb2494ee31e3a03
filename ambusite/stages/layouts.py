"""Plans as people see them: named stations, and what differs from today."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ambusite.fitted import Service
from ambusite.inputs.reading import require_near
from ambusite.readers.points import Stations, join_ids, unit_columns
from ambusite.storage.files import Json
from sim.model.operations import Crew, Operations, vehicle_types
from sim.placement import Placement
from sim.rules import UNLIMITED
from sim.system import System

_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)
_SAME_PLACE_KM = 0.02


@dataclass(frozen=True)
class Layout:
    """`stations` describes the plan's staffed stations, in order."""

    plan: Placement
    stations: list[Json]
    changes: list[Json]


def layout_of(
    service: Service, system: System, plan: Placement, site_names: Mapping[int, str]
) -> Layout:
    """For a plan whose first stations are today's."""
    today, sites = service.inputs.stations, np.array(plan.sites)
    added = len(sites) - len(today)
    names = list(today.names)
    while len(names) < len(sites):
        names.append(next(n for k in range(1, 10**4) if (n := f"New station {k}") not in names))
    by_vehicle = np.vstack(
        [today.by_vehicle, np.zeros((added, today.by_vehicle.shape[1]), np.int64)]
    )
    by_vehicle[:, 0] += plan.units - by_vehicle.sum(axis=1)
    degrees = service.inputs.projection.to_degrees(system.sites[sites]).round(6)
    degrees[sites < len(today)] = today.degrees[sites[sites < len(today)]]
    stations = Stations(
        today.path,
        tuple(names),
        degrees,
        by_vehicle,
        np.full(len(sites), UNLIMITED),
        np.r_[today.turnout, np.full(added, np.nan)],
        today.unit_ids + ((),) * added,
    ).take(np.array(plan.units) > 0)
    changes = _changes(service, stations, by_name_only=True)
    at = dict(zip(names, plan.sites, strict=True))
    for change in changes:
        change["site"] = (
            site_names.get(at[change["station"]]) if change["kind"] in ("move", "add") else None
        )
    return Layout(plan, _records(service, stations), changes)


def proposed_layouts(
    service: Service, proposals: Sequence[Stations]
) -> tuple[System, list[Layout]]:
    """Route the user's own plans. Each gets stations of its own, after today's and the others'."""
    inputs = service.inputs
    proposals = [stations.take(stations.units > 0) for stations in proposals]
    for stations in proposals:
        require_near(inputs, stations.path, stations.names, stations.degrees)
    system = service.system(
        np.vstack([inputs.projection.to_km(stations.degrees) for stations in proposals])
    )
    crews = [
        service.operations.crew(n) if service.operations else Crew()
        for n in range(len(inputs.stations))
    ]
    layouts, site = [], len(service.today.sites)
    for stations in proposals:
        others = [0] * len(crews)
        plan = Placement.of(
            others + list(range(site, site + len(stations))), others + stations.units.tolist()
        )
        layouts.append(
            Layout(plan, _records(service, stations), _changes(service, stations, False))
        )
        crews += [_crew(service, stations, row) for row in range(len(stations))]
        site += len(stations)
    return with_crews(system, tuple(crews)), layouts


def with_crews(system: System, crews: tuple[Crew, ...]) -> System:
    if system.operations is None and set(crews) == {Crew()}:
        return system
    return replace(
        system, operations=replace(system.operations or Operations.plain(system.model), crews=crews)
    )


def _crew(service: Service, stations: Stations, row: int) -> Crew:
    """A station named like one of today's keeps its district, its turnout and its hours off."""
    today, counts, crew = service.inputs.stations, stations.by_vehicle[row], Crew()
    if service.operations and stations.names[row] in today.names:
        number = today.names.index(stations.names[row])
        crew = service.operations.crew(number)
        if crew.on_duty:
            on_duty = (np.array(crew.on_duty) + (counts - today.by_vehicle[number])[:, None]).clip(
                0
            )
            crew = replace(crew, on_duty=tuple(map(tuple, on_duty.tolist())))
    turnout = float(stations.turnout[row] / service.model.mean_turnout)
    return replace(
        crew,
        vehicles=vehicle_types(counts.tolist()),
        turnout=crew.turnout if np.isnan(turnout) else turnout,
    )


def _records(service: Service, stations: Stations) -> list[Json]:
    columns, records = unit_columns(service.inputs.study.vehicle_names), []
    for row, name in enumerate(stations.names):
        (lat, lon), ids = stations.degrees[row].tolist(), stations.unit_ids[row]
        record = {"name": name, "lat": lat, "lon": lon, "units": int(stations.units[row])}
        record |= dict(zip(columns, stations.by_vehicle[row].tolist(), strict=True))
        if ids:
            record["unit_ids"] = join_ids(ids)
        if np.isfinite(stations.turnout[row]):
            record["turnout"] = float(stations.turnout[row])
        records.append(record)
    return records


def _changes(service: Service, stations: Stations, by_name_only: bool) -> list[Json]:
    """Stations are matched to today's by name, and then by the least total distance."""
    today, projection = service.inputs.stations, service.inputs.projection
    before, after = projection.to_km(today.degrees), projection.to_km(stations.degrees)
    km = cdist(before, after)
    renamed = np.array(today.names)[:, None] != np.array(stations.names)
    pairs = zip(
        *linear_sum_assignment(km + 1e3 * (km > _SAME_PLACE_KM) + 1e6 * renamed), strict=True
    )
    successor = {old: new for old, new in pairs if not (by_name_only and renamed[old, new])}

    changes: list[Json] = []
    for old, name in enumerate(today.names):
        new = successor.get(old)
        start = {"station": name, "from": today.degrees[old], "units_before": today.units[old]}
        if new is None:
            changes.append({"kind": "close", **start, "units": 0})
        elif km[old, new] > _SAME_PLACE_KM:
            bearing = np.arctan2(*(after[new] - before[old]))
            way = {
                "to": stations.degrees[new],
                "km": km[old, new],
                "direction": _COMPASS[round(bearing / np.pi * 4) % 8],
            }
            changes.append({"kind": "move", **start, **way, "units": stations.units[new]})
        elif stations.units[new] != today.units[old]:
            changes.append({"kind": "staff", **start, "units": stations.units[new]})
    for new in sorted(set(range(len(stations))) - set(successor.values())):
        changes.append(
            {
                "kind": "add",
                "station": stations.names[new],
                "to": stations.degrees[new],
                "units": stations.units[new],
            }
        )
    return changes
