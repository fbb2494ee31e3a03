"""Simulating one plan, with either engine, on drawn calls or on the log's own."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ambusite.stages.context import Context
from ambusite.stages.goal import survivors
from ambusite.stages.layouts import Layout
from ambusite.stages.scoring import MEANS, OVERLOADED, is_overloaded, paired
from ambusite.storage.files import Json
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream, replay_stream
from sim.engines.measures import Measures, measure
from sim.engines.policy import Policy, nearest_unit
from sim.engines.process import TraceEvent, run_simpy
from sim.engines.streams import CallStream, Detail
from sim.errors import InputError
from sim.system import System
from validation.comparison import Replications

Engine = Literal["compiled", "simpy"]


@dataclass(frozen=True)
class Replication:
    """One simulated period. Times are minutes from a Monday's midnight, warm-up included.

    `calls` has a row for each vehicle sent or wanted, and `events` a row for each thing that
    happened.
    """

    calls: pd.DataFrame
    events: pd.DataFrame


def stream_for(context: Context, system: System, number: int, replay: bool) -> CallStream:
    seed = context.seed_for("confirm", number)
    if not replay:
        return draw_stream(system, seed)
    evidence = context.service.evidence
    if evidence is None:
        raise InputError("Replay needs a call log, and the study has no [calls].")
    calls, point = evidence.calls, evidence.point
    drive = np.where(
        (calls.station >= 0) & (point >= 0), system.travel[calls.station, point], np.nan
    )
    return replay_stream(system, calls, point, drive, seed)


def simulate_plan(
    context: Context,
    system: System,
    layout: Layout,
    engine: Engine,
    replications: int,
    replay: bool,
    lose: bool,
    policy: Policy | None,
) -> Json:
    study, plan = context.study, layout.plan
    deaths = survivors(study, 1).objective

    def one(stream: CallStream) -> tuple[Measures, float, float]:
        start = time.perf_counter()
        if engine == "simpy":
            outcome = run_simpy(system, plan, stream, lose, policy or nearest_unit)
        else:
            outcome = run_compiled(system, plan, stream, lose)
        measures = measure(system, plan, stream, outcome, study.plan.standard)
        return measures, time.perf_counter() - start, deaths(stream, outcome.response)

    one(draw_stream(system, context.seed_for("compile"), days_holding(system, 200)))
    # One at a time, so that `seconds` is one core's.
    workers, runs = context.workers, []
    for number in range(replications):
        workers.report("Simulating", number, replications)
        runs.append(one(stream_for(context, system, number, replay)))
    workers.report("Simulating", replications, replications)

    years = Replications([run[0] for run in runs], {}, {})
    values, overloaded = years.values, is_overloaded(years)
    p90 = paired(values("p90")[: 0 if overloaded else None], None, "p90", "change")
    lives = survivors(study, values("calls").mean()).shown(np.array([run[2] for run in runs]))
    return {
        "p90": p90["p90"],
        "p90_ci": p90["p90_ci"],
        **{name: None if overloaded else values(name).mean() for name in MEANS},
        "survivors": None if overloaded else lives.mean(),
        **{name: values(name).mean() for name in ("utilisation", "share_lost")},
        "overloaded": overloaded,
        "calls": int(values("calls").sum()),
        "seconds": sum(run[1] for run in runs),
        "engine": engine,
        "replications": replications,
        "standard": study.plan.standard,
        "stations": layout.stations,
        "busy_fraction": values("busy_fraction").mean(axis=0)[np.array(plan.units) > 0],
        "warnings": [OVERLOADED.format(plan="this plan")] if overloaded else [],
    }


def replications_of(
    context: Context,
    system: System,
    layout: Layout,
    count: int,
    replay: bool,
    policy: Policy | None,
) -> Iterator[Replication]:
    plan, study = layout.plan, context.study
    station_names = np.repeat(
        [station["name"] for station in layout.stations], [u for u in plan.units if u]
    )
    for number in range(count):
        stream, trace = stream_for(context, system, number, replay), list[TraceEvent]()
        unit, wait, response = run_simpy(system, plan, stream, False, policy or nearest_unit, trace)
        detail = stream.detail or Detail.plain(stream)
        lat, lon = context.service.inputs.projection.to_degrees(system.demand.xy)[stream.point].T
        calls = {
            "incident": detail.incident,
            "measured": detail.counted,
            "priority": np.array([kind.name for kind in study.priorities] or ["all calls"])[
                detail.priority
            ],
            "vehicle": np.array(study.vehicle_names or ("unit",))[detail.vehicle],
            "lat": lat,
            "lon": lon,
            "received": stream.ready - stream.handling,
            "unit": unit,
            "station": np.where(unit >= 0, station_names[unit], ""),
            "wait": wait,
            "response": response,
        }
        events = pd.DataFrame(trace, columns=list(TraceEvent._fields)).astype({"unit": "Int64"})
        yield Replication(pd.DataFrame(calls).rename_axis("call"), events)
