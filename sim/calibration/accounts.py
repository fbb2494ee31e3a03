"""An account of a service's dispatch: the habits that it has, as numbers that can be fitted."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from sim.arrays import Floats
from sim.calibration.configuration import FitOptions
from sim.calibration.data import CalibrationData
from sim.calibration.model_selection import Addition
from sim.calibration.unit_filter import SURVIVAL_STEP, FilterParameters
from sim.model.distributions import Duration
from sim.model.habits import Absences, PassingOver

_WIDEST_TIE = 0.15
# Each habit's parameters, on a scale with no bounds, and where their fits start.
START = {
    "stray": -5.0,
    "tie": -2.0,
    "away_share": -2.0,
    "away_minutes": 4.0,
    "anywhere": -2.5,
    "near": -2.0,
    "minutes": 0.0,
    "again": 0.0,
    "job_mean": 0.0,
    "job_shape": 0.0,
}
_PARAMETERS: dict[Addition, tuple[str, ...]] = {
    "absences": ("away_share", "away_minutes"),
    "passing_over": ("anywhere", "near", "minutes", "again"),
    "job_length": ("job_mean", "job_shape"),
}


@dataclass(frozen=True)
class Habits:
    """One account of a service's dispatch: the habits that it `has`, and their fitted `values`.

    The length of a job is stated relative to the `usual_job`.
    """

    usual_job: Duration
    has: frozenset[Addition] = frozenset()
    values: dict[str, float] = field(default_factory=lambda: dict(START))
    covariance: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are fitted, in the order of `covariance`."""
        return [
            "stray",
            "tie",
            *(name for habit in sorted(self.has) for name in _PARAMETERS[habit]),
        ]

    @property
    def absences(self) -> Absences | None:
        if "absences" not in self.has:
            return None
        minutes = 10 + min(np.exp(self.values["away_minutes"]), 1440)
        return Absences(0.9 * self._share("away_share"), float(minutes))

    @property
    def passing_over(self) -> PassingOver | None:
        if "passing_over" not in self.has:
            return None
        anywhere, minutes = self._share("anywhere"), float(np.exp(self.values["minutes"]))
        return PassingOver(
            anywhere, (1 - anywhere) * self._share("near"), minutes, self._share("again")
        )

    @property
    def job(self) -> Duration:
        """The time from on scene to clear."""
        if "job_length" not in self.has:
            return self.usual_job
        shape = 1 + min(float(np.exp(self.values["job_shape"])), 30)
        return Duration(shape, shape / self.usual_job.mean / float(np.exp(self.values["job_mean"])))

    def parameters(self) -> FilterParameters:
        """The habits as the filter takes them.

        Without passing over, a near tie may still go either way, since our drives are not exactly
        the dispatcher's.
        """
        ties = PassingOver(0.0, 0.5, _WIDEST_TIE * self._share("tie") + 1e-4, 1.0)
        away, passing = self.absences or Absences(0.0, 1.0), self.passing_over or ties
        job, minutes = self.job, SURVIVAL_STEP * (np.arange(480) + 0.5)
        numbers = *vars(away).values(), *vars(passing).values(), self._share("stray")
        survival = special.gammaincc(job.shape, job.rate * minutes)
        return FilterParameters._make([*map(float, numbers), survival])

    def at(self, values: Iterable[float]) -> "Habits":
        """The same habits with other values of the fitted parameters."""
        return replace(self, values=self.values | dict(zip(self.free, values, strict=True)))

    def redrawn(self, rng: np.random.Generator) -> "Habits":
        """The same habits with parameters drawn from the fit's uncertainty."""
        return self.at(
            rng.multivariate_normal([self.values[name] for name in self.free], self.covariance)
        )

    def _share(self, name: str) -> float:
        return float(special.expit(self.values[name]))


def usual_job(data: CalibrationData, options: FitOptions) -> Duration:
    """The time on scene that is taken for a job whose end is not recorded."""
    return Duration.assumed(options.assumed_scene or float(np.nanmean(data.calls.scene)) or 1)
