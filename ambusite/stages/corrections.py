"""Correcting a searched plan's ranges for what the search and the model are known to flatter."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from ambusite.results.base import Interval
from ambusite.results.plans import PlanResult, TargetRow
from ambusite.service.service import Service
from ambusite.stages.confirmation import confirm
from ambusite.stages.effort import Effort
from ambusite.stages.search.problem import Problem
from optimize.selection_bias import SelectionBias, measure_selection_bias
from sim.calibration.refits import split_demand
from sim.compute import generator
from sim.geo.demand import Demand
from sim.intervals import shifted
from sim.model.posting import STAY_HOME
from sim.plans.placement import Placement
from validation.history.verdict import History


class Confirmer:
    """Confirms a search's plans, each once, and moves their ranges back by its optimism."""

    def __init__(
        self,
        service: Service,
        problem: Problem,
        found: Placement,
        history: History | None,
        effort: Effort,
    ) -> None:
        self._service, self._problem, self._history, self._effort = (
            service,
            problem,
            history,
            effort,
        )
        self._measure = cache(lambda: _optimism(service, problem, found, effort))
        self._known: dict[Placement, PlanResult] = {}

    def named(self, plans: Mapping[str, Placement], store_as: str) -> dict[str, PlanResult]:
        """Today's results as "current", and each plan's by its name."""
        rules, service = self._problem.whole.rules, self._service
        today = replace(rules.current, posting=STAY_HOME if service.postings.is_new else None)
        plans, actual = {"current": today, **plans}, service.postings.as_today(service.today)
        plans = {name: rules.padded(plan) for name, plan in plans.items()}
        if new := {name: plan for name, plan in plans.items() if plan not in self._known}:
            named = self._problem.plans(new) | {"current": actual}
            scored, _ = service.workers.both(
                lambda: confirm(service, {"current": actual} | named, self._effort, store_as),
                self._measure,
            )
            self._known |= {plan: self.corrected(scored[name]) for name, plan in new.items()}
        return {name: self._known[plan] for name, plan in plans.items()}

    def corrected(self, plan: PlanResult) -> PlanResult:
        """A searched plan's results, with ranges that allow for what flatters it."""
        service, objective, p90 = self._service, 0.0, 0.0
        if plan.changes and (optimism := self._measure()):
            held = 0 if self._problem.held_out is None else service.study.search.held_out
            moves = sum(change.kind == "move" for change in plan.changes)
            objective, p90 = optimism.of(moves, 1 - held)
            objective *= service.metrics.goal.scale(plan.calls_per_year)

        def moved(bounds: Interval | None, by: float) -> Interval | None:
            return shifted(bounds, by) if bounds and by else bounds

        groups = {
            name: tuple(
                row.model_copy(update={"change_range": moved(row.change_range, p90)})
                for row in rows
            )
            for name, rows in plan.groups.items()
        }
        targets = tuple(
            row.model_copy(
                update={"share_range": self._anchored(row, moved(row.share_range, objective))}
            )
            for row in plan.targets
        )
        update = {
            "change_range": moved(plan.change_range, p90),
            "objective_change_range": moved(plan.objective_change_range, objective),
            "optimism": abs(objective),
            "groups": groups,
            "targets": targets,
        }
        return plan.model_copy(update=update)

    def _anchored(self, row: TargetRow, bounds: Interval | None) -> Interval | None:
        """The range of a share, stretched to take in the model's error on today's share.

        The error is carried over as a normal deviate, so it shrinks as the share nears 1.
        """
        if not (bounds and self._history):
            return bounds and (max(bounds[0], 0.0), min(bounds[1], 1.0))
        observed, simulated = (
            ndtri(np.interp(row.minutes, quantiles, np.arange(1, 100) / 100))
            for quantiles in (self._history.observed_quantiles, self._history.simulated_quantiles)
        )
        ends = np.clip(bounds, 1e-6, 1 - 1e-6)
        error = observed - simulated
        low, high = ndtr(ndtri(ends) + np.array([min(error, 0), max(error, 0)]))
        return float(low), float(high)


def _optimism(
    service: Service, problem: Problem, found: Placement, effort: Effort
) -> SelectionBias | None:
    """How much the search flatters its plans; None without a log, or with nothing to compare."""
    seed, rules = service.seed_for("optimism"), problem.whole.rules
    if service.data is None or rules.padded(found) == rules.unchanged:
        return None

    def measure() -> SelectionBias:
        splits = log_halves(service, effort.split_searches)
        return measure_selection_bias(
            problem.whole, problem.system, splits, found, seed, service.workers
        )

    key = service.key, service.seed, found, effort
    return service.cache.reuse("optimism", key, SelectionBias, measure)


def log_halves(service: Service, count: int) -> list[tuple[Demand, Demand]]:
    """The demand in each half of the log, under the service's scenario, for so many splits."""
    data, seed = service.data, service.seed_for("optimism")
    fitted, scenario = service.versions[None].system, service.scenarios.get(service.scenario or "")
    assert data

    def halves(number: int) -> tuple[Demand, Demand]:
        one, other = split_demand(data, fitted.demand, service.config, generator(seed, number))
        if scenario:
            return scenario.demand(fitted, one), scenario.demand(fitted, other)
        return one, other

    return [halves(number) for number in range(count)]
