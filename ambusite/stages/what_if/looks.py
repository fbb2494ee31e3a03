"""A plan's results from ever more simulation. The last are those that `validate` gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ambusite.results.base import Record
from ambusite.results.calibration import Calibration
from ambusite.results.figures import Cells
from ambusite.results.plans import GroupRow, PlanResult
from ambusite.results.study import Answer, Checks, StudyResults
from ambusite.service.scenarios import as_planned, asked
from ambusite.service.service import Service
from ambusite.stages.cells import Grid
from ambusite.stages.confirmation import scored
from ambusite.stages.effort import Effort
from ambusite.stages.studies import results_of
from sim.arrays import Floats
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.plans.plan import Plan
from sim.workers import Workers
from validation.ranges import AT_HAND
from validation.scores import Sizes

Row = TypeVar("Row", bound=Record)

PLAN = "plan"
FIRST = Sizes(4, AT_HAND, 5_000, 5_000)
SECOND = Sizes(8, 8, 30_000, 30_000)
_FIRST_MAP_CALLS = 80_000
_SHARES = ("within_standard", "share_waiting", "share_lost", "utilisation", "share")
_LEVELS = ("objective", "p90", "median", "mean", "survivors", *_SHARES)


@dataclass(frozen=True)
class Progressive:
    """Results with the plan as `PLAN`, and the share of the whole simulation that they rest on."""

    results: StudyResults
    share: float


@dataclass(frozen=True)
class Reference:
    """What plans are set against: a fitted service under its scenario, and today's results."""

    fitted: Service
    calibration: Calibration
    effort: Effort
    today: PlanResult
    grid: Grid
    extent: Floats

    @classmethod
    def of(cls, fitted: Service, calibration: Calibration, effort: Effort) -> "Reference":
        service = as_planned(fitted)
        today = {"current": service.postings.as_today(service.today)}
        result = scored(service, today, effort.sizes(service.system.model.calls_per_year))
        grid = Grid.of(service)
        extent = grid.extent(service.config.fleet.xy)
        reference = cls(fitted, calibration, effort, result["current"], grid, extent)
        # A look at a plan that differs works out all that later ones will share.
        shifted = (replace(s, xy=(s.xy[0], s.xy[1] + 0.1)) for s in service.today.open_stations[:1])
        stations = (*shifted, *service.today.open_stations[1:])
        plans = today | {PLAN: replace(service.today, open_stations=stations)}
        reference.results(service, scored(service, plans, replace(FIRST, refits=effort.refits)))
        vars(fitted)["provenance"] = service.provenance
        return reference

    def service(self, workers: Workers) -> Service:
        """The service under the scenario, for one piece of work."""
        return as_planned(asked(self.fitted, self.fitted.study.plan.scenario, workers))

    @property
    def sizes(self) -> Sizes:
        return self.effort.sizes(as_planned(self.fitted).system.model.calls_per_year)

    def results(self, service: Service, plans: Mapping[str, PlanResult]) -> StudyResults:
        """Today's results and some proposals', in the form that the report's words take."""
        answer = Answer(plans=dict(plans), proposals=tuple(plans)[1:], metamodel=None)
        return results_of(service, "validate", self.effort, self.calibration, answer, Checks())

    def confirmed(self, plans: Mapping[str, Plan], workers: Workers) -> StudyResults:
        """Plans against today's, on all the years."""
        service = self.service(workers)
        today = service.postings.as_today(service.today)
        return self.results(service, scored(service, {"current": today, **plans}, self.sizes))

    def estimates(self, plan: Plan, workers: Workers) -> Iterator[Progressive | Cells]:
        """A plan's results and its map, first roughly and then in full."""
        service = self.service(workers)
        plans = {"current": service.postings.as_today(service.today), PLAN: plan}
        if not (plan.changes() or service.postings.is_new):
            same = {"current": self.today, PLAN: self.today}
            yield Progressive(self.results(service, same), 1)
            yield self._cells(service, _steady({"current": plan}, same), self.effort.map_calls)
            return
        whole = self.sizes.replications * self.today.calls_per_year
        for sizes in (FIRST, SECOND):
            before, after = scored(service, plans, sizes).values()
            rough = {"current": self.today, PLAN: _anchored(after, before, self.today)}
            share = sizes.replications * (sizes.calls or 0) / whole
            yield Progressive(self.results(service, rough), min(share, 0.5))
            if sizes is FIRST:
                yield self._cells(service, _steady(plans, rough), _FIRST_MAP_CALLS)
        final = scored(service, plans, self.sizes)
        yield Progressive(self.results(service, final), 1)
        yield self._cells(service, _steady(plans, final), self.effort.map_calls)

    def _cells(self, service: Service, plans: Mapping[str, Plan], calls: int) -> Cells:
        service.workers.go_on()
        system, placements = service.sites.place(list(plans.values()))
        stream = draw_stream(system, service.seed_for("map"), days_holding(system, calls))
        responses = service.workers.map(
            lambda plan: stream.responses(compiled_responses(system, plan, stream)), placements
        )
        return self.grid.cells(stream, dict(zip(plans, responses, strict=True)))


def _steady(plans: Mapping[str, Plan], results: Mapping[str, PlanResult]) -> dict[str, Plan]:
    return {name: plan for name, plan in plans.items() if not results[name].overloaded}


def _anchored(plan: PlanResult, before: PlanResult, today: PlanResult) -> PlanResult:
    """A plan's rough results, less the luck that today's plan had on the same few calls.

    So each level is today's confirmed one plus the plan's change.
    """

    def named(of: PlanResult, key: str) -> dict[str, GroupRow]:
        return {row.name: row for row in of.groups.get(key, ())}

    groups = {}
    for key, rows in plan.groups.items():
        rough, sure = named(before, key), named(today, key)
        groups[key] = tuple(_moved(row, rough.get(row.name), sure.get(row.name)) for row in rows)
    names = (station.name for station in today.stations)
    luck = dict(zip(names, np.subtract(before.busy_fraction, today.busy_fraction), strict=True))
    busy = [luck.get(station.was or station.name, 0) for station in plan.stations]
    standards = zip(plan.standards, before.standards, today.standards, strict=True)
    update = {
        "groups": groups,
        "busy_fraction": tuple(np.subtract(plan.busy_fraction, busy).clip(0).tolist()),
        "standards": tuple(_moved(*rows) for rows in standards),
    }
    return _moved(plan, before, today).model_copy(update=update)


def _moved(row: Row, rough: Row | None, sure: Row | None) -> Row:
    levels = {}
    for key in _LEVELS:
        own, lucky, true = (getattr(of, key, None) for of in (row, rough, sure))
        if own is not None and lucky is not None and true is not None:
            levels[key] = min(max(own + true - lucky, 0.0), 1.0 if key in _SHARES else np.inf)
    return row.model_copy(update=levels)
