"""Keeping what was learned from a log, which is most of the work of fitting it."""

from dataclasses import replace
from functools import partial

from ambusite.storage.cache import Arrays, StageCache, code_digest
from ambusite.storage.records import packed, unpacked
from sim.arrays import Ints
from sim.calibration.accounts import ByBase, Habits
from sim.calibration.configuration import Configuration
from sim.calibration.crew_times import CrewTimes
from sim.calibration.data import CalibrationData
from sim.calibration.drives import Drives
from sim.calibration.learning import LearnedHabits, Learning, learn_habits
from sim.calibration.log import CallLog
from sim.calibration.model_selection import ModelSelection
from sim.calibration.returns import Returns
from sim.geo.routing import Routes
from sim.model.distributions import Duration
from sim.model.habits import DayAndNight
from sim.model.pace import ByPlace, DailyPace, PaceField
from sim.model.travel import AddedDelay, TravelModel
from sim.workers import Workers

_LEFT_OUT = "router", "network", "options"
_KINDS = (
    LearnedHabits,
    Drives,
    TravelModel,
    AddedDelay,
    PaceField,
    ByPlace,
    DailyPace,
    DayAndNight,
    CrewTimes,
    ByBase,
    Returns,
    Habits,
    Duration,
    CalibrationData,
    CallLog,
    Routes,
)


def remembering(cache: StageCache, workers: Workers) -> Learning:
    """`learn_habits`, done once for a log in a results folder, whatever question is asked of it.

    The calls' times and places are not stored, so the log is still read.
    """

    def remember(
        data: CalibrationData, on_duty: Ints, config: Configuration, selection: ModelSelection
    ) -> tuple[LearnedHabits, CalibrationData]:
        def compute() -> Arrays:
            return packed(
                (*learn_habits(data, on_duty, config, selection, workers), selection.scores), data
            )

        # The data hold what the roads have to say, and a set has no fixed order.
        stated = [value for name, value in vars(config).items() if name not in _LEFT_OUT]
        options = replace(config.options, ignored=frozenset()), sorted(config.options.ignored)
        key = data, on_duty, stated, options, code_digest()
        learned, seen, scores = unpacked(cache.arrays("cache/learned", key, compute), data, _KINDS)
        selection.scores.update(scores)
        return learned, seen

    return remember if cache.folder else partial(learn_habits, workers=workers)
