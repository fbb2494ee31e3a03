"""A score as a sum over calls, so that a change in it can be traced to hours and places."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from metamodel.scoring import Scorer
from sim.arrays import Floats
from sim.engines.objective import Objective
from sim.engines.standards import SHARE_OF_A_MEAN, Standard
from sim.engines.streams import CallStream, Outcome

_SOFTNESS = 0.04  # Of a limit. A call is partly late within this share of it, which lessens noise.
_SLOPE = 0.002  # Keeps sooner better, where lateness alone would not.
_LONGEST = 600.0


@dataclass(frozen=True)
class CallLosses:
    """To first order, a scorer's score as a share of its size. Each call has a part in the
    `objective`, which stands at `level`, and in each of the `standards`, by their `weights`.

    `scale` turns the objective's mean loss into that share, and `by_district` weighs its calls.
    """

    objective: Objective
    level: float
    scale: float
    standards: tuple[Standard, ...]
    weights: Floats
    by_district: Floats

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        runs: Sequence[tuple[CallStream, Outcome]],
        weights: Floats,
        by_district: Floats,
    ) -> Self:
        """The losses of plans like the one that made these runs. The 90th percentile stands in for
        a user's own objective."""
        objective = scorer.objective if isinstance(scorer.objective, Objective) else Objective()
        # An overloaded plan's waits say nothing of where a good one's figure will lie.
        times = [(s, o.response - o.wait * (o.wait > 60)) for s, o in runs]
        level = min(float(np.mean([objective(*run) for run in times])), _LONGEST)
        scale = scorer.tie_break if scorer.standards else 1 / max(objective.size(level), 1e-3)
        if objective.kind == "percentile":
            every = np.concatenate(
                [s.responses(response, objective.focus) for s, response in times]
            )
            late = _late(every, level)
            scale *= _SOFTNESS * level / max(float(np.mean(late * (1 - late))), 1e-6)
        return cls(objective, level, scale, scorer.standards, weights, by_district)

    def __call__(self, stream: CallStream, outcome: Outcome) -> Floats:
        """Each call's part. One call of an incident stands for all of them."""
        objective, losses = self.objective, np.zeros(len(stream))
        calls = stream.measured(objective.focus)
        times = np.minimum(stream.responses(outcome.response, objective.focus), _LONGEST)
        if objective.kind in ("percentile", "late"):
            limit = self.level if objective.kind == "percentile" else objective.parameter
            own = limit - objective.strictness(stream, calls)
            loss = np.nan_to_num(_late(times, own) + _SLOPE * times / own)
        else:
            loss = objective.loss(times, self.level)
        losses[calls] = self.scale * self.by_district[stream.district[calls]] * loss / len(times)
        for standard, weight in zip(self.standards, self.weights, strict=True):
            calls, times = standard.timed(stream, outcome)
            times, limit = np.minimum(times, _LONGEST), standard.minutes
            loss = _late(times, limit) if standard.share else SHARE_OF_A_MEAN * times / limit
            losses[calls] += weight * loss / max(len(calls), 1)
        return losses


def _late(times: Floats, limit: Floats | float) -> Floats:
    return np.asarray(expit((times / limit - 1) / _SOFTNESS))
