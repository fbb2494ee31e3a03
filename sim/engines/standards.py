"""Standards that a service must meet, and how a search weighs several at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sim.arrays import Floats, Ints
from sim.engines.objective import Objective
from sim.engines.streams import CallStream

_SOFTNESS = 0.006  # A group within about this share of its standard still counts.


@dataclass(frozen=True)
class Standard:
    """At least a `share` of some calls must not be `late`; with a `district`, of those in it."""

    name: str
    share: float
    late: Objective
    district: int | None = None

    def has_calls(self, district_of_point: Ints) -> bool:
        return self.district is None or self.district in district_of_point

    def missed(self, district_of_point: Ints, stream: CallStream, response: Floats) -> float:
        """The share of its calls that are late in one replication; NaN if it has none."""
        if self.district is None:
            return self.late(stream, response)
        district = district_of_point[stream.point[stream.measured(self.late.focus)]]
        ours = stream.responses(response, self.late.focus)[district == self.district]
        return float(np.mean(ours > self.late.parameter)) if len(ours) else np.nan


def shortfall(standards: Sequence[Standard], missed: Floats) -> tuple[Floats, Floats]:
    """The smoothed sum of the standards' shortfalls, and the weight of each in it.

    `missed` has a last axis of standards.
    """
    short = (missed - [1 - standard.share for standard in standards]) / _SOFTNESS
    return _SOFTNESS * np.logaddexp(0, short).sum(axis=-1), expit(short)
