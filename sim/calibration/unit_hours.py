"""Finding each unit's hours, by setting its jobs against the calls that it could have taken.

Single silences are too short to tell in a quiet service, so the weeks are pooled.
"""

from functools import cache

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.calibration.log import CallLog
from sim.model.calendar import hour_of_week
from sim.model.operations import HOURS_A_WEEK
from sim.plans.duties import ALWAYS, Duty, daily

_FEWEST_JOBS = 15
_SURE = 15.0  # A log-likelihood ratio. Some thousands of shifts are tried for each unit.
_MOST_OFF_DUTY = 0.2  # Of the jobs that it would have had if it were on duty.
_USUAL_JOB_MINUTES = 30.0
_ALONE, _WITH_OTHERS, _FARTHER = range(3)

_DAY_RUNS = [tuple(range(7))] + [
    tuple((first + day) % 7 for day in range(count))
    for count in range(6, 0, -1)
    for first in range(7)
]
_WINDOWS = [(0, 24)] + [(start, length) for length in range(23, 3, -1) for start in range(24)]


def working_hours(log: CallLog, unit: int, mates: Ints, nearest: Bools) -> int:
    """The `hours` of a unit: one shift on a run of days, if its jobs surely keep to one.

    The log has the jobs of its vehicle type while its station was open, and that station is
    `nearest` to some. `mates` are the station's other units.
    """
    took = log.unit == unit
    if took.sum() < _FEWEST_JOBS:
        return ALWAYS
    began = np.where(np.isfinite(log.began), log.began, log.received)
    alone = np.all([_on_a_job(log, began, mate) for mate in mates], axis=0)
    kind = np.where(nearest, np.where(alone, _ALONE, _WITH_OTHERS), _FARTHER) + 3 * log.background
    cell = hour_of_week(log.clock + began - log.received) * 6 + kind
    could = took | ~_on_a_job(log, began, unit)
    jobs, chances = (
        np.bincount(cell[rows], minlength=6 * HOURS_A_WEEK).reshape(-1, 6) for rows in (took, could)
    )

    def fit(shifts: Floats) -> Floats:
        """The log-likelihood if the unit takes calls at one rate on duty, and a lower one off."""
        on, off = ((part @ jobs, part @ chances) for part in (shifts, 1 - shifts))
        rate = (on[0] + 0.5 * jobs.sum(axis=0) / (chances.sum(axis=0) + 1)) / (on[1] + 0.5)
        leak = np.minimum(off[0].sum(axis=1) / ((off[1] * rate).sum(axis=1) + 1e-9), 1)
        return _binomial(*on, rate) + _binomial(*off, leak[:, None] * rate)

    best = []
    for days in (_DAY_RUNS[0], tuple(range(5))):
        for _ in range(2):
            window = _WINDOWS[fit(np.array([_week(*w, days) for w in _WINDOWS])).argmax()]
            likelihood = fit(np.array([_week(*window, run) for run in _DAY_RUNS]))
            likelihood[0] += _SURE / 3  # Days off need evidence of their own.
            days = _DAY_RUNS[likelihood.argmax()]
        best.append((likelihood.max(), daily(*window, days)))
    hours = max(best)[1]
    week = Duty(0, hours).week
    gain = np.diff(fit(np.array([np.ones(HOURS_A_WEEK), week])))[0]
    return hours if gain > _SURE and _is_off(jobs, chances, week) else ALWAYS


def _is_off(jobs: Ints, chances: Ints, week: Bools) -> bool:
    """Whether a unit takes next to nothing outside these hours, even with no other unit in."""
    rate = (jobs[week].sum(axis=0) / np.maximum(chances[week].sum(axis=0), 1)).reshape(2, 3)
    rate[:, _ALONE] = rate[:, :_FARTHER].max(axis=1)
    taken, expected = jobs[~week].sum(axis=0), chances[~week].sum(axis=0) * rate.ravel()
    alone = taken[_ALONE] <= 2 + 2 * _MOST_OFF_DUTY * expected[_ALONE]
    return bool(alone and taken.sum() <= _MOST_OFF_DUTY * expected.sum())


@cache
def _week(start: int, length: int, days: tuple[int, ...]) -> Floats:
    week = np.zeros(HOURS_A_WEEK)
    week[np.add.outer(np.multiply(days, 24) + start, np.arange(length)) % HOURS_A_WEEK] = 1
    return week


def _on_a_job(log: CallLog, began: Floats, unit: int) -> Bools:
    """At the start of each of the log's jobs, whether a unit was on an earlier one."""
    own = np.flatnonzero(log.unit == unit)
    own = own[np.argsort(began[own])]
    ends = np.where(
        log.cleared[own] >= began[own], log.cleared[own], began[own] + _USUAL_JOB_MINUTES
    )
    return np.asarray(began < np.r_[-np.inf, ends][np.searchsorted(began[own], began)])


def _binomial(taken: Floats, chances: Floats, rate: Floats) -> Floats:
    rate = rate.clip(1e-9, 1 - 1e-9)
    return np.asarray((taken * np.log(rate) + (chances - taken) * np.log1p(-rate)).sum(axis=1))
