"""Learning how a service drives and dispatches, each of which is needed to learn the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sim.arrays import Ints
from sim.calibration.accounts import Habits, usual_job
from sim.calibration.configuration import Configuration, FitOptions
from sim.calibration.data import CalibrationData
from sim.calibration.dispatch import UnitStateFilter
from sim.calibration.drives import Drives, fit_drives
from sim.calibration.model_selection import Addition, ModelSelection
from sim.calibration.returns import Returns, fit_returns
from sim.compute import generator
from sim.workers import ONE_CORE, Workers

_FEWEST_CALLS = 150
_ROUNDS = 4


@dataclass(frozen=True, kw_only=True)
class LearnedHabits:
    """What a log shows beyond its plain times.

    `accounts` has the chosen habits first, then others that fit about as well, each with a weight.
    `passed_over` and `not_nearest` are shares of the calls; the second is only for inferred units.
    """

    drives: Drives
    returns: Returns | None = None
    accounts: tuple[tuple[Habits, float], ...] = ()
    passed_over: float = 0.0
    not_nearest: float | None = None

    @property
    def habits(self) -> Habits | None:
        return self.accounts[0][0] if self.accounts else None


Learning = Callable[
    [CalibrationData, Ints, Configuration, ModelSelection], tuple[LearnedHabits, CalibrationData]
]


def learn(
    data: CalibrationData,
    on_duty: Ints,
    config: Configuration,
    selection: ModelSelection,
    workers: Workers = ONE_CORE,
) -> tuple[LearnedHabits, CalibrationData]:
    """Fit the drives and the habits, and give the data with what they reveal of each call."""
    options, named = config.options, data.calls.names_units
    drives, data = fit_drives(data, options, selection)
    if options.roaming >= 0:  # The habits are those of units at stations.
        return LearnedHabits(drives=drives), data
    judged, returns = ~data.calls.background, None
    unstated = named and not config.hospitals and "from_the_road" not in selection.ignored
    if unstated and (found := fit_returns(data, drives.travel, selection)):
        (returns, road), calls = found, data.calls
        calls = replace(calls, away=road.own, turnout=np.where(road.own, np.nan, calls.turnout))
        drives, data = fit_drives(replace(data, calls=calls), options, selection)
        judged &= ~road.nearby

    wanted = _habits_to_try(config, selection)
    # Dispatch by district is a stated rule, which the filter does not follow.
    followable = config.dispatch == "nearest" and len(data.calls) >= _FEWEST_CALLS
    if not (followable and (wanted if named else "who_went" not in selection.ignored)):
        return LearnedHabits(drives=drives, returns=returns), data

    habits, rng = (
        Habits(usual_job(data, options), frozenset(wanted)),
        generator(np.random.SeedSequence(0)),
    )
    unit_filter = UnitStateFilter(data, drives, on_duty, judged, options, workers)
    if not named:
        # The first fit holds trips by farther units. Those that surely had the nearest do better.
        nearest = unit_filter.explain(habits).nearest
        usual = pd.Series(nearest).groupby(data.calls.vehicle[unit_filter.rows]).transform("median")
        surest = unit_filter.marking(nearest >= np.minimum(usual.to_numpy(), 0.95))
        unit_filter = unit_filter.under(fit_drives(data, options, selection, surest)[0], habits)
    for _ in range(1 if named else _ROUNDS):
        habits = unit_filter.fit(habits)
        if not named:
            drives = _with_responders(unit_filter, habits, options, selection, rng)[0]
        unit_filter = unit_filter.under(drives, habits)
    accounts = unit_filter.choose(habits, wanted, selection)
    habits = accounts[0][0]
    if not named:
        drives, data = _with_responders(unit_filter, habits, options, selection, rng)
    if habits.has - {"passing_over"} and not options.waits_unseen:
        # The logged jobs alone do not show who waited, so only followed calls can tell of handling.
        prompt = unit_filter.marking(
            rng.random(len(unit_filter.rows)) >= unit_filter.waits(habits).chance
        )
        data = replace(data, calls=replace(data.calls, waited=data.calls.waited | ~prompt))

    farther = (data.calls.station != data.nearby[:, 0])[unit_filter.rows]
    learned = LearnedHabits(
        drives=drives,
        returns=returns,
        accounts=tuple(accounts),
        passed_over=unit_filter.passed_over(habits)[0],
        not_nearest=None if named else float(farther.mean()),
    )
    return learned, data


def _habits_to_try(config: Configuration, selection: ModelSelection) -> list[Addition]:
    wanted: list[Addition] = ["absences", "passing_over"] if len(config.fleet) > 1 else []
    if config.options.assumed_scene:
        wanted.append("job_length")
    return [name for name in wanted if name not in selection.ignored]


def _with_responders(
    unit_filter: UnitStateFilter,
    habits: Habits,
    options: FitOptions,
    selection: ModelSelection,
    rng: np.random.Generator,
) -> tuple[Drives, CalibrationData]:
    """Draw who went to each call and which calls waited, and fit the drives to that."""
    found = unit_filter.explain(habits)
    data = unit_filter.with_responders(found, rng)
    if options.waits_unseen:  # Its recorded time is then more than a drive.
        waited = unit_filter.marking(rng.random(len(unit_filter.rows)) < found.waited)
        data = replace(data, calls=replace(data.calls, away=data.calls.away | waited))
    return fit_drives(data, options, selection)
