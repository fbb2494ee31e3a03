"""How good each place would be for one station."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ambusite.app.neighbourhood import CandidateSites, Neighbourhood
from ambusite.app.progressive import PLAN, SECOND, Reference
from ambusite.results.plans import StepKind, StepRow
from ambusite.service.service import Service
from ambusite.stages.confirmation import change_rows, confirm, simulated
from optimize.local_search import survey
from sim.arrays import Floats
from sim.errors import InputError
from sim.plans.changes import Edit, edited
from sim.plans.plan import Plan
from sim.workers import Workers
from validation.scores import Score

_BEST = 3
_APART = 0.04  # Of the map's width.


@dataclass(frozen=True)
class Option:
    """A plan that is one `step` from another. Its `change` and the step's range are from that."""

    plan: Plan
    step: StepRow
    change: float | None


@dataclass(frozen=True)
class Places:
    """Sites, with the `change` that the metamodel expects in the reader's figure if the station
    moved there. The `best` come last of all: those that surely gained when simulated in full."""

    xy: Floats
    change: Floats
    best: tuple[Option, ...] | None = None


def places_for(
    reference: Reference, candidate_sites: CandidateSites, plan: Plan, name: str, workers: Workers
) -> Iterator[Places]:
    """Yield ever better maps of the places for the station of this name."""
    analysis, named = reference.analysis.on(workers), {s.name: s for s in plan.open_stations}
    if not (station := named.get(name)):
        raise InputError(f'The plan has no open station "{name}".')
    if confirm(analysis, {PLAN: plan}, SECOND)[PLAN].overloaded:
        raise InputError(
            "This plan is overloaded, and no place can mend that. Give it more units first."
        )
    near = Neighbourhood.of(analysis, candidate_sites, plan, limited=False)
    incumbent, rules, xy = near.incumbent, near.task.rules, near.task.space.site_xy
    free = rules.allowed & (rules.capacity >= station.units)
    free[[site for site, _ in incumbent.layout]] = False
    if not len(sites := np.flatnonzero(free)):
        raise InputError(f'No free site has room for "{name}".')
    plans = edited(incumbent, [(Edit(station.number, site),) for site in sites.tolist()], rules)
    goal, level = analysis.goal, float(near.evaluations.scores([incumbent], 2).mean())
    scale = goal.objective.size(level) * goal.scale(reference.today.calls_per_year)
    for expected in survey(near.evaluations, incumbent, plans):
        yield (found := Places(xy[sites], scale * expected))

    km = _APART * float((reference.extent[2:] - reference.extent[:2]).max())
    rows = _best_apart(found.xy, expected, km)
    others = [near.changed(plans[row]) for row in rows]
    scores = simulated(analysis, [plan, *others])[1:]
    moved = [
        option_of(analysis.service, plan, "move", *pair)
        for pair in zip(others, scores, strict=True)
    ]
    gains = [
        option
        for option in moved
        if min(map(goal.gain, option.step.objective_change_range or (0,))) > 0
    ]
    yield replace(found, best=tuple(sorted(gains, key=lambda o: -goal.gain(o.change or 0))))


def _best_apart(xy: Floats, gaps: Floats, km: float) -> list[int]:
    """The best few sites that have no better one within a distance."""
    near, order = KDTree(xy).query_ball_point(xy, km), np.argsort(gaps, kind="stable")
    rank = np.argsort(order)
    return [row for row in order.tolist() if rank[near[row]].min() == rank[row]][:_BEST]


def option_of(service: Service, plan: Plan, kind: StepKind, other: Plan, score: Score) -> Option:
    """Another plan as one step from this one, given its score against it."""
    prices, found = service.prices, score.objective
    step = StepRow(
        kind=kind,
        changes=change_rows(service, other, plan),
        extra_cost=prices.extra(other) - prices.extra(plan) if prices else None,
        objective=found.value,
        objective_change_range=found.change_range or found.change_interval,
    )
    return Option(other, step, found.change)
