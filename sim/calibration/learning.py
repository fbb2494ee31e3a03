"""Learning how a service drives and dispatches, each of which is needed to learn the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.accounts import ByBase, Habits, usual_job
from sim.calibration.configuration import Configuration, FitOptions
from sim.calibration.crew_times import CrewTimes, fit_crew_times
from sim.calibration.data import CalibrationData
from sim.calibration.dispatch import UnitStateFilter
from sim.calibration.drives import Drives, fit_drives
from sim.calibration.model_selection import Addition, ModelSelection
from sim.calibration.returns import Returns, fit_returns
from sim.calibration.station_dispatch import (
    with_outside_ranked,
    with_station_habits,
    with_turnout_judged,
)
from sim.compute import generator
from sim.model.habits import DayAndNight
from sim.workers import ONE_CORE, Workers

_FEWEST_CALLS = 150
_FEW_WAIT = 0.02


@dataclass(frozen=True, kw_only=True)
class LearnedHabits:
    """What a log shows beyond its plain times.

    `accounts` has the chosen habits first, then others that fit about as well, each with a weight.
    `passed_over` and `not_nearest` are shares of the calls; the second is only for inferred units.
    """

    drives: Drives
    returns: Returns | None = None
    crews: CrewTimes | None = None
    accounts: tuple[tuple[Habits, float], ...] = ()
    passed_over: float = 0.0
    not_nearest: float | None = None

    @property
    def habits(self) -> Habits | None:
        return self.accounts[0][0] if self.accounts else None


Learning = Callable[
    [CalibrationData, Ints, Configuration, ModelSelection], tuple[LearnedHabits, CalibrationData]
]


def learn_habits(
    data: CalibrationData,
    on_duty: Ints,
    config: Configuration,
    selection: ModelSelection,
    workers: Workers = ONE_CORE,
) -> tuple[LearnedHabits, CalibrationData]:
    """Fit the drives and the habits, and give the data with what they reveal of each call."""
    options, named = config.options, data.calls.names_units
    drives, data = fit_drives(data, options, selection)
    judged, returns = ~data.calls.background, None
    unstated = named and not config.hospitals and "from_the_road" not in selection.ignored
    if options.roaming < 0 and unstated and (found := fit_returns(data, drives.travel, selection)):
        (returns, road), calls = found, data.calls
        calls = replace(calls, away=road.own, turnout=np.where(road.own, np.nan, calls.turnout))
        drives, data = fit_drives(
            replace(data, calls=calls, turnout=calls.turnout), options, selection
        )
        judged &= ~road.nearby
    # Until it is inferred who went, a slow drive may be that of a farther station.
    drives, crews, data = _with_crews(data, drives, config, selection, named)
    learned = LearnedHabits(drives=drives, returns=returns, crews=crews)

    wanted = _habits_to_try(config, selection)
    # The filter follows neither posted units nor dispatch by district, which are stated rules.
    followable = config.dispatch == "nearest" and options.roaming < 0
    asked = wanted if named else "who_went" not in selection.ignored
    if not (followable and asked and len(data.calls) >= _FEWEST_CALLS):
        return learned, data

    outside = config.owner >= len(config.fleet)
    last = np.array([*[False] * len(config.fleet), *(o.last_resort for o in config.others)])
    habits = Habits(usual_job(data, options), ByBase.alike(outside, last), named, frozenset(wanted))
    slower, rng = _slower(data, crews, config), generator(np.random.SeedSequence(0))
    unit_filter = UnitStateFilter(data, drives, on_duty, judged, options, workers, slower=slower)
    if named:
        habits = with_outside_ranked(unit_filter, habits)
    habits = with_turnout_judged(unit_filter, habits)
    habits = unit_filter.fit(habits)
    unit_filter.heed_waits(habits)
    # With neither units nor waits in the log, a queue would be taken for a station's absences.
    if named or not options.waits_unseen or unit_filter.explain(habits).none.mean() < _FEW_WAIT:
        habits = with_station_habits(unit_filter, habits, config.owner, selection)
    accounts = unit_filter.choose(habits, wanted, selection)
    habits = accounts[0][0]
    if not named:
        if not selection.keeps("who_went", partial(unit_filter.advantage_over_nearest, habits)):
            selection.scores.update(dict.fromkeys([*wanted, "station_absences", "preference"], 0.0))
            return learned, data
        data = _with_responders(unit_filter, habits, options, rng)
        data = replace(data, turnout=data.calls.turnout)
        drives, data = fit_drives(data, options, selection)
        drives, crews, data = _with_crews(data, drives, config, selection, True)
    if habits.has - {"passing_over"} and not options.waits_unseen:
        # The logged jobs alone do not show who waited, so only followed calls can tell of handling.
        prompt = unit_filter.marking(
            rng.random(len(unit_filter.rows)) >= unit_filter.waits(habits).chance
        )
        data = replace(data, calls=replace(data.calls, waited=data.calls.waited | ~prompt))

    farther = (data.calls.station != data.nearby[:, 0])[unit_filter.rows]
    learned = replace(
        learned,
        drives=drives,
        crews=crews,
        accounts=tuple(accounts),
        passed_over=unit_filter.passed_over(habits)[0],
        not_nearest=None if named else float(farther.mean()),
    )
    return learned, data


def _with_crews(
    data: CalibrationData,
    drives: Drives,
    config: Configuration,
    selection: ModelSelection,
    on_road: bool,
) -> tuple[Drives, CrewTimes | None, CalibrationData]:
    """Fit how the stations' times differ, and the drives and the data without those differences."""
    crews = fit_crew_times(data, drives.travel, config, selection, drives=on_road)
    if crews and (crews.lag.any() or (crews.scatter != 1).any()):
        data = crews.taken_from(data, drives.travel)
        drives, data = fit_drives(data, config.options, selection, like=drives)
        crews = fit_crew_times(data, drives.travel, config, selection, crews)
    return drives, crews, crews.taken_from(data, drives.travel) if crews else data


def _slower(
    data: CalibrationData, crews: CrewTimes | None, config: Configuration
) -> Callable[[Ints, Floats], Floats]:
    """How much longer than usual the turnout of bases is at local times, as fitted or stated."""
    usual = float(np.nanmean(data.turnout[~data.calls.background]))
    stated = np.array([*config.fleet.turnout, *(o.turnout for o in config.others)], float)
    fitted = (crews.stretch - 1) * usual + crews.later if crews else np.zeros((2, len(stated)))
    slower = np.where(np.isnan(stated[config.owner]), fitted, stated[config.owner] - usual)
    night = crews.night if crews else DayAndNight()
    return lambda base, clock: slower[night.is_night(clock) * 1, base]


def _habits_to_try(config: Configuration, selection: ModelSelection) -> list[Addition]:
    wanted: list[Addition] = ["absences", "passing_over"] if len(config.fleet) > 1 else []
    if config.options.assumed_scene:
        wanted.append("job_length")
    return [name for name in wanted if name not in selection.ignored]


def _with_responders(
    unit_filter: UnitStateFilter, habits: Habits, options: FitOptions, rng: np.random.Generator
) -> CalibrationData:
    """The data with a draw of who went to each call, and of which calls waited."""
    found = unit_filter.explain(habits)
    data = unit_filter.with_responders(habits, found, rng)
    if options.waits_unseen:  # Its recorded time is then more than a drive.
        waited = unit_filter.marking(rng.random(len(unit_filter.rows)) < found.waited)
        data = replace(data, calls=replace(data.calls, away=data.calls.away | waited))
    return data
