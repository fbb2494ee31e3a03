"""The planner's question: candidate sites, rules and objective."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ambusite.service.scenarios import as_planned
from ambusite.service.service import Service
from ambusite.stages.search.candidates import candidates
from ambusite.stages.search.rules import building_rules, crews_of, whole_rules
from ambusite.storage.cache import Arrays, code_digest
from ambusite.storage.files import digest
from metamodel.features import PlanFeatures
from metamodel.scoring import DistrictLimit, Scorer
from metamodel.space import PlanSpace
from optimize.task import SearchTask
from sim.arrays import Floats
from sim.calibration.places import hold_out
from sim.model.operations import Crew, Operations
from sim.model.posting import Posting
from sim.plans.constraints import Constraints
from sim.plans.identity import plan_from_placement
from sim.plans.placement import Placement
from sim.plans.plan import Plan, Today
from sim.plans.routed import typical_drives
from sim.system import System

# Raise this when a change to the engines or samplers makes stored campaigns wrong.
_CAMPAIGN_REVISION = 3


@dataclass(frozen=True)
class Problem:
    """The study's question, in the form that the search takes.

    `system` has all the demand, and the tasks lack the incidents counted in `held_out`. `task` is
    about buildings alone, and is what campaigns and the analytical models answer. `whole` has the
    rules on units, hours and money too, and `beyond_buildings` says if the study asks about those.
    """

    system: System
    task: SearchTask
    whole: SearchTask
    today: Today
    site_names: dict[int, str]
    held_out: Floats | None
    beyond_buildings: bool
    new_posting: Callable[[], Posting | None]

    @cached_property
    def posted(self) -> SearchTask:
        """The whole question, under the posting that the study asks about, if it asks about one."""
        return replace(self.whole, scorer=replace(self.whole.scorer, posting=self.new_posting()))

    @cached_property
    def key(self) -> str:
        """A digest of whatever a campaign's scores depend on."""
        return digest(self.task.scorer, self.rules, _CAMPAIGN_REVISION)

    @property
    def rules(self) -> Constraints:
        return self.task.rules

    @property
    def site_km(self) -> float:
        """How far the average call is from a site, which bounds what finer sites could gain."""
        usable = self.rules.allowed | np.isin(np.arange(len(self.system.sites)), self.rules.homes)
        demand = self.system.demand
        return float(demand.share @ KDTree(self.system.sites[usable]).query(demand.xy)[0])

    def plan(self, placement: Placement) -> Plan:
        """The named stations that one of the search's placements stands for."""
        rules = self.whole.rules
        whole = rules.padded(placement)
        staff = rules.staffing.of(whole)
        return plan_from_placement(self.today, whole, staff, self.system.sites, self.site_names)

    def plans(self, placements: Mapping[str, Placement]) -> dict[str, Plan]:
        return {name: self.plan(placement) for name, placement in placements.items()}


def pose_problem(service: Service) -> Problem:
    """Choose and route the candidate sites, and state the study's rules and objective."""
    service = as_planned(service)
    study, fixed = service.study, service.system.sites
    found, today = candidates(service), service.today.today
    xy, names, rules = found.xy, found.names, building_rules(service, found)
    crews = crews_of(today, rules.add, rules.new_units)
    rules.check()
    system = with_candidates(service, xy)
    service.sites.start_from(system)
    if set(crews[len(today.stations) :]) - {Crew()}:
        system = with_crews(system, crews)

    from_log = service.data and service.scenario is None
    held_out = hold_out(system.demand, study.search.held_out) if from_log else None
    seen = seen_by_search(system, held_out)
    objective, limit = service.metrics.goal.objective, study.plan.district_limit
    scorer = Scorer(seen, objective, None if limit is None else DistrictLimit(rules.current, limit))
    space = PlanSpace(rules, system.sites, PlanFeatures.of(seen, rules, objective.focus))
    task = SearchTask(scorer, space, study.plan.least_gain_percent / 100)
    targets = tuple(t for t in service.metrics.targets if t.has_calls(seen.demand.district))
    whole = replace(
        task.under(whole_rules(service, found, rules, system.sites)),
        scorer=replace(
            scorer,
            limit=scorer.limit and replace(scorer.limit, strict=True),
            standards=targets if study.target and study.target.each else (),
        ),
    )
    site_names = {len(fixed) + number: name for number, name in enumerate(names)}
    plan = study.plan
    beyond = study.target or plan.add_units or plan.change_hours or study.budget is not None
    return Problem(
        system,
        task,
        whole,
        today,
        site_names,
        held_out,
        bool(beyond or plan.fleet != rules.fleet),
        lambda: service.postings.of(service.today),
    )


def seen_by_search(system: System, held_out: Floats | None) -> System:
    """The system without the incidents that are held out."""
    return system if held_out is None else system.weighted(system.demand.weight - held_out)


def with_crews(system: System, crews: tuple[Crew, ...]) -> System:
    """The system in which stations have these crews."""
    operations = system.operations or Operations.plain(system.model)
    return replace(system, operations=replace(operations, crews=crews))


def with_candidates(service: Service, xy: Floats) -> System:
    """The system with these sites after today's. Their drives are kept for other questions."""
    system, router, settings = service.system, service.inputs.router, service.provenance.settings

    def route() -> Arrays:
        drives = typical_drives(system, router, xy, service.workers)
        return {"travel": np.vstack([system.travel, drives])}

    roads = service.provenance.files, settings.get("roads"), settings.get("travel"), code_digest()
    key = roads, xy, system.demand.xy, system.travel, system.model.travel, system.pace
    travel = service.cache.arrays("cache/travel", key, route)["travel"]
    return replace(system, sites=np.vstack([system.sites, xy]), travel=travel)
