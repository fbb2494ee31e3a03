"""Dispatch policies to search under, and compiled copies of them.

A benchmark that counts SimPy's runs need not wait for them. `standing_in` checks a copy against
SimPy call for call, and then runs it in SimPy's place. The copies know only the paper's service.
"""

import contextlib
import inspect
from collections import Counter
from unittest import mock

import numba
import numpy as np

from metamodel.scoring import run_plan
from sim.engines.compiled import Outcome


def mild(request, candidates):
    """The manual's: up to two minutes farther, rather than leave a station empty."""
    free = Counter(candidate.station for candidate in candidates)
    return min(candidates, key=lambda c: c.drive + 2 * (free[c.station] == 1))


def strong(request, candidates):
    """The longest-rested unit within six minutes of the nearest."""
    reach = min(candidate.drive for candidate in candidates) + 6
    return min((c for c in candidates if c.drive <= reach), key=lambda c: c.free_since)


def fullest(request, candidates):
    """From the station with most free units, within five minutes of the nearest."""
    free = Counter(candidate.station for candidate in candidates)
    reach = min(candidate.drive for candidate in candidates) + 5
    return min(candidates, key=lambda c: (c.drive > reach, -free[c.station], c.drive))


def reserved(request, candidates):
    """The first two stations are held back, as if they were eight minutes farther."""
    return min(candidates, key=lambda c: c.drive + 8 * (c.station < 2))


POLICIES = {policy.__name__: policy for policy in (mild, strong, fullest, reserved)}


@numba.njit(nogil=True)
def _serve(policy, travel, station, calls):
    ready, handling, point, turnout, factor, extra, scene = calls
    since, free = np.full(len(station), -1e300), np.zeros(len(travel), np.int64)
    unit, wait, response = np.empty(len(ready), np.int32), ready * 0, ready * 0
    for call in range(len(ready)):
        now, nearest, least = max(ready[call], since.min()), np.inf, np.inf
        free[:] = 0
        for one, home in enumerate(station):
            if since[one] <= now:
                free[home] += 1
                nearest = min(nearest, np.float64(travel[home, point[call]]))
        for one, home in enumerate(station):
            key = drive = np.float64(travel[home, point[call]])
            if policy == 0:
                key += 2 * (free[home] == 1)
            elif policy == 1:
                key = since[one] if drive <= nearest + 6 else np.inf
            elif policy == 2:
                key += 1e6 * (drive > nearest + 5) - 1e3 * free[home]
            else:
                key += 8 * (home < 2)
            if since[one] <= now and key < least:
                unit[call], least = one, key
        drive = max(travel[station[unit[call]], point[call]] * factor[call] + extra[call], 0.0)
        wait[call], since[unit[call]] = now - ready[call], now + turnout[call] + drive + scene[call]
        response[call] = wait[call] + handling[call] + turnout[call] + drive
    return unit, wait, response


def run_copy(system, plan, stream, lose=False):
    """What SimPy gives for a plan under one of the policies."""
    assert not (system.operations or stream.detail), "The copies know only the paper's service."
    s, number = stream, list(POLICIES.values()).index(plan.policy)
    calls = s.ready, s.handling, s.point, s.turnout, s.travel_factor, s.extra, s.scene
    return Outcome(*_serve(number, system.travel[list(plan.sites)], plan.station_of_unit, calls))


@contextlib.contextmanager
def standing_in():
    """Run the copies in SimPy's place, and give a list that grows by one for each run."""
    engines = inspect.getmodule(run_plan)  # The last release has it in another module.
    runs, simpy = [], engines.run_simpy

    def run(*given):
        runs.append(None)
        if given[1].policy not in POLICIES.values():  # Its choices are being recorded.
            return simpy(*given)
        outcome = run_copy(*given)
        if len(runs) == 1:
            np.testing.assert_allclose(outcome.response, simpy(*given).response, rtol=1e-5)
        return outcome

    with mock.patch.object(engines, "run_simpy", run):
        yield runs
