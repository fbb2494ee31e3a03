"""Plans side by side on the same fresh call streams."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.data import CalibrationData
from sim.compute import branch, generator
from sim.engines.compiled import compiled_responses, run_compiled, run_plan
from sim.engines.drawing import days_holding, draw_stream, replay_stream
from sim.engines.measures import Measures, measure
from sim.engines.objective import Objective, OwnObjective
from sim.engines.percentile import percentile
from sim.engines.process import run_simpy
from sim.engines.queues import Queue
from sim.engines.streams import CallStream
from sim.model.calendar import YEAR
from sim.plans.placement import Placement
from sim.system import System
from sim.workers import ONE_CORE, Workers
from validation.estimate import Estimate

_MANY_PLANS = 50


@dataclass(frozen=True)
class Grouping:
    """Named groups of calls. `of_calls` gives each call of a stream the number of its group.

    Many groups' means are quick to find, and so their `percentiles` can be left out.
    """

    names: tuple[str, ...]
    of_calls: Callable[[CallStream], Ints]
    percentiles: bool = True

    def figures(self, stream: CallStream) -> Callable[[Floats], Floats]:
        """From a stream's responses to each group's 90th percentile and then its mean."""
        group, count = self.of_calls(stream)[stream.measured()], len(self.names)
        members, calls = (
            members_of(group, count * self.percentiles),
            np.bincount(group, minlength=count),
        )

        def of(response: Floats) -> Floats:
            means = np.bincount(group, response, count) / np.where(calls, calls, np.nan)
            return np.array(
                [group_percentiles(response, members) if members else means * np.nan, means]
            )

        return of


@dataclass(frozen=True)
class Measuring:
    """What to measure in each replication, besides the usual `Measures`."""

    standard: float
    objectives: Mapping[str, Objective | OwnObjective] = field(default_factory=dict)
    groupings: Mapping[str, Grouping] = field(default_factory=dict)


@dataclass(frozen=True)
class Means:
    """A plan's `Measures`, averaged over its replications. An overloaded plan has no times."""

    overloaded: bool
    median: float | None
    mean: float | None
    within_standard: float | None
    share_waiting: float | None
    mean_wait: float | None
    utilisation: float
    share_lost: float
    moves_a_day: float
    move_km_a_day: float
    busy_fraction: tuple[float, ...]
    share_outside: float = 0.0
    queues: tuple[Queue, ...] = ()


@dataclass(frozen=True)
class Replications:
    """One plan's results, with a last axis of replications.

    `objectives` holds the value of each named objective. `groups` holds, for each named grouping,
    every group's 90th percentile and then its mean; NaN where a replication had no call in it.
    """

    measures: list[Measures]
    objectives: dict[str, Floats]
    groups: dict[str, Floats]

    @cached_property
    def overloaded(self) -> bool:
        """Whether the queue grew without bound in most replications."""
        return 2 * sum(measures.overloaded for measures in self.measures) >= len(self.measures)

    def values(self, name: str) -> Floats:
        """One of the measures or objectives, in each replication."""
        if name in self.objectives:
            return self.objectives[name]
        return np.array([getattr(measures, name) for measures in self.measures])

    def mean(self, name: str) -> float:
        """One of the measures, averaged over the replications."""
        return float(self.values(name).mean())

    @property
    def means(self) -> Means:
        times = "median", "mean", "within_standard", "share_waiting", "mean_wait"
        return Means(
            overloaded=self.overloaded,
            **{name: None if self.overloaded else self.mean(name) for name in times},
            utilisation=self.mean("utilisation"),
            share_lost=self.mean("share_lost"),
            moves_a_day=self.mean("moves"),
            move_km_a_day=self.mean("move_km"),
            share_outside=self.mean("share_outside"),
            busy_fraction=tuple(self.values("busy_fraction").mean(axis=0).tolist()),
            queues=self.queues,
        )

    @property
    def queues(self) -> tuple[Queue, ...]:
        """Each queue's means over the replications in which it had calls."""
        found: dict[tuple[int, bool, int], list[tuple[float, ...]]] = {}
        for queue in (queue for measures in self.measures for queue in measures.queues):
            found.setdefault(queue[:3], []).append(queue[3:])
        return tuple(Queue(*key, *np.mean(found[key], axis=0).tolist()) for key in sorted(found))


def compare(
    service: System | Callable[[int], System],
    plans: Sequence[Placement],
    measuring: Measuring,
    replications: int,
    seed: np.random.SeedSequence,
    workers: Workers = ONE_CORE,
    *,
    label: str = "",
    calls: int | None = None,
) -> list[Replications]:
    """Simulate every plan on the same years, or on runs of about this many `calls`.

    `service` is the system, or gives each replication one of its own.
    """
    objectives, groupings = measuring.objectives, measuring.groupings
    # A year's plans are split only as far as it takes to give every core an equal share.
    pieces = workers.jobs // np.gcd(workers.jobs, replications) if len(plans) >= _MANY_PLANS else 1
    step = -(-len(plans) // int(pieces))

    def run(task: tuple[int, int]) -> list[tuple[Measures, list[float], list[Floats]]]:
        year, start = task
        system = service(year) if callable(service) else service
        stream = draw_stream(
            system, branch(seed, year), days_holding(system, calls) if calls else YEAR
        )
        figures = [grouping.figures(stream) for grouping in groupings.values()]
        results = []
        for plan in plans[start : start + step]:
            outcome = run_plan(system, plan, stream)
            response = stream.responses(outcome.response) if figures else outcome.response
            results.append(
                (
                    measure(system, plan, stream, outcome, measuring.standard),
                    [objective.value(plan, stream, outcome) for objective in objectives.values()],
                    [of(response) for of in figures],
                )
            )
        return results

    tasks = [(year, start) for year in range(replications) for start in range(0, len(plans), step)]
    results = [result for part in workers.each(run, tasks, label, anywhere=True) for result in part]
    return [
        Replications(
            [run[0] for run in runs],
            {name: np.array([run[1][n] for run in runs]) for n, name in enumerate(objectives)},
            {name: np.array([run[2][n] for run in runs]).T for n, name in enumerate(groupings)},
        )
        for runs in (results[row :: len(plans)] for row in range(len(plans)))
    ]


KnownRuns = dict[str, Replications]
"""The runs of a plan that is the first in many comparisons, by the kind of run."""


def first_once(
    simulate: Callable[[Sequence[Placement]], list[Replications]],
    plans: Sequence[Placement],
    known: KnownRuns,
    kind: str,
) -> list[Replications]:
    """The plans' runs, of which the first's are made only if they are not yet known."""
    if first := known.get(kind):
        return [first, *(simulate(plans[1:]) if plans[1:] else ())]
    runs = simulate(plans)
    known[kind] = runs[0]
    return runs


def members_of(group: Ints, count: int) -> list[Ints]:
    """The positions of each group's members."""
    # numpy sorts short integers by counting.
    order = np.argsort(group.astype(np.int16) if count < 2**15 else group, kind="stable")
    edges = np.searchsorted(group[order], np.arange(count + 1))
    return [order[edges[number] : edges[number + 1]] for number in range(count)]


def group_percentiles(response: Floats, members: Sequence[Ints], percent: float = 90) -> Floats:
    """Each group's percentile of the response times; NaN for an empty group."""
    return np.array([percentile(response[c], percent) if len(c) else np.nan for c in members])


def percentile_noise(before: Floats, after: Floats) -> float:
    """How far noise may move the change in the 90th percentile of the same calls, at 99%.

    The percentile moves only if calls cross it, so the test is of the calls' softened crossings.
    A change that rests on a call or two is thus noise, however large. NaN means no evidence.
    """
    if not len(before):
        return np.nan
    old, new = ([percentile(times, p) for p in (80, 90, 95)] for times in (before, after))
    width, level = max((old[2] - old[0] + new[2] - new[0]) / 4, 1e-3), (old[1] + new[1]) / 2
    crossed = np.tanh((after - level) / width) - np.tanh((before - level) / width)
    change, net = new[1] - old[1], crossed.sum()
    return float(2.58 * np.linalg.norm(crossed) * change / net) if change * net > 0 else np.nan


@dataclass(frozen=True)
class EngineCheck:
    """How the two engines compared, call for call."""

    calls: int
    same_units: bool
    largest_difference: float

    @property
    def agree(self) -> bool:
        return self.same_units and self.largest_difference <= 1e-6


def replay_in_simpy(
    system: System, plan: Placement, calls: int, seed: np.random.SeedSequence
) -> EngineCheck:
    """Run a plan through both engines, and compare them call for call."""
    stream = draw_stream(system, seed, days_holding(system, calls))
    fast, readable = (run(system, plan, stream) for run in (run_compiled, run_simpy))
    served = fast.unit >= 0
    difference = float(np.abs(fast.response[served] - readable.response[served]).max())
    return EngineCheck(len(stream), bool((fast.unit == readable.unit).all()), difference)


def change_on_places(
    system: System,
    incidents: Floats,
    plans: tuple[Placement, Placement],
    objective: Objective,
    *,
    trials: int,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Estimate:
    """The objective's change from one plan to the other, on calls from these incidents' places.

    Each trial resamples the incidents, so the 95% interval includes their sampling error.
    """
    count = round(incidents.sum())

    def trial(number: int) -> float:
        weight = generator(seed, "places", number).multinomial(count, incidents / incidents.sum())
        there = system.surprised_by(weight.astype(float))
        stream = draw_stream(there, branch(seed, "calls", number), days_holding(there, 40_000))
        before, after = (objective(stream, compiled_responses(there, p, stream)) for p in plans)
        return after - before

    changes = np.array(workers.map(trial, range(trials), "Trying unseen places", anywhere=True))
    mean, half = float(changes.mean()), 1.96 * float(changes.std(ddof=1))
    return Estimate(change=mean, change_interval=(mean - half, mean + half))


def logged_stream(
    system: System, data: CalibrationData, site_of_base: Ints, seed: np.random.SeedSequence
) -> CallStream:
    """The log's calls as a stream, without the habits of the stations that answered them. Each
    takes the vehicle types that it took in the log."""
    calls, point = replace(data.calls, turnout=data.turnout, travel=data.travel), data.point
    known = (calls.station >= 0) & (point >= 0)
    drive = np.where(known, system.travel[site_of_base[calls.station], point], np.nan)
    return replay_stream(system, calls, point, drive, seed)
