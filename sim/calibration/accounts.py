"""An account of a service's dispatch: the habits that it has, as numbers that can be fitted."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from sim.arrays import Bools, Floats
from sim.calibration.configuration import FitOptions
from sim.calibration.data import CalibrationData
from sim.calibration.model_selection import Addition
from sim.calibration.responders import DRIVE_START
from sim.calibration.unit_filter import SURVIVAL_STEP, FilterParameters
from sim.model.distributions import Duration
from sim.model.habits import LAST_RESORT, Absences, PassingOver

_NARROWEST_TIE, _WIDEST_TIE = 0.005, 0.15
_MOST_AWAY = 0.9
_SHORTEST_JOB = 8.0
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
    **DRIVE_START,
}
# Without the units, these would be fitted to slow days and odd trips, and not to who went.
_NEED_UNITS = "stray", "tie", "away_minutes", "near", "again"
_PARAMETERS: dict[Addition, tuple[str, ...]] = {
    "absences": ("away_share", "away_minutes"),
    "passing_over": ("anywhere", "near", "minutes", "again"),
    "job_length": ("job_mean", "job_shape"),
}


@dataclass(frozen=True)
class ByBase:
    """How each base differs in dispatch: in the log-odds that its units are `away`, and by its
    `handicap` in minutes. `errors` has the standard errors of both. Some bases are `outside`."""

    outside: Bools
    away: Floats
    handicap: Floats
    errors: Floats

    @property
    def deviations(self) -> Floats:
        return np.array([self.away, self.handicap])

    @classmethod
    def alike(cls, outside: Bools, last_resort: Bools) -> Self:
        none = np.zeros(len(outside))
        return cls(outside, none, LAST_RESORT * last_resort, np.array([none, none]))


@dataclass(frozen=True)
class Habits:
    """One account of a service's dispatch: the habits that it `has`, and their fitted `values`.

    The length of a job is stated relative to the `usual_job`. Unless the log is `named`, with
    each call's unit, no call may be put down to a stray unit, since the simulation has none.
    """

    usual_job: Duration
    bases: ByBase
    named: bool
    has: frozenset[Addition] = frozenset()
    values: dict[str, float] = field(default_factory=lambda: dict(START))
    covariance: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    ignore_turnout: bool = False

    @property
    def free(self) -> list[str]:
        """The names of the parameters that are fitted, in the order of `covariance`."""
        names = ["stray", "tie", *(n for habit in sorted(self.has) for n in _PARAMETERS[habit])]
        return names if self.named else [*DRIVE_START, *(n for n in names if n not in _NEED_UNITS)]

    @property
    def absences(self) -> Absences | None:
        """Those of the median station; None if no base has any."""
        if not (shares := self.away_shares).any():
            return None
        minutes = 10 + min(np.exp(self.values["away_minutes"]), 1440)
        return Absences(float(np.median(shares[~self.bases.outside])), float(minutes))

    @property
    def away_shares(self) -> Floats:
        """The share of time for which each base's units are away."""
        outside = self.bases.outside
        odds = self.bases.away + np.where(outside, START["away_share"], self.values["away_share"])
        return np.asarray(_MOST_AWAY * special.expit(odds) * (outside | ("absences" in self.has)))

    @property
    def away_slopes(self) -> Floats:
        """How those shares grow with their log-odds."""
        return np.asarray(self.away_shares * (1 - self.away_shares / _MOST_AWAY))

    @property
    def passing_over(self) -> PassingOver | None:
        if "passing_over" not in self.has:
            return None
        anywhere, minutes = self._share("anywhere"), float(np.exp(self.values["minutes"]))
        near = self._share("near") if self.named else 0.5  # A tie goes either way.
        return PassingOver(anywhere, (1 - anywhere) * near, minutes, self._share("again"))

    @property
    def job(self) -> Duration:
        """The time from on scene to clear."""
        if "job_length" not in self.has:
            return self.usual_job
        shape = 1 + min(float(np.exp(self.values["job_shape"])), 30)
        beyond = (self.usual_job.mean - self.shortest_job) * float(np.exp(self.values["job_mean"]))
        return Duration(shape, shape / (self.shortest_job + beyond))

    @property
    def shortest_job(self) -> float:
        """No shorter mean time on scene is believed, unless the user assumes nearly as little."""
        return min(_SHORTEST_JOB, self.usual_job.mean / 2)

    def parameters(self, types: int) -> FilterParameters:
        """The habits as the filter takes them, for so many vehicle types.

        Without passing over, a near tie may still go either way, since our drives are not exactly
        the dispatcher's.
        """
        ties = PassingOver(0.0, 0.5, _WIDEST_TIE * self._share("tie") + _NARROWEST_TIE, 1.0)
        away, passing = self.absences or Absences(0.0, 1.0), self.passing_over or ties
        stray = self._share("stray") if self.named else 1e-9
        job, minutes = self.job, SURVIVAL_STEP * (np.arange(480) + 0.5)
        numbers = away.minutes * (1 - away.share), *vars(passing).values(), stray
        survival = special.gammaincc(job.shape, job.rate * minutes)
        return FilterParameters._make(
            [self.away_shares.repeat(types), *map(float, numbers), survival]
        )

    def at(self, values: Iterable[float]) -> "Habits":
        """The same habits with other values of the fitted parameters."""
        return replace(self, values=self.values | dict(zip(self.free, values, strict=True)))

    def redrawn(self, rng: np.random.Generator) -> "Habits":
        """The same habits with parameters drawn from the fit's uncertainty."""
        away, handicap = rng.normal(self.bases.deviations, self.bases.errors)
        drawn = replace(self, bases=replace(self.bases, away=away, handicap=handicap))
        values = [self.values[name] for name in self.free]
        return drawn.at(rng.multivariate_normal(values, self.covariance) if values else ())

    def _share(self, name: str) -> float:
        return float(special.expit(self.values[name]))


def usual_job(data: CalibrationData, options: FitOptions) -> Duration:
    """The time on scene that is taken for a job whose end is not recorded."""
    return Duration.assumed(options.assumed_scene or float(np.nanmean(data.calls.scene)) or 1)
