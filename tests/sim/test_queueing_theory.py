from math import factorial

import numpy as np
import pytest

from sim.engines.compiled import run_compiled
from sim.engines.measures import measure
from sim.engines.percentile import percentile
from sim.plans.placement import Placement
from tests.support import matrix_system, poisson_times, stream_of

CALLS = 1_000_000
NO_TRAVEL = matrix_system([[0], [0]])


def erlang_b(load, units):
    return load**units / factorial(units) / sum(load**n / factorial(n) for n in range(units + 1))


def erlang_c(load, units):
    blocked = erlang_b(load, units)
    return blocked / (1 - load / units * (1 - blocked))


def assert_mean(values, expected):
    """Within four standard errors, from the means of 50 batches."""
    batches = np.array([part.mean() for part in np.array_split(values, 50)])
    error = batches.std(ddof=1) / np.sqrt(50)
    assert error < 0.03 * expected
    assert values.mean() == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize(("units", "load"), [((1, 0), 0.6), ((2, 1), 2.1), ((4, 6), 8.0)])
def test_waits_agree_with_erlang_c(rng, units, load):
    stream = stream_of(poisson_times(load / 30, CALLS, rng), scene=rng.exponential(30, CALLS))
    plan, fleet = Placement((0, 1), units), sum(units)
    outcome = run_compiled(NO_TRAVEL, plan, stream)
    assert_mean(outcome.wait > 0, erlang_c(load, fleet))
    assert_mean(outcome.wait, erlang_c(load, fleet) * 30 / (fleet - load))
    measures = measure(NO_TRAVEL, plan, stream, outcome, 9)
    assert measures.utilisation == pytest.approx(load / fleet, rel=0.01)
    assert not measures.overloaded


def test_one_unit_waits_as_pollaczek_and_khinchine_say(rng):
    rate, mean, variance = 1 / 50, 2 + 6 + 24, 2**2 + 3 * 8**2
    stream = stream_of(
        poisson_times(rate, CALLS, rng),
        turnout=rng.exponential(2, CALLS),
        scene=rng.gamma(3, 8, CALLS),
    )
    wait = run_compiled(matrix_system([[6]]), Placement((0,), (1,)), stream).wait
    assert_mean(wait, rate * (variance + mean**2) / (2 * (1 - rate * mean)))


def test_lost_calls_agree_with_erlang_b_whatever_the_service_time(rng):
    stream = stream_of(poisson_times(2 / 30, CALLS, rng), scene=30)
    assert_mean(
        run_compiled(NO_TRAVEL, Placement((0, 1), (2, 1)), stream, lose=True).unit < 0,
        erlang_b(2, 3),
    )


def test_waits_by_priority_agree_with_cobham(rng):
    shares, load, fleet = np.array([0.2, 0.3, 0.5]), 2.4, 3
    priority = rng.choice(3, CALLS, p=shares)
    stream = stream_of(
        poisson_times(load / 30, CALLS, rng), scene=rng.exponential(30, CALLS), priority=priority
    )
    wait = run_compiled(NO_TRAVEL, Placement((0, 1), (2, 1)), stream).wait
    ahead = np.r_[0, np.cumsum(shares)] * load / fleet
    for level in range(3):
        expected = (
            erlang_c(load, fleet) * 30 / fleet / ((1 - ahead[level]) * (1 - ahead[level + 1]))
        )
        assert_mean(wait[priority == level], expected)


@pytest.mark.parametrize(("load", "overloaded"), [(0.9, False), (1.02, True), (2.0, True)])
def test_a_queue_that_grows_without_bound_is_recognised(rng, load, overloaded):
    stream = stream_of(poisson_times(3 * load / 30, 50_000, rng), scene=rng.exponential(30, 50_000))
    plan = Placement((0, 1), (2, 1))
    assert (
        measure(NO_TRAVEL, plan, stream, run_compiled(NO_TRAVEL, plan, stream), 9).overloaded
        == overloaded
    )


def test_measures_leave_out_the_warm_up():
    # One unit, 2 minutes away. Calls at 0, 10 and 12 keep it until 7, 17 and 24.
    system, plan = matrix_system([[2]]), Placement((0,), (1,))
    stream = stream_of([0, 10, 12], scene=5, handling=1, start=5, end=25)
    measures = measure(system, plan, stream, run_compiled(system, plan, stream), standard=3)
    assert (measures.calls, measures.mean, measures.p90) == (2, 5.5, 7.5)
    assert (measures.within_standard, measures.share_waiting, measures.mean_wait) == (0.5, 0.5, 2.5)
    assert measures.utilisation == (2 + 7 + 7) / 20


@pytest.mark.parametrize("size", [1, 2, 3, 10, 1001])
def test_the_percentile_is_numpys(rng, size):
    for values in (
        rng.gamma(2, 4, size),
        rng.integers(3, size=size) * 1.0,
        rng.normal(0, 500, size),
    ):
        for percent in (0, 1, 50, 90, 97.5, 100):
            assert percentile(values, percent) == pytest.approx(
                np.percentile(values, percent), rel=1e-12
            )
