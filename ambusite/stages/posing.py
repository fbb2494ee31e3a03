"""Posing a study's question: its candidate sites, constraints and objective.

When one station closes and another opens, the new one takes none of today's sites, and no automatic
site within 500 m of them. Automatic sites inside an area to avoid are moved to its edge.
"""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.readers.maps.matrix import MatrixRouter
from ambusite.stages.analysis import Analysis
from ambusite.stages.study_rules import (
    Candidates,
    building_rules,
    crews_of,
    most_added,
    roster_rules,
    whole_rules,
)
from ambusite.storage.cache import Arrays, StageCache, code_digest
from metamodel.features import PlanFeatures
from metamodel.scoring import CALLS_A_STATION, CALLS_A_STREAM, DistrictLimit, Scorer
from metamodel.space import PlanSpace
from optimize.question import Question, SearchTask
from sim.arrays import Floats
from sim.calibration.places import hold_out
from sim.geo.closures import ClosedRoads
from sim.geo.sites import automatic_sites, outside
from sim.model.operations import Crew, Operations
from sim.plans.constraints import UNLIMITED
from sim.plans.routed import typical_drives
from sim.system import System

_SAME_SITE_KM = 0.03
_SAME_NEIGHBOURHOOD_KM = 0.5


def candidates(analysis: Analysis) -> Candidates:
    """The listed sites, or else automatic ones, and which of them the question allows."""
    inputs, homes = analysis.service.inputs, analysis.service.config.fleet.xy
    plan, avoided = inputs.study.plan, inputs.avoided
    listed = [inputs.spare, *([inputs.sites] if inputs.sites else [])]
    names = sum((group.names for group in listed), ())
    if inputs.sites:
        further: Floats = np.zeros((0, 2))
    elif isinstance(inputs.router, MatrixRouter):
        further = inputs.router.origins
    else:
        further = automatic_sites(inputs.network, analysis.system.demand.xy, inputs.size.sites)
        if avoided:
            shapes = shapely.transform(
                avoided.shapes, lambda ll: inputs.projection.to_km(ll[:, ::-1])
            )
            further = outside(
                further, shapely.union_all(shapely.make_valid(shapes)), inputs.network
            )
    xy = np.vstack([*(inputs.projection.to_km(group.degrees) for group in listed), further])
    capacity = np.concatenate([*(g.capacity for g in listed), np.full(len(further), UNLIMITED)])

    # A site on top of one of today's stations is that station's site. And to close a station only
    # to open another on its spot, or next door, would replace nothing.
    km, replacing = KDTree(homes).query(xy)[0], bool(plan.add and (plan.close or plan.must_close))
    new = km > _SAME_SITE_KM
    if replacing:
        new[len(names) :] = km[len(names) :] > _SAME_NEIGHBOURHOOD_KM
    places = np.vstack([homes, xy[new]])
    allowed = np.ones(len(places), bool)
    if avoided:
        allowed = avoided.locate(inputs.projection.to_degrees(places)) < 0
    return Candidates(
        len(analysis.system.sites),
        xy[new],
        tuple(name for name, kept in zip(names, new, strict=False) if kept),
        capacity[new],
        allowed[len(homes) :],
        allowed[: len(homes)] & (not replacing),
    )


def pose_question(analysis: Analysis) -> Question:
    """Choose and route the candidate sites, and state the study's constraints and objective."""
    service, study, plan = analysis.service, analysis.service.study, analysis.service.study.plan
    found, today = candidates(analysis), service.today.today
    rules = building_rules(service, found)
    crews = crews_of(today, rules.add, rules.new_units)
    rules.check()
    system = with_candidates(analysis, found.xy)
    analysis.sites.start_from(system)
    if set(crews[len(today.stations) :]) - {Crew()}:
        system = with_crews(system, crews)

    from_log = service.data and analysis.scenario is None
    held_out = hold_out(system.demand, study.search.held_out) if from_log else None
    seen = seen_by_search(system, held_out)
    objective, limit = analysis.goal.objective, plan.district_limit
    scorer = Scorer(seen, objective, None if limit is None else DistrictLimit(rules.current, limit))
    space = PlanSpace(rules, system.sites, PlanFeatures.of(seen, rules, objective.focus))
    task = SearchTask(scorer, space, plan.least_gain_percent / 100)
    targets = tuple(t for t in service.metrics.targets if t.has_calls(system.demand.district))
    each = tuple(t for t in targets if t.has_calls(seen.demand.district))
    whole = replace(
        task.under(whole_rules(service, found, rules, system.sites)),
        scorer=replace(
            scorer,
            calls=max(CALLS_A_STREAM, CALLS_A_STATION * len(today.stations)),
            limit=scorer.limit and replace(scorer.limit, strict=True),
            standards=each if study.target and (study.target.each or study.standards) else (),
        ),
    )
    if roster := roster_rules(service, whole):
        whole = whole.under(replace(whole.rules, roster=roster))
    beyond = study.target or plan.add_units or plan.change_hours or study.budget is not None
    return Question(
        system=system,
        task=task,
        whole=whole,
        today=today,
        site_names=dict(enumerate(found.names, found.first)),
        held_out=held_out,
        beyond_buildings=bool(beyond or roster or plan.fleet != rules.fleet),
        targets=targets,
        most_added=most_added(service),
        new_posting=(lambda: service.postings.studied) if service.postings.is_new else None,
        swarm=study.search.swarm,
    )


def seen_by_search(system: System, held_out: Floats | None) -> System:
    """The system without the incidents that are held out."""
    return system if held_out is None else system.weighted(system.demand.weight - held_out)


def with_crews(system: System, crews: tuple[Crew, ...]) -> System:
    """The system in which stations have these crews."""
    operations = system.operations or Operations.plain(system.model)
    return replace(system, operations=replace(operations, crews=crews))


def with_candidates(analysis: Analysis, xy: Floats) -> System:
    """The system with these sites after today's. Their drives are kept for other questions."""
    service, system, settings = analysis.service, analysis.system, analysis.provenance.settings

    def route() -> Arrays:
        drives = typical_drives(system, analysis.router, xy, analysis.workers)
        return {"travel": np.vstack([system.travel, drives])}

    roads = service.provenance.files, settings.get("roads"), settings.get("travel"), code_digest()
    closed = analysis.router.stretches if isinstance(analysis.router, ClosedRoads) else None
    key = roads, closed, xy, system.demand.xy, system.travel, system.model.travel, system.pace
    # The folder keeps only the drives of the study's own scenario.
    cache = service.cache if analysis.scenario == service.study.plan.scenario else StageCache(None)
    travel = cache.arrays("cache/travel", key, route)["travel"]
    return replace(system, sites=np.vstack([system.sites, xy]), travel=travel)
