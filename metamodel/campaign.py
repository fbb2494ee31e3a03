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
from sim.plans.placement import Placements
from sim.workers import Workers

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
        """Simulate the campaign's first plans, and keep them in memory."""

        def chunk(number: int) -> Samples:
            return self.chunk(number, count - number * PLANS_A_CHUNK)

        return Samples.join(
            workers.map(chunk, chunks_for(count), "Simulating sampled plans", anywhere=True)
        )

    def chunk(self, number: int, most: int = PLANS_A_CHUNK) -> Samples:
        """Sample a chunk's plans, and simulate the first `most` of them."""
        plans = self.sampler.plans(PLANS_A_CHUNK, generator(self.seed, "plans", number))
        plans = plans.take(slice(most))
        if not self.independent:
            return Samples(plans, self.scorer.score(plans, self.streams))
        scores = [
            self.scorer.score(
                plans.take(slice(row, row + 1)),
                self.scorer.streams(branch(self.seed, "own", number, row), 1),
            )
            for row in range(len(plans))
        ]
        return Samples(plans, np.concatenate(scores))


def chunks_for(samples: int) -> range:
    """The numbers of the chunks that hold this many samples."""
    return range(-(-samples // PLANS_A_CHUNK))
