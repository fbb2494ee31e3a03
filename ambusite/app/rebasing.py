"""Carrying a kept plan over to a study whose stations, vehicles or scenarios have changed."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ambusite.storage.drafts import DraftStation, KeptPlan, Step

_SAME_KM, _KM_A_DEGREE = 0.05, 111.2


@dataclass(frozen=True)
class Basis:
    """What a plan's steps refer to. `own` has the study's own scenario and posting."""

    today: tuple[DraftStation, ...]
    vehicles: tuple[str, ...]
    scenarios: Collection[str]
    policies: Collection[str | None]
    own: Step


def rebased(plan: KeptPlan, basis: Basis) -> tuple[KeptPlan, list[str]]:
    """The plan as changes to today's stations, and what its present step has lost by that."""
    successors = _successors(plan.today or (), basis.today)
    found = [_step(step, plan, basis, successors) for step in plan.steps]
    steps = tuple(step for step, _ in found)
    update = {"steps": steps, "today": basis.today, "vehicles": basis.vehicles}
    return plan.model_copy(update=update), list(dict.fromkeys(found[plan.at][1]))


def _successors(
    old: Sequence[DraftStation], new: Sequence[DraftStation]
) -> dict[str, DraftStation]:
    """Each old station as it is now: the one with its name and place, or else its place, or else
    its name."""
    found, free = dict[str, DraftStation](), list(new)
    for by_name, by_place in ((True, True), (False, True), (True, False)):
        for one in (station for station in old if station.name not in found):
            for other in free:
                if (one.name == other.name or not by_name) and (_near(one, other) or not by_place):
                    found[one.name] = free.pop(free.index(other))
                    break
    return found


def _step(
    step: Step, plan: KeptPlan, basis: Basis, successors: dict[str, DraftStation]
) -> tuple[Step, list[str]]:
    old, now = ({s.name: s for s in stations} for stations in (plan.today or (), basis.today))
    stations, lost = dict[str, DraftStation](), list[str]()
    for station in step.stations:
        name, own = station.name, _retyped(station, plan.vehicles, basis.vehicles)
        if len(own.units) < len(station.units):
            lost.append(f"{name} has lost its units of a type that the study no longer has.")
        if name in old and name not in successors:
            if station.units:
                lost.append(f"{name} is no longer a station, so the change to it is left out.")
            continue
        if name in old:
            before, after = _retyped(old[name], plan.vehicles, basis.vehicles), successors[name]
            own = _changed_alike(before, own, after)
            if not _near(before, after) or _units(before) != _units(after):
                lost.append(
                    f"{after.name} has changed in the study. Check the plan's change to it."
                )
        elif name in now and not _near(own, now[name]):
            own = own.model_copy(update={"name": f"{name} (planned)"})
            lost.append(f'The study now has a {name}, so the plan\'s is called "{own.name}".')
        if own != now.get(own.name) and (own.units or own.name in now):
            stations[own.name] = own
    scenario, posting = step.scenario, step.posting
    if scenario is not None and scenario not in basis.scenarios:
        lost.append(f'The study no longer has the scenario "{scenario}".')
        scenario = basis.own.scenario
    if posting not in basis.policies:
        lost.append("The study no longer allows the plan's posting.")
        posting = basis.own.posting
    return Step(stations=tuple(stations.values()), scenario=scenario, posting=posting), lost


def _changed_alike(before: DraftStation, planned: DraftStation, now: DraftStation) -> DraftStation:
    """A station as it is now, with just those parts changed that the plan changed."""
    update: dict[str, object] = {}
    if (planned.lat, planned.lon) != (before.lat, before.lon):
        update |= {"lat": planned.lat, "lon": planned.lon}
    if planned.units != before.units:
        update["units"] = planned.units
    if planned.turnout != before.turnout:
        update["turnout"] = planned.turnout
    return now.model_copy(update=update)


def _retyped(station: DraftStation, old: Sequence[str], new: Sequence[str]) -> DraftStation:
    """Types are matched by name. One that has only been renamed keeps its number."""

    def number(vehicle: int) -> int | None:
        if vehicle < len(old) and old[vehicle] in new:
            return new.index(old[vehicle])
        unclaimed = vehicle < len(new) and new[vehicle] not in old
        return vehicle if unclaimed or not (vehicle or new) else None

    numbers = ((unit, number(unit.vehicle)) for unit in station.units)
    units = (unit.model_copy(update={"vehicle": n}) for unit, n in numbers if n is not None)
    return station.model_copy(update={"units": tuple(units)})


def _units(station: DraftStation) -> list[tuple[int, str]]:
    return sorted((unit.vehicle, unit.hours) for unit in station.units)


def _near(one: DraftStation, other: DraftStation) -> bool:
    east = (one.lon - other.lon) * math.cos(math.radians(one.lat))
    return _KM_A_DEGREE * math.hypot(one.lat - other.lat, east) <= _SAME_KM
