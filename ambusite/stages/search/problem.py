"""The planner's question: candidate sites, rules and objective."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ambusite.service.service import Service
from ambusite.stages.search.candidates import Candidates, candidates
from ambusite.storage.files import digest
from ambusite.storage.workspace import Arrays, code_digest
from metamodel.features import PlanFeatures
from metamodel.scoring import DistrictLimit, Scorer
from metamodel.space import PlanSpace
from optimize.task import SearchTask
from sim.arrays import Floats
from sim.calibration.places import hold_out
from sim.errors import InputError
from sim.identity import plan_from_placement
from sim.model.operations import Crew, Operations
from sim.placement import Placement
from sim.plan import Plan, Today
from sim.routed import typical_drives
from sim.rules import UNLIMITED, Rules
from sim.system import System

# Raise this when a change to the engines or samplers makes stored campaigns wrong.
_CAMPAIGN_REVISION = 2


@dataclass(frozen=True)
class Problem:
    """The study's question, in the form that the search takes.

    `system` has all the demand, and the `task` lacks the incidents counted in `held_out`.
    """

    system: System
    task: SearchTask
    today: Today
    site_names: dict[int, str]
    held_out: Floats | None

    @cached_property
    def key(self) -> str:
        """A digest of whatever a campaign's scores depend on."""
        return digest(self.task.scorer, self.rules, _CAMPAIGN_REVISION)

    @property
    def rules(self) -> Rules:
        return self.task.rules

    @property
    def site_km(self) -> float:
        """How far the average call is from a site, which bounds what finer sites could gain."""
        usable = self.rules.allowed | np.isin(np.arange(len(self.system.sites)), self.rules.homes)
        demand = self.system.demand
        return float(demand.share @ KDTree(self.system.sites[usable]).query(demand.xy)[0])

    def plan(self, placement: Placement) -> Plan:
        """The named stations that one of the search's placements stands for."""
        return plan_from_placement(self.today, placement, self.system.sites, self.site_names)

    def plans(self, placements: Mapping[str, Placement]) -> dict[str, Plan]:
        return {name: self.plan(placement) for name, placement in placements.items()}


def pose_problem(service: Service) -> Problem:
    """Choose and route the candidate sites, and state the study's rules and objective."""
    study, fixed = service.study, service.system.sites
    found, today = candidates(service), service.today.today
    xy, names = found.xy, found.names
    sites, crews = np.vstack([fixed, xy]), crews_of(today, study.plan.add, study.plan.new_units)
    rules = _rules(service, found, crews)
    rules.check()
    system = replace(service.system, sites=sites, travel=_route(service, xy))
    service.sites.start_from(system)
    if set(crews[len(today.stations) :]) - {Crew()}:
        operations = system.operations or Operations.plain(system.model)
        system = replace(system, operations=replace(operations, crews=crews))

    held_out = hold_out(system.demand, study.search.held_out) if service.evidence else None
    seen = seen_by_search(system, held_out)
    objective, limit = service.yardsticks.goal.objective, study.plan.district_limit
    scorer = Scorer(seen, objective, None if limit is None else DistrictLimit(rules.current, limit))
    space = PlanSpace(rules, system.sites, PlanFeatures.of(seen, rules, objective.focus))
    task = SearchTask(scorer, space, study.plan.least_gain_percent / 100)
    site_names = {len(fixed) + number: name for number, name in enumerate(names)}
    return Problem(system, task, today, site_names, held_out)


def crews_of(today: Today, add: int, new_units: int) -> tuple[Crew, ...]:
    """The crews of today's stations, and then of those that the search adds."""
    added = (today.new_crew(today.added(new_units)),) * add
    return tuple(station.crew for station in today.stations) + added


def seen_by_search(system: System, held_out: Floats | None) -> System:
    """The system without the incidents that are held out."""
    return system if held_out is None else system.weighted(system.demand.weight - held_out)


def _route(service: Service, xy: Floats) -> Floats:
    """The drives from today's sites and then from these, kept for other questions."""
    system, router, settings = service.system, service.inputs.router, service.provenance.settings

    def route() -> Arrays:
        drives = typical_drives(system, router, xy, service.workers)
        return {"travel": np.vstack([system.travel, drives])}

    roads = service.provenance.files, settings.get("roads"), settings.get("travel"), code_digest()
    key = roads, xy, system.demand.xy, system.travel, system.model.travel, system.pace
    return service.workspace.arrays("cache/travel", key, route)["travel"]


def _rules(service: Service, found: Candidates, crews: tuple[Crew, ...]) -> Rules:
    plan, stations = service.study.plan, service.inputs.stations
    today = len(stations)
    others = len(service.system.sites) - today
    allowed = np.r_[found.homes_allowed, np.zeros(others, bool), found.allowed]
    capacity = np.r_[stations.capacity, np.zeros(others, np.int64), found.capacity]
    capacity = np.where(capacity == UNLIMITED, plan.capacity or UNLIMITED, capacity)
    for station in np.flatnonzero(stations.units > capacity[:today]) if not plan.fleet else ():
        raise InputError(
            f'"{stations.names[station]}" has {stations.units[station]} units but a capacity of '
            f"{capacity[station]}. Raise its capacity, or set [plan] fleet to share the units out "
            "anew."
        )

    distinct = list(dict.fromkeys(crews))
    # A closure must leave each vehicle type a station, unless a new station brings that type.
    types = (
        range(len(service.study.vehicles)) if plan.close and len(service.study.vehicles) > 1 else ()
    )
    needed = [kind for kind in types if not (plan.add and kind == service.today.today.added_type)]
    return Rules(
        current=service.facts.fleet.placement,
        allowed=allowed,
        capacity=capacity,
        move=today if plan.move is None else plan.move,
        add=plan.add,
        close=plan.close,
        keep=stations.numbers(plan.keep, "[plan] keep"),
        new_units=plan.new_units,
        fleet=plan.fleet,
        crews=tuple(map(distinct.index, crews)),
        one_of=tuple(
            tuple(np.flatnonzero(units).tolist()) for units in stations.by_vehicle.T[needed]
        ),
    )
