"""The random model of a service, by the factors of Snyder and Smucker (supplement, section 2)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Floats, Ints
from sim.model.calendar import AREAS, BAND, BANDS, SEASONS, YEAR, year_in
from sim.model.distributions import Delay, Duration, distribution_of, mean_of
from sim.model.habits import Absences, BusyDays, PassingOver, Rhythm, hourly_rates
from sim.model.random_streams import RandomStream
from sim.model.travel import TravelModel


@dataclass(frozen=True)
class Model:
    """The times that make up a call.

    gaps      from one call to the next, by the first one's season and then its band
    handling  from received to assigned when a unit is free, by area
    turnout   from assigned to en route, by band
    travel    from en route to on scene
    scene     from on scene to clear, by area; it includes any transport and the way back
    weekday   the call rate of each day from Monday, relative to the average

    The other parts are not the paper's. With a `rhythm`, all the gaps are alike, and are measured
    on a clock that runs faster when calls are frequent.
    """

    gaps: tuple[Duration, ...]
    handling: tuple[Delay, ...]
    turnout: tuple[Delay, ...]
    travel: TravelModel
    scene: tuple[Delay, ...]
    weekday: tuple[float, ...] = (1.0,) * 7
    rhythm: Rhythm | None = field(default=None, kw_only=True)
    busy_days: BusyDays | None = field(default=None, kw_only=True)
    absences: Absences | None = field(default=None, kw_only=True)
    passing_over: PassingOver | None = field(default=None, kw_only=True)

    def cells(self) -> Iterator[tuple[str, str, Delay]]:
        """Every duration, with the name of its part and of its cell."""
        periods = [f"{season}, {band}" for season in SEASONS for band in BANDS]
        parts = {"gaps": periods, "handling": AREAS, "turnout": BANDS, "scene": AREAS}
        for part, labels in parts.items():
            for label, duration in zip(labels, getattr(self, part), strict=True):
                yield part, label, duration

    @property
    def calls_per_year(self) -> float:
        """The yearly calls, from each cell's mean gap. Gaps that span cells shift it a little."""
        rate = np.reshape([1 / gap.mean for gap in self.gaps], (len(SEASONS), len(BANDS)))
        return float(BAND * rate[YEAR].sum())

    @property
    def mean_turnout(self) -> float:
        """The mean over the bands of the day."""
        return mean_of(self.turnout)

    def share_of_calls(self, shares: Sequence[float]) -> float:
        """The overall share of a kind of call, given its shares in equal parts of the week."""
        by_band = np.reshape([1 / gap.mean for gap in self.gaps], (len(SEASONS), -1))[YEAR].mean(
            axis=0
        )
        rate = self.rhythm.hours if self.rhythm else np.tile(by_band.repeat(24 // len(BANDS)), 7)
        weights = np.repeat(self.weekday, 24) * rate
        return float(np.average(np.repeat(shares, len(weights) // len(shares)), weights=weights))

    def arrivals(self, seasons: Ints, draws: RandomStream) -> Floats:
        """Call times in minutes, over days with these seasons, of which the first is a Monday.

        Each gap is drawn from the cell of the call that opens it, which is how gaps are fitted.
        """
        daily = np.take(self.weekday, np.arange(len(seasons)) % 7)
        if self.busy_days:
            daily = daily * self.busy_days.factors(len(seasons), draws.named("days").generator)
        if self.rhythm is None:
            cell = (seasons[:, None] * len(BANDS) + np.arange(len(BANDS))).ravel()
            return draws.renewals(
                [*map(distribution_of, self.gaps)], cell, daily.repeat(len(BANDS)), BAND
            )
        clock = 60 * np.r_[0, np.cumsum(hourly_rates(self.rhythm, seasons) * np.repeat(daily, 24))]
        times = draws.renewals(
            [distribution_of(self.gaps[0])], np.zeros(1, np.int64), np.ones(1), clock[-1]
        )
        return np.asarray(np.interp(times, clock, 60.0 * np.arange(len(clock))))

    def grown(self, factor: float) -> "Model":
        """The same service with the gaps between calls divided by a factor."""
        return replace(self, gaps=tuple(gap.scaled(1 / factor) for gap in self.gaps))

    def with_volume(self, calls_per_year: float) -> "Model":
        """The same service with this many calls a year, to about 0.2%."""
        model = self.grown(calls_per_year / self.calls_per_year)
        days = _days_to_count(calls_per_year)
        for _ in range(2):
            model = model.grown(calls_per_year * days / 365 / model._count(days))
        return model

    def counted_calls(self) -> float:
        """The calls a year as they are simulated, to about 0.2%."""
        days = _days_to_count(self.calls_per_year)
        return self._count(days) * 365 / days

    def _count(self, days: int) -> int:
        # The count has no closed form, so it is measured. The fixed seed makes this a function of
        # the model alone.
        return len(self.arrivals(year_in(days), RandomStream(0)))


def _days_to_count(calls_per_year: float) -> int:
    return int(np.clip(365 * 400_000 / calls_per_year, 365, 365_000))
