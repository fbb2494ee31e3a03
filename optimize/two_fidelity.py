"""Searching where runs are dear: under a user's policy or process, which only SimPy can run.

The compiled engine stands in, with a rule that imitates the policy. A forest on a trend learns what
SimPy adds to its score. Swarms search the sum, and their proposals are what SimPy simulates.

1. Who is sent. SimPy's runs record a fifth of the policy's choices, and a multinomial logit is
   fitted to them (McFadden 1974). A unit's utility depends on its drive, its gap to the nearest for
   each priority, its rest, the free units at its station, whether it is on the road or diverted,
   and if that helps, on its station's number. The compiled engine dispatches by this rule. A
   simpler logit of the gap alone adds a term to the quick formula.
2. The difference. A forest on a smooth trend learns what SimPy's scores add to the compiled ones on
   the same calls, from the metamodel's features and the user's. It is used only if it predicts runs
   that were left out.
3. Proposals. Swarms search the formula plus that difference. SimPy simulates the best six plans
   three times, and both models are fitted again. There are two, three or six such rounds, by the
   effort.
4. The rest. Exploration, exchange, selection and pruning run on the stand-in, as does the sizing of
   a fleet.
5. A check. SimPy runs the result and up to three rivals eight times. If an analysis of variance
   shows the stand-in's errors to be real (at 1%) and over 0.4% of the score, the search is done
   again on SimPy, from where it got to.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from metamodel.campaign import CampaignDesign, Samples
from metamodel.imitation import Imitation, imitate
from metamodel.scoring import Scorer
from metamodel.surface import fit_surface
from optimize.formula import QuickFormula
from optimize.local_search import descend
from optimize.question import SearchTask
from optimize.racing import EvaluationCache, Stage
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.engines.streams import CallStream
from sim.plans.placement import Placement, Placements
from sim.workers import Workers

_LEAST_CALLS = 8000  # In a compiled run, whose noise costs little to lower.
_FIRST_PLANS, _PLANS, _STREAMS = 12, 6, 3
_LEAST_EXPLAINED, _BY_CHANCE = 0.05, 6  # A fit can explain about so many runs' noise.
_CHECK_STREAMS, _CHANCE, _MISFIT = 8, 0.01, 0.004


Proposer = Callable[[Callable[[Placements], Floats], np.random.SeedSequence], list[Placement]]
"""Gives the plans that swarms find on a function of plans."""


class _Runs(NamedTuple):
    """Some plans' `scores` on one stream, as a `scorer` on SimPy gave them."""

    scorer: Scorer
    stream: CallStream
    plans: Sequence[Placement]
    scores: Floats


class StandIn:
    """The compiled engine, as SimPy's runs of a task have taught it to score that task's plans."""

    def __init__(self, task: SearchTask, seed: np.random.SeedSequence, workers: Workers) -> None:
        self._task, self._seed, self._workers = task, seed, workers
        self.workers = replace(workers, cluster=None)  # Compiled runs are not worth sending away.
        self._runs, self._choices = list[_Runs](), list[Floats]()
        self.misleads = False
        self._imitation: Imitation | None = None
        self._shift: Callable[[Placements], Floats] | None = None

    def serving(self, task: SearchTask) -> SearchTask:
        """A task with the stand-in in SimPy's place."""
        calls, learned = max(task.scorer.calls, _LEAST_CALLS), self._imitation
        scorer = replace(self._compiled(task.scorer), calls=calls, shift=self._shift)
        task = replace(task, scorer=scorer, sent=learned.shares if learned else None)
        if learned and learned.knows_stations:  # Then no station can stand in for another.
            return task.under(replace(task.rules, crews=tuple(range(len(task.rules.homes)))))
        return task

    def learn_from(self, design: CampaignDesign, samples: Samples) -> None:
        """Count the better half of a campaign among SimPy's runs."""
        rows = np.argsort(samples.scores, kind="stable")[: min(len(samples) // 2, 100)]
        plans = [*map(self._task.rules.padded, samples.plans.take(rows))]
        self._runs.append(_Runs(design.scorer, design.streams[0], plans, samples.scores[rows]))

    def explore(
        self, starts: Sequence[Placement], swarms: Proposer, rounds: int
    ) -> list[Placement]:
        """Simulate some starts, and then in each round the best that swarms on the stand-in have
        proposed. Gives all those plans, from the best."""
        found = list(starts)
        self._simulate(found[:_FIRST_PLANS], 1)
        self._refit()
        for number in range(rounds):
            task, seed = self.serving(self._task), branch(self._seed, "round", number)
            streams = task.scorer.streams(branch(seed, "streams"), 3, self.workers)
            runs = EvaluationCache(task.scorer, streams, self.workers)
            found = runs.leading(found, Stage(1, 2 * _FIRST_PLANS))
            found = task.distinct([*found, *self._proposed(task, found, runs, swarms, seed)])
            found = runs.leading(found, Stage(1, _FIRST_PLANS), Stage(len(streams)))
            self._simulate(found[:_PLANS], _STREAMS)
            self._refit()
        return found

    def check(self, plans: Sequence[Placement]) -> bool:
        """Whether SimPy finds the differences between some plans to be as the stand-in says.

        They are not if an analysis of variance shows, surely, errors of a size that matters.
        """
        if len(plans := list(dict.fromkeys(plans))) < 2:
            return True
        runs = self._simulate(plans, _CHECK_STREAMS)
        errors = np.array([self._added(one) for one in runs])
        errors -= self._shift(Placements.of(plans)) if self._shift else 0
        errors -= errors.mean(axis=1, keepdims=True)
        by_plan, freedom = errors.mean(axis=0), (len(plans) - 1) * (len(runs) - 1)
        between = float(by_plan.var(ddof=1))
        noise = max(float(((errors - by_plan) ** 2).sum()) / freedom / len(runs), 1e-300)
        size = self._task.scorer.objective.size(float(np.min([one.scores for one in runs])))
        sure = special.fdtrc(len(plans) - 1, freedom, between / noise) < _CHANCE
        self.misleads = bool(sure and between - noise > (_MISFIT * size) ** 2)
        return not self.misleads

    def _proposed(
        self,
        task: SearchTask,
        plans: Sequence[Placement],
        runs: EvaluationCache,
        swarms: Proposer,
        seed: np.random.SeedSequence,
    ) -> list[Placement]:
        """Where swarms and then descents end, on the formula with the difference added."""
        formula, known = QuickFormula.of(task, plans[0], runs.streams[0]), Placements.of(plans)
        shift = self._shift or (lambda plans: np.zeros(len(plans)))
        scores = runs.runs(plans, [0])[:, 0, 0] - shift(known)
        scale = max(float(scores.std()), 1e-12) / max(float(formula.costs(known).std()), 1e-12)

        def total(plans: Placements) -> Floats:
            return scale * formula.costs(plans) + shift(plans)

        proposed = task.distinct(swarms(total, seed))
        starts = [*proposed, *plans[:2]]
        return proposed + self.workers.map(lambda plan: descend(plan, task, formula)[0], starts)

    def _simulate(self, plans: Sequence[Placement], count: int) -> list[_Runs]:
        """Run plans on SimPy, on new streams, and record the policy's choices."""
        scorer = replace(self._task.scorer, limit=None, standards=())
        streams = scorer.streams(branch(self._seed, "simpy", len(self._runs)), count)
        found = replace(scorer, recording=bool(scorer.policy)).on_streams(
            [(plans, stream) for stream in streams], self._workers, "Simulating proposals on SimPy"
        )
        self._choices += [one.choices for one in found]
        self._runs += [
            _Runs(scorer, stream, plans, one.figures[:, 0])
            for stream, one in zip(streams, found, strict=True)
        ]
        return self._runs[-count:]

    def _refit(self) -> None:
        if len(choices := np.vstack(self._choices)):
            self._imitation = imitate(choices, self._imitation)
        features, runs = self._task.space.features, self._runs
        x = features.of_plans(Placements.of([plan for one in runs for plan in one.plans]))
        centre, width = x.mean(axis=0), 2 * x.std(axis=0) + 1e-9
        added = np.concatenate(self.workers.map(self._added, runs))
        block = np.repeat(np.arange(len(runs)), [len(one.plans) for one in runs])
        surface = fit_surface((x - centre) / width, added, block, generator(self._seed, "forest"))

        def shift(plans: Placements) -> Floats:
            return surface.predict(((features.of_plans(plans) - centre) / width).clip(-1.5, 1.5))

        least = _LEAST_EXPLAINED + _BY_CHANCE / len(added)
        self._shift = shift if surface.explained > least else None

    def _added(self, runs: _Runs) -> Floats:
        """What SimPy's scores add to the compiled engine's on the same calls."""
        compiled = self._compiled(runs.scorer).score(Placements.of(runs.plans), [runs.stream])
        return np.asarray(runs.scores - compiled)

    def _compiled(self, scorer: Scorer) -> Scorer:
        rule = self._imitation.rule if self._imitation else None
        return replace(scorer, policy=rule, process=None, log=None)
