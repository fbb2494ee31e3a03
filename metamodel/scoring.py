"""Scoring many plans on shared call streams."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from metamodel.imitation import Recorder
from sim.arrays import Floats
from sim.compute import branch
from sim.engines.choice import needs_simpy
from sim.engines.compiled import compiled_responses, run_plan
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.objective import Objective, OwnObjective
from sim.engines.own_process import OwnProcess
from sim.engines.percentile import percentile
from sim.engines.policy import Policy, nearest_unit
from sim.engines.queues import hidden_backlog
from sim.engines.standards import SHARE_OF_A_MEAN, Standard, shortfall
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.model.posting import Posting
from sim.plans.placement import Placement, Placements
from sim.system import System
from sim.workers import ONE_CORE, Workers

CALLS_A_STREAM, CALLS_A_STATION = 16_000, 350
_RUNS_A_TASK, _SIMPY_RUNS_A_TASK, _KEPT_RUNS_A_TASK = 100, 3, 10
_TIE_BREAK = 0.1
_STRICT_STEP = 100.0
_BACKLOG_WEIGHT = 1000.0  # So that keeping up comes before any gain in the objective.


@dataclass(frozen=True)
class DistrictLimit:
    """No district's 90th percentile may exceed its value under `current` by more than `minutes`.

    If `strict`, a plan that breaks it scores worse than those that keep it, whatever it gains.
    Otherwise the penalty is one that a metamodel can learn.
    """

    current: Placement
    minutes: float
    strict: bool = field(default=False, kw_only=True)


class Recorded(NamedTuple):
    """Some plans' runs on one stream: a row of `figures` for each, and any of the policy's
    `choices` that were recorded."""

    figures: Floats
    choices: Floats

    @classmethod
    def join(cls, parts: Iterable["Recorded"]) -> "Recorded":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


Batch = tuple[Sequence[Placement], CallStream]


class RunLog(Protocol):
    """Keeps finished runs, so that a search that was stopped can go on."""

    def read(self, scorer: "Scorer", batch: Batch) -> Recorded | None: ...

    def write(self, scorer: "Scorer", batch: Batch, found: Recorded) -> None: ...


@dataclass(frozen=True)
class Scorer:
    """Turns plans into values of the objective, plus a penalty for breaking the district limit.

    With `standards`, their shortfall comes first, and the objective settles only near ties. Work
    that piles up unseen by the objective is penalised too. A `shift` is added to each plan's
    objective. While it is `recording`, some of the policy's choices are noted.
    """

    system: System
    objective: Objective | OwnObjective
    limit: DistrictLimit | None = None
    calls: int = CALLS_A_STREAM
    policy: Policy | None = field(default=None, kw_only=True)
    posting: Posting | None = field(default=None, kw_only=True)
    standards: tuple[Standard, ...] = field(default=(), kw_only=True)
    process: OwnProcess | None = field(default=None, kw_only=True)
    log: RunLog | None = field(default=None, kw_only=True)
    recording: bool = field(default=False, kw_only=True)
    shift: Callable[[Placements], Floats] | None = field(default=None, kw_only=True)

    @property
    def in_simpy(self) -> bool:
        """Whether its runs need the SimPy engine, and so are dear."""
        return needs_simpy(self.policy) or bool(self.process)

    @property
    def in_python(self) -> bool:
        """Whether it calls any function of the user's own."""
        return self.in_simpy or isinstance(self.objective, OwnObjective)

    @property
    def tie_break(self) -> float:
        """The weight of the objective beside the standards' shortfall, which is a share."""
        in_minutes = isinstance(self.objective, Objective) and self.objective.kind == "mean"
        longest = max((standard.minutes for standard in self.standards), default=1)
        return _TIE_BREAK * (SHARE_OF_A_MEAN / longest if in_minutes else 1)

    def streams(
        self, seed: np.random.SeedSequence, count: int, workers: Workers = ONE_CORE
    ) -> list[CallStream]:
        """Draw call streams, each with a year's mix of seasons."""
        days = days_holding(self.system, self.calls)
        streams = workers.map(
            lambda n: draw_stream(self.system, branch(seed, n), days), range(count)
        )
        if any(not len(stream.ready[stream.measured(self.objective.focus)]) for stream in streams):
            raise InputError("Too few calls are of the priorities and the clock that [plan] names.")
        return streams

    def runs(
        self, plans: Placements, streams: Sequence[CallStream], workers: Workers = ONE_CORE
    ) -> Floats:
        """Simulate each plan on each stream, for its objective, each standard's shortfall and,
        under a limit, each district's change."""
        listed = list(plans)
        found = self.on_streams([(listed, stream) for stream in streams], workers)
        return np.stack([runs.figures for runs in found], axis=1)

    def on_streams(
        self, wanted: Sequence[Batch], workers: Workers, label: str = ""
    ) -> list[Recorded]:
        """Those figures and any choices, for each stream's own plans."""
        total, log = sum(len(plans) for plans, _ in wanted), self.log
        step = int(np.clip(total // (2 * workers.jobs), 1, _RUNS_A_TASK))
        if self.in_simpy or log:  # Kept runs must be found again with any number of cores.
            step = _SIMPY_RUNS_A_TASK if self.in_simpy else _KEPT_RUNS_A_TASK
        starts = [range(0, len(plans), step) for plans, _ in wanted]
        tasks = [
            (plans[start : start + step], stream)
            for (plans, stream), own in zip(wanted, starts, strict=True)
            for start in own
        ]
        found = {n: kept for n, task in enumerate(tasks) if log and (kept := log.read(self, task))}
        missing, bare = [n for n in range(len(tasks)) if n not in found], replace(self, log=None)
        made = workers.each(bare._on_stream, [tasks[n] for n in missing], label, anywhere=True)
        for number, runs in zip(missing, made, strict=True):
            found[number] = runs
            if log:
                log.write(self, tasks[number], runs)
        parts = map(found.__getitem__, range(len(tasks)))
        return [Recorded.join([next(parts) for _ in own]) for own in starts]

    def scores(self, runs: Floats) -> Floats:
        """Each run's score."""
        values, first = runs[:, :, 0], 1 + len(self.standards)
        if self.standards:
            # The shortfall is that of the means, and each run departs from it by its slope.
            missed = runs[:, :, 1:first]
            total, slope = shortfall(missed.mean(axis=1, keepdims=True))
            noise = (slope * (missed - missed.mean(axis=1, keepdims=True))).sum(axis=2)
            values = self.tie_break * values + total + noise
        if self.limit is None:
            return values
        excess = np.maximum(self.rises(runs) - self.limit.minutes, 0).sum(axis=1)
        size, step = np.abs(values.mean(axis=1)), _STRICT_STEP if self.limit.strict else 0.1
        return np.asarray(values + (size * (0.5 * excess + step * (excess > 0)))[:, None])

    def rises(self, runs: Floats) -> Floats:
        """Each district's change under a limit, with a margin for noise so that it truly holds."""
        change = np.moveaxis(runs[:, :, 1 + len(self.standards) :], 1, -1)
        margin = half_width(change, 0.99) if runs.shape[1] >= 8 else 0
        return np.asarray(change.mean(axis=-1) + margin)

    def score(
        self, plans: Placements, streams: Sequence[CallStream], workers: Workers = ONE_CORE
    ) -> Floats:
        """Each plan's mean score over the streams."""
        return np.asarray(self.scores(self.runs(plans, streams, workers)).mean(axis=1))

    def ruled(self, plan: Placement) -> Placement:
        """The plan under any policy, process and posting that all plans share."""
        if not (self.policy or self.process or self.posting):
            return plan
        posting = plan.posting or self.posting
        return replace(plan, policy=self.policy, process=self.process, posting=posting)

    def _on_stream(self, batch: Batch) -> Recorded:
        plans, stream = batch
        recorder = Recorder(self.policy or nearest_unit)
        rules = replace(self, policy=recorder) if self.recording else self
        measured, district, districts = stream.measured(), self.system.demand.district, []
        if self.limit:
            of_call = district[stream.point[measured]]
            districts = [np.flatnonzero(of_call == number) for number in np.unique(district)]
            plans = [*plans, self.limit.current]
        first, rows = 1 + len(self.standards), dict[Placement, list[float]]()
        for plan in dict.fromkeys(plans):
            ruled = rules.ruled(plan)
            if isinstance(self.objective, OwnObjective) or ruled.in_python or self.standards:
                outcome = run_plan(self.system, ruled, stream)
                times, value = outcome.response, self.objective.value(plan, stream, outcome)
                missed = [np.nan_to_num(s.value(plan, stream, outcome)) for s in self.standards]
            else:
                times, missed = compiled_responses(self.system, ruled, stream), []
                value = self.objective(stream, times)
            if isinstance(self.objective, Objective) and not ruled.in_python:
                value += _BACKLOG_WEIGHT * hidden_backlog(stream, times)
            row = rows[plan] = [value, *missed]
            if districts:
                response = stream.responses(times)
                row += [percentile(response[calls], 90) if len(calls) else 0 for calls in districts]
        figures = np.array([rows[plan] for plan in plans])
        if self.limit:
            figures[:-1, first:] -= figures[-1, first:]
            figures = figures[:-1]
        if self.shift:
            figures[:, 0] += self.shift(Placements.of(batch[0]))
        return Recorded(figures, recorder.choices)


def half_width(values: Floats, confidence: float = 0.95) -> Floats:
    """Half of Student's interval for the mean along the last axis; zero for a single value."""
    count = values.shape[-1]
    if count < 2:
        return np.zeros(values.shape[:-1])
    t = special.stdtrit(count - 1, (1 + confidence) / 2)
    return np.asarray(t * values.std(axis=-1, ddof=1) / np.sqrt(count))
