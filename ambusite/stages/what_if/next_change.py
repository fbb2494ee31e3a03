"""The best single change to a plan, of each kind that the study's question allows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ambusite.results.plans import StepKind
from ambusite.service.service import Service
from ambusite.stages.corrections import log_halves
from ambusite.stages.search.rules import most_added, new_units
from ambusite.stages.what_if.ground import CandidateSites, Neighbourhood
from ambusite.stages.what_if.looks import Reference
from ambusite.stages.what_if.places import Option, options
from optimize.decision import UNFIT
from optimize.selection_bias import measure_selection_bias
from optimize.survey import ROUNDS, survey
from sim.errors import InputError
from sim.intervals import shifted
from sim.plans.changes import Edit, Move, applied
from sim.plans.constraints import UNLIMITED, Constraints
from sim.plans.moves import least, open_sites, other_hours, transfers
from sim.plans.placement import Placement, Placements
from sim.plans.plan import Plan
from sim.workers import Workers

_RELOCATIONS, _TAKERS, _FINALISTS = 600, 10, 10
_LABELS: dict[StepKind, str] = {
    "reassign": "Trying units at other stations",
    "retime": "Trying other hours",
    "add_unit": "Trying a further unit",
    "move": "Trying stations at other sites",
}


def next_changes(
    reference: Reference, candidate_sites: CandidateSites, plan: Plan, workers: Workers
) -> list[Option]:
    """The changes that surely gain, the cheapest kind first.

    A move of a building is left out unless it does more than a change that costs nothing.
    """
    history = reference.calibration.history
    if history and history.verdict == "unfit":
        raise InputError(UNFIT)
    service = reference.service(workers)
    near, winners = (
        Neighbourhood.of(service, candidate_sites, plan, limited=True),
        dict[StepKind, Placement](),
    )
    for kind, plans in _neighbours(service, near):
        workers.report(_LABELS[kind], 0, ROUNDS)
        for done, gaps in enumerate(survey(near.evaluations, near.incumbent, plans), 1):
            workers.report(_LABELS[kind], done, ROUNDS)
            finalists = plans.take(np.argsort(gaps, kind="stable")[:_FINALISTS])
        winners[kind] = near.evaluations.best(finalists)[0]
    others = [(kind, near.changed(winner)) for kind, winner in winners.items()]
    others = [
        (kind, other) for kind, other in others if _allowed(service, near, other, winners[kind])
    ]
    found = {option.step.kind: option for option in options(reference, service, plan, others)}
    if "move" in found and service.data:
        found["move"] = _less_optimism(found["move"], reference, service, near, winners["move"])

    gain, kept, free = service.metrics.goal.gain, [], 0.0
    for option in (found[kind] for kind in _LABELS if kind in found):
        gains = [*map(gain, option.step.objective_change_range or ())]
        # With no range, one of the two plans cannot keep up with its calls.
        sure, likely = (min(gains), sum(gains) / 2) if gains else (np.inf, np.inf)
        if (
            option.step.objective is None
            or sure <= 0
            or (option.step.kind == "move" and likely <= free)
        ):
            continue
        kept.append(option)
        free = max(free, likely) if option.step.kind in ("reassign", "retime") else free
    return kept


def _neighbours(service: Service, near: Neighbourhood) -> Iterator[tuple[StepKind, Placements]]:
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
    kinds: dict[StepKind, tuple[Constraints, list[Move]]] = {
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


def _less_optimism(
    move: Option, reference: Reference, service: Service, near: Neighbourhood, found: Placement
) -> Option:
    """A move, with its range set back by what comes from fitting the log's own places."""
    if not (bounds := move.step.objective_change_range):
        return move
    task, halves = near.task, log_halves(service, reference.effort.split_searches)
    task = replace(task.under(_movable(service, near)), scorer=replace(task.scorer, limit=None))
    seed, goal = service.seed_for("optimism"), service.metrics.goal
    optimism = measure_selection_bias(
        task, task.scorer.system, halves, found, seed, service.workers
    )
    bias = optimism.of(1, 1)[0] * goal.scale(reference.today.calls_per_year)
    update = {"objective_change_range": shifted(bounds, bias)}
    return replace(move, step=move.step.model_copy(update=update))
