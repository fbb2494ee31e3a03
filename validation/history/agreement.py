"""Comparing observed response times with simulated ones, allowing for days that differ."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sim.arrays import Floats, Ints

TOLERANCE = 0.05
_FIGURES = {"median": 0.5, "90th percentile": 0.9}


@dataclass(frozen=True)
class Agreement:
    """Observed and simulated response times of one group of calls.

    `misses` names the figures that are over 5% off and outside the observations' 95% interval.
    `sure_miss` is the larger share by which one is off while outside even their 99.9% interval.
    `distance` is the largest gap between the distribution functions, and `chance_distance` what
    sampling alone exceeds one time in twenty.
    """

    name: str
    count: int
    observed_median: float
    observed_median_ci: tuple[float, float]
    simulated_median: float
    observed_p90: float
    observed_p90_ci: tuple[float, float]
    simulated_p90: float
    distance: float
    chance_distance: float
    misses: tuple[str, ...]
    sure_miss: float = 0.0

    @property
    def beyond_chance(self) -> tuple[float, float]:
        """The share by which the worse figure is off, and its size without sampling error."""
        figures = (
            (self.observed_median, self.observed_median_ci, self.simulated_median),
            (self.observed_p90, self.observed_p90_ci, self.simulated_p90),
        )
        found = []
        for real, (low, high), made in figures:
            off, error = np.array([made - real, (high - low) / 4]) / max(real, made, 1e-9)
            found.append((float(np.sqrt(max(off**2 - error**2, 0))), made / max(real, 1e-9) - 1))
        return max(found)[::-1]


@dataclass(frozen=True)
class Observed:
    """Response times from a log, the `block` of days that each is from, and the clock's `tick`.

    Their intervals are widened by `fit_noise` when the model rests on other, equally noisy, days.
    """

    minutes: Floats
    block: Ints
    tick: float
    fit_noise: float = 1.0

    def interval(self, share: float, confidence: float = 0.95) -> tuple[float, float]:
        """A quantile's interval, from how the share of calls under it varies between blocks.

        It is never narrower than if all calls were independent.
        """
        count, under = len(self.minutes), self.minutes <= np.quantile(self.minutes, share)
        sums = np.bincount(np.unique(self.block, return_inverse=True)[1], under - under.mean())
        blocks, level = len(sums), (1 + confidence) / 2
        between = special.stdtrit(max(blocks - 1, 4), level) * np.sqrt(
            sums @ sums * blocks / max(blocks - 1, 1)
        )
        independent = special.ndtri(level) * np.sqrt(count * share * (1 - share))
        half = self.fit_noise * max(between, independent) / count
        low, high = np.quantile(self.minutes, np.clip([share - half, share + half], 0, 1))
        return float(low), float(high)


def agreement(name: str, observed: Observed, simulated: Floats) -> Agreement:
    """Compare the median, the 90th percentile and the whole distribution."""
    times, simulated, tick = np.sort(observed.minutes), np.sort(simulated), observed.tick
    seen, drawn = (np.quantile(x, list(_FIGURES.values())).tolist() for x in (times, simulated))
    # Half a tick on, so that a clock of whole minutes is not mistaken for a misfit.
    at = np.unique(times)
    at = np.r_[at, at - tick] + tick / 2
    below = [np.searchsorted(x, at) / len(x) for x in (times, simulated)]

    def off(confidence: float) -> dict[str, float]:
        """Each figure that is outside its interval, with the share by which it is off."""
        found = {}
        for (figure, share), real, made in zip(_FIGURES.items(), seen, drawn, strict=True):
            low, high = observed.interval(share, confidence)
            if not low - tick / 2 <= made <= high + tick / 2:
                found[figure] = abs(made - real) / max(real, tick)
        return found

    return Agreement(
        name=name,
        count=len(times),
        observed_median=seen[0],
        observed_median_ci=observed.interval(0.5),
        simulated_median=drawn[0],
        observed_p90=seen[1],
        observed_p90_ci=observed.interval(0.9),
        simulated_p90=drawn[1],
        distance=float(np.abs(below[0] - below[1]).max()),
        chance_distance=float(1.36 * np.sqrt(1 / len(times) + 1 / len(simulated))),
        misses=tuple(figure for figure, share in off(0.95).items() if share > TOLERANCE),
        sure_miss=max(off(0.999).values(), default=0.0),
    )
