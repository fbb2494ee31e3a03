"""A service's history, one entry for each incident."""

from dataclasses import dataclass, fields

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.model.calendar import DAY, band_of, season_of


@dataclass(frozen=True)
class CallLog:
    """Incidents in the order received, each with the times of its first unit on scene.

    The same form holds a call for each vehicle type of each `incident`.

    `received` is in minutes since 1970 in UTC, and `clock` is the same moment on the local clock.
    `response` and its parts are durations in minutes. What is unknown is NaN, or -1 for `station`.
    `waited` marks calls that found every unit busy, and `away` those whose unit was probably not
    at its station. For a patient who was `transported`, `scene` divides into `on_site`,
    `transport` and `handover`.
    """

    received: Floats
    clock: Floats
    xy: Floats
    station: Ints
    handling: Floats
    turnout: Floats
    travel: Floats
    scene: Floats
    response: Floats
    waited: Bools
    away: Bools
    incident: Ints
    priority: Ints
    vehicle: Ints
    transported: Bools
    on_site: Floats
    transport: Floats
    handover: Floats

    def __len__(self) -> int:
        return len(self.received)

    def take(self, rows: Bools) -> "CallLog":
        if rows.all():
            return self
        return CallLog(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @property
    def placed(self) -> Bools:
        return np.asarray(np.isfinite(self.xy[:, 0]))

    @property
    def band(self) -> Ints:
        return band_of(self.clock)

    @property
    def day(self) -> Ints:
        return np.floor(self.clock / DAY).astype(np.int64)

    @property
    def weekday(self) -> Ints:
        """Monday is 0, and 1970 began on a Thursday."""
        return (self.day + 3) % 7

    @property
    def season(self) -> Ints:
        return season_of(self.day)

    @property
    def gaps(self) -> Floats:
        """The minutes from each call to the next; NaN where the log itself seems to have a hole.

        A hole is a silence that calls at half the quietest band's rate would leave in fewer than
        one such log in a hundred.
        """
        gaps, band = np.diff(self.received), self.band[:-1]
        if len(gaps) < 2:
            return np.full(len(self), np.nan)
        # An exponential's 95th percentile is three means, and a few holes do not move it.
        bands = [gaps[band == level] for level in np.unique(band)]
        slowest = max(
            np.quantile(part, 0.95) for part in [gaps, *bands] if len(part) >= min(40, len(gaps))
        )
        longest = 2 * max(slowest, self.tick) / 3 * np.log(100 * len(gaps))
        return np.append(np.where(gaps > longest, np.nan, gaps), np.nan)

    @property
    def tick(self) -> float:
        """The step of the log's clock: a minute if it records no seconds, else a second."""
        return 1.0 if np.allclose(self.received, np.rint(self.received), rtol=0) else 1 / 60
