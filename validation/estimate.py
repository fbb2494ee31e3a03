"""A simulated figure, with its confidence interval and the range of its real value.

1. Sampling error. The places, rates and times are fitted again to random halves of the blocks, and
   the plans are simulated under each fit. A half's figure differs from the whole log's about as
   much as the whole log's differs from the truth.
2. Model uncertainty. An addition that the held-out blocks leave in doubt is made in some of those
   fits and not in others, and the filter's parameters are drawn from their uncertainty.
3. What no fit can see. All the fits share the model's simplifications. So their spread is widened
   by a quarter, and 12% of the change is added in quadrature. These two figures are a judgement
   from the mixed worlds.
4. Local evidence. A further share of the change is added where the model is off, or few calls are
   timed, in the places that the plan changes. For a time over all calls, both shares are taken of
   the gains and the losses together, so that a small net change is not called certain.
5. Selection bias. A search fits the places that happen to be in the log. It is repeated in brief on
   one half of the log, and its plans are tried on both halves. Every range of a plan that was
   searched for is moved back by the gap in its own statistic, scaled to the whole log, and widened
   by half of it. A place or a time of day loses the same share of its change as all calls do.
   Readers are given the middle of the range as the change.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from metamodel.scoring import half_width
from sim.arrays import Floats

Interval = tuple[float, float]

# Every refit shares the model's simplifications, so none can show their cost. In worlds with mixed
# habits, refits alone held 20 true changes of 28. The range is widened, and takes in a share of the
# change itself.
_WIDENING = 1.25
_SHARE_OF_CHANGE = 0.12
_FEWEST_REFITS = 3


@dataclass(frozen=True)
class Estimate:
    """A figure's `value` under a plan, and its `change` from another plan on the same calls.

    Each has a 95% confidence interval, which covers only the noise of the simulation, and a 95%
    range for the real service. What cannot be given is None. The ranges allow for any selection
    `bias`, which is still to be added to the value and the change.
    """

    value: float | None = None
    interval: Interval | None = None
    range: Interval | None = None
    change: float | None = None
    change_interval: Interval | None = None
    change_range: Interval | None = None
    bias: float = 0.0

    @property
    def likely(self) -> float | None:
        """The value without its selection bias."""
        return None if self.value is None else self.value + self.bias

    @classmethod
    def of(cls, values: Floats, base: Floats | None = None) -> Self:
        """Estimate from independent replications. The model is taken as given, so each range is
        the interval."""
        value, interval = _mean(values)
        change, bounds = (None, None) if base is None else _mean(values - base)
        return cls(value, interval, interval, change, bounds, bounds)

    def with_refits(
        self, values: Floats, base: Floats, reach: float, local: float = 0.0, offset: float = 0.0
    ) -> Self:
        """Widen the ranges by `reach` times the spread of the figure among refitted models.

        The spread is taken around the figure itself, so a rival model's disagreement counts fully.
        Weak evidence where the plan changes things adds the share `local` of the change. That
        counts gains and losses that `offset` each other, by this share of the value.
        """

        def spread(others: Floats, centre: float) -> float:
            others = others[np.isfinite(others)]
            enough = len(others) >= _FEWEST_REFITS
            return reach * float(np.sqrt(np.mean((others - centre) ** 2))) if enough else np.nan

        level = change = None
        if self.value is not None and self.interval:
            level = _widened(self.interval, np.nan_to_num(spread(values, self.value)))
        if self.change is not None and self.change_interval:
            error = _WIDENING * spread(values - base, self.change)
            if np.isfinite(error):
                gross = abs(self.change) + offset * abs(self.value or 0)
                change = _widened(
                    self.change_interval,
                    error,
                    *np.multiply((_SHARE_OF_CHANGE, local), gross),
                )
        return replace(self, range=level, change_range=change)

    def linear(self, scale: float, offset: float) -> Self:
        """The estimate of the figure times `scale`, plus `offset`."""

        def one(value: float | None, plus: float) -> float | None:
            return None if value is None else scale * value + plus

        def both(bounds: Interval | None, plus: float) -> Interval | None:
            ends = sorted(scale * end + plus for end in bounds or ())
            return (ends[0], ends[1]) if ends else None

        level = one(self.value, offset), both(self.interval, offset), both(self.range, offset)
        change = one(self.change, 0), both(self.change_interval, 0), both(self.change_range, 0)
        return type(self)(*level, *change, scale * self.bias)

    def less_bias(self, bias: float) -> Self:
        """Add `bias` to both ranges, and widen them, since it is known only to about a half."""
        if not bias:
            return self
        level, change = (
            bounds and _widened((bounds[0] + bias, bounds[1] + bias), bias / 2)
            for bounds in (self.range, self.change_range)
        )
        return replace(self, range=level, change_range=change, bias=self.bias + bias)


def _mean(values: Floats) -> tuple[float | None, Interval | None]:
    if not len(values):
        return None, None
    mean, half = float(values.mean()), float(half_width(values))
    return mean, (mean - half, mean + half) if len(values) > 1 else None


def _widened(bounds: Interval, *errors: float) -> Interval:
    """An interval with further independent errors, each given as a half-width."""
    middle, half = sum(bounds) / 2, float(np.linalg.norm([(bounds[1] - bounds[0]) / 2, *errors]))
    return middle - half, middle + half
