"""What a search minimises."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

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
    late        the share that takes longer than `parameter` minutes, or than its own limit
                if there are `limits` by priority and district; a call with NaN there is left out
    deaths      the share of patients lost, where `survival` tabulates the chance of surviving
                at every `parameter` minutes from zero
    """

    kind: Literal["percentile", "mean", "late", "deaths"] = "percentile"
    parameter: float = 90.0
    survival: Floats = field(default_factory=lambda: np.zeros(1))
    focus: Focus = EVERY_CALL
    limits: tuple[tuple[float, ...], ...] = field(default=(), kw_only=True)

    def __call__(self, stream: CallStream, response: Floats) -> float:
        """The value for the response times of all of a stream's calls; NaN if none is in focus."""
        response = stream.responses(response, self.focus)
        if not len(response):
            return np.nan
        if self.kind == "percentile":
            return percentile(response, self.parameter)
        if self.limits:
            response = response + self.strictness(stream, stream.measured(self.focus))
            response = response[~np.isnan(response)]
        return float(self.loss(response, 0.0).mean()) if len(response) else np.nan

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
        enough = 1 if self.limits else _ENOUGH
        if points is not None and (there := points[stream.point[calls]]).sum() >= enough:
            calls = calls[there]
        calls = calls[:: 1 + len(calls) // _DRAWS]
        delay, factor = stream.delay[calls], stream.travel_factor[calls]
        delay = delay + self.strictness(stream, calls)
        return np.array([self.loss(delay + drive * factor, level).mean() for drive in drives])

    def strictness(self, stream: CallStream, calls: Ints | slice) -> Floats | float:
        """By how many minutes these calls' own standards are shorter than `parameter`."""
        if not self.limits:
            return 0.0
        priority = stream.detail.priority[calls] if stream.detail else 0
        return np.asarray(self.parameter - np.array(self.limits)[priority, stream.district[calls]])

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
