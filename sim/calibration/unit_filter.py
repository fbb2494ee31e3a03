"""Following each unit through the log, when the log shows only part of what it did.

For every unit, the filter keeps the chance that it is on a logged job and the chance that it is
away on other work. Each call is explained by those chances, and then updates them. Units are
treated as independent (an assumed-density filter), which is exact when the log hides nothing.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled, without_refcounts
from sim.model.habits import LAST_RESORT

SURVIVAL_STEP = 1.0
_NEVER = 1e-30
_JOBS = 5  # The most jobs that a unit may be suspected of at once.


class Observations(NamedTuple):
    """Calls in the order of the `time` at which they got a unit, with their `hour` of the week.

    A pool is one station's units of one type. For each call: the `pools` that might have gone,
    nearest first or -1, their `drives` as dispatchers count them, and how well each `fits` what
    the log recorded. `fits_wait` is the same for none being free. `known` is the pool that went, or
    -1. The job lasts until its `end`, or if that is NaN, for a random time from `arrival`.
    """

    time: Floats
    hour: Ints
    pools: Ints
    drives: Floats
    fits: Floats
    fits_wait: Floats
    known: Ints
    arrival: Floats
    end: Floats


class FilterParameters(NamedTuple):
    """How the service is thought to work: each pool's share of time away, the mean minutes after
    which a unit's absence is drawn anew, the numbers of `PassingOver`, the chance that a `stray`
    unit goes for no known reason, and the chance that a job lasts each time."""

    away_share: Floats
    renewal: float
    anywhere: float
    near: float
    minutes: float
    again: float
    stray: float
    survival: Floats


class Explained(NamedTuple):
    """For each call: the `likelihood` of its record, and the chance that each pool `went` and that
    it `waited`. From earlier calls alone: the chances that the `nearest` pool would go, and
    `none`. `by_away` is about how the log-likelihood grows with each pool's share of time away."""

    likelihood: Floats
    went: Floats
    waited: Floats
    nearest: Floats
    none: Floats
    by_away: Floats


class _Units(NamedTuple):
    """Each unit's suspected `jobs` by (weight, arrival, end), its chance of being `away` when it
    was last `seen`, and its chance of being `free` for the call at hand. Only its first `live` jobs
    may still be going on. `slope` is how `away` grows with its share of time away."""

    jobs: Floats
    away: Floats
    seen: Floats
    free: Floats
    live: Ints
    slope: Floats


@without_refcounts
def _still_on(units: _Units, unit: int, job: int, now: float, survival: Floats) -> float:
    """The chance that the unit took this job and is still on it."""
    weight, arrival, end = (
        units.jobs[unit, job, 0],
        units.jobs[unit, job, 1],
        units.jobs[unit, job, 2],
    )
    if end == end:
        return float(weight) if now < end else 0.0
    step = max(now - arrival, 0.0) / SURVIVAL_STEP
    return float(weight * survival[int(step)]) if step < len(survival) else 0.0


@without_refcounts
def _advance(
    units: _Units, pool: tuple[int, int], share: float, now: float, parameters: FilterParameters
) -> tuple[float, float]:
    """Bring a pool's units up to now. Give the chance that any is free, and how that grows with
    their `share` of time away."""
    (first, count), none, slope = pool, 1.0, 0.0
    for unit in range(first, first + count):
        if share:
            kept = np.exp(-max(now - units.seen[unit], 0.0) / parameters.renewal)
            units.away[unit] = share + kept * (units.away[unit] - share)
            units.slope[unit], units.seen[unit] = 1 + kept * (units.slope[unit] - 1), now
        busy, live = 0.0, 0
        for job in range(units.live[unit]):
            held = _still_on(units, unit, job, now, parameters.survival)
            busy, live = busy + held, job + 1 if held else live
        units.live[unit] = live
        units.free[unit] = (1 - min(busy, 1.0)) * (1 - units.away[unit])
        slope = slope * (1 - units.free[unit]) - none * (1 - min(busy, 1.0)) * units.slope[unit]
        none *= 1 - units.free[unit]
    return 1 - none, slope


@without_refcounts
def _revise(units: _Units, first: int, count: int, if_none: float, if_some: float) -> None:
    """Apply Bayes's rule to a pool, given the record's likelihood if none or some is free."""
    none = 1.0
    for unit in range(first, first + count):
        none *= max(1 - units.free[unit], _NEVER)
    for unit in range(first, first + count):
        if not (units.live[unit] or units.away[unit]):
            continue
        others = none / max(1 - units.free[unit], _NEVER)
        ratio = min(others * if_none + (1 - others) * if_some, 1 / max(1 - units.free[unit], 1e-9))
        away = min(units.away[unit] * ratio, 1.0)
        units.slope[unit] *= ratio * (1 - away) / max(1 - units.away[unit], 1e-9)
        units.away[unit] = away
        for job in range(units.live[unit]):
            units.jobs[unit, job, 0] *= ratio


@without_refcounts
def _send(
    units: _Units,
    pool: tuple[int, int],
    chance: float,
    calls: Observations,
    call: int,
    survival: Floats,
) -> None:
    """Suspect a pool's first free unit of taking the call."""
    (first, count), none = pool, 1.0
    for unit in range(first, first + count):
        none *= 1 - units.free[unit]
    left = 1.0
    for unit in range(first, first + count):
        weight = chance * (left * units.free[unit] / (1 - none) if none < 1 - 1e-9 else 1 / count)
        left *= 1 - units.free[unit]
        slot, least = 0, np.inf
        for job in range(min(units.live[unit] + 1, _JOBS)):
            held = _still_on(units, unit, job, calls.time[call], survival)
            if held < least:
                slot, least = job, held
        if weight > least:
            units.live[unit] = max(units.live[unit], slot + 1)
            units.jobs[unit, slot, 0] = weight
            units.jobs[unit, slot, 1] = calls.arrival[call]
            units.jobs[unit, slot, 2] = calls.end[call]


@compiled
def explain(calls: Observations, on_duty: Ints, parameters: FilterParameters) -> Explained:
    """Run the filter. `on_duty[pool, hour]` counts the units at work."""
    count, width = calls.pools.shape
    first = np.zeros(len(on_duty) + 1, np.int64)
    for pool in range(len(on_duty)):
        first[pool + 1] = first[pool] + max(on_duty[pool].max(), 1)
    fleet = first[-1]
    units = _Units(
        np.zeros((fleet, _JOBS, 3)),
        np.zeros(fleet),
        np.full(fleet, -np.inf),
        np.zeros(fleet),
        np.zeros(fleet, np.int64),
        np.zeros(fleet),
    )
    found = Explained(
        np.ones(count),
        np.zeros((count, width)),
        np.zeros(count),
        np.ones(count),
        np.zeros(count),
        np.zeros((count, width)),
    )
    some, passed, goes = np.zeros(width), np.zeros(width), np.zeros(width)
    # Before each pool, the chances that the call is unanswered with none passed over and with some;
    # and from each pool on, the likelihood of the record in those two states.
    ahead, behind = np.zeros((width + 1, 2)), np.zeros((width + 1, 2))

    for call in range(count):
        now, hour, pools, fits = (
            calls.time[call],
            calls.hour[call],
            calls.pools[call],
            calls.fits[call],
        )
        size = 0
        while size < width and pools[size] >= 0:
            pool = pools[size]
            some[size], found.by_away[call, size] = _advance(
                units,
                (first[pool], on_duty[pool, hour]),
                parameters.away_share[pool],
                now,
                parameters,
            )
            size += 1
        another, other, close, total_fit = 0.0, 0.0, 0.0, 1e-300
        behind[size] = calls.fits_wait[call]
        for k in range(size - 1, -1, -1):
            passed[k] = min(parameters.anywhere * other + parameters.near * close, 1.0)
            for state in range(2):
                chance = passed[k] * (parameters.again if state else 1.0)
                if_free = (1 - chance) * fits[k] + chance * behind[k + 1, 1]
                behind[k, state] = (1 - some[k]) * behind[k + 1, state] + some[k] * if_free
            another, total_fit = some[k] + (1 - some[k]) * another, total_fit + fits[k]
            if calls.drives[call, k] < LAST_RESORT / 2:  # No station is passed over for one.
                other = some[k] + (1 - some[k]) * other
            if k and parameters.near:
                fading = np.exp(
                    (calls.drives[call, k - 1] - calls.drives[call, k]) / parameters.minutes
                )
                close = fading * (some[k] + (1 - some[k]) * close)
        ahead[0, 0], ahead[0, 1] = 1 - parameters.stray, 0.0
        for k in range(size):
            skips = some[k] * passed[k] * (ahead[k, 0] + parameters.again * ahead[k, 1])
            goes[k] = some[k] * (ahead[k, 0] + ahead[k, 1]) - skips
            ahead[k + 1, 0] = ahead[k, 0] * (1 - some[k])
            ahead[k + 1, 1] = ahead[k, 1] * (1 - some[k]) + skips

        strays = parameters.stray * max(total_fit / max(size, 1), calls.fits_wait[call])
        likelihood = ahead[0, 0] * behind[0, 0] + strays
        waits = (ahead[size, 0] + ahead[size, 1]) * calls.fits_wait[call]
        if size:
            found.likelihood[call], found.waited[call] = likelihood, waits / likelihood
            found.nearest[call], found.none[call] = goes[0], 1 - another
        earlier = strays
        for k in range(size):
            pool = pools[k]
            none = (
                earlier + ahead[k, 0] * behind[k + 1, 0] + ahead[k, 1] * behind[k + 1, 1]
            ) / likelihood
            if_some = max(1 - (1 - some[k]) * none, 0.0) / some[k] if some[k] > 1e-9 else none
            _revise(units, first[pool], on_duty[pool, hour], none, if_some)
            found.by_away[call, k] *= if_some - none
            earlier += goes[k] * fits[k]
            found.went[call, k] = (goes[k] + (waits + strays) / total_fit) * fits[k] / likelihood
            if found.went[call, k] > 0.002:
                at_work = first[pool], max(on_duty[pool, hour], 1)
                _send(units, at_work, found.went[call, k], calls, call, parameters.survival)
        pool = calls.known[call]
        if pool >= 0 and total_fit < 1e-200:  # It came from beyond the nearest.
            at_work = first[pool], max(on_duty[pool, hour], 1)
            _advance(units, at_work, parameters.away_share[pool], now, parameters)
            _send(units, at_work, 1.0, calls, call, parameters.survival)
    return found
