"""Standards as contracts write them: a limit on a percentile or on the mean, for some calls."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from sim.arrays import Floats, Ints
from sim.engines.percentile import percentile
from sim.engines.streams import EVERY_CALL, CallStream, Focus, Outcome
from sim.plans.placement import Placement

Part = Literal["response", "handling", "turnout", "travel", "turnout and travel"]

SHARE_OF_A_MEAN = 0.4
"""Puts a mean's margin on the scale of shares. Near the 90th percentile, about four calls in a
thousand come into time when all times fall by a hundredth."""

_SOFTNESS = 0.006  # A group within about this share of its standard still counts.


@dataclass(frozen=True)
class Standard:
    """A `share` of some calls must take at most so many `minutes`; with no share, their mean must.

    The calls are those in `focus` and in any of the `districts`, and each is timed on one `part` of
    its first unit's response. Call handling includes any wait for a unit.
    """

    name: str
    minutes: float
    share: float | None
    focus: Focus = EVERY_CALL
    districts: tuple[int, ...] = ()
    part: Part = "response"

    def has_calls(self, district_of_point: Ints) -> bool:
        return not self.districts or bool(np.isin(self.districts, district_of_point).any())

    def times(self, stream: CallStream, outcome: Outcome) -> Floats:
        """The minutes of its calls in one replication."""
        return self.timed(stream, outcome)[1]

    def timed(self, stream: CallStream, outcome: Outcome) -> tuple[Ints, Floats]:
        """Its calls, and their minutes. Only a call that got a unit has parts."""
        if self.part == "response":
            calls = np.arange(len(stream))[stream.measured(self.focus)]
            times = stream.responses(outcome.response, self.focus)
        else:
            arrived = np.where(outcome.unit >= 0, outcome.response, np.inf)
            calls = np.arange(len(stream))[stream.first_on_scene(arrived, self.focus)]
            calls = calls[outcome.unit[calls] >= 0]
            times = _part(self.part, stream, outcome, calls)
        ours = np.isin(stream.district[calls], self.districts) if self.districts else slice(None)
        return calls[ours], times[ours]

    def figure(self, times: Floats) -> float:
        """The share of some times that are within the limit, or their mean; NaN for none."""
        if not len(times):
            return np.nan
        return float(np.mean(times if self.share is None else times <= self.minutes))

    def minutes_met(self, times: Floats) -> float:
        """The limit that some times would just meet."""
        if self.share is None or not len(times):
            return self.figure(times)
        return percentile(times, 100 * self.share)

    def value(self, plan: Placement, stream: CallStream, outcome: Outcome) -> float:
        """By how much one replication falls short, on the scale of shares."""
        scale, offset = margin_scale(self.minutes, self.share)
        return -(scale * self.figure(self.times(stream, outcome)) + offset)


def margin_scale(minutes: float, share: float | None) -> tuple[float, float]:
    """The factor and the term that turn a standard's figure into the margin by which it is met."""
    return (-SHARE_OF_A_MEAN / minutes, SHARE_OF_A_MEAN) if share is None else (1.0, -share)


def _part(part: Part, stream: CallStream, outcome: Outcome, calls: Ints) -> Floats:
    handling = stream.handling[calls] + outcome.wait[calls]
    rest = outcome.response[calls] - handling
    drive = outcome.work.drive[calls] if outcome.work else rest - stream.turnout[calls]
    return {"handling": handling, "turnout": rest - drive, "travel": drive}.get(part, rest)


def shortfall(values: Floats) -> tuple[Floats, Floats]:
    """The smoothed sum of standards' `value`s over the last axis, and the weight of each in it."""
    return _SOFTNESS * np.logaddexp(0, values / _SOFTNESS).sum(axis=-1), expit(values / _SOFTNESS)
