"""Ranking and selection among plans, by racing them on common call streams.

A race simulates its plans on ever more streams, and drops those that cannot win (Maron and Moore
1994). With a cap on each stage's survivors it is successive halving (Karnin, Koren and Somekh
2013).
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from metamodel.scoring import Scorer, half_width
from sim.arrays import Bools, Floats
from sim.engines.streams import CallStream
from sim.plans.placement import Placement
from sim.workers import ONE_CORE, Workers

_FIRST_STREAMS = 8

Gaps = Callable[[Sequence[Placement], int], tuple[Floats, Floats | float]]
"""From so many streams: how far each plan is behind the mark, and the margin of error on that."""


class Stage(NamedTuple):
    """A stage's number of `streams`, and the `most` plans that go on from it."""

    streams: int
    most: int | None = None


def race(
    plans: Sequence[Placement],
    stages: Iterable[Stage],
    gaps: Gaps,
    until: Callable[[Bools], bool] | None = None,
) -> dict[Placement, float]:
    """The plans that are not surely behind the mark, with their gaps, from the best.

    The race ends early once `until`, which is `any` or `all`, holds of their surely reaching it.
    Those that do then come first.
    """
    standing = dict.fromkeys(plans, 0.0)
    for streams, most in stages:
        if not (plans := list(standing)):
            break
        gap, margin = gaps(plans, streams)
        rows, sure = np.argsort(gap, kind="stable"), gap + margin <= 0
        rows = rows[~(gap - margin > 0)[rows]][:most]
        if over := until and until(sure[rows]):
            rows = rows[np.argsort(~sure[rows], kind="stable")]
        standing = {plans[row]: float(gap[row]) for row in rows}
        if over:
            break
    return standing


class EvaluationCache:
    """Simulates plans on some streams, each pair of plan and stream once."""

    def __init__(
        self, scorer: Scorer, streams: Sequence[CallStream], workers: Workers = ONE_CORE
    ) -> None:
        self.scorer, self.streams, self.workers = scorer, streams, workers
        self._runs: dict[tuple[Placement, int], Floats] = {}

    def __len__(self) -> int:
        """The number of runs so far."""
        return len(self._runs)

    def briefly(self) -> Self:
        """The same cache, going on with fewer streams."""
        other = copy.copy(self)
        other.streams = self.streams[:_FIRST_STREAMS]
        return other

    def runs(self, plans: Sequence[Placement], numbers: Sequence[int]) -> Floats:
        """What `Scorer.runs` gives, for the streams with these numbers."""
        missing = {
            n: [p for p in dict.fromkeys(plans) if (p, n) not in self._runs] for n in numbers
        }
        wanted = [(n, some) for n, some in missing.items() if some]
        found = self.scorer.on_streams(
            [(some, self.streams[n]) for n, some in wanted], self.workers
        )
        for (number, some), runs in zip(wanted, found, strict=True):
            self._runs.update(zip(((plan, number) for plan in some), runs.figures, strict=True))
        return np.array([[self._runs[plan, number] for number in numbers] for plan in plans])

    def scores(self, plans: Sequence[Placement], count: int) -> Floats:
        """Each plan's scores on the first so many streams."""
        return self.scorer.scores(self.runs(plans, range(min(count, len(self.streams)))))

    def leading(self, plans: Sequence[Placement], *stages: Stage) -> list[Placement]:
        """The plans that successive halving leaves, from the best."""

        def gaps(some: Sequence[Placement], count: int) -> tuple[Floats, float]:
            return self.scores(some, count).mean(axis=1), np.inf

        return list(race(plans, stages, gaps))

    def select(self, plans: Sequence[Placement]) -> Placement:
        """The best plan. Later streams are spent only on those not surely behind the leader."""

        def gaps(some: Sequence[Placement], count: int) -> tuple[Floats, Floats]:
            scores = self.scores(some, count)
            behind = scores - scores[scores.mean(axis=1).argmin()]
            return behind.mean(axis=1), half_width(behind, 0.99)

        stages = self._stages(lambda count: count + _FIRST_STREAMS)
        return next(iter(race(plans, stages, gaps, all))) if plans[1:] else plans[0]

    def not_inferior(
        self,
        plan: Placement,
        others: Sequence[Placement],
        least_gain: float,
        until: Callable[[Bools], bool] = all,
    ) -> list[Placement]:
        """The others that a plan does not beat surely and by `least_gain` of its score.

        This is a sequential non-inferiority test, at 99% until the last stage and then at 95%.
        """

        def gaps(some: Sequence[Placement], count: int) -> tuple[Floats, Floats | float]:
            scores = self.scores([plan, *some], count)
            least = least_gain * self.scorer.objective.size(float(scores[0].mean()))
            behind = scores[1:] - scores[0]
            mean = np.nan_to_num(behind.mean(axis=1), nan=np.inf, posinf=np.inf)
            if count < len(self.streams):
                return mean - least, np.nan_to_num(half_width(behind, 0.99))
            return np.where(
                mean <= half_width(behind), np.minimum(mean - least, 0), mean - least
            ), 0

        return list(race(others, self._stages(lambda count: 2 * count), gaps, until))

    def _stages(self, following: Callable[[int], int]) -> list[Stage]:
        # On few streams, a limit's margin for noise would rule out plans that keep it.
        counts = [len(self.streams) if self.scorer.limit else _FIRST_STREAMS]
        while counts[-1] < len(self.streams):
            counts.append(following(counts[-1]))
        return [Stage(count) for count in counts]
