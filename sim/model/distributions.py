"""The random length of one part of a call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sim.arrays import Floats
from sim.model.families import StatedDuration


@dataclass(frozen=True)
class Duration:
    """A gamma with its rate per minute. When `sample` has values, they are drawn from instead.

    `count` observations lie behind it, `pooled` from other cells if its own had too few.
    `distance` is the largest gap between their distribution function and the gamma's.
    """

    shape: float
    rate: float
    count: int = 0
    pooled: bool = False
    distance: float = 0.0
    sample: tuple[float, ...] = ()

    @classmethod
    def assumed(cls, mean: float) -> "Duration":
        """A gamma with this mean, and a shape near the paper's for time on scene."""
        return cls(2.0, 2.0 / mean)

    @property
    def mean(self) -> float:
        return float(np.mean(self.sample)) if self.sample else self.shape / self.rate

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self.sample:
            return rng.choice(np.array(self.sample), size)
        return rng.gamma(self.shape, 1 / self.rate, size)

    def scaled(self, factor: float) -> "Duration":
        return replace(self, rate=self.rate / factor, sample=tuple(factor * x for x in self.sample))


Delay = Duration | StatedDuration


def mean_of(cells: Sequence[Delay]) -> float:
    """The mean of some cells' means."""
    return float(np.mean([cell.mean for cell in cells]))
