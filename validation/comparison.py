"""Plans side by side on the same fresh call streams."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import ONE_CORE, Workers, branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.measures import Measures, measure
from sim.engines.objective import Objective
from sim.engines.percentile import percentile
from sim.engines.process import run_simpy
from sim.engines.streams import CallStream
from sim.placement import Placement
from sim.system import System

Grouping = Callable[[CallStream], Ints]
"""Gives each call of a stream the number of its group."""


@dataclass(frozen=True)
class Replications:
    """One plan's results, with a last axis of replications.

    `objectives` holds the value of each named objective. `groups` holds, for each named grouping,
    every group's 90th percentile; it is NaN where a replication had no call in the group.
    """

    measures: list[Measures]
    objectives: dict[str, Floats]
    groups: dict[str, Floats]

    def values(self, name: str) -> Floats:
        return np.array([getattr(measures, name) for measures in self.measures])


def compare(
    system: System,
    plans: Sequence[Placement],
    replications: int,
    seed: np.random.SeedSequence,
    standard: float,
    objectives: Mapping[str, Objective],
    groupings: Mapping[str, tuple[Grouping, int]],
    workers: Workers = ONE_CORE,
    label: str = "",
) -> list[Replications]:
    """Simulate every plan on the same years. A grouping comes with its number of groups."""

    def year(number: int) -> list[tuple[Measures, list[float], list[Floats]]]:
        stream = draw_stream(system, branch(seed, number))
        members = [
            members_of(group(stream)[stream.measured()], n) for group, n in groupings.values()
        ]
        results = []
        for plan in plans:
            outcome = run_compiled(system, plan, stream)
            response = stream.responses(outcome.response)
            results.append(
                (
                    measure(system, plan, stream, outcome, standard),
                    [objective(stream, outcome.response) for objective in objectives.values()],
                    [group_percentiles(response, calls) for calls in members],
                )
            )
        return results

    years = workers.map(year, range(replications), label)
    return [
        Replications(
            [run[0] for run in runs],
            {name: np.array([run[1][n] for run in runs]) for n, name in enumerate(objectives)},
            {name: np.array([run[2][n] for run in runs]).T for n, name in enumerate(groupings)},
        )
        for runs in zip(*years, strict=True)
    ]


def members_of(group: Ints, count: int) -> list[Ints]:
    """The positions of each group's members."""
    order = np.argsort(group, kind="stable")
    edges = np.searchsorted(group[order], np.arange(count + 1))
    return [order[edges[number] : edges[number + 1]] for number in range(count)]


def group_percentiles(response: Floats, members: Sequence[Ints], percent: float = 90) -> Floats:
    return np.array([percentile(response[c], percent) if len(c) else np.nan for c in members])


@dataclass(frozen=True)
class EngineCheck:
    calls: int
    same_units: bool
    largest_difference: float


def replay_in_simpy(
    system: System, plan: Placement, calls: int, seed: np.random.SeedSequence
) -> EngineCheck:
    """Run a plan through both engines, and compare them call for call."""
    stream = draw_stream(system, seed, days_holding(system, calls))
    fast, readable = (run(system, plan, stream) for run in (run_compiled, run_simpy))
    served = fast.unit >= 0
    difference = float(np.abs(fast.response[served] - readable.response[served]).max())
    return EngineCheck(len(stream), bool((fast.unit == readable.unit).all()), difference)


def gain_on_places(
    system: System,
    incidents: Floats,
    current: Placement,
    plan: Placement,
    objective: Objective,
    trials: int,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Floats:
    """The plan's change in the objective when calls come only from these incidents' places.

    Each trial resamples the incidents, so the spread includes the luck of the sample.
    """
    count = round(incidents.sum())

    def trial(number: int) -> float:
        weight = generator(seed, "places", number).multinomial(count, incidents / incidents.sum())
        there = replace(
            system, demand=replace(system.demand, weight=weight.astype(float), profiles=None)
        )
        stream = draw_stream(there, branch(seed, "calls", number), days_holding(there, 40_000))
        before, after = (
            objective(stream, run_compiled(there, p, stream).response) for p in (current, plan)
        )
        return after - before

    return np.array(workers.map(trial, range(trials), "Trying unseen places"))
