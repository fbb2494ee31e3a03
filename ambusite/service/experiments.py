"""Running a designed experiment on a fitted service."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, get_args

import numpy as np
import pandas as pd

from ambusite.arguments import require_choice, require_whole
from ambusite.service.calls import CallFrames, UserObjective
from ambusite.service.factors import (
    Point,
    is_whole,
    plan_at,
    require_known,
    require_possible,
    system_at,
)
from ambusite.storage.runs import Functions, KeptRuns
from metamodel.experiment import DesignName, Experiment, Range, designed
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled, run_plan
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.measures import measure, minutes_busy
from sim.engines.objective import OwnObjective
from sim.errors import InputError
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from sim.system import System
from sim.workers import Workers
from validation.metrics import Goal

if TYPE_CHECKING:
    from ambusite.service.service import Service

Factors: TypeAlias = Mapping[str, tuple[float, float]] | pd.DataFrame
Outputs: TypeAlias = str | Sequence[str] | Mapping[str, str | UserObjective]

_TIMES = "p90", "mean", "within_standard", "share_waiting", "mean_wait", "objective"
_ALWAYS_KNOWN = "utilisation", "share_lost", "share_outside"
_OF_THE_PLAN = "units", "unit_hours", "extra_cost"
_POINTS_A_TASK, _POINTS_AT_ONCE = 5, 1000


@dataclass(frozen=True)
class Trial:
    """An experiment that has been checked and designed: the `points`, the factors' `ranges` unless
    the user designed it, the `outputs` by name, and the plan and scenario that the points
    change."""

    service: Service
    points: pd.DataFrame
    ranges: dict[str, Range | None]
    outputs: dict[str, str | UserObjective]
    plan: Plan
    scenario: str | None
    calls: int

    @property
    def functions(self) -> Functions:
        """All the user's own, by role."""
        own = {f"output {name}": what for name, what in self.outputs.items()}
        own |= {role: getattr(self.plan, role) for role in ("policy", "posting", "process")}
        return {role: what for role, what in own.items() if callable(what)}

    def run(self, workers: Workers, kept: KeptRuns) -> Experiment:
        """Simulate each point once, on calls of its own, unless its run was `kept`."""
        points: list[Point] = self.points.to_dict("records")  # type: ignore[assignment]
        to_km = partial(self.service.inputs.to_km, "The experiment's places")
        for station in self.plan.open_stations:  # All at once, so that an error names its row.
            parts = zip(("lat", "lon"), station.degrees, strict=True)
            places = self.points[[]].assign(
                **{part: self.points.get(f"{station.name}.{part}", usual) for part, usual in parts}
            )
            to_km(places.to_numpy())
        place, rows = partial(plan_at, self.plan, loads=self._loads(), to_km=to_km), []
        for first in range(0, len(points), _POINTS_AT_ONCE):
            some = points[first : first + _POINTS_AT_ONCE]
            plans = [*map(place, some)]
            simulated = self._simulated(first, some, plans, workers, kept)
            rows += [row | self._of_plan(plan) for row, plan in zip(simulated, plans, strict=True)]
        found = pd.DataFrame(rows, self.points.index)
        columns = {
            name: found[what if isinstance(what, str) else f"own {name}"]
            for name, what in self.outputs.items()
        }
        frame = self.points.assign(**columns, overloaded=found["overloaded"] > 0)
        better = ["within_standard", *["objective"] * (self.service.metrics.goal.gain(1) > 0)]
        maximized = [name for name, what in self.outputs.items() if what in better]
        return Experiment(frame, self.ranges, list(self.outputs), maximized)

    def _simulated(
        self,
        first: int,
        points: Sequence[Point],
        plans: Sequence[Plan],
        workers: Workers,
        kept: KeptRuns,
    ) -> list[dict[str, float]]:
        service, usual = self.service, self.service.system_under(self.scenario)
        system, placements = service.sites_under(self.scenario).place(plans, workers)
        frames = CallFrames(service.study, self.plan.today, system)
        own = {f"own {n}": frames.objective(f) for n, f in self.outputs.items() if callable(f)}
        figures = _Figures(service.metrics.goal, service.metrics.standard, own)
        seed, calls, fixed = service.seed_for("experiment"), self.calls, len(usual.sites)

        def run(task: list[tuple[int, Point, Placement]]) -> Floats:
            return np.array(
                [
                    figures.of(*_reduced(system, fixed, plan), point, calls, branch(seed, number))
                    for number, point, plan in task
                ]
            )

        every = list(zip(range(first, first + len(points)), points, placements, strict=True))
        tasks = [every[n : n + _POINTS_A_TASK] for n in range(0, len(every), _POINTS_A_TASK)]
        base = (
            service.key,
            service.seed,
            self.scenario,
            calls,
            self.plan.rows(),
            bool(self.plan.posting),
        )
        keys = [(base, figures.names, [point[:2] for point in task]) for task in tasks]
        found = {n: arrays["values"] for n, key in enumerate(keys) if (arrays := kept.read(key))}
        missing = [n for n in range(len(tasks)) if n not in found]
        made = workers.each(run, [tasks[n] for n in missing], "Simulating points", anywhere=True)
        for number, values in zip(missing, made, strict=True):
            found[number] = values
            kept.write(keys[number], {"values": values})
        rows = np.vstack([found[n] for n in range(len(tasks))]).tolist()
        return [dict(zip(figures.names, row, strict=True)) for row in rows]

    def _of_plan(self, plan: Plan) -> dict[str, float]:
        hours = [duty.length for station in plan.open_stations for duty in station.duties]
        cost = self.service.prices.extra(plan) if self.service.prices else np.nan
        return dict(zip(_OF_THE_PLAN, (len(hours), sum(hours), cost), strict=True))

    def _loads(self) -> Floats:
        """The units that each station's nearest calls keep busy, under the plan as it is."""
        bare = self.plan.with_policy(None).with_process(None).with_posting(None)
        system, (plan,) = self.service.sites_under(self.scenario).place([bare])
        stream = draw_stream(system, self.service.seed_for("loads"), days_holding(system, 20_000))
        sites = [plan.sites[station.number] for station in bare.open_stations]
        busy = minutes_busy(stream, run_compiled(system, plan, stream)) / stream.end
        nearest = system.travel[sites].argmin(axis=0)[stream.point]
        return np.bincount(nearest, busy, len(sites)).astype(float)


@dataclass(frozen=True)
class _Figures:
    """What is measured at a point, with the user's `own` outputs."""

    goal: Goal
    standard: float
    own: dict[str, OwnObjective]

    @property
    def names(self) -> list[str]:
        return [*_TIMES, *self.own, *_ALWAYS_KNOWN, "overloaded"]

    def of(
        self,
        system: System,
        plan: Placement,
        point: Point,
        calls: int,
        seed: np.random.SeedSequence,
    ) -> list[float]:
        system = system_at(system, point)
        stream = draw_stream(system, seed, days := days_holding(system, calls))
        outcome = run_plan(system, plan, stream)
        measures = measure(system, plan, stream, outcome, self.standard)
        times = [np.nan] * (len(_TIMES) + len(self.own))
        if not measures.overloaded:
            value = np.array(self.goal.objective.value(plan, stream, outcome))
            times = [getattr(measures, name) for name in _TIMES[:-1]]
            times.append(float(self.goal.shown(value, measures.calls * 365 / len(days))))
            times += [own.value(plan, stream, outcome) for own in self.own.values()]
        return [*times, *(getattr(measures, name) for name in _ALWAYS_KNOWN), measures.overloaded]


def _reduced(system: System, fixed: int, plan: Placement) -> tuple[System, Placement]:
    """The system with only its `fixed` sites and a plan's, so that changing it is quick."""
    small, kept = system.with_sites(fixed, plan.sites)
    return small, replace(plan, sites=tuple(np.searchsorted(kept, plan.sites).tolist()))


def design_of(
    service: Service,
    factors: Factors,
    samples: int | pd.DataFrame | None,
    design: DesignName,
    plan: Plan,
    scenario: str | None,
) -> tuple[pd.DataFrame, dict[str, Range | None]]:
    """An experiment's points, and each factor's range unless the points are the user's own."""
    require_choice("design", design, get_args(DesignName))
    if not (isinstance(factors, Mapping | pd.DataFrame) and len(factors) and list(factors)):
        raise InputError("factors needs a (low, high) pair by name, or a data frame of points.")
    require_known(factors, plan, service.system_under(scenario))
    if isinstance(given := factors if samples is None else samples, pd.DataFrame):
        try:
            points = given[list(factors)].astype(float)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The design needs a column of numbers for each factor: {error}"
            ) from None
        require_possible(points)
        return points, dict.fromkeys(map(str, factors))
    if isinstance(factors, pd.DataFrame):
        raise InputError("A data frame of points is the whole design, so leave out samples.")
    ranges = {name: _range(name, pair) for name, pair in factors.items()}
    require_possible(pd.DataFrame({name: one[:2] for name, one in ranges.items()}))
    count, rng = require_whole("samples", samples, 1), generator(service.seed_for("design"))
    return designed(ranges, count, design, rng), {**ranges}


def _range(name: str, pair: tuple[float, float]) -> Range:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise InputError(f"{name} needs a (low, high) pair with low at most high, not {pair!r}.")
    return Range(low, high, is_whole(name))


def outputs_of(
    service: Service, outputs: Outputs, factors: Sequence[str]
) -> dict[str, str | UserObjective]:
    """What each output is, by its column's name."""
    listed = [outputs] if isinstance(outputs, str) else outputs
    named: dict[str, str | UserObjective]
    named = {**listed} if isinstance(listed, Mapping) else {_name(one): one for one in listed}
    known = [*_TIMES, *_ALWAYS_KNOWN, *_OF_THE_PLAN[: 3 if service.prices else 2]]
    for name, what in named.items():
        if not callable(what):
            require_choice("An output", what, known)
        if name in (*factors, "overloaded") and (name, what) != ("units", "units"):
            raise InputError(f'The output "{name}" has the name of another column.')
    if not named:
        raise InputError(f"An experiment needs an output, such as: {', '.join(known)}.")
    return named


def _name(output: str | UserObjective) -> str:
    return getattr(output, "__name__", str(output))
