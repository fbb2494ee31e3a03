"""Inferring hours on duty from a log, which records jobs but not shifts."""

import numpy as np

from sim.arrays import Floats, Ints
from sim.model.calendar import DAY
from sim.model.operations import HOURS_A_WEEK

_FEWEST_JOBS = 5
_SILENCE = 5.0  # In mean gaps. A unit on duty is silent this long once in 150 times.
_WEEKS_FOR_WEEKDAYS = 4


def duty_shares(unit: Ints, clock: Floats, minutes: Floats, units: int) -> Floats:
    """Estimate when each unit is on duty.

    By unit and hour of the week, the share of the log's weeks in which it was on duty.

    Jobs start at local times `clock` and last `minutes`. A unit's silences are measured in other
    units' jobs, so a quiet night is not taken for time off.
    """
    order = np.argsort(clock, kind="stable")
    unit, clock, minutes = unit[order], clock[order], minutes[order]
    hours = np.arange(clock[0] // 60, clock[-1] // 60 + 1)
    hours = hours[np.isin(hours // 24, clock // DAY)]  # Days that are missing say nothing.
    jobs_so_far = np.interp(hours * 60 + 30, clock, np.arange(len(clock)))
    slot = (hours.astype(np.int64) + 3 * 24) % HOURS_A_WEEK  # 1970 began on a Thursday.
    cycle = HOURS_A_WEEK if len(hours) >= _WEEKS_FOR_WEEKDAYS * HOURS_A_WEEK else 24
    occurrences = np.maximum(np.bincount(slot % cycle, minlength=cycle), 1)

    shares = np.zeros((units, HOURS_A_WEEK))
    for number in range(units):
        start = np.flatnonzero(unit == number)
        if len(start) < _FEWEST_JOBS:
            continue
        stop = np.interp(clock[start] + minutes[start], clock, np.arange(len(clock)))
        silence = start[1:] - stop[:-1]
        usual = float(np.median(np.diff(start))) / np.log(2)
        off = silence > _SILENCE * usual
        # A shift runs on for part of a usual gap beyond its first and last job.
        opens, closes = start[np.r_[True, off]] - usual / 2, stop[np.r_[off, True]] + usual / 2
        spell = np.searchsorted(opens, jobs_so_far, side="right") - 1
        working = (spell >= 0) & (jobs_so_far <= closes[spell])
        shares[number] = np.resize(
            np.bincount(slot % cycle, working, cycle) / occurrences, HOURS_A_WEEK
        )
    return shares


def whole_units(expected: Floats, most: Ints) -> Ints:
    """Round each station's expected units in each hour, keeping the fleet's total for that hour."""
    expected = np.minimum(expected, most[:, None])
    whole = np.floor(expected).astype(np.int64)
    spare = np.rint(expected.sum(axis=0)) - whole.sum(axis=0)
    rank = np.argsort(np.argsort(whole - expected, axis=0, kind="stable"), axis=0)
    return np.asarray(whole + (rank < spare))
