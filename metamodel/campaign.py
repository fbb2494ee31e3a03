"""A campaign: sampled plans and their simulated scores, in chunks that can be run anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metamodel.sampling import Sampler
from metamodel.scoring import Scorer
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.engines.streams import CallStream
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE, Workers

PLANS_A_CHUNK = 250


@dataclass(frozen=True)
class Samples:
    """Plans and their simulated scores."""

    plans: Placements
    scores: Floats

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        scores = np.concatenate([part.scores for part in parts])
        return cls(Placements.join([part.plans for part in parts]), scores)

    def __len__(self) -> int:
        return len(self.scores)

    def first(self, count: int) -> "Samples":
        return Samples(self.plans.take(slice(count)), self.scores[:count])


@dataclass(frozen=True)
class CampaignDesign:
    """How a campaign samples and scores its plans.

    A chunk depends only on the seed and its own number, so campaigns can resume and grow. All plans
    meet the same call stream, unless `independent` gives each its own, as in the paper.
    """

    scorer: Scorer
    sampler: Sampler
    seed: np.random.SeedSequence
    independent: bool = False

    @cached_property
    def streams(self) -> list[CallStream]:
        return self.scorer.streams(branch(self.seed, "shared"), 1)

    def samples(self, count: int, workers: Workers) -> Samples:
        """Simulate the campaign's first plans on its one stream, and keep them in memory."""
        return Samples(plans := self.plans(count), self.scores(list(plans), workers))

    def plans(self, count: int) -> Placements:
        """The campaign's first plans."""
        return Placements.join([*map(self._sampled, chunks_for(count))]).take(slice(count))

    def scores(self, plans: Sequence[Placement], workers: Workers = ONE_CORE) -> Floats:
        """The scores of some plans on the campaign's one stream."""
        label = "Simulating sampled plans"
        (runs,) = self.scorer.on_streams([(plans, self.streams[0])], workers, label)
        return self.scorer.scores(runs.figures[:, None])[:, 0]

    def chunk(self, number: int) -> Samples:
        """Sample a chunk's plans, and simulate them."""
        plans = self._sampled(number)
        if not self.independent:
            return Samples(plans, self.scores(list(plans)))
        scores = [
            self.scorer.score(
                plans.take(slice(row, row + 1)),
                self.scorer.streams(branch(self.seed, "own", number, row), 1),
            )
            for row in range(len(plans))
        ]
        return Samples(plans, np.concatenate(scores))

    def _sampled(self, number: int) -> Placements:
        return self.sampler.plans(PLANS_A_CHUNK, generator(self.seed, "plans", number))


def chunks_for(samples: int) -> range:
    """The numbers of the chunks that hold this many samples."""
    return range(-(-samples // PLANS_A_CHUNK))
