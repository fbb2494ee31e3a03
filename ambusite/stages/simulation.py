"""Simulating one plan, with either engine, on drawn calls or on the log's own."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ambusite.describing.geography import place_warnings
from ambusite.describing.strain import strain_warnings
from ambusite.results.base import FORMAT
from ambusite.results.commands import Simulation
from ambusite.results.plans import PlanFigures
from ambusite.service.calls import CallFrames
from ambusite.service.service import Service
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.measures import measure
from sim.engines.percentile import percentile
from sim.engines.process import Trace, TraceEvent, run_simpy
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.plans.plan import Plan
from sim.system import System
from validation.comparison import Replications, logged_stream
from validation.estimate import Estimate

Engine = Literal["compiled", "simpy"]

_NO_SCENARIO = "A replay has the log's own calls, so [plan] scenario does not apply to it."


@dataclass(frozen=True)
class Replication:
    """One simulated period. Times are minutes from a Monday's midnight, warm-up included.

    `calls` has a row for each vehicle sent or wanted, and `events` a row for each thing that
    happened.
    """

    calls: pd.DataFrame
    events: pd.DataFrame


def simulate_plan(
    service: Service, plan: Plan, replications: int, *, engine: Engine, replay: bool, lose: bool
) -> Simulation:
    """Simulate years of a plan one at a time, so that the time taken is one core's."""
    if not plan.open_stations:
        raise InputError("The service has no stations yet. Name a file of them with --stations.")
    types = len(service.config.vehicles)
    if replay and any(any(station.by_vehicle[types:]) for station in plan.open_stations):
        raise InputError("A replay sends the log's own vehicle types, and this plan has a new one.")
    scenario = _scenario(service, replay)
    system, (placement,) = service.sites_under(scenario).place([plan])
    metrics, run = service.metrics, run_simpy if engine == "simpy" else run_compiled
    warm_up = draw_stream(system, service.seed_for("compile"), days_holding(system, 200))
    measure(system, placement, warm_up, run(system, placement, warm_up, lose), 0)

    measures, medians, deaths, seconds = [], [], [], 0.0
    for number in range(replications):
        service.workers.report("Simulating", number, replications)
        stream, start = _stream(service, system, number, replay), time.perf_counter()
        outcome = run(system, placement, stream, lose)
        measures.append(measure(system, placement, stream, outcome, metrics.standard))
        seconds += time.perf_counter() - start
        response = stream.responses(outcome.response)
        medians.append(percentile(response[np.isfinite(response)], 50))
        deaths.append(metrics.survivors.objective(stream, outcome.response))
    service.workers.report("Simulating", replications, replications)

    years = Replications(measures, {"median": np.array(medians)}, {})
    lives = metrics.survivors.shown(np.array(deaths), years.mean("calls"))
    p90, survivors = (
        Estimate.of(x[: 0 if years.overloaded else None]) for x in (years.values("p90"), lives)
    )
    figures = PlanFigures.of(plan, years.means, bool(service.study.posting))
    return Simulation(
        **dict(figures),
        format=FORMAT,
        p90=p90.value,
        p90_ci=p90.interval,
        survivors=survivors.value,
        calls=int(years.values("calls").sum()),
        seconds=seconds,
        engine=engine,
        replications=replications,
        standard=metrics.standard,
        scenario=scenario,
        distance=service.study.report.distance,
        warnings=(
            *strain_warnings({"this plan": figures}),
            *[_NO_SCENARIO] * (scenario != service.study.plan.scenario),
            *place_warnings(service),
        ),
    )


def replications_of(
    service: Service, plan: Plan, count: int, replay: bool
) -> Iterator[Replication]:
    """Yield the calls and events of each year, from the SimPy engine."""
    system, (placement,) = service.sites_under(_scenario(service, replay)).place([plan])
    frames = CallFrames(service.study, plan.today, system)
    for number in range(count):
        stream, trace = _stream(service, system, number, replay), Trace()
        outcome = run_simpy(system, placement, stream, trace=trace)
        events = pd.DataFrame(trace.events, columns=list(TraceEvent._fields)).astype(
            {"unit": "Int64"}
        )
        yield Replication(frames.frame(placement, stream, outcome), events)


def _scenario(service: Service, replay: bool) -> str | None:
    return None if replay else service.study.plan.scenario


def _stream(service: Service, system: System, number: int, replay: bool) -> CallStream:
    seed = service.seed_for("confirm", number)
    if not replay:
        return draw_stream(system, seed)
    if service.data is None:
        raise InputError("Replay needs a call log, and the study has no [calls].")
    return logged_stream(system, service.data, service.config.site_of_base, seed)
