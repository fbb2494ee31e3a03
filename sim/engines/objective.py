"""What a search minimises, and the standards that a plan may have to meet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import expit

from sim.arrays import Bools, Floats, Ints
from sim.engines.percentile import percentile
from sim.engines.streams import EVERY_CALL, CallStream, Focus, Outcome
from sim.plans.placement import Placement

_DRAWS, _ENOUGH = 20_000, 500


@dataclass(frozen=True)
class Objective:
    """A statistic of response times; lower is better.

    percentile  the `parameter`-th
    mean        the mean
    late        the share that takes longer than `parameter` minutes, or than the minutes that
                each call has `by_priority`
    deaths      the share of patients lost, where `survival` tabulates the chance of surviving
                at every `parameter` minutes from zero
    """

    kind: Literal["percentile", "mean", "late", "deaths"] = "percentile"
    parameter: float = 90.0
    survival: Floats = field(default_factory=lambda: np.zeros(1))
    focus: Focus = EVERY_CALL
    by_priority: tuple[float, ...] = field(default=(), kw_only=True)

    def __call__(self, stream: CallStream, response: Floats) -> float:
        """The value for the response times of all of a stream's calls; NaN if none is in focus."""
        response = stream.responses(response, self.focus)
        if not len(response):
            return np.nan
        if self.kind == "percentile":
            return percentile(response, self.parameter)
        if self.by_priority:
            response = response + self._strictness(stream, stream.measured(self.focus))
        return float(self.loss(response, 0.0).mean())

    def value(self, plan: Placement, stream: CallStream, outcome: Outcome) -> float:
        """The value for one replication of a plan."""
        return self(stream, outcome.response)

    def loss(self, response: Floats, level: float) -> Floats:
        """Each call's part in the objective. Lowering a percentile that stands at `level` is, to
        first order, making fewer calls take longer than that."""
        if self.kind == "mean":
            return response
        if self.kind == "deaths":
            step = np.clip(response * (1 / self.parameter) + 0.5, 0, len(self.survival) - 1)
            return np.asarray(1 - self.survival[step.astype(np.int32)])
        return (response > (self.parameter if self.kind == "late" else level)).astype(np.float32)

    def expected_loss(
        self, drives: Floats, level: float, stream: CallStream, points: Bools | None = None
    ) -> Floats:
        """The mean loss of a call that need not wait, for each typical drive. It is for calls at
        some demand `points`, if they have enough."""
        calls = np.arange(len(stream))[stream.measured(self.focus)]
        if points is not None and (there := points[stream.point[calls]]).sum() >= _ENOUGH:
            calls = calls[there]
        calls = calls[:: 1 + len(calls) // _DRAWS]
        delay, factor = stream.delay[calls], stream.travel_factor[calls]
        delay = delay + self._strictness(stream, calls)
        return np.array([self.loss(delay + drive * factor, level).mean() for drive in drives])

    def _strictness(self, stream: CallStream, calls: Ints | slice) -> Floats | float:
        """By how many minutes these calls' own standards are shorter than `parameter`."""
        if not (self.by_priority and stream.detail):
            return 0.0
        return np.subtract(self.parameter, self.by_priority).take(stream.detail.priority[calls])

    @property
    def is_p90(self) -> bool:
        """Whether this is the 90th percentile of all measured calls, which is always worked out."""
        return (self.kind, self.parameter, self.focus) == ("percentile", 90, EVERY_CALL)

    def size(self, value: float) -> float:
        """The amount that relative gains are measured against."""
        return 1 - value if self.kind == "deaths" else value


@dataclass(frozen=True)
class OwnObjective:
    """A user's function of a replication; lower is better."""

    value: Callable[[Placement, CallStream, Outcome], float]
    focus: Focus = EVERY_CALL

    def size(self, value: float) -> float:
        """The amount that relative gains are measured against."""
        return abs(value)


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
        ours = self.responses(district_of_point, stream, response)
        return float(np.mean(ours > self.late.parameter)) if len(ours) else np.nan

    def minutes_met(self, district_of_point: Ints, stream: CallStream, response: Floats) -> float:
        """The minutes within which its share of its calls is reached; NaN if it has none."""
        ours = self.responses(district_of_point, stream, response)
        return percentile(ours, 100 * self.share) if len(ours) else np.nan

    def responses(self, district_of_point: Ints, stream: CallStream, response: Floats) -> Floats:
        """The response times of its calls."""
        times = stream.responses(response, self.late.focus)
        if self.district is None:
            return times
        district = district_of_point[stream.point[stream.measured(self.late.focus)]]
        return np.asarray(times[district == self.district])


def shortfall(standards: Sequence[Standard], missed: Floats) -> tuple[Floats, Floats]:
    """The smoothed sum of the standards' shortfalls, and the weight of each in it.

    `missed` has a last axis of standards.
    """
    short = (missed - [1 - standard.share for standard in standards]) / _SOFTNESS
    return _SOFTNESS * np.logaddexp(0, short).sum(axis=-1), expit(short)
