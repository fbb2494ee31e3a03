"""The analytical models' plans for a study, made solvable by aggregation and thinning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sim.arrays import Bools
from sim.compute import Workers
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.rules import Rules
from sim.system import System
from validation.aggregation import AggregationError, aggregation_error, scheme_c, square_grid
from validation.hypercube.check import periods_of
from validation.location.models import MODELS, LocationCase
from validation.location.solver import Located, SolverLimits


@dataclass(frozen=True)
class Reduction:
    points: int = 600
    sites: int = 120
    scheme: Literal["scheme-c", "grid"] = "scheme-c"


@dataclass(frozen=True)
class Baseline:
    """A model's plan with the error that aggregation causes in judging it, or why it has none."""

    located: Located | None = None
    error: AggregationError | None = None
    infeasible: str | None = None


def reduced_case(
    system: System,
    rules: Rules,
    standard: float,
    deaths: Objective,
    reduction: Reduction,
    limits: SolverLimits,
) -> LocationCase:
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
    def solve(name: str) -> Baseline:
        try:
            located = MODELS[name](case)
        except InputError as error:
            return Baseline(infeasible=str(error))
        return Baseline(located, aggregation_error(system, case.system, located.plan, case.radius))

    return dict(zip(names, workers.map(solve, names, "Analytical plans"), strict=True))


def _shortlist(system: System, rules: Rules, count: int) -> Bools:
    """The allowed sites nearest to centres that scheme C spreads over the demand."""
    allowed = np.flatnonzero(rules.allowed)
    if len(allowed) <= count:
        return rules.allowed
    centres = scheme_c(system.demand.xy, system.demand.weight, count)[0]
    picked = allowed[system.travel[np.ix_(allowed, centres)].argmin(axis=0)]
    return np.isin(np.arange(len(rules.allowed)), picked)
