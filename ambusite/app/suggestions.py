"""The best single change to a plan, of each kind that the study's question allows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ambusite.app.best_sites import Option, option_of
from ambusite.app.neighbourhood import CandidateSites, Neighbourhood
from ambusite.app.progressive import Reference
from ambusite.service.service import Service
from ambusite.stages.confirmation import corrected, criteria_of, selection_bias, simulated
from ambusite.stages.study_rules import most_added, new_units
from optimize.decision import UNFIT, Outlay, worth_suggesting
from optimize.local_search import best_neighbour
from sim.errors import InputError
from sim.plans.changes import ActionKind, Edit, Move, applied
from sim.plans.constraints import UNLIMITED, Constraints
from sim.plans.moves import least, open_sites, other_hours, transfers
from sim.plans.placement import Placement, Placements
from sim.plans.plan import Plan
from sim.workers import Workers

_RELOCATIONS, _TAKERS = 600, 10
_LABELS: dict[ActionKind, str] = {
    "reassign": "Trying units at other stations",
    "retime": "Trying other hours",
    "add_unit": "Trying a further unit",
    "move": "Trying stations at other sites",
}


def next_changes(
    reference: Reference, candidate_sites: CandidateSites, plan: Plan, workers: Workers
) -> list[Option]:
    """The changes that `run` would accept, the cheapest kind first."""
    analysis, service = reference.analysis.on(workers), reference.fitted
    # The limit on districts is against today's real plan, so `_allowed` applies it.
    criteria = replace(criteria_of(analysis), district_limit=None)
    if criteria.model_unfit:
        raise InputError(UNFIT)
    near, found = Neighbourhood.of(analysis, candidate_sites, plan, limited=True), {}
    for kind, plans in _neighbours(service, near):
        best = best_neighbour(near.evaluations, near.incumbent, plans, _LABELS[kind])
        if _allowed(service, near, near.changed(best), best):
            found[kind] = best

    others = {kind: near.changed(best) for kind, best in found.items()}
    base, *after = simulated(analysis, [plan, *others.values()])
    scores = dict(zip(others, after, strict=True))
    if "move" in found and service.data:
        task = near.task.under(_movable(service, near))
        task = replace(task, scorer=replace(task.scorer, limit=None))
        bias = selection_bias(analysis, task, task.scorer.system, found["move"])
        scores["move"] = corrected(analysis, scores["move"], bias.of(moves=1, seen=1))
    options = {_outlay(service, plan, kind, others[kind]): scores[kind] for kind in scores}
    return [
        option_of(service, plan, kind, others[kind], scores[kind])
        for kind in worth_suggesting(base, options, criteria)
    ]


def _outlay(service: Service, plan: Plan, kind: ActionKind, other: Plan) -> Outlay:
    prices = service.prices
    km = min(
        (change.km or 0 for change in other.changes(plan) if change.kind == "move"), default=np.inf
    )
    return Outlay(kind, prices.extra(other) - prices.extra(plan) if prices else 0.0, km)


def _neighbours(service: Service, near: Neighbourhood) -> Iterator[tuple[ActionKind, Placements]]:
    """The plans that are one change away, by its kind."""
    incumbent, rules, formula = (
        near.incumbent,
        _movable(service, near),
        near.evaluations.corrected(),
    )
    question, staffing, sites = (
        service.study.plan,
        rules.staffing,
        open_sites(incumbent, rules, formula),
    )
    # With no capacity given, no station is taken to hold more than the largest.
    room = np.where(rules.capacity == UNLIMITED, max(*incumbent.units, 2), rules.capacity)
    pooled = replace(rules.pooling(incumbent, _kept(service)), capacity=room)
    retimed = replace(rules, unit_rules=replace(staffing, retimed=question.change_hours))
    larger = replace(rules, unit_rules=replace(staffing, more=1, new=new_units(service)))
    gained = sum(incumbent.units) - sum(station.units for station in service.today.open_stations)
    stations = np.flatnonzero(incumbent.units).tolist()
    wanted = gained < max(question.add_units, most_added(service))
    kinds: dict[ActionKind, tuple[Constraints, list[Move]]] = {
        "reassign": (pooled, [*chain(*transfers(incumbent, pooled, formula, sites, _TAKERS))]),
        "retime": (retimed, [*chain(*other_hours(incumbent, retimed))]),
        "add_unit": (
            larger,
            [(Edit(n, gains=(duty,)),) for n in stations for duty in larger.staffing.new if wanted],
        ),
        "move": (
            rules,
            [
                (Edit(n, site),)
                for n in stations
                for site in least(sites[n], max(_RELOCATIONS // len(stations), 5))
            ],
        ),
    }
    for kind, (allowed, moves) in kinds.items():
        if moves and len(plans := applied(incumbent, moves, allowed)):
            yield kind, plans


def _kept(service: Service) -> tuple[int, ...]:
    return service.inputs.stations.numbers(service.study.plan.keep, "[plan] keep")


def _movable(service: Service, near: Neighbourhood) -> Constraints:
    """The rules in which stations stay if the study keeps them, or if its moves are spent."""
    rules, most = near.task.rules, service.study.plan.move
    moved = {c.after.number for c in near.plan.changes() if c.kind == "move" and c.after}
    keep = set(_kept(service))
    if most is not None and len(moved) >= most:
        keep = set(range(len(service.today.open_stations))) - moved
    return replace(rules, keep=tuple(sorted(keep - set(rules.shut))))


def _allowed(service: Service, near: Neighbourhood, other: Plan, placement: Placement) -> bool:
    """Whether a change keeps to the budget and the limit on districts, or at least does no harm."""
    prices, budget, evaluations = service.prices, service.study.budget, near.evaluations
    if prices and budget is not None and prices.extra(other) > max(budget, prices.extra(near.plan)):
        return False
    every = range(len(evaluations.streams))
    return not evaluations.scorer.limit or bool(
        evaluations.gaps(near.incumbent, [placement], every)[0] < 0
    )
