"""What quicker call handling or turnout would give, with no change to stations or units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from sim.arrays import Floats
from sim.compute import branch
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.streams import CallStream
from sim.plans.placement import Placement
from sim.system import System
from sim.workers import Workers
from validation.estimate import Estimate, Interval
from validation.metrics import Goal

Delay = Literal["handling", "turnout"]
_DELAYS: tuple[Delay, ...] = "handling", "turnout"
CUT = 0.25
USUAL_HANDLING = 1.0
_RUNS, _CALLS = 8, 40_000


@dataclass(frozen=True)
class QuickerDelay:
    """The objective's `change` if a `part` that now takes so many `minutes` on average were 15 s
    shorter on every call; or with `to`, were cut in proportion to that mean."""

    part: Delay
    minutes: float
    to: float | None
    change: float
    change_ci: Interval | None


def quicker_delays(
    system: System,
    plan: Placement,
    goal: Goal,
    calls_per_year: float,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> tuple[QuickerDelay, ...]:
    """Try each cut on the same calls. A part that takes under twice the cut is left alone."""
    days = days_holding(system, _CALLS)
    streams = [draw_stream(system, branch(seed, number), days) for number in range(_RUNS)]
    cuts = list(_cuts(streams, goal))

    def run(stream: CallStream) -> list[float]:
        others = (
            replace(stream, handling=cut(stream.handling))
            if part == "handling"
            else replace(stream, turnout=cut(stream.turnout))
            for (part, *_), cut in cuts
        )
        return [goal.objective(s, compiled_responses(system, plan, s)) for s in (stream, *others)]

    base, *values = goal.shown(np.array(workers.map(run, streams)).T, calls_per_year)
    found = (Estimate.of(own, base) for own in values)
    return tuple(
        QuickerDelay(*about, one.change or 0, one.change_interval)
        for (about, _), one in zip(cuts, found, strict=True)
    )


def _cuts(
    streams: list[CallStream], goal: Goal
) -> Iterator[tuple[tuple[Delay, float, float | None], Callable[[Floats], Floats]]]:
    for part in _DELAYS:
        calls = (getattr(s, part)[s.measured(goal.objective.focus)] for s in streams)
        mean = float(np.concatenate([*calls]).mean())
        if mean >= 2 * CUT:
            yield (part, mean, None), lambda minutes: np.maximum(minutes - CUT, 0)
        if part == "handling" and mean >= USUAL_HANDLING + CUT:
            yield (part, mean, USUAL_HANDLING), partial(np.multiply, USUAL_HANDLING / mean)
