"""Each station's turnout and its lag on the road, by day and by night."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.data import CalibrationData
from sim.calibration.effects import Regression, indicators, less_mean, likeliest_night
from sim.calibration.model_selection import ModelSelection
from sim.geo.grid import renumbered
from sim.model.calendar import BANDS
from sim.model.habits import DayAndNight
from sim.model.travel import TravelModel

_FEWEST_CALLS = 150
_LEAST_SPREAD = 0.05  # Of stations' means, in minutes, or of their spreads, as a share.
_FEW_CALLS = 10
# Standard errors. Eight differences are tried, and for those by night the hours are chosen too.
_CONVINCING = 3.0
_LEAST_STRETCH = 0.2
_ALL_BUT_ODD, _MIDDLE = (0.02, 0.96), (0.2, 0.8)


@dataclass(frozen=True)
class CrewTimes:
    """The `stretch`, `later`, `lag` and `scatter` of `StationHabits`, each by period and base.

    The median station has none. `kept` names the differences that held-out calls bore out.
    """

    stretch: Floats
    later: Floats
    lag: Floats
    scatter: Floats
    night: DayAndNight
    kept: frozenset[str]

    @property
    def by_night(self) -> bool:
        """Whether any base differs between day and night."""
        return bool(np.ptp([self.stretch, self.later, self.lag, self.scatter], axis=1).any())

    def taken_from(self, data: CalibrationData, travel: TravelModel) -> CalibrationData:
        """The data with the times that the median station would have had."""
        calls = data.calls
        own, known = (self.night.is_night(calls.clock) * 1, calls.station), calls.station >= 0
        usual = np.maximum(calls.turnout - self.later[own], 0) / self.stretch[own]
        expected, drive = _expected(data, travel), calls.travel - self.lag[own]
        drive = np.where(
            np.isnan(expected), drive, expected + (drive - expected) / self.scatter[own]
        )
        return replace(
            data,
            turnout=np.where(known, usual, calls.turnout),
            travel=np.where(known, np.maximum(drive, calls.travel / 3), calls.travel),
        )


def fit_crew_times(
    data: CalibrationData,
    travel: TravelModel,
    config: Configuration,
    selection: ModelSelection,
    like: CrewTimes | None = None,
    *,
    drives: bool = True,
) -> CrewTimes | None:
    """How the stations differ in turnout and perhaps in their `drives`, if they do.

    The kinds of difference may be those of another fit.
    """
    calls = data.calls
    if "crews" in selection.ignored and not config.fit_turnout:
        return None
    known = calls.names_units or config.roaming < 0
    measured = ~calls.background & (calls.station >= 0) & known
    timed = data.timed_trips(config.options, measured & (calls.vehicle != config.roaming) & drives)
    expected = _expected(data, travel)
    late = np.where(timed, calls.travel - expected, np.nan)
    turnout = np.where(measured, calls.turnout, np.nan)
    if np.isfinite(turnout).sum() < _FEWEST_CALLS:
        return None
    both = np.isfinite(total := turnout + (late if np.isfinite(turnout + late).any() else 0))
    total = np.clip(total[both], *np.quantile(total[both], [0.01, 0.99]))
    night = like.night if like else likeliest_night(total, calls.station[both], calls.clock[both])

    stations = _StationEffects(data, config, night, like)
    slower, rest = stations.of(
        "turnout", turnout if config.options.turnout_timed else turnout * np.nan
    )
    spread = _sizes(rest, np.zeros(len(rest)))
    wider, (lag, rest) = stations.of("spread", spread)[0], stations.of("lag", late, _MIDDLE)
    scatter = np.maximum(1 + stations.of("scatter", _sizes(rest, expected))[0], _LEAST_STRETCH)
    if not like:
        selection.scores["crews"] = max(stations.scores.values(), default=0.0)
    if not (slower.any() or wider.any() or lag.any() or (scatter != 1).any()):
        return None
    # A quicker station has all its turnouts shortened, so that none is negative.
    usual = max(float(np.nanmean(turnout - slower[stations.cell])), 1e-6)
    stretch = np.maximum(1 + np.minimum(wider, slower / usual), _LEAST_STRETCH)
    later = np.maximum(slower - (stretch - 1) * usual, 0)
    return CrewTimes(stretch, later, lag, scatter, night, frozenset(stations.kept))


def _expected(data: CalibrationData, travel: TravelModel) -> Floats:
    effect = np.exp(travel.effect(data.calls.band, data.calls.season, data.city))
    return np.asarray(travel.typical(data.routes) * data.pace * effect)


def _sizes(errors: Floats, expected: Floats) -> Floats:
    """The size of each drive's error, against that of drives as long."""
    sizes, rows = np.abs(errors), np.isfinite(errors)
    if rows.any():
        length = np.searchsorted(np.quantile(expected[rows], np.arange(1, 8) / 8), expected[rows])
        usual = _winsorised(sizes[rows], length, _ALL_BUT_ODD)
        sizes[rows] /= np.maximum(usual - less_mean(usual, length), _LEAST_SPREAD)
    return sizes


class _StationEffects:
    """Fits the stations' effects on one figure after another, and notes which are kept."""

    def __init__(
        self,
        data: CalibrationData,
        config: Configuration,
        night: DayAndNight,
        like: CrewTimes | None,
    ) -> None:
        self._calls, self._config, self._like = data.calls, config, like
        self._period = night.is_night(data.calls.clock) * 1
        self.cell = self._period, data.calls.station
        self.scores: dict[str, float] = {}
        self.kept = set(like.kept if like else ())

    def of(
        self, name: str, values: Floats, kept: tuple[float, float] = _ALL_BUT_ODD
    ) -> tuple[Floats, Floats]:
        """The effects by period and base, and what they leave of each call's value. Values beyond
        each station's `kept` quantiles are drawn in."""
        calls, owner, count = self._calls, self._config.owner, len(self._config.fleet)
        rows, effects = np.isfinite(values), np.zeros((2, len(owner)))
        if rows.sum() < _FEWEST_CALLS:
            return effects, values * 0
        base, period = owner[calls.station[rows]], self._period[rows]
        kind = renumbered((calls.kind * len(BANDS) + calls.band)[rows] * 2 + period)
        drawn_in = _winsorised(values[rows], 2 * base + period, kept)
        rest = less_mean(drawn_in, kind)

        own, block = base < count, calls.block[rows]
        contrast = np.arange(2) - period.mean()
        for label, shape in ((name, np.ones(2)), (f"{name} by night", contrast)):
            left = (rest - effects[period, base])[own]
            found = self._tried(label, left, base[own], shape[period[own]], block[own])
            effects[:, :count] += np.outer(shape, found)
        for post in np.unique(base[~own]):  # Nothing says that another service is like ours.
            effects[:, post] = rest[base == post].sum() / ((base == post).sum() + _FEW_CALLS)
        left = np.full(len(values), np.nan)
        left[rows] = values[rows] - drawn_in + rest - effects[period, base]
        seen = np.bincount(base, minlength=len(owner)) > 0
        if seen[:count].any():
            day, night = effects[:, :count][:, seen[:count]]
            usual = np.median([day, night], axis=1)
            if name == "turnout":  # Most crews may be called from home at night, but not all.
                usual[0] = np.quantile(day, 0.5, method="lower")
                usual[1] = usual[0] + np.quantile(night - day, 0.25, method="lower")
            effects -= usual[:, None]
        return (effects * seen)[:, owner], left

    def _tried(
        self, name: str, values: Floats, station: Ints, shape: Floats, block: Ints
    ) -> Floats:
        count = len(self._config.fleet)
        if len(values) < _FEWEST_CALLS:
            return np.zeros(count)
        noise = max(float(less_mean(values, station).std()), _LEAST_SPREAD)
        fit = Regression(
            indicators(station, count, shape / noise), (values - values.mean()) / noise
        )
        effects = fit.shrunken().effects
        if self._like:
            return effects * (name in self.kept)
        score = fit.advantage(block)
        self.scores[name] = score if effects.std() >= _LEAST_SPREAD else min(score, 0.0)
        convincing = self.scores[name] > _CONVINCING + name.endswith("night") / 2
        if (convincing and "crews" not in self._config.options.ignored) or (
            self._config.fit_turnout and name == "turnout"
        ):
            self.kept.add(name)
        return effects * (name in self.kept)


def _winsorised(values: Floats, group: Ints, kept: tuple[float, float]) -> Floats:
    """The values with each group's extremes drawn in, so that a late stamp makes no slow crew."""
    groups = pd.Series(values).groupby(group)
    low, high = (groups.transform("quantile", share).to_numpy() for share in kept)
    return np.asarray(values.clip(low, high))
