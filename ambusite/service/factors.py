"""The factors of an experiment, and the plan and system that a point of them stands for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from metamodel.features import erlang_b
from sim.arrays import Floats
from sim.errors import InputError
from sim.plans.duties import Duty
from sim.plans.plan import Plan, Station
from sim.scenarios import Delays
from sim.system import System

Point = Mapping[str, float]

_POSITIVE = "call_rate", "speed", "scene"
_DELAYS = "handling", "turnout", "scene", "handover"
_OF_A_STATION = "units", "lat", "lon"
_MOST_UNITS = 10_000


def is_whole(factor: str) -> bool:
    return factor.rpartition(".")[2] == "units"


def require_known(factors: Iterable[object], plan: Plan, system: System) -> None:
    """Refuse a factor that there is not, or that would change nothing in this service."""
    own = [f"{station.name}.{part}" for station in plan.open_stations for part in _OF_A_STATION]
    general, factors = ["call_rate", "speed", *_DELAYS, "units"], list(factors)
    for name in factors:
        if name not in (*general, *own) or factors.count(name) > 1:
            near = get_close_matches(str(name), [*general, *own], 1)
            raise InputError(
                f'"{name}" is not a factor, or is given twice.'
                + "".join(f' Is it "{one}"?' for one in near if one != name)
                + f" The factors are {', '.join(general)}, and for each station the like of "
                + f"{', '.join(own[:3])}."
            )
    kinds = system.operations.priorities if system.operations else ()
    if "handover" in factors and not any(work.transport for kind in kinds for work in kind.work):
        raise InputError("handover would change nothing, because the model has no hospital stage.")
    if "units" in factors and any(is_whole(name) for name in factors if name in own):
        raise InputError("Vary either the fleet's units or the stations' own, and not both.")


def require_possible(points: pd.DataFrame) -> None:
    """Refuse values that their factors cannot have."""
    for name in map(str, points.columns):
        values, need = points[name].to_numpy(), "numbers of 0 or more"
        right = values >= 0
        if is_whole(name):
            need = f"whole numbers from {int(name == 'units')} to {_MOST_UNITS:,}"
            right = (values % 1 == 0) & (values >= (name == "units")) & (values <= _MOST_UNITS)
        elif name in _POSITIVE:
            need, right = "numbers above 0", values > 0
        elif name not in _DELAYS:
            need, right = "degrees", np.abs(values) <= 180
        if name in ("call_rate", "speed"):
            need, right = (
                "multiples of today's, from 0.01 to 100",
                (values >= 0.01) & (values <= 100),
            )
        if not (right := right & np.isfinite(values)).all():
            raise InputError(f"{name} takes {need}, and one point has {values[~right][0]:g}.")


def system_at(system: System, point: Point) -> System:
    """The system with a point's call rate, delays and speed."""
    system = Delays(**{name: point[name] for name in _DELAYS if name in point}).with_delays(system)
    system = replace(system, model=system.model.grown(point.get("call_rate", 1.0)))
    if (speed := point.get("speed", 1.0)) == 1:
        return system
    ways = system.ways and replace(system.ways, typical=system.ways.typical / speed)
    return replace(system, travel=system.travel / np.float32(speed), ways=ways)


def plan_at(plan: Plan, point: Point, loads: Floats, to_km: Callable[[Floats], Floats]) -> Plan:
    """The plan with a point's units and places. `loads` are the units that each station's nearest
    calls keep busy."""
    stations, units = [], [station.units for station in plan.open_stations]
    units = _shared_out(units, loads, int(point.get("units", sum(units))))
    for station, share in zip(plan.open_stations, units, strict=True):
        count, lat, lon = (
            point.get(f"{station.name}.{part}", usual)
            for part, usual in zip(_OF_A_STATION, (share, *station.degrees), strict=True)
        )
        if (lat, lon) != station.degrees:
            x, y = to_km(np.array([[lat, lon]]))[0].tolist()
            station = replace(station, degrees=(lat, lon), xy=(x, y))
        if count:
            stations.append(_staffed(station, int(count), plan.today.added_type))
    return replace(plan, open_stations=tuple(stations))


def _shared_out(units: Sequence[int], loads: Floats, fleet: int) -> list[int]:
    """Add or take away one unit at a time, where that changes least for the worse the calls that
    find their station busy. A station loses its last unit only when no station has two."""
    units = list(units)

    def saved(station: int, count: int) -> float:
        load = float(loads[station])
        return load * (erlang_b(load, count - 1) - erlang_b(load, count))

    while sum(units) < fleet:
        units[max(range(len(units)), key=lambda n: saved(n, units[n] + 1))] += 1
    while sum(units) > fleet:
        staffed = np.flatnonzero(units).tolist()
        units[min(staffed, key=lambda n: (units[n] == 1, saved(n, units[n])))] -= 1
    return units


def _staffed(station: Station, count: int, vehicle: int) -> Station:
    """A further unit works all hours, and those with the fewest hours are the first to go."""
    if count == station.units:
        return station
    duties = sorted(station.duties, key=lambda duty: (duty.vehicle == vehicle, -duty.length))
    return station.with_duties((*duties, *[Duty(vehicle)] * count)[:count])
