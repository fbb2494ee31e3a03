"""The services that another log might have shown: fits to halves of this one, and rival models."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from sim.arrays import Bools
from sim.calibration.configuration import Configuration
from sim.calibration.crew_times import fit_crew_times
from sim.calibration.data import CalibrationData
from sim.calibration.drives import fit_drives
from sim.calibration.fit import Calibrated, fitted_system
from sim.calibration.model_selection import ADDITIONS, CONVINCING, Addition, ModelSelection
from sim.calibration.operations import place_profiles
from sim.calibration.roaming import like_the_whole
from sim.errors import InputError
from sim.geo.demand import Demand
from sim.system import System

_SURE = 3.0  # Standard errors beyond which an addition is in every refit, or in none.


def random_half(data: CalibrationData, rng: np.random.Generator) -> Bools:
    """The calls in a random half of the log's blocks.

    A figure from such a half differs from the whole log's as much as the whole log's differs from
    the truth. Whole blocks keep what makes days differ, and leave no call in twice.
    """
    blocks = np.unique(data.calls.block)
    return np.isin(data.calls.block, rng.choice(blocks, max(len(blocks) // 2, 1), replace=False))


def demand_of(half: CalibrationData, demand: Demand, config: Configuration) -> Demand:
    """The same demand points, weighted by the calls in part of the log."""
    counted = half.calls.first & ~half.calls.background & (half.point >= 0)
    demand = replace(demand, weight=np.bincount(half.point[counted], minlength=len(demand)) + 1e-6)
    return replace(demand, profiles=place_profiles(demand, half, config))


def split_demand(
    data: CalibrationData, demand: Demand, config: Configuration, rng: np.random.Generator
) -> tuple[Demand, Demand]:
    """The demand in a random half of the log, and in the other half."""
    half = random_half(data, rng)
    return demand_of(data.take(half), demand, config), demand_of(data.take(~half), demand, config)


def refit_half(calibrated: Calibrated, config: Configuration, rng: np.random.Generator) -> System:
    """Fit the service again to half of its log. The result has no sites yet.

    An addition that the held-out calls leave in doubt is made or not by chance, and the habits of
    dispatch are drawn from the accounts that fit about equally well.
    """
    data, learned, system = calibrated.data, calibrated.learned, calibrated.system
    assert data and learned
    half = data.take(random_half(data, rng))
    demand, selection = (
        demand_of(half, system.demand, config),
        ModelSelection(settled=dict(_drawn(calibrated, rng))),
    )
    if learned.accounts:
        weights = np.array([weight for _, weight in learned.accounts])
        habits = learned.accounts[rng.choice(len(weights), p=weights / weights.sum())][0]
        learned = replace(learned, accounts=((habits.redrawn(rng), 1.0),))
    try:
        drives, half = fit_drives(half, config.options, selection, like=learned.drives)
        crews = learned.crews and fit_crew_times(
            half, drives.travel, config, selection, learned.crews
        )
        half, learned = (
            crews.taken_from(half, drives.travel) if crews else half,
            replace(learned, drives=drives, crews=crews),
        )
        part = fitted_system(demand, half, learned, calibrated.on_duty, config, selection)
        return like_the_whole(part, half, system, data, config)
    except InputError:  # Half of a very short log gives places, but too few times.
        return replace(system, demand=demand)


def _drawn(calibrated: Calibrated, rng: np.random.Generator) -> Iterator[tuple[Addition, bool]]:
    for name in ADDITIONS:
        score = calibrated.scores.get(name, -np.inf)
        # A field of pace that was not kept is too slight to matter, and too slow to fit again.
        doubtful = 0 < score < _SURE and (name != "pace" or score > CONVINCING)
        yield name, bool(rng.random() < special.ndtr(score - 1)) if doubtful else score > CONVINCING
