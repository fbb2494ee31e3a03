"""The analytical models' plans for a study, made solvable by aggregation and thinning.

`run` solves only the linear programs, which prove most plans optimal and give the others a `gap`.
Branching can take a third of a study's time, and found no better plan in any of the studies that it
was tried on. `ambusite baselines`, thorough effort and `[baselines] seconds` do branch.

The four coverage models need a time within which a call counts as reached. When the objective is
`within_standard`, that is the study's standard. For any other objective, a fixed standard would
make them weak rivals, so each is given the one that serves the objective best.

Eight standards are tried by interchange, from the 40th to the 95th percentile of a good plan's
response times. `ambusite baselines` then solves the best of them in full, while `run` keeps the
interchange's plan and calls it heuristic. That plan is used if it simulates better than the one for
the study's own standard. The results give each model's `standard`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from metamodel.scoring import Scorer
from sim.arrays import Bools
from sim.engines.compiled import compiled_responses
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.plans.constraints import Constraints
from sim.plans.moves import scaled
from sim.plans.placement import Placement, Placements
from sim.system import System
from sim.workers import Workers
from validation.aggregation import AggregationError, aggregation_error, scheme_c, square_grid
from validation.hypercube.check import periods_of
from validation.location.models import MODELS, LocationCase
from validation.location.solver import Located, SolverLimits

COVERAGE_MODELS = ("mclp", "mclp_pr", "mexclp", "mexclp_pr")
# Percentiles of a good plan's response times. A large service tries only the first few.
_STANDARDS_AT = (90, 80, 60, 95, 70, 85, 50, 40)
_STREAMS = 6


@dataclass(frozen=True)
class Reduction:
    """How far to shrink a study before the models are solved exactly."""

    points: int = 600
    sites: int = 120
    scheme: Literal["scheme-c", "grid"] = "scheme-c"


@dataclass(frozen=True)
class Baseline:
    """A model's plan with the error that aggregation causes in judging it, or why it has none.

    `standard` is the minutes that a coverage model aimed at.
    """

    located: Located | None = None
    error: AggregationError | None = None
    infeasible: str | None = None
    standard: float | None = None


def reduced_case(
    system: System,
    rules: Constraints,
    standard: float,
    deaths: Objective,
    reduction: Reduction,
    limits: SolverLimits,
) -> LocationCase:
    """The question on aggregated demand and a shortlist of sites."""
    demand = system.demand
    if reduction.scheme == "grid":
        group = square_grid(demand.xy, demand.share * system.model.calls_per_year)
    else:
        group = scheme_c(demand.xy, demand.weight, reduction.points)[1]
    small = system.merged(group)
    # A fixed seed, since these draws only tabulate the model's distributions.
    period = periods_of(small, np.random.SeedSequence(0), bands=False)[0]
    return LocationCase(
        small, rules, period, standard, deaths, _shortlist(system, rules, reduction.sites), limits
    )


def solve_baselines(
    system: System, case: LocationCase, names: Sequence[str], workers: Workers
) -> dict[str, Baseline]:
    """Solve each named model, with coverage meaning the case's own standard."""
    solved = workers.map(lambda name: _solve(system, case, name), names, "Analytical plans")
    return dict(zip(names, solved, strict=True))


def with_best_standards(
    solved: Mapping[str, Baseline],
    case: LocationCase,
    scorer: Scorer,
    workers: Workers,
    prove: bool,
) -> dict[str, Baseline]:
    """Give each coverage model the standard whose plan does best on the study's objective.

    A model that aims at one time and is judged on another would be a weak rival. Standards from
    across the range of response times are tried by interchange. The best plan replaces the one for
    the study's own standard if it simulates better. With `prove`, it is first solved in full.
    """
    names = [name for name in COVERAGE_MODELS if name in solved and solved[name].located]
    if not names or (isinstance(scorer.objective, Objective) and scorer.objective.kind == "late"):
        return dict(solved)
    # A fixed seed, so that the rivals are the same whatever the study's seed.
    streams = scorer.streams(np.random.SeedSequence(0), _STREAMS)
    rough = replace(case, limits=replace(case.limits, rounds=0))
    median = plans_of(solved).get("p_median") or MODELS["p_median"](rough).plan
    response = compiled_responses(scorer.system, median, streams[0])
    response = streams[0].responses(response, scorer.objective.focus)
    percents = _STANDARDS_AT[: scaled(len(_STANDARDS_AT), len(median.sites), 3)]
    standards = np.unique(np.percentile(response, percents).round(1)).tolist()

    def best(name: str) -> Baseline:
        plans = [MODELS[name](replace(rough, standard=minutes)).plan for minutes in standards]
        scores = scorer.score(Placements.of(plans), streams)
        aimed = replace(case if prove else rough, standard=standards[scores.argmin()])
        other = _solve(scorer.system, aimed, name)
        both = [baseline.located.plan for baseline in (solved[name], other) if baseline.located]
        return (solved[name], other)[scorer.score(Placements.of(both), streams).argmin()]

    tuned = workers.map(best, names, "Choosing coverage standards")
    return dict(solved) | dict(zip(names, tuned, strict=True))


def plans_of(solved: Mapping[str, Baseline]) -> dict[str, Placement]:
    """The plans of the models that have one."""
    return {name: baseline.located.plan for name, baseline in solved.items() if baseline.located}


def _solve(system: System, case: LocationCase, name: str) -> Baseline:
    try:
        located = MODELS[name](case)
    except InputError as error:
        return Baseline(infeasible=str(error))
    misjudged = aggregation_error(system, case.system, located.plan, case.radius)
    return Baseline(located, misjudged, standard=case.standard if name in COVERAGE_MODELS else None)


def _shortlist(system: System, rules: Constraints, count: int) -> Bools:
    """The allowed sites nearest to centres that scheme C spreads over the demand."""
    allowed = np.flatnonzero(rules.allowed)
    if len(allowed) <= count:
        return rules.allowed
    centres = scheme_c(system.demand.xy, system.demand.weight, count)[0]
    picked = allowed[system.travel[np.ix_(allowed, centres)].argmin(axis=0)]
    return np.isin(np.arange(len(rules.allowed)), picked)
