"""The search's question, posed afresh around the plan on screen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ambusite.stages.analysis import Analysis
from ambusite.stages.posing import candidates, with_candidates, with_crews
from ambusite.stages.study_rules import site_capacity
from metamodel.features import PlanFeatures
from metamodel.scoring import DistrictLimit, Scorer
from metamodel.space import PlanSpace
from optimize.evaluations import Evaluations
from optimize.formula import tuned_formula
from optimize.question import SearchTask
from sim.arrays import Bools, Ints
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.model.operations import Crew
from sim.model.posting import STAY_HOME
from sim.plans.constraints import UNLIMITED, Constraints
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from sim.plans.staffing import Staffing
from sim.system import System

_STREAMS = 8
_BESIDE_KM = 0.001


@dataclass(frozen=True)
class CandidateSites:
    """The study's sites, routed, with whether each is `allowed` and the `names` of listed ones."""

    system: System
    allowed: Bools
    capacity: Ints
    names: dict[int, str]
    streams: Sequence[CallStream]

    @classmethod
    def of(cls, analysis: Analysis) -> "CandidateSites":
        service = analysis.service
        found = candidates(analysis)
        system = with_candidates(analysis, found.xy)
        between = np.zeros(found.first - len(found.homes_allowed), bool)
        scorer = Scorer(system, service.metrics.goal.objective)
        return cls(
            system,
            np.r_[found.homes_allowed, between, found.allowed],
            site_capacity(service, found),
            dict(enumerate(found.names, found.first)),
            scorer.streams(service.seed_for("survey"), _STREAMS, analysis.workers),
        )


@dataclass(frozen=True)
class Neighbourhood:
    """A task in which a `plan` plays the part of today's, and is the placement `incumbent`."""

    plan: Plan
    incumbent: Placement
    task: SearchTask
    evaluations: Evaluations
    candidate_sites: CandidateSites

    @classmethod
    def of(
        cls, analysis: Analysis, candidate_sites: CandidateSites, plan: Plan, limited: bool
    ) -> "Neighbourhood":
        """If `limited`, the study's limit on districts holds, against today's real plan."""
        service = analysis.service
        if not plan.open_stations:
            raise InputError("The plan has no station yet. Add one first.")
        analysis.sites.start_from(candidate_sites.system)
        system, (placed, today) = analysis.sites.place([_apart(plan), analysis.today])
        stations = {station.number: station for station in plan.open_stations}
        numbers = range(len(placed.sites))
        crews = tuple(stations[n].crew if n in stations else Crew() for n in numbers)
        if system.operations or set(crews) != {Crew()}:
            system = with_crews(system, crews)
        own = tuple(stations[n].duties if n in stations else () for n in numbers)
        staffing, shut = Staffing(crews=crews, own=own), tuple(set(numbers) - set(stations))
        dropped = len(system.sites) - len(candidate_sites.allowed)
        capacity = np.r_[candidate_sites.capacity, np.full(dropped, UNLIMITED)]
        np.maximum.at(capacity, list(placed.sites), placed.units)
        rules = Constraints(
            current=Placement.of(placed.sites, np.maximum(placed.units, 1)),
            allowed=np.r_[candidate_sites.allowed, np.zeros(dropped, bool)],
            capacity=capacity,
            move=1,
            close=len(shut),
            crews=tuple(numbers),
            shut=shut,
            unit_rules=staffing,
        )
        goal, minutes = service.metrics.goal.objective, service.study.plan.district_limit
        limit = None
        if limited and minutes is not None:
            usual = tuple(station.crew for station in service.today.open_stations)
            today = replace(today, crews=usual, posting=STAY_HOME if placed.posting else None)
            limit = DistrictLimit(today, minutes, strict=True)
        space = PlanSpace(rules, system.sites, PlanFeatures.of(system, rules, goal.focus))
        task = SearchTask(
            Scorer(system, goal, limit, posting=placed.posting),
            space,
            service.study.plan.least_gain_percent / 100,
        )
        incumbent = Placement.of(placed.sites, placed.units, staffing.stated(own))
        formula = tuned_formula(task, incumbent, candidate_sites.streams)
        evaluations = Evaluations(task, formula, candidate_sites.streams, analysis.workers)
        return cls(plan, incumbent, task, evaluations, candidate_sites)

    def changed(self, placement: Placement) -> Plan:
        """The plan that one of the leader's neighbours stands for."""
        staff, xy, stations = self.task.rules.staffing.of(placement), self.task.space.site_xy, []
        for station in self.plan.open_stations:
            site, duties = placement.sites[station.number], staff[station.number]
            if site != self.incumbent.sites[station.number]:
                lat, lon = self.plan.today.projection.to_degrees(xy[[site]])[0].round(6).tolist()
                place, name = tuple(xy[site].tolist()), self.candidate_sites.names.get(site)
                station = replace(station, degrees=(lat, lon), xy=place, site=name)
            stations.append(station if duties == station.duties else station.with_duties(duties))
        return replace(self.plan, open_stations=tuple(stations))


def _apart(plan: Plan) -> Plan:
    """A search allows one station on a site, so any further one is put a metre beside it."""
    stations, taken = [], set[tuple[float, float]]()
    for station in plan.open_stations:
        x, y = station.xy
        while (x, y) in taken:
            x += _BESIDE_KM
        taken.add((x, y))
        stations.append(replace(station, xy=(x, y)))
    return replace(plan, open_stations=tuple(stations))
