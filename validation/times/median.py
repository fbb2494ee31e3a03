"""The median travel time of Kolesar, Walker and Hausner (1975)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from sim.arrays import Floats


@dataclass(frozen=True)
class MedianTravel:
    """A vehicle speeds up at a constant rate, cruises, and slows down at the same rate."""

    speed_kmh: float
    acceleration_kmh_per_minute: float

    @property
    def cruising_after_km(self) -> float:
        return self.speed_kmh**2 / (2 * self.acceleration_kmh_per_minute) / 60

    def __call__(self, km: Floats) -> Floats:
        speed, acceleration = self.speed_kmh / 60, self.acceleration_kmh_per_minute / 60
        cruising = speed / acceleration + km / speed
        return np.where(km <= 2 * self.cruising_after_km, 2 * np.sqrt(km / acceleration), cruising)

    @classmethod
    def fit(cls, km: Floats, minutes: Floats) -> "MedianTravel":
        """Fit by least absolute deviations of the logarithms, which estimates a median."""

        def misfit(logs: Floats) -> Floats:
            return np.asarray(np.log(cls(*np.exp(logs))(km) / minutes))

        bounds = np.log([5, 0.1]), np.log([300, 3000])
        found = least_squares(misfit, np.log([50, 50]), bounds=bounds, loss="soft_l1", f_scale=0.02)
        return cls(*np.exp(found.x).tolist())
