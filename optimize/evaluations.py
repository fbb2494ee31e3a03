"""The runs that a search has made, and the correction to the formula that they teach."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metamodel.correction import Correction, Pairs, fit_correction
from optimize.formula import QuickFormula
from optimize.penalty import ConstraintPenalty
from optimize.question import SearchTask
from optimize.racing import EvaluationCache, Stage
from sim.arrays import Floats
from sim.engines.streams import CallStream
from sim.plans.moves import Formula
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE, Workers

_GROWTH = 1.25
_WORST = 1.0  # A larger gap teaches no more.
_CAUTION = 0.1  # By how much, on average, an explorer keeps clear of the penalty's ceiling.


class Evaluations(EvaluationCache):
    """An evaluation cache that learns from its runs what the quick formula misses.

    It serves any rules that have the task's stations. `incumbents` are the plans that have led.
    """

    def __init__(
        self,
        task: SearchTask,
        formula: QuickFormula,
        streams: Sequence[CallStream],
        workers: Workers = ONE_CORE,
    ) -> None:
        super().__init__(task.scorer, streams, workers)
        self.formula, self.incumbents = formula, list[Placement]()
        self._penalty, system, limit = None, self.scorer.system, self.scorer.limit
        if limit:
            self._penalty = ConstraintPenalty.of(
                formula, system, task.rules.unchanged, limit.minutes, streams[0]
            )
        self._pairs: dict[tuple[Placement, Placement], tuple[Floats, ...]] = {}
        self._correction, self._fitted_on = Correction.untaught(len(formula.mix)), 0

    def set_incumbent(self, incumbent: Placement) -> None:
        """Take a plan as the one that others are set against."""
        self.incumbents.append(incumbent)
        if self._penalty:
            rises = self.scorer.rises(self.runs([incumbent], range(len(self.streams))))[0]
            self._penalty = self._penalty.anchored(incumbent, np.nan_to_num(rises, posinf=1e4))

    def corrected(self, rng: np.random.Generator | None = None) -> Formula:
        """The formula as the runs have corrected it, or with `rng`, as they might have."""
        correction, penalty = self.correction, self._penalty
        formula = self.formula.mixed(correction.drawn_mix(rng) if rng else correction.mix)
        if penalty is None:
            return formula
        caution = rng.exponential(_CAUTION) if rng else 0
        return replace(penalty, formula=formula, ceiling=penalty.ceiling - caution)

    def gaps(
        self, incumbent: Placement, plans: Sequence[Placement], numbers: Sequence[int]
    ) -> Floats:
        """How far each plan is behind the incumbent on these streams, as a share of its score.

        The correction learns from them.
        """
        runs = self.runs([incumbent, *plans], numbers)
        scores, plain = self.scorer.scores(runs), replace(self.scorer, limit=None).scores(runs)
        size = max(abs(self.scorer.objective.size(float(plain[0].mean()))), 1e-9)
        behind = np.nan_to_num((plain[1:] - plain[0]) / size, nan=_WORST).clip(-_WORST, _WORST)
        terms, changes = self._differences(incumbent, Placements.of(plans))
        variance = behind.var(axis=1, ddof=min(len(numbers) - 1, 1))
        lessons = terms, changes, behind.mean(axis=1), np.full(len(plans), len(numbers)), variance
        for plan, *lesson in zip(plans, *lessons, strict=True):
            self._pairs[incumbent, plan] = tuple(lesson)
        return np.asarray(np.nan_to_num((scores[1:] - scores[0]).mean(axis=1) / size, nan=np.inf))

    def predict(self, incumbent: Placement, plans: Placements) -> tuple[Floats, Floats, Floats]:
        """Each plan's expected gap, its standard error, and the deviation of one run's gap."""
        terms, changes = self._differences(incumbent, plans)
        expected, error = self.correction.predict(terms, changes)
        if penalty := self._penalty:
            expected = expected + penalty.excess(plans) - penalty.excess(Placements.of([incumbent]))
        return expected, error, np.sqrt(self.correction.noise * changes)

    @property
    def correction(self) -> Correction:
        """What the runs have taught. It is fitted again whenever they have grown by a quarter."""
        if len(self._pairs) > _GROWTH * self._fitted_on:
            pairs = Pairs(*map(np.array, zip(*self._pairs.values(), strict=True)))
            self._correction, self._fitted_on = fit_correction(pairs), len(self._pairs)
        return self._correction

    def runner_up(self, others: Sequence[Placement], apart: int) -> Placement | None:
        """The best plan tried that differs from each of the others in so many stations."""
        plans = Placements.of([others[0], *dict.fromkeys(plan for plan, _ in self._runs)])
        far = np.all([plans.changes_from(other) >= apart for other in others], axis=0)
        return self.best(plans.take(np.flatnonzero(far)), 6) if far.any() else None

    def best(self, plans: Placements, most: int = 40) -> Placement:
        """The winner of a race among the `most` that the corrected formula likes best."""
        order = np.argsort(self.corrected().costs(plans), kind="stable")
        return self.leading(list(plans.take(order[:most])), Stage(2, 6), Stage(8, 1))[0]

    def _differences(self, incumbent: Placement, plans: Placements) -> tuple[Floats, Floats]:
        base, terms = self.formula.terms(Placements.of([incumbent]))[0], self.formula.terms(plans)
        shares = np.nan_to_num((terms - base) / max(base[0], 1e-12)).clip(-10, 10)
        return shares, np.maximum(plans.changes_from(incumbent), 1.0)
