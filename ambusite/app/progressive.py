"""A plan's results from ever more simulation. The last are those that `validate` gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ambusite.reporting.grid import Grid
from ambusite.results.base import Record
from ambusite.results.calibration import Calibration
from ambusite.results.figures import Cells
from ambusite.results.plans import GroupRow, PlanResult
from ambusite.results.study import Answer, Checks, StudyResults
from ambusite.service.service import Service
from ambusite.stages.analysis import Analysis
from ambusite.stages.answer import results_of
from ambusite.stages.confirmation import confirm
from sim.arrays import Floats
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.plans.plan import Plan
from sim.workers import Workers
from validation.scores import Sizes
from validation.uncertainty import AT_HAND

Row = TypeVar("Row", bound=Record)

PLAN = "plan"
FIRST = Sizes(4, AT_HAND, 5_000, 5_000)
SECOND = Sizes(8, 8, 30_000, 30_000)
_FIRST_MAP_CALLS = 80_000
_SHARES = ("within_standard", "share_waiting", "share_lost", "utilisation", "share")
_LEVELS = ("objective", "p90", "median", "mean", "survivors", *_SHARES)


@dataclass(frozen=True)
class Progressive:
    """Results with the plan as `PLAN`, and the share of the whole simulation that they rest on.

    A plan that both posts its units and changes stations has two `parts`: the posting against
    today, and then the plan against that.
    """

    results: StudyResults
    share: float
    parts: tuple[PlanResult, PlanResult] | None = None


@dataclass(frozen=True)
class Reference:
    """What plans are set against: a fitted service under one scenario, and today's results."""

    analysis: Analysis
    calibration: Calibration
    today: PlanResult
    grid: Grid
    extent: Floats

    @classmethod
    def of(cls, analysis: Analysis, calibration: Calibration) -> "Reference":
        service, today = analysis.service, {"current": analysis.today}
        grid = Grid.of(service, analysis.system)
        result, extent = confirm(analysis, today)["current"], grid.extent(service.config.fleet.xy)
        reference = cls(analysis, calibration, result, grid, extent)
        # Scoring any plan that differs warms the caches that later ones will share.
        shifted = (replace(s, xy=(s.xy[0], s.xy[1] + 0.1)) for s in service.today.open_stations[:1])
        stations = (*shifted, *service.today.open_stations[1:])
        plans = today | {PLAN: replace(service.today, open_stations=stations)}
        reference.results(confirm(analysis, plans, replace(FIRST, refits=analysis.effort.refits)))
        return reference

    @property
    def fitted(self) -> Service:
        return self.analysis.service

    def results(self, plans: Mapping[str, PlanResult]) -> StudyResults:
        """Today's results and some proposals', in the form that the report's words take."""
        answer = Answer(plans=dict(plans), proposals=tuple(plans)[1:], metamodel=None)
        return results_of(self.analysis, "validate", self.calibration, answer, Checks())

    def confirmed(self, plans: Mapping[str, Plan], workers: Workers) -> StudyResults:
        """Plans against today's, on all the years."""
        analysis = self.analysis.on(workers)
        return self.results(confirm(analysis, {"current": analysis.today, **plans}))

    def estimates(self, plan: Plan, workers: Workers) -> Iterator[Progressive | Cells]:
        """A plan's results and its map, first roughly and then in full."""
        analysis = self.analysis.on(workers)
        plans, map_calls = {"current": analysis.today, PLAN: plan}, analysis.effort.map_calls
        if not (plan.changes() or self.fitted.postings.is_new):
            same = {"current": self.today, PLAN: self.today}
            yield Progressive(self.results(same), 1)
            yield self._cells(analysis, _steady({"current": plan}, same), map_calls)
            return
        whole = analysis.sizes.replications * self.today.calls_per_year
        for sizes in (FIRST, SECOND):
            before, after = confirm(analysis, plans, sizes).values()
            rough = {"current": self.today, PLAN: _anchored(after, before, self.today)}
            share = sizes.replications * (sizes.calls or 0) / whole
            yield Progressive(self.results(rough), min(share, 0.5))
            if sizes is FIRST:
                yield self._cells(analysis, _steady(plans, rough), _FIRST_MAP_CALLS)
        final = confirm(analysis, plans)
        yield Progressive(self.results(final), 1, self._parts(analysis, plan))
        yield self._cells(analysis, _steady(plans, final), map_calls)

    def _parts(self, analysis: Analysis, plan: Plan) -> tuple[PlanResult, PlanResult] | None:
        if not (self.fitted.postings.is_new and plan.changes()):
            return None
        posted = self.fitted.today
        alone = confirm(analysis, {"current": analysis.today, PLAN: posted})[PLAN]
        return alone, confirm(analysis, {"current": posted, PLAN: plan})[PLAN]

    def _cells(self, analysis: Analysis, plans: Mapping[str, Plan], calls: int) -> Cells:
        analysis.workers.go_on()
        system, placements = analysis.sites.place(list(plans.values()))
        stream = draw_stream(system, self.fitted.seed_for("map"), days_holding(system, calls))
        responses = analysis.workers.map(
            lambda plan: stream.responses(compiled_responses(system, plan, stream)), placements
        )
        return self.grid.cells(stream, dict(zip(plans, responses, strict=True)))


def _steady(plans: Mapping[str, Plan], results: Mapping[str, PlanResult]) -> dict[str, Plan]:
    return {name: plan for name, plan in plans.items() if not results[name].overloaded}


def _anchored(plan: PlanResult, before: PlanResult, today: PlanResult) -> PlanResult:
    """A plan's rough results, less the noise that today's plan had on the same few calls.

    So each level is today's confirmed one plus the plan's change.
    """

    def named(of: PlanResult, key: str) -> dict[str, GroupRow]:
        return {row.name: row for row in of.groups.get(key, ())}

    groups = {}
    for key, rows in plan.groups.items():
        rough, sure = named(before, key), named(today, key)
        groups[key] = tuple(_moved(row, rough.get(row.name), sure.get(row.name)) for row in rows)
    names = (station.name for station in today.stations)
    noise = dict(zip(names, np.subtract(before.busy_fraction, today.busy_fraction), strict=True))
    busy = [noise.get(station.was or station.name, 0) for station in plan.stations]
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
        own, noisy, true = (getattr(of, key, None) for of in (row, rough, sure))
        if own is not None and noisy is not None and true is not None:
            levels[key] = min(max(own + true - noisy, 0.0), 1.0 if key in _SHARES else np.inf)
    return row.model_copy(update=levels)
